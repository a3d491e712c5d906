"""File readers, chosen by a file's content. Each module has `recognises` and `read`."""

import gc
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal, Unusable, system_fault
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import check, check_size, encode

from . import geojson, json_lines, netcdf, npy, tables
from .forecasts import adeck
from .repeats import without_crossovers
from .source import EmptyFile, Hints, Item, Source
from .storms import atcf, hurdat2, synthetic, trackers, west_pacific

# The first to recognise a file reads it. `tables` takes the rest, and refuses what is no table.
_READERS = (
    npy,
    netcdf,
    geojson,
    json_lines,
    hurdat2,
    adeck,
    atcf,
    west_pacific,
    trackers,
    synthetic,
    tables,
)


class NothingToScore(Unusable):
    """The file is sound, but holds only what is left out by design, such as an invest."""


def _checked(source: Source, item: Item) -> Item:
    """Every reader's messages are checked here, once. Raises Refusal."""
    curve = check(item.message)
    if item.message.channels and len(encode(item.message)) > limits.MESSAGE_BYTES:
        item = item._replace(message=replace(item.message, channels=ABSENT))
        source.skip(int(item.location["line"]), f"left out the channels of {curve.id}, which make it too large")
    check_size(encode(item.message))
    return item.with_times_of(curve) if item.verbatim else item


def read_source(source: Source) -> list[Item]:
    """The usable curves of a file. What is wrong with the rest is logged, with its line."""
    if not source.data[:10_000].strip(b" \t\r\n\0\x1a\xef\xbb\xbf\xff\xfe") and not source.text.strip():
        raise source.refuse("the file is empty", kind=EmptyFile)
    reader = tables if tables.is_binary(source) else next(reader for reader in _READERS if reader.recognises(source))
    items = []
    for item in reader.read(source):
        try:
            items.append(item if item.cycles or item.sound else _checked(source, item))
        except Refusal as refusal:
            source.skip(int(item.location["line"]), f"skipped {item.verbatim or str(item.message.id)[:60]}: {refusal}")
    if items:
        source.report()
        return without_crossovers(items)
    if source.passed_over:
        raise NothingToScore(f"{source.name}: nothing to score; it holds only {'; '.join(source.passed_over[:3])}")
    line, why = min(source.problems, default=(0, "it has no rows of data"))
    raise source.refuse(f"nothing in the file is usable: {why}", line)


def load_bytes(path: Path) -> bytes:
    """A file's bytes, or one more than the limit allows. Raises OSError."""
    parts, size = [], 0
    with path.open("rb") as file:
        while size <= limits.FILE_BYTES and (part := file.read(2**22)):
            parts.append(part)
            size += len(part)
    return b"".join(parts)


def read_file(
    path: str | Path, hints: Hints | None = None, progress: Callable[[float], object] = lambda share: None
) -> list[Item]:
    name, collecting = str(path).encode(errors="replace").decode(), gc.isenabled()
    try:
        source = Source(name, load_bytes(Path("/dev/stdin" if path == "-" else path)), hints or Hints(), progress)
    except OSError as error:
        raise system_fault(error, f"{path}: {error.strerror}") from None
    gc.disable()  # or it would walk millions of samples again and again, and free none
    try:
        return read_source(source)
    finally:
        if collecting:
            gc.enable()
