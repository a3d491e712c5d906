"""Read the best tracks of Japan's JMA and China's CMA. In both, each storm has a header line that begins with 66666."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_datetime, to_seconds

from .tracks import KNOTS, Fix, check_degrees, number_or_nan, storm

# The groups of a row are its time, grade, latitude and longitude in tenths of a degree, pressure, and wind.
# JMA gives the wind in knots, and CMA in m/s.
_JMA_ROW = re.compile(r"(\d{8}) 002 (\d) +(\d{1,3}) +(\d{1,4})(?: +(\d{3,4}))?(?: +(\d{1,3}))?(?: .*|#)?")
_CMA_ROW = re.compile(r"(\d{10}(?:\d\d)?) +(\d) +(\d{1,3}) +(\d{1,4}) +(\d{1,4}) +(\d{1,3})(?: .*)?")
_JMA_HEADER = re.compile(r"66666 +(?P<number>\d{4}) +(?P<rows>\d{1,3})\b")
_CMA_HEADER = re.compile(
    r"66666 +[\d,]+ +(?P<rows>\d{1,3}) +(?P<number>\d{4}) +[\d,]+ +\d +\d+ ?(?P<name>.*?)(?: +\d{8})?"
)
# These tables give the ATCF status for each grade. JMA's grade 7 is left out, because it only means that the storm has
# just entered JMA's area.
_JMA_GRADES = {"2": "TD", "3": "TS", "4": "TS", "5": "TY", "6": "EX", "9": "TS"}
_CMA_GRADES = {"0": "DB", "1": "TD", "9": "EX"} | dict.fromkeys("23456", "TS")


class _Header(NamedTuple):
    """The header line of one storm."""

    line: int
    number: str  # the agency's number for the storm. JMA's includes the year, and CMA's does not.
    name: str
    rows: int  # how many rows the header promises


def recognises(source: Source) -> bool:
    """Return whether the file has a header and a row, or has only its first header so far."""
    has_header = any(line.startswith("66666 ") for line in source.head)
    has_row = any(_JMA_ROW.fullmatch(line) or _CMA_ROW.fullmatch(line) for line in source.head)
    return has_header and (has_row or len(source.head) == 1)


def _parse_jma_header(line: str, line_number: int) -> _Header | None:
    match = _JMA_HEADER.match(line)
    if not match:
        return None
    name = re.search(r"[A-Za-z][A-Za-z\- ]*", line)
    return _Header(line_number, match["number"], name[0].strip() if name else "", int(match["rows"]))


def _parse_cma_header(line: str, line_number: int) -> _Header | None:
    match = _CMA_HEADER.fullmatch(line) if len(line) < 200 else None  # The pattern is slow on a very long line.
    if not match:
        return None
    return _Header(line_number, match["number"], match["name"].strip(), int(match["rows"]))


def _parse_fix(line: str, line_number: int, jma: bool) -> Fix:
    match = (_JMA_ROW if jma else _CMA_ROW).fullmatch(line)
    if not match:
        raise ValueError("it is not a time, a grade and a position")
    stamp, grade, lat_tenths, lon_tenths, pressure, wind = match.groups("")
    if jma:
        century = "19" if stamp >= "51" else "20"  # JMA's years have two digits, and its archive starts in 1951.
        full_stamp = century + stamp
        status = _JMA_GRADES.get(grade, "")
        knots = number_or_nan(wind)
    else:
        full_stamp = stamp
        status = _CMA_GRADES.get(grade, "")
        knots = round(number_or_nan(wind) * KNOTS, 1)
    try:
        time = to_seconds(f"{full_stamp[:8]}T{full_stamp[8:]}Z")
    except ValueError:
        raise BadRow(Reason.BAD_TIME, f"{stamp} is not a date and time") from None
    lat = check_degrees(int(lat_tenths) / 10, "NS")
    lon = check_degrees(int(lon_tenths) / 10, "EW")
    return Fix(time, line_number, lat, lon, status, knots, number_or_nan(pressure))


def _identifier(header: _Header, fixes: list[Fix], jma: bool) -> str:
    """Return an id that names the agency. An ATCF id would be wrong, because both number storms unlike JTWC."""
    if jma:
        return f"JMA-{header.number}"
    start = to_datetime(fixes[0].time)
    year = start.year
    if start.month == 12 and int(header.number) == 1:  # The next season has begun early.
        year += 1
    elif start.month == 1 and int(header.number) > 12:  # The previous season has ended late.
        year -= 1
    return f"CMA-{year}-{header.number}"


def _sections(source: Source, jma: bool) -> list[tuple[_Header | None, list[Fix]]]:
    """Return each storm's header and fixes. The header is None where it is missing or damaged."""
    parse_header = _parse_jma_header if jma else _parse_cma_header
    sections: list[tuple[_Header | None, list[Fix]]] = [(None, [])]
    for number, padded_line in source.rows():
        line = " ".join(padded_line.split())
        header, fixes = sections[-1]
        if line.startswith("66666"):
            source.account.header(number)
            sections.append((parse_header(line, number), []))
        else:
            try:
                fixes.append(_parse_fix(line, number, jma))
            except ValueError as error:
                source.account.skip_row(number, error)
                if header and len(fixes) >= header.rows:  # This line is the next storm's header, damaged.
                    sections.append((None, []))
    return sections


def read(source: Source) -> Iterator[Item]:
    """Yield each storm, except for the secondary centres that CMA marks with "(-)"."""
    jma = any(map(_JMA_ROW.fullmatch, source.head))
    source.of_storms = True
    source.account.format = f"best tracks of {'JMA' if jma else 'CMA'}"
    for header, fixes in _sections(source, jma):
        if not fixes:
            continue
        lines = [fix.line for fix in fixes]
        if header is None:
            source.skip(lines[0], f"skipped {len(lines)} rows that have no storm's header", Reason.NO_ID, lines)
            continue
        identifier = _identifier(header, fixes, jma)
        if len(fixes) != header.rows:
            source.account.warn(
                header.line, f"the header of {identifier} promises {header.rows} rows, not {len(fixes)}"
            )
        if "(-)" in header.name:
            source.account.omit(lines, Reason.NOT_OBSERVED)
            source.account.passed_over.append(f"{header.name}, a secondary centre of {identifier}")
        else:
            yield from storm(source, identifier, header.name, fixes)
