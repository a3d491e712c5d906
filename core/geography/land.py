"""The distance from a position to land, by Natural Earth's 1:10m coastlines.

The globe is a grid of square cells, with row 0 at the south pole and column 0 at 180°W. A cell is land if any land
touches it, so a distance can be about 5 km too short. Lakes count as land.

Each row is stored as its `edges`: the ascending columns at which land begins and ends, in turns. The edges of all rows
are in one array, and `row_starts` gives the index at which each row begins.
"""

from functools import cache
from importlib.resources import files
from math import asin, cos, inf, radians, sin, sqrt

import numpy as np

from stormdepth.core.geometry.sphere import EARTH_KM
from stormdepth.core.kernel.jit import Floats, Indices, jit


@cache
def _grid() -> tuple[Floats, Indices]:
    """Return the `edges` and the `row_starts`."""
    with files(__package__).joinpath("land.npz").open("rb") as file, np.load(file) as arrays:
        return arrays["edges"].astype(float), arrays["row_starts"].astype(np.intp)


@jit
def _columns_to_land(edges: Floats, column: float, width: int) -> float:
    """Return how many columns lie between a point and the nearest land in one row, going either way round the globe."""
    if not len(edges):
        return inf
    passed = np.searchsorted(edges, column, "right")
    if passed % 2:
        return 0.0
    west = edges[passed - 1] if passed else edges[-1] - width
    east = edges[passed] if passed < len(edges) else edges[0] + width
    return float(min(column - west, east - column))


@jit
def _distances(degrees: Floats, edges: Floats, row_starts: Indices, limit: float) -> Floats:
    """Search the rows outward from each position, until a row is farther away than the nearest land so far."""
    rows = len(row_starts) - 1
    cell = 180 / rows  # in degrees
    distances = np.full(len(degrees), inf)
    for k in range(len(degrees)):
        lat = degrees[k, 0]
        column = (degrees[k, 1] + 180) % 360 / cell
        own_row = min(int((lat + 90) / cell), rows - 1)
        # The haversine of an angle, sin²(angle / 2), grows with the angle and is cheaper to compute.
        nearest = sin(min(limit / EARTH_KM, np.pi) / 2) ** 2
        for offset in range(rows):
            if sin(radians((offset - 1) * cell) / 2) ** 2 > nearest and offset > 1:
                break
            for row in (own_row - offset, own_row + offset):
                if not 0 <= row < rows:
                    continue
                columns = _columns_to_land(edges[row_starts[row] : row_starts[row + 1]], column, 2 * rows)
                if columns == inf:
                    continue
                row_lat = min(max(lat, row * cell - 90), (row + 1) * cell - 90)
                haversine = sin(radians(row_lat - lat) / 2) ** 2
                haversine += cos(radians(lat)) * cos(radians(row_lat)) * sin(radians(columns * cell) / 2) ** 2
                if haversine <= nearest:
                    nearest = haversine
                    distances[k] = 2 * EARTH_KM * asin(sqrt(haversine))
    return distances


def kilometres_to_land(degrees: Floats, limit: float = inf) -> Floats:
    """Return each position's distance from land, which is 0 over land.

    Parameters
    ----------
    degrees : ndarray of shape (n, 2)
        Latitudes and longitudes.
    limit : float, optional
        A distance of more than this many km is returned as infinity. A small limit makes the search quicker.

    Examples
    --------
    Orlando, a point in the Gulf of Mexico, and a point in the middle of the Atlantic:

    >>> kilometres_to_land(np.array([[28.5, -81.4], [26, -85], [25, -45]]), limit=1000).round(-1)
    array([  0., 270.,  inf])
    """
    return _distances(np.ascontiguousarray(degrees, float), *_grid(), float(limit))
