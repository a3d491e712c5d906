"""Read a workbook or a netCDF file in a child process, which runs the script `unpack.py`.

On a damaged file, the HDF5 library can loop for ever and calamine can abort. A child process can be timed out, and
its crash costs only the one file.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.readers.source import Source

from . import unpack
from .blocks import Block, Row, Sheet

# The child's time limit is a fixed allowance, and a further allowance for each megabyte of the file.
_SECONDS = 15
_SECONDS_PER_MEGABYTE = 10
_ROWS_PER_BLOCK = 5000
_ROW_DECODER = msgspec.json.Decoder(Row)


def sheets(source: Source, form: str, what: str) -> dict[str, list[bytes]]:
    """Return the rows of each sheet of a file, by the sheet's name. Raise Unusable if the file cannot be read.

    `form` is "excel" or "netcdf", and `what` names the format in an error message. Each row is still a line of JSON,
    for `decoded` or `as_sheet`.
    """
    command = [sys.executable, "-P", "-Wignore", unpack.__file__, form, str(limits.FILE_BYTES)]
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * len(source.data) / 1e6
    try:
        child = subprocess.run(command, input=source.data, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise source.refuse(f"it is {what} that seems damaged: it was not read within {seconds:.0f} s") from None
    reason = child.stderr.decode(errors="replace").strip().partition("\n")[0][:150] or "its library failed"
    if child.returncode and re.match("MemoryError|memory allocation|Cell limit|Unable to allocate", reason):
        source.check_unpacked(limits.FILE_BYTES + 1)  # This raises the usual refusal of a file over the limit.
    if child.returncode:
        raise source.refuse(
            reason if reason.startswith("it is") else f"it is {what} that is damaged or locked ({reason})"
        )

    rows_by_sheet: dict[str, list[bytes]] = {}
    for line in child.stdout.splitlines():
        if line.startswith(b'"'):  # A JSON string is the name of the next sheet.
            rows: list[bytes] = []
            rows_by_sheet[msgspec.json.decode(line)] = rows
        else:
            rows.append(line)
    return rows_by_sheet


def decoded(lines: list[bytes]) -> list[Row]:
    """Decode rows that `sheets` returned."""
    return [_ROW_DECODER.decode(line) for line in lines]


def as_sheet(lines: list[bytes], header: list[str] | None = None) -> Sheet:
    """Make a sheet from rows that `sheets` returned. They are decoded a block at a time."""

    def blocks() -> Iterator[Block]:
        for start in range(0, len(lines), _ROWS_PER_BLOCK):
            end = min(start + _ROWS_PER_BLOCK, len(lines))
            yield Block(partial(decoded, lines[start:end]), end / len(lines))

    return Sheet(blocks, header=header)
