"""Numbers and labels as people and spreadsheets write them.

The `looks_...` functions test one cell without any context, and detection uses them. `NumberReader` reads the
values. It settles ambiguous spellings such as "1,234" once for a whole file.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.core.kernel.jit import Floats

from .arrow import ArrowColumn

# These are the spellings of a missing value, in lower case.
MISSING = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "#n/a", "<na>"}

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")  # 1234.5
_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")  # 1,234.5
_DECIMAL_COMMA = re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*),\d+([eE][-+]?\d+)?")  # 1234,5 or 1.234,5
_SPACE_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?")  # 1 234.5 or 1'234.5
_POINT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")  # 1.234.567
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")  # (12.5) or 12.5-
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")  # These are soft hyphens and zero-width characters.

# No number or date has more characters than this. The patterns would take quadratic time to reject a long text.
_LONGEST_VALUE = 80


def normalise(text: str) -> str:
    """Replace typographic characters, such as a true minus sign or full-width digits, and strip outer spaces.

    A text that is too long to be a number or a date is replaced by words that match no pattern.
    """
    if len(text) > _LONGEST_VALUE:
        return "too long"
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°"))
        text = text.replace("\u2212", "-").replace("\u2013", "-")
    return text.strip()


def _bare_number(cell: str) -> str:
    """Remove a per cent sign and spaces between thousands, and put a minus sign in front.

    >>> _bare_number("12.5 %"), _bare_number("(1 234)")
    ('12.5', '-1234')
    """
    text = normalise(cell).removesuffix("%").strip()
    if text[-1:] in (")", "-") and (negative := _ACCOUNTING_NEGATIVE.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    if text.count(".") > 1 and _POINT_THOUSANDS.fullmatch(text):
        return text.replace(".", "")
    return re.sub("[ ']", "", text) if _SPACE_THOUSANDS.fullmatch(text) else text


def looks_numeric(cell: str) -> bool:
    """Return whether a cell is a number under any convention for commas and points."""
    text = _bare_number(cell)
    return bool(_PLAIN_NUMBER.fullmatch(text) or _COMMA_THOUSANDS.fullmatch(text) or _DECIMAL_COMMA.fullmatch(text))


def looks_like_coordinate(cell: str) -> bool:
    """Return whether a cell is a number followed by a hemisphere, such as "12.5°N"."""
    return bool(re.fullmatch(r"[\d.,]+\s*°?\s*[NSEW]", normalise(cell)))


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Return whether more than half of the cells that are not missing pass a test.

    Only about 60 evenly spaced cells are tested, so a long column costs little.

    >>> mostly(looks_numeric, ["1", "", "NA", "2", "oops"])
    True
    """
    spaced = cells[:: max(1, len(cells) // 2000)]
    present = [cell for cell in spaced if cell.lower() not in MISSING]
    sample = present[:: max(1, len(present) // 60)]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def clean_label(cell: str) -> str:
    """Return an id or a name in a standard spelling, so that labels that look the same in print are equal.

    >>> clean_label(" Pump\u00a0 B\u200b") == "Pump B", clean_label("Ze\u0301ta") == "Z\u00e9ta"
    (True, True)
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = cell.replace("\u2010", "-").replace("\u2011", "-")
    return " ".join(cell.split())


class NumberReader:
    """Reads the numbers of one file, in which a comma marks either decimals or thousands.

    "1,234" fits both conventions, but "1,5" and "1,234.5" each fit only one. The convention that fits more of the
    distinct cells wins.

    Parameters
    ----------
    cells : iterable of str
        Cells of the file that contain a comma or a point. They are the evidence for the convention.
    separator : str
        The file's separator, which breaks a tie: files with decimal commas are usually separated by semicolons.
    decimal : {"point", "comma"}, optional
        The convention, if the user has given it.
    marks : collection of str
        Further spellings of a missing value, in lower case.

    Attributes
    ----------
    doubt : str
        A number like the file's that both conventions fit, if no other number decides between them.

    Examples
    --------
    >>> NumberReader(["1,234", "1,5"], "|").read("1,234"), NumberReader(["1,234"], "|").read("1,234")
    (1.234, 1234.0)
    """

    def __init__(
        self, cells: Iterable[str], separator: str, decimal: str | None = None, marks: Collection[str] = ()
    ) -> None:
        self._missing = MISSING | {mark for mark in marks if not looks_numeric(mark)}
        texts = {_bare_number(cell).strip("°NSEW ") for cell in cells}
        with_comma = [text for text in texts if "," in text]
        with_point = [text for text in texts if "." in text]
        with_point = [text for text in with_point if _PLAIN_NUMBER.fullmatch(text) or _POINT_THOUSANDS.fullmatch(text)]
        as_decimals = sum(bool(_DECIMAL_COMMA.fullmatch(text)) for text in with_comma)
        as_thousands = sum(bool(_COMMA_THOUSANDS.fullmatch(text)) for text in with_comma)
        is_tie = as_decimals == as_thousands > 0
        may_be_thousands = not with_comma and with_point and all(map(_POINT_THOUSANDS.fullmatch, with_point))
        self.doubt = "" if decimal else "1,234" if is_tie else "1.234" if may_be_thousands else ""
        seems_decimal = as_decimals > as_thousands or (is_tie and separator == ";")
        self.decimal_comma = decimal == "comma" if decimal else seems_decimal
        # Beside decimal commas, "1.234" means 1234. That holds only if every number with a point can be read so,
        # and if such numbers do not greatly outnumber the numbers with a decimal comma.
        are_few = bool(decimal) or len(with_point) <= 3 * as_decimals
        self._point_thousands = self.decimal_comma and are_few and all(map(_POINT_THOUSANDS.fullmatch, with_point))

    def read(self, cell: str) -> float:
        """Return a cell's number, or NaN if it is missing. Raise ValueError if it is not a finite number."""
        if cell.strip().lower() in self._missing:
            return math.nan
        text = _bare_number(cell)
        has_decimal_comma = self.decimal_comma and _DECIMAL_COMMA.fullmatch(text)
        if has_decimal_comma or (self._point_thousands and _POINT_THOUSANDS.fullmatch(text)):
            text = text.replace(".", "").replace(",", ".")
        elif "," in text and _COMMA_THOUSANDS.fullmatch(text):
            text = text.replace(",", "")
        if _PLAIN_NUMBER.fullmatch(text) and math.isfinite(value := float(text)):
            return value
        raise BadRow(Reason.BAD_NUMBER, f"{cell[:30]!r} is not a number")

    def read_or(self, cell: str, if_bad: float = math.nan) -> float:
        """Return a cell's number, NaN if it is missing, or `if_bad` if it is not a number."""
        try:
            return self.read(cell)
        except ValueError:
            return if_bad

    def read_all(self, cells: Sequence[str]) -> Floats:
        """Read many cells at once. A missing value becomes NaN, and a cell that is not a number becomes infinity."""
        if isinstance(cells, ArrowColumn) and (numbers := cells.numbers(self.decimal_comma)) is not None:
            return numbers
        cells = list(cells)
        if not self.decimal_comma and "_" not in "".join(cells):  # NumPy would accept "1_000" as a number.
            with suppress(ValueError):
                return np.array([cell if cell not in ("", "NA") else "nan" for cell in cells], float)
        return np.array(list(map(cache(partial(self.read_or, if_bad=math.inf)), cells)), float)
