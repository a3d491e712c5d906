"""Read the latitudes and longitudes of a table of fixes.

The hemisphere may be given by a sign ("-40.5"), by a letter in the cell ("40.5W"), by the title ("Lon (°W)"), or by
a column of its own. A title may also say that the numbers are in tenths or hundredths of a degree.

Throughout this module, `hemispheres` is "NS" for a latitude and "EW" for a longitude, with the positive one first.
"""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import repeat

import numpy as np

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.storms.tracks import check_degrees
from stormdepth.core.batch.titles import simplify
from stormdepth.core.kernel.jit import Floats, Indices

from .detection.grid import Table
from .detection.layout import Layout
from .sheets.cells import MISSING, NumberReader

_COORDINATE = re.compile(r"(?P<before>[NSEW])?\s*(?P<number>.*?)\s*[°º]?\s*(?P<after>[NSEW])?", re.DOTALL)
_FRACTIONS = {100: r"(?i)\b0\.01\b|hundredths", 10: r"(?i)\b0\.1\b|tenths"}  # of a degree, as a title may name them


def _read_degrees(numbers: NumberReader, hemispheres: str, default_sign: int, per_degree: int, cell: str) -> float:
    """Return a cell in degrees north or east. `default_sign` applies if the cell names no hemisphere."""
    match = _COORDINATE.fullmatch(cell.upper()) if cell.lower() not in MISSING and len(cell) < 50 else None
    if not match:
        raise BadRow(Reason.BAD_POSITION, "it has no position")
    hemisphere = match["before"] or match["after"]
    degrees = numbers.read_or(match["number"]) / per_degree
    if math.isnan(degrees) or (hemisphere and (hemisphere not in hemispheres or degrees < 0)):
        raise BadRow(Reason.BAD_POSITION, f"{cell!r} is not a position")
    sign = {None: default_sign, hemispheres[0]: 1, hemispheres[1]: -1}[hemisphere]
    return check_degrees(sign * degrees, hemispheres)


def hemisphere_column(table: Table, column: int, hemispheres: str) -> int | None:
    """Return a column that holds only hemisphere letters, and that follows `column` or has a title such as "NS"."""
    for other, title in enumerate(table.header[:50]):
        is_likely = other == column + 1 or re.search(f"hem|^{hemispheres.lower()}$", simplify(title))
        if is_likely and set() < {cell.upper() for cell in table.cells(other)} - {""} <= set(hemispheres):
            return other
    return None


def read_positions(table: Table, layout: Layout, lines: Indices, cells: Mapping[int, Sequence[str]]) -> Floats:
    """Return the latitude and the longitude of each row in a block. A bad position is infinite, and costs its row."""
    positions = np.full((len(lines), 2), np.inf)
    for axis, (column, hemispheres) in enumerate(zip(layout.values, ("NS", "EW"), strict=True)):
        title = table.titles[column]
        # A title may say that its numbers count southward or westward, unless they have minus signs.
        direction = "south" if hemispheres == "NS" else "west"
        is_negative = re.search(rf"(?i)[\s_(\[°]({direction[0]}|{direction})[)\]]?$", title)
        sign = -1 if is_negative and not table.cells(column)[0].startswith("-") else 1
        per_degree = next((count for count, pattern in _FRACTIONS.items() if re.search(pattern, title)), 1)
        # Positions are rounded, so the same cells come again and again.
        read = cache(partial(_read_degrees, table.numbers, hemispheres, sign, per_degree))
        letter_column = hemisphere_column(table, column, hemispheres)
        letters = repeat("") if letter_column is None else cells[letter_column]
        for row, (cell, letter) in enumerate(zip(cells[column], letters, strict=False)):
            try:  # The letter replaces any sign, so "-40.5" beside "W" is still in the west.
                positions[row, axis] = read(cell.lstrip("-") + letter if letter else cell)
            except ValueError as error:
                table.source.account.skip_row(int(lines[row]), error)
    return positions
