"""A map under a set of tracks. Longitudes are unwrapped, so a track over the date line is drawn whole."""

import gzip
import json
import math
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.kernel.jit import Floats

from .canvas import Canvas, Range, Shape, padded


@cache
def _land() -> tuple[list[Floats], Floats, Floats]:
    """Natural Earth's rings, and the two corners of each."""
    packed = files("stormdepth.monitor.drawing").joinpath("land.json.gz").read_bytes()
    rings = [np.reshape(ring, (-1, 2)) / 10 for ring in json.loads(gzip.decompress(packed))]
    return rings, np.array([ring.min(axis=0) for ring in rings]), np.array([ring.max(axis=0) for ring in rings])


@lru_cache(maxsize=32)
def _coasts(width: float, height: float, x: Range, y: Range) -> str:
    """The land in a frame, as a path. A page that is kept open asks for the same frame again and again."""
    low, high, (rings, least, most) = np.array([x[0] - 1, y[0] - 1]), np.array([x[1] + 1, y[1] + 1]), _land()
    canvas, paths, grain = Canvas("", width, height, x, y), [], (high - low - 2) / [width, height] * 1.2
    for turn in range(math.floor((x[0] - 200) / 360), math.ceil((x[1] + 200) / 360) + 1)[:6]:
        shift = np.array([360.0 * turn, 0])
        for at in np.flatnonzero(
            ((most + shift > low) & (least + shift < high) & (most - least > grain / 2)).all(axis=1)
        ):
            # What lies outside is pressed onto the frame, which keeps the fill right.
            shown = np.clip(rings[at] + shift, low, high)
            cells = np.round(shown / grain)
            if len(shown := shown[np.append(True, (cells[1:] != cells[:-1]).any(axis=1))]) > 2:
                paths.append(canvas.path(shown))
    return "".join(paths)


def central_longitude(tracks: list[Floats]) -> float:
    angles = np.radians(np.concatenate([track[:, 1] for track in tracks] or [np.zeros(1)]))
    return math.degrees(math.atan2(np.sin(angles).sum(), np.cos(angles).sum()))


def unwrapped(track: Floats, centre: float) -> Floats:
    """(longitude, latitude), with no jump, and on the turn of the globe nearest to `centre`."""
    longitudes = track[:, 1] if np.ptp(track[:, 1]) < 180 else np.unwrap(track[:, 1], period=360)
    return np.column_stack([longitudes - 360 * round((longitudes.mean() - centre) / 360), track[:, 0]])


def _degrees(value: float, sides: str) -> str:
    value = wrap_longitude(value)
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else sides[int(value < 0)])


def map_of(title: str, width: float, height: float, whole: list[Floats], mostly: list[Floats]) -> Canvas:
    """A map that holds all of the `whole` tracks and most of the others, true to shape at its middle latitude."""
    corners = [*whole, np.percentile(np.concatenate(mostly), [2, 98], axis=0)] if mostly else whole
    points = np.concatenate(corners or [np.zeros((1, 2))])
    (west, east), (south, north) = padded(points[:, 0]), padded(points[:, 1])
    squeeze = max(math.cos(math.radians((south + north) / 2)), 0.4)
    tall = max(north - south, (east - west) * squeeze * height / width, 12)
    wide, middle = tall * width / height / squeeze, ((west + east) / 2, (south + north) / 2)
    x, y = (middle[0] - wide / 2, middle[0] + wide / 2), (middle[1] - tall / 2, middle[1] + tall / 2)
    canvas = Canvas(title, width, height, x, y, style="map")
    if coasts := _coasts(width, height, x, y):
        canvas.shapes.append(Shape(coasts, "land"))
    step = next((size for size in (2, 5, 10, 20, 30, 60) if wide / size < 7), 90 * math.ceil(wide / 720))
    meridians, parallels = (range(math.ceil(span[0] / step) * step, math.ceil(span[1]), step) for span in (x, y))
    canvas.grid(
        [(lon, _degrees(lon, "EW")) for lon in meridians],
        [(lat, _degrees(lat, "NS")) for lat in parallels if abs(lat) <= 90],
    )
    return canvas
