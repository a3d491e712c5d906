"""The message format: one JSON object is one whole curve, as known now."""

import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from stormdepth.core.geometries import GEOMETRIES
from stormdepth.core.geometry import MAX_MAGNITUDE, Samples
from stormdepth.core.jit import Floats
from stormdepth.core.strays import stray_fixes

from . import limits
from .errors import Refusal
from .times import to_iso, to_seconds

DEFAULT_GROUP = "default"

Numbers = list[float | None]
Time = str | float


class Message(msgspec.Struct, omit_defaults=True):
    """A message as it is written. A field that is null counts as left out."""

    id: str | int
    group: str | int | None = None
    name: str | int | None = None
    final: bool | None = None
    revision: int | float | None = None
    reference: bool | None = None
    deleted: bool | None = None
    closed: bool | None = None
    times: list[str | float | None] | None = None
    lat: Numbers | None = None
    lon: Numbers | None = None
    values: Numbers | None = None
    points: list[Numbers | None] | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A message that has been checked. Its samples leave out the missing ones and the stray fixes."""

    id: str
    group: str
    name: str | None
    final: bool
    revision: float | None
    reference: bool
    geometry: str | None  # None for a deletion
    samples: Samples
    timed: bool
    dated: bool
    strays: tuple[float, ...]  # the times of the fixes left out
    raw: bytes

    def time(self, at: float) -> Time:
        """A time on this curve's axis, as its sender wrote times."""
        return to_iso(at) if self.dated else float(at)

    @property
    def last_time(self) -> Time | None:
        return self.time(self.samples.times[-1]) if self.timed and len(self.samples.times) else None

    def samples_digest(self, count: int) -> str:
        """A digest of the first `count` samples."""
        return digest(self.samples.values[:count].tobytes() + self.samples.times[:count].tobytes())


def digest(data: bytes) -> str:
    return blake2b(data, digest_size=12).hexdigest()


encode = msgspec.json.encode
_decoders = {strict: msgspec.json.Decoder(Message, strict=strict) for strict in (True, False)}
STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def check_size(raw: bytes) -> None:
    if len(raw) > limits.MESSAGE_BYTES:
        raise Refusal("too_large", f"the message has {len(raw):,} bytes; the limit is {limits.MESSAGE_BYTES:,}")


def _check_bytes(raw: bytes) -> None:
    check_size(raw)
    if raw.count(b"[") + raw.count(b"{") > limits.NESTING:
        brackets = np.frombuffer(STRING.sub(b"", raw).translate(None, _NOT_BRACKETS), np.uint8)
        if np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)).max(initial=0) > limits.NESTING:
            raise Refusal("too_large", f"the message is nested deeper than the limit of {limits.NESTING}")
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        raise Refusal("malformed", f"the message is not UTF-8, at byte {error.start}") from None


def parse(raw: bytes, strict: bool = True) -> Message:
    """Check a message's syntax and types. Unless `strict`, numbers may be in quotes."""
    _check_bytes(raw)
    try:
        return _decoders[strict].decode(raw)
    except msgspec.ValidationError as error:
        raise Refusal("invalid", str(error)) from None
    except msgspec.DecodeError as error:
        hint = "; JSON has no NaN or Infinity, so send null" if re.search(rb"[\[,:]\s*-?(NaN|Inf)", raw) else ""
        raise Refusal("malformed", f"{error}{hint}") from None


def decode(raw: bytes) -> Curve:
    raw = raw.removeprefix(BOM_UTF8)
    return check(parse(raw), raw)


def check(message: Message, raw: bytes = b"") -> Curve:
    """Check a message's meaning. Raises Refusal."""
    geometry, values = _geometry(message)
    times, dated = _times(message.times if geometry else None, len(values))
    strays: tuple[float, ...] = ()
    if np.isnan(values).any() or np.isnan(times).any():
        present = ~(np.isnan(values).any(axis=1) | np.isnan(times))
        values, times = values[present], times[present]
    if geometry:
        try:
            GEOMETRIES[geometry].check(values)
        except ValueError as error:
            raise Refusal("invalid", str(error)) from None
    if geometry == "track":  # with no dates, fixes are taken to be six hours apart
        wrong = stray_fixes(values, times / 3600 if dated else np.arange(0, 6 * len(times), 6, dtype=np.float64))
        if len(wrong):
            strays, values, times = tuple(times[wrong].tolist()), np.delete(values, wrong, 0), np.delete(times, wrong)
    if message.reference and message.final is False:
        raise Refusal("invalid", "a reference is history, and cannot be live")
    if message.revision is not None and abs(message.revision) >= 2**63:
        raise Refusal("invalid", "revision must be less than 2^63 in size")
    return Curve(
        id=_label("id", message.id),
        group=DEFAULT_GROUP if message.group is None else _label("group", message.group),
        name=None if message.name in (None, "") else _label("name", message.name),
        final=message.final is not False,
        revision=message.revision,
        reference=bool(message.reference),
        geometry=geometry,
        samples=Samples(values, times),
        timed=message.times is not None,
        dated=dated,
        strays=strays,
        raw=raw,
    )


def _label(field: str, value: object) -> str:
    text = str(value)
    if not text:
        raise Refusal("invalid", f"{field} is empty")
    if len(text) > limits.LABEL_LENGTH:
        raise Refusal("too_large", f"{field} has {len(text):,} characters; the limit is {limits.LABEL_LENGTH}")
    return text


def _geometry(message: Message) -> tuple[str | None, Floats]:
    lists = {"lat": message.lat, "lon": message.lon, "values": message.values, "points": message.points}
    given: dict[str, list[Any]] = {field: items for field, items in lists.items() if items is not None}
    for field, items in given.items():
        if len(items) > limits.SAMPLES:
            raise Refusal("too_large", f"{field} has {len(items):,} samples; the limit is {limits.SAMPLES:,}")
    match list(given), bool(message.deleted):
        case [], True:
            return None, np.zeros((0, 1))
        case _, True:
            raise Refusal("invalid", f"a deletion has no geometry, but this one has {' and '.join(given)}")
        case ["values"], _:
            return "function", np.array(given["values"], float).reshape(-1, 1)
        case ["lat", "lon"], _:
            if len(given["lat"]) != len(given["lon"]):
                raise Refusal("invalid", f"lat has {len(given['lat'])} samples and lon has {len(given['lon'])}")
            return "track", np.array([given["lat"], given["lon"]], float).T.copy()
        case ["points"], _:
            return "outline" if message.closed else "curve", _points(given["points"])
    found = " and ".join(given) or "none of them"
    raise Refusal("invalid", f"a message has lat and lon, or values, or points; this one has {found}")


def _points(points: list[Numbers | None]) -> Floats:
    dim = next((len(point) for point in points if point is not None), 2)
    try:
        GEOMETRIES["curve"].check(np.zeros((0, dim)))
    except ValueError as error:
        raise Refusal("too_large" if dim > 2 else "invalid", str(error)) from None
    for index, point in enumerate(points):
        if point is not None and len(point) != dim:
            raise Refusal("invalid", f"points[{index}] has {len(point)} coordinates, and those before it have {dim}")
    missing: Numbers = [None] * dim
    return np.array([point or missing for point in points], float).reshape(-1, dim)


def _times(written: list[str | float | None] | None, count: int) -> tuple[Floats, bool]:
    if written is None:
        return np.arange(count, dtype=float), False
    if len(written) != count:
        raise Refusal("invalid", f"there are {len(written)} times for {count} samples")
    dated = any(isinstance(time, str) for time in written)
    seconds: list[Any] = list(written)
    if dated:
        for index, time in enumerate(seconds):
            try:
                seconds[index] = None if time is None else to_seconds(time)
            except (ValueError, TypeError, OverflowError):
                raise Refusal("invalid", f"times[{index}], {str(time)[:40]!r}, is not an ISO 8601 time") from None
    times = np.array(seconds, float)
    known = np.flatnonzero(~np.isnan(times))
    present = times[known]
    if np.abs(present).max(initial=0) > MAX_MAGNITUDE:
        raise Refusal("invalid", f"times must be at most {MAX_MAGNITUDE:g} in size")
    if (back := present[1:] <= present[:-1]).any():
        raise Refusal("invalid", f"times must rise, but times[{known[back.argmax() + 1]}] is not after the one before")
    return times, dated
