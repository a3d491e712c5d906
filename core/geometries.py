"""The geometries by name."""

from .function import Function
from .geometry import Geometry
from .shape import Curve, Outline
from .track import Track

GEOMETRIES: dict[str, type[Geometry]] = {kind.name: kind for kind in (Function, Track, Curve, Outline)}
