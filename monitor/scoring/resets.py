"""What is left of a group that is reset. It goes by the records alone, so it needs no window and no daemon."""

from collections.abc import Mapping

from stormdepth.core.model import Alert, Score
from stormdepth.monitor.state.records import CurveRecord

from . import episodes


def forgotten(group: str, records: Mapping[str, CurveRecord]) -> tuple[dict[str, CurveRecord], list[Alert]]:
    """The records that stay, oldest first, and the alerts that withdraw the open episodes.

    Only the counts of a curve's alerts stay, so that no later alert has the id of an earlier one.
    """
    kept, alerts = {}, []
    for identifier, record in sorted(records.items(), key=lambda pair: pair[1].order):
        if record.episode.raised:
            episode, alert = episodes.advance(record.episode, _last_word(group, identifier, record), {})
            # As history, anything may replace it.
            kept[identifier] = CurveRecord(record.order, "", reference=True, episode=episode, excused=())
            alerts += [alert] if alert else []
    return kept, alerts


def _last_word(group: str, identifier: str, record: CurveRecord) -> Score:
    last = record.detail.score if record.detail else None
    return Score(
        id=identifier,
        group=group,
        name=last.name if last else None,
        final=True,
        time=last.time if last else None,
        status="too_short",
        reference_size=0,
        summary="Its group was reset.",
    )
