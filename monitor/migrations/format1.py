"""Read state format 1, which release 1 wrote.

Opening a store marks it with the current format but does not rewrite its records. A store may therefore hold records
of several formats, and each function here recognises an old record by its content. New fields that simply take their
defaults need no code here.
"""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import encode, parse
from stormdepth.core.geometry import GEOMETRIES
from stormdepth.core.model import digest
from stormdepth.monitor.state.records import CurveRecord, GroupRecord

HISTORY_KEY = ("history",)  # Format 1 has one digest for the history of all groups, under this key.


def upgrade_curve(record: CurveRecord) -> CurveRecord:
    """Name the finding of an open episode. Shape was the only judge, so format 1 stored only the level."""
    episode = record.episode
    if episode.level and not episode.findings:
        return replace(record, episode=replace(episode, findings={"shape": episode.level}))
    return record


def upgrade_group(record: GroupRecord) -> GroupRecord:
    """Drop a stored --points option, which must hold only while it is given. Raises KeyError for an unknown geometry.

    Format 1 stored the option in the same field as the number that the curves suggested. A number that no curves
    could have suggested must have come from the option.
    """
    if record.points is None or GEOMETRIES[record.geometry].can_suggest(record.points):
        return record
    return replace(record, points=None)


def was_judged_on_shape_alone(record: CurveRecord) -> bool:
    """Return whether release 1 gave a curve its last score. Every later release sets `excused`, if only to ()."""
    return record.excused is None


def is_same_history(stored_digest: bytes, messages: Sequence[bytes]) -> bool:
    """Return whether these messages are the history whose digest release 1 stored.

    Release 1's readers left out winds, stages and forecasts, so the same files now give longer messages.
    """

    def matches(candidates: Iterable[bytes]) -> bool:
        return stored_digest == encode(digest(b"\n".join(candidates)))

    return matches(messages) or matches(
        encode(replace(parse(message), channels=ABSENT, forecast=ABSENT)) for message in messages
    )
