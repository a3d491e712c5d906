"""Find the rows of the references that passed nearest to a point on the globe.

Nearness on the globe is measured by the chord between two centres on the unit sphere. In the compiled functions,
`centres` holds the centre of each row of the index, and `spans[reference]` holds the start and the end of that
reference's rows.
"""

from math import sqrt

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.stats.top_k import offer_value


@jit
def squared_chord(centres: Floats, row: int, centre: Floats) -> float:
    x = centres[row, 0] - centre[0]
    y = centres[row, 1] - centre[1]
    z = centres[row, 2] - centre[2]
    return float(x * x + y * y + z * z)


@jit
def row_count(spans: Indices) -> int:
    count = 0
    for reference in range(len(spans)):
        count += spans[reference, 1] - spans[reference, 0]
    return count


@jit
def search_radius(
    centre: Floats, centres: Floats, spans: Indices, count: int, approaches: Floats, max_radius: float
) -> float:
    """Return the squared chord within which `count` references passed a centre.

    The caller knows that the chord is at most `max_radius`. `approaches` holds a lower bound on each reference's
    closest approach. References whose bound exceeds `max_radius` are skipped, and the other bounds are made exact.
    """
    smallest = np.empty(count)
    smallest[:] = np.inf
    for reference in range(len(spans)):
        if approaches[reference] <= max_radius:
            closest = np.inf
            for row in range(spans[reference, 0], spans[reference, 1]):
                closest = min(closest, squared_chord(centres, row, centre))
            approaches[reference] = sqrt(closest)
            offer_value(smallest, closest)
    return float(smallest[-1])


@jit
def collect_rows(
    centre: Floats, centres: Floats, spans: Indices, approaches: Floats, squared_radius: float, nearby: Indices
) -> int:
    """Write each row within a squared chord of a centre into `nearby`, with its reference. Return their number."""
    size = 0
    radius = sqrt(squared_radius)
    for reference in range(len(spans)):
        if approaches[reference] <= radius:
            for row in range(spans[reference, 0], spans[reference, 1]):
                if squared_chord(centres, row, centre) <= squared_radius:
                    nearby[size, 0] = row
                    nearby[size, 1] = reference
                    size += 1
    return size


@jit
def neighbourhood(centre: Floats, centres: Floats, spans: Indices, count: int, farthest: float) -> Indices:
    """Return the rows within the radius that `count` references reach, and within the chord `farthest`.

    The result's second row has the reference that each belongs to.
    """
    approaches = np.zeros(len(spans))
    squared_radius = min(search_radius(centre, centres, spans, count, approaches, np.inf), farthest**2)
    nearby = np.empty((row_count(spans), 2), np.intp)
    size = collect_rows(centre, centres, spans, approaches, squared_radius, nearby)
    result = np.empty((2, size), np.intp)
    for k in range(size):
        result[0, k] = nearby[k, 0]
        result[1, k] = nearby[k, 1]
    return result
