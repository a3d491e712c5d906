"""What every reader starts from and hands back."""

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

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles
from stormdepth.connectors.transport import Location, describe
from stormdepth.core.model import Curve

log = logging.getLogger("stormdepth.read")

_SAID = 200  # of one file's faults
_FOREIGN = {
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
    """There is nothing in the file, or nothing but a header. Beside other files, that costs only a warning."""


class Hints(NamedTuple):
    """What a file may not say for itself, and what is wanted of it."""

    geometry: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    invests: bool = False  # keep them
    forecasts: bool = False  # a-decks are of use
    # A table's options, as they were typed.
    id: str | None = None
    time: str | None = None
    values: str | None = None
    ignore: str | None = None
    cut: str | None = None


class Axes(NamedTuple):
    """A table's own titles: of its times, of its values, and of each sample's time where each has a column."""

    time: str = ""
    value: str = ""
    titles: tuple[tuple[float, str], ...] = ()


class Item(NamedTuple):
    """A message from a file. `start` and `end` are in seconds since 1970, if it is dated."""

    message: Message
    location: Location
    start: float | None = None
    end: float | None = None
    storm: bool = False  # from a storm file, which cannot say whether the track has ended
    spent: bool = False  # its last fix is no longer tropical, so updates may stop
    verbatim: str = ""  # for a message that stood in the file as one, what to call it: "the line", "item 3"
    cycles: Cycles | None = None  # forecasts for the storm. Straight from an a-deck, the message has only its id.
    axes: Axes = Axes()
    sound: bool = False  # its reader has made sure that it breaks no rule or limit of a message

    def with_times_of(self, curve: Curve) -> "Item":
        """A sample has no start or end: it stays in its turn, and never goes dormant."""
        dated = curve.end is not None and not curve.increment
        return self._replace(start=float(curve.samples.times[0]), end=curve.end) if dated else self


@dataclass
class Source:
    """One file's unpacked content, and what was wrong with it."""

    name: str
    data: bytes
    hints: Hints = Hints()  # noqa: RUF009
    progress: Callable[[float], object] = lambda share: None  # is told how much of a long file has been read

    def __post_init__(self) -> None:
        self.problems: list[tuple[int, str]] = []
        self.unsaid = 0  # problems beyond those
        self.layout = ""  # how a table was understood, for its owner to check
        self.of_storms = False  # it is in a format for storms alone, so that a position gives a basin
        self.remarks: list[str] = []  # and what else was taken for granted
        self.passed_over: list[str] = []  # sound content that is left out by design, such as invests
        if self.data[:2] == b"\x1f\x8b":
            self.data = self._unpack()
        if len(self.data) > limits.FILE_BYTES:
            raise self.refuse(f"it is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        for magic, what in _FOREIGN.items():
            if self.data.startswith(magic):
                raise self.refuse(f"it is {what}")

    def check_unpacked(self, size: int) -> None:
        if size > limits.FILE_BYTES:
            raise self.refuse(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB")

    def need(self, what: str, extra: str, *modules: str) -> None:
        """Refuse the file unless the libraries of its format are installed."""
        if not all(map(find_spec, modules)):
            raise self.refuse(f"it is {what}, and reading one takes: pip install 'stormdepth[{extra}]'")

    def _unpack(self) -> bytes:
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(self.data)) as file:
                while file.read(2**20):  # measure first, so that a bomb costs no memory
                    self.check_unpacked(file.tell())
                file.seek(0)
                return file.read()
        except (OSError, EOFError, zlib.error) as error:
            raise self.refuse(f"it is a damaged gzip file ({error})") from None

    @cached_property
    def text(self) -> str:
        """The content, in whichever encoding and with whichever line ends it has."""
        text = self._decoded().replace("\0", " ").replace("\x1a", "").replace("\ufeff", "")
        text = text.replace("\r\n", "\n") if "\r\r" not in text else text
        return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text

    @cached_property
    def lines(self) -> list[str]:
        """If the last line was ended, an empty one follows."""
        return self.text.split("\n")

    def _decoded(self) -> str:
        data, head = self.data, self.data[:200]
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return data.decode("utf-32", "replace")
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16", "replace")
        for encoding, halves in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
            if halves.count(0) > 0.4 * len(head):
                return data.decode(encoding, "replace")
        # Stray bytes are Windows-1252, as spreadsheets write; the UTF-8 round them is kept.
        text = data.decode("utf-8", "surrogateescape")
        if text.isascii():
            return text
        return re.sub("[\udc80-\udcff]", lambda bad: bytes([ord(bad[0]) - 0xDC00]).decode("cp1252", "replace"), text)

    @cached_property
    def head(self) -> list[str]:
        """The first lines that hold anything, by which readers know their files."""
        return [
            line.strip() for line in self.text.split("\n", 200)[:200] if line.strip() and not line.startswith("```")
        ][:40]

    def close(self) -> None:
        self.data = b""
        vars(self).pop("text", None)

    def location(self, line: int) -> Location:
        return {"file": self.name, "line": line}

    def row_id(self, index: int) -> str:
        """An id for a curve that has none. With the file's name in it, two files' curves stay apart."""
        return f"{self.stem}:{index}"

    @property
    def stem(self) -> str:
        return PurePath(self.name).name.split(".")[0][:100] or "curve"

    def skip(self, line: int, why: str) -> None:
        if len(self.problems) < _SAID or not line:
            self.problems.append((line, why[:400]))
        else:
            self.unsaid += 1

    def report(self) -> None:
        for remark in [f"read as {self.layout}"] * bool(self.layout) + self.remarks:
            log.info("%s: %s", self.name, remark)
        for line, why in sorted(self.problems):
            log.warning("%s: %s", describe(self.location(line)), why)
        if self.unsaid:
            log.warning("%s: and %s more such faults", self.name, f"{self.unsaid:,}")
        if self.passed_over:
            more = f" and {len(self.passed_over) - 3} more" if len(self.passed_over) > 3 else ""
            log.info("%s: left out %s%s", self.name, "; ".join(self.passed_over[:3]), more)

    def refuse(self, why: str, line: int = 0, kind: type[Unusable] = Unusable) -> Unusable:
        return kind(f"{describe(self.location(line))}: {why}")
