"""The input and the output of every reader: a `Source` holds one file, and an `Item` holds one curve from it."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from math import inf
from pathlib import PurePath
from typing import Literal, NamedTuple

import charset_normalizer

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles
from stormdepth.connectors.messages.mapping import FieldMap
from stormdepth.connectors.transport import Location, describe
from stormdepth.core.model import Curve

from .account import Account, Rows

GZIP_MAGIC = b"\x1f\x8b"
# Windows-1252 leaves five bytes undefined. Latin-1 defines them all, so that one damaged byte cannot cost a whole file.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# The first bytes of formats that are not read, each with the words for its refusal.
_UNSUPPORTED_FORMATS = {
    b"CDF\x01": "a classic netCDF file; only IBTrACS's netCDF-4 is read",
    b"CDF\x02": "a classic netCDF file; only IBTrACS's netCDF-4 is read",
    b"ARROW1": "an Arrow or Feather file; save it as Parquet or CSV",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GRIB\0": "a GRIB file, which holds fields and not tracks",
    b"SQLite format 3": "an SQLite database; export a table as CSV",
    b"\0\0\x27\x0a": "a shapefile; convert it to GeoJSON",
    b"\x28\xb5\x2f\xfd": "packed with zstd; only gzip is read",
    b"BZh9": "packed with bzip2; only gzip is read",
    b"\xfd7zXZ": "packed with xz; only gzip is read",
    b"\x80\x04\x95": "a pickle, which is never read; use numpy.save",
    b"\x80\x05\x95": "a pickle, which is never read; use numpy.save",
}


def stem_of(path: str) -> str:
    """Return a file's name without its folder and its extensions."""
    return PurePath(path).name.split(".")[0][:100] or "curve"


def decode_text(data: bytes, encoding: str | None) -> str | None:
    """Decode bytes in an encoding, or return None if they are not valid in it.

    With no encoding, decode them as their byte-order mark says, or else as UTF-8 if valid, or else as Windows-1252.
    """
    # charset-normalizer usually ranks encodings by how much a sample of the text resembles prose. Tables are not prose,
    # and that ranking misreads some valid UTF-8. With an empty sample, the first encoding that fits wins.
    matches = charset_normalizer.from_bytes(
        data.removeprefix(codecs.BOM_UTF8),  # In Windows-1252 this mark would spoil the first cell.
        cp_isolation=[encoding] if encoding else _ENCODINGS,
        steps=1,
        chunk_size=0,
        preemptive_behaviour=False,  # Words such as "encoding: latin1" in the file must not choose the encoding.
    )
    return str(matches[0]) if matches else None


class EmptyFile(Unusable):
    """The file holds nothing, or only a header. If other files are given too, this causes only a warning."""


class Hints(NamedTuple):
    """The user's options for reading a file. They supply what a file may not say, and choose what to take from it."""

    geometry: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    invests: bool = False  # whether to keep invests
    forecasts: bool = False  # whether the command has a use for forecasts
    # The options that describe a table's columns, as the user typed them.
    id: str | None = None
    time: str | None = None
    values: str | None = None
    ignore: str | None = None
    cut: str | None = None
    # Each of these options replaces one guess. docs/tables.md describes them.
    missing: str | None = None
    time_zone: str | None = None
    time_format: str | None = None
    time_marks: Literal["start", "end"] | None = None
    calendar: str | None = None
    gap: float | None = None  # in seconds
    header: int | None = None  # the header's line number, or 0 if there is no header
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    wind_unit: str | None = None
    field_map: FieldMap | None = None  # where the fields are in the user's own JSON
    is_history: bool = False  # whether the file is one of --reference

    def given(self) -> list[str]:
        """Return the names of the options that are set, and that say how to read a file."""
        selecting = ("invests", "forecasts", "is_history")
        return [name for name, value in self._asdict().items() if value is not None and name not in selecting]

    def as_typed(self, name: str) -> str:
        """Return an option's value as the text that sets it."""
        value = getattr(self, name)
        if name == "gap":
            return "never" if value == inf else f"{value / 3600:g}h"
        return {("header", 0): "none", ("separator", "\t"): "tab"}.get((name, value), str(value))


def flag_of(hint: str) -> str:
    """Return the flag that sets a field of `Hints`."""
    return "--map" if hint == "field_map" else f"--{hint.replace('_', '-')}"


class Axes(NamedTuple):
    """The column titles of a table, for labelling the axes of plots."""

    time: str = ""
    value: str = ""
    titles: tuple[tuple[float, str], ...] = ()  # each sample's time and title, if every sample has its own column


class Item(NamedTuple):
    """A message that was read from a file.

    Attributes
    ----------
    message : Message
    location : Location
        The file and the line.
    start, end : float or None
        The curve's first and last time in seconds since 1970, if it is dated.
    storm : bool
        Whether it is a dated track from a storm file. Such a file cannot say whether the track has ended.
    spent : bool
        Whether the storm's last fix is no longer tropical, so that its agency may stop updating it.
    verbatim : str
        If the file held the message as JSON, the words for it in a warning, such as "the line" or "item 3".
    cycles : Cycles or None
        The storm's forecasts. In an item that comes straight from a forecast file, the message has no samples.
    axes : Axes
        The titles from the curve's table.
    sound : bool
        Whether the reader has already ensured that the message breaks no rule or limit, so that it needs no check.
    stands_in : bool
        Whether it is a track that came with a forecast, and is used only if no other file has that storm.
    rows : sequence of int
        The rows of the file that the curve holds. They are dropped once they are in the file's account.
    """

    message: Message
    location: Location
    start: float | None = None
    end: float | None = None
    storm: bool = False
    spent: bool = False
    verbatim: str = ""
    cycles: Cycles | None = None
    axes: Axes = Axes()
    sound: bool = False
    stands_in: bool = False
    rows: Rows = ()

    @property
    def file(self) -> str:
        """The path or the URL of the file that the item was read from."""
        return str(self.location["file"])

    def with_times_of(self, curve: Curve) -> "Item":
        """Return this item with the start and the end of a dated curve.

        An increment gets neither, so that it keeps its place among the messages and never goes dormant.
        """
        if curve.end is None or curve.increment:
            return self
        return self._replace(start=float(curve.samples.times[0]), end=curve.end)


@dataclass
class Source:
    """The content of one file, and the `account` that its reader keeps of it.

    Gzipped content is unpacked. Content that is too large, or in a known but unsupported format, raises Unusable.

    Parameters
    ----------
    name : str
        The path or URL to show in messages.
    data : bytes
        The content.
    hints : Hints, optional
        The user's options.
    progress : callable, optional
        Is called now and then with the fraction of a long file that has been read.
    """

    name: str
    data: bytes
    hints: Hints = Hints()  # noqa: RUF009
    progress: Callable[[float], object] = lambda share: None

    def __post_init__(self) -> None:
        self.account = Account(self.name)
        self.skip = self.account.skip
        self.unused_options = self.hints.given()  # A reader removes the options that it obeys, with `obeys`.
        self.of_storms = False  # whether the tracks are known to be storms, so that a position implies a basin
        if self.data.startswith(GZIP_MAGIC):
            self.data = self._unpack()
        if len(self.data) > limits.FILE_BYTES:
            raise self.refuse(f"it is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        for magic, description in _UNSUPPORTED_FORMATS.items():
            if self.data.startswith(magic):
                raise self.refuse(f"it is {description}")

    def obeys(self, *options: str) -> None:
        """Note that the reader honours these fields of `hints`. An option that no reader honours is reported."""
        self.unused_options = [
            name for name in self.unused_options if name not in options or getattr(self.hints, name) is None
        ]

    def check_unpacked(self, size: int) -> None:
        """Refuse the file if `size`, the number of bytes that it unpacks to, is over the limit."""
        if size > limits.FILE_BYTES:
            raise self.refuse(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB")

    def need(self, what: str, extra: str, *modules: str) -> None:
        """Refuse the file unless all the `modules` are installed. `what` names the format, and `extra` installs it."""
        if not all(map(find_spec, modules)):
            raise self.refuse(f"it is {what}, and reading one takes: pip install 'stormdepth[{extra}]'")

    def _unpack(self) -> bytes:
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(self.data)) as file:
                while file.read(2**20):  # The first pass only measures, so that a gzip bomb costs no memory.
                    self.check_unpacked(file.tell())
                file.seek(0)
                return file.read()
        except (OSError, EOFError, zlib.error) as error:
            raise self.refuse(f"it is a damaged gzip file ({error})") from None

    @cached_property
    def text(self) -> str:
        """The decoded content, in which every line ends with a line feed alone."""
        text = self._decoded()
        if "\0" in text:  # A run of NUL is padding. A single NUL is dropped, so that it cannot split a number.
            text = text.replace("\0\0", "  ").replace("\0", "")
        for mark in "\x1a\ufeff":  # DOS ends a file with Ctrl-Z, and joined files have a byte-order mark inside.
            if mark in text:
                text = text.replace(mark, "")
        if "\r" in text and "\r\r" not in text:  # This is far faster than the pattern below.
            text = text.replace("\r\n", "\n")
        if "\r" in text:
            text = re.sub(r"\r+\n?", "\n", text)
        return text

    @cached_property
    def lines(self) -> list[str]:
        """The lines of the text. If the text ends with a line feed, the last line is empty."""
        return self.text.split("\n")

    def rows(self, blank: str = " \t") -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that has more than `blank` characters, and note it as a row."""
        for number, line in enumerate(self.lines, 1):
            if line.strip(blank):
                self.account.found([number])
                yield number, line

    def _decoded(self) -> str:
        self.obeys("encoding")
        text = decode_text(self.data, self.hints.encoding)
        if text is None:
            raise self.refuse(f"it is not text in --encoding {self.hints.encoding}")
        return text

    @cached_property
    def head(self) -> list[str]:
        """The first 40 lines that are neither blank nor Markdown fences, stripped. Readers recognise files by them."""
        first_lines = self.text[: 2**22].split("\n", 200)[:200]
        return [line.strip() for line in first_lines if line.strip() and not line.startswith("```")][:40]

    def close(self) -> None:
        """Free the memory of the bytes and the text, once a reader has no more use for them."""
        self.data = b""
        vars(self).pop("text", None)

    def location(self, line: int) -> Location:
        """Return the location of a line. Line 0 stands for the whole file."""
        return {"file": self.name, "line": line}

    def row_id(self, index: int) -> str:
        """Return an id for a curve that has none. It includes the file's name, so that two files' ids differ."""
        return f"{self.stem}:{index}"

    @property
    def stem(self) -> str:
        """The file's name without its folder and its extensions."""
        return stem_of(self.name)

    def refuse(self, why: str, line: int = 0, kind: type[Unusable] = Unusable) -> Unusable:
        """Return an exception of the class `kind` for the caller to raise. It names the file, the line and `why`."""
        return kind(f"{describe(self.location(line))}: {why}")
