"""A script that turns a workbook or IBTrACS's netCDF into rows of text. `apart.py` runs it, and says why.

It takes the format and a limit in bytes as arguments, and the file as its input. Each line of its output is JSON:
a sheet's name, or a row's number and cells. It imports nothing of stormdepth, and so starts quickly.
"""

import io
import json
import math
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib import import_module
from typing import Any

TOO_LARGE, REFUSED, DAMAGED = 3, 4, 5  # exit codes

_NEEDED = ("numobs", "sid", "iso_time", "lat", "lon")
_WANTED = (*_NEEDED[1:], "name", "basin", "nature", "iflag", "track_type", "usa_atcf_id", "usa_status")
_STRENGTH = {"usa_wind": "kt", "wmo_wind": "kt", "usa_pres": "hPa", "wmo_pres": "hPa"}
_STORMS = 500  # that are unpacked at once

Line = str | tuple[int, list[str]]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():.3f}s"
    return cell.isoformat() if isinstance(cell, datetime) else str(cell).strip()


def _excel(file: io.BytesIO, limit: int) -> Iterator[Line]:
    book = import_module("python_calamine").CalamineWorkbook.from_filelike(file)
    for name in book.sheet_names:
        yield name
        page = book.get_sheet_by_name(name)
        for line, row in enumerate(page.to_python(), 1 + (page.start or (0,))[0]):
            if any(cells := list(map(_text, row))):
                yield line, cells


def _texts(array: Any, storms: Any, fixes: Any) -> list[str]:
    """The cells of those fixes. What belongs to a whole storm is repeated."""
    if array.dtype == "S1":
        array = array.copy().view(f"S{array.shape[-1]}")[..., 0]
    cells = (array[storms, fixes] if array.ndim == 2 else array[storms]).tolist()
    if array.dtype.kind in "SOU":
        return [(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip() for cell in cells]
    return [f"{number:.7g}" if -9000 < number < 9000 else "" for number in cells]


def _netcdf(file: io.BytesIO, limit: int) -> Iterator[Line]:
    """The variables are the CSV's columns, with a row for each storm. A fix's number stands for its line."""
    import numpy as np

    opened = import_module("h5netcdf").File(file, "r")  # its variables last only as long as it does
    variables = opened.variables
    if missing := [name for name in _NEEDED if name not in variables]:
        print(f"it is netCDF or HDF5, but not IBTrACS: it has no variable {missing[0]!r}", file=sys.stderr)
        sys.exit(REFUSED)
    names = [name for name in (*_WANTED, *_STRENGTH) if name in variables]
    for one in (variables[name] for name in ("numobs", *names)):
        at_once = max(one.shape[0], _STORMS * math.prod(one.shape[1:]), math.prod(one.chunks or ()))
        if at_once * np.dtype(one.dtype).itemsize > limit:
            sys.exit(TOO_LARGE)
    yield "IBTrACS"
    yield 0, [f"{name} ({_STRENGTH[name]})" if name in _STRENGTH else name for name in names]
    counts, line = variables["numobs"][:], 1
    for start in range(0, len(counts), _STORMS):
        storms, fixes = np.nonzero(np.arange(variables["lat"].shape[1]) < counts[start : start + _STORMS, None])
        columns = [_texts(variables[name][start : start + _STORMS], storms, fixes) for name in names if len(storms)]
        yield from enumerate(map(list, zip(*columns, strict=True)), line)
        line += len(storms)


def _main(form: str, limit: int) -> None:
    size = 0
    try:
        for line in {"excel": _excel, "netcdf": _netcdf}[form](io.BytesIO(sys.stdin.buffer.read()), limit):
            if (size := size + sys.stdout.write(json.dumps(line, separators=(",", ":")) + "\n")) > limit:
                sys.exit(TOO_LARGE)
    except SystemExit:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        print(str(error)[:100] or type(error).__name__, file=sys.stderr)
        sys.exit(DAMAGED)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]))
