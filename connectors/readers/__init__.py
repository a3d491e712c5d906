"""Read files into messages. The reader is chosen by a file's content, not by its name.

A reader is a module with two functions. `recognises(source)` says whether a file is in its format, and `read(source)`
yields an `Item` for each curve. To add a format, write such a module and list it in `_READERS`.
"""

import gc
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal, Unusable, system_fault
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import check, check_size, encode

from . import forecasts, geojson, json_lines, netcdf, npy, tables
from .forecasts import UnusableForecast
from .repeats import without_crossovers
from .source import EmptyFile, Hints, Item, Source
from .storms import atcf, hurdat2, synthetic, trackers, west_pacific

# The first reader that recognises a file reads it. `tables` accepts every file, and then refuses any that is no table.
_READERS_OF_ARRAYS = (npy, netcdf)  # These are tried first, and then the readers of forecasts.
_READERS = (
    geojson,
    json_lines,
    hurdat2,
    atcf,
    west_pacific,
    trackers,
    synthetic,
    tables,
)
_BLANK_BYTES = b" \t\r\n\0\x1a\xef\xbb\xbf\xff\xfe"  # white space, padding, and the bytes of byte-order marks


class NothingToScore(Unusable):
    """The file is valid, but holds only content that is left out by design, such as an invest."""


def _is_empty(source: Source) -> bool:
    # The bytes are tested first, so that a file in a binary format is not decoded as text.
    return not source.data[:10_000].strip(_BLANK_BYTES) and not source.text.strip()


def _checked(source: Source, item: Item) -> Item:
    """Apply the rules and limits of messages to a reader's item, or raise Refusal.

    If a message is over the size limit, its storm attributes are dropped before it is refused.
    """
    curve = check(item.message)
    if item.message.channels and len(encode(item.message)) > limits.MESSAGE_BYTES:
        item = item._replace(message=replace(item.message, channels=ABSENT))
        source.skip(int(item.location["line"]), f"left out the channels of {curve.id}, which make it too large")
    check_size(encode(item.message))
    return item.with_times_of(curve) if item.verbatim else item


def read_source(source: Source) -> list[Item]:
    """Return the usable curves of a file, and log each fault in the rest with its line number.

    Raises
    ------
    EmptyFile
        If the file has no content.
    NothingToScore
        If the file holds only content that is left out by design.
    UnusableForecast
        If it is a file of forecasts, and none of them can be used.
    Unusable
        If nothing in another file can be used.
    """
    if _is_empty(source):
        raise source.refuse("the file is empty", kind=EmptyFile)
    if tables.is_binary(source):
        return _usable_items(source, tables.read)
    for reader in _READERS_OF_ARRAYS:
        if reader.recognises(source):
            return _usable_items(source, reader.read)
    if source.hints.field_map and json_lines.recognises(source):  # The user's JSON may resemble another format.
        return _usable_items(source, json_lines.read)
    if read_forecasts := forecasts.reader_of(source):
        try:
            return _usable_items(source, read_forecasts)
        except NothingToScore:
            raise
        except Unusable as error:
            raise UnusableForecast(str(error)) from None
    return _usable_items(source, next(reader for reader in _READERS if reader.recognises(source)).read)


def _usable_items(source: Source, read: Callable[[Source], Iterator[Item]]) -> list[Item]:
    items = []
    for item in read(source):
        try:
            items.append(item if item.cycles or item.sound else _checked(source, item))
        except Refusal as refusal:
            label = item.verbatim or str(item.message.id)[:60]
            source.skip(int(item.location["line"]), f"skipped {label}: {refusal}")
    if items:
        source.report()
        return without_crossovers(items)
    if source.passed_over:
        raise NothingToScore(f"{source.name}: nothing to score; it holds only {'; '.join(source.passed_over[:3])}")
    line, first_problem = min(source.problems, default=(0, "it has no rows of data"))
    raise source.refuse(f"nothing in the file is usable: {first_problem}", line)


def load_bytes(path: Path) -> bytes:
    """Return a file's bytes, or raise OSError. Reading stops just past the size limit, which `Source` enforces."""
    blocks = []
    size = 0
    with path.open("rb") as file:
        while size <= limits.FILE_BYTES and (block := file.read(2**22)):
            blocks.append(block)
            size += len(block)
    return b"".join(blocks)


def read_file(
    path: str | Path, hints: Hints | None = None, progress: Callable[[float], object] = lambda share: None
) -> list[Item]:
    """Read the curves of a file in any supported format.

    Parameters
    ----------
    path : str or Path
        The file, which may be gzipped. "-" stands for standard input.
    hints : Hints, optional
        The user's options for reading the file.
    progress : callable, optional
        Is called now and then with the fraction of a long file that has been read.

    Returns
    -------
    list of Item
        The usable curves. Faults in the rest of the file are logged.

    Raises
    ------
    Unusable
        If the file cannot be opened or holds nothing usable. `read_source` lists the subclasses.
    Unavailable
        If reading failed for a reason that may pass.
    """
    name = str(path).encode(errors="replace").decode()  # A path may hold bytes that are not UTF-8.
    try:
        data = load_bytes(Path("/dev/stdin" if path == "-" else path))
    except OSError as error:
        raise system_fault(error, f"{path}: {error.strerror}") from None
    try:
        source = Source(name, data, hints or Hints(), progress)
    except Unusable as error:
        raise (UnusableForecast(str(error)) if forecasts.starts_like_forecast(data) else error) from None
    del data  # A reader may free the source's bytes.
    # The garbage collector would scan millions of new samples again and again, and free none of them.
    collector_was_enabled = gc.isenabled()
    gc.disable()
    try:
        return read_source(source)
    finally:
        if collector_was_enabled:
            gc.enable()
