"""The columns that hold no samples, and a table's column of times."""

from collections.abc import Callable

from stormdepth.core.titles import is_label

from .cells import MISSING, counted_dates, is_day_first, looks_numeric, mostly_dated, read_date
from .grid import Row, Table


def bookkeeping(table: Table, header: list[str]) -> set[int]:
    """Columns that never hold samples: row numbers, as pandas and R write them, and class labels."""
    aside = {column for column, title in enumerate(header) if is_label(title)}
    return aside | {0} if table.counts_rows(0) and not table.counts_rows(table.width - 1) else aside


def time_columns(columns: dict[str, int]) -> list[str]:
    """The roles that together give a row's time, if any do."""
    if {"year", "month", "day"} <= set(columns) and "date" not in columns:
        return [role for role in ("year", "month", "day", "hour", "minute", "time") if role in columns]
    if "date" in columns:
        return [role for role in ("date", "time", "hour", "minute") if role in columns]
    return next(([role] for role in ("time", "step", "hour", "day", "month", "year") if role in columns), [])


def _clock(cells: dict[str, str]) -> str:
    clock = (cells.get("time") or cells.get("hour") or "0").removesuffix(".0")
    if not clock.isdigit():
        return clock
    return f"{clock}:{cells.get('minute', '').zfill(2)}" if len(clock) <= 2 else clock.zfill(4)


def time_reader(table: Table, columns: dict[str, int], rows: list[Row]) -> tuple[Callable[[list[str]], float], bool]:
    """A function from a row to its time, which raises ValueError, and whether those times are dates."""
    roles = time_columns(columns)
    for whole in ("time", "date"):  # a column that has both date and hour needs no help
        if len(roles) > 1 and whole in roles:
            column = [cells[columns[whole]] for _, cells in rows]
            if mostly_dated(column) and (whole == "time" or any(":" in cell for cell in column[:50])):
                roles = [whole]
    # In a column with 600 or 1200 in it, 30 is half past midnight.
    clock = next((columns[role] for role in ("time", "hour") if role in roles), None)
    four_digits = (
        len(roles) > 1 and clock is not None and any(c[clock].isdigit() and len(c[clock]) > 2 for _, c in rows)
    )

    def text(row: list[str]) -> str:
        if len(roles) == 1:
            return row[columns[roles[0]]]
        cells = {role: row[columns[role]] for role in roles}
        if four_digits and clock is not None:
            cells["time"] = row[clock].zfill(4)
        if "date" in cells:
            return f"{cells['date']} {_clock(cells)}"
        year, month, day = (cells[role].removesuffix(".0") for role in ("year", "month", "day"))
        return f"{day} {month} {year} {_clock(cells)}" if month.isalpha() else f"{year}-{month}-{day} {_clock(cells)}"

    def number(row: list[str]) -> float:
        if text(row).lower() in MISSING:
            raise ValueError("it has no time")
        return table.numbers.read(text(row))

    texts = [text(cells) for _, cells in rows]
    if not mostly_dated(texts) and 2 * sum(map(looks_numeric, texts[:200])) > len(texts[:200]):
        if "lat" in columns or roles == ["date"]:
            numbers = [table.numbers.read_or_nan(cell) for cell in texts[:200]]
            if to_date := counted_dates(table.source, rows[0][0], numbers):
                return lambda row: to_date(number(row)), True
        return number, False
    day_first = is_day_first(table.source, zip((line for line, _ in rows), texts, strict=True))
    return lambda row: read_date(text(row), day_first), True
