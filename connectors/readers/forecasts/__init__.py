"""Read the forecasts that agencies publish. A forecast is no curve: `feeds.joining` gives it to a storm's track.

Each format's module has a pattern or a function that recognises it, and yields an item with `cycles` for each storm.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.source import GZIP_MAGIC, Item, Source

from . import adeck, bufr, cxml, jma, jtwc, nhc, weather_lab

_START_BYTES = 4096


class UnusableForecast(Unusable):
    """A file of forecasts cannot be used. The storms of other files are still scored."""


class _Format(NamedTuple):
    """One format of forecasts, with its name for messages and the size above which a file is refused."""

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Iterator[Item]]
    most_bytes: int = limits.FORECAST_FILE_BYTES


_FORMATS = (
    _Format("a BUFR file", bufr.recognises, bufr.read),  # This comes first, so that its bytes are not decoded as text.
    _Format("an a-deck", adeck.recognises, adeck.read, limits.FILE_BYTES),
    _Format("a CXML file", cxml.recognises, cxml.read),
    _Format("a JMA report", jma.recognises, jma.read),
    _Format("a Weather Lab table", weather_lab.recognises, weather_lab.read),
    _Format("a JTWC warning", jtwc.recognises, jtwc.read),
    _Format("an NHC advisory", nhc.recognises, nhc.read),
)


def reader_of(source: Source) -> Callable[[Source], Iterator[Item]] | None:
    """Return the function that reads a file, or None if the file is not one of forecasts."""
    return next((partial(_read, form) for form in _FORMATS if form.recognises(source)), None)


def starts_like_forecast(data: bytes) -> bool:
    """Guess cheaply, from its first bytes, whether a file holds forecasts. The file may be gzipped."""
    try:
        start = data[:_START_BYTES]
        if start.startswith(GZIP_MAGIC):
            start = zlib.decompressobj(wbits=31).decompress(start, _START_BYTES)
        return reader_of(Source("", start)) is not None
    except (zlib.error, Unusable):
        return False


def _read(form: _Format, source: Source) -> Iterator[Item]:
    """Yield an item for each storm of a forecast file. Its message has only the storm's id, and perhaps its name."""
    source.account.format = form.name.partition(" ")[2]
    if not source.hints.forecasts:
        source.account.passed_over.append(f"{form.name}, which holds forecasts and not a track; use the storm's b-deck")
        return
    if len(source.data) > form.most_bytes:
        raise source.refuse(f"it is {form.name} that is larger than the limit of {form.most_bytes >> 20} MiB")
    yield from form.read(source)
