"""The input and the output of every reader: a `Source` holds one file, and an `Item` holds one curve from it."""

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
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

log = logging.getLogger("stormdepth.read")

GZIP_MAGIC = b"\x1f\x8b"
# Windows-1252 leaves five bytes undefined. Latin-1 defines them all, so that one damaged byte cannot cost a whole file.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_MAX_REPORTED = 200  # faults of one file that are logged singly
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
    field_map: FieldMap | None = None  # where the fields are in the user's own JSON
    is_history: bool = False  # whether the file is one of --reference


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

    def with_times_of(self, curve: Curve) -> "Item":
        """Return this item with the start and the end of a dated curve.

        An increment gets neither, so that it keeps its place among the messages and never goes dormant.
        """
        if curve.end is None or curve.increment:
            return self
        return self._replace(start=float(curve.samples.times[0]), end=curve.end)


@dataclass
class Source:
    """The content of one file, and the notes that its reader makes about it.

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
        self.problems: list[tuple[int, str]] = []  # the line and the description of each fault
        self._unreported = 0  # the number of faults that did not fit in `problems`
        self.layout = ""  # how the file was understood, for the user to check
        self.remarks: list[str] = []  # other assumptions that the reader made
        self.passed_over: list[str] = []  # valid content that is left out by design, such as invests
        self.of_storms = False  # whether the tracks are known to be storms, so that a position implies a basin
        if self.data.startswith(GZIP_MAGIC):
            self.data = self._unpack()
        if len(self.data) > limits.FILE_BYTES:
            raise self.refuse(f"it is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        for magic, description in _UNSUPPORTED_FORMATS.items():
            if self.data.startswith(magic):
                raise self.refuse(f"it is {description}")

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
        # A run of NUL is padding, as in some decks. A single NUL is dropped, so that it cannot split a number.
        text = self._decoded().replace("\0\0", "  ").replace("\0", "")
        # DOS ends a file with Ctrl-Z, and joined files have a byte-order mark inside.
        text = text.replace("\x1a", "").replace("\ufeff", "")
        if "\r\r" not in text:  # This handles the usual Windows file far faster than the pattern below.
            text = text.replace("\r\n", "\n")
        if "\r" in text:
            text = re.sub(r"\r+\n?", "\n", text)
        return text

    @cached_property
    def lines(self) -> list[str]:
        """The lines of the text. If the text ends with a line feed, the last line is empty."""
        return self.text.split("\n")

    def _decoded(self) -> str:
        """Decode the bytes as their byte-order mark says, or else as UTF-8 if valid, or else as Windows-1252."""
        # charset-normalizer usually ranks encodings by how much a sample of the text resembles prose. Tables are not
        # prose, and that ranking misreads some valid UTF-8. With an empty sample, the first encoding that fits wins.
        matches = charset_normalizer.from_bytes(
            self.data.removeprefix(codecs.BOM_UTF8),  # In Windows-1252 this mark would spoil the first cell.
            cp_isolation=_ENCODINGS,
            steps=1,
            chunk_size=0,
            preemptive_behaviour=False,  # Words such as "encoding: latin1" in the file must not choose the encoding.
        )
        return str(matches[0])

    @cached_property
    def head(self) -> list[str]:
        """The first 40 lines that are neither blank nor Markdown fences, stripped. Readers recognise files by them."""
        first_lines = self.text.split("\n", 200)[:200]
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
        return PurePath(self.name).name.split(".")[0][:100] or "curve"

    def skip(self, line: int, why: str) -> None:
        """Note a fault for `report` to log. A fault of the whole file has line 0, and is kept even over the limit."""
        if len(self.problems) < _MAX_REPORTED or not line:
            self.problems.append((line, why[:400]))
        else:
            self._unreported += 1

    def report(self) -> None:
        """Log how the file was read, its faults, and what was left out."""
        if self.layout:
            log.info("%s: read as %s", self.name, self.layout)
        for remark in self.remarks:
            log.info("%s: %s", self.name, remark)
        for line, problem in sorted(self.problems):
            log.warning("%s: %s", describe(self.location(line)), problem)
        if self._unreported:
            log.warning("%s: and %s more such faults", self.name, f"{self._unreported:,}")
        if self.passed_over:
            more = f" and {len(self.passed_over) - 3} more" if len(self.passed_over) > 3 else ""
            log.info("%s: left out %s%s", self.name, "; ".join(self.passed_over[:3]), more)

    def refuse(self, why: str, line: int = 0, kind: type[Unusable] = Unusable) -> Unusable:
        """Return an exception of the class `kind` for the caller to raise. It names the file, the line and `why`."""
        return kind(f"{describe(self.location(line))}: {why}")
