"""Rank a storm against every storm that its group has learned, by the maxima that the storms' records hold."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_datetime

from .calibration import CalibrationScores, Rank
from .records import LifetimeMaxima


class Ranking(NamedTuple):
    """A value's rank among the other storms, and the id of the latest storm that reached the value, if any did."""

    rank: Rank
    last_id: str | None


def _name_and_year(identifier: str, maxima: LifetimeMaxima) -> tuple[str, int | None]:
    """Return what two archives' copies of one storm share. A storm that has no name matches no other."""
    times = [time for _, time in maxima.by_finding.values()]
    return (maxima.name.casefold(), to_datetime(min(times)).year) if maxima.name and times else (identifier, None)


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
        self._namesakes: dict[tuple[str, int | None], set[str]] = defaultdict(set)  # Ids, by name and year.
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
        key = _name_and_year(identifier, maxima)
        self._namesakes[key].add(identifier)
        self._count_once(self._namesakes[key])

    def discard(self, identifier: str) -> None:
        if identifier in self._by_id:
            self._set_counted(identifier, False)
            key = _name_and_year(identifier, self._by_id.pop(identifier))
            self._namesakes[key].remove(identifier)
            self._count_once(self._namesakes[key])
            if not self._namesakes[key]:
                del self._namesakes[key]

    def _count_once(self, namesakes: set[str]) -> None:
        """Of storms with one name and year, count only those with an ATCF id if there are any. The rest are copies."""
        originals = {identifier for identifier in namesakes if atcf_id(identifier)} or namesakes
        for identifier in namesakes:
            self._set_counted(identifier, identifier in originals)

    def _set_counted(self, identifier: str, is_counted: bool) -> None:
        for finding, (value, time) in self._by_id[identifier].by_finding.items():
            values = self._values[finding]
            timeline = self._timelines[finding]
            if is_counted and identifier not in values.by_id:
                values.put(identifier, value)
                insort(timeline, (time, identifier, value))
            elif not is_counted and identifier in values.by_id:
                values.discard(identifier)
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
