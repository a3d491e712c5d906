"""Parquet, through pyarrow, which is passed around as `arrow`. A row's number stands for its line number."""

import io
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from stormdepth.connectors.readers.source import Source

from .arrow import ArrowColumn
from .blocks import Block, Columns, Row, Sheet

_CELLS_PER_BLOCK = 100_000
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_WKB_STARTS = (b"\x01\x01", b"\x01\x02", b"\x01\x04", b"\x01\x05", b"\x01\xe9", b"\0\0\0\0")  # points and lines


def recognises(source: Source) -> bool:
    return source.data.startswith(b"PAR1")


def _as_text(arrow: Any, column: Any) -> Any:
    """Return an array as strings. Geometries in WKB become hexadecimal, and other bytes and lists become null."""
    types = arrow.types
    column = getattr(column, "storage", column)  # An extension type, such as GeoArrow's, wraps an ordinary array.
    if types.is_dictionary(column.type):
        return _as_text(arrow, column.dictionary).take(column.indices)
    if types.is_duration(column.type):
        per_second = _TICKS_PER_SECOND[column.type.unit]
        ticks = column.cast("int64").to_pylist()
        return arrow.array([None if count is None else f"{count / per_second:.9f}s" for count in ticks], "string")
    if "binary" in str(column.type) and not types.is_nested(column.type):
        cells = column.to_pylist()
        if any(cell and len(cell) >= 21 and cell.startswith(_WKB_STARTS) for cell in cells[:1] + cells[-1:]):
            return arrow.array([cell and cell.hex() for cell in cells], "string")
    if types.is_boolean(column.type) or types.is_float16(column.type):
        column = column.cast("float32")
    with suppress(ValueError, NotImplementedError):
        return column.cast("large_string")
    return arrow.nulls(len(column), "string")


def _unpacked_size(column: Any) -> int:
    """Return an array's size in bytes, counting a text of a dictionary-encoded array each time that it occurs."""
    if not hasattr(column, "dictionary"):
        return int(column.nbytes)
    compute = import_module("pyarrow.compute")
    return compute.sum(compute.binary_length(column.dictionary).take(column.indices)).as_py() or 0


def _block(first_line: int, columns: Columns, progress: float) -> Block:
    def rows() -> Iterator[Row]:
        return ((line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), first_line) if any(cells))

    return Block(rows, progress, lambda header: (first_line, columns))


def _unread_columns(source: Source, arrow: Any, schema: Any) -> dict[str, str]:
    """Return why each column of lists or bytes may not be read. Refuse a file whose curves seem to be in lists."""
    nested = [field.name for field in schema if arrow.types.is_nested(field.type)]
    advice = "are lists or records, which are not read; explode them into rows"
    if nested and not any(arrow.types.is_floating(field.type) for field in schema):
        raise source.refuse(f"the cells of {nested[0]!r} {advice}")
    binary = {field.name: "it holds bytes" for field in schema if "binary" in str(field.type)}
    return binary | dict.fromkeys(nested, f"its cells {advice}")


def sheet(source: Source) -> Sheet:
    """Return the sheet of a Parquet file. Damage may come to light only later, when its blocks are read."""
    source.account.format = "Parquet"
    arrow = import_module("pyarrow")
    parquet = import_module("pyarrow.parquet")
    damage_errors = (arrow.ArrowException, OSError, ValueError, TypeError, KeyError, IndexError, AttributeError)

    def refusal(error: Exception) -> Exception:
        return source.refuse(f"it is a damaged Parquet file ({str(error)[:100].strip()})")

    try:
        file = parquet.ParquetFile(io.BytesIO(source.data))
        schema = file.schema_arrow
        unread = _unread_columns(source, arrow, schema)
        # pandas stores its index last in Parquet but first in CSV, so the index is moved to the front.
        index_names = [name for name in (schema.pandas_metadata or {}).get("index_columns", ()) if name in schema.names]
        names = list(dict.fromkeys([*index_names, *schema.names]))
        metadata = file.metadata
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        source.check_unpacked(sum(max(group.total_byte_size, 8 * len(names) * group.num_rows) for group in groups))
        # The file is opened again so that its text columns stay dictionary-encoded.
        file = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=range(metadata.num_columns))
    except damage_errors as error:
        raise refusal(error) from None

    def blocks() -> Iterator[Block]:
        rows_read = 0
        bytes_unpacked = 0
        try:
            for batch in file.iter_batches(
                max(1, _CELLS_PER_BLOCK // (len(names) or 1)), columns=names, use_threads=False
            ):
                bytes_unpacked += sum(map(_unpacked_size, batch.columns))
                source.check_unpacked(bytes_unpacked)
                batch.validate(full=True)  # Text that is not UTF-8 would otherwise fail when it is used.
                columns: Columns = [ArrowColumn(_as_text(arrow, batch.column(name))) for name in names]
                yield _block(rows_read + 1, columns, (rows_read + batch.num_rows) / max(metadata.num_rows, 1))
                rows_read += batch.num_rows
        except damage_errors as error:
            raise refusal(error) from None

    # pandas makes up a name for an index that has none. In a CSV file, that column has no title.
    return Sheet(blocks, header=["" if name.startswith("__index_level_") else name for name in names], unread=unread)
