"""Find the header and the rows in delimited text, whatever stands above and between them."""

import csv
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from ..source import Source
from .cells import MISSING, Numbers, looks_angular, looks_dated, looks_numeric

Row = tuple[int, list[str]]  # its line, and its cells

_LONGEST_CELL = 20  # lines; a quote left open for longer is a slip, and must not swallow the file


def _split(text: str, separator: str, strict: bool = False) -> list[str]:
    if separator == " " and '"' not in text:
        return text.split()
    cells = text.split(separator)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=strict))
        except csv.Error:
            if strict:
                raise
    return [cell.strip() for cell in cells]


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        start, line = index, lines[index]
        index += 1
        if line.startswith("```") or (line.startswith("#") and not line.startswith(f"#{separator}") and start > 40):
            continue
        cells = _split(line, separator)
        if line.count('"') % 2:  # a quoted cell may hold line ends
            ahead = enumerate(lines[index : index + _LONGEST_CELL], index + 1)
            end, closing = next(((end, text) for end, text in ahead if '"' in text), (index, ""))
            if closing.count('"') % 2:
                try:
                    cells, index = _split("\n".join(lines[start:end]), separator, strict=True), end
                except csv.Error:
                    cells = _split(line.replace('"', ""), separator)
            else:
                cells = _split(line.replace('"', ""), separator)
        if any(cells):
            yield start + 1, cells


def _separator(source: Source) -> str:
    """The one that cuts most lines into the same number of cells. Commas lose ties: they may be decimal."""

    def merit(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in source.head)
        return max((lines for width, lines in widths.items() if width > 1), default=0)

    best = max("\t;|,", key=merit)
    return best if 2 * merit(best) > merit(" ") else " "


def is_data(cell: str) -> bool:
    return looks_numeric(cell) or looks_dated(cell) or looks_angular(cell)


class Table:
    """`above` holds the rows before the data (titles, header, units), and `rows` the rest."""

    def __init__(self, source: Source) -> None:
        self.source, self.separator = source, _separator(source)
        rows = list(_rows(source.lines, self.separator))
        widths = Counter(len(cells) for _, cells in rows[:2000] if any(map(is_data, cells[:30])))
        if not widths:
            raise source.refuse("it has no rows of numbers; see the list of formats in docs/files.md")
        self.width = max(widths, key=lambda width: width * widths[width])
        first = next((index for index, (_, cells) in enumerate(rows) if self._starts_data(cells)), 0)
        self.above, self.rows = rows[:first], rows[first:]
        self.units: list[str] = []  # the row under the header, if that gives units

    def _starts_data(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell.lower() not in MISSING]
        data = sum(map(is_data, filled[:200]))
        broad = len(cells) >= self.width or 2 * len(cells) > self.width + 1
        return broad and data >= min(2, self.width - 1 or 1) and 4 * data >= len(filled[:200]) and cells[0][:1] != "#"

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers((cell for _, cells in self.rows for cell in cells), self.separator)

    def body(self, header: list[str], needed: int) -> Iterator[Row]:
        """The rows of data, padded to the header's width. One that lacks the `needed` cells is skipped."""
        for line, cells in self.rows:
            if cells == header or cells[0].startswith("# "):  # files joined end to end repeat their header
                continue
            if cells[0].lower().rstrip(":") in ("total", "totals", "grand total"):
                self.source.skip(line, "skipped a row of totals")
            elif len(cells) < needed or any(cells[len(header) :]):
                self.source.skip(line, f"skipped the row: it has {len(cells)} cells, and the header {len(header)}")
            else:
                yield line, cells + [""] * (len(header) - len(cells))

    @staticmethod
    def is_numeric(column: int, rows: list[Row]) -> bool:
        filled = [cells[column] for _, cells in rows if column < len(cells) and cells[column].lower() not in MISSING]
        sample = filled[:: max(1, len(filled) // 50)]
        return 2 * sum(map(looks_numeric, sample)) > len(sample)

    def counts_rows(self, column: int) -> bool:
        cells = [row[column] if column < len(row) else "" for _, row in self.rows[:200]]
        return len(cells) >= 4 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
