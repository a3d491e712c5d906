"""Name the user's places and the towns on a map. Large towns near the tracks are preferred."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from stormdepth.core.geography.places import Place, town_list
from stormdepth.core.kernel.jit import Floats

from .canvas import ANCHORS, Canvas, Shape, stride_for

_MOST_ON_PHONE = 3
_MOST_NAMES = 18
_MOST_TRIED = 50
_LEAST_SPACING = 48  # In SVG units, between two towns.
_TENFOLD_DISTANCE = 130  # A town that is this many SVG units farther from the tracks must be ten times as large.


@cache
def _towns() -> Floats:
    """Return the longitude, the latitude and the logarithm of the population of each town."""
    return np.array([(town.lon, town.lat, np.log10(max(town.population, 100))) for town in town_list()])


def _project(canvas: Canvas, positions: Floats) -> Floats:
    """Return the places in SVG units of rows of longitude and latitude, whichever turn of the globe the map shows."""
    west = sum(canvas.x) / 2 - 180
    return canvas.project(np.column_stack([(positions[:, 0] - west) % 360 + west, positions[:, 1]]))


def _candidates(canvas: Canvas, tracks: Floats) -> list[tuple[Place, float, float]]:
    """Return the towns on the map with their x and y, the best first. Only the largest of each small cell competes."""
    towns = _towns()
    points = _project(canvas, towns)
    x, y = points.T
    inside = np.flatnonzero((x > 0) & (x < canvas.width) & (y > 0) & (y < canvas.height))
    inside = inside[np.argsort(-towns[inside, 2])]
    inside = inside[np.unique((points[inside] // (_LEAST_SPACING / 2)) @ [1000, 1], return_index=True)[1]]
    merit = towns[inside, 2]
    if len(tracks):
        near = tracks[:: stride_for(len(tracks), 60)]
        distances = np.hypot(x[inside, None] - near[:, 0], y[inside, None] - near[:, 1]).min(axis=1)
        merit = merit - distances / _TENFOLD_DISTANCE
    best = inside[np.argsort(-merit)[:_MOST_TRIED]]
    return [(town_list()[index], *points[index].tolist()) for index in best.tolist()]


def _write_name(canvas: Canvas, name: str, x: float, y: float, style: str, fine: bool, may_cover: bool = False) -> bool:
    """Write a name beside its dot, where it covers no track unless it `may_cover` one. Return whether it fitted."""
    lift = canvas.line_height * (0.3 if fine else 0.5)
    for text_y in (y, y + lift, y - lift):
        for direction, anchor in ANCHORS.items():
            text_x = x + 7 * direction
            is_clear = may_cover or not canvas.covers_line(text_x, text_y, direction, name, fine)
            if is_clear and canvas.write(text_x, text_y, name, anchor, f"label {style}", fine=fine):
                canvas.shapes.append(Shape(f"M{x:.1f},{y:.1f}h0", f"dots {style}{' fine' * fine}"))
                return True
    return False


def name_places(canvas: Canvas, places: Sequence[Place]) -> None:
    """Write the names that fit. Call this last, so that the labels of the tracks have had the first choice."""
    for place in places:
        ((x, y),) = _project(canvas, np.array([[place.lon, place.lat]])).tolist()
        if not _write_name(canvas, place.name, x, y, "place own", fine=False, may_cover=True):
            _write_name(canvas, place.name, x, y, "place own", fine=True, may_cover=True)
    named: list[tuple[float, float]] = []
    on_phone = 0
    for town, x, y in _candidates(canvas, canvas.kept_clear):
        if len(named) == _MOST_NAMES:
            break
        if any(abs(x - other_x) + abs(y - other_y) < _LEAST_SPACING for other_x, other_y in named):
            continue
        if on_phone < _MOST_ON_PHONE and _write_name(canvas, town.name, x, y, "place", fine=False):
            on_phone += 1
        elif canvas.width < 400 or not _write_name(canvas, town.name, x, y, "place", fine=True):
            continue
        named.append((x, y))
