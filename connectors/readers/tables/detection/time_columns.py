"""Find the columns that give each row's time. `clock` then reads their cells.

The time may be in one column or spread over several. The result maps each part of the time to its column, as in
{"date": 0, "hour": 1}. A column that gives the whole time is the part "time".
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from stormdepth.connectors.readers.tables.sheets.cells import looks_numeric, mostly
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_date, looks_like_duration
from stormdepth.core.batch.titles import find_columns, simplify

from . import positions
from .grid import HUGE, Table

TimeColumns = Mapping[str, int]

_TIME_OF_DAY_PARTS = ("time", "hour", "minute", "second")
_PARTS = ("date", "year", "month", "day", *_TIME_OF_DAY_PARTS)
# `find_columns` does not know these titles. They name a part of the time only beside other parts.
_MORE_TITLES = {"min": "minute", "mn": "minute", "second": "second", "sec": "second"}
_MORE_TITLES |= {"hh": "hour", "dd": "day", "yyyy": "year"}
# These titles suggest a time, but the column's numbers must confirm it.
TIME_LIKE_TITLE = re.compile(
    r"\w*(timestamp|datetime)\w*|time[a-z]{1,7}|elapsed\w*|tm|ts?(s|[mun]s|sec|min|h)|sec|secs|seconds|millis"
)


def _is_measurement(cell: str) -> bool:
    """Return whether a cell is a number that cannot be part of a time, such as 17.3 under "T" for temperature.

    A whole number could be part of a time, and so could "08.30".
    """
    return looks_numeric(cell) and not re.fullmatch(r"\d+([.,]0)?|\d\d\.[0-5][05]", cell)


def _roles_by_title(titles: Sequence[str]) -> dict[str, int]:
    """Return the roles that `find_columns` finds, with the parts of a time that have shorter titles."""
    roles = find_columns(titles)
    more = {_MORE_TITLES[title]: column for column, title in enumerate(map(simplify, titles)) if title in _MORE_TITLES}
    if "hour" not in roles and "hour" not in more:
        # With no hour beside it, "min" is a minimum, and "sec" is not the seconds of a time of day.
        more.pop("minute", None)
        more.pop("second", None)
    return more | roles


def is_numeric_time(table: Table, column: int) -> bool:
    """Return whether a column of numbers is titled like a time, and also runs on like one.

    The title alone is not enough, because a temperature may be called "T" or "tmin". So at least 80% of the steps
    from row to row must not go down. The rest allows for the time to start again with each curve.
    """
    title = table.titles[column]
    if positions.has_digit(title):  # "time1" and "time2" are the samples of a wide table.
        return False
    if "time" not in find_columns([title]) and not TIME_LIKE_TITLE.fullmatch(simplify(title)):
        return False
    numbers = table.numbers.read_all(table.cells(column)[:500]).clip(-HUGE, HUGE)
    return bool(np.count_nonzero(numbers[1:] >= numbers[:-1]) >= 0.8 * (len(numbers) - 1))


def includes_time_of_day(dates: Sequence[str]) -> bool:
    """Return whether any of the first cells in a column of dates also gives a time of day."""
    return any(":" in cell for cell in dates[:50])


def find_time_columns(table: Table, titles: Sequence[str]) -> dict[str, int]:
    """Find the time columns by their titles, or failing that by their cells.

    Parameters
    ----------
    table : Table
        The table.
    titles : sequence of str
        The title of each column. A column whose title is empty here is not considered.

    Returns
    -------
    dict
        The column of each part of the time. It is empty if no column gives a time.
    """
    parts = _roles_by_title(titles)
    if "date" in parts:
        times = {part: parts[part] for part in _TIME_OF_DAY_PARTS if part in parts}
        times = {part: column for part, column in times.items() if not mostly(_is_measurement, table.cells(column))}
        return {"date": parts["date"]} | times
    if {"year", "month", "day"} <= parts.keys():
        return {part: parts[part] for part in _PARTS if part in parts}

    columns = [column for column, title in enumerate(titles[:50]) if title]
    text_columns = [column for column in columns if not table.is_numeric(column)]
    dates = [column for column in text_columns if mostly(looks_like_date, table.cells(column))]
    durations = [column for column in text_columns if mostly(looks_like_duration, table.cells(column))]
    # A column of bare dates and a neighbouring column of times of day belong together, whatever their titles.
    if dates and durations and abs(dates[0] - durations[0]) == 1 and not includes_time_of_day(table.cells(dates[0])):
        return {"date": dates[0], "time": durations[0]}

    # One column gives the time. The candidates are listed with the most convincing first.
    roles = find_columns(titles)
    titled_as_time = [roles[role] for role in ("time", "step") if role in roles]
    titled_as_part = [roles[role] for role in ("hour", "day", "month", "year") if role in roles]
    numeric = [column for column in columns if table.is_numeric(column) and is_numeric_time(table, column)]
    candidates = [*titled_as_time, *dates, *titled_as_part, *numeric, *durations]
    return {"time": candidates[0]} if candidates else {}


def assign_parts(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """Return the part of the time that each column given to --time plays.

    The titles decide if they name every column and make up a date. Otherwise the columns are taken in order, from
    the date or the year down to the second.
    """
    if len(columns) == 1:
        return {"time": columns[0]}
    roles = _roles_by_title([table.titles[column] for column in columns])
    by_title = {role: columns[index] for role, index in roles.items() if role in _PARTS}
    has_date = "date" in by_title or {"year", "month", "day"} <= by_title.keys()
    if has_date and len(by_title) == len(columns):
        return by_title
    if not mostly(looks_like_date, table.cells(columns[0])):
        parts = ["year", "month", "day", "hour", "minute", "second"]
    else:
        parts = ["date", "time"] if len(columns) == 2 else ["date", "hour", "minute", "second"]
    return dict(zip(parts, columns, strict=False))
