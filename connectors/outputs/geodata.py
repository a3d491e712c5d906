"""Lines on the globe as GeoJSON and KML."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from stormdepth.connectors.messages.codec import encode
from stormdepth.core.kernel.jit import Floats

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_COLOURS = {"odd stretch": "ff00c2f2", "precedent": "ff457a1d", "member": "808a705b", "odd member": "ff4f17b8"}  # ABGR

Line = list[list[float]]


class Feature(NamedTuple):
    """One line. `kind` says what it is, `fixes` are latitudes and longitudes, and `facts` are plain values."""

    kind: str
    name: str
    fixes: Floats
    facts: Mapping[str, Any]
    lists: Mapping[str, Sequence[Any]] = {}  # with an entry for each fix, so that GeoJSON can be read back whole


def split_at_date_line(fixes: Floats) -> list[Line]:
    """Parts of [longitude, latitude], none of which crosses 180°.

    >>> split_at_date_line(np.array([[10.0, 179], [12, -179], [13, 182]]))
    [[[179.0, 10.0], [180.0, 11.0]], [[-180.0, 11.0], [-179.0, 12.0], [-178.0, 13.0]]]
    """
    points = np.column_stack([np.unwrap(fixes[:, 1], period=360), fixes[:, 0]]).tolist()
    parts, last = list[Line](), None
    for start, end in pairwise(points if len(points) > 1 else 2 * points):
        edge = 360 * round((max(start[0], end[0]) - 360) / 360) + 180  # the nearest below the eastern end
        steps = [start, end]
        if min(start[0], end[0]) < edge < max(start[0], end[0]):
            steps.insert(1, [edge, start[1] + (end[1] - start[1]) * (edge - start[0]) / (end[0] - start[0])])
        for a, b in pairwise(steps):
            turn = round((a[0] + b[0]) / 720)
            a, b = ([round(lon - 360.0 * turn, 6), round(lat, 6)] for lon, lat in (a, b))
            if turn != last:
                parts.append([a])
            parts[-1].append(b)
            last = turn
    return parts


def geojson(features: Iterable[Feature]) -> str:
    """Every geometry is a MultiLineString, so that a GIS sees one layer. A lone fix is a line of no length."""
    written = [
        {
            "type": "Feature",
            "properties": {"kind": one.kind, "name": one.name, **one.facts, **one.lists},
            "geometry": {"type": "MultiLineString", "coordinates": split_at_date_line(one.fixes)},
        }
        for one in features
    ]
    return encode({"type": "FeatureCollection", "features": written}).decode()


def _add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = None if text is None else _NOT_XML.sub("\ufffd", str(text))
    return child


def kml(features: Iterable[Feature]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    _add(document, "name", "stormdepth")
    for one in features:
        mark = _add(document, "Placemark")
        _add(mark, "name", one.name)
        # Viewers show a description as HTML.
        _add(mark, "description", html.escape(str(one.facts.get("summary") or one.kind), quote=False))
        style = _add(_add(mark, "Style"), "LineStyle")
        _add(style, "color", _COLOURS.get(one.kind, "ffb36214"))
        _add(style, "width", {"odd stretch": 8, "track": 3, "official forecast": 3}.get(one.kind, 1))
        data = _add(mark, "ExtendedData")
        for name, value in {"kind": one.kind, **one.facts}.items():
            if value is not None and name != "summary":
                _add(_add(data, "Data", name=name), "value", html.escape(str(value), quote=False))
        lines = _add(mark, "MultiGeometry")
        for part in split_at_date_line(one.fixes):
            line = _add(lines, "LineString")
            _add(line, "tessellate", 1)
            _add(line, "coordinates", " ".join(f"{lon},{lat}" for lon, lat in part))
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode")


WRITERS = {"geojson": geojson, "kml": kml}
