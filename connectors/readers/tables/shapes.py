"""Give a table that has its positions in WKT or WKB, such as "POINT (6.3 54.1)", columns of latitude and longitude."""

import re
from collections.abc import Iterator
from importlib import import_module

from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry.sphere import MAX_WRITTEN_LONGITUDE

from .detection.grid import Table
from .sheets.blocks import Sheet
from .sheets.cells import mostly

# This matches the start of a point or a line in WKT, or the whole of one in hexadecimal WKB.
_SHAPE = re.compile(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING)[ ZM]*\(|0[01]([0-9a-f]{2}){20,}$")


def _points_in(cell: str) -> list[list[float]]:
    """Return the longitude and the latitude of each point in a cell. A cell that is no geometry has no points."""
    shapely = import_module("shapely")  # Few files need shapely, so it is not loaded at the start.
    read = shapely.from_wkt if "(" in cell else shapely.from_wkb
    return list(shapely.get_coordinates(read(re.sub(r"(?i)^SRID=\d+;", "", cell), on_invalid="ignore")).tolist())


def with_positions(table: Table) -> Table:
    """Return a table in which the column of geometries, if there is one, is a column of latitudes and one of longitudes.

    A line becomes a row for each of its points, in the line's own order.
    """
    is_shape = {
        column: mostly(lambda cell: bool(_SHAPE.match(cell)), table.cells(column))
        for column in range(min(len(table.header), 50))
    }
    column = next(filter(is_shape.get, is_shape), None)
    if column is None or "lat" in find_columns(table.header):
        return table
    source = table.source
    title = table.header[column]
    examples = [points for points in map(_points_in, table.cells(column)[:50]) if points]
    has_lines = any(len(points) > 1 for points in examples)
    has_curves = has_lines and sum(map(table.is_numeric, range(len(table.header)))) >= 8  # A row has readings too.
    if not examples or has_curves or title in (source.hints.ignore or "").split(","):
        return table
    if not any(abs(lon) <= MAX_WRITTEN_LONGITUDE and abs(lat) <= 90 for (lon, lat), *_ in examples):
        raise source.refuse(f"the points of {title!r} are not in degrees; convert them to EPSG:4326, or --ignore them")
    source.account.remarks.append(
        f"{title!r} is read as the columns lat and lon, with the longitude first in each point"
    )
    if has_lines and not source.hints.time:
        source.hints = source.hints._replace(time="row")

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, cells in table.data_rows(1 + column):
            for lon, lat in _points_in(cells[column]) or [("", "")]:
                yield line, [*cells[:column], str(lat), *cells[column + 1 : len(table.header)], str(lon)]

    header = [*table.header[:column], "lat", *table.header[column + 1 :], "lon"]
    return Table(source, Sheet.of(list(rows()), header)._replace(unread=table.sheet.unread))
