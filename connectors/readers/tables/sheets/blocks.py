"""The form in which every file format hands over its cells: a sheet, which is a series of blocks of rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

Row = tuple[int, list[str]]  # A row is its line number and its cells.
Columns = list[Sequence[str]]


class Block(NamedTuple):
    """Consecutive rows of a sheet, which are split into cells only when they are asked for.

    Attributes
    ----------
    rows : callable
        Returns the rows.
    progress : float
        The fraction of the file that has been read at the end of the block.
    fast_columns : callable
        Given the header, returns the block's first line number and its columns, without a list for each row. The
        result is None if any line may be something other than a plain row of data, such as a comment.
    """

    rows: Callable[[], Iterable[Row]]
    progress: float = 1
    fast_columns: Callable[[list[str]], tuple[int, Columns] | None] = lambda header: None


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
    numbers_with_commas : sequence of str
        Some numbers with a comma in them, from anywhere in a large file. They show what the comma means.
    unread : mapping of str to str
        The titles of the columns that hold nothing that can be read, each with the reason. Their cells are empty.
    """

    blocks: Callable[[], Iterator[Block]]
    separator: str = ""
    header: list[str] | None = None
    numbers_with_commas: Sequence[str] = ()
    unread: Mapping[str, str] = {}

    @classmethod
    def of(cls, rows: list[Row], header: list[str] | None = None) -> "Sheet":
        """Make a sheet from rows that are already in memory."""
        return cls(lambda: iter([Block(lambda: rows)]), header=header)

    def top(self, count: int) -> list[Row]:
        """Return the first rows."""
        return list(islice(chain.from_iterable(block.rows() for block in self.blocks()), count))

    def rewritten(self, rewrite: Callable[[int, list[str]], Iterable[list[str]]]) -> "Sheet":
        """Return a sheet in which each row is replaced by the rows that `rewrite` makes of its line and its cells."""

        def rows(block: Block) -> Iterator[Row]:
            return ((line, new) for line, cells in block.rows() for new in rewrite(line, cells))

        return self._replace(blocks=lambda: (Block(partial(rows, block), block.progress) for block in self.blocks()))
