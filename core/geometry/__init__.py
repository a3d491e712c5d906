"""The geometries, which are the kinds of curve: tracks, functions, multivariate curves, open curves and outlines.

A geometry defines how its curves are written in a message, how they are encoded, and how far they are from each other.
"""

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

# If several geometries claim a message, the last of them in this list gets it.
_LISTED = (
    Track,
    Function,
    Multivariate,
    OpenCurve,
    Outline,
)
GEOMETRIES: dict[str, type[Geometry]] = {geometry.name: geometry for geometry in _LISTED}
