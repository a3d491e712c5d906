"""Decide when a geometry is fitted, if its curves arrive one at a time."""

from math import isqrt

from stormdepth.core.geometry import Choices, Geometry

_SAMPLE_SIZE = 30  # A geometry's choices are based on at most this many curves, unless the warm-up is longer.


class Schedule:
    """The numbers of curves at which a geometry's open choices are first made and finally fixed.

    The geometry is first fitted when there are `first` curves. It is fitted again with each new curve until there are
    `last`, and is then kept. A new fit may mean aligning every pair again, so neither number is so large that all its
    pairs would cost more than one row of a full window.

    Parameters
    ----------
    geometry_type : type
        The geometry to fit.
    choices : Choices
        The choices that are already made.
    capacity : int
        The size of the window.
    warm_up : int
        The number of references that are needed before any curve is scored.

    Examples
    --------
    >>> from stormdepth.core.geometry import GEOMETRIES
    >>> schedule = Schedule(GEOMETRIES["function"], Choices(), capacity=300, warm_up=5)
    >>> schedule.first, schedule.last
    (5, 24)
    """

    def __init__(self, geometry_type: type[Geometry], choices: Choices, capacity: int, warm_up: int) -> None:
        limit = min(capacity, isqrt(2 * capacity)) if geometry_type.needs_sample(choices) else 1
        self.first = max(1, min(warm_up, limit))
        if geometry_type.geographic:
            # The centre of the first tracks is as good an origin as any, and the points do not depend on the tracks.
            self.last = self.first
        else:
            self.last = max(self.first, min(_SAMPLE_SIZE, limit))
