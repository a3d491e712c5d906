"""Draw the map that lies under a set of tracks.

Points here are (longitude, latitude) in degrees. Longitudes are unwrapped, which means that they may run past 180°, so
that a track which crosses the date line is drawn in one line.
"""

import math
from functools import lru_cache

import numpy as np

from stormdepth.core.geography.coasts import rings_within
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.kernel.jit import Floats

from .canvas import Canvas, Range, Shape, padded_range

_COAST_RESOLUTION = 1.2  # Coasts are simplified on a grid whose cells are this many SVG units wide.
_LEAST_HEIGHT = 12  # A map covers at least this many degrees of latitude, so that a short track has surroundings.
_LEAST_COSINE = 0.4  # Near a pole, a degree of longitude is drawn no narrower than this share of a degree of latitude.


@lru_cache(maxsize=32)
def _land_path(width: float, height: float, x: Range, y: Range) -> str:
    """Return the land within a frame as an SVG path. It is cached, because an open page keeps asking for one frame."""
    canvas = Canvas("", width, height, x, y)
    # The land is clipped one degree outside the frame, so that the clipped edges cannot be seen.
    low = np.array([x[0] - 1, y[0] - 1])
    high = np.array([x[1] + 1, y[1] + 1])
    cell_size = (high - low - 2) / [width, height] * _COAST_RESOLUTION
    paths = []
    for whole_ring in rings_within(low, high, cell_size / 2):
        # Points outside are moved onto the edge and not dropped, so that the ring still encloses the right area.
        ring = np.clip(whole_ring, low, high)
        cells = np.round(ring / cell_size)
        enters_new_cell = np.append(True, (cells[1:] != cells[:-1]).any(axis=1))
        ring = ring[enters_new_cell]
        if len(ring) > 2:
            paths.append(canvas.path(ring))
    return "".join(paths)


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
    longitudes = track[:, 1]
    if np.ptp(longitudes) >= 180:
        longitudes = np.unwrap(longitudes, period=360)
    turns = round((longitudes.mean() - centre) / 360)
    return np.column_stack([longitudes - 360 * turns, track[:, 0]])


def _degree_label(degrees: float, positive: str, negative: str) -> str:
    """Return a label such as "40°W". The equator, the prime meridian and the date line get no letter."""
    degrees = wrap_longitude(degrees)
    if abs(degrees) in (0, 180):
        return f"{abs(degrees):g}°"
    return f"{abs(degrees):g}°{negative if degrees < 0 else positive}"


def _draw_graticule(canvas: Canvas, longitude_span: float) -> None:
    """Draw meridians and parallels at a round step that gives about seven meridians at most."""
    widest_step = 90 * math.ceil(longitude_span / 720)
    step = next((size for size in (2, 5, 10, 20, 30, 60) if longitude_span / size < 7), widest_step)

    def multiples_within(span: Range) -> range:
        return range(math.ceil(span[0] / step) * step, math.ceil(span[1]), step)

    canvas.grid(
        [(lon, _degree_label(lon, "E", "W")) for lon in multiples_within(canvas.x)],
        [(lat, _degree_label(lat, "N", "S")) for lat in multiples_within(canvas.y) if abs(lat) <= 90],
    )


def map_of(title: str, width: float, height: float, main: list[Floats], background: list[Floats]) -> Canvas:
    """Return a map with land and a grid, but no tracks yet. Shapes are true at the map's middle latitude.

    Parameters
    ----------
    title : str
        What a screen reader says.
    width, height : float
        The size in SVG units.
    main : list of ndarray
        Tracks from `unwrapped` that must fit on the map entirely.
    background : list of ndarray
        Other such tracks. The outermost 2% of their points on each side need not fit.
    """
    must_fit = list(main)
    if background:
        must_fit.append(np.percentile(np.concatenate(background), [2, 98], axis=0))
    points = np.concatenate(must_fit) if must_fit else np.zeros((1, 2))
    west, east = padded_range(points[:, 0])
    south, north = padded_range(points[:, 1])
    middle_lon = (west + east) / 2
    middle_lat = (south + north) / 2

    cosine = max(math.cos(math.radians(middle_lat)), _LEAST_COSINE)
    latitude_span = max(north - south, (east - west) * cosine * height / width, _LEAST_HEIGHT)
    longitude_span = latitude_span * width / height / cosine
    x = (middle_lon - longitude_span / 2, middle_lon + longitude_span / 2)
    y = (middle_lat - latitude_span / 2, middle_lat + latitude_span / 2)

    canvas = Canvas(title, width, height, x, y, style="map")
    if land := _land_path(width, height, x, y):
        canvas.shapes.append(Shape(land, "land"))
    _draw_graticule(canvas, longitude_span)
    return canvas
