"""Read files into messages. The reader is chosen by a file's content, not by its name.

A reader is a module with two functions and the name of its `FORMAT`. `recognises(source)` says whether a file is in its
format. `read(source)` yields an `Item` for each curve, and notes in `source.account` what it skips and assumes. To add
a format, write such a module and list it in `_READERS`.
"""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal, Unusable, system_fault
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import check, check_size, encode

from . import forecasts, geojson, json_lines, netcdf, npy, sktime, tables
from .account import Reason
from .forecasts import UnusableForecast
from .source import EmptyFile, Hints, Item, Source, flag_of
from .storms import atcf, hurdat2, synthetic, trackers, west_pacific
from .storms.crossovers import without_crossovers

# The first reader that recognises a file reads it. `tables` accepts every file, and then refuses any that is no table.
_READERS_OF_ARRAYS = (npy, netcdf)  # These are tried first, and then the readers of forecasts.
_READERS = (
    sktime,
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
    line = int(item.location["line"])
    if item.message.channels and len(encode(item.message)) > limits.MESSAGE_BYTES:
        item = item._replace(message=replace(item.message, channels=ABSENT))
        source.account.warn(line, f"left out the channels of {curve.id}, which make it too large")
    check_size(encode(item.message))
    if curve.strays and not item.verbatim:
        source.account.warn(
            line,
            f"{curve.id!r} is scored without its position at {curve.time(curve.strays[0])}"
            f"{f' and {len(curve.strays) - 1:,} more' * (len(curve.strays) > 1)}, too far from the rest of the track",
        )
    if curve.misdated and not item.verbatim:
        dates = ", ".join(str(curve.time(time)) for time in curve.misdated)
        source.account.warn(line, f"{curve.id!r} is scored without what it has for {dates}, far from its other dates")
    return item.with_times_of(curve) if item.verbatim or curve.misdated else item


def read_source(source: Source, report: bool = True) -> list[Item]:
    """Return the usable curves of a file. The file's account is then complete, and is logged if `report` is set.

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
    items = _read_any_format(source)
    if report:
        source.account.log()
    return items


def reader_of(source: Source) -> ModuleType:
    """Return the module that reads a file, which for any file of forecasts is `forecasts`."""
    if tables.is_binary(source):
        return tables
    for reader in _READERS_OF_ARRAYS:
        if reader.recognises(source):
            return reader
    if source.hints.field_map and json_lines.recognises(source):  # The user's JSON may resemble another format.
        return json_lines
    if forecasts.reader_of(source):
        return forecasts
    return next(reader for reader in _READERS if reader.recognises(source))


def _read_any_format(source: Source) -> list[Item]:
    if _is_empty(source):
        raise source.refuse("the file is empty", kind=EmptyFile)
    reader = reader_of(source)
    if reader is forecasts and (read_forecasts := forecasts.reader_of(source)):
        try:
            return _usable_items(source, read_forecasts)
        except NothingToScore:
            raise
        except Unusable as error:
            raise UnusableForecast(str(error)) from None
    return _read_with(reader, source)


def _read_with(reader: ModuleType, source: Source) -> list[Item]:
    source.account.format = getattr(reader, "FORMAT", reader.__name__.rpartition(".")[2])
    return _usable_items(source, reader.read)


def _usable_items(source: Source, read: Callable[[Source], Iterator[Item]]) -> list[Item]:
    account = source.account
    items = []
    for item in read(source):
        try:
            items.append(item if item.cycles or item.sound else _checked(source, item))
        except Refusal as refusal:
            label = item.verbatim or repr(str(item.message.id)[:60])
            account.skip(int(item.location["line"]), f"skipped {label}: {refusal}", Reason.BAD_CURVE, item.rows)
    if not items and account.passed_over:
        raise NothingToScore(f"{source.name}: nothing to score; it holds only {'; '.join(account.passed_over[:3])}")
    if not items:
        faults = [warning for warning in account.warnings() if "skipped" in warning[1]] or account.warnings()
        line, first_fault = min(faults, default=(0, "it has no rows of data"))
        raise source.refuse(f"nothing in the file is usable: {first_fault}", line)

    kept, notes = without_crossovers(items)
    account.remarks += notes
    for item in kept:
        account.use(item.rows)
    if notes:
        account.omit([row for item in items for row in item.rows], Reason.OTHER_BASIN)
    curves = [item for item in kept if not item.cycles]
    account.curves = len({(item.message.group, item.message.id) for item in curves})
    if source.hints.geometry and curves:
        geometry = check(curves[0].message).geometry
        if geometry and geometry.name == source.hints.geometry:
            source.obeys("geometry")
    if account.options:
        obeyed = [name for name in source.hints.given() if name not in (*source.unused_options, "field_map")]
        for name in obeyed:
            account.options.setdefault(flag_of(name)[2:], source.hints.as_typed(name))
    return [item._replace(rows=()) for item in kept]


def load_bytes(path: Path) -> bytes:
    """Return a file's bytes, or raise OSError. Reading stops just past the size limit, which `Source` enforces."""
    blocks: list[bytes] = []
    size = 0
    with path.open("rb") as file:
        block_size = min(max(os.fstat(file.fileno()).st_size, 2**22), limits.FILE_BYTES + 1)  # A pipe has the size 0.
        while size <= limits.FILE_BYTES and (block := file.read(2**22 if blocks else block_size)):
            blocks.append(block)
            size += len(block)
    return b"".join(blocks)


def open_source(
    path: str | Path, hints: Hints | None = None, progress: Callable[[float], object] = lambda share: None
) -> Source:
    """Load a file for `read_source`.

    Parameters
    ----------
    path : str or Path
        The file, which may be gzipped. "-" stands for standard input.
    hints : Hints, optional
        The user's options for reading the file.
    progress : callable, optional
        Is called now and then with the fraction of a long file that has been read.

    Raises
    ------
    Unusable
        If the file cannot be opened, is too large, or is in a format that is known not to be read.
    Unavailable
        If reading failed for a reason that may pass.
    """
    name = str(path).encode(errors="replace").decode()  # A path may hold bytes that are not UTF-8.
    try:
        data = load_bytes(Path("/dev/stdin" if path == "-" else path))
    except OSError as error:
        raise system_fault(error, f"{path}: {error.strerror}") from None
    try:
        return Source(name, data, hints or Hints(), progress)
    except Unusable as error:
        raise (UnusableForecast(str(error)) if forecasts.starts_like_forecast(data) else error) from None


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which would scan millions of new samples again and again, and free none of them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.freeze()  # These two calls move the new objects to the oldest generation, which is seldom scanned.
            gc.unfreeze()
            gc.enable()


def read_file(
    path: str | Path, hints: Hints | None = None, progress: Callable[[float], object] = lambda share: None
) -> list[Item]:
    """Return the usable curves of a file in any supported format. This is `open_source` and then `read_source`."""
    with without_garbage_collection():
        return read_source(open_source(path, hints, progress))
