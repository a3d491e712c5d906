"""The read-only views through which groups, judges and pages see the curve store."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from stormdepth.core.model import Curve, Priority, Score

from .calibration import Rank
from .lifetimes import Ranking
from .records import CurveRecord, LifetimeMaxima


class Entry(NamedTuple):
    """A curve that the store holds whole, with its record."""

    curve: Curve
    record: CurveRecord

    @property
    def score(self) -> Score | None:
        """The curve's latest score. History has none."""
        return self.record.detail.score if self.record.detail else None

    @property
    def priority(self) -> Priority | None:
        """The priority of the curve's open episode, or None if it has none.

        An episode that is open although the latest score has no finding is low. A finding in a score that an earlier
        release stored has no priority, and counts as normal.
        """
        score = self.score
        if not self.record.episode.level or score is None:
            return None
        return score.priority or ("normal" if score.findings else "low")

    def note(self, finding: str) -> Any:
        """Return what the judge of this finding noted with the latest score, or None."""
        detail = self.record.detail
        return detail.notes.get(finding) if detail and detail.notes else None


class Calibration(Protocol):
    """The methods of `CalibrationScores` that change nothing."""

    @property
    def by_id(self) -> Mapping[str, float]: ...

    def rank(self, score: float, identifier: str) -> Rank: ...

    def threshold(self, budget: float) -> float: ...


class AllStorms(Protocol):
    """The methods of `Lifetimes` that change nothing."""

    @property
    def by_id(self) -> Mapping[str, LifetimeMaxima]: ...

    def rank(self, finding: str, value: float, identifier: str) -> Ranking: ...

    def years(self, finding: str) -> list[int]: ...


class GroupCurves(Protocol):
    """One group's curves. The view always shows the store's present state."""

    @property
    def entries(self) -> Mapping[str, Entry]:
        """Every curve that is held whole, by id: references, live curves and some recently finished curves."""

    @property
    def references(self) -> Mapping[str, Curve]:
        """The curves in the window, by id, oldest first."""

    @property
    def history_count(self) -> int:
        """The number of references that are history."""

    @property
    def lifetimes(self) -> AllStorms:
        """The greatest values of every storm that the group has learned, in or out of the window."""

    def is_newest(self, identifier: str) -> bool:
        """Return whether this curve is the last in the window."""

    def calibration(self, finding: str) -> Calibration:
        """Return the stored calibration scores of one judge."""

    def duplicates_of(self, curve: Curve) -> list[Curve]:
        """Return the references that are the same storm under another id."""


class WindowChange(NamedTuple):
    """What one update of the store did to a window. The group passes this on to its judges."""

    left: str | None = None  # The id of the reference that left.
    entered: Curve | None = None  # The curve that then entered, or that replaced the reference with its id.
