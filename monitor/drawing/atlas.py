"""Draw the map that lies under a set of tracks: land, borders, a grid and a scale.

Points here are (longitude, latitude) in degrees. Longitudes are unwrapped, which means that they may run past 180°, so
that a track which crosses the date line is drawn in one line.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from stormdepth.core.geography.coasts import Layer, lines_within
from stormdepth.core.geography.places import Place
from stormdepth.core.geometry.sphere import EARTH_KM, wrap_longitude
from stormdepth.core.kernel.jit import Floats

from .canvas import Canvas, Range, Shape, round_numbers

_COAST_RESOLUTION = 1.2  # Coasts are simplified on a grid whose cells are this many SVG units wide.
_LEAST_COSINE = 0.4  # Near a pole, a degree of longitude is drawn no narrower than this share of a degree of latitude.
# The next heights of a map are in degrees of latitude.
_STORM_HEIGHT = 12  # A map of storms is at first no lower, so that a short track has surroundings.
_LEAST_HEIGHT = 0.001
_GREATEST_HEIGHT = 180
_LEAST_HEIGHT_WITH_LAND = 0.5  # The coastlines are a few kilometres out, which would mislead on a lower map.
_GREATEST_HEIGHT_WITH_STATES = 60


class Frame(NamedTuple):
    """The part of the world that a map shows: its centre, and its height in degrees of latitude."""

    lon: float
    lat: float
    height: float

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read three numbers with commas between them, and keep them within bounds. Return None for any other text.

        >>> Frame.parse("-80,95,1e9"), Frame.parse("-80,nan,5")
        (Frame(lon=-80.0, lat=90.0, height=180.0), None)
        """
        try:
            numbers = np.array(text.split(","), float)
            bounded = numbers.reshape(3).clip([-720, -90, _LEAST_HEIGHT], [720, 90, _GREATEST_HEIGHT])
        except ValueError:
            return None
        return cls(*bounded.tolist()) if np.isfinite(numbers).all() else None


class MapOptions(NamedTuple):
    """What a reader or an operator has chosen for a map."""

    frame: Frame | None = None  # By default the map fits its tracks.
    places: tuple[Place, ...] = ()  # These are named before any town.


PLAIN_MAP = MapOptions()


@lru_cache(maxsize=96)
def _layer_path(layer: Layer, width: float, height: float, x: Range, y: Range) -> str:
    """Return a layer within a frame as an SVG path. It is cached, because an open page keeps asking for one frame."""
    canvas = Canvas("", width, height, x, y)
    size = np.array([x[1] - x[0], y[1] - y[0]])
    # The layer is clipped outside the frame, so that the clipped edges cannot be seen.
    low = np.array([x[0], y[0]]) - 0.1 * size - 1
    high = np.array([x[1], y[1]]) + 0.1 * size + 1
    cell_size = size / [width, height] * _COAST_RESOLUTION
    lines = list(lines_within(layer, low, high, cell_size))
    if not lines:
        return ""
    # Points outside are moved onto the edge and not dropped, so that a ring still encloses the right area.
    points = np.concatenate(lines).clip(low, high)
    ends = np.cumsum([len(line) for line in lines])
    cells = np.round(points / cell_size) @ [2.0**26, 1]
    is_kept = np.append(True, cells[1:] != cells[:-1])
    is_kept[ends - 1] = is_kept[ends[:-1]] = True
    kept = points[is_kept]
    bounds = [0, *np.cumsum(is_kept)[ends - 1].tolist()]
    least_points = 4 if layer == "land" else 2
    return canvas.path(kept[start:end] for start, end in pairwise(bounds) if end - start >= least_points)


def central_longitude(tracks: list[Floats]) -> float:
    """Return the circular mean of the longitudes of some tracks, each of which has rows of (latitude, longitude)."""
    if not tracks:
        return 0.0
    angles = np.radians(np.concatenate([track[:, 1] for track in tracks]))
    return math.degrees(math.atan2(np.sin(angles).sum(), np.cos(angles).sum()))


def unwrapped(track: Floats, centre: float) -> Floats:
    """Turn rows of (latitude, longitude) into points for a map that is centred on the longitude `centre`.

    The longitudes have no jump at the date line, and are shifted by whole turns to lie as near `centre` as they can.
    """
    longitudes = track[:, 1].tolist()
    points = track[:, ::-1]
    if max(longitudes) - min(longitudes) >= 180:
        longitudes = np.unwrap(longitudes, period=360).tolist()
        points = np.column_stack([longitudes, track[:, 0]])
    turns = round((sum(longitudes) / len(longitudes) - centre) / 360)
    return points - (360 * turns, 0) if turns else points


def _degree_label(degrees: float, positive: str, negative: str) -> str:
    """Return a label such as "40°W". The equator, the prime meridian and the date line get no letter."""
    degrees = round(wrap_longitude(degrees), 6)
    if abs(degrees) in (0, 180):
        return f"{abs(degrees):.9g}°"
    return f"{abs(degrees):.9g}°{negative if degrees < 0 else positive}"


def _draw_graticule(canvas: Canvas) -> None:
    """Draw meridians and parallels at a round step that gives about seven meridians at most."""
    span = canvas.x[1] - canvas.x[0]
    steps = (*(factor * 10.0**power for power in range(-4, 1) for factor in (1, 2, 5)), 10, 20, 30, 60)
    step = next((size for size in steps if span / size < 7), 90 * math.ceil(span / 720))

    def multiples_within(span: Range) -> list[float]:
        return [step * multiple for multiple in range(math.ceil(span[0] / step), math.ceil(span[1] / step))]

    canvas.grid(
        [(lon, _degree_label(lon, "E", "W")) for lon in multiples_within(canvas.x)],
        [(lat, _degree_label(lat, "N", "S")) for lat in multiples_within(canvas.y) if abs(lat) <= 90],
    )


def _draw_scale(canvas: Canvas) -> None:
    """Draw a bar of a round length in the bottom right corner. It is true at the map's middle latitude."""
    units_per_km = canvas.height / (math.radians(canvas.y[1] - canvas.y[0]) * EARTH_KM)
    km = round_numbers(0, canvas.width / 4 / units_per_km, 2.5)[1]
    right = canvas.width - 14
    y = canvas.height - 1.3 * canvas.line_height
    canvas.shapes.append(Shape(f"M{right:.1f},{y - 6:.1f}v6h{-km * units_per_km:.1f}v-6", "scale"))
    canvas.write(right, y - 20, f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m", "end", "label scale")


def fitted_frame(aspect: float, main: list[Floats], background: list[Floats], of_storms: bool) -> Frame:
    """Return the frame of a map whose width is `aspect` times its height.

    The `main` tracks fit entirely. Of the `background` tracks, the outermost 2% of the points on each side need not
    fit. Both come from `unwrapped`.
    """
    must_fit = list(main)
    if background:
        must_fit.append(np.percentile(np.concatenate(background), [2, 98], axis=0))
    points = np.concatenate(must_fit) if must_fit else np.zeros((1, 2))
    low = points.min(axis=0)
    high = points.max(axis=0)
    lon, lat = ((low + high) / 2).tolist()
    wide, tall = (1.16 * (high - low)).tolist()
    height = max(tall, wide * _cosine(lat) / aspect, _STORM_HEIGHT if of_storms else 5 * _LEAST_HEIGHT)
    step = 2.0 ** math.floor(math.log2(height / 16))  # A rounded frame stays still while its tracks change a little.
    return Frame(step * round(lon / step), step * round(lat / step), step * math.ceil(height / step))


def _cosine(latitude: float) -> float:
    return max(math.cos(math.radians(latitude)), _LEAST_COSINE)


def map_of(title: str, width: float, height: float, frame: Frame) -> Canvas:
    """Return a map with no tracks or names yet. Shapes are true at the map's middle latitude."""
    half_width = frame.height * width / height / _cosine(frame.lat) / 2
    x = (frame.lon - half_width, frame.lon + half_width)
    y = (frame.lat - frame.height / 2, frame.lat + frame.height / 2)
    has_land = frame.height >= _LEAST_HEIGHT_WITH_LAND
    canvas = Canvas(title, width, height, x, y, style="map" if has_land else "map local")
    layers: tuple[Layer, ...] = ("land", "countries", "states") if has_land else ()
    for layer in layers[: 3 if frame.height <= _GREATEST_HEIGHT_WITH_STATES else 2]:
        if path := _layer_path(layer, width, height, x, y):
            canvas.shapes.append(Shape(path, layer))
    _draw_scale(canvas)
    _draw_graticule(canvas)
    return canvas
