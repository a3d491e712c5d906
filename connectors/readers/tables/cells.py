"""Numbers and dates as people and spreadsheets write them. What is ambiguous is settled for a whole file."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial

from stormdepth.core.times import to_seconds

from ..source import Source

MISSING = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "#n/a", "<na>"}

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_WITH_COMMA = re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*),\d+([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?")
_ACCOUNTANTS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")


def _plain(text: str) -> str:
    if len(text) > 64:  # no number or date is so long, and the patterns would take quadratic time to see it
        return "too long"
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").replace("\u2013", "-")
    return text.strip()


def _bare(cell: str) -> str:
    """A number without its per cent sign or its spaces between thousands, and with its minus in front."""
    text = _plain(cell).removesuffix("%").strip()
    if text[-1:] in (")", "-") and (negative := _ACCOUNTANTS.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    return re.sub("[ ']", "", text) if _SPACED.fullmatch(text) else text


def looks_numeric(cell: str) -> bool:
    text = _bare(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text) or _WITH_COMMA.fullmatch(text))


class Numbers:
    """Reads the numbers of one file, in which a comma marks either decimals or thousands."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        commas = {_bare(cell).strip("°NSEW ") for cell in cells if "," in cell}
        decimals = [cell for cell in commas if _WITH_COMMA.fullmatch(cell)]
        thousands = sum(bool(_GROUPED.fullmatch(cell)) for cell in commas)
        # Where 1,234 could be either, the separator tells: decimal commas come with semicolons.
        self._decimal_comma = len(decimals) > thousands or (separator == ";" and len(decimals) == thousands > 0)

    def read(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError for anything else that is not a finite number."""
        if cell.strip().lower() in MISSING:
            return math.nan
        text = _bare(cell)
        if self._decimal_comma and _WITH_COMMA.fullmatch(text):
            text = text.replace(".", "").replace(",", ".")
        elif "," in text and _GROUPED.fullmatch(text):
            text = text.replace(",", "")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            raise ValueError(f"{cell[:30]!r} is not a number")
        return value

    def read_or_nan(self, cell: str) -> float:
        try:
            return self.read(cell)
        except ValueError:
            return math.nan


_CLOCK = (
    r"(?:[T\s,]+(?:at )?(\d{1,2})(?:[:.]?(\d\d)(?::?(\d\d(?:\.\d+)?))?)?\s*([AP]M)?\s*(Z|UTC|GMT|[-+]\d\d:?\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})" + _CLOCK)
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)(?:[T\s_]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?()(Z)?)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)" + _CLOCK)
_DAY_NAME = re.compile(r"(?:[A-Z]{3,9},? )?(\d{1,2})[-. ]+([A-Z]{3})[A-Z]*[-., ]+(\d{4}|\d\d)" + _CLOCK)
_NAME_DAY = re.compile(r"(?:[A-Z]{3,9},? )?([A-Z]{3})[A-Z]*[-. ]+(\d{1,2})[-, ]+(\d{4}|\d\d)" + _CLOCK)
_COUNTS = [
    ("a spreadsheet's days since 1900", 3000, 80_000, 25569, 86400),
    ("seconds since 1970", 1e8, 5e9, 0, 1),
    ("milliseconds since 1970", 1e11, 5e12, 0, 1e-3),
]
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


def _seconds(year: str, month: str, day: str, *clock: str | None) -> float:
    hour, minute, second, half, zone = clock
    full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)  # as POSIX reads them
    hours = int(hour or 0) % 12 + 12 * (half == "PM") if half else int(hour or 0)
    number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
    moment = datetime(full_year, number, int(day), hours, int(minute or 0), tzinfo=UTC)
    return to_seconds(moment.isoformat()[:-6] + (zone if zone and zone[0] in "+-" else "Z")) + float(second or 0)


def read_date(cell: str, day_first: bool = False) -> float:
    """Seconds since 1970. Raises ValueError."""
    text = _plain(cell).upper()
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return _seconds(*match.groups())
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if day_first else (match[3], match[1])
            return _seconds(match[4], month, day, *match.groups()[4:])
        if match := _DAY_NAME.fullmatch(text):
            return _seconds(match[3], match[2], match[1], *match.groups()[3:])
        if match := _NAME_DAY.fullmatch(text):
            return _seconds(match[3], match[1], match[2], *match.groups()[3:])
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{cell[:40]!r} is not a date or a time")


def looks_angular(cell: str) -> bool:
    return bool(re.fullmatch(r"[\d.,]+\s*°?\s*[NSEW]", _plain(cell)))


def looks_dated(cell: str) -> bool:
    for day_first in (False, True):
        try:
            read_date(cell, day_first)
            return True
        except ValueError:
            pass
    return False


def mostly_dated(cells: list[str]) -> bool:
    sample = [cell for cell in cells[:: max(1, len(cells) // 200)] if cell.lower() not in MISSING]
    return sum(map(looks_dated, sample)) > 0.5 * len(sample)


def counted_dates(source: Source, line: int, numbers: list[float]) -> Callable[[float], float] | None:
    """How to make dates of a column that should hold them but holds numbers, if their size says so."""
    known = sorted(number for number in numbers if not math.isnan(number))
    for what, low, high, origin, unit in _COUNTS:
        if known and low <= known[len(known) // 2] <= high:
            source.skip(line, f"the times are numbers, and are read as {what}")
            return partial(_count_to_seconds, origin, unit)
    return None


def _count_to_seconds(origin: float, unit: float, number: float) -> float:
    seconds = (number - origin) * unit
    if not abs(seconds) < 6e10:
        raise ValueError(f"{number:g} is not a date")
    return round(seconds / 60) * 60.0 if unit > 1 else seconds  # a spreadsheet's fractions of a day are inexact


def is_day_first(source: Source, cells: Iterable[tuple[int, str]]) -> bool:
    """Settle dates like 03/04/2020 from all the (line, cell) of a file, or refuse it."""
    if source.hints.dates:
        return source.hints.dates == "day-first"
    proofs: dict[bool, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if match := _YEAR_LAST.fullmatch(_plain(cell).upper()):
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
