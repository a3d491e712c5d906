"""Agencies' tables whose titles and codes are their own. Each is put into the terms of any table of fixes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.source import Hints
from stormdepth.core.batch.titles import find_columns, simplify

from .detection.grid import Table
from .detection.layout import asked
from .sheets.blocks import Row, Sheet
from .sheets.dates import mostly

_HKO = ("hkocode", "tropicalcyclonename", "year", "month", "day", "time", "intensity", "latitude", "longitude")
_BOM = ("disturbanceid", "name", "tm", "lat", "lon")
# The first digit of its CYC_TYPE. A storm over land, 8, is still tropical, as it is to other agencies.
_BOM_TYPES = {"1": "DB", "2": "TD", "3": "TS", "4": "TY", "5": "EX", "6": "LO", "7": "SS", "8": "TD", "9": "MD"}
_NO_YEAR = re.compile(r"(\d\d?)/(\d\d?)/(\d\d)Z")  # month, day and hour, as in the tables of advisories


def _by_title(table: Table, titles: list[str], position: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line and cells. Of titles that are alike, the first counts."""
    columns = {title: titles.index(title) for title in titles}
    for line, cells in table.body(1 + max(columns[name] for name in position)):
        yield line, defaultdict(str, {title: cells[at] for title, at in columns.items()})


def _hko(table: Table, titles: list[str]) -> tuple[list[str], list[Row]]:
    """Its numbers start again each year, and a storm keeps that of the year in which it began."""
    strength = [next((title for title in titles if part in title), "") for part in ("wind", "pressure")]
    rows, storm = list[Row](), (0.0, 0.0)
    for line, cells in _by_title(table, titles, _HKO[-2:]):
        year, month, number = (table.numbers.read_or_nan(cells[name]) for name in ("year", "month", "hkocode"))
        storm = storm if storm in ((year, number), (year - (month == 1), number)) else (year, number)
        identifier = f"HKO-{storm[0]:.0f}-{number:04.0f}" if number == number else ""
        rows.append((line, [identifier, *(cells[name] for name in (*_HKO[1:], *strength))]))
    position = [table.header[titles.index(name)].partition("/")[0] for name in _HKO[-2:]]  # they give the unit
    return ["id", "name", "year", "month", "day", "hour", "status", *position, "wind (kt)", "pressure (hPa)"], rows


def _bom(table: Table, titles: list[str]) -> tuple[list[str], list[Row]]:
    rows = [
        (
            line,
            [*(cells[name] for name in (*_BOM, "maxwindspd", "centralpres")), _BOM_TYPES.get(cells["cyctype"][:1], "")],
        )
        for line, cells in _by_title(table, titles, _BOM[-2:])
    ]
    return ["id", "name", "time", "lat", "lon", "wind (m/s)", "pressure (hPa)", "status"], rows


def _with_years(table: Table, time: int) -> Table:
    """The year is at the end of another column. A storm that lacks it has that of the storm before."""
    ends = re.compile(r"(?<!\d)(1[89]|2[01])\d\d$")
    dated = [at for at, title in enumerate(table.header) if re.search("(?i)date|year|season", title) and at != time]
    column = next((at for at in dated if mostly(lambda cell: bool(ends.search(cell)), table.cells(at))), None)
    if column is None:
        raise table.source.refuse(f"its times, as in {table.cells(time)[0]!r}, have no year; add a column named year")
    rows, year, doubted = list(table.body(1 + time)), 0, set[str]()
    for line, cells in rows:
        if found := ends.search(cells[column]):
            year = int(found[0])
        elif year and cells[column] not in doubted:
            doubted.add(cells[column])
            table.source.skip(line, f"{cells[column][:40]!r} has no year, and is given that of the rows before: {year}")
        if year and (parts := _NO_YEAR.fullmatch(cells[time])):
            own = year - (int(parts[1]) > 10 and "JAN" in cells[column].upper())
            cells[time] = f"{own}-{parts[1]}-{parts[2]} {parts[3]}:00"
    return Table(
        table.source,
        Sheet.of(rows, [f"{title} given" if at == column else title for at, title in enumerate(table.header)]),
    )


def in_common_terms(table: Table) -> Table:
    """The table as it is, unless it is one of those known here."""
    source, titles = table.source, [simplify(title.partition("/")[0]) for title in table.header]
    for agency, needed, convert in (
        ("the Hong Kong Observatory", _HKO, _hko),
        ("the Bureau of Meteorology", _BOM, _bom),
    ):
        if set(needed) <= set(titles):
            header, rows = convert(table, titles)
            source.hints = Hints(dates=source.hints.dates, invests=source.hints.invests)
            source.layout, source.of_storms = f"best tracks of {agency}", True
            return Table(source, Sheet.of(rows, header)._replace(separator=table.separator))
    if {"sid", "isotime"} <= set(titles):  # IBTrACS, as history beside a table for which the options are meant
        try:
            asked(table)
        except Unusable:
            source.hints = source.hints._replace(id=None, time=None, values=None, ignore=None)
    time = find_columns(table.header).get("time")
    if time is not None and mostly(lambda cell: bool(_NO_YEAR.fullmatch(cell)), table.cells(time)):
        return _with_years(table, time)
    return table
