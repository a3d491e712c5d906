"""The rule that turns a run of unusual cycles into one finding. docs/machines.md states the same rule for users.

Each function takes the shape p-values of a group's latest finished curves, oldest first.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple


class Evidence(NamedTuple):
    """At least `needed` of the last `among` cycles have a p-value within `factor` times the budget."""

    needed: int
    among: int
    factor: float = 1

    def indices(self, p_values: Sequence[float], budget: float) -> list[int]:
        """Return the indices of those cycles, or none if there are too few or the last cycle is not one of them."""
        recent = range(max(len(p_values) - self.among, 0), len(p_values))
        found = [index for index in recent if p_values[index] <= self.factor * budget]
        return found if len(found) >= self.needed and found[-1] == recent[-1] else []


WIDEST_FACTOR = 2.5
# These catch a plain fault, a fault that comes and goes, and a fault that leaves every cycle just above the budget.
_DEGRADED = (Evidence(7, 10), Evidence(10, 20), Evidence(20, 20, WIDEST_FACTOR))
# A rolling window must lose a fault's first cycles at once, or the next cycles would resemble them and look normal.
_SUSPECTED = (Evidence(2, 3), Evidence(3, 10))
REMEMBERED = max(evidence.among for evidence in _DEGRADED)
LATEST = 10  # The present size and sensor of a fault are taken from this many cycles.
_RECOVERED = {10: 0, 20: 2}  # A degradation ends when the last so many cycles include no more than so many unusual.


def _first_that_holds(kinds: Sequence[Evidence], p_values: Sequence[float], budget: float) -> list[int]:
    return next(filter(None, (evidence.indices(p_values, budget) for evidence in kinds)), [])


def degraded(p_values: Sequence[float], budget: float) -> list[int]:
    """Return the indices of the cycles that show a degradation. The list is empty if there is none.

    >>> degraded([0.5, 0.01, 0.01, 0.3] + [0.01] * 5, 0.02), degraded([0.5] + [0.01] * 6, 0.02)
    ([1, 2, 4, 5, 6, 7, 8], [])
    """
    return _first_that_holds(_DEGRADED, p_values, budget)


def suspected(p_values: Sequence[float], budget: float) -> list[int]:
    """Return the indices of the cycles that may be the start of a degradation, and so must not be references."""
    return sorted({index for evidence in _SUSPECTED for index in evidence.indices(p_values, budget)})


def has_recovered(p_values: Sequence[float], budget: float) -> bool:
    """Return whether a degradation has clearly ended. Cycles that hover just above the budget do not end it."""
    if median(p_values[-LATEST:]) <= min(5 * budget, (1 + budget) / 2):
        return False
    return any(
        len(p_values) >= among and sum(p_value <= budget for p_value in p_values[-among:]) <= allowed
        for among, allowed in _RECOVERED.items()
    )
