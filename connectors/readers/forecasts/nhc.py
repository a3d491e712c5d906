"""Read the forecast advisories of the US National Hurricane Center and the Central Pacific Hurricane Center.

Only the header has a whole date. Every other time is a day of the month and an hour.
"""

import re
from collections.abc import Iterator

from stormdepth.connectors.messages.forecasts import OFFICIAL
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import Fix, coordinate

from .runs import Storms, bulletins, date_of, make_run, numbered_storm, status_in, time_near

_TITLE = re.compile(r"(?im)^[ \t]*(?P<storm>[A-Z][A-Z -]{3,80}?) (?:SPECIAL )?FORECAST/ADVISORY +NUMBER +\d+")
_ID = re.compile(r"\b(AL|EP|CP)(\d\d)(\d{4}|\d\d)\b")
_ISSUED = re.compile(r"(?m)^[ \t]*(\d{4}) *(?:Z|UTC) +[A-Z]{3} +([A-Z]{3}) +(\d\d?) +(\d{4})")
_POSITION = r"(?P<lat>[\d.]+[NS]) +(?P<lon>[\d.]+[EW])"
_TIME = r"(?P<day>\d\d)/(?P<hour>\d{4})Z"
_START = re.compile(rf"AT {_TIME} CENTER WAS LOCATED NEAR +{_POSITION}")
_POINT = re.compile(
    rf"(?:FORECAST|OUTLOOK) VALID +{_TIME}(?: +{_POSITION})?(?P<remark>.*)\s*(?:MAX WIND +(?P<wind>\d+) KT)?"
)
_END = re.compile(r"REQUEST FOR|NEXT ADVISORY|LAST (FORECAST/)?ADVISORY|FORECASTER|\$\$|NNNN")
_TITLE_WITHIN = 100_000  # In a saved web page, this many characters may come before the advisory.


def recognises(source: Source) -> bool:
    start = source.text[:_TITLE_WITHIN]
    return "FORECAST/ADVISORY" in start.upper() and bool(_TITLE.search(start))


def _fix(match: re.Match[str], issued: float, line: int) -> Fix:
    time = time_near(match["day"] + match["hour"], issued)
    return Fix(time, line, coordinate(match["lat"], "NS"), coordinate(match["lon"], "EW"))


def _read_advisory(source: Source, first_line: int, text: str, storms: Storms) -> None:
    """Add one advisory's forecast, or raise ValueError."""
    points = list(_POINT.finditer(text))
    start = _START.search(text)
    if start is None or not _END.search(text, (points or [start])[-1].end()):
        raise ValueError("it is cut off before the end of its forecast")
    date = _ISSUED.search(text)
    if date is None:
        raise ValueError("its header has no date")
    issued = date_of(date[3], date[2], date[4], date[1])
    origin = _fix(start, issued, first_line)
    fixes = []
    for point in points:
        line = first_line + text.count("\n", 0, point.start())
        if point["lat"]:
            fix = _fix(point, issued, line)
            fixes.append(fix._replace(status=status_in(point["remark"]), wind=float(point["wind"] or "nan")))
        elif not point["remark"].startswith(".."):  # A remark such as "...DISSIPATED" may replace the position.
            source.skip(line, "skipped the line: it has no readable position")
    title = _TITLE.match(text)
    name = title["storm"].split()[-1] if title else ""
    if not fixes:
        source.account.passed_over.append(f"an advisory on {name.title()} that forecasts no position")
        return
    code = _ID.search(text, 0, date.end())
    label = numbered_storm(source, code[1], code[2], origin.time) if code else None
    run = make_run(None, origin.time, {OFFICIAL: fixes}, source.account, issued, origin)
    storms.add(label or name, name, origin.time, run)


def read(source: Source) -> Iterator[Item]:
    storms = Storms(source)
    for line, text in bulletins(source, (title.start() for title in _TITLE.finditer(source.text))):
        try:
            _read_advisory(source, line, text, storms)
        except ValueError as error:
            source.skip(line, f"skipped the advisory: {error}")
    return storms.items()
