"""Read the warnings of the Joint Typhoon Warning Center, in their text form and their machine form (.tcw).

The machine form has a line with the whole date, a line for each lead, then the text, and then the storm's past track.
In the text form alone, a time is a day of the month, an hour and a minute, and only the remarks have the whole date.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from stormdepth.connectors.messages.forecasts import OFFICIAL
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import Fix, coordinate, storm
from stormdepth.core.times import to_datetime, to_seconds

from .runs import Storms, bulletins, date_of, make_run, short_id, status_in, time_near

JTWC = "JTWC"
_HEADING = re.compile(r"(?m)^[ \t]*WT[A-Z]{2}\d\d +[A-Z]{4} +(\d{6})")  # as in WTPN31 PGTW 061500
_SUBJECT = re.compile(r"(?m)^[ \t]*(?:SUBJ[/:]|1\.)[A-Z /-]{1,60} (\d\d[A-Z]) (?:\(([^)\n]{1,40})\) )?WARNING NR")
_MACHINE_HEADER = re.compile(r"(?m)^[ \t]*(\d{10}) +(\d\d[A-Z]) +(\S+) +\d{3}")
# Every line that is not blank matches, so that a line which is no point is noticed.
_MACHINE_POINT = re.compile(r"(?m)^[ \t]*(?:T(\d{3}) +(\d{3}[NS]) +(\d{4}[EW]) +(\d{3})\b|\S)")
_MACHINE_END = re.compile(r"(?m)^[ \t]*(AMP|SUBJ|NNNN)")
_PAST_FIX = re.compile(r"(?m)^[ \t]*\d\d(\d{8}) +(\d{1,3}[NS]) *(\d{1,4}[EW]) +(\d{1,3})[ \t]*\n")
_POINT_TITLE = re.compile(r"WARNING POSITION:|\d+ HRS, VALID AT:")
_POINT = re.compile(r"\s*(\d{6})Z +--- +(?:NEAR +)?([\d.]+[NS])\d? +([\d.]+[EW])")  # Old warnings add a check digit.
_WIND = re.compile(r"MAX SUSTAINED WINDS +- +(\d+) KT")
_STATUS = re.compile(r"(?m)^[ \t]*((BECOMING )?(EXTRA|SUB)TROPICAL|DISSIPAT).*")
_DATE = re.compile(r"\b(\d\d)([A-Z]{3})(\d\d)\.")  # as in 06JUL26.
_LATEST_PUBLICATION = 12 * 3600  # A heading with a later time than this after the cycle belongs to something else.


class _Warning(NamedTuple):
    """The storm and the forecast of one warning."""

    code: str  # as in 14E
    name: str
    fixes: list[Fix]  # The first is the storm's position at the time of the cycle.


def recognises(source: Source) -> bool:
    start = "\n".join(source.head)
    return bool(_SUBJECT.search(start) or (_MACHINE_HEADER.search(start) and "WARNING" in start))


def _text_fixes(first_line: int, text: str, near: float) -> list[Fix]:
    """Return the positions of the text form, or raise ValueError. Those in the remarks are no forecasts."""
    body = text.partition("REMARKS:")[0]
    fixes = []
    for title in _POINT_TITLE.finditer(body):
        line = first_line + body.count("\n", 0, title.start()) + 1
        block = _POINT_TITLE.split(body[title.end() :], maxsplit=1)[0]
        point = _POINT.match(block)
        if point is None:
            raise ValueError(f"line {line} has no readable time and position")
        wind = _WIND.search(block)
        status = _STATUS.search(block)
        position = coordinate(point[2], "NS"), coordinate(point[3], "EW")
        attributes = status_in(status[0] if status else ""), float(wind[1] if wind else "nan")
        fixes.append(Fix(time_near(point[1], near), line, *position, *attributes))
    return fixes


def _text_warning(first_line: int, text: str) -> _Warning:
    subject = _SUBJECT.search(text)
    if subject is None or "REMARKS:" not in text:
        raise ValueError("it is cut off before its remarks")
    date = _DATE.search(text.partition("REMARKS:")[2])
    if date is None:
        raise ValueError("its remarks have no date such as 06JUL26, so its month and year are unknown")
    near = date_of(date[1], date[2], f"20{date[3]}")
    return _Warning(subject[1], subject[2] or "", _text_fixes(first_line, text, near))


def _machine_warning(first_line: int, text: str, header: re.Match[str]) -> _Warning:
    end = _MACHINE_END.search(text, header.end())
    if end is None:
        raise ValueError("it is cut off before the end of its forecast")
    cycle = to_seconds(f"{header[1][:8]}T{header[1][8:]}Z")
    statuses = {}
    with suppress(ValueError):  # Only the text says when the storm will cease to be tropical.
        statuses = {fix.time: fix.status for fix in _text_fixes(first_line, text, cycle)}
    fixes = []
    for point in _MACHINE_POINT.finditer(text, header.end(), end.start()):
        line = first_line + text.count("\n", 0, point.start())
        if point[2] is None:
            raise ValueError(f"line {line} has no readable position and wind")
        time = cycle + 3600 * int(point[1])
        position = coordinate(point[2], "NS", 10), coordinate(point[3], "EW", 10)
        fixes.append(Fix(time, line, *position, statuses.get(time, ""), float(point[4])))
    return _Warning(header[2], header[3], fixes)


def _past_track(source: Source, first_line: int, text: str, cycle: float) -> Iterator[Fix]:
    century = to_datetime(cycle).year // 100
    for row in _PAST_FIX.finditer(text):
        line = first_line + text.count("\n", 0, row.start())
        try:
            time = to_seconds(f"{century}{row[1][:6]}T{row[1][6:]}Z")
            yield Fix(time, line, coordinate(row[2], "NS", 10), coordinate(row[3], "EW", 10), wind=float(row[4]))
        except ValueError as error:
            source.skip(line, f"skipped the row of the past track: {error}")


def _published(text: str, cycle: float) -> float | None:
    with suppress(ValueError):
        if heading := _HEADING.search(text):
            published = time_near(heading[1], cycle)
            return published if 0 <= published - cycle <= _LATEST_PUBLICATION else None
    return None


def read(source: Source) -> Iterator[Item]:
    """Yield each storm's forecasts, and the past track of each warning in the machine form."""
    storms = Storms(source)
    later_starts = [heading.start() for heading in _HEADING.finditer(source.text)][1:]
    for line, text in bulletins(source, [0, *later_starts]):
        header = _MACHINE_HEADER.search(text)
        try:
            code, name, fixes = _machine_warning(line, text, header) if header else _text_warning(line, text)
            if not fixes:
                raise ValueError("it has no position")
        except ValueError as error:
            source.skip(line, f"skipped the warning: {error}")
            continue
        cycle = fixes[0].time
        label = short_id(source, code, cycle)
        storms.add(
            label, name, cycle, make_run(JTWC, cycle, {OFFICIAL: fixes}, source.account, _published(text, cycle))
        )
        past = list(_past_track(source, line, text, cycle))
        if header and "NNNN" not in text and not (past and past[-1].time == cycle):
            why = "the warning is cut off after its forecast, so its past track is left out"
            source.skip(line, why, rows=[fix.line for fix in past])
        elif past:
            for track in storm(source, label, name, [*past, fixes[0]._replace(status="", line=past[-1].line + 1)]):
                yield track._replace(stands_in=True, rows=[row for row in track.rows if row <= past[-1].line])
    yield from storms.items()
