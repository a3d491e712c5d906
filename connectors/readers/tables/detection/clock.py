"""A table's times: which columns hold them, and what they mean."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from stormdepth.connectors.readers.calendars import Calendar, calendar_of
from stormdepth.connectors.readers.tables.sheets.cells import MISSING, looks_numeric, plain
from stormdepth.connectors.readers.tables.sheets.dates import (
    is_day_first,
    leaves_order_open,
    looks_dated,
    looks_timed,
    mostly,
    read_date,
    read_duration,
    read_iso,
    read_moment,
)
from stormdepth.core.batch.titles import find_columns, simplify
from stormdepth.core.kernel.jit import Floats

from . import positions
from .grid import Table

Roles = Mapping[str, int]  # the columns that together give a row's time, by their parts in it

_PARTS = ("date", "year", "month", "day", "time", "hour", "minute", "second")
_ALONE = ("time", "step"), ("hour", "day", "month", "year")
_LOOSELY = re.compile(
    r"\w*(timestamp|datetime)\w*|time[a-z]{1,7}|elapsed\w*|tm|ts|t(s|ms|sec|min|h)|sec|secs|seconds|millis"
)
_SAYS_DATE = re.compile(r"date|stamp|isotime|dtg|utc|epoch|unix")
_SINCE = re.compile(r"(?i)(second|minute|hour|day)s? since (\d[\d\-: T.]*\d)")
_DAY = 86400
# What numbers may count: their widest range, that in which they can hardly be anything else, their origin and unit.
_COUNTS = {
    "a spreadsheet's days since 1900": ((3000, 80_000), (32874, 55000), 25569, _DAY),
    "seconds since 1970": ((1e8, 5e9), (6e8, 2.5e9), 0, 1),
    "milliseconds since 1970": ((1e11, 5e12), (6e11, 2.5e12), 0, 1e-3),
    "microseconds since 1970": ((1e14, 5e15), (6e14, 2.5e15), 0, 1e-6),
    "nanoseconds since 1970": ((1e17, 5e18), (6e17, 2.5e18), 0, 1e-9),
}


def _whole(cell: str) -> str:
    """A part of a date, which a spreadsheet may have written as any number: "2,021" or "9.0"."""
    return cell if cell.isascii() and cell.isdigit() else re.sub(r"^(\d)[,. ](\d{3})$|[.,]0$", r"\1\2", plain(cell))


def _is_fraction(cell: str) -> bool:
    """As a temperature T is, and no part of a time. "08.30" may be one."""
    return looks_numeric(cell) and not re.fullmatch(r"\d+([.,]0)?|\d\d\.[0-5][05]", cell)


def _parts(titles: Sequence[str]) -> dict[str, int]:
    named, simple = find_columns(titles), [simplify(title) for title in titles]
    extra = {"minute": ("min", "mn"), "second": ("second", "sec"), "hour": ("hh",), "day": ("dd",), "year": ("yyyy",)}
    others = {role: simple.index(name) for role, names in extra.items() for name in names if name in simple}
    found = others | named
    # With no hour beside it, "min" is a minimum.
    return {role: at for role, at in found.items() if role in named or role not in _PARTS[6:] or "hour" in found}


def is_clock(table: Table, column: int) -> bool:
    """Whether a column of numbers is named like a time, and runs on like one. A temperature may be "T" or "tmin"."""
    title = table.titles[column]
    if positions.has_number(title) or not ("time" in find_columns([title]) or _LOOSELY.fullmatch(simplify(title))):
        return False
    numbers = table.numbers.read_all(table.cells(column)[:500]).clip(-1e100, 1e100)
    return bool(np.count_nonzero(numbers[1:] >= numbers[:-1]) >= 0.8 * (len(numbers) - 1))


def find_time(table: Table, titles: Sequence[str]) -> dict[str, int]:
    """By the usual names, and failing those by what a column holds. A column with no title here is not looked at."""
    named = _parts(titles)
    if {"year", "month", "day"} <= set(named) and "date" not in named:
        return {role: named[role] for role in _PARTS if role in named}
    if "date" in named:
        parts = [role for role in _PARTS[4:] if role in named and not mostly(_is_fraction, table.cells(named[role]))]
        return {role: named[role] for role in ("date", *parts)}
    named, open_to = find_columns(titles), [at for at, title in enumerate(titles[:50]) if title]
    texts = [at for at in open_to if not table.is_numeric(at)]
    dated, timed = ([at for at in texts if mostly(looks, table.cells(at))] for looks in (looks_dated, looks_timed))
    if (
        dated
        and timed
        and not any(":" in cell for cell in table.cells(dated[0])[:50])
        and abs(dated[0] - timed[0]) == 1
    ):
        return {"date": dated[0], "time": timed[0]}
    loose = [at for at in open_to if table.is_numeric(at) and is_clock(table, at)]
    fine, coarse = ([named[role] for role in roles if role in named] for roles in _ALONE)
    return next(({"time": at} for at in (*fine, *dated, *coarse, *loose, *timed)), {})


def roles_of(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """The parts that these columns play: by their titles, or else in the order from the year down."""
    if len(columns) == 1:
        return {"time": columns[0]}
    named = {role: columns[at] for role, at in _parts([table.titles[c] for c in columns]).items() if role in _PARTS}
    if len(named) == len(columns) and ("date" in named or {"year", "month", "day"} <= named.keys()):
        return named
    if mostly(looks_dated, table.cells(columns[0])):
        return dict(zip(("date", "time" if len(columns) == 2 else "hour", "minute", "second"), columns, strict=False))
    return dict(zip(("year", "month", "day", "hour", "minute", "second"), columns, strict=False))


class Clock:
    """Reads the times of a table's rows. They are seconds if they are `dated` or `timed`, and else plain numbers."""

    def __init__(self, table: Table, roles: Roles, dates_likely: bool = False) -> None:
        self._table, self.roles, self.calendar = table, self._needed(table, roles), Calendar()
        self.dated = self.timed = False
        self._labels: dict[str, int] = {}
        self._quick: Callable[[Sequence[str]], Floats | None] = lambda texts: None
        # In a column with 600 or 1200 in it, 30 is half past midnight.
        clock = next((table.cells(self.roles[role]) for role in ("time", "hour") if role in self.roles), ())
        self._four_digits = any(cell.isdigit() and len(cell) > 2 for cell in clock)
        years = table.cells(self.roles["year"]) if "year" in self.roles else ()
        self._model_years = any(len(cell) in (1, 3) and cell.isdigit() for cell in years)
        texts = self.texts({column: table.cells(column) for column in self.roles.values()})
        self.read = lru_cache(2**16)(self._reader(texts, dates_likely))

    @staticmethod
    def _needed(table: Table, roles: Roles) -> Roles:
        """A column that has both date and hour needs no help."""
        for whole in ("time", "date") if len(roles) > 1 else ():
            cells = table.cells(roles[whole]) if whole in roles else ()
            if mostly(looks_dated, cells) and (whole == "time" or any(":" in cell for cell in cells[:50])):
                return {"time": roles[whole]}
        return roles

    def _joined(self, *parts: str) -> str:
        cells = {role: _whole(cell) for role, cell in zip(self.roles, parts, strict=True)}
        clock = cells.get("time") or cells.get("hour") or "0"
        if clock.isdigit() and (self._four_digits or len(clock) > 2):
            clock = clock.zfill(4)
        elif clock.isdigit():
            clock = f"{clock}:{cells.get('minute', '').zfill(2)}:{cells.get('second', '').zfill(2)}"
        if "date" in cells:
            return f"{cells['date']} {clock}"
        year, month, day = cells["year"], cells.get("month", "1"), cells.get("day", "1")
        if year.isdigit() and len(year) < 4:
            year = year.zfill(4) if self._model_years else str(int(year) + (1900 if int(year) >= 69 else 2000))
        return f"{day} {month} {year} {clock}" if month.isalpha() else f"{year}-{month}-{day} {clock}"

    def texts(self, columns: Mapping[int, Sequence[str]]) -> Sequence[str]:
        """Each row's time as one text."""
        parts = [columns[column] for column in self.roles.values()]
        if self.roles.keys() == {"date", "time"} and all(":" in cell for cell in parts[list(self.roles).index("time")]):
            return list(map("{} {}".format, columns[self.roles["date"]], columns[self.roles["time"]]))
        return parts[0] if len(parts) == 1 else list(map(self._joined, *parts))

    def _reader(self, texts: Sequence[str], dates_likely: bool) -> Callable[[str], float]:
        table = self._table
        if len(self.roles) > 1 or mostly(looks_dated, texts):
            return self._dates(texts)
        if mostly(looks_numeric, texts):
            self._quick = table.numbers.read_all
            return self._packed(texts) or self._counted(texts, dates_likely) or self._number
        terms = any(
            re.search("(?i)mo|y", text) and positions.term(text) and "day" not in text.lower() for text in set(texts)
        )
        if mostly(looks_timed, texts) and not terms:
            self.timed = True
            return read_duration
        if dates_likely or _SAYS_DATE.search(simplify(table.titles[next(iter(self.roles.values()))])):
            return self._dates(texts)
        return self._label

    def _dates(self, texts: Sequence[str]) -> Callable[[str], float]:
        table, day_first, self.dated = self._table, False, True
        if any(map(leaves_order_open, texts[:: max(1, len(texts) // 50)])):
            blocks = table.by_column(list(self.roles.values()), quiet=True)
            every = (
                pair for lines, columns in blocks for pair in zip(lines.tolist(), self.texts(columns), strict=True)
            )
            day_first = is_day_first(table.source, every)
        if len(texts) < 2 or read_iso(texts) is None or not any(text[8:10] == "31" for text in texts):
            moments = map(
                lru_cache(2**16)(partial(read_moment, day_first=day_first)), texts[: 5000 if table.partial else None]
            )
            self.calendar = calendar_of(table.source, [moment for moment in moments if moment])
        self._quick = self._quick if self.calendar.days else read_iso
        return partial(read_date, day_first=day_first, calendar=self.calendar)

    def _number(self, text: str) -> float:
        if text.lower() in MISSING:
            raise ValueError("it has no time")
        return self._table.numbers.read(text)

    def _label(self, text: str) -> float:
        if text.lower() in MISSING:
            raise ValueError("it has no time")
        return self._labels.setdefault(text, len(self._labels))

    def _packed(self, texts: Sequence[str]) -> Callable[[str], float] | None:
        """Digits such as 201912 or 95945, where their steps are even only as months or as times of day."""
        if not all(text.isascii() and text.isdigit() and 2 < len(text) < 7 for text in texts):
            return None
        numbers = np.unique(np.array(texts, np.int64))
        high, middle, low = numbers // 10_000, numbers // 100 % 100, numbers % 100

        def evens(counts: Any) -> bool:
            return len(counts) > 3 and len(set(np.diff(counts))) == 1 < len(set(np.diff(numbers)))

        if 18 <= high[0] <= high[-1] <= 21 and low.min() > 0 and low.max() < 13 and evens(numbers // 100 * 12 + low):
            self.dated, self._quick = True, lambda texts: None
            return lambda text: read_date(f"{text[:4]}-{text[4:]}")
        if high[-1] < 24 and max(middle.max(), low.max()) < 60 and evens(3600 * high + 60 * middle + low):
            self.timed, self._quick = bool(high[-1]), lambda texts: None  # four digits may be hours or minutes
            return lambda text: read_duration(":".join(textwrap.wrap(text.zfill(6), 2)))
        return None

    def _counted(self, texts: Sequence[str], likely: bool) -> Callable[[str], float] | None:
        """How to make dates of numbers, if the title or their size says that they are."""
        table, column = self._table, next(iter(self.roles.values()))
        numbers, title = table.numbers.read_all(texts), table.titles[column]
        numbers = np.sort(numbers[np.isfinite(numbers)])
        if (stated := _SINCE.search(" ".join([title, *table.units[column : column + 1]]))) and looks_dated(stated[2]):
            unit = read_duration(f"1 {stated[1]}")
            return self._counter(numbers, -read_date(stated[2]) / unit, unit)
        likely, named = likely or simplify(title) == "date", bool(_SAYS_DATE.search(simplify(title)))
        low, middle, high = (
            numbers[[len(numbers) // 50, len(numbers) // 2, -1 - len(numbers) // 50]] if len(numbers) else (0,) * 3
        )
        for what, (wide, narrow, origin, unit) in _COUNTS.items():
            sure = narrow[0] <= low <= high <= narrow[1] and (unit < _DAY or bool((numbers % 1).any()))
            if (
                (likely and wide[0] <= middle <= wide[1])
                or (named and max(wide[0], narrow[0] / 2) <= low <= high <= wide[1])
                or (sure and "time" in simplify(title) and "(" not in title)
            ):
                table.source.skip(table.sample[0][0], f"the times are numbers, and are read as {what}")
                return self._counter(numbers, origin, unit)
        return None

    def _counter(self, numbers: Floats, origin: float, unit: float) -> Callable[[str], float]:
        self.dated, seconds = True, (numbers.clip(-1e30, 1e30) - origin) * unit
        # Fractions of a day are inexact. They are taken for whole minutes, or seconds, if they all come near those.
        grains = ((60, 5.0), (1, 0.1)) if unit > 1 else ()
        grain = next((size for size, near in grains if (np.abs((seconds + near) % size - near) <= near).all()), 0)
        grain = grain if len(set(np.round(seconds / (grain or 1)))) == len(set(seconds)) else 0

        def convert(counts: Floats) -> Floats:
            exact = (counts.clip(-1e30, 1e30) - origin) * unit
            rounded = np.round(exact / grain) * grain if grain else exact.round(3 if unit > 1 else 6)
            return np.where(np.abs(exact) < 6e10, rounded, np.inf)

        def read(text: str) -> float:
            if not math.isfinite(found := float(convert(np.array(self._number(text))))):
                raise ValueError(f"{text[:30]} is not a date")
            return found

        self._quick = lambda texts: convert(self._table.numbers.read_all(texts))
        return read

    def _or_nan(self, text: str) -> float:
        try:
            return self.read(text)
        except ValueError:
            return math.nan

    def fault(self, text: str) -> str:
        try:
            self.read(text)
        except ValueError as error:
            return str(error)
        return f"{text[:30]!r} is not a time"

    def read_all(self, texts: Sequence[str]) -> Floats:
        """Not finite where `read` would raise."""
        quick = self._quick(texts)
        return np.fromiter(map(self._or_nan, texts), float, len(texts)) if quick is None else quick

    def in_order(self, times: Floats) -> tuple[Floats, tuple[tuple[float, str], ...]]:
        """Times that are labels get their places once all have been seen. Those come with their titles."""
        if not self._labels:
            return times, ()
        ranks = np.array(positions.ranks(list(self._labels)), float)
        return ranks[times.astype(np.intp)], tuple(sorted(zip(ranks.tolist(), self._labels, strict=True)))
