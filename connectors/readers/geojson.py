"""Read tracks from GeoJSON that has a point for each fix, a segment for each step, or a line for each track.

Points and segments are read as a table, with a row for each feature and a column for each property. Warnings give a
feature's number in place of a line number. In the file's account, each position of a line is a row.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from stormdepth.connectors.messages.codec import to_message
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry.sphere import MAX_WRITTEN_LONGITUDE, wrap_longitude
from stormdepth.core.geometry.track import Track
from stormdepth.core.storms.basins import basin_at, basin_named

from .account import Reason
from .json_lines import repair_json
from .source import EmptyFile, Item, Source
from .storms.tracks import check_degrees
from .tables import read_sheet
from .tables.sheets.blocks import Row, Sheet

FORMAT = "GeoJSON"

Position = tuple[float, float]  # latitude, longitude

_NOT_JSON = re.compile(r"(?m)\x1e|^[ \t]*(```|//).*")  # record separators, Markdown fences and comments
_STORM_PROPERTY = re.compile(r"(?i)nature|season|storm.*|.*wind.*|basin|adv|.*cyclone.*|hurricane")
# stormdepth's own export draws lines of these kinds beside a track. They are not read back as tracks.
_ANNOTATION_KINDS = ("odd stretch", "precedent", "member", "odd member", "official forecast")
_FIX_COLUMNS = ("id", "name", "group", "time", "lat", "lon", "status", "wind (kt)", "pressure (hPa)")


class _Geometry(msgspec.Struct):
    """A GeoJSON geometry. Its coordinates are decoded only when its type is known."""

    type: str
    coordinates: msgspec.Raw = msgspec.Raw(b"[]")


class _Feature(msgspec.Struct):
    """A GeoJSON Feature or FeatureCollection."""

    geometry: _Geometry | None = None
    properties: dict[str, Any] | None = None
    id: str | int | float | None = None
    features: list[msgspec.Raw] | None = None


class _Shape(NamedTuple):
    """A decoded feature that has at least one position."""

    number: int  # its place in the file, counted from 1
    positions: list[Position]
    properties: dict[str, Any]
    id: object


def recognises(source: Source) -> bool:
    """Return whether the file is JSON with a Feature or a FeatureCollection near its start."""
    start = _NOT_JSON.sub("", source.text[:5000]).lstrip()
    return start.startswith(("{", "[")) and bool(re.search(r'"type"\s*:\s*"Feature(Collection)?"', start))


def _decode_parts(geometry: _Geometry) -> list[list[list[float]]]:
    """Return the coordinates of a point or a line as those of a MultiLineString, or raise ValueError."""
    if geometry.type == "Point":
        return [[msgspec.json.decode(geometry.coordinates, type=list[float], strict=False)]]
    if geometry.type in ("LineString", "MultiPoint"):
        return [msgspec.json.decode(geometry.coordinates, type=list[list[float]], strict=False)]
    if geometry.type == "MultiLineString":
        return msgspec.json.decode(geometry.coordinates, type=list[list[list[float]]], strict=False)
    raise ValueError(f"it is a {geometry.type[:30]}, not a point or a line")


def _to_positions(points: list[list[float]]) -> list[Position]:
    """Convert points of [longitude, latitude] to positions, or raise ValueError."""
    if any(len(point) < 2 for point in points):
        raise ValueError("a position lacks its latitude")
    if not all(abs(point[0]) <= MAX_WRITTEN_LONGITUDE and abs(point[1]) <= 90 for point in points):
        raise ValueError("its coordinates are not degrees of longitude and latitude")
    return [(check_degrees(point[1], "NS"), wrap_longitude(point[0])) for point in points]


def _meet_at_date_line(end: Position, start: Position) -> bool:
    return start[0] == end[0] and abs(start[1]) == abs(end[1]) == 180


def _positions(geometry: _Geometry, properties: dict[str, Any]) -> list[Position]:
    """Return a geometry's fixes. The parts of a line that was split, as at the date line, are joined again."""
    line: list[Position] = []
    splits: list[int] = []  # the indices at which the line was split at the date line
    for points in _decode_parts(geometry):
        part = _to_positions(points)
        if line and part and _meet_at_date_line(line[-1], part[0]):
            splits.append(len(line) - 1)
            part = part[1:]
        if line and part and part[0] == line[-1]:
            part = part[1:]
        line += part
    if not splits:
        return line
    inserted = _inserted_points(line, list(dict.fromkeys(splits)), properties)
    return [position for index, position in enumerate(line) if index not in inserted]


def _is_off_straight_line(line: list[Position], index: int) -> bool:
    """Return whether a point on the date line lies off the straight line between its two neighbours."""
    lat, _ = line[index]
    lat_before, lon_before = line[max(index - 1, 0)]
    lat_after, lon_after = line[min(index + 1, len(line) - 1)]
    degrees_before = 180 - abs(lon_before)
    degrees_after = 180 - abs(lon_after)
    deviation = abs((lat - lat_before) * degrees_after - (lat_after - lat) * degrees_before)
    return deviation > 1e-5 * (degrees_before + degrees_after)


def _inserted_points(line: list[Position], splits: list[int], properties: dict[str, Any]) -> set[int]:
    """Return the `splits` whose points were inserted by the file's writer. A true fix can lie on the date line too.

    A list of times shows how many points were inserted. The points most likely to be true fixes are those off the
    straight line between their neighbours, and then those whose latitude has at most two decimals.
    """

    def signs_of_a_fix(index: int) -> tuple[bool, bool]:
        lat, _ = line[index]
        return _is_off_straight_line(line, index), lat == round(lat, 2)

    for times in _time_lists(properties):
        inserted_count = len(line) - len(times)
        if 0 <= inserted_count <= len(splits):
            return set(sorted(splits, key=signs_of_a_fix)[:inserted_count])
    # stormdepth's own export inserts its points on the straight line. Other writers may follow a great circle.
    if properties.get("kind") == "track":
        return {index for index in splits if not _is_off_straight_line(line, index)}
    return set(splits)


def _split_features(text: bytes) -> list[msgspec.Raw]:
    """Return the JSON of each feature in a collection, an array, a single feature, or a feature on each line."""
    try:
        document = msgspec.json.decode(text, type=_Feature | list[msgspec.Raw])
    except msgspec.DecodeError:
        return msgspec.json.Decoder(msgspec.Raw).decode_lines(text)
    if isinstance(document, list):
        return document
    features: list[msgspec.Raw] | None = document.features
    return [msgspec.Raw(text)] if features is None else features


def _read_shapes(source: Source) -> list[_Shape]:
    text = repair_json(_NOT_JSON.sub("", source.text).encode())
    try:
        raw_features = _split_features(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise source.refuse(f"it is damaged GeoJSON ({error})") from None
    if not raw_features:
        raise source.refuse("it has no features", kind=EmptyFile)
    shapes = []
    for number, raw in enumerate(raw_features, 1):
        try:
            feature = msgspec.json.decode(raw, type=_Feature)
            properties = feature.properties or {}
            positions = _positions(feature.geometry, properties) if feature.geometry else []
            if not positions:
                raise ValueError("it has no position")
            if properties.get("kind") not in _ANNOTATION_KINDS:
                shapes.append(_Shape(number, positions, properties, feature.id))
            else:
                source.account.omit([0], Reason.NOT_A_TRACK)
        except (ValueError, RecursionError) as error:
            source.skip(number, f"skipped feature {number}: {error}", rows=[0])
    return shapes


def _cell(value: object) -> str:
    """Return a property's value as a table cell. Null, an array and an object give an empty cell."""
    return "" if value is None or isinstance(value, list | dict) else str(value).strip()


def _read_as_table(source: Source, shapes: list[_Shape]) -> Iterator[Item]:
    """Read each shape's first position as a fix.

    A segment carries the time of its start. The end of a track's last segment has no time, and so is not a fix.
    """
    titles = list(dict.fromkeys(title for shape in shapes for title in shape.properties))[:300]
    # The position comes from the geometry, so properties that repeat it are left out.
    titles = [title for title in titles if not find_columns([title]).keys() & {"lat", "lon"}]
    rows: list[Row] = []
    for shape in shapes:
        cells = [_cell(shape.properties.get(title)) for title in titles]
        cells += [str(round(degrees, 5)) for degrees in shape.positions[0]]
        rows.append((shape.number, cells))
    return read_sheet(source, Sheet.of(rows, [*titles, "lat", "lon"]))


def _time_lists(properties: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield the list properties whose names suggest times, including those inside `coordinateProperties`."""
    nested = properties.get("coordinateProperties")
    if isinstance(nested, dict):
        properties = properties | nested
    for title, value in properties.items():
        if isinstance(value, list) and re.search("(?i)time|date", title):
            yield value


def _times(shape: _Shape) -> list[Any] | None:
    """Return the first list of times that has an entry for each position."""
    return next((times for times in _time_lists(shape.properties) if len(times) == len(shape.positions)), None)


def _storm_label(shape: _Shape) -> list[object]:
    """Return a list of the first of a shape's id, number and name. The list is empty if it has none of them."""
    index_by_role = find_columns(list(shape.properties))
    values = list(shape.properties.values())
    return [values[index_by_role[role]] for role in ("id", "number", "name") if role in index_by_role][:1]


def _continues(previous: _Shape, shape: _Shape) -> bool:
    """Return whether two lines without times are of the same storm, and the second starts where the first ends."""
    label = _storm_label(shape)
    if not label or _storm_label(previous) != label or _times(shape) or _times(previous):
        return False
    return previous.positions[-1] == shape.positions[0]


def _join_stages(shapes: list[_Shape]) -> list[_Shape]:
    """Join the lines of a storm that has a separate line for each of its stages."""
    joined: list[_Shape] = []
    for shape in shapes:
        if joined and _continues(joined[-1], shape):
            joined[-1].positions.extend(shape.positions[1:])
        else:
            joined.append(shape)
    return joined


def _labels(source: Source, shape: _Shape, id_titles: list[str]) -> tuple[str, str, str]:
    """Return a line's id, name and group. `id_titles` are the properties that the user named with --id."""
    cells = [_cell(value) for value in shape.properties.values()]
    by_role = {role: cells[index] for role, index in find_columns(list(shape.properties)).items()}
    requested_id = "/".join(filter(None, (_cell(shape.properties.get(title)) for title in id_titles)))
    name = by_role.get("name", "")
    identifier = requested_id or by_role.get("id") or name or _cell(shape.id) or source.row_id(shape.number - 1)
    if name == identifier and "id" in by_role:  # A name that only repeats the id is no name.
        name = ""
    group = by_role.get("group", "")
    return identifier, name, basin_named(group) or group


def _fix_cells(shape: _Shape, times: list[Any]) -> Iterator[list[str]]:
    """Yield the time, position, stage, wind and pressure of each fix in a line."""
    attribute_lists = []
    for title in ("stages", "winds", "pressures"):
        entries = shape.properties.get(title)
        usable = isinstance(entries, list) and len(entries) == len(times)
        attribute_lists.append(shape.properties[title] if usable else [None] * len(times))
    for time, position, *attributes in zip(times, shape.positions, *attribute_lists, strict=True):
        yield [_cell(value) for value in (time, *position, *attributes)]


def _undated_track(source: Source, shape: _Shape, identifier: str, name: str, group: str) -> Item:
    positions = shape.positions
    if len(set(positions)) == 1:  # stormdepth's own export writes a single fix as a line of zero length.
        positions = positions[:1]
    if not group and source.of_storms:
        group = basin_at(*positions[0])
    message = to_message(Track, positions, id=identifier, name=name or None, group=group or None)
    return Item(message, source.location(shape.number), rows=[0] * len(positions))


def _read_as_lines(source: Source, shapes: list[_Shape]) -> Iterator[Item]:
    """Read each line as a track. Lines that have times go through the table reader, which parses the times."""
    id_titles = source.hints.id.split(",") if source.hints.id else []
    if all(any(title in shape.properties for shape in shapes) for title in id_titles):
        source.obeys("id")
    source.account.layout = "a track in each line"
    # The table below has fixed columns, to which the user's options for columns do not apply.
    source.hints = source.hints._replace(id=None, time=None, values=None, ignore=None, header=None)
    rows: list[Row] = []
    seen: set[tuple[str, str]] = set()
    for shape in shapes:
        identifier, name, group = _labels(source, shape, id_titles)
        if (group, identifier) in seen:
            identifier = f"{identifier} (feature {shape.number})"
        seen.add((group, identifier))
        if times := _times(shape):
            for cells in _fix_cells(shape, times):
                rows.append((len(rows) + 1, [identifier, name, group, *cells]))
        else:
            yield _undated_track(source, shape, identifier, name, group)
    if rows:
        yield from read_sheet(source, Sheet.of(rows, list(_FIX_COLUMNS)))


def _is_whole_track(shape: _Shape) -> bool:
    """Return whether a shape is a whole track, and not a single fix or step."""
    return len(shape.positions) > 2 or bool(_times(shape)) or shape.properties.get("kind") == "track"


def read(source: Source) -> Iterator[Item]:
    """Return the tracks, read from whichever of points, segments and lines predominate."""
    shapes = _read_shapes(source)
    source.of_storms = any(_STORM_PROPERTY.fullmatch(title) for shape in shapes[:20] for title in shape.properties)
    track_count = sum(map(_is_whole_track, shapes))
    points = [shape for shape in shapes if len(shape.positions) == 1]
    if len(points) > 2 * track_count:  # A file may draw each track twice: as a line, and as points that have times.
        source.account.omit([0] * (len(shapes) - len(points)), Reason.NOT_A_TRACK)
        return _read_as_table(source, points)
    if len(shapes) > 2 * track_count:
        return _read_as_table(source, shapes)
    source.account.omit([0] * len(points), Reason.NOT_A_TRACK)
    return _read_as_lines(source, _join_stages([shape for shape in shapes if len(shape.positions) > 1]))
