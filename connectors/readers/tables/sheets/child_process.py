"""Read a file in a process of its own. On a damaged one, HDF5 can loop for ever and calamine can abort."""

import subprocess
import sys
from collections.abc import Iterator

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.readers.source import Source

from . import unpack
from .blocks import Block, Row, Sheet

_SECONDS, _SECONDS_A_MEGABYTE = 15, 10
_ROWS = 5000  # in a block
_rows = msgspec.json.Decoder(Row)


def sheets(source: Source, form: str, what: str) -> dict[str, list[bytes]]:
    """By name, each sheet's rows, still encoded."""
    command = [sys.executable, "-P", unpack.__file__, form, str(limits.FILE_BYTES)]
    seconds = _SECONDS + _SECONDS_A_MEGABYTE * len(source.data) / 1e6
    try:
        done = subprocess.run(command, input=source.data, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise source.refuse(f"it is {what} that seems damaged: it was not read within {seconds:.0f} s") from None
    if done.returncode:
        source.check_unpacked(limits.FILE_BYTES + (done.returncode == unpack.TOO_LARGE))
        why = done.stderr.decode(errors="replace").strip().partition("\n")[0][:150] or "its library failed"
        raise source.refuse(
            why if done.returncode == unpack.REFUSED else f"it is {what} that is damaged or locked ({why})"
        )
    found: dict[str, list[bytes]] = {}
    for line in done.stdout.splitlines():
        if line.startswith(b'"'):
            rows = found[msgspec.json.decode(line)] = []
        else:
            rows.append(line)
    return found


def decoded(lines: list[bytes]) -> list[Row]:
    return [_rows.decode(line) for line in lines]


def as_sheet(lines: list[bytes], header: list[str] | None = None) -> Sheet:
    def blocks() -> Iterator[Block]:
        for start in range(0, len(lines), _ROWS):
            yield Block(decoded(lines[start : start + _ROWS]), min(start + _ROWS, len(lines)) / len(lines))

    return Sheet(blocks, header=header)
