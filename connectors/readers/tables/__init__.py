"""Tables, as text, Parquet or Excel. Their layout is `wide`, `long`, or the `fixes` of tracks."""

from collections.abc import Iterator

from stormdepth.connectors.readers import foreign
from stormdepth.connectors.readers.source import Item, Source

from . import agencies, fixes, long, wide
from .detection.grid import NoTable, Table
from .detection.guess import Guess
from .sheets import excel, parquet, text
from .sheets.blocks import Sheet

_READERS = {"fixes": fixes.read, "wide": wide.read, "long": long.read, "columns": long.read}
_FORMATS = "docs/files.md lists the formats that are read"


def is_binary(source: Source) -> bool:
    return parquet.recognises(source) or excel.recognises(source)


def recognises(source: Source) -> bool:
    return True


def read_sheet(source: Source, sheet: Sheet, kind: str | None = None) -> Iterator[Item]:
    """`kind` is what else the text looks like. It is then read only if it has a header and a clear layout."""
    try:
        table = agencies.in_common_terms(Table(source, sheet))
        if kind and not table.header:
            raise NoTable
        layout = Guess(table).layout()
    except NoTable as why:
        what = f"{kind}, not a file of curves" if kind else f"not a table of curves: {why}"
        raise source.refuse(f"it is {what}; {_FORMATS}") from None
    source.layout = source.layout or layout.said(table, source.hints.cut)
    return _READERS[layout.form](table, layout)


def read(source: Source) -> Iterator[Item]:
    if is_binary(source):
        return read_sheet(source, (parquet if parquet.recognises(source) else excel).sheet(source))
    kind, sheet = foreign.kind_of(source), text.sheet(source)
    # A table with notes over it, or in it, can look like prose. It still has one separator all the way down.
    if kind in foreign.NEVER_TABLES or (kind and not text.is_delimited(source, sheet.separator)):
        raise source.refuse(f"it is {kind}, not a file of curves; {_FORMATS}")
    return read_sheet(source, sheet, None if kind == "prose" else kind)
