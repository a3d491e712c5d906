"""The form in which every file format hands over its cells: a sheet, which is a series of blocks of rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

Row = tuple[int, list[str]]  # A row is its line number and its cells.
Columns = list[Sequence[str]]


class Block:
    """Consecutive rows of a sheet. This base class holds rows that are already split into cells.

    `progress` is the fraction of the file that has been read at the end of the block.
    """

    def __init__(self, rows: list[Row], progress: float = 1) -> None:
        self._rows = rows
        self.progress = progress

    def rows(self) -> list[Row]:
        return self._rows

    def fast_columns(self, header: list[str]) -> tuple[int, Columns] | None:
        """Return the block's first line number and its columns, without building a list for each row.

        The result is None if the block has no such shortcut, or if any line may be something other than a plain row
        of data, such as a comment or a repeat of `header`. The caller must then use `rows`.
        """
        return None

    def may_have_commas(self) -> bool:
        """Return False only if it is certain that no cell contains a comma."""
        return True


class ColumnBlock(Block):
    """A block from a format that stores its cells by column, as Parquet does."""

    def __init__(self, first_line: int, columns: Columns, progress: float) -> None:
        self._first_line = first_line
        self._columns = columns
        self.progress = progress

    def rows(self) -> list[Row]:
        numbered_rows = enumerate(zip(*self._columns, strict=True), self._first_line)
        return [(line, list(cells)) for line, cells in numbered_rows if any(cells)]

    def fast_columns(self, header: list[str]) -> tuple[int, Columns] | None:
        return self._first_line, self._columns


class Sheet(NamedTuple):
    """The cells of a file, before anything is known about their meaning.

    Attributes
    ----------
    blocks : callable
        Each call returns a new iterator that starts from the top of the file.
    separator : str
        The character between the cells of delimited text. It is empty for other formats.
    header : list of str, optional
        The column titles, if the format stores them separately. Otherwise any header is among the rows.
    may_have_commas : bool
        Whether numbers beyond the first rows may contain commas. The later blocks are then searched too, to decide
        whether a comma marks decimals or thousands.
    """

    blocks: Callable[[], Iterator[Block]]
    separator: str = ""
    header: list[str] | None = None
    may_have_commas: bool = False

    @classmethod
    def of(cls, rows: list[Row], header: list[str] | None = None) -> "Sheet":
        """Make a sheet from rows that are already in memory."""
        return cls(lambda: iter([Block(rows)]), header=header)
