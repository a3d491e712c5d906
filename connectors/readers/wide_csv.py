"""Functions in a table with a row for each curve, such as a yield curve for each day."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from stormdepth.core.jit import Floats

from ..messages import Time
from ..times import to_iso
from .arrays import to_message
from .cells import is_day_first, looks_dated, looks_numeric, mostly_dated, read_date
from .columns import find_columns
from .source import Item
from .table import Row, Table, is_data, simplify

_TERM = re.compile(r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)
_DAYS = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}
_ABOUT_THE_CURVE = {"label", "class", "target", "category", "unnamed0"}


def _numeric_header(table: Table) -> list[str]:
    """The first row, if it gives the samples' positions and is not itself a curve."""
    first, below = table.rows[0][1], table.rows[1:]
    titles = [cell for cell in first[1:] if is_data(cell)]
    if not below or len(titles) < 2:
        return []
    if all(map(looks_dated, titles)) and not any(map(looks_dated, below[0][1][1:])):
        return first
    steps = [_steps(table, cells[1:]) for _, cells in table.rows[:6]]
    rising = len(steps[0]) > 0 and bool((steps[0] > 0).all())
    # Either its corner is a title, or it counts up evenly and the rows below do not.
    titled = first[0] == "" or bool(find_columns(first[:1])) or (not is_data(first[0]) and is_data(below[0][1][0]))
    even = [len(step) > 1 and np.ptp(step) <= 0.02 * abs(step[0]) for step in steps]
    return first if (titled and (rising or bool(first[0]))) or (rising and even[0] and not any(even[1:])) else []


def _steps(table: Table, cells: list[str]) -> Floats:
    return np.diff([_number(table, cell) for cell in cells if looks_numeric(cell)])


def _number(table: Table, cell: str) -> float:
    try:
        return table.numbers.read(cell)
    except ValueError:
        return math.nan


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
        positions = [_number(table, title) for title in titles]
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
    if header and (
        header[0] == "" or simplify(header[0]) == "unnamed0" or (not is_data(header[0]) and is_data(header[-1]))
    ):
        return 0
    return 0 if mostly_dated(first) or not table.is_numeric(0, rows) else None


def read(table: Table, header: list[str], columns: dict[str, int]) -> Iterator[Item]:
    source = table.source
    if numeric := _numeric_header(table):
        header, columns = numeric, find_columns(numeric)
        del table.rows[0]
    titles = header or [f"column {index + 1}" for index in range(max(len(cells) for _, cells in table.rows))]
    if len(titles) * len(table.rows) > 100 * len(source.data):
        raise source.refuse("its rows differ too much in length to be a table")
    rows = list(table.body(titles, 2))
    label = _label_column(table, header, columns, rows)
    aside = {label, *columns.values()}
    values = [c for c, title in enumerate(titles) if c not in aside and simplify(title) not in _ABOUT_THE_CURVE]
    values, times = _axis(table, titles, [column for column in values if table.is_numeric(column, rows)])
    if len(values) < 2:
        raise source.refuse(
            "it is not a table of curves: wide CSV has a row for each curve, with two or more columns of numbers, "
            "and long CSV has columns for an id, a time and the values"
        )
    when = next(
        (c for c in (label, columns.get("date")) if c is not None and mostly_dated([r[c] for _, r in rows])), None
    )
    day_first = when is not None and is_day_first(source, [(line, cells[when]) for line, cells in rows])
    seen: dict[tuple[str, str], int] = {}
    for index, (line, cells) in enumerate(rows):
        try:
            date = None if when is None else read_date(cells[when], day_first)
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
        message = replace(to_message(source, identifier, samples), group=group or None, name=name or None, times=times)
        yield Item(message, source.place(line), date, date)
