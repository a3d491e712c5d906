"""Tracks on the globe.

Steps at different places on a sphere lie in different tangent planes, so they cannot be compared directly. Parallel
transport slides each step along a great circle to one common point, the origin. The tracks then become curves in the
plane at that point.
"""

from collections.abc import Sequence
from math import asin, atan2, cos, degrees, hypot, radians, sin, sqrt
from typing import ClassVar, Self

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.kernel.srvf import SRVF_START, encode_steps

from .base import OPEN, Choices, Geometry, Samples
from .quality_control import stray_fixes
from .resample import resample
from .sphere import unit_vectors

_DEFAULT_POINTS = 50
_COLUMN_NAMES = "latitude", "longitude"
_COLUMN_LIMITS = 90, 360  # A latitude and a longitude may be this many degrees on either side of zero.


@jit
def _column_out_of_range(positions: Floats) -> int:
    """Return the first column that holds NaN or a value beyond its limit, or -1 if neither column does."""
    for column in range(2):
        for value in positions[:, column]:
            if not abs(value) <= _COLUMN_LIMITS[column]:
                return column
    return -1


@jit
def _transported_steps(path: Floats, lat: float, lon: float) -> Floats:
    """Transport each step of a path to the origin (lat, lon), and return its east and north components there.

    `path` has a row of (x, y, z) for each point, and is normalised in place. The origin and the steps are in radians.
    """
    origin = cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)
    east = -sin(lon), cos(lon), 0.0
    north = -sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat)
    for k in range(len(path)):  # Interpolated points lie inside the sphere, so they are moved back to its surface.
        radius = max(sqrt(path[k, 0] ** 2 + path[k, 1] ** 2 + path[k, 2] ** 2), 1e-300)
        for d in range(3):
            path[k, d] /= radius
    steps = np.zeros((len(path) - 1, 2))
    for k in range(len(steps)):
        chord = sqrt(
            (path[k + 1, 0] - path[k, 0]) ** 2 + (path[k + 1, 1] - path[k, 1]) ** 2 + (path[k + 1, 2] - path[k, 2]) ** 2
        )
        if chord < 1e-14:  # The storm stood still, and the step is only a rounding error.
            continue
        # Transport takes a step v at its midpoint p to v - 2 <v, c> (p + c) / |p + c|^2 at the origin c. The term in
        # c is left out of the result, since c has no east or north component.
        sum_norm = max(sqrt(max(4 - chord * chord, 0.0)), 1e-8)  # The sum of the step's ends, over this, is p.
        toward_origin = 0.0  # This becomes <v, c>.
        denominator = 0.0  # This becomes |p + c|^2.
        for d in range(3):
            toward_origin += (path[k + 1, d] - path[k, d]) * origin[d]
            denominator += ((path[k + 1, d] + path[k, d]) / sum_norm + origin[d]) ** 2
        for d in range(3):
            transported = path[k + 1, d] - path[k, d]
            transported -= 2 * toward_origin * (path[k + 1, d] + path[k, d]) / sum_norm / max(denominator, 1e-24)
            steps[k, 0] += transported * east[d]
            steps[k, 1] += transported * north[d]
        # The step should be as long as its arc, which is a little longer than its chord.
        scale = 2 * asin(min(chord / 2, 1.0)) / max(hypot(steps[k, 0], steps[k, 1]), 1e-300)
        steps[k, 0] *= scale
        steps[k, 1] *= scale
    return steps


class Track(Geometry):
    """Latitudes and longitudes in degrees. A track's headings and length matter, but its location matters little."""

    name = "track"
    fields: ClassVar = {"lat": float, "lon": float}
    plural = "tracks"
    drawing = "map"
    geographic = True
    budget = 0.05
    min_samples = 8

    @classmethod
    def strays(cls, values: Floats, times: Floats, dated: bool) -> Indices:
        return stray_fixes(values, times, dated)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        return choices.origin is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        """Return a geometry with the given choices. By default the origin is the centre of all the tracks' fixes."""
        origin = choices.origin
        if origin is None:
            x, y, z = unit_vectors(np.concatenate([curve.values for curve in curves])).mean(axis=0)
            lat = degrees(atan2(z, hypot(x, y)))
            lon = degrees(atan2(y, x))
            origin = round(lat, 6), round(lon, 6)
        return cls(choices.points or _DEFAULT_POINTS, 2, origin)

    @classmethod
    def can_suggest(cls, points: int) -> bool:
        return points == _DEFAULT_POINTS

    @classmethod
    def check(cls, values: Floats) -> None:
        if values.shape[1] != 2:
            raise ValueError(f"a track has two columns, latitude and longitude, not {values.shape[1]}")
        column = _column_out_of_range(values)
        if column >= 0:
            worst = values[np.abs(values[:, column]).argmax(), column]
            limit = _COLUMN_LIMITS[column]
            raise ValueError(f"{_COLUMN_NAMES[column]} {worst:g} is not between -{limit} and {limit}")

    def values_at(self, curve: Samples, fractions: Floats) -> Floats:
        """Interpolate the track the short way round the globe.

        The longitudes keep to the track's own convention, which is either -180 to 180 or 0 to 360.
        """
        lat, lon = curve.values.T
        unwrapped = Samples(np.column_stack([lat, np.unwrap(lon, period=360)]), curve.times)
        positions = super().values_at(unwrapped, fractions)
        west_limit = 0 if lon.max() > 180 else -180
        positions[:, 1] = (positions[:, 1] - west_limit) % 360 + west_limit
        return positions

    def encode(self, curve: Samples) -> Floats:
        assert self.origin is not None
        path = resample(unit_vectors(curve.values), curve.times, self.points)
        steps = _transported_steps(path, radians(self.origin[0]), radians(self.origin[1]))
        return encode_steps(steps, SRVF_START + steps.size)
