"""`Table`: a sheet whose header has been found. Detection looks at its first rows, and the readers go through all."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice, zip_longest

import numpy as np

from stormdepth.connectors.readers.account import Account, BadRow, Reason
from stormdepth.connectors.readers.arrays import given_marks
from stormdepth.connectors.readers.source import EmptyFile, Source
from stormdepth.connectors.readers.tables.sheets.blocks import Block, Row, Sheet
from stormdepth.connectors.readers.tables.sheets.cells import MISSING, NumberReader, looks_numeric, mostly
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.kernel.jit import Floats, Indices

from .header import Header, find_data, find_header, is_data, starts_with_header, starts_with_positions

_SAMPLE = 300  # The sample takes whole blocks until it has at least this many rows.
_NUMBER_EVIDENCE = 10**4  # At most this many cells of each kind decide what a comma means.
_TOTALS = ("total", "totals", "grand total")
# Detection limits numbers to this size, so that their sums and differences cannot overflow.
HUGE = 1e100


class NoTable(ValueError):
    """The sheet is not a table of curves. The message gives the reason."""


class Table:
    """A sheet divided into its header and its rows of data.

    Only the sample is kept as rows. The rest of the sheet is split again each time that it is needed.

    Attributes
    ----------
    sheet : Sheet
        The cells.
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
        self.header = sheet.header or []
        self.header_line = 0
        self.units: list[str] = []
        self.width = len(self.header)
        self.sample: list[Row] = []
        self.has_more_rows = False
        self.sheet = sheet
        self._blocks_in_sample = 0
        self._is_numeric: dict[int, bool] = {}

        self._read_sample()
        is_only_a_header = len(self.sample) == 1 and not sheet.header and len(find_columns(self.sample[0][1])) > 1
        if not self.sample or is_only_a_header:
            raise source.refuse("it has no rows of data", kind=EmptyFile)
        if not sheet.header:
            self._separate_header()
        if not self.sample or not self.cells(0):
            raise NoTable("it has no rows of numbers")

    def _read_sample(self) -> None:
        for block in self.sheet.blocks():
            if len(self.sample) >= _SAMPLE and block.progress < 1:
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
        source = self.source
        above = self.sample[:first_data_row]
        header = find_header(above, self.sample[first_data_row:], self.width, self.sheet.separator)
        source.obeys("header")
        if (line := source.hints.header) is not None:
            above = [row for row in self.sample if row[0] <= line]
            if line and line not in dict(above):
                raise source.refuse(f"--header names line {line}, which is blank or is far down the file")
            header = Header(line, dict(above).get(line, []), [], self.sample[len(above) :])
        self.header_line, self.header, self.units, self.sample = header
        for line, cells in above:
            if cells is self.units:
                source.account.remarks.append(f"line {line} is read as the columns' units")
            if cells is self.units or line == self.header_line:
                source.account.header(line)
            elif (line, cells) not in self.sample[: len(above)]:
                source.account.omit([line], Reason.NOTE)
        # A header with fewer than two known titles may be only a caption above the real header.
        may_be_caption = source.hints.header is None and len(find_columns(self.header)) < 2
        if may_be_caption and starts_with_header(self.sample, self.width, self._numbers_in):
            self._make_first_row_the_header()

    def _numbers_in(self, cells: list[str]) -> Floats:
        return np.array([self.numbers.read_or(cell) for cell in cells if looks_numeric(cell)]).clip(-HUGE, HUGE)

    def adopt_positions_as_header(self) -> bool:
        """Make the first row the header if it seems to give the samples' positions, and return whether it did.

        An existing header is kept, unless it was split at spaces and has no known title, as a caption would.
        """
        has_header = find_columns(self.header) or (self.header and self.sheet.separator != " ")
        if len(self.sample) < 2 or has_header or self.source.hints.header is not None:
            return False
        if not starts_with_positions([self._numbers_in(cells) for _, cells in self.sample[:6]]):
            return False
        self._make_first_row_the_header()
        warning = "this row is read as a header, which gives the samples' positions; if it is not, give --header none"
        self.source.account.warn(self.header_line, warning)
        return True

    def _make_first_row_the_header(self) -> None:
        self.header_line, self.header = self.sample[0]
        self.source.account.header(self.header_line)
        self.sample = self.sample[1:]
        self._is_numeric.clear()
        for cached_name in ("titles", "_sample_columns", "_cells_after_blank_start"):
            vars(self).pop(cached_name, None)

    @cached_property
    def titles(self) -> list[str]:
        """A title for every column: the header, or "column 1", "column 2" and so on if there is none."""
        count = len(self.header) or max(len(cells) for block in self._blocks() for _, cells in block.rows())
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
        source = self.source
        punctuated = [cell for _, cells in self.sample for cell in cells if "," in cell or "." in cell]
        with_comma = [*[cell for cell in punctuated if "," in cell][:_NUMBER_EVIDENCE], *self.sheet.numbers_with_commas]
        evidence = with_comma + punctuated[:_NUMBER_EVIDENCE] if with_comma or self.sheet.separator == ";" else []
        reader = NumberReader(evidence, self.sheet.separator, source.hints.decimal, given_marks(source))
        source.obeys("decimal", "missing")
        if reader.decimal_comma or reader.doubt:
            source.account.options["decimal"] = "comma" if reader.decimal_comma else "point"
        if reader.doubt:
            source.account.warn(0, f"{reader.doubt} is read as {reader.read(reader.doubt):g}; see --decimal")
        return reader

    # The readers go through all the rows with the following methods.

    def _blocks(self, report_progress: bool = False) -> Iterator[Block]:
        """Yield the sample as one block, and then the blocks that follow it."""
        yield Block(lambda: self.sample)
        for block in islice(self.sheet.blocks(), self._blocks_in_sample, None) if self.has_more_rows else ():
            yield block
            if report_progress:
                self.source.progress(block.progress)

    @cached_property
    def _first_cells(self) -> Counter[str]:
        """The sample's first cells. All that start with "#" count as "#"."""
        return Counter("#" if cells[0].startswith("#") else cells[0] for _, cells in self.sample)

    def _is_comment(self, cells: list[str]) -> bool:
        """Return whether a row that starts with "#" is a comment or is commented out, and has no id such as "#5"."""
        if not any(map(is_data, cells[1:30])):
            return True
        if 2 * self._first_cells["#"] > len(self.sample):
            return False
        rest = cells[0][1:]
        is_time = is_data(rest) and not rest.isdigit()
        return len(cells) != self.width or rest.startswith(" ") or rest in self._first_cells or is_time

    def _why_no_data(self, cells: list[str]) -> Reason | None:
        """Return what a row is, unless it is data. The header comes again in files that were joined end to end."""
        if cells in (self.header, self.units):
            return Reason.HEADER
        if cells[0].startswith("```") or (cells[0].startswith("#") and self._is_comment(cells)):
            return Reason.NOTE
        return Reason.TOTALS if cells[0].lower().rstrip(":") in _TOTALS else None

    def _usable_rows(self, rows: Iterable[Row], cells_needed: int, account: Account) -> Iterator[Row]:
        width = len(self.titles)
        for line, cells in rows:
            account.found([line])
            reason = self._why_no_data(cells)
            if reason is Reason.TOTALS:
                account.skip(line, "skipped a row of totals", reason)
            elif reason:
                account.omit([line], reason)
            elif len(cells) < cells_needed or any(cells[width:]):
                account.skip_row(
                    line, BadRow(Reason.WRONG_LENGTH, f"it has {len(cells)} cells, and the header {width}")
                )
            else:
                yield line, cells + [""] * (width - len(cells)) if len(cells) < width else cells

    def data_rows(self, cells_needed: int) -> Iterator[Row]:
        """Yield every row of data, padded to the header's length, and put every other row in the file's account.

        A row is skipped if it has fewer than `cells_needed` cells, or has a value beyond the last column.
        """
        for block in self._blocks(report_progress=True):
            yield from self._usable_rows(block.rows(), cells_needed, self.source.account)

    def data_columns(
        self, columns: Sequence[int], cells_needed: int, quiet: bool = False
    ) -> Iterator[tuple[Indices, dict[int, Sequence[str]]]]:
        """Yield the rows' line numbers and the cells of some columns, a block at a time, faster than `data_rows`.

        With `quiet`, this only looks ahead, and leaves the file's account alone.
        """
        account = Account("") if quiet else self.source.account
        for block in self._blocks(report_progress=not quiet):
            if fast := block.fast_columns(self.titles):
                first_line, all_columns = fast
                lines = first_line + np.arange(len(all_columns[0]))
                account.found(lines)
                yield lines, {column: all_columns[column] for column in columns}
            elif rows := list(self._usable_rows(block.rows(), cells_needed, account)):
                lines = np.array([line for line, _ in rows])
                yield lines, {column: [cells[column] for _, cells in rows] for column in columns}

    def close(self) -> None:
        """Release the file's content. Call this once every row has been read."""
        self.sheet = self.sheet._replace(blocks=Sheet.of([]).blocks)
        self.source.close()

    # Detection examines single columns with the following methods.

    @cached_property
    def _sample_columns(self) -> list[tuple[str, ...]]:
        """The sample by column. Each column starts with a dummy cell, so that it exists even if no row reaches it."""
        rows = [cells for _, cells in self.sample if not self._why_no_data(cells)]
        if self.width != 1:
            rows = [cells for cells in rows if len(cells) > 1]  # A row with a single cell is a note.
        return list(zip_longest([""] * len(self.titles), *rows, fillvalue=""))

    def cells(self, column: int) -> Sequence[str]:
        """Return a column's cells in the sample, without those of comments, notes, totals and repeated headers."""
        return self._sample_columns[column][1:]

    @cached_property
    def _cells_after_blank_start(self) -> dict[int, list[str]]:
        """Some later cells of each column that is blank throughout the sample, as a sensor added later would be."""
        blank = [column for column in range(len(self.titles)) if set(map(str.lower, self.cells(column))) <= MISSING]
        later_cells: dict[int, list[str]] = {column: [] for column in blank}
        # Blank columns without a title come from trailing separators, and are not worth a pass through the file.
        titled = [column for column in blank if self.titles[column]]
        for _, cells in self.data_columns(titled, 1, quiet=True) if titled and self.has_more_rows else ():
            for column in titled:
                later_cells[column] += islice((cell for cell in set(cells[column]) if cell.lower() not in MISSING), 5)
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
        cells = list(self.cells(column)[:200]) if column < len(self.titles) else []
        return len(cells) > 3 and any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))
