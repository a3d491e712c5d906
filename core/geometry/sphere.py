"""Positions on the globe."""

from math import cos, radians, sin

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit

EARTH_KM = 6371.0


def wrap_longitude(degrees: float) -> float:
    """The same meridian, between -180 and 180.

    >>> wrap_longitude(200.8), wrap_longitude(180.0)
    (-159.2, 180.0)
    """
    return degrees if abs(degrees) <= 180 else round((degrees + 180) % 360 - 180, 9)


@jit
def unit_vectors(degrees: Floats) -> Floats:
    """Rows of (latitude, longitude) as points on the unit sphere."""
    out = np.empty((len(degrees), 3))
    for k in range(len(degrees)):
        lat, lon = radians(degrees[k, 0]), radians(degrees[k, 1] % 360)
        out[k, 0], out[k, 1], out[k, 2] = cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)
    return out


def kilometres(a: Floats, b: Floats) -> Floats:
    """Great-circle distances between rows of unit vectors.

    >>> west, east = unit_vectors(np.array([[0, 179.5], [0, -179.5]]))[:, None]
    >>> kilometres(west, east).round()
    array([111.])
    """
    chords = np.sqrt(((a - b) ** 2).sum(axis=1))
    return np.asarray(2 * EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)))
