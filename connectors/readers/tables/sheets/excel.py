"""Excel workbooks, .xlsx and .xls, through python-calamine. The first sheet that has rows of numbers is read."""

import io
import re
import zipfile
import zlib

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.source import EmptyFile, Source

from . import child_process
from .blocks import Sheet
from .cells import looks_numeric

_CELL = 32  # bytes that calamine takes for each cell between a sheet's corners, filled or not
_PLACE = re.compile(rb"""<(?:\w+:)?(?:c|row)\s[^<>]*?\br=["']([A-Za-z]{0,9})(\d{1,12})""")
_SHARED = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})""")


def recognises(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _measure(source: Source) -> None:
    """A small workbook can unpack to a great deal: by its zip, by a far cell, or by one long text in many cells."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            names = archive.namelist()
            if "xl/workbook.xml" not in names:
                raise source.refuse(
                    "it is a zip archive, an .npz or a spreadsheet that is not .xlsx; unpack or convert it"
                )
            source.check_unpacked(sum(member.file_size for member in archive.infolist()))
            shared = b"".join(archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml"))
            lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
            for text in (archive.read(member) for member in archive.infolist() if member.filename.endswith(".xml")):
                rows = columns = 0
                for place in _PLACE.finditer(text):
                    number = sum((letter - 64) * 26**at for at, letter in enumerate(place[1].upper()[::-1]))
                    rows, columns = max(rows, int(place[2])), max(columns, number)
                words = sum(lengths[at] for found in _SHARED.finditer(text) if (at := int(found[1])) < len(lengths))
                source.check_unpacked(_CELL * rows * columns + words)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, NotImplementedError) as error:
        raise source.refuse(f"it is a damaged zip archive or workbook ({str(error)[:100]})") from None


def _has_numbers(lines: list[bytes]) -> bool:
    rows = child_process.decoded(lines[-100:])
    return 2 * sum(any(map(looks_numeric, cells)) for _, cells in rows) >= len(rows) > 0


def sheet(source: Source) -> Sheet:
    if source.data.startswith(b"PK"):
        _measure(source)
    source.need("an Excel workbook", "excel", "python_calamine")
    tables = child_process.sheets(source, "excel", "a workbook")
    filled = sorted((name for name in tables if _has_numbers(tables[name])), key=lambda name: len(tables[name]) < 4)
    if not filled:
        kind = Unusable if any(tables.values()) else EmptyFile
        raise source.refuse("no sheet of the workbook has rows of numbers", kind=kind)
    if len(filled) > 1:
        source.skip(0, f"only the sheet {filled[0]!r} is read, and not {', '.join(map(repr, filled[1:6]))}")
    return child_process.as_sheet(tables[filled[0]])
