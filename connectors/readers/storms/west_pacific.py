"""The best tracks of Japan's JMA and China's CMA. In both, a line that begins 66666 heads each storm."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_datetime, to_seconds

from .tracks import KNOTS, Fix, check_degrees, measure, storm

_JMA_ROW = re.compile(r"(\d{8}) 002 (\d) +(\d{1,3}) +(\d{1,4})(?: +(\d{3,4}))?(?: +(\d{1,3}))?(?: .*|#)?")
_CMA_ROW = re.compile(r"(\d{10}(?:\d\d)?) +(\d) +(\d{1,3}) +(\d{1,4}) +(\d{1,4}) +(\d{1,3})(?: .*)?")
_JMA_HEADER = re.compile(r"66666 +(\d{4}) +(\d{1,3})\b")
_CMA_HEADER = re.compile(r"66666 +[\d,]+ +(\d{1,3}) +(\d{4}) +[\d,]+ +\d +\d+ ?(.*?)(?: +\d{8})?")
# JMA's 7 is a storm that has just come into its area, and says nothing of its stage.
_JMA_GRADES = {"2": "TD", "3": "TS", "4": "TS", "5": "TY", "6": "EX", "9": "TS"}
_CMA_GRADES = {"0": "DB", "1": "TD", "9": "EX"} | dict.fromkeys("23456", "TS")


class _Header(NamedTuple):
    """`number` is the storm's own within its year."""

    line: int
    number: str
    name: str
    rows: int


def recognises(source: Source) -> bool:
    rows = any(_JMA_ROW.fullmatch(line) or _CMA_ROW.fullmatch(line) for line in source.head)
    return any(line.startswith("66666 ") for line in source.head) and (rows or len(source.head) == 1)


def _header(line: str, number: int, jma: bool) -> _Header | None:
    if jma and (match := _JMA_HEADER.match(line)):
        name = re.search(r"[A-Za-z][A-Za-z\- ]*", line)
        return _Header(number, match[1], name[0].strip() if name else "", int(match[2]))
    if not jma and len(line) < 200 and (match := _CMA_HEADER.fullmatch(line)):
        return _Header(number, match[2], match[3].strip(), int(match[1]))
    return None


def _fix(line: str, number: int, jma: bool) -> Fix:
    if not (match := (_JMA_ROW if jma else _CMA_ROW).fullmatch(line)):
        raise ValueError("it is not a time, a grade and a position")
    stamp, grade, lat, lon, pressure, wind = match.groups("")
    stamp = ("19" if stamp >= "51" else "20") + stamp if jma else stamp  # JMA's archive starts in 1951
    try:
        time = to_seconds(f"{stamp[:8]}T{stamp[8:]}Z")
    except ValueError:
        raise ValueError(f"{match[1]} is not a date and time") from None
    knots = measure(wind) if jma else round(measure(wind) * KNOTS, 1)
    position = check_degrees(int(lat) / 10, "NS"), check_degrees(int(lon) / 10, "EW")
    return Fix(time, number, *position, (_JMA_GRADES if jma else _CMA_GRADES).get(grade, ""), knots, measure(pressure))


def _identifier(header: _Header, fixes: list[Fix], jma: bool) -> str:
    """Neither agency's number is JTWC's, so neither makes an ATCF id."""
    if jma:
        return f"JMA-{header.number}"
    start = to_datetime(fixes[0].time)
    year = start.year + (start.month == 12 and int(header.number) == 1) - (start.month == 1 and int(header.number) > 12)
    return f"CMA-{year}-{header.number}"


def read(source: Source) -> Iterator[Item]:
    jma, source.of_storms = any(map(_JMA_ROW.fullmatch, source.head)), True
    source.layout = f"best tracks of {'JMA' if jma else 'CMA'}"
    sections: list[tuple[_Header | None, list[Fix]]] = [(None, [])]
    for number, line in enumerate((" ".join(line.split()) for line in source.lines), 1):
        header, fixes = sections[-1]
        if line.startswith("66666"):
            sections.append((_header(line, number, jma), []))
        elif line:
            try:
                fixes.append(_fix(line, number, jma))
            except ValueError as error:
                source.skip(number, f"skipped the row: {error}")
                if header and len(fixes) >= header.rows:  # the next storm's header, damaged
                    sections.append((None, []))
    for header, fixes in sections:
        if fixes and header is None:
            source.skip(fixes[0].line, f"skipped {len(fixes)} rows that have no storm's header")
        elif fixes and header:
            identifier = _identifier(header, fixes, jma)
            if len(fixes) != header.rows:
                source.skip(header.line, f"the header of {identifier} promises {header.rows} rows, not {len(fixes)}")
            if re.search(r"\(-\)", header.name):
                source.passed_over.append(f"{header.name}, a secondary centre of {identifier}")
            else:
                yield from storm(source, identifier, header.name, fixes)
