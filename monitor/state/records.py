"""The stored state, format 3. SQLite and Kafka both hold these records as JSON, under keys like ("curve", group, id).

Every later release must be able to read what this one wrote. So give each new field a default, never change a stored
name (the `name=` of a field), and raise `FORMAT_VERSION` if an older release would lose the new field.
"""

from typing import Any

import msgspec
from msgspec import field

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.transport import Stored
from stormdepth.core.model import Event, Score, Time, Version

from .fair_queue import Identity

DEGRADATION = "degradation"  # The name of the finding that a run of unusual cycles gives.


class HistoryRecord(msgspec.Struct, frozen=True):
    """A digest of the history that a group has loaded, and its window size then. The key is ("history", group)."""

    digest: str
    window: int
    state_format: int = field(default=2, name="format")  # The history is loaded again in each new format.


class RecentCycle(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What the degradation judge remembers of one finished curve."""

    id: str
    name: str | None
    start: Time | None  # Only a dated curve has one.
    p_value: float  # The shape judge's.
    # If the p-value is small: the variable that differs most, or "duration", and the signed size of the difference.
    sensor: str | None = None
    size: float | None = None


class Degradation(msgspec.Struct, frozen=True, gc=False):
    """A lasting fault that has been reported, and has not ended."""

    owner: str  # The id of the curve whose episode has the finding.
    first: RecentCycle
    cycles: int  # The number of cycles from the first on.
    unusual: int  # The number of those that were unusual.
    is_slight: bool  # The finding was raised by cycles just above the budget, so such cycles count as unusual too.


class Run(msgspec.Struct, frozen=True, gc=False):
    """A group's latest finished curves, oldest first, and the degradation that they show, if any."""

    recent: tuple[RecentCycle, ...] = ()
    degradation: Degradation | None = None
    earlier: tuple[RecentCycle, ...] = ()  # The cycles before `recent`. Only the chart of the trend uses them.

    @property
    def cycles(self) -> tuple[RecentCycle, ...]:
        """All the cycles that are remembered, oldest first."""
        return *self.earlier, *self.recent


class GroupRecord(msgspec.Struct, frozen=True):
    """What a group keeps until it is empty. The key is ("group", group).

    The distance matrix is not part of the state. It is rebuilt from the reference curves.
    """

    geometry: str
    dim: int | None = None
    points: int | None = None  # The number that the group's curves suggested. A --points option is never stored.
    origin: tuple[float, float] | None = None  # The latitude and longitude to which tracks are transported.
    scales: tuple[float, ...] | None = None  # One scale for each variable of a multivariate group.
    names: tuple[str, ...] | None = None  # The names of those variables.
    run: Run = Run()


class Episode(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The state of one curve's alerts."""

    level: int = 0  # 0 while no alert is open, 1 for unusual and 2 for outlier.
    # Each kind of event is counted over the curve's whole life, because the count is part of an alert's id.
    raised: int = 0
    escalated: int = 0
    withdrawn: int = 0
    # The highest level of each finding in the open episode, or 0 once that finding has cleared.
    findings: dict[str, int] | None = None
    was_high: bool = False  # An alert of the open episode has had high priority.

    @property
    def open_findings(self) -> list[str]:
        """The findings that keep the episode open."""
        return [finding for finding, level in (self.findings or {}).items() if level]


class PastScore(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The figures of one earlier score, for the plots of a curve's timeline."""

    time: Time
    p_value: float | None  # The shape judge's.
    depth: float | None  # The amplitude depth.
    other_p_values: dict[str, float] | None = None  # The other judges' p-values at that time, by finding.

    def p_value_of(self, finding: str) -> float | None:
        return self.p_value if finding == "shape" else (self.other_p_values or {}).get(finding)


class PastAlert(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One earlier alert in a curve's timeline."""

    event: Event
    at: float  # When the alert was given, by the wall clock.
    time: Time | None  # The time of the curve's last sample then.


class Detail(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """The bulky part of a curve's record. The store keeps it only for as long as it holds the whole curve."""

    message: msgspec.Raw  # The curve's latest message, from which a restart decodes the curve again.
    seen: float  # When that message arrived, by the wall clock.
    score: Score | None = None  # History is learned without a score.
    past_scores: tuple[PastScore, ...] = field(default=(), name="looks")
    past_alerts: tuple[PastAlert, ...] = field(default=(), name="notices")
    notes: dict[str, Any] | None = None  # What each judge asked to have remembered, by finding.
    dormant: bool = False  # The curve is a dated track that was live and has ended, so it may revive.
    from_increments: bool = field(default=False, name="pieced")  # The curve arrived sample by sample.
    waiting: tuple[msgspec.Raw, ...] = ()  # The samples that have come since `message`, under --score-every.


class LifetimeMaxima(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The greatest values that a storm reached in its life. They are kept after the storm has left the window."""

    name: str | None
    by_finding: dict[str, tuple[float, float]]  # Each value, and its time in seconds since 1970.


class CurveRecord(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Everything that is remembered about one id. The key is ("curve", group, id)."""

    order: int  # A counter that rises with each write, so that records can be sorted by age.
    digest: str  # A digest of all that the message says, by which a repeat is recognised.
    sample_count: int = field(default=0, name="count")
    # A digest of the samples alone, by which a curve that has grown is told from one that was revised.
    samples_digest: str = field(default="", name="shape")
    revision: int | float | None = None
    is_history: bool = field(default=False, name="reference")
    learned: bool = False  # The curve has had its turn in the window, and has not become live again since.
    # While the curve is a reference, this number sorts the window from oldest to newest.
    position: int | None = field(default=None, name="place")
    episode: Episode = Episode()
    detail: Detail | None = None
    calibration_scores: dict[str, float] | None = field(default=None, name="peaks")  # A reference's, by finding.
    excused: tuple[str, ...] | None = None  # Findings that raise no alert; see `episodes.excused_findings`.
    former_position: int | None = field(default=None, name="was")  # Set when the curve leaves the window.
    # The last time of a finished curve, so that a late sample is not mistaken for the start of a new curve.
    end_time: float | None = field(default=None, name="until")
    maxima: LifetimeMaxima | None = None  # Only a learned storm with winds has them.
    state_format: int = field(default=2, name="format")  # At the curve's last message. Format 1 reads as 2 too.

    @property
    def live(self) -> bool:
        return bool(self.detail and self.detail.score and not self.detail.score.final)

    @property
    def version(self) -> Version:
        return Version(self.revision, self.is_history)


NO_RECORD = CurveRecord(order=0, digest="")  # Stands for an id of which nothing is known.


def read_records(stored: Stored) -> tuple[dict[str, GroupRecord], dict[Identity, CurveRecord]]:
    """Decode the groups' records and the curves' records as they were written. Raises Damaged."""
    groups = {}
    curves = {}
    decoder = msgspec.json.Decoder(CurveRecord)
    for key, value in stored.items():
        try:
            if key[0] == "group":
                groups[key[1]] = msgspec.json.decode(value, type=GroupRecord)
            elif key[0] == "curve":
                curves[key[1], key[2]] = decoder.decode(value)
        except ValueError as error:
            raise Damaged("the stored state", f"{'/'.join(key)}: {error}") from None
    return groups, curves
