"""Parquet, through pyarrow. A row's number stands for its line."""

import io
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from stormdepth.connectors.readers.source import Source

from .blocks import Block, ColumnBlock, Sheet

_CELLS = 100_000  # in a block
_SECONDS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def recognises(source: Source) -> bool:
    return source.data.startswith(b"PAR1")


def _texts(arrow: Any, column: Any) -> tuple[list[str], int]:
    """The cells, and their size. Words that repeat are never written out in full."""
    kind, types = column.type, arrow.types
    if types.is_dictionary(kind):
        words = [*_texts(arrow, column.dictionary)[0], ""]
        cells = [words[index] for index in column.indices.cast(arrow.int64()).fill_null(-1).to_pylist()]
        return cells, sum(map(len, cells))
    if types.is_duration(kind):
        counts = column.cast(arrow.int64()).to_pylist()
        return ["" if count is None else f"{count / _SECONDS[kind.unit]:.9f}s" for count in counts], column.nbytes
    if types.is_timestamp(kind):
        column = column.cast(arrow.timestamp(kind.unit))  # in UTC
    elif types.is_boolean(kind):
        column = column.cast(arrow.int8())
    elif types.is_float16(kind):
        column = column.cast(arrow.float32())
    return list(map(str.strip, column.cast(arrow.large_string()).fill_null("").to_pylist())), column.nbytes


def _names(source: Source, arrow: Any, schema: Any) -> list[str]:
    """pandas puts its index last, and CSV has it first."""
    if nested := [field.name for field in schema if arrow.types.is_nested(field.type)]:
        why = f"the cells of {nested[0]!r} are lists or records, which are not read; explode them into rows"
        if not any(arrow.types.is_floating(field.type) for field in schema):
            raise source.refuse(why)
        source.skip(0, why)
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", ()) if name in schema.names]
    return [name for name in dict.fromkeys([*index, *schema.names]) if name not in nested]


def sheet(source: Source) -> Sheet:
    source.need("a Parquet file", "parquet", "pyarrow")
    arrow, parquet = import_module("pyarrow"), import_module("pyarrow.parquet")
    faults = arrow.ArrowException, OSError, ValueError, TypeError, KeyError, IndexError, AttributeError

    def damaged(error: Exception) -> Exception:
        return source.refuse(f"it is a damaged Parquet file ({str(error)[:100].strip()})")

    try:
        file = parquet.ParquetFile(io.BytesIO(source.data))
        names, facts = _names(source, arrow, file.schema_arrow), file.metadata
        groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
        source.check_unpacked(sum(group.total_byte_size for group in groups))
        source.check_unpacked(8 * len(names) * max(facts.num_rows, sum(group.num_rows for group in groups)))
        words = [at for at in range(facts.num_columns) if file.schema.column(at).physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=words)
    except faults as error:
        raise damaged(error) from None

    def blocks() -> Iterator[Block]:
        line, size = 1, 0
        try:
            for batch in (
                file.iter_batches(max(1, _CELLS // len(names)), columns=names, use_threads=False) if names else ()
            ):
                columns, sizes = zip(*(_texts(arrow, batch.column(name)) for name in names), strict=True)
                source.check_unpacked(size := size + sum(sizes))
                yield ColumnBlock(line, list(columns), (line - 1 + batch.num_rows) / max(facts.num_rows, 1))
                line += batch.num_rows
        except faults as error:
            raise damaged(error) from None

    return Sheet(blocks, header=["" if name.startswith("__index_level_") else name for name in names])
