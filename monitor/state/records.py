"""The stored state, format 2. Both stores hold these records as JSON, under keys like ("curve", group, id).

A later release must read what this one wrote: add fields with defaults, and raise FORMAT_VERSION if an older
release would lose them. Format 1 lacks `peaks`, `notes`, `others`, `findings`, `excused`, `scales`, `names`, `was`,
`until`, `dormant` and `pieced`, and has one digest for the history of all groups.
"""

from typing import Any

import msgspec

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.transport import Stored
from stormdepth.core.model import Event, Score, Time, Version

from .fair_queue import Identity


class HistoryRecord(msgspec.Struct, frozen=True):
    """Under ("history", group): a digest of the reference curves that it has been given, and its window then."""

    digest: str
    window: int


class GroupRecord(msgspec.Struct, frozen=True):
    """The choices that a group keeps until it is empty. The distance matrix is not stored: it is rebuilt."""

    geometry: str
    dim: int | None = None
    points: int | None = None  # as its curves suggested them, never as --points did
    origin: tuple[float, float] | None = None
    scales: tuple[float, ...] | None = None  # of a multivariate group's channels
    names: tuple[str, ...] | None = None


class Episode(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A curve's alerts. `level` is 0, 1 for unusual or 2 for outlier. Events are counted to number their ids."""

    level: int = 0
    raised: int = 0
    escalated: int = 0
    withdrawn: int = 0
    findings: dict[str, int] | None = None  # each one's highest level in the open episode, or 0 once it has gone

    @property
    def levels(self) -> dict[str, int]:
        """In format 1, shape was the only judge."""
        return self.findings or ({"shape": self.level} if self.level else {})

    @property
    def open_findings(self) -> list[str]:
        return [finding for finding, level in self.levels.items() if level]


class PastScore(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One score in a curve's life. Beside its shape's figures are the other judges' p-values as of then."""

    time: Time
    p_value: float | None
    depth: float | None
    others: dict[str, float] | None = None  # by finding


class PastAlert(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One alert in a curve's life. `at` is by the wall clock, and `time` by the curve's."""

    event: Event
    at: float
    time: Time | None


class Detail(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Kept while a curve is in the window, live, or among the latest to have alerted."""

    message: msgspec.Raw
    seen: float
    score: Score | None = None
    past_scores: tuple[PastScore, ...] = msgspec.field(default=(), name="looks")
    past_alerts: tuple[PastAlert, ...] = msgspec.field(default=(), name="notices")
    notes: dict[str, Any] | None = None  # the judges' own, by finding
    dormant: bool = False  # a dated track that was live and has ended, so that it may revive
    pieced: bool = False  # it came sample by sample


class CurveRecord(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """All that is remembered about one id. `order` is a reading of one rising counter, and `entered` sorts a window."""

    order: int
    digest: str  # of all that a message says, so that a repeat is known
    count: int = 0
    shape: str = ""  # a digest of the `count` samples, so that growth is told from revision
    revision: int | float | None = None
    reference: bool = False
    learned: bool = False  # it entered the window, and has not revived since
    entered: int | None = msgspec.field(default=None, name="place")  # set while it is in the window
    episode: Episode = Episode()
    detail: Detail | None = None
    peaks: dict[str, float] | None = None  # a member's, by finding
    excused: tuple[str, ...] | None = None  # findings that are old news; see `old_news`. Only format 1 has None.
    was: int | None = None  # its place, once it has left the window
    until: float | None = None  # the last time of a finished curve, so that a late sample is not taken for a new curve

    @property
    def live(self) -> bool:
        return bool(self.detail and self.detail.score and not self.detail.score.final)

    @property
    def version(self) -> Version:
        return Version(self.revision, self.reference)


def read_records(stored: Stored) -> tuple[dict[str, GroupRecord], dict[Identity, CurveRecord]]:
    """The groups' and the curves'. Raises Damaged."""
    groups, curves, decoder = {}, {}, msgspec.json.Decoder(CurveRecord)
    for key, value in stored.items():
        try:
            if key[0] == "group":
                groups[key[1]] = msgspec.json.decode(value, type=GroupRecord)
            elif key[0] == "curve":
                curves[key[1], key[2]] = decoder.decode(value)
        except ValueError as error:
            raise Damaged("the stored state", f"{'/'.join(key)}: {error}") from None
    return groups, curves
