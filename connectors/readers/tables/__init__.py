"""The reader of tables, which may be delimited text, Parquet or Excel.

A file goes through four steps:

1. From bytes to a sheet. `sheets` splits the file into rows of text cells, whatever its format.
2. From the sheet to a table. `detection.grid` separates the header from the data, and keeps the first rows as a
   sample. `stacked`, `agencies` and `shapes` rewrite the tables that have several rows of titles, an agency's own
   titles, or positions in WKT.
3. From the table to a layout. `detection.guess` decides which columns hold the ids, the times and the values. The
   user's options come first, then the titles, and then the numbers in the sample.
4. From the layout to messages. The reader for the layout's form goes through all the rows, and yields a message for
   each curve.

There are four forms of layout:

    Form      Each curve is         Example header            Reader
    fixes     a run of positions    id,time,lat,lon,wind      `fixes`, with `coordinates` and `strength`
    long      a run of rows         id,time,pressure          `long`, with `samples`
    wide      one row               date,1 Mo,1 Yr,10 Yr      `wide`
    columns   one column            t,run1,run2,run3          `long`, with `samples`

A bad row or cell costs only itself, and goes into the file's account. `columns` adds each column's role, and the
options that select the layout. The whole file is refused if it is no table of curves, or can be read in two ways.
"""

from collections.abc import Iterator

from stormdepth.connectors.readers import foreign
from stormdepth.connectors.readers.source import Item, Source

from . import agencies, fixes, long, shapes, stacked, wide
from .detection.grid import NoTable, Table
from .detection.guess import find_layout
from .sheets import excel, parquet, text, units
from .sheets.blocks import Sheet

_READERS = {"fixes": fixes.read, "wide": wide.read, "long": long.read, "columns": long.read}
_SEE_FORMATS = "docs/files.md lists the formats that are read"


def is_binary(source: Source) -> bool:
    """Return whether a file is Parquet or a workbook, which must not be decoded as text."""
    return parquet.recognises(source) or excel.recognises(source)


def recognises(source: Source) -> bool:
    """Accept every file. This reader is tried last, and `read` refuses a file that is not a table."""
    return True


def read_sheet(source: Source, sheet: Sheet, resembles: str | None = None) -> Iterator[Item]:
    """Find a sheet's header and layout, and return an iterator over its curves.

    Parameters
    ----------
    source : Source
        The file from which the sheet came.
    sheet : Sheet
        The file's cells.
    resembles : str, optional
        What else the text looks like, such as "a log". The sheet is then read only if it has a header, and the
        refusal of a sheet that is no table says what the file seems to be.

    Raises
    ------
    Unusable
        If the sheet is not a table of curves, or if its layout is in doubt.
    """
    try:
        top = sheet.top(100)
        sheet = stacked.with_one_header(source, units.without_units(source, sheet, top), top)
        table = shapes.with_positions(agencies.standardise(Table(source, sheet)))
        if resembles and not table.header:
            raise NoTable
        layout = find_layout(table)
    except NoTable as reason:
        what = f"{resembles}, not a file of curves" if resembles else f"not a table of curves: {reason}"
        raise source.refuse(f"it is {what}; {_SEE_FORMATS}") from None
    return _READERS[layout.form](table, layout)


def read(source: Source) -> Iterator[Item]:
    """Return an iterator over the curves of a table in any format. Raise Unusable if the file is not such a table."""
    if parquet.recognises(source):
        return read_sheet(source, parquet.sheet(source))
    if excel.recognises(source):
        return read_sheet(source, excel.sheet(source))
    resembles = foreign.kind_of(source)
    sheet = text.sheet(source)
    # A table with notes above it or in it can look like prose, but it still has one separator all the way down.
    if resembles in foreign.NEVER_TABLES or (resembles and not text.is_delimited(source, sheet.separator)):
        raise source.refuse(f"it is {resembles}, not a file of curves; {_SEE_FORMATS}")
    return read_sheet(source, sheet, None if resembles == "prose" else resembles)
