"""When a geometry's open choices are made, for curves that come one at a time."""

from math import isqrt

from stormdepth.core.geometry import Choices, Geometry

_SAMPLE = 30


class Schedule:
    """Choices are first made from `first` curves, follow the curves up to `last`, and are then kept.

    Neither count is so large that aligning all its pairs would cost more than one full row.

    >>> from .geometry import GEOMETRIES
    >>> schedule = Schedule(GEOMETRIES["function"], Choices(), capacity=300, warm_up=5)
    >>> schedule.first, schedule.last
    (5, 24)
    """

    def __init__(self, kind: type[Geometry], choices: Choices, capacity: int, warm_up: int) -> None:
        most = min(capacity, isqrt(2 * capacity)) if kind.needs_sample(choices) else 1
        self.first = max(1, min(warm_up, most))
        # A track's first centre serves as well as any, and its points hang on no curve.
        self.last = self.first if kind.geographic else max(self.first, min(_SAMPLE, most))
