"""Rank a storm against every storm that its group has learned, by the maxima that the storms' records hold."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .calibration import CalibrationScores, Rank
from .records import LifetimeMaxima


class Ranking(NamedTuple):
    """A value's rank among the other storms, and the id of the latest storm that reached the value, if any did."""

    rank: Rank
    last_id: str | None


class Lifetimes:
    """An index of one group's `LifetimeMaxima`, by value and by time.

    >>> lifetimes = Lifetimes()
    >>> for identifier, gain, time in [("a", 60, 1), ("b", 50, 2), ("c", 30, 3)]:
    ...     lifetimes.put(identifier, LifetimeMaxima(None, {"intensity": (gain, time)}))
    >>> lifetimes.rank("intensity", 50, "new")
    Ranking(rank=Rank(at_least=2, others=3), last_id='b')
    >>> lifetimes.rank("intensity", 60, "a")  # A storm is not compared with itself.
    Ranking(rank=Rank(at_least=0, others=2), last_id=None)
    """

    def __init__(self) -> None:
        self._by_id: dict[str, LifetimeMaxima] = {}
        # Both of these are by finding.
        self._values: dict[str, CalibrationScores] = defaultdict(CalibrationScores)
        self._timelines: dict[str, list[tuple[float, str, float]]] = defaultdict(list)  # Sorted (time, id, value).

    @property
    def by_id(self) -> Mapping[str, LifetimeMaxima]:
        return self._by_id

    def put(self, identifier: str, maxima: LifetimeMaxima) -> None:
        if self._by_id.get(identifier) == maxima:
            return
        self.discard(identifier)
        self._by_id[identifier] = maxima
        for finding, (value, time) in maxima.by_finding.items():
            self._values[finding].put(identifier, value)
            insort(self._timelines[finding], (time, identifier, value))

    def discard(self, identifier: str) -> None:
        if maxima := self._by_id.pop(identifier, None):
            for finding, (value, time) in maxima.by_finding.items():
                self._values[finding].discard(identifier)
                timeline = self._timelines[finding]
                del timeline[bisect_left(timeline, (time, identifier, value))]

    def rank(self, finding: str, value: float, identifier: str) -> Ranking:
        """Rank a value of the storm with this id among the maxima of all other storms."""
        rank = self._values[finding].rank(value, identifier)
        if not rank.at_least:
            return Ranking(rank, None)
        latest_first = reversed(self._timelines[finding])
        return Ranking(
            rank, next(other for _, other, theirs in latest_first if theirs >= value and other != identifier)
        )

    def years(self, finding: str) -> list[int]:
        """Return the years in which any storm had its maximum, in ascending order."""
        times = np.array([time for time, _, _ in self._timelines[finding]], np.int64).astype("datetime64[s]")
        return list((1970 + np.unique(times.astype("datetime64[Y]").astype(int))).tolist())
