"""Tracks on the unit sphere, compared after parallel transport to one point."""

from collections.abc import Sequence
from math import asin, atan2, cos, degrees, hypot, radians, sin, sqrt
from typing import ClassVar, Self

import numpy as np

from stormdepth.core.kernel.alignment import ROOTS, encode_steps
from stormdepth.core.kernel.jit import Floats, Indices, jit

from .base import OPEN, Choices, Geometry, Samples
from .quality_control import stray_fixes
from .resample import resample
from .sphere import unit_vectors

_POINTS = 50
_LIMITS = 90, 360  # of latitude and longitude


@jit
def _column_out_of_range(degrees: Floats) -> int:
    for column in range(2):
        for value in degrees[:, column]:
            if not abs(value) <= _LIMITS[column]:
                return column
    return -1


@jit
def _transported_steps(path: Floats, lat: float, lon: float) -> Floats:
    """Each step of a path, carried along a great circle to (lat, lon), as east and north there."""
    centre = cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)
    east, north = (-sin(lon), cos(lon), 0.0), (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat))
    for k in range(len(path)):  # interpolation cuts through the sphere
        radius = max(sqrt(path[k, 0] ** 2 + path[k, 1] ** 2 + path[k, 2] ** 2), 1e-300)
        for d in range(3):
            path[k, d] /= radius
    steps = np.zeros((len(path) - 1, 2))
    for k in range(len(steps)):
        chord = sqrt((path[k + 1, 0] - path[k, 0]) ** 2 + (path[k + 1, 1] - path[k, 1]) ** 2
                     + (path[k + 1, 2] - path[k, 2]) ** 2)  # fmt: skip
        if chord < 1e-14:  # rounding, where a storm stood still
            continue
        middle = max(sqrt(max(4 - chord * chord, 0.0)), 1e-8)
        along = gap = 0.0
        for d in range(3):
            along += (path[k + 1, d] - path[k, d]) * centre[d]
            gap += ((path[k + 1, d] + path[k, d]) / middle + centre[d]) ** 2
        for d in range(3):  # v - 2 <v, c> (p + c) / |p + c|^2, where c has no east or north
            moved = path[k + 1, d] - path[k, d]
            moved -= 2 * along * (path[k + 1, d] + path[k, d]) / middle / max(gap, 1e-24)
            steps[k, 0] += moved * east[d]
            steps[k, 1] += moved * north[d]
        stretch = 2 * asin(min(chord / 2, 1.0)) / max(hypot(steps[k, 0], steps[k, 1]), 1e-300)
        steps[k, 0] *= stretch
        steps[k, 1] *= stretch
    return steps


class Track(Geometry):
    """Latitude and longitude in degrees. Where a track lies matters little; its heading and length do."""

    name = "track"
    fields: ClassVar = {"lat": float, "lon": float}
    plural = "tracks"
    drawing = "map"
    geographic = True
    budget = 0.05
    min_samples = 8

    @classmethod
    def strays(cls, values: Floats, hours: Floats) -> Indices:
        return stray_fixes(values, hours)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        return choices.origin is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        if (origin := choices.origin) is None:
            x, y, z = unit_vectors(np.concatenate([curve.values for curve in curves])).mean(axis=0)
            origin = round(degrees(atan2(z, hypot(x, y))), 6), round(degrees(atan2(y, x)), 6)
        return cls(choices.points or _POINTS, 2, origin)

    @classmethod
    def can_suggest(cls, points: int) -> bool:
        return points == _POINTS

    @classmethod
    def check(cls, values: Floats) -> None:
        if values.shape[1] != 2:
            raise ValueError(f"a track has two columns, latitude and longitude, not {values.shape[1]}")
        if (column := _column_out_of_range(values)) >= 0:
            worst, limit = values[np.abs(values[:, column]).argmax(), column], _LIMITS[column]
            raise ValueError(f"{('latitude', 'longitude')[column]} {worst:g} is not between -{limit} and {limit}")

    def at(self, curve: Samples, shares: Floats) -> Floats:
        """Longitudes go the short way round, and keep to the track's own range: from -180, or from 0."""
        lat, lon = curve.values.T
        found = super().at(Samples(np.column_stack([lat, np.unwrap(lon, period=360)]), curve.times), shares)
        west = 0 if lon.max() > 180 else -180
        found[:, 1] = (found[:, 1] - west) % 360 + west
        return found

    def encode(self, curve: Samples) -> Floats:
        assert self.origin is not None
        path = resample(unit_vectors(curve.values), curve.times, self.points)
        steps = _transported_steps(path, radians(self.origin[0]), radians(self.origin[1]))
        return encode_steps(steps, ROOTS + steps.size)
