"""Read functions from a table with a row for each curve, such as a yield curve for each day."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from stormdepth.connectors.readers.arrays import array_message, blank_marks
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.model import Time
from stormdepth.core.times import to_iso, to_seconds

from .columns import account_for
from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout
from .detection.positions import ranks, term_in_days
from .samples import read_values
from .sheets.cells import clean_label, mostly
from .sheets.dates import is_day_first, looks_like_date, looks_like_duration, read_date


def _dates_in_header(table: Table, titles: list[str]) -> list[float]:
    table.source.obeys("dates")
    day_first = is_day_first(table.source, [(table.header_line, title) for title in titles])
    try:
        return [read_date(title, day_first) for title in titles]
    except ValueError as error:
        raise table.source.refuse(f"in the header, {error}", table.header_line) from None


def _in_natural_order(columns: Sequence[int], titles: list[str]) -> Sequence[int]:
    """Reorder columns whose titles were sorted as text, as a pivot sorts them, so that "t10" came before "t2".

    Durations that were sorted backwards are reordered too. Any other order is taken to be intended.
    """
    as_text = sorted(titles)
    if titles == as_text or (titles[::-1] == as_text and all(map(looks_like_duration, titles))):
        return [column for _, column in sorted(zip(ranks(titles), columns, strict=True))]
    return columns


def _order_and_times(table: Table, columns: Sequence[int]) -> tuple[Sequence[int], list[Time | None] | None]:
    """Return the value columns in the order of their titles, and the samples' times if the titles give them.

    Titles give times if they are distinct numbers or dates. Terms such as "3 Mo" and "10 Yr" give only an order: if
    they were spaced by their lengths, all the short terms would fall within one step of the alignment lattice.
    """
    titles = [table.titles[column] for column in columns]
    terms = {column: term_in_days(title) for column, title in zip(columns, titles, strict=True)}
    days = {column: length for column, length in terms.items() if length is not None}
    if len(days) > len(titles) / 2:
        return sorted(days, key=days.__getitem__), None

    dated = all(map(looks_like_date, titles))
    positions = _dates_in_header(table, titles) if dated else [table.numbers.read_or(title) for title in titles]
    ordered = sorted(zip(positions, columns, strict=True))
    are_distinct = all(before < after for (before, _), (after, _) in pairwise(ordered))
    if not are_distinct or math.isnan(sum(positions)):
        return _in_natural_order(columns, titles), None
    return [column for _, column in ordered], [to_iso(position) if dated else position for position, _ in ordered]


def _axes(table: Table, columns: Sequence[int], times: list[Time | None] | None) -> Axes:
    """Pair each sample's position with its column's title, so that a plot can show the table's own titles."""
    if not table.header:
        return Axes()
    positions: Sequence[float] = range(len(columns))
    if times:
        positions = [to_seconds(time) if isinstance(time, str) else (time or 0) for time in times]
    return Axes(titles=tuple(zip(positions, (table.header[column] for column in columns), strict=True)))


def _date_column(table: Table, layout: Layout) -> int | None:
    """Return the column that dates each curve: an id that holds dates, or else the column titled as a date."""
    titled = find_columns(table.header).get("date")
    for column in (*layout.ids, titled):
        if column is None or column in layout.values:
            continue
        if mostly(looks_like_date, table.cells(column)) or (column == titled and table.is_numeric(column)):
            return column
    return None


def read(table: Table, layout: Layout) -> Iterator[Item]:
    """Yield a message for each row of a table with the form `wide`."""
    source = table.source
    date_column = _date_column(table, layout)
    value_columns, times = _order_and_times(table, layout.values)
    clock = None if date_column is None else Clock(table, {"date": date_column})
    axes = _axes(table, value_columns, times)
    rows = list(table.data_rows(cells_needed=2))
    by_column = {column: [cells[column] for _, cells in rows] for column in value_columns}
    values = read_values(
        table, layout._replace(values=tuple(value_columns)), np.array([line for line, _ in rows]), by_column
    )
    blank_marks(source, values.reshape(-1, 1))
    roles = {} if date_column is None else {date_column: "time"}
    account_for(table, layout._replace(values=tuple(filter(by_column.__contains__, layout.values))), roles)
    first_lines: dict[tuple[str, str], int] = {}  # This has the line on which each group and id first appeared.

    for index, (line, cells) in enumerate(rows):
        id_parts = {column: clean_label(cells[column]) for column in layout.ids}
        date = None
        if date_column is not None and clock is not None and clock.dated:
            try:
                date = clock.read(cells[date_column])
            except ValueError as error:
                source.account.skip_row(line, error)
                continue
            # A date in an id is written in ISO 8601. A climate model's date stays as it is, since it may not exist.
            if date_column in id_parts and clock.calendar.is_real:
                id_parts[date_column] = to_iso(date).removesuffix("T00:00:00Z")
            date += clock.calendar.shift(date)
        identifier = "/".join(id_parts.values()) if id_parts else source.row_id(index)
        labels = {role: clean_label(cells[column]) for role, column in layout.labels.items()}
        group = labels.get("group", "")

        first_line = first_lines.setdefault((group, identifier), line)
        if first_line != line:
            source.account.warn(line, f"{identifier!r} is also on line {first_line}; this row is kept beside it")
            identifier += f" (line {line})"
        message = array_message(source, identifier, values[index, :, None])
        message = replace(message, group=group or None, name=labels.get("name") or None, times=times)
        yield Item(message, source.location(line), date, date, axes=axes, rows=[line])
