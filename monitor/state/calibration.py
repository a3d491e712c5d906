"""The calibration scores of one judge, and the rank of a new nonconformity score among them.

A reference's calibration score is the greatest value that the judge's statistic reached in that curve's life.
"""

from bisect import bisect_left, insort
from collections.abc import Mapping
from typing import NamedTuple

from stormdepth.core.stats.conformal import conformal_threshold, p_value_from_counts


class Rank(NamedTuple):
    """Of `others` references that have a calibration score, `at_least` reached a given score or more."""

    at_least: int
    others: int

    @property
    def p_value(self) -> float:
        return p_value_from_counts(self.at_least, self.others)


class CalibrationScores:
    """Keep one judge's calibration scores sorted, so that a rank costs one binary search.

    >>> calibration = CalibrationScores()
    >>> for identifier, score in zip("abcd", [30, 45, 45, 60]):
    ...     calibration.put(identifier, score)
    >>> calibration.rank(45, "new")  # A tie counts against the new curve.
    Rank(at_least=3, others=4)
    >>> calibration.rank(45, "c").p_value  # A reference is not compared with itself.
    0.75
    >>> calibration.threshold(0.1), calibration.threshold(0.2), calibration.threshold(0.4)
    (inf, 60, 45)
    """

    def __init__(self) -> None:
        self._by_id: dict[str, float] = {}
        self._ascending: list[float] = []

    @property
    def by_id(self) -> Mapping[str, float]:
        return self._by_id

    def put(self, identifier: str, score: float) -> None:
        self.discard(identifier)
        self._by_id[identifier] = score
        insort(self._ascending, score)

    def discard(self, identifier: str) -> None:
        if identifier in self._by_id:
            score = self._by_id.pop(identifier)
            del self._ascending[bisect_left(self._ascending, score)]

    def rank(self, score: float, identifier: str) -> Rank:
        """Rank the score of the curve with this id among the scores of all other references."""
        total = len(self._ascending)
        at_least = total - bisect_left(self._ascending, score)
        if identifier in self._by_id:
            return Rank(at_least - (self._by_id[identifier] >= score), total - 1)
        return Rank(at_least, total)

    def threshold(self, budget: float) -> float:
        """Return the score that a curve outside the window must exceed for its p-value to be within the budget."""
        return conformal_threshold(self._ascending, budget)
