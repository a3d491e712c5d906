"""Write tracks and other lines on the globe as GeoJSON or KML."""

import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from stormdepth.connectors.messages.codec import encode
from stormdepth.core.kernel.jit import Floats

_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# The colour and the width in pixels of each kind of line in KML, which writes a colour as alpha, blue, green and red.
_STYLES = {
    "track": ("ffb36214", 3),
    "odd stretch": ("ff00c2f2", 8),
    "precedent": ("ff457a1d", 1),
    "official forecast": ("ffffffff", 4),
    "member": ("808a705b", 1),
    "odd member": ("ff4f17b8", 1),
}

Point = list[float]  # longitude and latitude, in the order of GeoJSON and KML
Line = list[Point]


class Feature(NamedTuple):
    """One line to export.

    Attributes
    ----------
    kind : str
        What the line shows, such as "track" or "precedent".
    name : str
        The label that a viewer shows.
    fixes : ndarray of shape (n, 2)
        Latitudes and longitudes.
    facts : mapping
        Properties with a single plain value each.
    lists : mapping
        Properties with an entry for each fix. They let the GeoJSON reader restore the whole track.
    """

    kind: str
    name: str
    fixes: Floats
    facts: Mapping[str, Any]
    lists: Mapping[str, Sequence[Any]] = {}


def split_at_date_line(fixes: Floats) -> list[Line]:
    """Split a track of (latitude, longitude) into lines of [longitude, latitude], none of which crosses 180°.

    >>> split_at_date_line(np.array([[10.0, 179], [12, -179], [13, 182]]))
    [[[179.0, 10.0], [180.0, 11.0]], [[-180.0, 11.0], [-179.0, 12.0], [-178.0, 13.0]]]
    """
    points = np.column_stack([np.unwrap(fixes[:, 1], period=360), fixes[:, 0]]).tolist()
    if len(points) == 1:
        points = 2 * points
    lines: list[Line] = []
    previous_turns = None
    for step_start, step_end in pairwise(points):
        for start, end in pairwise(_with_crossing(step_start, step_end)):
            turns = round((start[0] + end[0]) / 720)  # whole turns round the globe, at the middle of the segment
            if turns != previous_turns:
                lines.append([_wrapped(start, turns)])
            lines[-1].append(_wrapped(end, turns))
            previous_turns = turns
    return lines


def _with_crossing(start: Point, end: Point) -> Line:
    """Return the ends of a step, and between them the point where the step crosses the date line, if it does."""
    start_lon, start_lat = start
    end_lon, end_lat = end
    west = min(start_lon, end_lon)
    east = max(start_lon, end_lon)
    date_line = 360 * round((east - 360) / 360) + 180  # in unwrapped longitude, the nearest to the west of `east`
    if not west < date_line < east:
        return [start, end]
    crossing_lat = start_lat + (end_lat - start_lat) * (date_line - start_lon) / (end_lon - start_lon)
    return [start, [date_line, crossing_lat], end]


def _wrapped(point: Point, turns: int) -> Point:
    lon, lat = point
    return [round(lon - 360.0 * turns, 6), round(lat, 6)]


def geojson(features: Iterable[Feature]) -> str:
    """Return a GeoJSON FeatureCollection.

    Every geometry is a MultiLineString, so that a GIS shows a single layer. A track of one fix becomes a line of
    zero length.
    """
    objects = [
        {
            "type": "Feature",
            "properties": {"kind": feature.kind, "name": feature.name, **feature.facts, **feature.lists},
            "geometry": {"type": "MultiLineString", "coordinates": split_at_date_line(feature.fixes)},
        }
        for feature in features
    ]
    return encode({"type": "FeatureCollection", "features": objects}).decode()


def _add_element(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    if text is not None:
        child.text = _FORBIDDEN_IN_XML.sub("\ufffd", str(text))
    return child


def _forecast_positions(feature: Feature) -> Iterator[str]:
    """Yield the time, the position and the wind of each point of a forecast."""
    times = feature.lists.get("times", ()) if "issued" in feature.facts else ()
    winds = feature.lists.get("winds") or [None] * len(times)
    for time, (lat, lon), wind in zip(times, feature.fixes.tolist(), winds, strict=False):
        yield f"{time}: latitude {lat:g}, longitude {lon:g}" + ("" if wind is None else f", {wind:g} kt")


def _add_placemark(document: Element, feature: Feature) -> None:
    placemark = _add_element(document, "Placemark")
    _add_element(placemark, "name", feature.name)
    # Viewers render descriptions and data as HTML, so those texts are escaped for HTML as well as for XML.
    description = str(feature.facts.get("summary") or "\n".join([feature.kind, *_forecast_positions(feature)]))
    _add_element(placemark, "description", html.escape(description, quote=False))

    times = feature.lists.get("times") or [feature.facts.get("start"), feature.facts.get("end")]
    if isinstance(times[0], str):  # A viewer's time slider then shows the line from its first time to its last.
        span = _add_element(placemark, "TimeSpan")
        _add_element(span, "begin", times[0])
        _add_element(span, "end", times[-1])

    colour, width = _STYLES[feature.kind]
    line_style = _add_element(_add_element(placemark, "Style"), "LineStyle")
    _add_element(line_style, "color", colour)
    _add_element(line_style, "width", width)

    extended_data = _add_element(placemark, "ExtendedData")
    for name, value in {"kind": feature.kind, **feature.facts}.items():
        if value is not None and name != "summary":
            data = _add_element(extended_data, "Data", name=name)
            _add_element(data, "value", html.escape(str(value), quote=False))

    geometry = _add_element(placemark, "MultiGeometry")
    for line in split_at_date_line(feature.fixes):
        line_string = _add_element(geometry, "LineString")
        _add_element(line_string, "tessellate", 1)
        _add_element(line_string, "coordinates", " ".join(f"{lon},{lat}" for lon, lat in line))


def kml(features: Iterable[Feature]) -> str:
    """Return a KML document with a placemark for each feature."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add_element(root, "Document")
    _add_element(document, "name", "stormdepth")
    for feature in features:
        _add_placemark(document, feature)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode")


WRITERS = {"geojson": geojson, "kml": kml}
