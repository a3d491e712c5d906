"""A script that turns a workbook or IBTrACS's netCDF into rows of text. `child_process.py` runs it, and says why.

The arguments are the format ("excel" or "netcdf") and a limit in bytes, and the file comes on standard input. Each
line of output is JSON: either the name of a sheet, or the number and cells of a row in that sheet. If the script fails,
the first line of standard error says why. It imports nothing from stormdepth, so that it starts quickly.
"""

import io
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from importlib import import_module
from typing import Any

# These are variables of IBTrACS. `numobs` holds the number of fixes of each storm, and does not become a column.
_REQUIRED_COLUMNS = ("sid", "iso_time", "lat", "lon")
_OPTIONAL_COLUMNS = ("name", "basin", "nature", "iflag", "track_type", "usa_atcf_id", "usa_status")
_STRENGTH_UNITS = {"usa_wind": "kt", "wmo_wind": "kt", "usa_pres": "hPa", "wmo_pres": "hPa"}
_STORMS_AT_ONCE = 500  # Unpacking a few storms at a time bounds the memory that is needed.
_LIBRARY_BYTES = 2**30  # Python, its libraries and the file itself may take this much memory, beside the limit.

OutputLine = str | tuple[int, list[str]]


def _excel_text(cell: object) -> str:
    """Write a workbook's cell as text that the table reader understands."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():.3f}s"
    return str(cell).strip()


def _unpack_excel(file: io.BytesIO) -> Iterator[OutputLine]:
    workbook = import_module("python_calamine").CalamineWorkbook.from_filelike(file)
    for name in workbook.sheet_names:
        yield name
        sheet = workbook.get_sheet_by_name(name)
        empty_rows_above = sheet.start[0] if sheet.start else 0
        for line, row in enumerate(sheet.to_python(), 1 + empty_rows_above):
            cells = list(map(_excel_text, row))
            if any(cells):
                yield line, cells


def _netcdf_texts(array: Any, storms: Any, fixes: Any) -> list[str]:
    """Return a variable's cell for each pair of a storm index and a fix index.

    A variable that has one value for a whole storm is repeated for each of the storm's fixes.
    """
    if array.dtype == "S1":
        # netCDF stores a string as an extra dimension of single characters.
        array = array.copy().view(f"S{array.shape[-1]}")[..., 0]
    cells = (array[storms, fixes] if array.ndim == 2 else array[storms]).tolist()
    if array.dtype.kind in "SOU":
        return [(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip() for cell in cells]
    # IBTrACS writes a missing number as -9999.
    return [f"{number:.7g}" if -9000 < number < 9000 else "" for number in cells]


def _unpack_netcdf(file: io.BytesIO) -> Iterator[OutputLine]:
    """Yield IBTrACS's netCDF as the rows of its CSV file, with the header as row 0.

    Each variable is a column of the CSV file, stored as an array with a row for each storm. A fix's number stands
    for its line number.
    """
    import numpy as np

    # The variables are usable only while a reference to the dataset is kept.
    dataset = import_module("h5netcdf").File(file, "r")
    variables = dataset.variables
    for name in ("numobs", *_REQUIRED_COLUMNS):
        if name not in variables:
            raise ValueError(f"it is netCDF or HDF5, but not IBTrACS: it has no variable {name!r}")
    names = [name for name in (*_REQUIRED_COLUMNS, *_OPTIONAL_COLUMNS, *_STRENGTH_UNITS) if name in variables]

    yield "IBTrACS"
    yield 0, [f"{name} ({_STRENGTH_UNITS[name]})" if name in _STRENGTH_UNITS else name for name in names]
    fix_counts = variables["numobs"][:]
    line = 1
    for start in range(0, len(fix_counts), _STORMS_AT_ONCE):
        batch = slice(start, start + _STORMS_AT_ONCE)
        storms, fixes = np.nonzero(np.arange(variables["lat"].shape[1]) < fix_counts[batch, None])
        columns = [_netcdf_texts(variables[name][batch], storms, fixes) for name in names]
        yield from enumerate(map(list, zip(*columns, strict=True)), line)
        line += len(storms)


def _main(file_format: str, limit: int) -> None:
    # A small file can fill the memory: by a cell that lies far from the others, or a long text that many cells share.
    with suppress(ImportError, ValueError):  # Windows has no such limit, and a stricter limit may already be set.
        resource = import_module("resource")
        resource.setrlimit(resource.RLIMIT_DATA, (limit + _LIBRARY_BYTES, limit + _LIBRARY_BYTES))
    written = 0
    try:
        file = io.BytesIO(sys.stdin.buffer.read())
        for line in _unpack_excel(file) if file_format == "excel" else _unpack_netcdf(file):
            written += sys.stdout.write(json.dumps(line, separators=(",", ":")) + "\n")
            if written > limit:
                raise MemoryError
    except BaseException as error:  # A panic in calamine's Rust code is not an Exception.
        sys.exit(str(error)[:100] or type(error).__name__)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]))
