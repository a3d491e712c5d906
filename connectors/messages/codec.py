"""The message format: one JSON object is one whole curve as known now, or one piece of it."""

import re
from codecs import BOM_UTF8
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry import GEOMETRIES, Geometry
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.quality_control import stray_winds
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Version
from stormdepth.core.times import to_iso, to_seconds

from .channels import ABSENT, as_lists, of_one_sample, read_attributes, read_names, write_attributes
from .forecasts import read_forecast
from .framing import wrapping
from .samples import as_refusal, sound_samples

DEFAULT_GROUP = "default"
_POSITION = ("lat", "lon")  # each is a number in a message of one sample
_SAID = 10  # of the things that are ignored in one message
SAMPLE_FIELDS = tuple(dict.fromkeys(field for kind in GEOMETRIES.values() for field in kind.fields))


class _Common(msgspec.Struct, omit_defaults=True):
    """A message as it is written, but for the lists of samples. A field that is null counts as left out."""

    id: str | int
    group: str | int | None = None
    name: str | int | None = None
    final: bool | None = None
    revision: int | float | None = None
    reference: bool | None = None
    deleted: bool | None = None
    closed: bool | None = None
    times: list[str | float | None] | None = None
    # These are left as they came, since no form of them may get a message refused.
    channels: msgspec.Raw = ABSENT
    forecast: msgspec.Raw = ABSENT
    channel_names: msgspec.Raw = ABSENT
    # And these count only in a message that has no lists.
    time: msgspec.Raw = ABSENT
    value: msgspec.Raw = ABSENT


def _list_type(field: str) -> Any:
    """A list whose entries may be null, or whatever any geometry puts in this field."""
    entry = reduce(or_, (kind.fields[field] for kind in GEOMETRIES.values() if field in kind.fields))
    return list[entry | None] | (float | None if field in _POSITION else None)  # type: ignore[valid-type]


if TYPE_CHECKING:
    Message = _Common
else:  # each geometry brings its own lists
    Message = msgspec.defstruct("Message", [(name, _list_type(name), None) for name in SAMPLE_FIELDS], bases=(_Common,))


def to_message(kind: type[Geometry], rows: Sequence[Sequence[float | None]], **fields: Any) -> Message:
    """The message for a curve with one row for each sample."""
    return with_lists(kind.to_lists(rows), closed=kind.closed or None, **fields)


def with_lists(lists: Mapping[str, Any], **fields: Any) -> Message:
    return Message(**lists, **fields)


def lists_of(message: Message) -> dict[str, list[Any]]:
    """The lists of samples that a message has, by field."""
    return {field: items for field in SAMPLE_FIELDS if isinstance(items := getattr(message, field), list)}


def is_increment(message: Message) -> bool:
    """Whether it brings one sample of a curve, or only says that the curve has ended."""
    if message.deleted or lists_of(message):
        return False
    return bool(message.final or message.value or _numbers_of(message))


def _numbers_of(message: Message) -> dict[str, float]:
    return {field: number for field in _POSITION if isinstance(number := getattr(message, field), int | float)}


def _field(name: str, raw: msgspec.Raw, form: Any) -> Any:
    try:
        return msgspec.json.decode(raw, type=form, strict=name == "time") if raw else None
    except msgspec.ValidationError as error:
        raise Refusal("invalid", f"{name}: {error}") from None


def time_of(piece: Message) -> str | float | None:
    """Raises Refusal."""
    time: str | float | None = _field("time", piece.time, str | float | None)
    try:
        if isinstance(time, str):
            to_seconds(time)
    except (ValueError, OverflowError):
        raise Refusal("invalid", f"time, {time!r:.40}, is not an ISO 8601 time") from None
    return time


def listed(piece: Message) -> Message:
    """A message of one sample, written as a curve that has only that one. Any other stays as it is. Raises Refusal."""
    lists: dict[str, list[Any]] = {field: [number] for field, number in _numbers_of(piece).items()}
    if lists_of(piece) or not (lists or piece.value):
        return piece
    if not lists:
        lists["values"] = [_field("value", piece.value, float | list[float | None] | None)]
    elif len(lists) < len(_POSITION):
        raise Refusal("invalid", f"a sample has lat and lon, or value; this one has only {next(iter(lists))}")
    if (time := time_of(piece)) is None:
        raise Refusal("invalid", "a message of one sample needs its time")
    changes = {"time": ABSENT, "value": ABSENT, "channels": of_one_sample(piece.channels), "final": bool(piece.final)}
    return replace(piece, times=[time], **changes, **lists)


def version_of(message: Message) -> Version:
    return Version(message.revision, bool(message.reference))


encode = msgspec.json.encode
_decoders = {strict: msgspec.json.Decoder(Message, strict=strict) for strict in (True, False)}
STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def check_size(raw: bytes) -> None:
    if len(raw) > limits.MESSAGE_BYTES:
        raise Refusal("too_large", f"the message has {len(raw):,} bytes; the limit is {limits.MESSAGE_BYTES:,}")


def _check_bytes(raw: bytes) -> None:
    if why := wrapping(raw):
        raise Refusal("malformed", f"the message is not plain JSON: {why}")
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
    """From a message's bytes to a curve. Raises Refusal.

    >>> curve = decode(b'{"id": 7, "values": [1, null, 3]}')
    >>> curve.id, curve.geometry.name, curve.samples.times
    ('7', 'function', array([0., 2.]))
    """
    raw = raw.removeprefix(BOM_UTF8)
    return check(parse(raw), raw)


def check(message: Message, raw: bytes = b"") -> Curve:
    """Check a message's meaning. Raises Refusal."""
    if piece := is_increment(message):
        if message.reference:
            raise Refusal("invalid", "a reference is history, and is sent whole: with lists of its samples")
        message = listed(message)
        raw = encode(message)
    geometry, values = _geometry(message)
    ignored: list[str] = []
    geographic = geometry is not None and geometry.geographic
    channels = read_attributes(message.channels, len(values), ignored) if geographic else None
    samples, channels, dated, strays = sound_samples(geometry, values, message.times if geometry else None, channels)
    if channels and dated:
        for at in stray_winds(channels.wind, samples.times / 3600).tolist():
            ignored.append(f"the wind of {channels.wind[at]:g} kt at {to_iso(samples.times[at])}: none changes so fast")
            channels.wind[at] = np.nan
    forecast = names = None
    if geometry is Multivariate:
        names = read_names(message.channel_names, values.shape[1], ignored)
        silent = [] if piece or len(samples.times) else np.flatnonzero(np.isnan(values).all(axis=0)).tolist()
        if 0 < len(silent) < values.shape[1]:
            ignored.append(f"its samples: channel {names[silent[0]] if names else silent[0]} has no value")
    if geographic and message.final is False:  # a storm that has ended has no outlook
        forecast = read_forecast(message.forecast, dated and len(samples.times) > 0, ignored)
    if message.reference and message.final is False:
        raise Refusal("invalid", "a reference is history, and cannot be live")
    if message.revision is not None and abs(message.revision) >= 2**63:
        raise Refusal("invalid", "revision must be less than 2^63 in size")
    return Curve(
        id=_label("id", message.id),
        group=DEFAULT_GROUP if message.group is None else _label("group", message.group),
        name=None if message.name in (None, "") else _label("name", message.name),
        final=message.final is not False,
        version=version_of(message),
        geometry=geometry,
        samples=samples,
        timed=message.times is not None,
        dated=dated,
        strays=strays,
        channels=channels,
        forecast=forecast,
        channel_names=names,
        ignored=tuple(ignored[:_SAID]),
        raw=raw,
        increment=piece,
    )


def with_changes(curve: Curve, **changes: Any) -> Curve:
    """The curve of the same message, but for some fields. Raises Refusal."""
    return decode(encode(replace(parse(curve.raw), **changes)))


def with_attributes_of(lender: Curve, curve: Curve) -> bytes | None:
    """A curve's message with another's channels, at the times that both have. None if that would add nothing."""
    if lender.channels is None or not (lender.is_dated_track and curve.is_dated_track):
        return None
    message, lists = parse(curve.raw), as_lists(lender.channels)
    index = {time: at for at, time in enumerate(lender.samples.times.tolist())}
    found = [index.get(to_seconds(time)) if isinstance(time, str) else None for time in message.times or ()]
    lent = write_attributes({name: [at if at is None else part[at] for at in found] for name, part in lists.items()})
    raw = encode(replace(message, channels=lent))
    return raw if lent and len(raw) <= limits.MESSAGE_BYTES else None


def _label(field: str, value: object) -> str:
    text = str(value)
    if not text:
        raise Refusal("invalid", f"{field} is empty")
    if len(text) > limits.LABEL_LENGTH:
        raise Refusal("too_large", f"{field} has {len(text):,} characters; the limit is {limits.LABEL_LENGTH}")
    return text


def _geometry(message: Message) -> tuple[type[Geometry] | None, Floats]:
    given = lists_of(message)
    for field, items in given.items():
        if len(items) > limits.SAMPLES:
            raise Refusal("too_large", f"{field} has {len(items):,} samples; the limit is {limits.SAMPLES:,}")
    if numbers := _numbers_of(message):
        raise Refusal(
            "invalid", f"{' and '.join(numbers)} should be a list here: only a message of one sample has numbers"
        )
    if message.deleted or is_increment(message):
        if given:
            raise Refusal("invalid", f"a deletion has no geometry, but this one has {' and '.join(given)}")
        return None, np.zeros((0, 1))
    for kind in reversed(GEOMETRIES.values()):
        if kind.claims(given, bool(message.closed)):
            with as_refusal():
                return kind, kind.from_lists(given)
    forms = ", or ".join(dict.fromkeys(" and ".join(kind.fields) for kind in GEOMETRIES.values()))
    raise Refusal(
        "invalid",
        f"a message has {forms}, or one sample with its time; this one has {' and '.join(given) or 'none of them'}",
    )
