"""Read NHC's HURDAT2 best tracks, in which each storm has a header line and then a line for each fix."""

import re
from collections.abc import Iterator

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_seconds

from .tracks import Fix, coordinate, number_or_nan, storm

FORMAT = "HURDAT2"
_HEADER = re.compile(r"\s*(?P<id>[A-Za-z]{2}\d{6})\s*,(?P<name>[^,]*),\s*(?P<rows>\d{1,6})[\s,]*$")
_ROW = re.compile(r"\d{8}\s*,\s*\d{1,4}\s*,[^,]*,[^,]*,\s*[\d.]+[NS]")

_Section = list[tuple[int, str]]  # the number and the text of a header line, and of each line up to the next header


def recognises(source: Source) -> bool:
    """Return whether the file has a header and a row, or has a header and is still being written."""
    half_written = len(source.head) <= 2
    return any(map(_HEADER.match, source.head)) and (half_written or any(map(_ROW.match, source.head)))


def _parse_fix(line: str, number: int) -> Fix:
    """Parse the fields date, time, record type, status, latitude, longitude, wind and pressure, or raise ValueError."""
    fields = line.split(",", 8)
    if len(fields) < 6:
        raise BadRow(Reason.WRONG_LENGTH, "it has too few fields")
    day = fields[0].strip()
    clock = fields[1].strip().zfill(4)
    try:
        time = to_seconds(f"{day}T{clock}Z")
    except ValueError:
        raise BadRow(Reason.BAD_TIME, f"{day[:20]} {clock[:20]} is not a date and time") from None
    wind_and_pressure = map(number_or_nan, fields[6:8])
    return Fix(time, number, coordinate(fields[4], "NS"), coordinate(fields[5], "EW"), fields[3], *wind_and_pressure)


def _sections(source: Source) -> Iterator[_Section]:
    """Split the lines that are not blank at each header. The first section may lack a header."""
    section: _Section = []
    for number, line in source.rows(blank=", \t"):
        if section and not line[:1].isdigit() and _HEADER.match(line):
            yield section
            section = []
        section.append((number, line))
    if section:
        yield section


def _parse_fixes(source: Source, section: _Section, header: re.Match[str]) -> list[Fix]:
    (header_line, _), *rows = section
    promised = int(header["rows"])
    fixes: list[Fix] = []
    for index, (number, line) in enumerate(rows):
        try:
            fixes.append(_parse_fix(line, number))
        except ValueError as error:
            remaining = len(rows) - index
            # After the promised rows, a bad line is the next storm's damaged header. Its rows are not this storm's.
            if len(fixes) >= promised and remaining > 1:
                lost = [number for number, _ in rows[index:]]
                source.skip(number, f"skipped {remaining} rows: this is no storm's header", Reason.NO_ID, lost)
                return fixes
            source.account.skip_row(number, error)
    if len(rows) != promised:
        source.account.warn(header_line, f"the header of {header['id']} promises {promised} rows, not {len(rows)}")
    return fixes


def read(source: Source) -> Iterator[Item]:
    """Yield each storm of the file."""
    for section in _sections(source):
        number, first_line = section[0]
        header = _HEADER.match(first_line)
        if header:
            source.account.header(number)
            yield from storm(source, header["id"], header["name"].strip(), _parse_fixes(source, section, header))
        else:
            lost = [number for number, _ in section]
            source.skip(number, f"skipped {len(lost)} rows that come before any storm's header", Reason.NO_ID, lost)
