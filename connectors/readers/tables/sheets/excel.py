"""Excel workbooks, .xlsx and .xls, through python-calamine. The first sheet that has rows of numbers is read."""

import io
import re
import zipfile
import zlib

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.account import listed
from stormdepth.connectors.readers.source import EmptyFile, Source

from . import child_process
from .blocks import Sheet
from .cells import looks_numeric

# calamine takes this many bytes for every cell in the rectangle between a sheet's corners, whether filled or not.
_BYTES_PER_CELL = 32
# This matches the address of a cell or a row in a sheet's XML, as in <c r="AB12">. The groups are "AB" and "12".
_ADDRESS = re.compile(rb"""<(?:\w+:)?(?:c|row)\s[^<>]*?\br=["']([A-Za-z]{0,9})(\d{1,12})""")
# This matches a cell that refers to the workbook's list of shared strings. The group is the index in that list.
_SHARED_STRING_CELL = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})""")


def recognises(source: Source) -> bool:
    """Return whether a file starts as a zip archive (.xlsx) or an OLE document (.xls) does."""
    return source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _column_number(letters: bytes) -> int:
    """Return the number of a column from its letters.

    >>> _column_number(b"A"), _column_number(b"AB")
    (1, 28)
    """
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - 64
    return number


def _bytes_in_memory(xml: bytes, string_lengths: list[int]) -> int:
    """Estimate the memory that calamine needs for a sheet, given the lengths of the workbook's shared strings."""
    rows = columns = 0
    for address in _ADDRESS.finditer(xml):
        rows = max(rows, int(address[2]))
        columns = max(columns, _column_number(address[1]))
    string_indices = (int(cell[1]) for cell in _SHARED_STRING_CELL.finditer(xml))
    string_bytes = sum(string_lengths[index] for index in string_indices if index < len(string_lengths))
    return _BYTES_PER_CELL * rows * columns + string_bytes


def _check_archive(source: Source) -> None:
    """Refuse a zip archive that is not a workbook, or that would take too much memory.

    A small workbook can unpack to a great size in three ways: by its compression, by one cell that lies far from the
    others, or by one long shared string that many cells refer to.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            names = archive.namelist()
            if "xl/workbook.xml" not in names:
                raise source.refuse(
                    "it is a zip archive, an .npz or a spreadsheet that is not .xlsx; unpack or convert it"
                )
            source.check_unpacked(sum(entry.file_size for entry in archive.infolist()))
            strings_xml = b"".join(archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml"))
            string_lengths = [len(string) for string in re.split(rb"<(?:\w+:)?si\b", strings_xml)[1:]]
            for entry in archive.infolist():
                if entry.filename.endswith(".xml"):
                    source.check_unpacked(_bytes_in_memory(archive.read(entry), string_lengths))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, NotImplementedError) as error:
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
    if wanted := source.hints.sheet:
        if wanted not in rows_by_sheet:
            raise source.refuse(
                f"--sheet names {wanted!r}, and its sheets are {listed(list(map(repr, rows_by_sheet)))}"
            )
        rows_by_sheet = {wanted: rows_by_sheet[wanted]}
    names = [name for name, rows in rows_by_sheet.items() if _has_numbers(rows)]
    # A sheet with fewer than four rows is probably a cover or a summary, so it comes last.
    names.sort(key=lambda name: len(rows_by_sheet[name]) < 4)
    if not names:
        error_type = Unusable if any(rows_by_sheet.values()) else EmptyFile
        raise source.refuse("no sheet of the workbook has rows of numbers", kind=error_type)
    if len(names) > 1:
        others = listed(list(map(repr, names[1:])))
        source.account.warn(0, f"only the sheet {names[0]!r} is read, and not {others}; --sheet chooses another")
    if wanted or len(names) > 1:
        source.account.options["sheet"] = names[0]
    return child_process.as_sheet(rows_by_sheet[names[0]])
