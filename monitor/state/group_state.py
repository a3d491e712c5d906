"""The containers that hold one group's curves. Only `CurveStore` may change them."""

from collections import defaultdict
from math import inf

from stormdepth.core.model import Curve
from stormdepth.monitor.policy.duplicates import DuplicateIndex

from .calibration import CalibrationScores
from .lifetimes import Lifetimes
from .views import Entry


class GroupState:
    """One group's entries, its window and its calibration scores. Others see it as a `views.GroupCurves`."""

    def __init__(self, lifetimes: Lifetimes) -> None:
        self.lifetimes = lifetimes
        self.entries: dict[str, Entry] = {}
        self.references: dict[str, Curve] = {}  # Oldest first.
        self.history_count = 0
        self.latest_end = -inf  # No reference ends after this time. The bound is not lowered when a reference leaves.
        self._calibration: dict[str, CalibrationScores] = defaultdict(CalibrationScores)
        self._duplicates = DuplicateIndex()

    def is_newest(self, identifier: str) -> bool:
        return next(reversed(self.references)) == identifier

    def calibration(self, finding: str) -> CalibrationScores:
        return self._calibration[finding]

    def calibration_scores_of(self, identifier: str) -> dict[str, float] | None:
        """Return one reference's calibration scores by finding, as its record stores them."""
        scores = {
            finding: calibration.by_id[identifier]
            for finding, calibration in self._calibration.items()
            if identifier in calibration.by_id
        }
        return scores or None

    def duplicates_of(self, curve: Curve) -> list[Curve]:
        return self._duplicates.find(curve)

    def position_of(self, identifier: str) -> int:
        return self.entries[identifier].record.position or 0

    def add_reference(self, curve: Curve, index: int | None = None) -> None:
        """Insert a curve at an index of the window, by default last, or replace the reference that has its id."""
        later = []
        if replaced := self.references.get(curve.id):
            self._remove_from_indexes(replaced)
        elif index is not None and index < len(self.references):
            later = list(self.references)[index:]
        self.references[curve.id] = curve
        for identifier in later:  # A dict can only append, so the later references move behind the new one.
            self.references[identifier] = self.references.pop(identifier)
        self._duplicates.add(curve)
        self.history_count += curve.version.reference
        if curve.end is not None:
            self.latest_end = max(self.latest_end, curve.end)

    def remove_reference(self, identifier: str) -> None:
        self._remove_from_indexes(self.references.pop(identifier))

    def _remove_from_indexes(self, curve: Curve) -> None:
        self._duplicates.remove(curve.id)
        self.history_count -= curve.version.reference
        for calibration in self._calibration.values():
            calibration.discard(curve.id)
