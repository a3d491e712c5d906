"""The kinds of curve. Where several claim a message, the last in the list has it."""

from .base import MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_POINTS, OPEN, Choices, Geometry, Origin, Samples, TooLarge
from .function import Function
from .multivariate import Multivariate
from .shape import OpenCurve, Outline
from .track import Track

__all__ = [
    "GEOMETRIES",
    "MAX_DIMENSIONS",
    "MAX_MAGNITUDE",
    "MAX_POINTS",
    "OPEN",
    "Choices",
    "Geometry",
    "Origin",
    "Samples",
    "TooLarge",
]

_LISTED = (
    Track,
    Function,
    Multivariate,
    OpenCurve,
    Outline,
)
GEOMETRIES: dict[str, type[Geometry]] = {kind.name: kind for kind in _LISTED}
