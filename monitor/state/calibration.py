"""Each member's peak for a judge, and where a new value ranks among them."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from math import inf
from typing import NamedTuple


class Rank(NamedTuple):
    """How many of the other members reached a value, of how many that have a peak."""

    reached: int
    others: int

    @property
    def p_value(self) -> float:
        return (1 + self.reached) / (1 + self.others)


class Ranking:
    """One judge's peaks, by member.

    >>> ranking = Ranking()
    >>> for member, peak in enumerate([30, 45, 45, 60]):
    ...     ranking.put(str(member), peak)
    >>> ranking.rank(45, "visitor"), ranking.rank(45, "2").p_value  # a tie counts against the curve
    (Rank(reached=3, others=4), 0.75)
    >>> ranking.bar(0.1), ranking.bar(0.2), ranking.bar(0.4)
    (inf, 60, 45)
    """

    def __init__(self) -> None:
        self.of: dict[str, float] = {}
        self.rising: list[float] = []

    def put(self, member: str, peak: float) -> None:
        self.drop(member)
        self.of[member] = peak
        insort(self.rising, peak)

    def drop(self, member: str) -> None:
        if member in self.of:
            del self.rising[bisect_left(self.rising, self.of.pop(member))]

    def rank(self, value: float, key: str) -> Rank:
        """Among the members other than `key`."""
        reached = len(self.rising) - bisect_left(self.rising, value)
        if key in self.of:
            return Rank(reached - (self.of[key] >= value), len(self.rising) - 1)
        return Rank(reached, len(self.rising))

    def bar(self, budget: float) -> float:
        """What the value of a curve outside the window must exceed, for its p-value to be within the budget."""
        count = len(self.rising)
        allowed = bisect_right(range(count), budget, key=lambda reached: Rank(reached, count).p_value)
        return self.rising[-allowed] if allowed else inf


class Peaks:
    """The peaks that depend on what the window held when a member entered, and so have to be stored."""

    def __init__(self) -> None:
        self.rankings: dict[str, Ranking] = defaultdict(Ranking)  # by finding
        self._unsaved: dict[str, None] = {}

    def restore(self, member: str, peaks: dict[str, float]) -> None:
        for finding, peak in peaks.items():
            self.rankings[finding].put(member, peak)

    def put(self, finding: str, member: str, peak: float) -> None:
        self.rankings[finding].put(member, peak)
        self._unsaved[member] = None

    def drop(self, member: str) -> None:
        self._unsaved.pop(member, None)
        for ranking in self.rankings.values():
            ranking.drop(member)

    def drain(self) -> dict[str, dict[str, float]]:
        """By member, the peaks of those that have had a new one since the last call."""
        unsaved, self._unsaved = self._unsaved, {}
        return {key: {name: one.of[key] for name, one in self.rankings.items() if key in one.of} for key in unsaved}
