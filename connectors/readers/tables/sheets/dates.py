"""Dates and durations as people, spreadsheets and libraries write them.

The patterns match text in upper case. A date without a time zone is taken to be in UTC.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

from dateutil import parser

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.calendars import Calendar, Moment
from stormdepth.connectors.readers.source import Source

from .cells import normalise

DAY = 86400  # seconds
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
EARLIEST_DATE = -6.2135e10  # This is about the year 1, in seconds since 1970.

# A zone is an offset, or a name such as CET. Go, Java and JavaScript write a name after the offset, too.
_ZONE = r"(?:(Z|UTC|GMT|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?)(?: [-+A-Z].*| ?[\[(].*)?|([A-Z]{2,5}|[A-Z]+/[A-Z_/]+))?"
# A time of day may follow a date. Its groups are the hour, the minute, the second, AM or PM, and the two of the zone.
_TIME = rf"(?:[T\s,_:]+(?:AT )?(\d{{1,2}})(?:[:.H]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s*([AP]M)?\s*{_ZONE})?"
# 2021-09-12 or 2021年9月12日. dateutil cannot read these for a climate model, which may have a 30 February.
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?" + _TIME)
# 20210912 or 2021091206. The empty groups make the groups match those of _YEAR_FIRST.
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)(?:[T\s_]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?()(Z|[-+]\d{4})?())?")
# 12/09/2021 or 9.12.21. dateutil would choose the order of the day and the month anew for each cell.
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)" + _TIME)
# Two numbers and the name of a month in any order, such as 12SEP21 or SUNDAY, SEPT. 12TH 2021, are left to dateutil.
_WORDED = re.compile(rf"(?=.*(?:{'|'.join(MONTHS)}))([-A-Z,. ]*\d{{1,4}}[-A-Z,./ ]+(?:\d{{4}}|\d\d?)){_TIME}")
# 2021091206.0 or 2,021,091,206, which is YYYYMMDDHH after a spreadsheet has taken it for a number
_COMPACT_AS_NUMBER = re.compile(r"\d{10}[.,]0|\d([,. ])\d{3}(\1\d{3}){2}")
_CTIME = re.compile(r"([A-Z]{3} [A-Z]{3} +\d{1,2}) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")  # SUN SEP 12 06:00:00 2021
# 2021-09, 2021Q3, 2021-W36 or SEP 2021
_PERIOD = re.compile(r"([12]\d{3})(?:[-/M](\d\d)|[- ]?Q([1-4])|-?W(\d\d))|([A-Z]{3})[A-Z]*[- ]([12]\d{3})")

# 6:30, 06:30:15.5 PM or 2 DAYS 06:30:15
_DURATION_WITH_COLONS = re.compile(
    r"(?:(-?\d+)(?: DAYS?,? \+?|\.|D ))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([AP]M)?"
)
# 90 SEC, or either half of 1M 30S. The Greek letter is the upper case of the prefix for micro.
_AMOUNT_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?) ?([A-Z\u039c]+)[ ,]*")
_SECONDS_PER_UNIT = {
    unit: seconds
    for spellings, seconds in {
        "NS": 1e-9,
        "US \u039cS": 1e-6,
        "MS MSEC MILLISECONDS": 1e-3,
        "S SEC SECS SECOND SECONDS": 1,
        "M MIN MINS MINUTE MINUTES": 60,
        "H HR HRS HOUR HOURS": 3600,
        "D DAY DAYS DT": DAY,  # "DT" occurs in ISO 8601 durations such as P1DT6H.
        "W WEEK WEEKS": 7 * DAY,
    }.items()
    for unit in spellings.split()
}


def with_century(short_year: int) -> int:
    """Return the full year for a year of two digits, as POSIX reads it: 69 is 1969, and 68 is 2068."""
    return short_year + (1900 if short_year >= 69 else 2000)


def _hour_of_day(hour: int, am_or_pm: str) -> int:
    """Convert an hour of the 12-hour clock."""
    return hour % 12 + (12 if am_or_pm == "PM" else 0)


class _Spellings(parser.parserinfo):
    """Has dateutil know a month by its first three letters, and read a short year the same way in any year."""

    def month(self, name: str) -> int | None:
        return super().month(name[:3])

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if year > 99 or century_specified else with_century(year)


@lru_cache(maxsize=4096)
def _read_worded_date(text: str) -> tuple[int, int, int]:
    """Return the year, month and day, or raise ValueError. dateutil fills in what is missing, so it is asked twice."""
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    first, second = (parser.parse(text, _Spellings(), default=default, fuzzy=True) for default in defaults)
    if first != second:
        raise ValueError
    return first.year, first.month, first.day


def _moment(year: str | int, month: str | int, day: str | int, *time_groups: str | None) -> Moment:
    """Make a moment from the parts of a date and the groups of `_TIME`. Raise ValueError if it cannot be one."""
    hour, minute, second, am_or_pm, offset_text, zone = time_groups
    hours = _hour_of_day(int(hour or 0), am_or_pm) if am_or_pm else int(hour or 0)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if seconds > DAY or int(minute or 0) > 59:
        raise ValueError
    offset = 0 if offset_text else None
    if offset_text and (digits := re.search(r"([-+])(\d\d?):?(\d\d)?$", offset_text)):
        offset = int(f"{digits[1]}1") * (3600 * int(digits[2]) + 60 * int(digits[3] or 0))
    full_year = with_century(int(year)) if len(str(year)) == 2 else int(year)
    return Moment(full_year, int(month), int(day), seconds, offset, zone or "")


def _start_of_period(match: re.Match[str]) -> Moment:
    """Return the first day of the month, quarter or week that `_PERIOD` matched."""
    year, month, quarter, week, month_name, year_after_name = match.groups()
    if month_name:
        return Moment(int(year_after_name), MONTHS.index(month_name) + 1, 1)
    if week:
        monday = date.fromisocalendar(int(year), int(week), 1)
        return Moment(monday.year, monday.month, monday.day)
    if quarter:
        return Moment(int(year), 3 * int(quarter) - 2, 1)
    return Moment(int(year), int(month), 1)


def read_moment(cell: str, day_first: bool = False) -> Moment | None:
    """Return the date and time written in a cell, or None if the cell has no known form of date.

    The date need not exist, because that depends on the calendar: some climate models have a 30 February.
    `day_first` says how to read a date such as 03/04/2020.
    """
    text = normalise(cell).upper()
    if _COMPACT_AS_NUMBER.fullmatch(text):
        text = re.sub(r"[.,]0$|\D", "", text)
    if match := _CTIME.fullmatch(text):
        text = match.expand(r"\1 \3 \2")
    with suppress(ValueError, OverflowError):
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return _moment(*match.groups())
        if match := _YEAR_LAST.fullmatch(text):
            first, _, second, year, *time_groups = match.groups()
            return _moment(year, *((second, first) if day_first else (first, second)), *time_groups)
        if match := _WORDED.fullmatch(text):
            return _moment(*_read_worded_date(match[1]), *match.groups()[1:])
        if match := _PERIOD.fullmatch(text):
            return _start_of_period(match)
    return None


def read_date(cell: str, day_first: bool = False, calendar: Calendar = Calendar()) -> float:  # noqa: B008
    """Return a cell's date in seconds since 1970. Raise ValueError if it is not a date of the calendar.

    >>> {read_date(cell) for cell in ("1970-01-02", "Jan 1st, 1970 24:00", "02JAN70 01:00 +0100 CET", "1970010200")}
    {86400.0}
    """
    moment = read_moment(cell, day_first)
    with suppress(ValueError, OverflowError):
        if moment and (seconds := calendar.seconds(moment)) > EARLIEST_DATE:
            return seconds
    raise BadRow(Reason.BAD_TIME, f"{cell[:40]!r} is not a date or a time")


def read_duration(cell: str, minutes_first: bool = False) -> float:
    """Return a length of time, or a time of day, in seconds. Raise ValueError if the cell is neither.

    "01:30" is hours and minutes unless `minutes_first` is set. "01:30.0" is always minutes and seconds.

    >>> {read_duration(cell) for cell in ("0 days 00:01:30", "0:01:30", "01:30.0", "PT1M30S", "1m 30s", "90 sec")}
    {90.0}
    """
    text = normalise(cell).upper()
    match = _DURATION_WITH_COLONS.fullmatch(text)
    if match:
        days, first_field, second_field, third_field, fraction, am_or_pm = match.groups()
        leading = _hour_of_day(int(first_field), am_or_pm) if am_or_pm else int(first_field)
        if (fraction or minutes_first) and not third_field:
            whole_seconds = 60 * leading + int(second_field)
        else:
            whole_seconds = 3600 * leading + 60 * int(second_field) + int(third_field or 0)
        return DAY * int(days or 0) + whole_seconds + float((fraction or "0").replace(",", "."))

    is_iso_duration = re.fullmatch(r"P(\d+DT?|T)[\d.HMS]*", text)
    if is_iso_duration:
        text = text.removeprefix("PT").removeprefix("P")
    amounts = _AMOUNT_WITH_UNIT.findall(text)
    # Nothing may remain once the amounts are removed, and every unit must be known.
    if not amounts or _AMOUNT_WITH_UNIT.sub("", text) or any(unit not in _SECONDS_PER_UNIT for _, unit in amounts):
        raise BadRow(Reason.BAD_TIME, f"{cell[:40]!r} is not a time")
    return float(sum(float(amount) * _SECONDS_PER_UNIT[unit] for amount, unit in amounts))


def looks_like_date(cell: str) -> bool:
    """Return whether a cell could be a date, with either the day or the month first."""
    moments = (read_moment(cell, day_first) for day_first in (False, True))
    return any(moment and 1 <= moment.month <= 12 and 1 <= moment.day <= 31 for moment in moments)


def looks_like_duration(cell: str) -> bool:
    """Return whether a cell is a length of time or a time of day."""
    try:
        read_duration(cell)
    except ValueError:
        return False
    return True


def has_year_last(cell: str) -> bool:
    """Return whether a cell has the form 03/04/2020, which does not say whether the day or the month comes first."""
    return bool(_YEAR_LAST.fullmatch(normalise(cell).upper()))


def is_day_first(source: Source, cells: Iterable[tuple[int, str]]) -> bool:
    """Decide whether a file's dates, such as 03/04/2020, have the day first.

    `cells` has the line number and the text of every date. The option --dates decides if it is given. Otherwise one
    date such as 25/04/2020 proves the order for the whole file, because no month is above 12. Raises Unusable if the
    dates prove both orders, or if they prove neither and the order makes a difference.
    """
    if source.hints.dates:
        return source.hints.dates == "day-first"
    day_first_proof = month_first_proof = ambiguous = None
    for line, cell in cells:
        match = _YEAR_LAST.fullmatch(normalise(cell).upper())
        if not match:
            continue
        first = int(match[1])
        second = int(match[3])
        if second <= 12 < first <= 31:
            day_first_proof = day_first_proof or (line, cell)
        elif first <= 12 < second <= 31:
            month_first_proof = month_first_proof or (line, cell)
        elif first != second and max(first, second) <= 12:
            ambiguous = ambiguous or (line, cell)

    advice = "say which with --dates day-first or --dates month-first"
    if day_first_proof and month_first_proof:
        line, cell = day_first_proof
        other_line, other_cell = month_first_proof
        raise source.refuse(
            f"{cell!r} has the day first, but {other_cell!r} on line {other_line} the month; {advice}", line
        )
    if ambiguous and not (day_first_proof or month_first_proof):
        line, cell = ambiguous
        raise source.refuse(f"the date {cell!r} could have the day or the month first; {advice}", line)
    return day_first_proof is not None
