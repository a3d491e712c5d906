"""Parquet, through pyarrow. A row's number stands for its line number.

pyarrow is optional, so it is imported only when a file needs it, and the module is passed around as `arrow`.
"""

import io
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from stormdepth.connectors.readers.source import Source

from .blocks import Block, ColumnBlock, Sheet

_CELLS_PER_BLOCK = 100_000
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def recognises(source: Source) -> bool:
    return source.data.startswith(b"PAR1")


def _as_text(arrow: Any, column: Any) -> tuple[list[str], int]:
    """Return a column's cells as text, and their unpacked size in bytes.

    The cells of a dictionary-encoded column share their strings, so a long text that repeats is never copied.
    """
    column_type = column.type
    if arrow.types.is_dictionary(column_type):
        words, _ = _as_text(arrow, column.dictionary)
        words.append("")  # A null gets the index -1, and so selects this empty cell.
        indices = column.indices.cast(arrow.int64()).fill_null(-1).to_pylist()
        cells = [words[index] for index in indices]
        return cells, sum(map(len, cells))
    if arrow.types.is_duration(column_type):
        per_second = _TICKS_PER_SECOND[column_type.unit]
        durations = column.cast(arrow.int64()).to_pylist()
        return ["" if ticks is None else f"{ticks / per_second:.9f}s" for ticks in durations], column.nbytes
    if arrow.types.is_timestamp(column_type):
        column = column.cast(arrow.timestamp(column_type.unit))  # Dropping the time zone leaves the time in UTC.
    elif arrow.types.is_boolean(column_type):
        column = column.cast(arrow.int8())
    elif arrow.types.is_float16(column_type):
        column = column.cast(arrow.float32())
    texts = column.cast(arrow.large_string()).fill_null("").to_pylist()
    return list(map(str.strip, texts)), column.nbytes


def _column_names(source: Source, arrow: Any, schema: Any) -> list[str]:
    """Return the names of the columns to read, in the order that a CSV file would have them.

    pandas stores its index last in Parquet but first in CSV, so the index is moved to the front. Columns of lists or
    records are left out. If no column of floats remains, they probably held the curves, and the file is refused.
    """
    nested = [field.name for field in schema if arrow.types.is_nested(field.type)]
    if nested:
        reason = f"the cells of {nested[0]!r} are lists or records, which are not read; explode them into rows"
        if not any(arrow.types.is_floating(field.type) for field in schema):
            raise source.refuse(reason)
        source.skip(0, reason)
    pandas_metadata = schema.pandas_metadata or {}
    index_names = [name for name in pandas_metadata.get("index_columns", ()) if name in schema.names]
    return [name for name in dict.fromkeys([*index_names, *schema.names]) if name not in nested]


def _check_stated_size(source: Source, metadata: Any, column_count: int) -> None:
    """Refuse a file whose metadata shows that it unpacks to too much, counting at least 8 bytes for each cell."""
    row_groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    source.check_unpacked(sum(group.total_byte_size for group in row_groups))
    row_count = max(metadata.num_rows, sum(group.num_rows for group in row_groups))
    source.check_unpacked(8 * column_count * row_count)


def sheet(source: Source) -> Sheet:
    """Return the sheet of a Parquet file. Damage may come to light only later, when its blocks are read."""
    source.need("a Parquet file", "parquet", "pyarrow")
    arrow = import_module("pyarrow")
    parquet = import_module("pyarrow.parquet")
    damage_errors = (arrow.ArrowException, OSError, ValueError, TypeError, KeyError, IndexError, AttributeError)

    def refusal(error: Exception) -> Exception:
        return source.refuse(f"it is a damaged Parquet file ({str(error)[:100].strip()})")

    try:
        file = parquet.ParquetFile(io.BytesIO(source.data))
        names = _column_names(source, arrow, file.schema_arrow)
        metadata = file.metadata
        _check_stated_size(source, metadata, len(names))
        # The file is opened again so that its text columns stay dictionary-encoded.
        text_columns = [
            index for index in range(metadata.num_columns) if file.schema.column(index).physical_type == "BYTE_ARRAY"
        ]
        file = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=text_columns)
    except damage_errors as error:
        raise refusal(error) from None

    def blocks() -> Iterator[Block]:
        if not names:
            return
        rows_read = 0
        bytes_unpacked = 0
        try:
            for batch in file.iter_batches(max(1, _CELLS_PER_BLOCK // len(names)), columns=names, use_threads=False):
                columns, sizes = zip(*(_as_text(arrow, batch.column(name)) for name in names), strict=True)
                bytes_unpacked += sum(sizes)
                source.check_unpacked(bytes_unpacked)
                first_line = rows_read + 1
                rows_read += batch.num_rows
                yield ColumnBlock(first_line, list(columns), rows_read / max(metadata.num_rows, 1))
        except damage_errors as error:
            raise refusal(error) from None

    # pandas makes up a name for an index that has none. In a CSV file, that column has no title.
    return Sheet(blocks, header=["" if name.startswith("__index_level_") else name for name in names])
