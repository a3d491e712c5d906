"""GeoJSON: a point for each fix, a segment for each step, or a line for each track.

Points and segments are read as a table of their properties. A feature's number stands for its line.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from stormdepth.connectors.messages.codec import to_message
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.geometry.track import Track
from stormdepth.core.storms.basins import basin_at, basin_named

from .json_lines import mended
from .source import EmptyFile, Item, Source
from .storms.tracks import check_degrees
from .tables import read_sheet
from .tables.sheets.blocks import Row, Sheet

Position = tuple[float, float]  # latitude, longitude

_ASIDE = re.compile(r"(?m)\x1e|^[ \t]*(```|//).*")
_OF_STORMS = re.compile(r"(?i)nature|season|storm.*|.*wind.*|basin|adv|.*cyclone.*|hurricane")
_DRAWN = ("odd stretch", "precedent", "member", "odd member", "official forecast")  # by our own export, beside a track


class _Geometry(msgspec.Struct):
    """Its coordinates are read once its type is known."""

    type: str
    coordinates: msgspec.Raw = msgspec.Raw(b"[]")


class _Feature(msgspec.Struct):
    """One feature, or a collection of them."""

    geometry: _Geometry | None = None
    properties: dict[str, Any] | None = None
    id: str | int | float | None = None
    features: list[msgspec.Raw] | None = None


class _Shape(NamedTuple):
    """A feature that has positions."""

    number: int
    positions: list[Position]
    properties: dict[str, Any]
    id: object


def recognises(source: Source) -> bool:
    start = _ASIDE.sub("", source.text[:5000]).lstrip()
    return start[:1] in "{[" and bool(re.search(r'"type"\s*:\s*"Feature(Collection)?"', start))


def _positions(geometry: _Geometry, properties: dict[str, Any]) -> list[Position]:
    """The parts of a line that is split at the date line are joined again."""
    depth = {"Point": 0, "LineString": 1, "MultiPoint": 1, "MultiLineString": 2}.get(geometry.type)
    if depth is None:
        raise ValueError(f"it is a {geometry.type[:30]}, not a point or a line")
    kinds: list[Any] = [list[float], list[list[float]], list[list[list[float]]]]
    parts = msgspec.json.decode(geometry.coordinates, type=kinds[depth], strict=False)
    found, seams = list[Position](), list[int]()
    for part in [[parts]] if depth == 0 else [parts] if depth == 1 else parts:
        if any(len(point) < 2 for point in part):
            raise ValueError("a position lacks its latitude")
        if not all(abs(point[0]) <= 360 and abs(point[1]) <= 90 for point in part):
            raise ValueError("its coordinates are not degrees of longitude and latitude")
        own = [(check_degrees(point[1], "NS"), wrap_longitude(point[0])) for point in part]
        if found and own and own[0][0] == found[-1][0] and abs(own[0][1]) == abs(found[-1][1]) == 180:
            seams.append(len(found) - 1)
            own = own[1:]
        found += own[1:] if found and own[:1] == found[-1:] else own
    put = _put_at_seams(found, list(dict.fromkeys(seams)), properties) if seams else ()
    return [position for at, position in enumerate(found) if at not in put]


def _put_at_seams(line: list[Position], seams: list[int], properties: dict[str, Any]) -> set[int]:
    """Which of the points where a line is split were only put there. A fix can lie on the date line too.

    A list of times shows how many are fixes. Those are the ones off the straight way, then those with short latitudes.
    """

    def signs_of_a_fix(at: int) -> tuple[bool, bool]:
        (south, west), (lat, _), (north, east) = line[max(at - 1, 0)], line[at], line[min(at + 1, len(line) - 1)]
        before, after = 180 - abs(west), 180 - abs(east)
        return abs((lat - south) * after - (north - lat) * before) > 1e-5 * (before + after), lat == round(lat, 2)

    ranked = sorted(seams, key=signs_of_a_fix)
    for times in _lists_of_times(properties):
        if 0 <= (spare := len(line) - len(times)) <= len(seams):
            return set(ranked[:spare])
    # Our own export puts its points on the straight way. Others may follow a great circle.
    return {at for at in seams if properties.get("kind") != "track" or not signs_of_a_fix(at)[0]}


def _shapes(source: Source) -> list[_Shape]:
    text = mended(_ASIDE.sub("", source.text).encode())
    try:
        try:
            whole = msgspec.json.decode(text, type=_Feature | list[msgspec.Raw])
            raws = (
                whole if isinstance(whole, list) else [msgspec.Raw(text)] if whole.features is None else whole.features
            )
        except msgspec.DecodeError:
            raws = msgspec.json.Decoder(msgspec.Raw).decode_lines(text)  # a feature on each line
    except (msgspec.DecodeError, RecursionError) as error:
        raise source.refuse(f"it is damaged GeoJSON ({error})") from None
    if not raws:
        raise source.refuse("it has no features", kind=EmptyFile)
    shapes = []
    for number, raw in enumerate(raws, 1):
        try:
            feature = msgspec.json.decode(raw, type=_Feature)
            if not (positions := _positions(feature.geometry, feature.properties or {}) if feature.geometry else []):
                raise ValueError("it has no position")
            if (feature.properties or {}).get("kind") not in _DRAWN:
                shapes.append(_Shape(number, positions, feature.properties or {}, feature.id))
        except (ValueError, RecursionError) as error:
            source.skip(number, f"skipped feature {number}: {error}")
    return shapes


def _text(value: object) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value).strip()


def _as_table(source: Source, shapes: list[_Shape]) -> Iterator[Item]:
    """A segment has the time of its start, so the end of a track's last one is no fix."""
    titles = list(dict.fromkeys(title for shape in shapes[:200] for title in shape.properties))[:300]
    titles = [title for title in titles if not find_columns([title]).keys() & {"lat", "lon"}]
    rows = [
        (
            shape.number,
            [
                *(_text(shape.properties.get(title)) for title in titles),
                *(f"{round(one, 5)}" for one in shape.positions[0]),
            ],
        )
        for shape in shapes
    ]
    return read_sheet(source, Sheet.of(rows, [*titles, "lat", "lon"]))


def _lists_of_times(properties: dict[str, Any]) -> Iterator[list[Any]]:
    nested = properties.get("coordinateProperties")
    for title, value in (properties | (nested if isinstance(nested, dict) else {})).items():
        if isinstance(value, list) and re.search("(?i)time|date", title):
            yield value


def _times(shape: _Shape) -> list[Any] | None:
    """The first list with an entry for each position that is named for time."""
    return next((one for one in _lists_of_times(shape.properties) if len(one) == len(shape.positions)), None)


def _joined(shapes: list[_Shape]) -> list[_Shape]:
    """A storm may have a line for each of its stages, each of which starts where the last one ended."""

    def labels(shape: _Shape) -> list[object]:
        named, values = find_columns(list(shape.properties)), list(shape.properties.values())
        return [values[named[role]] for role in ("id", "number", "name") if role in named][:1]

    found: list[_Shape] = []
    for shape in shapes:
        same = (
            found and labels(shape) and labels(found[-1]) == labels(shape) and not (_times(shape) or _times(found[-1]))
        )
        if same and found[-1].positions[-1] == shape.positions[0]:
            found[-1].positions.extend(shape.positions[1:])
        else:
            found.append(shape)
    return found


def _as_lines(source: Source, shapes: list[_Shape]) -> Iterator[Item]:
    """Those with times go through the table of fixes too. The others are tracks with no dates."""
    rows, seen, hints = list[Row](), set[tuple[str, str]](), source.hints
    source.layout, source.hints = "a track in each line", hints._replace(id=None, time=None, values=None, ignore=None)
    for shape in shapes:
        titles, values = list(shape.properties), [_text(value) for value in shape.properties.values()]
        named = {role: values[at] for role, at in find_columns(titles).items()}
        asked = [_text(shape.properties.get(title)) for title in hints.id.split(",")] if hints.id else []
        own = "/".join(filter(None, asked)) or named.get("id") or named.get("name") or _text(shape.id)
        own, name, group = own or source.row_id(shape.number - 1), named.get("name", ""), named.get("group", "")
        name, group = name * (name != own or "id" not in named), basin_named(group) or group
        own = own if (group, own) not in seen else f"{own} (feature {shape.number})"
        seen.add((group, own))
        if times := _times(shape):
            lists = [shape.properties.get(title) for title in ("stages", "winds", "pressures")]
            extras = [one if isinstance(one, list) and len(one) == len(times) else [None] * len(times) for one in lists]
            for time, position, *more in zip(times, shape.positions, *extras, strict=True):
                rows.append((len(rows) + 1, [own, name, group, *map(_text, (time, *position, *more))]))
        else:
            lone = len(set(shape.positions)) == 1  # our export writes a lone fix as a line of no length
            group = group or (basin_at(*shape.positions[0]) if source.of_storms else "")
            message = to_message(
                Track, shape.positions[: 1 if lone else None], id=own, name=name or None, group=group or None
            )
            yield Item(message, source.location(shape.number))
    if rows:
        header = ["id", "name", "group", "time", "lat", "lon", "status", "wind (kt)", "pressure (hPa)"]
        yield from read_sheet(source, Sheet.of(rows, header))


def read(source: Source) -> Iterator[Item]:
    shapes = _shapes(source)
    source.of_storms = any(_OF_STORMS.fullmatch(title) for shape in shapes[:20] for title in shape.properties)
    lines = [
        shape
        for shape in shapes
        if len(shape.positions) > 2 or _times(shape) or shape.properties.get("kind") == "track"
    ]
    points = [shape for shape in shapes if len(shape.positions) == 1]
    # A file may draw each track twice: as a line, and as points that have the times.
    fixes = points if len(points) > 2 * len(lines) else [] if 2 * len(lines) >= len(shapes) else shapes
    if fixes:
        return _as_table(source, fixes)
    return _as_lines(source, _joined([shape for shape in shapes if len(shape.positions) > 1]))
