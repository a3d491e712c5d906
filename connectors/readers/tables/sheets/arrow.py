"""The fast path for Parquet and large delimited files: a column stays in pyarrow, and no cell becomes a Python string.

pyarrow is loaded only when a file needs it. It would load pandas for `to_numpy` and for any Python scalar, which takes
as long as reading a million rows, so neither is used.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices


def _cast(array: Any, arrow_type: Any, numpy_type: type) -> Any:
    try:
        cast = array.cast(arrow_type)
    except ValueError:  # Few files have spaces around their cells, so they are removed only now.
        cast = import_module("pyarrow.compute").ascii_trim_whitespace(array).cast(arrow_type)
    return np.frombuffer(cast.buffers()[1], numpy_type, len(cast), 8 * cast.offset)


class ArrowColumn(Sequence[str]):
    """An Arrow array of strings, in which an empty cell is null. It can be used as an ordinary sequence of strings."""

    def __init__(self, array: Any) -> None:
        self._array = array

    @cached_property
    def distinct(self) -> tuple[list[str], Indices]:
        """The distinct cells in order of first appearance, and each cell's index in that list."""
        encoded = self._array.dictionary_encode(null_encoding="encode")
        return [(cell or "").strip() for cell in encoded.dictionary.to_pylist()], np.from_dlpack(
            encoded.indices
        ).astype(int)

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[str]:
        cells, indices = self.distinct
        return map(cells.__getitem__, indices.tolist())

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index] if isinstance(index, slice) else (self._array[index].as_py() or "").strip()

    def numbers(self, decimal_comma: bool) -> Floats | None:
        """Return the cells as numbers, with NaN for an empty cell, or None if any cell needs the slower reader."""
        array = self._array
        if decimal_comma:  # A point may then separate thousands, so a cell with a point is made to fail here.
            replace = import_module("pyarrow.compute").replace_substring
            array = replace(replace(array, ".", "?"), ",", ".")
        with suppress(ValueError):
            numbers: Floats = _cast(array, "float64", np.float64)
            return (
                np.where(_cast(array.is_null(), "int64", np.int64), np.nan, numbers)
                if array.null_count
                else numbers.copy()
            )
        return None

    def dates(self) -> Floats | None:
        """Return the cells as seconds since 1970, or None unless all are ISO 8601 dates, with zones or without."""
        for zone in () if self._array.null_count else (None, "UTC"):
            with suppress(ValueError):
                seconds, nanoseconds = np.divmod(
                    _cast(self._array, import_module("pyarrow").timestamp("ns", zone), np.int64), 10**9
                )
                return np.asarray(seconds + nanoseconds / 1e9)
        return None


def split_columns(text: str, separator: str, width: int) -> list[Sequence[str]] | None:
    """Split lines into columns. The result is None unless each line is one row of `width` cells, and none is blank."""
    arrow = import_module("pyarrow")
    csv = import_module("pyarrow.csv")
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            arrow.BufferReader(text.encode()),
            csv.ReadOptions(use_threads=False, column_names=names, block_size=4 * len(text) + 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, "string"), null_values=[""], strings_can_be_null=True),
        )
    except ValueError:
        return None
    arrays = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
    has_cell_of_many_lines = '"' in text and table.num_rows != text.count("\n") + 1
    if has_cell_of_many_lines or text.endswith("\n") or all(array.null_count for array in arrays):
        return None
    return list(map(ArrowColumn, arrays))
