"""The outlines of the land, for maps. They are an extract of Natural Earth, which tools/make_coastlines.py makes."""

import gzip
import json
import math
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

import numpy as np

from stormdepth.core.kernel.jit import Floats

_MOST_TURNS = 6  # However wide a map is, the land is repeated no more than this many times.


@cache
def _rings() -> tuple[list[Floats], Floats, Floats]:
    """Return the rings of land, and the south-west and north-east corners of each ring's bounding box."""
    packed = files("stormdepth.core.geography").joinpath("coasts.json.gz").read_bytes()
    rings = [np.reshape(tenths, (-1, 2)) / 10 for tenths in json.loads(gzip.decompress(packed))]
    south_west = np.array([ring.min(axis=0) for ring in rings])
    north_east = np.array([ring.max(axis=0) for ring in rings])
    return rings, south_west, north_east


def rings_within(low: Floats, high: Floats, least_size: Floats | float = 0.0) -> Iterator[Floats]:
    """Yield each ring of land that reaches into a frame, as rows of longitude and latitude.

    Parameters
    ----------
    low, high : ndarray of shape (2,)
        The longitude and latitude of the frame's south-west and north-east corners. Longitudes may run on past 180.
    least_size : ndarray of shape (2,) or float
        A ring is left out unless it is wider and higher than this, in degrees.
    """
    rings, south_west, north_east = _rings()
    is_large_enough = north_east - south_west > least_size
    # The rings are unwrapped too, and some of them reach a little past 180°.
    for turn in range(math.floor((low[0] - 199) / 360), math.ceil((high[0] + 199) / 360) + 1)[:_MOST_TURNS]:
        shift = np.array([360.0 * turn, 0])
        is_in_frame = (north_east + shift > low) & (south_west + shift < high)
        for index in np.flatnonzero((is_in_frame & is_large_enough).all(axis=1)):
            yield rings[index] + shift
