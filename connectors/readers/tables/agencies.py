"""Rewrite agencies' tables that have their own titles and codes, so that they can be read as any table of fixes is."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.account import SET_ASIDE
from stormdepth.core.batch.titles import find_columns, simplify

from .detection.grid import Table
from .detection.layout import resolve_options
from .sheets.blocks import Row, Sheet
from .sheets.cells import mostly

# A table is recognised as an agency's if it has all of these simplified titles.
_HKO_TITLES = ("hkocode", "tropicalcyclonename", "year", "month", "day", "time", "intensity", "latitude", "longitude")
_BOM_TITLES = ("disturbanceid", "name", "tm", "lat", "lon")
_STRENGTH_TITLE = re.compile("estimated.*|maxwindspd|centralpres|cyctype")  # These columns of theirs are read too.
# This gives the status for the first digit of the Bureau of Meteorology's CYC_TYPE. A storm over land, which is 8,
# still counts as tropical, as it does for other agencies.
_BOM_STATUSES = {"1": "DB", "2": "TD", "3": "TS", "4": "TY", "5": "EX", "6": "LO", "7": "SS", "8": "TD", "9": "MD"}
# Tables of advisories give only the month, the day and the hour, as in "09/12/06Z".
_TIME_WITHOUT_YEAR = re.compile(r"(\d\d?)/(\d\d?)/(\d\d)Z")
_YEAR_AT_END = re.compile(r"(?<!\d)(1[89]|2[01])\d\d$")


def _rows_by_title(table: Table, titles: list[str], last_needed: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line number, and its cells by title. A title that the table lacks gives an empty cell."""
    for line, cells in table.data_rows(1 + titles.index(last_needed)):
        yield line, defaultdict(str, reversed(list(zip(titles, cells, strict=False))))


def _convert_hko(table: Table, titles: list[str]) -> tuple[list[str], list[Row]]:
    """Return the header and rows for the Hong Kong Observatory's best tracks.

    Its storm numbers start again each year, so an id includes the year. A storm that lasts into January keeps the
    year in which it began.
    """
    wind_title = next((title for title in titles if "wind" in title), "")
    pressure_title = next((title for title in titles if "pressure" in title), "")
    copied_titles = (*_HKO_TITLES[1:], wind_title, pressure_title)
    rows: list[Row] = []
    storm_year = storm_number = 0.0
    for line, cells in _rows_by_title(table, titles, "longitude"):
        year, month, number = (table.numbers.read_or(cells[title]) for title in ("year", "month", "hkocode"))
        year = round(1000 * year) if 0 < year < 3 else year  # A spreadsheet may write 2021 as 2.021.
        if number != storm_number or not (year == storm_year or (month == 1 and year - 1 == storm_year)):
            storm_year = year
            storm_number = number
        identifier = "" if math.isnan(number) else f"HKO-{storm_year:.0f}-{number:04.0f}"
        rows.append((line, [identifier, *(cells[title] for title in copied_titles)]))
    # The titles of the position are kept, because they say that it is in hundredths of a degree.
    position = [table.header[titles.index(title)].partition("/")[0] for title in ("latitude", "longitude")]
    return ["id", "name", "year", "month", "day", "hour", "status", *position, "wind (kt)", "pressure (hPa)"], rows


def _convert_bom(table: Table, titles: list[str]) -> tuple[list[str], list[Row]]:
    """Return the header and rows for the best tracks of Australia's Bureau of Meteorology."""
    rows: list[Row] = []
    for line, cells in _rows_by_title(table, titles, "lon"):
        copied = [cells[title] for title in (*_BOM_TITLES, "maxwindspd", "centralpres")]
        rows.append((line, [*copied, _BOM_STATUSES.get(cells["cyctype"][:1], "")]))
    return ["id", "name", "time", "lat", "lon", "wind (m/s)", "pressure (hPa)", "status"], rows


_AGENCIES = (
    ("the Hong Kong Observatory", _HKO_TITLES, _convert_hko),
    ("the Bureau of Meteorology", _BOM_TITLES, _convert_bom),
)


def _year_column(table: Table, time_column: int) -> int:
    """Return a column whose cells end in a year, as "12-15 SEP 2021" does. Raise Unusable if there is none."""
    for column, title in enumerate(table.header):
        is_titled = column != time_column and re.search("(?i)date|year|season", title)
        if is_titled and mostly(_YEAR_AT_END.search, table.cells(column)):
            return column
    example = table.cells(time_column)[0]
    raise table.source.refuse(f"its times, as in {example!r}, have no year; add a column named year")


def _with_years(table: Table, time_column: int) -> Table:
    """Return a table in which times such as "09/12/06Z" have the year that another column gives.

    A storm whose cell lacks the year gets the year of the storm before it.
    """
    year_column = _year_column(table, time_column)
    rows = list(table.data_rows(1 + time_column))
    year = 0
    for line, cells in rows:
        year_cell = cells[year_column]
        if year_match := _YEAR_AT_END.search(year_cell):
            year = int(year_match[0])
        elif year:
            table.source.account.warn(
                line, f"{year_cell[:40]!r} has no year, and is given that of the rows before: {year}"
            )
        time_match = _TIME_WITHOUT_YEAR.fullmatch(cells[time_column])
        if year and time_match:
            month, day, hour = time_match.groups()
            # In "30 DEC-06 JAN 2006", the year is January's, so the fixes of December belong to the year before.
            is_before_new_year = int(month) > 10 and "JAN" in year_cell.upper()
            cells[time_column] = f"{year - is_before_new_year}-{month}-{day} {hour}:00"
    # The year's column gets another title, so that it is not taken for a part of the time again.
    header = list(table.header)
    header[year_column] += " given"
    return Table(table.source, Sheet.of(rows, header))


def standardise(table: Table) -> Table:
    """Return a table with the usual titles and codes. Unless its format is known here, that is the table itself.

    The options that name columns apply to every file of a command. They are dropped for a known format, which may
    be the history beside the table for which they were meant. IBTrACS keeps them if they fit its columns.
    """
    source = table.source
    # The Hong Kong Observatory's titles have a translation after a slash.
    titles = [simplify(title.partition("/")[0]) for title in table.header]
    for agency, required_titles, convert in _AGENCIES:
        if set(required_titles) <= set(titles):
            header, rows = convert(table, titles)
            source.hints = source.hints._replace(id=None, time=None, values=None, ignore=None, cut=None)
            source.account.layout = f"best tracks of {agency}"
            source.of_storms = True
            for title, simple in zip(table.header, titles, strict=True):
                if simple not in required_titles and not _STRENGTH_TITLE.fullmatch(simple):
                    source.account.columns[title] = f"{SET_ASIDE}a track has no use for it"
            return Table(source, Sheet.of(rows, header)._replace(separator=table.sheet.separator))

    if {"sid", "isotime"} <= set(titles):  # The table is IBTrACS.
        try:
            resolve_options(table)
        except Unusable:
            source.hints = source.hints._replace(id=None, time=None, values=None, ignore=None)

    time_column = find_columns(table.header).get("time")
    if time_column is not None and mostly(_TIME_WITHOUT_YEAR.fullmatch, table.cells(time_column)):
        return _with_years(table, time_column)
    return table
