"""Decide what the cells of a table's time columns mean, and read them as numbers.

The same cell can mean different things: 45000 may be a count of steps, or a spreadsheet's date in 2023. So `Clock`
chooses one reading for the whole table, from the titles and the sample.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.calendars import Calendar, Moment, calendar_of
from stormdepth.connectors.readers.tables.sheets.arrow import ArrowColumn
from stormdepth.connectors.readers.tables.sheets.cells import MISSING, looks_numeric, mostly, normalise
from stormdepth.connectors.readers.tables.sheets.dates import (
    DAY,
    has_year_last,
    is_day_first,
    looks_like_date,
    looks_like_duration,
    read_date,
    read_duration,
    read_moment,
    with_century,
)
from stormdepth.connectors.readers.zones import LocalTimes
from stormdepth.core.batch.titles import simplify
from stormdepth.core.kernel.jit import Floats, Indices

from . import positions
from .grid import Table
from .time_columns import TIME_LIKE_TITLE, TimeColumns, includes_time_of_day

TimeReader = Callable[[str], float]
TimeLabels = tuple[tuple[float, str], ...]  # Each entry is a time and the label that the table gives it.

_CACHED_TIMES = 2**16  # Curves often share their times, so this many distinct texts are remembered.
_DATE_IN_TITLE = re.compile(r"date|stamp|isotime|dtg|utc|epoch|unix")
# This matches a unit as the CF conventions write it, such as "hours since 2024-01-01".
_UNIT_SINCE_DATE = re.compile(r"(?i)(second|minute|hour|day)s? since (\d[\d\-: T.]*\d)")


class _Epoch(NamedTuple):
    """A way to write a date as one number."""

    description: str
    typical: tuple[float, float]  # Numbers in this range, from about 1990 to 2050, can hardly be anything else.
    possible: tuple[float, float]  # Numbers in this range could be such dates.
    origin: float  # This number stands for the start of 1970.
    unit: float  # This is in seconds.


_EPOCHS = {  # by the value of --time-format
    "excel": _Epoch("a spreadsheet's days since 1900", (32874, 55000), (3000, 80_000), 25569, DAY),
    "unix": _Epoch("seconds since 1970", (6e8, 2.5e9), (1e8, 5e9), 0, 1),
    "unix-ms": _Epoch("milliseconds since 1970", (6e11, 2.5e12), (1e11, 5e12), 0, 1e-3),
    "unix-us": _Epoch("microseconds since 1970", (6e14, 2.5e15), (1e14, 5e15), 0, 1e-6),
    "unix-ns": _Epoch("nanoseconds since 1970", (6e17, 2.5e18), (1e17, 5e18), 0, 1e-9),
}


def _find_epoch(numbers: Floats, title: str, dates_likely: bool) -> str | None:
    """Return the key of the epoch from which a column of sorted numbers counts, or None if they seem not to be dates.

    The less the title says, the better the numbers must fit. The outer 2% at each end are ignored, as possible errors.
    """
    if not len(numbers):
        return None
    low, median, high = numbers[[len(numbers) // 50, len(numbers) // 2, -1 - len(numbers) // 50]]
    simple_title = simplify(title)
    title_says_time = "time" in simple_title or simple_title == "t" or TIME_LIKE_TITLE.fullmatch(simple_title)
    stated_unit = re.search(r"(?i)[(\[_ ](ns|[uµ]s|ms|s|sec|min|h)[)\]]?$", title)
    for key, epoch in _EPOCHS.items():
        least_possible, most_possible = epoch.possible
        least_typical, most_typical = epoch.typical
        if (dates_likely or simple_title == "date") and least_possible <= median <= most_possible:
            return key
        if _DATE_IN_TITLE.search(simple_title) and least_typical / 2 <= low <= high <= most_possible:
            return key
        # Whole numbers such as 45000 may well be steps, so a spreadsheet's days need fractions, and a plain title.
        fits = epoch.unit < DAY or ((numbers % 1).any() and "time" in simple_title and "(" not in title)
        if stated_unit and read_duration(f"1{stated_unit[1]}") != epoch.unit:
            continue
        if title_says_time and fits and least_typical <= low <= high <= most_typical:
            return key
    return None


def _has_minutes_first(texts: Sequence[str]) -> bool:
    """Return whether times such as 1:30 are minutes and seconds: others have a fraction, or 59:59 leads to 1:00:00."""
    if any(re.fullmatch(r"\d+:\d\d[.,]\d+", text) for text in texts):
        return True
    return any(re.fullmatch(r"[2-5]\d:\d\d 0?1:[0-2]\d:\d\d", f"{a} {b}") and a > "24" for a, b in pairwise(texts))


def _rounding_step(seconds: Floats) -> int:
    """Return the step in seconds to which inexact times should be rounded, or 0 to leave them alone.

    A time that was written as a fraction of a day, such as 45000.0417, misses 01:00 by three seconds. The step is a
    minute, or else a second, if all the times come close to its multiples and no two of them would merge.
    """
    for step, tolerance in ((60, 5.0), (1, 0.1)):
        errors = np.abs((seconds + tolerance) % step - tolerance)
        if (errors <= tolerance).all():
            keeps_times_distinct = len(set(np.round(seconds / step))) == len(set(seconds))
            return step if keeps_times_distinct else 0
    return 0


def _as_integer_text(cell: str) -> str:
    """Undo a spreadsheet's formatting of a part of a date.

    >>> _as_integer_text("2,021"), _as_integer_text("9.0"), _as_integer_text("Sep")
    ('2021', '9', 'Sep')
    """
    if cell.isascii() and cell.isdigit():
        return cell
    return re.sub(r"^(\d)[,. ](\d{3})$|[.,]0$", r"\1\2", normalise(cell))


def _without_redundant_parts(table: Table, columns: TimeColumns) -> TimeColumns:
    """Keep only one of several time columns, if that column has both the date and the time of day."""
    for part in ("time", "date") if len(columns) > 1 else ():
        cells = table.cells(columns[part]) if part in columns else ()
        if mostly(looks_like_date, cells) and (part == "time" or includes_time_of_day(cells)):
            return {"time": columns[part]}
    return columns


def _is_term_in_months_or_years(text: str) -> bool:
    return bool(re.search("(?i)mo|y", text) and positions.term_in_days(text) and "day" not in text.lower())


class Clock:
    """Reads the times of a table's rows. `texts` joins each row's time cells, and `read` or `read_all` converts them.

    The times are of one of four kinds: dates, durations, plain numbers, or labels such as "Jan" or "3 Mo". Labels
    are numbered as they are met, and `order_labels` sorts them once all have been read.

    Parameters
    ----------
    table : Table
        The table.
    columns : mapping of str to int
        The column of each part of the time.
    position : sequence of int, optional
        The columns of a track's latitude and longitude. A track's numbers need less evidence to be read as dates.

    Attributes
    ----------
    columns : mapping of str to int
        The columns that are really needed, which may be fewer than were given.
    dated : bool
        Whether the times are dates, in seconds since 1970.
    has_durations : bool
        Whether the times are lengths of time or times of day, in seconds.
    calendar : Calendar
        The calendar of the dates, which may be a climate model's.
    local_times : LocalTimes or None
        What converts real dates to UTC, once all have been read, and back to local time.
    marks_ends : bool
        Whether the hours run to 24 and never start at 0, so that each time marks the end of an interval.
    read : callable
        This converts one text from `texts`. It raises ValueError if the text is not a time.
    """

    def __init__(self, table: Table, columns: TimeColumns, position: Sequence[int] = ()) -> None:
        self._table = table
        self.columns = _without_redundant_parts(table, columns)
        self.dated = False
        self.has_durations = False
        self.calendar = Calendar()
        self.local_times: LocalTimes | None = None
        self.marks_ends = False
        self._position = position
        self._read_moment = lru_cache(_CACHED_TIMES)(read_moment)
        self._label_numbers: dict[str, int] = {}
        # Some kinds of time can be read a whole column at once. The function returns None if a column does not fit.
        self._read_column: Callable[[Sequence[str]], Floats | None] = lambda texts: None

        # In a column that also has 600 or 1200, the cell 30 means half past midnight.
        times_of_day = self._sample_of("time" if "time" in self.columns else "hour")
        self._hours_include_minutes = any(cell.isdigit() and len(cell) > 2 for cell in times_of_day)
        # A climate model counts its years from 1. In a column that also has 7 or 112, the year 21 is not 2021.
        self._has_model_years = any(len(cell) in (1, 3) and cell.isdigit() for cell in self._sample_of("year"))

        sample = self.texts({column: table.cells(column) for column in self.columns.values()})
        self.read = lru_cache(_CACHED_TIMES)(self._choose_reader(sample))

    @property
    def in_seconds(self) -> bool:
        """Whether the times are known to be in seconds, as dates and durations are."""
        return self.dated or self.has_durations

    def texts(self, cells: Mapping[int, Sequence[str]]) -> Sequence[str]:
        """Return each row's time as one text, given the cells of each time column."""
        if len(self.columns) == 1:
            (column,) = self.columns.values()
            return cells[column]
        # This common case needs none of the repairs in `_join_parts`.
        if self.columns.keys() == {"date", "time"} and all(":" in time for time in cells[self.columns["time"]]):
            return list(map("{} {}".format, cells[self.columns["date"]], cells[self.columns["time"]]))
        return list(map(self._join_parts, *(cells[column] for column in self.columns.values())))

    def read_all(self, lines: Indices, cells: Mapping[int, Sequence[str]]) -> Floats:
        """Return the times of a block of rows. A row that has no time is skipped in the account, and gets NaN."""
        texts = self.texts(cells)
        if self.local_times and self.local_times.wants_offsets:
            self.local_times.note(lines, list(map(self._read_moment, texts)))
        times = self._read_column(texts)
        if times is None:
            times = np.full(len(texts), np.nan)
        unread = np.flatnonzero(~np.isfinite(times)).tolist()
        texts = list(texts) if unread else texts
        for row in unread:
            try:
                times[row] = self.read(texts[row])
            except ValueError as error:
                times[row] = np.nan
                self._table.source.account.skip_row(int(lines[row]), BadRow(Reason.BAD_TIME, str(error)))
        return times

    def order_labels(self, times: Floats) -> tuple[Floats, TimeLabels]:
        """Renumber times that are labels in the labels' natural order. Call this after every row has been read.

        Return the new times and the label of each. Other kinds of time are returned unchanged, with no labels.
        """
        if not self._label_numbers:
            return times, ()
        labels = list(self._label_numbers)
        ranks = np.array(positions.ranks(labels), float)
        return ranks[times.astype(np.intp)], tuple(sorted(zip(ranks.tolist(), labels, strict=True)))

    def _sample_of(self, part: str) -> Sequence[str]:
        return self._table.cells(self.columns[part]) if part in self.columns else ()

    def _join_parts(self, *cells: str) -> str:
        """Join one row's cells, such as "2021", "9", "12" and "600", into a text that `read_date` understands."""
        parts = {part: _as_integer_text(cell) for part, cell in zip(self.columns, cells, strict=True)}
        time_of_day = parts.get("time") or parts.get("hour") or "0"
        if time_of_day.isdigit():
            if self._hours_include_minutes or len(time_of_day) > 2:
                time_of_day = time_of_day.zfill(4)
            else:
                time_of_day = f"{time_of_day}:{parts.get('minute', '').zfill(2)}:{parts.get('second', '').zfill(2)}"
        if "date" in parts:
            return f"{parts['date']} {time_of_day}"
        year = parts["year"]
        month = parts.get("month", "1")
        day = parts.get("day", "1")
        if year.isdigit() and len(year) < 4:
            year = year.zfill(4) if self._has_model_years else str(with_century(int(year)))
        if month.isalpha():
            return f"{day} {month} {year} {time_of_day}"
        return f"{year}-{month}-{day} {time_of_day}"

    def _choose_reader(self, sample: Sequence[str]) -> TimeReader:
        """Decide which kind of time the sample holds, set the attributes to match, and return its reader."""
        source = self._table.source
        given = source.hints.time_format
        is_numeric = len(self.columns) == 1 and mostly(looks_numeric, sample)
        if is_numeric and given in ("number", *_EPOCHS):
            source.obeys("time_format")
        elif len(self.columns) > 1 or mostly(looks_like_date, sample):
            return self._date_reader(sample)
        (column,) = self.columns.values()
        if is_numeric:
            if reader := (not given and self._joined_digits_reader(sample)) or self._epoch_reader(column, sample):
                return reader
            self._read_column = self._table.numbers.read_all
            return self._read_number
        # Beside "1Y" or "6 Mo", the text "3M" is a term of three months and not a duration of three minutes.
        if mostly(looks_like_duration, sample) and not any(map(_is_term_in_months_or_years, set(sample))):
            self.has_durations = True
            if given in ("h:mm", "m:ss"):
                source.obeys("time_format")
            elif _has_minutes_first(sample):
                given = source.account.options["time-format"] = "m:ss"
            return partial(read_duration, minutes_first=given == "m:ss")
        # If the cells should be dates, each is reported as a bad date instead of passing for a label.
        if self._position or _DATE_IN_TITLE.search(simplify(self._table.titles[column])):
            return self._date_reader(sample)
        return self._read_label

    def _read_number(self, text: str) -> float:
        number = self._table.numbers.read_or(text)
        if math.isnan(number):
            raise ValueError("it has no time" if text.lower() in MISSING else f"{text[:30]!r} is not a time")
        return number

    def _read_label(self, text: str) -> float:
        if text.lower() in MISSING:
            raise ValueError("it has no time")
        return self._label_numbers.setdefault(text, len(self._label_numbers))

    def _all_texts(self) -> Iterator[tuple[int, str]]:
        """Yield the line number and the time text of every row, including those beyond the sample."""
        for lines, cells in self._table.data_columns(list(self.columns.values()), 1, quiet=True):
            yield from zip(lines.tolist(), self.texts(cells), strict=True)

    def _moves_as_usual(self, row: int) -> bool:
        """Return whether the table is of tracks, and the move after a row of the sample is like its neighbours."""
        cells = [self._table.cells(column)[max(row - 1, 0) : row + 3] for column in self._position]
        moves = np.abs(np.diff([self._table.numbers.read_all(degrees).clip(-720, 720) for degrees in cells])).sum(
            axis=0
        )
        return bool(cells) and not moves[min(row, 1)] > 2.5 * np.delete(moves, min(row, 1)).max(initial=0)

    def _date_reader(self, sample: Sequence[str]) -> TimeReader:
        """Return a reader of written dates, after settling the order of day and month, the calendar and the zone."""
        source = self._table.source
        source.obeys("dates")
        self.dated = True
        day_first = False
        if any(map(has_year_last, sample[:: max(1, len(sample) // 50)])):
            day_first = is_day_first(source, self._all_texts())
            source.account.options["dates"] = "day-first" if day_first else "month-first"
        self._read_moment = lru_cache(_CACHED_TIMES)(partial(read_moment, day_first=day_first))
        found = list(map(self._read_moment, sample[:5000] if self._table.has_more_rows else sample))
        rows = [row for row, moment in enumerate(found) if moment]
        moments = list(filter(None, found))
        self.calendar = calendar_of(source, moments, lambda index: self._moves_as_usual(rows[index]))
        times_of_day = {moment.seconds for moment in moments}
        self.marks_ends = DAY in times_of_day and 0 not in times_of_day
        if self.calendar.is_real:
            self.local_times = LocalTimes(source, moments)
            self._read_column = lambda texts: texts.dates() if isinstance(texts, ArrowColumn) else None
        return partial(read_date, day_first=day_first, calendar=self.calendar)

    def _joined_digits_reader(self, sample: Sequence[str]) -> TimeReader | None:
        """Return a reader of YYYYMM or HHMMSS, or None if the numbers are neither.

        The evidence is that the steps are even only in that reading. 201911, 201912, 202001 and 202002 are uneven
        as numbers but even as months, and 95930, 95945, 100000 and 100015 are even as times of day.
        """
        if not all(text.isascii() and text.isdigit() and 3 <= len(text) <= 6 for text in sample):
            return None
        numbers = np.unique(np.array(sample, np.int64))
        first_pair = numbers // 10_000
        middle_pair = numbers // 100 % 100
        last_pair = numbers % 100

        def evens_the_steps(converted: Any) -> bool:
            return len(converted) > 3 and len(set(np.diff(converted))) == 1 and len(set(np.diff(numbers))) > 1

        could_be_months = 18 <= first_pair[0] <= first_pair[-1] <= 21 and 1 <= last_pair.min() <= last_pair.max() <= 12
        if could_be_months and evens_the_steps(numbers // 100 * 12 + last_pair):
            self.dated = True
            return lambda text: read_date(f"{text[:4]}-{text[4:]}")
        could_be_times_of_day = first_pair[-1] < 24 and middle_pair.max() < 60 and last_pair.max() < 60
        if could_be_times_of_day and evens_the_steps(3600 * first_pair + 60 * middle_pair + last_pair):
            # Four digits may be HHMM or MMSS. Either way the steps come out even, but their unit is unknown.
            self.has_durations = bool(first_pair[-1])
            return lambda text: read_duration(":".join(textwrap.wrap(text.zfill(6), 2)))
        return None

    def _epoch_reader(self, column: int, sample: Sequence[str]) -> TimeReader | None:
        """Return a reader of numbers that count from some date, or None unless their title or their size shows so."""
        table = self._table
        source = table.source
        numbers = table.numbers.read_all(sample)
        numbers = np.sort(numbers[np.isfinite(numbers)])
        title = table.titles[column]
        given = source.hints.time_format
        stated = _UNIT_SINCE_DATE.search(f"{title} {table.unit(column)}")
        if stated and looks_like_date(stated[2]) and not given:
            unit = read_duration(f"1 {stated[1]}")
            self.calendar = calendar_of(source, [], lambda index: False)
            return self._count_reader(numbers, -read_date(stated[2], calendar=self.calendar) / unit, unit)
        key = given or _find_epoch(numbers, title, dates_likely=bool(self._position))
        source.account.options |= {"time-format": key} if key else {}
        if key not in _EPOCHS:
            return None
        epoch = _EPOCHS[key]
        if not given:
            warning = f"the times are numbers, and are read as {epoch.description}; if not, give --time-format number"
            source.account.warn(table.sample[0][0], warning)
        self.local_times = LocalTimes(source, [Moment(1970, 1, 1, offset=None if key == "excel" else 0)])
        return self._count_reader(numbers, epoch.origin, epoch.unit)

    def _count_reader(self, sample: Floats, origin: float, unit: float) -> TimeReader:
        """Return a reader of dates that count units of `unit` seconds, and that are `origin` at the start of 1970."""

        def exact_seconds(counts: Floats) -> Floats:
            return np.asarray((counts.clip(-1e30, 1e30) - origin) * unit)

        step = _rounding_step(exact_seconds(sample)) if unit > 1 else 0
        decimals = 3 if unit > 1 else 6

        def to_dates(counts: Floats) -> Floats:
            exact = exact_seconds(counts)
            rounded = np.round(exact / step) * step if step else exact.round(decimals)
            return np.where(np.abs(exact) < 6e10, rounded, np.inf)  # The limit is about 1,900 years from 1970.

        def read(text: str) -> float:
            date = float(to_dates(np.array(self._read_number(text))))
            if not math.isfinite(date):
                raise BadRow(Reason.BAD_TIME, f"{text[:30]} is not a date")
            return date

        self.dated = True
        self._read_column = lambda texts: to_dates(self._table.numbers.read_all(texts))
        return read
