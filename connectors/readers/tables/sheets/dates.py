"""Dates and durations as people, spreadsheets and libraries write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date

import numpy as np

from stormdepth.connectors.readers.calendars import Calendar, Moment
from stormdepth.connectors.readers.source import Source
from stormdepth.core.kernel.jit import Floats

from .cells import MISSING, plain
from .packed import Packed

_ZONE = r"(Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)?"
_CLOCK = rf"(?:[T\s,_]+(?:AT )?(\d{{1,2}})(?:[:.H]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s*([AP]M)?\s*{_ZONE})?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2}|[A-Z]{3})[-/.月] ?(\d{1,2})日?" + _CLOCK)
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)(?:[T\s_]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?()(Z)?)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)" + _CLOCK)
_DAY_NAME = re.compile(
    r"(?:[A-Z]{3,9},? )?(\d{1,2})(?:ST|ND|RD|TH)?[-./ ]*([A-Z]{3})[A-Z]*[-.,/ ]*(\d{4}|\d\d):?" + _CLOCK
)
_NAME_DAY = re.compile(r"(?:[A-Z]{3,9},? )?([A-Z]{3})[A-Z]*[-. ]+(\d{1,2})(?:ST|ND|RD|TH)?[-, ]+(\d{4}|\d\d)" + _CLOCK)
_AS_NUMBER = re.compile(r"\d{10}[.,]0|\d([,. ])\d{3}(\1\d{3}){2}")  # YYYYMMDDHH, after a spreadsheet
_CTIME = re.compile(r"[A-Z]{3} ([A-Z]{3} +\d{1,2}) (\d\d:\d\d:\d\d(?: UTC| GMT)?) (\d{4})")
_PERIOD = re.compile(r"([12]\d{3})(?:[-/M](\d\d)|[- ]?Q([1-4])|-?W(\d\d))|([A-Z]{3})[A-Z]*[- ]([12]\d{3})")
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]

_ISO = re.compile(r"(0000-00-00(?:[T ]00:00(?::00(?:\.0{1,6})?)?)?)0*(Z|[-+]00:00)?")
_NOUGHTS = str.maketrans("123456789", "0" * 9)

_STOPWATCH = re.compile(r"(?:(-?\d+)(?: DAYS?,? \+?|\.|D ))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([AP]M)?")
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([A-Z\u039c]+)[ ,]*")
_UNITS = {
    unit: seconds
    for names, seconds in {
        "NS": 1e-9,
        "US \u039cS": 1e-6,
        "MS MSEC MILLISECONDS": 1e-3,
        "S SEC SECS SECOND SECONDS": 1,
        "M MIN MINS MINUTE MINUTES": 60,
        "H HR HRS HOUR HOURS": 3600,
        "D DAY DAYS DT": 86400,
        "W WEEK WEEKS": 604800,
    }.items()
    for unit in names.split()
}


def _moment(year: str, month: str, day: str, *clock: str | None) -> Moment:
    hour, minute, second, half, zone = clock
    full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)  # as POSIX reads them
    hours = int(hour or 0) % 12 + 12 * (half == "PM") if half else int(hour or 0)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if seconds > 86400 or int(minute or 0) > 59:
        raise ValueError
    if zone and (offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        seconds -= int(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    return Moment(full_year, MONTHS.index(month) + 1 if month.isalpha() else int(month), int(day), seconds)


def _period(year: str | None, month: str | None, quarter: str | None, week: str | None, *named: str | None) -> Moment:
    if year and week:
        return Moment(*date.fromisocalendar(int(year), int(week), 1).timetuple()[:3])
    if year:
        return Moment(int(year), int(month) if month else 3 * int(quarter or 1) - 2, 1)
    return Moment(int(named[1] or 0), MONTHS.index(named[0] or "") + 1, 1)


def read_moment(cell: str, day_first: bool = False) -> Moment | None:
    text = plain(cell).upper()
    if _AS_NUMBER.fullmatch(text):
        text = re.sub(r"[.,]0$|\D", "", text)
    text = f"{match[1]} {match[3]} {match[2]}" if (match := _CTIME.fullmatch(text)) else text
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return _moment(*match.groups())
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if day_first else (match[3], match[1])
            return _moment(match[4], month, day, *match.groups()[4:])
        if match := _DAY_NAME.fullmatch(text):
            return _moment(match[3], match[2], match[1], *match.groups()[3:])
        if match := _NAME_DAY.fullmatch(text):
            return _moment(match[3], match[1], match[2], *match.groups()[3:])
        return _period(*match.groups()) if (match := _PERIOD.fullmatch(text)) else None
    except (ValueError, OverflowError):
        return None


def read_date(cell: str, day_first: bool = False, calendar: Calendar = Calendar()) -> float:  # noqa: B008
    """Seconds since 1970. Raises ValueError.

    >>> {read_date(cell) for cell in ("1970-01-02", "Jan 1st, 1970 24:00", "02JAN70 01:00+01", "1970010200")}
    {86400.0}
    """
    try:
        if (moment := read_moment(cell, day_first)) and (seconds := calendar.seconds(moment)) > -6.2135e10:
            return seconds
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{cell[:40]!r} is not a date or a time")


def read_iso(cells: Sequence[str]) -> Floats | None:
    """All at once, if they are ISO 8601 of one form and zone."""
    if not (match := _ISO.fullmatch(cells[0].translate(_NOUGHTS))):
        return None
    texts = (
        cells.matrix
        if isinstance(cells, Packed)
        else np.array([cell[:50].encode() for cell in cells])[:, None].view(np.uint8)
    )
    zone, digits = cells[0][match.start(2) :] if match[2] else "", texts - ord("0") < 10
    digits[:, len(cells[0]) - len(zone) :] = False
    if texts.shape[1] != len(cells[0]) or not ((texts == texts[0]) | (digits & digits[0])).all():
        return None
    try:
        micros = (
            texts[:, : len(match[1])].copy().view(f"S{len(match[1])}")[:, 0].astype("datetime64[us]").astype(np.int64)
        )
    except ValueError:
        return None
    whole, part = np.divmod(micros, 10**6)
    seconds = np.asarray(whole + read_date(f"1970-01-01T00:00{zone}") + part / 1e6)
    return seconds if -6.2135e10 < seconds.min() <= seconds.max() < 2.5337e11 else None


def read_duration(cell: str) -> float:
    """Seconds, of a length of time or since midnight. Raises ValueError.

    >>> {read_duration(cell) for cell in ("0 days 00:01:30", "0:01:30", "01:30.0", "PT1M30S", "1m 30s", "90 sec")}
    {90.0}
    """
    text = plain(cell).upper()
    if match := _STOPWATCH.fullmatch(text):
        days, first, second, third, part, half = match.groups()
        hours = int(first) % 12 + 12 * (half == "PM") if half else int(first)
        whole = 60 * hours + int(second) if part and not third else 3600 * hours + 60 * int(second) + int(third or 0)
        return 86400 * int(days or 0) + whole + float((part or "0").replace(",", "."))
    text = text.removeprefix("PT").removeprefix("P") if re.fullmatch(r"P(\d+DT?|T)[\d.HMS]*", text) else text
    amounts = _AMOUNT.findall(text)
    if not amounts or _AMOUNT.sub("", text) or any(unit not in _UNITS for _, unit in amounts):
        raise ValueError(f"{cell[:40]!r} is not a time")
    return float(sum(float(amount) * _UNITS[unit] for amount, unit in amounts))


def looks_dated(cell: str) -> bool:
    moments = (read_moment(cell, day_first) for day_first in (False, True))
    return any(one and 1 <= one.month <= 12 and 1 <= one.day <= 31 for one in moments)


def looks_timed(cell: str) -> bool:
    try:
        return read_duration(cell) is not None
    except ValueError:
        return False


def mostly(looks: Callable[[str], bool], cells: Sequence[str]) -> bool:
    """Whether most of the cells that hold anything look so, by a sample of them."""
    filled = [cell for cell in cells[:: max(1, len(cells) // 2000)] if cell.lower() not in MISSING]
    sample = filled[:: max(1, len(filled) // 60)]
    return 2 * sum(map(looks, sample)) > len(sample)


def leaves_order_open(cell: str) -> bool:
    return bool(_YEAR_LAST.fullmatch(plain(cell).upper()))


def is_day_first(source: Source, cells: Iterable[tuple[int, str]]) -> bool:
    """Settle dates like 03/04/2020 from all the (line, cell) of a file, or refuse it."""
    if source.hints.dates:
        return source.hints.dates == "day-first"
    proofs: dict[bool, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if match := _YEAR_LAST.fullmatch(plain(cell).upper()):
            first, second = int(match[1]), int(match[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                proofs.setdefault(first > 12, (line, cell))
            elif first != second and max(first, second) <= 12:
                doubt = doubt or (line, cell)
    way_out = "say which with --dates day-first or --dates month-first"
    if len(proofs) == 2:
        (line, cell), (other_line, other) = proofs[True], proofs[False]
        raise source.refuse(
            f"{cell!r} has the day first, but {other!r} on line {other_line} the month; {way_out}", line
        )
    if doubt and not proofs:
        raise source.refuse(f"the date {doubt[1]!r} could have the day or the month first; {way_out}", doubt[0])
    return True in proofs
