"""Give a table that has its positions in WKT or WKB, such as "POINT (6.3 54.1)", columns of latitude and longitude."""

import re
from importlib import import_module
from math import nan

from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry.sphere import MAX_WRITTEN_LONGITUDE

from .detection.grid import Table
from .sheets.blocks import Sheet
from .sheets.cells import mostly

# This matches the start of a point or a line in WKT, or the whole of one in hexadecimal WKB.
_SHAPE = re.compile(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING)[\sZM]*\(|0[01]([0-9a-f]{2}){20,}$")


def _points_in(cell: str) -> list[list[float]]:
    """Return the longitude and the latitude of each point in a cell. A cell that is no geometry has no points."""
    shapely = import_module("shapely")  # Few files need shapely, so it is not loaded at the start.
    read = shapely.from_wkt if "(" in cell else shapely.from_wkb
    text = re.sub(r"(?i)^SRID=\d+;", "", " ".join(cell.split()))
    return list(shapely.get_coordinates(read(text, on_invalid="ignore")).tolist())


def with_positions(table: Table) -> Table:
    """Return a table in which any column of geometries has become a column of latitudes and one of longitudes.

    A line becomes a row for each of its points, unless its row has so many numbers that it holds a curve of its own.
    """
    source = table.source
    header = table.header
    columns = [column for column in range(len(header[:50])) if mostly(_SHAPE.match, table.cells(column))]
    if not columns or "lat" in find_columns(header) or header[columns[0]] in (source.hints.ignore or "").split(","):
        return table
    column = columns[0]
    examples = list(filter(None, map(_points_in, table.cells(column)[:50])))
    has_lines = any(len(points) > 1 for points in examples)
    if not examples or (has_lines and sum(map(table.is_numeric, range(len(header)))) >= 8):
        return table
    if not any(abs(lon) <= MAX_WRITTEN_LONGITUDE and abs(lat) <= 90 for (lon, lat), *_ in examples):
        raise source.refuse(f"the points of {header[column]!r} are not in degrees (EPSG:4326); see --ignore")
    source.account.remarks.append(f"{header[column]!r} is read as lon and lat, in that order")
    source.hints = source.hints._replace(time=source.hints.time or ("row" if has_lines else None))
    rows = [
        (line, [*cells[:column], str(lat), *cells[column + 1 : len(header)], str(lon)])
        for line, cells in table.data_rows(1 + column)
        for lon, lat in _points_in(cells[column]) or [[nan, nan]]
    ]
    header = [*header[:column], "lat", *header[column + 1 :], "lon"]
    return Table(source, Sheet.of(rows, header)._replace(unread=table.sheet.unread))
