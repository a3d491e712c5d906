"""Read the latitudes and longitudes of a table of fixes.

The hemisphere may be given by a sign ("-40.5"), by a letter in the cell ("40.5W"), by the title ("Lon (°W)"), or by
a column of its own. A title may also say that the numbers are in tenths or hundredths of a degree.

Throughout this module, `hemispheres` is "NS" for a latitude and "EW" for a longitude, with the positive one first.
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache, partial

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.storms.tracks import check_degrees
from stormdepth.core.batch.titles import simplify

from .detection.grid import Table
from .sheets.cells import MISSING, NumberReader

_COORDINATE = re.compile(r"(?P<before>[NSEW])?\s*(?P<number>.*?)\s*[°º]?\s*(?P<after>[NSEW])?", re.DOTALL)
_CACHED_CELLS = 2**16  # Positions are rounded, so the same cells come again and again.


def _read_degrees(numbers: NumberReader, cell: str, hemispheres: str, default_sign: int, per_degree: int) -> float:
    """Return a cell in degrees north or east. `default_sign` applies if the cell names no hemisphere."""
    match = _COORDINATE.fullmatch(cell.upper()) if cell.lower() not in MISSING and len(cell) < 50 else None
    if not match:
        raise BadRow(Reason.BAD_POSITION, "it has no position")
    hemisphere = match["before"] or match["after"]
    degrees = numbers.read_or(match["number"]) / per_degree
    if math.isnan(degrees) or (hemisphere and (hemisphere not in hemispheres or degrees < 0)):
        raise BadRow(Reason.BAD_POSITION, f"{cell!r} is not a position")
    if not hemisphere:
        degrees *= default_sign
    elif hemisphere != hemispheres[0]:
        degrees = -degrees
    return check_degrees(degrees, hemispheres)


def _default_sign(table: Table, column: int, hemispheres: str) -> int:
    """Return -1 if a column's title says that it counts southward or westward, unless its numbers have minus signs."""
    direction = "south" if hemispheres == "NS" else "west"
    titled_as_negative = re.search(rf"(?i)[\s_(\[°]({direction[0]}|{direction})[)\]]?$", table.header[column])
    return -1 if titled_as_negative and not table.cells(column)[0].startswith("-") else 1


def _units_per_degree(title: str) -> int:
    if re.search(r"(?i)\b0\.01\b|hundredths", title):
        return 100
    if re.search(r"(?i)\b0\.1\b|tenths", title):
        return 10
    return 1


def hemisphere_column(table: Table, column: int, hemispheres: str) -> int | None:
    """Return a column that holds only hemisphere letters, and that follows `column` or has a title such as "NS"."""
    for other, title in enumerate(table.header[:50]):
        if other == column + 1 or re.search(f"hem|^{hemispheres.lower()}$", simplify(title)):
            letters = {cell.upper() for cell in table.cells(other)} - {""}
            if letters and letters <= set(hemispheres):
                return other
    return None


def coordinate_reader(table: Table, column: int, hemispheres: str) -> Callable[[list[str]], float]:
    """Return a function from a row's cells to its latitude or longitude, which raises ValueError for a bad cell."""
    read_cell = lru_cache(_CACHED_CELLS)(
        partial(
            _read_degrees,
            table.numbers,
            hemispheres=hemispheres,
            default_sign=_default_sign(table, column, hemispheres),
            per_degree=_units_per_degree(table.header[column]),
        )
    )
    letter_column = hemisphere_column(table, column, hemispheres)
    if letter_column is None:
        return lambda cells: read_cell(cells[column])

    def read_with_letter(cells: list[str]) -> float:
        letter = cells[letter_column]
        # The letter replaces any sign, so "-40.5" beside "W" is still in the west.
        return read_cell(cells[column].lstrip("-") + letter if letter else cells[column])

    return read_with_letter
