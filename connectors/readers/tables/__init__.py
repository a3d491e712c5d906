"""Delimited text. The header decides the layout: `wide`, `long`, or the `fixes` of tracks."""

import re
from collections.abc import Iterator

from stormdepth.core.titles import find_columns

from ..source import Item, Source
from . import fixes, long, wide
from .columns import time_columns
from .grid import Table

_PER_SECOND = re.compile(r"(?<=[sh])(\^|\*\*)?[-⁻][1¹]$")


def recognises(source: Source) -> bool:
    return not (source.head and source.head[0].startswith("<"))


def read(source: Source) -> Iterator[Item]:
    table = Table(source)
    # The header is the row above the data that names most columns; titles and units stand round it.
    candidates = [row for row in table.above if 2 * len(row[1]) > table.width]
    line, header = max(
        reversed(candidates), key=lambda row: (len(find_columns(row[1])), len(set(row[1]) - {""})), default=(0, [])
    )
    if header:
        header = [header[0].lstrip("# "), *header[1:]]
        table.units = next((cells for at, cells in table.above if at > line and _is_units(cells)), [])
        table.rows = [row for row in table.above if row[0] > line and not _is_units(row[1])] + table.rows
    if header and len(header) == table.width - 1 and all(cells[-1] for _, cells in table.rows[:50]):
        header = ["", *header]  # R leaves its row names without a title
    columns = find_columns(header)
    if "lat" in columns and "lon" in columns and not time_columns(columns) and len(header) >= len(columns) + 8:
        return wide.read(table, header, columns)  # stations, each with its position and its curve
    if "lat" in columns and "lon" in columns:
        if not time_columns(columns):
            raise source.refuse("it has latitude and longitude, but no column named time or date", line)
        return fixes.read(table, header, columns)
    if "lat" in columns or "lon" in columns:
        raise source.refuse(f"it has no column named {'longitude' if 'lat' in columns else 'latitude'}", line)
    if long.recognises(table, header, columns):
        return long.read(table, header, columns)
    return wide.read(table, header, columns)


def _is_units(cells: list[str]) -> bool:
    """They have no digits, but for a lone 1 and the power in "m s-1"."""
    return not any(character.isdigit() for cell in cells for character in _PER_SECOND.sub("", cell)[1:])
