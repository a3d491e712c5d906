"""What every judge provides: an opinion of one side of a curve, beside its group's window."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve
from stormdepth.core.reference.window import Progress as Progress
from stormdepth.core.reference.window import WindowStatistics
from stormdepth.core.stats.parallel import Executor
from stormdepth.monitor import words
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Peaks
from stormdepth.monitor.state.records import GroupRecord

UNUSUAL, OUTLIER = 1, 2  # the levels of a finding


def clear_of(budget: float, p_value: float) -> bool:
    """Whether a p-value is so far over its budget that a finding can go without flapping.

    >>> clear_of(0.05, 0.14), clear_of(0.05, 0.16), clear_of(0.5, 0.8)
    (False, True, True)
    """
    return p_value > min(3 * budget, (1 + budget) / 2)


class JudgeContext(NamedTuple):
    """What a judge knows of its group. The group keeps `members` up to date."""

    name: str
    geometry: type[Geometry]
    rules: Rules
    stored: GroupRecord
    members: dict[str, Curve]  # the window, oldest first
    executor: Executor | None  # in a scan, what aligns the rows
    peaks: Peaks
    judges: "list[Judge]"  # those that are listed earlier
    admission: Admission
    titles: Mapping[float, str] = {}  # what a file calls the times of its samples, as in "10 Yr"
    standing: WindowStatistics | None = None  # in a copy of a group, the members' figures, which need no aligning

    @property
    def batch(self) -> bool:
        """Whether the window is all the curves of a scan, and not the latest."""
        return self.executor is not None

    def others(self, curve: Curve) -> int:
        return len(self.members) - (curve.id in self.members)

    def named(self, count: int) -> str:
        """As in "the last 300 Atlantic storms"."""
        which = f"{count} reference" if self.rules.frozen else f"{'other' if self.batch else 'last'} {count}"
        return f"the {which} {words.plural(self.name, self.geometry)}"


class Past(NamedTuple):
    """What is known of a curve from its earlier messages."""

    revised: bool = False  # samples that were already seen have changed
    notes: Mapping[str, Any] = {}  # the judges' own, by finding


class JudgeResult(NamedTuple):
    """One part of a score."""

    figures: Mapping[str, Any] = {}  # fields of the score
    level: int = 0  # above 0, the judge's finding stands
    words: str = ""
    gone: bool = False  # the finding, if the curve had it, has clearly gone
    note: Any = None  # plain data, to be stored and handed back with the curve's next message
    now: float | None = None  # the p-value of the curve's latest part, for the plot of its life


class Contributor(ABC):
    """Gives one part of its group's scores. It keeps what it needs of each member, and does no I/O."""

    def __init__(self, peers: JudgeContext) -> None:
        self.peers = peers

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """Whether a group with this geometry and these options has it."""
        return True

    def fill(self, progress: Progress) -> None:
        """Take up all the members at once, at a restore or in a scan."""
        for curve in self.peers.members.values():
            self.add(curve)

    def add(self, curve: Curve) -> None:  # noqa: B027
        """A curve has entered the window, or replaced the member with its id."""

    def remove(self, identifier: str) -> None:  # noqa: B027
        """A member has left."""

    @abstractmethod
    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        """None if it has nothing to say."""


class Judge(Contributor):
    """A contributor that says how rare one side of a curve is, and whose finding can raise an alert."""

    finding: ClassVar[str]

    @property
    def budget(self) -> float:
        """The share of curves that are expected to have its finding at some time."""
        return self.peers.rules.budget_for(self.peers.geometry)

    def warnings(self) -> dict[str, str]:
        """By cause, what keeps it from doing its job in this group."""
        return {}
