"""Functions in a table with a row for each curve, such as a yield curve for each day."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from stormdepth.connectors.readers.arrays import array_message
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.model import Time
from stormdepth.core.times import to_iso, to_seconds

from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout
from .detection.positions import ranks, term
from .sheets.cells import label
from .sheets.dates import is_day_first, looks_dated, looks_timed, mostly, read_date


def _axis(table: Table, values: Sequence[int]) -> tuple[Sequence[int], list[Time | None] | None]:
    """The columns in the order of their titles, and the samples' times if the titles are numbers or dates.

    Terms such as "3 Mo" and "10 Yr" give an order only. Spaced by their lengths, all the short ones
    would fall within one step of the lattice.
    """
    titles = [table.titles[column] for column in values]
    days = {column: length for column in values if (length := term(table.titles[column])) is not None}
    if len(days) > len(titles) / 2:
        return sorted(days, key=days.__getitem__), None
    dated = all(map(looks_dated, titles))
    if dated:
        day_first = is_day_first(table.source, [(table.line, title) for title in titles])
        try:
            positions = [read_date(title, day_first) for title in titles]
        except ValueError as error:
            raise table.source.refuse(f"in the header, {error}", table.line) from None
    else:
        positions = [table.numbers.read_or_nan(title) for title in titles]
    order = sorted(zip(positions, values, strict=True))
    if not all(a[0] < b[0] for a, b in pairwise(order)) or math.isnan(sum(positions)):
        # A pivot sorts its titles as text, so that t10 comes before t2. Any other order is its maker's.
        misplaced = titles == sorted(titles) or (titles[::-1] == sorted(titles) and all(map(looks_timed, titles)))
        return [column for _, column in sorted(zip(ranks(titles), values, strict=True))] if misplaced else values, None
    return [column for _, column in order], [to_iso(at) if dated else at for at, _ in order]


def _date_column(table: Table, layout: Layout) -> int | None:
    named = find_columns(table.header).get("date")
    spare = [column for column in (*layout.ids, named) if column is not None and column not in layout.values]
    return next(
        (at for at in spare if mostly(looks_dated, table.cells(at)) or (at == named and table.is_numeric(at))), None
    )


def read(table: Table, layout: Layout) -> Iterator[Item]:
    source, titles, when = table.source, table.titles, _date_column(table, layout)
    values, times = _axis(table, layout.values)
    clock = None if when is None else Clock(table, {"date": when})
    positions = [to_seconds(at) if isinstance(at, str) else at or 0 for at in times or range(len(values))]
    axes = Axes(
        titles=tuple(zip(positions, (titles[column] for column in values), strict=True)) if table.header else ()
    )
    seen: dict[tuple[str, str], int] = {}
    for index, (line, cells) in enumerate(table.body(2)):
        try:
            date = clock.read(cells[when]) if clock and clock.dated and when is not None else None
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")
            continue
        written = (
            "" if date is None or clock is None or clock.calendar.days else to_iso(date).removesuffix("T00:00:00Z")
        )
        date = date + clock.calendar.shift(date) if clock and date is not None else None
        parts = [written if column == when and written else label(cells[column]) for column in layout.ids]
        identifier = "/".join(parts) if parts else source.row_id(index)
        group, name = (label(cells[layout.labels[role]]) if role in layout.labels else "" for role in ("group", "name"))
        samples = table.numbers.read_all([cells[column] for column in values])
        for at in np.flatnonzero(np.isinf(samples)).tolist():
            source.skip(
                line, f"left out a value under {titles[values[at]]!r}: {cells[values[at]][:30]!r} is not a number"
            )
            samples[at] = math.nan
        if seen.setdefault((group, identifier), line) != line:
            source.skip(line, f"{identifier!r} is also on line {seen[group, identifier]}; this row is kept beside it")
            identifier += f" (line {line})"
        message = array_message(source, identifier, samples[:, None])
        message = replace(message, group=group or None, name=name or None, times=times)
        yield Item(message, source.location(line), date, date, axes=axes)
