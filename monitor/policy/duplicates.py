"""One storm under two ids: IBTrACS's serial number in the history, and the ATCF id in today's deck."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stormdepth.core.geometry.sphere import kilometres, unit_vectors
from stormdepth.core.model import Curve
from stormdepth.core.storms.identifiers import atcf_id, is_invest

_PERIOD = 16 * 86400  # members are filed by these
_SAME_PLACE = 150  # km; agencies disagree by less, and two storms do not stay so close


def is_same_storm(one: Curve, other: Curve) -> bool:
    """Whether two tracks are mostly in one place at one time, and one has an official id that the other lacks.

    Two that both lack one may be members of an ensemble, and two that have one are what their agency says.
    """
    if (atcf_id(one.id) is None) == (atcf_id(other.id) is None) or is_invest(one.id) or is_invest(other.id):
        return False
    _, own, theirs = np.intersect1d(one.samples.times, other.samples.times, return_indices=True)
    if len(own) < min(3, len(one.samples.times), len(other.samples.times)):
        return False
    apart = kilometres(unit_vectors(one.samples.values[own]), unit_vectors(other.samples.values[theirs]))
    return bool(np.median(apart) < _SAME_PLACE)


def _periods(curve: Curve) -> set[float]:
    times = curve.samples.times
    return {time // _PERIOD for time in times[:: max(1, len(times) // 200)].tolist()} if curve.is_dated_track else set()


class DuplicateIndex:
    """Finds the members that are a track's own storm, without looking at all of them."""

    def __init__(self, members: Mapping[str, Curve]) -> None:
        self._members, self._by_period = members, defaultdict[tuple[bool, float], set[str]](set)
        self._filed: dict[str, tuple[bool, tuple[float, ...]]] = {}
        self._counts = {False: 0, True: 0}  # by whether they lack an official id

    def add(self, curve: Curve) -> None:
        kind, periods = self._filed[curve.id] = atcf_id(curve.id) is None, tuple(_periods(curve))
        self._counts[kind] += 1
        for period in periods:
            self._by_period[kind, period].add(curve.id)

    def remove(self, curve: Curve) -> None:
        kind, periods = self._filed.pop(curve.id)
        self._counts[kind] -= 1
        for period in periods:
            self._by_period[key := (kind, period)].discard(curve.id)
            if not self._by_period[key]:
                del self._by_period[key]

    def of(self, curve: Curve) -> list[Curve]:
        if not self._counts[other_kind := atcf_id(curve.id) is not None]:
            return []
        near = {one for period in _periods(curve) for one in self._by_period.get((other_kind, period), ())}
        return [self._members[one] for one in sorted(near) if is_same_storm(curve, self._members[one])]


def without_duplicates(history: Sequence[Curve], curves: Iterable[Curve]) -> list[Curve]:
    """The history, less the storms that are among these curves under another id."""
    index = DuplicateIndex({one.id: one for one in history})
    for one in history:
        index.add(one)
    copies = {one.id for curve in curves for one in index.of(curve)}
    return [one for one in history if one.id not in copies]
