"""The fast path for large delimited files: a column is an array of bytes, and no cell need become a Python string."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stormdepth.core.kernel.jit import Floats, Indices

Bytes = NDArray[np.uint8]

# This is the most bytes that a cell may have. Every cell is padded to the widest in its column, which costs memory.
_WIDEST_CELL = 256
_SPACE = ord(" ")
_JSON_NUMBERS = msgspec.json.Decoder(list[float | None])


class PackedColumn(Sequence[str]):
    """A column whose cells are slices of one buffer. It can also be used as an ordinary sequence of strings.

    Parameters
    ----------
    buffer : ndarray of uint8
        UTF-8 text. It must go on for `_WIDEST_CELL` bytes after the last cell, because `matrix` takes the same
        number of bytes from the start of every cell.
    starts, ends : ndarray of int
        Cell `i` is `buffer[starts[i]:ends[i]]`.
    """

    def __init__(self, buffer: Bytes, starts: Indices, ends: Indices) -> None:
        self._buffer = buffer
        self._starts = starts
        self._lengths = ends - starts

    @cached_property
    def matrix(self) -> Bytes:
        """The bytes of the cells, with one row for each cell, padded on the right with spaces."""
        width = max(int(self._lengths.max()), 1)
        matrix = np.lib.stride_tricks.sliding_window_view(self._buffer, width)[self._starts]
        if self._lengths.min() < width:
            past_the_end = np.arange(width, dtype=np.int16) >= self._lengths.astype(np.int16)[:, None]
            np.copyto(matrix, _SPACE, where=past_the_end)
        return matrix

    @cached_property
    def _strings(self) -> list[str]:
        return [cell.decode().strip() for cell in self._byte_strings().tolist()]

    def _byte_strings(self) -> NDArray[np.bytes_]:
        return self.matrix.view(f"S{self.matrix.shape[1]}")[:, 0]

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._strings)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self._strings[index]
        return self.matrix[index].tobytes().decode().strip()

    def distinct(self) -> tuple[list[str], Indices]:
        """Return the distinct cells in order of first appearance, and each cell's index in that list."""
        cells = self._byte_strings()
        # Equal cells usually come in runs, so only the first cell of each run is sorted.
        starts_run = np.append(True, cells[1:] != cells[:-1])
        runs = cells[starts_run]
        _, first_runs, sorted_index_of_run = np.unique(runs, return_index=True, return_inverse=True)
        by_appearance = np.argsort(first_runs)
        texts = [cell.decode().strip() for cell in runs[first_runs[by_appearance]].tolist()]
        index_of_run = np.argsort(by_appearance)[sorted_index_of_run]
        return texts, index_of_run[starts_run.cumsum() - 1]

    def numbers(self, decimal_comma: bool) -> Floats | None:
        """Return the cells as numbers, with NaN for an empty cell, or None if any cell needs the slower reader.

        The column is rewritten as one JSON array, which msgspec parses quickly. So every cell that is not empty must
        be a number as JSON writes it, except that it may have a comma for the point if `decimal_comma` is set.
        """
        width = self.matrix.shape[1]
        # Each row needs room for the word null, and for the comma that follows it.
        cells = np.full((len(self), max(width, 4) + 1), _SPACE, np.uint8)
        cells[:, :width] = self.matrix
        commas = cells == ord(",")
        thousands_separators = (cells == ord(".")) if decimal_comma else commas
        if thousands_separators.any():
            return None
        cells[commas] = ord(".")
        cells[self._lengths == 0, :4] = np.frombuffer(b"null", np.uint8)
        cells[:, -1] = ord(",")
        try:
            return np.array(_JSON_NUMBERS.decode(b"[" + cells.tobytes()[:-1] + b"]"), float)
        except msgspec.DecodeError:
            return None


def split_columns(text: str, separator: str, width: int) -> list[Sequence[str]] | None:
    """Split lines without quotes into packed columns.

    The result is None unless the separator is ASCII, every line has exactly `width` cells, and no cell is very wide.
    """
    if not separator.isascii():
        return None
    buffer = np.frombuffer(text.encode() + b"\n" + b"\0" * _WIDEST_CELL, np.uint8)
    ends = np.flatnonzero((buffer == ord(separator)) | (buffer == ord("\n")))
    starts = np.append(0, ends[:-1] + 1)
    ends_line = buffer[ends] == ord("\n")
    is_rectangular = len(ends) == width * ends_line.sum() and ends_line[width - 1 :: width].all()
    if not is_rectangular or (ends - starts).max() > _WIDEST_CELL:
        return None
    # Each pass strips one space from every cell that still has a space at that end.
    while (padded := (buffer[starts] == _SPACE) & (starts < ends)).any():
        starts += padded
    while (padded := (buffer[ends - 1] == _SPACE) & (starts < ends)).any():
        ends -= padded
    return [PackedColumn(buffer, starts[column::width], ends[column::width]) for column in range(width)]
