"""Some rows of a table, to be had row by row or column by column."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

Row = tuple[int, list[str]]  # its line, and its cells
Columns = list[Sequence[str]]


class Block:
    """Rows that are at hand."""

    def __init__(self, rows: list[Row], share: float = 1) -> None:
        self._rows, self.share = rows, share  # of the file, up to its end

    def rows(self) -> list[Row]:
        return self._rows

    def columns(self, header: list[str]) -> tuple[int, Columns] | None:
        """Its first line and its columns, if every line is a plain row and these can be had quickly."""
        return None

    def may_have_commas(self) -> bool:
        return True


class ColumnBlock(Block):
    """Columns that are at hand."""

    def __init__(self, line: int, columns: Columns, share: float) -> None:
        self._line, self._columns, self.share = line, columns, share

    def rows(self) -> list[Row]:
        return [
            (line, list(cells)) for line, cells in enumerate(zip(*self._columns, strict=True), self._line) if any(cells)
        ]

    def columns(self, header: list[str]) -> tuple[int, Columns] | None:
        return self._line, self._columns


class Sheet(NamedTuple):
    """`blocks` starts from the top each time. `header` is given by a format that has one of its own."""

    blocks: Callable[[], Iterator[Block]]
    separator: str = ""
    header: list[str] | None = None
    commas: bool = False  # numbers beyond its first rows may have them

    @classmethod
    def of(cls, rows: list[Row], header: list[str] | None = None) -> "Sheet":
        return cls(lambda: iter([Block(rows)]), "", header)
