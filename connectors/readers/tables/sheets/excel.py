"""Excel workbooks, .xlsx and .xls, through python-calamine. The first sheet that has rows of numbers is read."""

import io
import zipfile

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.account import listed
from stormdepth.connectors.readers.source import EmptyFile, Source

from . import child_process
from .blocks import Sheet
from .cells import looks_numeric


def recognises(source: Source) -> bool:
    """Return whether a file starts as a zip archive (.xlsx) or an OLE document (.xls) does."""
    return source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _check_archive(source: Source) -> None:
    """Refuse a zip archive that is not a workbook, or that unpacks to too much."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise source.refuse("it is a zip archive, but no .xlsx workbook; unpack or convert it")
            source.check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    except (zipfile.BadZipFile, EOFError, OSError, ValueError, NotImplementedError) as error:
        raise source.refuse(f"it is a damaged zip archive or workbook ({str(error)[:100]})") from None


def _has_numbers(encoded_rows: list[bytes]) -> bool:
    """Return whether at least half of a sheet's last 100 rows contain a number."""
    rows = child_process.decoded(encoded_rows[-100:])
    rows_with_numbers = sum(any(map(looks_numeric, cells)) for _, cells in rows)
    return bool(rows) and 2 * rows_with_numbers >= len(rows)


def sheet(source: Source) -> Sheet:
    """Return the sheet that --sheet names, or else the first that has rows of numbers. Warn if others have them too."""
    source.account.format = "Excel workbook"
    source.obeys("sheet")
    if source.data.startswith(b"PK"):
        _check_archive(source)
    source.need("an Excel workbook", "excel", "python_calamine")
    rows_by_sheet = child_process.sheets(source, "excel", "a workbook")
    wanted = source.hints.sheet
    if wanted and wanted not in rows_by_sheet:
        raise source.refuse(f"--sheet names {wanted!r}, and its sheets are {listed(list(map(repr, rows_by_sheet)))}")
    names = [wanted] if wanted else [name for name, rows in rows_by_sheet.items() if _has_numbers(rows)]
    # A sheet with fewer than four rows is probably a cover or a summary, so it comes last.
    names.sort(key=lambda name: len(rows_by_sheet[name]) < 4)
    if not names:
        error_type = Unusable if any(rows_by_sheet.values()) else EmptyFile
        raise source.refuse("no sheet of the workbook has rows of numbers", kind=error_type)
    if others := listed(list(map(repr, names[1:]))):
        source.account.warn(0, f"only the sheet {names[0]!r} is read, and not {others}; --sheet chooses another")
        source.account.options["sheet"] = names[0]
    return child_process.as_sheet(rows_by_sheet[names[0]])
