"""A column of a large table as one array of bytes, so that no cell need become a string."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stormdepth.core.kernel.jit import Floats, Indices

Bytes = NDArray[np.uint8]

WIDEST = 256  # bytes in a cell
_SPACE = ord(" ")
_numbers = msgspec.json.Decoder(list[float | None])


class Packed(Sequence[str]):
    """The cells between `starts` and `ends` of some UTF-8, which must go on for WIDEST bytes more."""

    def __init__(self, text: Bytes, starts: Indices, ends: Indices) -> None:
        self._text, self._starts, self._lengths = text, starts, ends - starts

    @cached_property
    def matrix(self) -> Bytes:
        """A row for each cell, filled up with spaces."""
        width = max(int(self._lengths.max()), 1)
        found = np.lib.stride_tricks.sliding_window_view(self._text, width)[self._starts]
        if self._lengths.min() < width:
            np.copyto(found, _SPACE, where=np.arange(width, dtype=np.int16) >= self._lengths.astype(np.int16)[:, None])
        return found

    @cached_property
    def _strings(self) -> list[str]:
        return [cell.decode().strip() for cell in self._whole().tolist()]

    def _whole(self) -> NDArray[np.bytes_]:
        return self.matrix.view(f"S{self.matrix.shape[1]}")[:, 0]

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._strings)

    def __getitem__(self, index: Any) -> Any:
        return self._strings[index] if isinstance(index, slice) else self.matrix[index].tobytes().decode().strip()

    def distinct(self) -> tuple[list[str], Indices]:
        """The different cells in the order in which they come, and which of them each is."""
        cells = self._whole()
        new = np.append(True, cells[1:] != cells[:-1])
        _, firsts, which = np.unique(cells[new], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        texts = [cell.decode().strip() for cell in cells[new][firsts[order]].tolist()]
        return texts, np.argsort(order)[which][new.cumsum() - 1]

    def numbers(self, decimal_comma: bool) -> Floats | None:
        """NaN for an empty cell. None unless all the others are numbers as JSON writes them."""
        cells = np.full((len(self), max(self.matrix.shape[1], 4) + 1), _SPACE, np.uint8)
        cells[:, : self.matrix.shape[1]] = self.matrix
        commas = cells == ord(",")
        if (cells == ord(".")).any() if decimal_comma else commas.any():
            return None
        cells[commas] = ord(".")
        cells[self._lengths == 0, :4] = np.frombuffer(b"null", np.uint8)
        cells[:, -1] = ord(",")
        try:
            return np.array(_numbers.decode(b"[" + cells.tobytes()[:-1] + b"]"), float)
        except msgspec.DecodeError:
            return None


def split(text: str, separator: str, width: int) -> list[Sequence[str]] | None:
    """The columns of some lines, if each has just so many cells and none is very wide."""
    if not separator.isascii():
        return None
    data = np.frombuffer(text.encode() + b"\n" + b"\0" * WIDEST, np.uint8)
    ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    starts, breaks = np.append(0, ends[:-1] + 1), data[ends] == ord("\n")
    if len(ends) != width * breaks.sum() or not breaks[width - 1 :: width].all() or (ends - starts).max() > WIDEST:
        return None
    for edges, behind, step in ((starts, 0, 1), (ends, 1, -1)):  # the spaces round each cell
        while (padded := (data[edges - behind] == _SPACE) & (starts < ends)).any():
            edges += step * padded
    return [Packed(data, starts[at::width], ends[at::width]) for at in range(width)]
