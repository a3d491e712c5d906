"""Functions in a table with a row for each curve, such as a yield curve for each day."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from stormdepth.core.jit import Floats
from stormdepth.core.model import Time
from stormdepth.core.times import to_iso, to_seconds
from stormdepth.core.titles import find_columns, simplify

from ..arrays import array_message
from ..source import Axes, Item
from .cells import is_day_first, looks_dated, looks_numeric, mostly_dated, read_date
from .columns import bookkeeping, time_reader
from .grid import Row, Table, is_data

_TERM = re.compile(r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)
_DAYS = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}


def _numeric_header(table: Table) -> list[str]:
    """The first row, if it gives the samples' positions and is not itself a curve."""
    first, below = table.rows[0][1], table.rows[1:]
    titles = [cell for cell in first[1:] if is_data(cell)]
    if not below or len(titles) < 2:
        return []
    if all(map(looks_dated, titles)) and not any(map(looks_dated, below[0][1][1:])):
        return first
    top, *rest = (_numbers(table, cells) for _, cells in table.rows[:6])
    rising = len(top) > 1 and bool((np.diff(top) > 0).all())
    if (first[0] == "" and rising) or find_columns(first[:1]) or (not is_data(first[0]) and is_data(below[0][1][0])):
        return first  # its corner is a title
    if rising and len(top) > 2 and any(neat(top) and not all(map(neat, rest)) for neat in (_is_even, _is_whole)):
        table.source.skip(table.rows[0][0], "this row is read as a header, which gives the samples' positions")
        return first
    return []


def _numbers(table: Table, cells: list[str]) -> Floats:
    return np.array([table.numbers.read_or_nan(cell) for cell in cells if looks_numeric(cell)]).clip(-1e100, 1e100)


def _is_even(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 1 and bool(np.ptp(steps) <= 0.02 * abs(steps[0]))


def _is_whole(numbers: Floats) -> bool:
    return bool((numbers == numbers.round()).all())


def _axis(table: Table, header: list[str], values: list[int]) -> tuple[list[int], list[Time | None] | None]:
    """The columns in the order of their titles, and the samples' times if the titles are numbers or dates.

    Terms such as "3 Mo" and "10 Yr" give an order only. Spaced by their lengths, all the short ones
    would fall within one step of the lattice.
    """
    titles = [header[column] for column in values]
    terms = [match for title in titles if (match := _TERM.fullmatch(title))]
    if len(terms) > len(titles) / 2:
        days = {c: float(m[1]) * _DAYS[m[2][0].lower()] for c in values if (m := _TERM.fullmatch(header[c]))}
        return sorted(days, key=days.__getitem__), None
    dated = all(map(looks_dated, titles))
    if dated:
        day_first = is_day_first(table.source, [(1, title) for title in titles])
        try:
            positions = [read_date(title, day_first) for title in titles]
        except ValueError as error:
            raise table.source.refuse(f"in the header, {error}") from None
    else:
        positions = [table.numbers.read_or_nan(title) for title in titles]
    order = sorted(zip(positions, values, strict=True))
    if not all(a[0] < b[0] for a, b in pairwise(order)) or math.isnan(sum(positions)):
        return values, None
    return [column for _, column in order], [to_iso(at) if dated else at for at, _ in order]


def _label_column(table: Table, header: list[str], columns: dict[str, int], rows: list[Row]) -> int | None:
    named = [
        columns[role] for role in ("id", "date", "time", "name", "year", "day", "month", "step") if role in columns
    ]
    if named:
        return named[0]
    first = [cells[0] for _, cells in rows]
    if header and not is_data(header[0]) and is_data(header[-1]) and simplify(header[0]) not in ("label", "class"):
        return 0
    numbered = table.counts_rows(0) or header[:1] == [""]
    texts = [c for c in range(min(2, len(rows[0][1]))) if (c == 0 or numbered) and not table.is_numeric(c, rows)]
    return 0 if mostly_dated(first) else next(iter(texts), 0 if numbered else None)


def _holds_dates(rows: list[Row], column: int, columns: dict[str, int]) -> bool:
    cells = [row[column] for _, row in rows]
    return mostly_dated(cells) or (column == columns.get("date") and looks_numeric(cells[0]))


def read(table: Table, header: list[str], columns: dict[str, int]) -> Iterator[Item]:
    source = table.source
    if numeric := _numeric_header(table):
        header, columns = numeric, find_columns(numeric)
        del table.rows[0]
    titles = header or [f"column {index + 1}" for index in range(max(len(cells) for _, cells in table.rows))]
    if len(titles) * len(table.rows) > 100 * len(source.data):
        raise source.refuse("its rows differ too much in length to be a table")
    if not (rows := list(table.body(titles, 2))):
        return
    label = _label_column(table, header, columns, rows)
    aside = {label, *columns.values(), *bookkeeping(table, titles)}
    values = [column for column in range(len(titles)) if column not in aside]
    values, times = _axis(table, titles, [column for column in values if table.is_numeric(column, rows)])
    if len(values) < 2:
        raise source.refuse(
            "it is not a table of curves: wide CSV has a row for each curve, with two or more columns of numbers, "
            "and long CSV has columns for an id, a time and the values"
        )
    when = next((c for c in (label, columns.get("date")) if c is not None and _holds_dates(rows, c, columns)), None)
    date_of, dated = time_reader(table, {"date": when}, rows) if when is not None else (None, False)
    source.layout = f"a function in each row: {len(values)} values, {titles[values[0]]!r} to {titles[values[-1]]!r}"
    if label is not None and label == columns.get("time") and not dated and when is None:
        source.skip(rows[0][0], "each row is read as a curve; if each column is one, transpose the table")
    positions = [to_seconds(at) if isinstance(at, str) else at or 0 for at in times or range(len(values))]
    axes = Axes(titles=tuple(zip(positions, (titles[column] for column in values), strict=True)) if header else ())
    seen: dict[tuple[str, str], int] = {}
    for index, (line, cells) in enumerate(rows):
        try:
            date = date_of(cells) if date_of and dated else None
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")
            continue
        identifier = source.row_id(index) if label is None else cells[label]
        if date is not None and when == label:
            identifier = to_iso(date).removesuffix("T00:00:00Z")
        group, name = (cells[columns[role]] if role in columns else "" for role in ("group", "name"))
        if seen.setdefault((group, identifier), line) != line:
            source.skip(line, f"{identifier!r} is also on line {seen[group, identifier]}; this row is kept beside it")
            identifier += f" (line {line})"
        samples = np.full((len(values), 1), math.nan)
        for at, column in enumerate(values):
            try:
                samples[at] = table.numbers.read(cells[column])
            except ValueError as error:
                source.skip(line, f"left out a value under {titles[column]!r}: {error}")
        message = replace(
            array_message(source, identifier, samples), group=group or None, name=name or None, times=times
        )
        yield Item(message, source.location(line), date, date, axes=axes)
