"""NHC's HURDAT2 best tracks: a header line for each storm, then its fixes."""

import re
from collections.abc import Iterator

from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_seconds

from .tracks import Fix, coordinate, measure, storm

_HEADER = re.compile(r"\s*([A-Za-z]{2}\d{6})\s*,([^,]*),\s*(\d{1,6})[\s,]*$")
_ROW = re.compile(r"\d{8}\s*,\s*\d{1,4}\s*,[^,]*,[^,]*,\s*[\d.]+[NS]")


def recognises(source: Source) -> bool:
    just_begun = len(source.head) <= 2
    return any(map(_HEADER.match, source.head)) and (just_begun or any(map(_ROW.match, source.head)))


def _fix(line: str, number: int) -> Fix:
    fields = line.split(",", 8)
    if len(fields) < 6:
        raise ValueError("it has too few fields")
    day, clock = fields[0].strip(), fields[1].strip().zfill(4)
    try:
        time = to_seconds(f"{day}T{clock}Z")
    except ValueError:
        raise ValueError(f"{day[:20]} {clock[:20]} is not a date and time") from None
    strength = map(measure, fields[6:8])
    return Fix(time, number, coordinate(fields[4], "NS"), coordinate(fields[5], "EW"), fields[3], *strength)


def _sections(source: Source) -> Iterator[list[tuple[int, str]]]:
    section: list[tuple[int, str]] = []
    for number, line in enumerate(source.lines, 1):
        if not line[:1].isdigit() and _HEADER.match(line):
            yield section
            section = []
        if line.strip(", \t"):
            section.append((number, line))
    yield section


def read(source: Source) -> Iterator[Item]:
    for section in filter(None, _sections(source)):
        header = _HEADER.match(section[0][1])
        if not header:
            source.skip(section[0][0], f"skipped {len(section)} rows that come before any storm's header")
            continue
        promised, fixes = int(header[3]), list[Fix]()
        for count, (number, line) in enumerate(section[1:], 1):
            try:
                fixes.append(_fix(line, number))
            except ValueError as error:
                # Past the promised count this is the next storm's header, damaged; its rows are not this storm's.
                if len(fixes) >= promised and count < len(section) - 1:
                    source.skip(number, f"skipped {len(section) - count} rows: this is no storm's header")
                    break
                source.skip(number, f"skipped the row: {error}")
        else:
            if len(section) - 1 != promised:
                source.skip(
                    section[0][0], f"the header of {header[1]} promises {promised} rows, not {len(section) - 1}"
                )
        yield from storm(source, header[1], header[2].strip(), fixes)
