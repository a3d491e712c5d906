"""Name the user's places and the towns on a map. Large towns near the tracks are preferred."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from stormdepth.core.geography.places import Place, town_list
from stormdepth.core.kernel.jit import Floats, Indices

from .canvas import ANCHORS, Canvas, Range, Shape, stride_for

_MOST_ON_PHONE = 3
_MOST_NAMES = 18
_MOST_TRIED = 36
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


@lru_cache(maxsize=32)
def _towns_within(width: float, height: float, x: Range, y: Range) -> tuple[Indices, Floats]:
    """Return the indices of the largest town in each small cell of a map, and their places in SVG units."""
    towns = _towns()
    first, last = np.searchsorted(towns[:, 1], y)  # The towns are sorted by latitude.
    points = _project(Canvas("", width, height, x, y), towns[first:last])
    inside = np.flatnonzero((points[:, 0] > 0) & (points[:, 0] < width))
    inside = inside[np.argsort(-towns[first + inside, 2])]
    inside = inside[np.unique(np.floor(points[inside] / (_LEAST_SPACING / 2)) @ [1000, 1], return_index=True)[1]]
    return first + inside, points[inside]


def _candidates(canvas: Canvas) -> list[tuple[Place, float, float]]:
    """Return the towns to name, with their x and y, the best first."""
    indices, points = _towns_within(canvas.width, canvas.height, canvas.x, canvas.y)
    merit = _towns()[indices, 2]
    if canvas.kept_clear:
        y, x = np.array(canvas.kept_clear[:: stride_for(len(canvas.kept_clear), 30)]).T
        squares = (points[:, :1] - x) ** 2 + (points[:, 1:] - y) ** 2
        merit = merit - np.sqrt(squares.min(axis=1)) / _TENFOLD_DISTANCE
    best = np.argsort(-merit)[:_MOST_TRIED].tolist()
    return [(town_list()[indices[index]], points.item(index, 0), points.item(index, 1)) for index in best]


def _write_name(canvas: Canvas, name: str, x: float, y: float, style: str, fine: bool, may_cover: bool = False) -> bool:
    """Write a name beside its dot, where it covers no track unless it `may_cover` one. Return whether it fitted."""
    width = canvas.text_width(name, fine)
    lift = canvas.line_height * (0.3 if fine else 0.5)
    for text_y in (y, y + lift, y - lift):
        for direction, anchor in ANCHORS.items():
            text_x = x + 7 * direction
            if not 0 < text_x + direction * width < canvas.width:
                continue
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
    for town, x, y in _candidates(canvas):
        if len(named) == _MOST_NAMES:
            break
        if any(abs(x - other_x) + abs(y - other_y) < _LEAST_SPACING for other_x, other_y in named):
            continue
        if (
            on_phone < _MOST_ON_PHONE
            and len(named) < 2 * _MOST_ON_PHONE
            and _write_name(canvas, town.name, x, y, "place", fine=False)
        ):
            on_phone += 1
        elif canvas.width < 400 or not _write_name(canvas, town.name, x, y, "place", fine=True):
            continue
        named.append((x, y))
