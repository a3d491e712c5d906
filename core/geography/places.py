"""Named places, and the nearest of them to a position. The towns come from GeoNames."""

import gzip
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from math import atan2, cos, degrees, radians, sin
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry.sphere import kilometres, unit_vectors
from stormdepth.core.kernel.jit import Floats, jit


class Place(NamedTuple):
    """A town, or a place that the user has named."""

    name: str
    lat: float
    lon: float
    region: str = ""  # A town's country, its state in the USA, or its group of remote islands.

    @property
    def full_name(self) -> str:
        return f"{self.name}, {self.region}" if self.region else self.name


class Offset(NamedTuple):
    """Where a position lies, as seen from a place."""

    place: Place
    km: float
    bearing: float  # In degrees clockwise from north.


@jit
def _nearest(points: Floats, point: Floats) -> int:
    """Return the index of the unit vector that is nearest to another."""
    nearest = 0
    greatest = -np.inf
    for k in range(len(points)):
        cosine = points[k, 0] * point[0] + points[k, 1] * point[1] + points[k, 2] * point[2]
        if cosine > greatest:
            nearest = k
            greatest = cosine
    return nearest


class Gazetteer:
    """A list of places that can be searched by position.

    >>> offset = Gazetteer([Place("Rig", 27, -90), Place("Port", 29, -95)]).nearest(26, -90)
    >>> offset.place.name, round(offset.km), offset.bearing
    ('Rig', 111, 180.0)
    """

    def __init__(self, places: Sequence[Place]) -> None:
        self._places = places
        self._points = unit_vectors(np.array([(place.lat, place.lon) for place in places], float).reshape(-1, 2))

    def __len__(self) -> int:
        return len(self._places)

    def nearest(self, lat: float, lon: float) -> Offset:
        """Return a position's offset from the nearest place. The list must not be empty."""
        point = unit_vectors(np.array([[lat, lon]], float))
        index = _nearest(self._points, point[0])
        place = self._places[index]
        east = radians(lon - place.lon)
        bearing = atan2(
            sin(east) * cos(radians(lat)),
            cos(radians(place.lat)) * sin(radians(lat)) - sin(radians(place.lat)) * cos(radians(lat)) * cos(east),
        )
        return Offset(place, float(kilometres(self._points[index], point)[0]), degrees(bearing) % 360)


@cache
def towns() -> Gazetteer:
    """Return the world's capitals and large towns, and the small towns of islands and empty coasts.

    >>> towns().nearest(26.6, -78.8).place.full_name
    'Freeport, Bahamas'
    """
    text = gzip.decompress(files(__package__).joinpath("towns.tsv.gz").read_bytes()).decode()
    rows = (line.split("\t") for line in text.splitlines())
    return Gazetteer([Place(name, float(lat), float(lon), region) for lat, lon, name, region in rows])
