"""Recognise one storm under two ids, such as IBTrACS's serial number in the history and the ATCF id in a live deck."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from stormdepth.core.geometry.sphere import kilometres, unit_vectors
from stormdepth.core.model import Curve
from stormdepth.core.storms.identifiers import atcf_id, is_invest

_PERIOD = 16 * 86400  # The index files each track under the periods of this many seconds in which it has a fix.
_SAME_PLACE_KM = 150  # Agencies disagree by less than this, and two storms do not stay so close to each other.


def _has_atcf_id(curve: Curve) -> bool:
    return atcf_id(curve.id) is not None


def is_same_storm(first: Curve, second: Curve) -> bool:
    """Return whether two tracks are mostly in one place at one time, and exactly one of them has an ATCF id.

    Two tracks without an ATCF id may be members of an ensemble. Two with different ATCF ids are different storms,
    because their agency says so.
    """
    if _has_atcf_id(first) == _has_atcf_id(second) or is_invest(first.id) or is_invest(second.id):
        return False
    _, in_first, in_second = np.intersect1d(first.samples.times, second.samples.times, return_indices=True)
    if len(in_first) < min(3, len(first.samples.times), len(second.samples.times)):
        return False
    gaps = kilometres(unit_vectors(first.samples.values[in_first]), unit_vectors(second.samples.values[in_second]))
    return bool(np.median(gaps) < _SAME_PLACE_KM)


def _periods(curve: Curve) -> set[float]:
    """Return the numbers of the periods in which a dated track has fixes, from a sample of about 200 fixes."""
    if not curve.is_dated_track:
        return set()
    times = curve.samples.times
    return {time // _PERIOD for time in times[:: max(1, len(times) // 200)].tolist()}


class DuplicateIndex:
    """Index curves by time, so that the duplicates of a track can be found without comparing it with every curve."""

    def __init__(self) -> None:
        # By whether they have an ATCF id. Most groups have only one kind of id, and never need the index.
        self._unindexed: dict[bool, dict[str, Curve]] = {False: {}, True: {}}
        self._indexed: dict[str, tuple[Curve, bool, set[float]]] = {}  # With its ATCF flag and its periods.
        self._ids: dict[tuple[bool, float], set[str]] = defaultdict(set)  # By ATCF flag and period.

    def add(self, curve: Curve) -> None:
        self._unindexed[_has_atcf_id(curve)][curve.id] = curve

    def remove(self, identifier: str) -> None:
        if any(curves.pop(identifier, None) for curves in self._unindexed.values()):
            return
        _, has_atcf_id, periods = self._indexed.pop(identifier)
        for period in periods:
            key = (has_atcf_id, period)
            self._ids[key].discard(identifier)
            if not self._ids[key]:
                del self._ids[key]

    def find(self, curve: Curve) -> list[Curve]:
        """Return the added curves that are the same storm as this curve, in the order of their ids."""
        opposite = not _has_atcf_id(curve)
        while self._unindexed[opposite]:
            identifier, other = self._unindexed[opposite].popitem()
            periods = _periods(other)
            self._indexed[identifier] = (other, opposite, periods)
            for period in periods:
                self._ids[opposite, period].add(identifier)
        if not self._ids:
            return []
        ids = {identifier for period in _periods(curve) for identifier in self._ids.get((opposite, period), ())}
        candidates = [self._indexed[identifier][0] for identifier in sorted(ids)]
        return [candidate for candidate in candidates if is_same_storm(curve, candidate)]


def without_duplicates(history: Sequence[Curve], curves: Iterable[Curve]) -> list[Curve]:
    """Return the history without the storms that are also among `curves` under another id."""
    index = DuplicateIndex()
    for storm in history:
        index.add(storm)
    duplicates = {duplicate.id for curve in curves for duplicate in index.find(curve)}
    return [storm for storm in history if storm.id not in duplicates]
