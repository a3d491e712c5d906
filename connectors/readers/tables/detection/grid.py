"""A table: its header, whatever stands round that, and its rows. A large one is judged by its first rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from stormdepth.connectors.readers.source import EmptyFile, Source
from stormdepth.connectors.readers.tables.sheets.blocks import Block, Row, Sheet
from stormdepth.connectors.readers.tables.sheets.cells import MISSING, Numbers, filled, looks_angular, looks_numeric
from stormdepth.connectors.readers.tables.sheets.dates import looks_dated, mostly
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.kernel.jit import Floats, Indices

_SAMPLE = 300  # rows, at least
_PER_SECOND = re.compile(r"(?<=[sh])(\^|\*\*)?[-⁻][1¹]$")
_TOTALS = ("total", "totals", "grand total")


class NoTable(ValueError):
    """It is not a table of curves, and this is why."""


def is_data(cell: str) -> bool:
    return looks_numeric(cell) or looks_dated(cell) or looks_angular(cell)


def _is_units(cells: list[str]) -> bool:
    """They have no digits, but for a lone 1, the power in "m s-1", and the date in "days since 1900-01-01"."""
    parts = (_PER_SECOND.sub("", cell).partition(" since ")[0] for cell in cells)
    return not any(character.isdigit() for part in parts for character in part[1:])


def _is_even(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 1 and bool(np.ptp(steps) <= 0.02 * abs(steps[0]))


def _is_whole(numbers: Floats) -> bool:
    return bool((numbers == numbers.round()).all())


class Table:
    """`sample` holds the first rows of data, which are all of them unless the table is `partial`. Raises NoTable."""

    def __init__(self, source: Source, sheet: Sheet) -> None:
        self.source, self.separator, self._sheet = source, sheet.separator, sheet
        rows: list[Row] = []
        self._sampled, self.partial = 0, False
        for block in sheet.blocks():
            if self.partial or (len(rows) >= _SAMPLE and block.share < 1):
                self.partial = True
                break
            rows, self._sampled = rows + block.rows(), self._sampled + 1
        self.line, self.header, self.units, self.sample = 0, sheet.header or [], list[str](), rows
        self.above: list[Row] = []  # the titles over the header
        self._numeric: dict[int, bool] = {}
        if not rows or (len(rows) == 1 and not sheet.header and len(find_columns(rows[0][1])) > 1):
            raise source.refuse("it has no rows of data", kind=EmptyFile)
        self.width = len(self.header)
        if not sheet.header:
            self._find_data(rows)
            self._find_header()
        if not self.cells(0):
            raise NoTable("it has no rows of numbers")

    def _find_data(self, rows: list[Row]) -> None:
        shapes = Counter((len(cells), *map(is_data, cells[:30])) for _, cells in rows[:: max(1, len(rows) // 500)])
        widths = Counter[int]()
        for shape, count in shapes.items():
            widths[shape[0]] += count * any(shape[1:])
        if not widths.total():
            raise NoTable("it has no rows of numbers")
        self.width = max(widths, key=lambda width: width * widths[width])
        usual = max((shape for shape in shapes if shape[0] == self.width and any(shape[1:])), key=shapes.__getitem__)

        def starts_data(cells: list[str]) -> bool:
            known = [cell for cell in cells if cell.lower() not in MISSING][:200]
            data, broad = sum(map(is_data, known)), len(cells) >= self.width or 2 * len(cells) > self.width + 1
            plenty = broad and data >= min(2, self.width - 1 or 1) and 4 * data >= len(known)
            return (plenty or (len(cells), *map(is_data, cells[:30])) == usual) and cells[0][:1] != "#"

        first = next((index for index, (_, cells) in enumerate(rows) if starts_data(cells)), 0)
        self.above, self.sample = rows[:first], rows[first:]

    def _find_header(self) -> None:
        """It is the row above the data that names most columns. Titles and units stand round it."""
        used = max(sum(map(bool, cells)) for _, cells in self.sample[:5])
        least = used - 1 if self.separator == " " else self.width // 2 + 1  # any line of words can be cut at spaces
        candidates = [row for row in self.above if len(row[1]) >= least and 2 * sum(map(bool, row[1])) >= used]
        self.line, header = max(
            reversed(candidates), key=lambda row: (len(find_columns(row[1])), len(set(row[1]) - {""})), default=(0, [])
        )
        if header:
            header = header[1:] if header[0] == "#" and len(header) > self.width else header
            self.header, below = (
                [header[0].lstrip("# "), *header[1:]],
                [row for row in self.above if row[0] > self.line],
            )
            self.units = next((cells for _, cells in below if _is_units(cells)), [])
            self.sample = [row for row in below if not _is_units(row[1])] + self.sample
            if len(header) == self.width - 1 and all(cells[-1] for _, cells in self.sample[:50]):
                self.header = ["", *self.header]  # R leaves its row names without a title
        if len(find_columns(self.header)) < 2 and self._has_titled_corner():
            self._promote()

    def _row_numbers(self, index: int) -> Floats:
        cells = self.sample[index][1]
        return np.array([self.numbers.read_or_nan(cell) for cell in cells if looks_numeric(cell)]).clip(-1e100, 1e100)

    def _has_titled_corner(self) -> bool:
        """Whether the first row of numbers or dates begins as a header does."""
        first = self.sample[0][1]
        titles = [cell for cell in first[1:] if is_data(cell)]
        if len(self.sample) < 2 or len(titles) < 2 or len(first) < self.width - 1:
            return False
        below, steps = self.sample[1][1], np.diff(self._row_numbers(0))
        if all(map(looks_dated, titles)) and 2 * sum(map(looks_dated, below[1:])) < len(titles):
            return True
        rising = len(steps) > 0 and bool((steps > 0).all())
        words = [
            not is_data(a) and a.lower() not in MISSING and is_data(b) for a, b in zip(first[:4], below, strict=False)
        ]
        return bool((first[0] == "" and rising) or find_columns(first[:1]) or words[0] or (rising and any(words)))

    def promote_positions(self) -> None:
        """Take the first row for a header if it rises, and is neater than the rows under it."""
        if len(self.sample) < 2 or (self.header and self.separator != " ") or find_columns(self.header):
            return
        top, *rest = (self._row_numbers(index) for index in range(min(6, len(self.sample))))
        rising = len(top) > 2 and bool((np.diff(top) > 0).all())
        if rising and any(neat(top) and not all(map(neat, rest)) for neat in (_is_even, _is_whole)):
            self.source.skip(self.sample[0][0], "this row is read as a header, which gives the samples' positions")
            self._promote()

    def _promote(self) -> None:
        (self.line, self.header), self.sample = self.sample[0], self.sample[1:]
        self._numeric.clear()
        for cached in ("titles", "_columns", "_late"):
            vars(self).pop(cached, None)

    @cached_property
    def titles(self) -> list[str]:
        """The header, or failing that the columns' numbers."""
        count = len(self.header) or max(len(cells) for _, cells in self.rows)
        if count * len(self.sample) > 100 * len(self.source.data) + 10**6:
            raise NoTable("its rows differ too much in length")
        return self.header or [f"column {index + 1}" for index in range(count)]

    def _rest(self, told: bool = True) -> Iterator[Block]:
        for block in islice(self._sheet.blocks(), self._sampled, None) if self.partial else ():
            yield block
            if told:
                self.source.progress(block.share)

    def close(self) -> None:
        """Let go of the file's content, once every row has been read."""
        self._sheet = Sheet.of([])
        self.source.close()

    @cached_property
    def numbers(self) -> Numbers:
        blocks = self._rest(told=False) if self._sheet.commas else ()
        later = (row for block in blocks if block.may_have_commas() for row in block.rows())
        cells = (cell for rows in (self.sample, islice(later, 10**4)) for _, row in rows for cell in row)
        marked = [cell for cell in cells if "," in cell or "." in cell]
        commas = [cell for cell in marked if "," in cell][: 10**4]
        return Numbers([*commas, *marked[: 10**4]] if commas else (), self.separator)

    @property
    def rows(self) -> Iterator[Row]:
        yield from self.sample
        for block in self._rest():
            yield from block.rows()

    def _is_aside(self, cells: list[str]) -> bool:
        """Files joined end to end repeat their header."""
        return cells == self.header or cells[0].startswith("# ") or cells == self.units

    def body(self, needed: int, rows: Iterable[Row] | None = None) -> Iterator[Row]:
        """The rows of data, padded to the header's width. One that lacks the `needed` cells is skipped."""
        width = len(self.titles)
        for line, cells in self.rows if rows is None else rows:
            if self._is_aside(cells):
                continue
            if cells[0].lower().rstrip(":") in _TOTALS:
                self.source.skip(line, "skipped a row of totals")
            elif len(cells) < needed or any(cells[width:]):
                self.source.skip(line, f"skipped the row: it has {len(cells)} cells, and the header {width}")
            else:
                yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def by_column(
        self, wanted: Sequence[int], quiet: bool = False
    ) -> Iterator[tuple[Indices, dict[int, Sequence[str]]]]:
        """`body`, a block at a time: its lines, and the cells of the wanted columns."""
        for block in chain([Block(self.sample)], self._rest()):
            if quick := block.columns(self.titles):
                yield quick[0] + np.arange(len(quick[1][0])), {column: quick[1][column] for column in wanted}
                continue
            needed = 1 + max(wanted)
            rows = (
                [row for row in block.rows() if len(row[1]) >= needed]
                if quiet
                else list(self.body(needed, block.rows()))
            )
            if rows:
                yield np.array([line for line, _ in rows]), {at: [cells[at] for _, cells in rows] for at in wanted}

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        rows = [
            cells
            for _, cells in self.sample
            if not self._is_aside(cells) and cells[0].lower().rstrip(":") not in _TOTALS
        ]
        full = [cells for cells in rows if len(cells) > 1 or self.width == 1]  # a lone cell is a note
        return list(zip_longest([""] * len(self.titles), *full, fillvalue=""))

    def cells(self, column: int) -> Sequence[str]:
        """Those of the sample."""
        return self._columns[column][1:]

    @cached_property
    def _late(self) -> dict[int, list[str]]:
        """For each column that is blank all through the sample, some of its later cells."""
        found = {at: list[str]() for at in range(len(self.titles)) if not filled(self.cells(at))}
        for block in self._rest(told=False) if any(self.titles[at] for at in found) else ():
            quick = block.columns(self.titles)
            rows = [] if quick else [cells for _, cells in block.rows() if not self._is_aside(cells)]
            for at in (at for at in found if not found[at]):
                found[at] = filled(quick[1][at] if quick else [cells[at] for cells in rows if at < len(cells)])
        return found

    def is_numeric(self, column: int) -> bool:
        if column not in self._numeric:
            self._numeric[column] = mostly(looks_numeric, self._late.get(column) or self.cells(column))
        return self._numeric[column]

    def is_blank(self, column: int) -> bool:
        return self._late.get(column) == []

    def counts_rows(self, column: int) -> bool:
        cells = list(self.cells(column)[:200]) if column < len(self.titles) else []
        return len(cells) >= 4 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
