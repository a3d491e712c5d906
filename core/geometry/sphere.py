"""Positions and distances on the globe."""

from math import cos, radians, sin

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit

EARTH_KM = 6371.0  # The Earth's mean radius.
MAX_WRITTEN_LONGITUDE = 720  # A table may count on past 360 degrees where a track crosses Greenwich.


def wrap_longitude(degrees: float) -> float:
    """Return the longitude of the same meridian from -180 to 180.

    >>> wrap_longitude(200.8), wrap_longitude(180.0)
    (-159.2, 180.0)
    """
    return degrees if abs(degrees) <= 180 else round((degrees + 180) % 360 - 180, 9)


@jit
def unit_vectors(degrees: Floats) -> Floats:
    """Convert rows of (latitude, longitude) to rows of (x, y, z) on the unit sphere."""
    points = np.empty((len(degrees), 3))
    for k in range(len(degrees)):
        lat = radians(degrees[k, 0])
        lon = radians(degrees[k, 1] % 360)
        points[k, 0] = cos(lat) * cos(lon)
        points[k, 1] = cos(lat) * sin(lon)
        points[k, 2] = sin(lat)
    return points


def kilometres(a: Floats, b: Floats) -> Floats:
    """Return the great-circle distances between corresponding rows of unit vectors.

    >>> west, east = unit_vectors(np.array([[0, 179.5], [0, -179.5]]))[:, None]
    >>> kilometres(west, east).round()
    array([111.])
    """
    chords = np.sqrt(((a - b) ** 2).sum(axis=1))
    return np.asarray(2 * EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)))
