"""`Table`: a sheet whose header has been found. Detection looks at its first rows, and the readers go through all."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from stormdepth.connectors.readers.source import EmptyFile, Source
from stormdepth.connectors.readers.tables.sheets.blocks import Block, Row, Sheet
from stormdepth.connectors.readers.tables.sheets.cells import NumberReader, first_present, looks_numeric, mostly
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.kernel.jit import Floats, Indices

from .header import find_data, find_header, starts_with_header, starts_with_positions

_SAMPLE = 300  # The sample takes whole blocks until it has at least this many rows.
_NUMBER_EVIDENCE = 10**4  # At most this many later rows, and cells of each kind, decide what a comma means.
_TOTALS = ("total", "totals", "grand total")
# Detection limits numbers to this size, so that their sums and differences cannot overflow.
HUGE = 1e100


class NoTable(ValueError):
    """The sheet is not a table of curves. The message gives the reason."""


def _is_row_of_totals(cells: list[str]) -> bool:
    return cells[0].lower().rstrip(":") in _TOTALS


class Table:
    """A sheet divided into its header and its rows of data.

    Only the sample is kept as rows. The rest of the sheet is split again each time that it is needed.

    Attributes
    ----------
    header : list of str
        The titles of the columns. The list is empty if the table has no header.
    header_line : int
        The header's line number, or 0 if the header is not one of the sheet's rows.
    units : list of str
        The row of units below the header, if there is one.
    width : int
        The usual number of cells in a row of data.
    sample : list of Row
        The first rows of data, on which detection is based.
    has_more_rows : bool
        Whether the table goes on beyond the sample. A count of distinct values in the sample may then be too low.

    Raises
    ------
    EmptyFile
        If the sheet has no rows, or only a header.
    NoTable
        If no row holds numbers or dates.
    """

    def __init__(self, source: Source, sheet: Sheet) -> None:
        self.source = source
        self.separator = sheet.separator
        self.header = sheet.header or []
        self.header_line = 0
        self.units: list[str] = []
        self.width = len(self.header)
        self.sample: list[Row] = []
        self.has_more_rows = False
        self._sheet = sheet
        self._blocks_in_sample = 0
        self._is_numeric: dict[int, bool] = {}

        self._read_sample()
        is_only_a_header = len(self.sample) == 1 and not sheet.header and len(find_columns(self.sample[0][1])) > 1
        if not self.sample or is_only_a_header:
            raise source.refuse("it has no rows of data", kind=EmptyFile)
        if not sheet.header:
            self._separate_header()
        if not self.cells(0):
            raise NoTable("it has no rows of numbers")

    def _read_sample(self) -> None:
        for block in self._sheet.blocks():
            is_last = block.progress >= 1
            if len(self.sample) >= _SAMPLE and not is_last:
                self.has_more_rows = True
                return
            self.sample += block.rows()
            self._blocks_in_sample += 1

    def _separate_header(self) -> None:
        """Take the header, the units and any caption out of the sample."""
        data_start = find_data(self.sample)
        if data_start is None:
            raise NoTable("it has no rows of numbers")
        self.width, first_data_row = data_start
        header = find_header(self.sample[:first_data_row], self.sample[first_data_row:], self.width, self.separator)
        self.header = header.titles
        self.header_line = header.line
        self.units = header.units
        self.sample = header.data
        # A header with fewer than two known titles may be only a caption above the real header.
        if len(find_columns(self.header)) < 2 and starts_with_header(self.sample, self.width, self._numbers_in):
            self._make_first_row_the_header()

    def _numbers_in(self, cells: list[str]) -> Floats:
        return np.array([self.numbers.read_or_nan(cell) for cell in cells if looks_numeric(cell)]).clip(-HUGE, HUGE)

    def adopt_positions_as_header(self) -> bool:
        """Make the first row the header if it seems to give the samples' positions, and return whether it did.

        An existing header is kept, unless it was split at spaces and has no known title, as a caption would.
        """
        if len(self.sample) < 2 or (self.header and self.separator != " ") or find_columns(self.header):
            return False
        if not starts_with_positions([self._numbers_in(cells) for _, cells in self.sample[:6]]):
            return False
        self._make_first_row_the_header()
        self.source.skip(self.header_line, "this row is read as a header, which gives the samples' positions")
        return True

    def _make_first_row_the_header(self) -> None:
        self.header_line, self.header = self.sample[0]
        self.sample = self.sample[1:]
        self._is_numeric.clear()
        for cached_name in ("titles", "_sample_columns", "_cells_after_blank_start"):
            vars(self).pop(cached_name, None)

    @cached_property
    def titles(self) -> list[str]:
        """A title for every column: the header, or "column 1", "column 2" and so on if there is none."""
        count = len(self.header) or max(len(cells) for _, cells in self._all_rows())
        # Every row is padded to this length, so one very long row could make a small file fill the memory.
        if count * len(self.sample) > 100 * len(self.source.data) + 10**6:
            raise NoTable("its rows differ too much in length")
        return self.header or [f"column {index + 1}" for index in range(count)]

    def unit(self, column: int) -> str:
        """Return a column's cell in the row of units, which is empty if the table has no such row."""
        return self.units[column] if column < len(self.units) else ""

    @cached_property
    def numbers(self) -> NumberReader:
        """The reader of this table's numbers. The first comma may lie beyond the sample, so later rows count too."""
        blocks = self._later_blocks(report_progress=False) if self._sheet.may_have_commas else ()
        later_rows = (row for block in blocks if block.may_have_commas() for row in block.rows())
        rows = chain(self.sample, islice(later_rows, _NUMBER_EVIDENCE))
        punctuated = [cell for _, cells in rows for cell in cells if "," in cell or "." in cell]
        with_comma = [cell for cell in punctuated if "," in cell]
        if not with_comma:
            return NumberReader((), self.separator)
        return NumberReader(with_comma[:_NUMBER_EVIDENCE] + punctuated[:_NUMBER_EVIDENCE], self.separator)

    # The readers go through all the rows with the following methods.

    def _later_blocks(self, report_progress: bool = True) -> Iterator[Block]:
        """Yield the blocks that follow the sample."""
        if not self.has_more_rows:
            return
        for block in islice(self._sheet.blocks(), self._blocks_in_sample, None):
            yield block
            if report_progress:
                self.source.progress(block.progress)

    def _all_rows(self) -> Iterator[Row]:
        yield from self.sample
        for block in self._later_blocks():
            yield from block.rows()

    def _is_header_or_comment(self, cells: list[str]) -> bool:
        """Return whether a row is a comment, or repeats the header or the units, as in files joined end to end."""
        return cells == self.header or cells[0].startswith("# ") or cells == self.units

    def _usable_rows(self, rows: Iterable[Row], cells_needed: int) -> Iterator[Row]:
        width = len(self.titles)
        for line, cells in rows:
            if self._is_header_or_comment(cells):
                continue
            if _is_row_of_totals(cells):
                self.source.skip(line, "skipped a row of totals")
            elif len(cells) < cells_needed or any(cells[width:]):
                self.source.skip(line, f"skipped the row: it has {len(cells)} cells, and the header {width}")
            elif len(cells) < width:
                yield line, cells + [""] * (width - len(cells))
            else:
                yield line, cells

    def data_rows(self, cells_needed: int) -> Iterator[Row]:
        """Yield every row of data, padded to the header's length.

        A row is skipped with a warning if it is a row of totals, has fewer than `cells_needed` cells, or has a
        value beyond the last column.
        """
        return self._usable_rows(self._all_rows(), cells_needed)

    def data_columns(
        self, columns: Sequence[int], quiet: bool = False
    ) -> Iterator[tuple[Indices, dict[int, Sequence[str]]]]:
        """Yield the rows of data by column, a block at a time. For a large table this is faster than `data_rows`.

        Parameters
        ----------
        columns : sequence of int
            The columns that are wanted.
        quiet : bool, default False
            Set this to look ahead without logging warnings. Only rows that are too short are then left out.

        Yields
        ------
        lines : ndarray of int
            The line number of each row in the block.
        cells : dict
            The cells of each wanted column.
        """
        for block in chain([Block(self.sample)], self._later_blocks()):
            fast = block.fast_columns(self.titles)
            if fast:
                first_line, all_columns = fast
                yield first_line + np.arange(len(all_columns[0])), {column: all_columns[column] for column in columns}
                continue
            cells_needed = 1 + max(columns)
            if quiet:
                rows = [row for row in block.rows() if len(row[1]) >= cells_needed]
            else:
                rows = list(self._usable_rows(block.rows(), cells_needed))
            if rows:
                lines = np.array([line for line, _ in rows])
                yield lines, {column: [cells[column] for _, cells in rows] for column in columns}

    def close(self) -> None:
        """Release the file's content. Call this once every row has been read."""
        self._sheet = Sheet.of([])
        self.source.close()

    # Detection examines single columns with the following methods.

    @cached_property
    def _sample_columns(self) -> list[tuple[str, ...]]:
        """The sample by column. Each column starts with a dummy cell, so that it exists even if no row reaches it."""
        rows = [
            cells for _, cells in self.sample if not self._is_header_or_comment(cells) and not _is_row_of_totals(cells)
        ]
        if self.width != 1:
            rows = [cells for cells in rows if len(cells) > 1]  # A row with a single cell is a note.
        return list(zip_longest([""] * len(self.titles), *rows, fillvalue=""))

    def cells(self, column: int) -> Sequence[str]:
        """Return a column's cells in the sample, without those of comments, notes, totals and repeated headers."""
        return self._sample_columns[column][1:]

    @cached_property
    def _cells_after_blank_start(self) -> dict[int, list[str]]:
        """Some later cells of each column that is blank throughout the sample, as a sensor added later would be."""
        later_cells: dict[int, list[str]] = {
            column: [] for column in range(len(self.titles)) if not first_present(self.cells(column))
        }
        # Blank columns without a title come from trailing separators, and are not worth a pass through the file.
        if not any(self.titles[column] for column in later_cells):
            return later_cells
        for block in self._later_blocks(report_progress=False):
            still_blank = [column for column, cells in later_cells.items() if not cells]
            fast = block.fast_columns(self.titles)
            if fast:
                _, all_columns = fast
                for column in still_blank:
                    later_cells[column] = first_present(all_columns[column])
            else:
                rows = [cells for _, cells in block.rows() if not self._is_header_or_comment(cells)]
                for column in still_blank:
                    later_cells[column] = first_present([cells[column] for cells in rows if column < len(cells)])
        return later_cells

    def is_numeric(self, column: int) -> bool:
        """Return whether most of a column's values are numbers."""
        if column not in self._is_numeric:
            cells = self._cells_after_blank_start.get(column) or self.cells(column)
            self._is_numeric[column] = mostly(looks_numeric, cells)
        return self._is_numeric[column]

    def is_blank(self, column: int) -> bool:
        """Return whether a column has no values, in the sample or after it."""
        return self._cells_after_blank_start.get(column) == []

    def is_row_number(self, column: int) -> bool:
        """Return whether a column only counts the rows, from 0 or from 1, as the index of a data frame does."""
        if column >= len(self.titles):
            return False
        cells = list(self.cells(column)[:200])
        if len(cells) < 4:
            return False
        return any(cells == [str(number) for number in range(start, start + len(cells))] for start in (0, 1))
