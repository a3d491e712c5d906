"""Named places, and the nearest of them to a position. The towns come from GeoNames."""

import gzip
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise
from math import asin, atan2, cos, degrees, radians, sin, sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry.sphere import EARTH_KM, unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit

_CELL_DEGREES = 15  # Places are searched by cells of this size.


class Place(NamedTuple):
    """A town, or a place that the user has named."""

    name: str
    lat: float
    lon: float
    region: str = ""  # A town's country, its state in the USA, or its group of remote islands.
    population: int = 0

    @property
    def full_name(self) -> str:
        return f"{self.name}, {self.region}" if self.region else self.name


class Offset(NamedTuple):
    """Where a position lies, as seen from a place."""

    place: Place
    km: float
    bearing: float  # In degrees clockwise from north.


@jit
def _chord(points: Floats, row: int, point: Floats) -> float:
    return sqrt((points[row, 0] - point[0]) ** 2 + (points[row, 1] - point[1]) ** 2 + (points[row, 2] - point[2]) ** 2)


@jit
def _nearest(points: Floats, starts: Indices, cells: Floats, point: Floats) -> tuple[int, float]:
    """Return the index of the unit vector that is nearest to another, and the chord between the two.

    The vectors are sorted by cell, and `starts` has the index at which each cell begins. A row of `cells` is the
    centre and the radius of a ball that holds the cell's vectors, so that most cells need not be searched.
    """
    nearest = 0
    shortest = np.inf
    for cell in range(len(cells)):  # The first vector of each cell gives a first guess.
        chord = _chord(points, starts[cell], point)
        if chord < shortest:
            nearest = starts[cell]
            shortest = chord
    for cell in range(len(cells)):
        if _chord(cells, cell, point) - cells[cell, 3] <= shortest:
            for row in range(starts[cell], starts[cell + 1]):
                chord = _chord(points, row, point)
                if chord < shortest:
                    nearest = row
                    shortest = chord
    return nearest, shortest


class Gazetteer:
    """A list of places that can be searched by position.

    >>> offset = Gazetteer([Place("Rig", 27, -90), Place("Port", 29, -95)]).nearest(26, -90)
    >>> offset.place.name, round(offset.km), offset.bearing
    ('Rig', 111, 180.0)
    """

    def __init__(self, places: Sequence[Place]) -> None:
        positions = np.array([(place.lat, place.lon) for place in places], float).reshape(-1, 2)
        cell_numbers = (positions // _CELL_DEGREES) @ [1000, 1]
        order = np.argsort(cell_numbers, kind="stable")
        self._places = [places[index] for index in order.tolist()]
        self._points = unit_vectors(positions[order])
        self._starts = np.append(np.unique(cell_numbers[order], return_index=True)[1], len(places))
        self._cells = np.empty((len(self._starts) - 1, 4))
        for cell, (start, end) in enumerate(pairwise(self._starts.tolist())):
            centre = self._points[start:end].mean(axis=0)
            self._cells[cell] = *centre, np.linalg.norm(self._points[start:end] - centre, axis=1).max() + 1e-9

    def __len__(self) -> int:
        return len(self._places)

    def nearest(self, lat: float, lon: float) -> Offset:
        """Return a position's offset from the nearest place. The list must not be empty."""
        (point,) = unit_vectors(np.array([[lat, lon]], float))
        index, chord = _nearest(self._points, self._starts, self._cells, point)
        place = self._places[index]
        east = radians(lon - place.lon)
        bearing = atan2(
            sin(east) * cos(radians(lat)),
            cos(radians(place.lat)) * sin(radians(lat)) - sin(radians(place.lat)) * cos(radians(lat)) * cos(east),
        )
        return Offset(place, 2 * EARTH_KM * asin(min(chord / 2, 1)), degrees(bearing) % 360)


@cache
def town_list() -> list[Place]:
    """Return the places of `towns`."""
    text = gzip.decompress(files(__package__).joinpath("towns.tsv.gz").read_bytes()).decode()
    rows = (line.split("\t") for line in text.splitlines())
    return [Place(name, float(lat), float(lon), region, int(people)) for lat, lon, name, region, people in rows]


@cache
def towns() -> Gazetteer:
    """Return the world's capitals and large towns, and the small towns of islands and empty coasts.

    >>> towns().nearest(26.6, -78.8).place.full_name
    'Freeport, Bahamas'
    """
    return Gazetteer(town_list())
