"""Numbers and labels as people and spreadsheets write them. What is ambiguous is settled for a whole file."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice

import numpy as np

from stormdepth.core.kernel.jit import Floats

from .packed import Packed

MISSING = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "#n/a", "<na>"}

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_WITH_COMMA = re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*),\d+([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?")
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_POINTED = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_ACCOUNTANTS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")


def plain(text: str) -> str:
    if len(text) > 64:  # no number or date is so long, and the patterns would take quadratic time to see it
        return "too long"
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").replace("\u2013", "-")
    return text.strip()


def _bare(cell: str) -> str:
    """A number without its per cent sign or its spaces between thousands, and with its minus in front."""
    text = plain(cell).removesuffix("%").strip()
    if text[-1:] in (")", "-") and (negative := _ACCOUNTANTS.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    return re.sub("[ ']", "", text) if _SPACED.fullmatch(text) else text


def looks_numeric(cell: str) -> bool:
    text = _bare(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text) or _WITH_COMMA.fullmatch(text))


class Numbers:
    """Reads the numbers of one file, in which a comma marks either decimals or thousands."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        marked = {_bare(cell).strip("°NSEW ") for cell in cells}
        commas = [cell for cell in marked if "," in cell]
        points = [cell for cell in marked if "." in cell and (_NUMBER.fullmatch(cell) or _POINTED.fullmatch(cell))]
        decimals = [cell for cell in commas if _WITH_COMMA.fullmatch(cell)]
        thousands = sum(bool(_GROUPED.fullmatch(cell)) for cell in commas)
        # Where 1,234 could be either, the separator tells: decimal commas come with semicolons.
        self._decimal_comma = len(decimals) > thousands or (separator == ";" and len(decimals) == thousands > 0)
        self._grouping_points = (
            self._decimal_comma and len(points) <= 3 * len(decimals) and all(map(_POINTED.fullmatch, points))
        )

    def read(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError for anything else that is not a finite number."""
        if cell.strip().lower() in MISSING:
            return math.nan
        text = _bare(cell)
        if (self._decimal_comma and _WITH_COMMA.fullmatch(text)) or (
            self._grouping_points and _POINTED.fullmatch(text)
        ):
            text = text.replace(".", "").replace(",", ".")
        elif "," in text and _GROUPED.fullmatch(text):
            text = text.replace(",", "")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            raise ValueError(f"{cell[:30]!r} is not a number")
        return value

    def read_or_nan(self, cell: str) -> float:
        try:
            return self.read(cell)
        except ValueError:
            return math.nan

    def read_all(self, cells: Sequence[str]) -> Floats:
        """NaN for a missing value, and infinity for what is no number."""
        if isinstance(cells, Packed) and (quick := cells.numbers(self._decimal_comma)) is not None:
            return quick
        cells = list(cells)
        joined = "\n".join(cells)
        if self._decimal_comma and "." not in joined and joined.count("\n") == len(cells) - 1:
            cells = joined.replace(",", ".").split("\n")
        if "_" not in joined and not (self._decimal_comma and "." in joined):
            with suppress(ValueError):
                return np.array(cells, float)
            with suppress(ValueError):
                return np.array([cell if cell not in ("", "NA") else "nan" for cell in cells], float)
        return np.array(list(map(cache(self._read_or_infinity), cells)), float)

    def _read_or_infinity(self, cell: str) -> float:
        try:
            return self.read(cell)
        except ValueError:
            return math.inf


def looks_angular(cell: str) -> bool:
    return bool(re.fullmatch(r"[\d.,]+\s*°?\s*[NSEW]", plain(cell)))


def label(cell: str) -> str:
    """An id or a name, spelt one way where several print alike.

    >>> label(" Pump\u00a0 B\u200b") == "Pump B", label("Ze\u0301ta") == "Z\u00e9ta"
    (True, True)
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _UNSEEN.sub("", cell)).replace("\u2010", "-").replace("\u2011", "-")
    return " ".join(cell.split())


def filled(cells: Sequence[str]) -> list[str]:
    """The first few that are not missing."""
    cells = cells.distinct()[0] if isinstance(cells, Packed) else cells
    return list(islice((cell for cell in cells if cell.lower() not in MISSING), 50))
