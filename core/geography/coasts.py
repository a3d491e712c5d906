"""The outlines of the land and the borders on it, for maps.

They are extracts of Natural Earth, which tools/make_coastlines.py and tools/make_borders.py make.
"""

import gzip
import json
import math
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np

from stormdepth.core.kernel.jit import Floats

Layer = Literal["land", "countries", "states"]  # The land is a set of rings, and the others are sets of borders.

_MOST_TURNS = 6  # However wide a map is, the land is repeated no more than this many times.


@cache
def _lines(layer: Layer) -> tuple[list[Floats], Floats, Floats]:
    """Return a layer's lines, and the south-west and north-east corners of each line's bounding box."""
    packed = files(__package__).joinpath("coasts.json.gz" if layer == "land" else "borders.json.gz").read_bytes()
    content = json.loads(gzip.decompress(packed))
    lines = [np.reshape(hundredths, (-1, 2)) / 100 for hundredths in (content if layer == "land" else content[layer])]
    south_west = np.array([line.min(axis=0) for line in lines])
    north_east = np.array([line.max(axis=0) for line in lines])
    return lines, south_west, north_east


def lines_within(layer: Layer, low: Floats, high: Floats, least_size: Floats | float = 0.0) -> Iterator[Floats]:
    """Yield each line of a layer that reaches into a frame, as rows of longitude and latitude.

    Parameters
    ----------
    layer : {"land", "countries", "states"}
    low, high : ndarray of shape (2,)
        The longitude and latitude of the frame's south-west and north-east corners. Longitudes may run on past 180.
    least_size : ndarray of shape (2,) or float
        A line is left out unless it is wider or higher than this, in degrees.
    """
    lines, south_west, north_east = _lines(layer)
    is_large_enough = (north_east - south_west > least_size).any(axis=1)
    # The lines are unwrapped too, and some of them reach a little past 180°.
    for turn in range(math.floor((low[0] - 199) / 360), math.ceil((high[0] + 199) / 360) + 1)[:_MOST_TURNS]:
        shift = np.array([360.0 * turn, 0])
        is_in_frame = ((north_east + shift > low) & (south_west + shift < high)).all(axis=1)
        for index in np.flatnonzero(is_in_frame & is_large_enough):
            yield lines[index] + shift
