"""Convert between a message's bytes, the parsed `Message` and the validated `Curve`.

A message is one JSON object. It holds either a whole curve as it is known so far, or an increment: a single sample, or
only the news that the curve has ended. `parse` checks syntax and types, `check` checks meaning, and `decode` does both.
"""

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

from .channels import ABSENT, as_lists, read_attributes, read_names, wrap_in_lists, write_attributes
from .forecasts import read_forecast
from .framing import diagnose_framing
from .named_values import Row, names_of, rows_of
from .samples import as_refusal, clean_samples

DEFAULT_GROUP = "default"
# The fields that hold samples in any geometry, such as `values`, `lat` and `lon`.
SAMPLE_FIELDS = tuple(dict.fromkeys(field for geometry in GEOMETRIES.values() for field in geometry.fields))
_POSITION_FIELDS = ("lat", "lon")  # These hold a number instead of a list in a message of one sample.
_MAX_IGNORED = 10  # how many of a message's ignored parts are reported


class _CommonFields(msgspec.Struct, omit_defaults=True):
    """The fields of a message other than its lists of samples. A field that is null counts as absent."""

    id: str | int
    group: str | int | None = None
    name: str | int | None = None
    final: bool | None = None
    revision: int | float | None = None
    reference: bool | None = None
    deleted: bool | None = None
    closed: bool | None = None
    times: list[str | float | None] | None = None
    # These fields stay undecoded here, because a fault in them must not get the message refused.
    channels: msgspec.Raw = ABSENT
    forecast: msgspec.Raw = ABSENT
    channel_names: msgspec.Raw = ABSENT
    # These fields stay undecoded because they count only in a message that has no lists of samples.
    time: msgspec.Raw = ABSENT
    value: msgspec.Raw = ABSENT


def _sample_field_type(field: str) -> Any:
    """Return the type of a sample field: a list of nulls and of whatever any geometry puts in that field."""
    entry_types = [geometry.fields[field] for geometry in GEOMETRIES.values() if field in geometry.fields]
    entry_type = reduce(or_, entry_types)
    other_type: Any = None
    if field in _POSITION_FIELDS:
        other_type = float | None
    elif field == "values":
        other_type = dict[str, Row] | None  # `with_rows` turns named lists into rows.
    return list[entry_type | None] | other_type  # type: ignore[valid-type]


# The geometries declare the sample fields, so the full class is built at run time.
if TYPE_CHECKING:
    Message = _CommonFields
else:
    Message = msgspec.defstruct(
        "Message", [(field, _sample_field_type(field), None) for field in SAMPLE_FIELDS], bases=(_CommonFields,)
    )

encode = msgspec.json.encode
_decoders = {strict: msgspec.json.Decoder(Message, strict=strict) for strict in (True, False)}
_any_json_decoder = msgspec.json.Decoder()
JSON_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)', re.DOTALL)  # also matches a string that is never closed
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def to_message(kind: type[Geometry], rows: Sequence[Sequence[float | None]], **fields: Any) -> Message:
    """Build the message for a curve of the geometry `kind`, from a row for each sample and any other fields."""
    return message_from_lists(kind.to_lists(rows), closed=kind.closed or None, **fields)


def message_from_lists(lists: Mapping[str, Any], **fields: Any) -> Message:
    """Build a message from its lists of samples, keyed by field, and any other fields."""
    return Message(**lists, **fields)


def lists_of(message: Message) -> dict[str, list[Any]]:
    """Return the lists of samples that a message has, keyed by field."""
    lists = {}
    for field in SAMPLE_FIELDS:
        entries = getattr(message, field)
        if isinstance(entries, list):
            lists[field] = entries
    return lists


def with_rows(message: Message) -> Message:
    """Rewrite a message whose `values` is an object of named lists, with a row for each sample. Raises Refusal."""
    lists = getattr(message, "values")  # noqa: B009
    if not isinstance(lists, dict):
        return message
    names = msgspec.Raw(encode(names_of("values", lists)))
    return replace(message, values=rows_of(lists), channel_names=names)


def _single_position(message: Message) -> dict[str, float]:
    """Return whichever of `lat` and `lon` hold a single number."""
    position: dict[str, float] = {}
    for field in _POSITION_FIELDS:
        number = getattr(message, field)
        if isinstance(number, int | float):
            position[field] = number
    return position


def is_increment(message: Message) -> bool:
    """Return whether a message brings a single sample of a curve, or only says that the curve has ended."""
    if message.deleted or lists_of(message):
        return False
    return bool(message.final or message.value or _single_position(message))


def version_of(message: Message) -> Version:
    """Return the fields that decide which of two messages about a curve wins."""
    return Version(message.revision, bool(message.reference))


def _decode_field(name: str, raw: msgspec.Raw, field_type: Any) -> Any:
    """Decode `time` or `value`, or raise Refusal. A value may be a number in quotes, but a time in quotes is a date."""
    if not raw:
        return None
    try:
        return msgspec.json.decode(raw, type=field_type, strict=name == "time")
    except msgspec.ValidationError as error:
        raise Refusal("invalid", f"{name}: {error}") from None


def time_of(increment: Message) -> str | float | None:
    """Return an increment's `time` as the sender wrote it. Raise Refusal if it is neither a number nor ISO 8601."""
    time: str | float | None = _decode_field("time", increment.time, str | float | None)
    if isinstance(time, str):
        try:
            to_seconds(time)
        except (ValueError, OverflowError):
            raise Refusal("invalid", f"time, {time!r:.40}, is not an ISO 8601 time") from None
    return time


def in_list_form(increment: Message) -> Message:
    """Rewrite a message of one sample as a curve whose lists have one entry. Return any other message unchanged.

    Raises
    ------
    Refusal
        If the sample is invalid, has only one of `lat` and `lon`, or has no time.
    """
    lists: dict[str, list[Any]] = {field: [number] for field, number in _single_position(increment).items()}
    if lists_of(increment) or not (lists or increment.value):
        return increment
    if not lists:
        value = _decode_field("value", increment.value, float | Row | dict[str, float | None] | None)
        if isinstance(value, dict):
            increment = replace(increment, channel_names=msgspec.Raw(encode(names_of("value", value))))
            value = list(value.values())
        lists["values"] = [value]
    elif len(lists) < len(_POSITION_FIELDS):
        raise Refusal("invalid", f"a sample has lat and lon, or value; this one has only {next(iter(lists))}")
    time = time_of(increment)
    if time is None:
        raise Refusal("invalid", "a message of one sample needs its time")
    return replace(
        increment,
        times=[time],
        time=ABSENT,
        value=ABSENT,
        channels=wrap_in_lists(increment.channels),
        final=bool(increment.final),
        **lists,
    )


def check_size(raw: bytes) -> None:
    """Raise Refusal if an encoded message is over the size limit."""
    if len(raw) > limits.MESSAGE_BYTES:
        raise Refusal("too_large", f"the message has {len(raw):,} bytes; the limit is {limits.MESSAGE_BYTES:,}")


def _nesting_depth(raw: bytes) -> int:
    """Return how deeply the arrays and objects are nested, without parsing the JSON."""
    # Without a backslash every quotation mark starts or ends a string, and splitting there is far quicker.
    outside_strings = JSON_STRING.sub(b"", raw) if b"\\" in raw else b"".join(raw.split(b'"')[::2])
    brackets = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), np.uint8)
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(np.where(opening, 1, -1)).max(initial=0))


def _check_bytes(raw: bytes) -> None:
    """Raise Refusal unless the bytes are plain UTF-8 within the limits on size and nesting."""
    if cause := diagnose_framing(raw):
        raise Refusal("malformed", f"the message is not plain JSON: {cause}")
    check_size(raw)
    # Counting brackets is cheap, and spares most messages the exact test.
    if raw.count(b"[") + raw.count(b"{") > limits.NESTING and _nesting_depth(raw) > limits.NESTING:
        raise Refusal("too_large", f"the message is nested deeper than the limit of {limits.NESTING}")
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        raise Refusal("malformed", f"the message is not UTF-8, at byte {error.start}") from None


def parse(raw: bytes, strict: bool = True) -> Message:
    """Check a message's syntax and types, or raise Refusal. Unless `strict` is true, numbers may be in quotes."""
    return with_rows(load_json(raw, _decoders[strict]))


def load_json(raw: bytes, decoder: "msgspec.json.Decoder[Any]" = _any_json_decoder) -> Any:
    """Decode JSON that is within a message's limits, or raise Refusal."""
    _check_bytes(raw)
    try:
        return decoder.decode(raw)
    except msgspec.ValidationError as error:
        raise Refusal("invalid", str(error)) from None
    except msgspec.DecodeError as error:
        hint = "; JSON has no NaN or Infinity, so send null" if re.search(rb"[\[,:]\s*-?(NaN|Inf)", raw) else ""
        problem = str(error).replace("Input data was truncated", "the JSON text stops before it is complete")
        raise Refusal("malformed", f"{problem}{hint}") from None


def decode(raw: bytes) -> Curve:
    """Turn a message's bytes into a validated curve, or raise Refusal.

    >>> curve = decode(b'{"id": 7, "values": [1, null, 3]}')
    >>> curve.id, curve.geometry.name, curve.samples.times
    ('7', 'function', array([0., 2.]))
    """
    raw = raw.removeprefix(BOM_UTF8)
    return check(parse(raw), raw)


def check(message: Message, raw: bytes = b"") -> Curve:
    """Check the meaning of a parsed message, and return its curve.

    Parameters
    ----------
    message : Message
        The parsed message.
    raw : bytes, optional
        The message's bytes, which the curve keeps. For an increment, the curve keeps the list form instead.

    Returns
    -------
    Curve
        The curve without its missing samples and stray fixes. `ignored` lists the optional parts that were invalid.

    Raises
    ------
    Refusal
        If the message cannot be scored.
    """
    increment = is_increment(message)
    if increment:
        if message.reference:
            raise Refusal("invalid", "a reference is history, and is sent whole: with lists of its samples")
        message = in_list_form(message)
        raw = encode(message)
    geometry, values = _geometry_and_values(message)
    geographic = geometry is not None and geometry.geographic

    ignored: list[str] = []
    attributes = read_attributes(message.channels, len(values), ignored) if geographic else None
    written_times = message.times if geometry else None
    samples, attributes, dated, strays, misdated = clean_samples(geometry, values, written_times, attributes)
    if attributes and dated:
        _blank_stray_winds(attributes.wind, samples.times, ignored)
    variable_names = None
    if geometry is Multivariate:
        variable_names = read_names(message.channel_names, values.shape[1], ignored)
        if not increment and not len(samples.times):
            _report_empty_variable(values, variable_names, ignored)
    forecast = None
    if geographic and message.final is False:  # A storm that has ended has no outlook.
        forecast = read_forecast(
            message.forecast, samples.times.item(-1) if dated and len(samples.times) else None, ignored
        )

    if message.reference and message.final is False:
        raise Refusal("invalid", "a reference is history, and cannot be live")
    if message.revision is not None and abs(message.revision) >= 2**63:
        raise Refusal("invalid", "revision must be less than 2^63 in size")
    return Curve(
        id=_check_label("id", message.id),
        group=DEFAULT_GROUP if message.group is None else _check_label("group", message.group),
        name=None if message.name in (None, "") else _check_label("name", message.name),
        final=message.final is not False,
        version=version_of(message),
        geometry=geometry,
        samples=samples,
        timed=message.times is not None,
        dated=dated,
        strays=strays,
        channels=attributes,
        forecast=forecast,
        channel_names=variable_names,
        ignored=tuple(ignored[:_MAX_IGNORED]),
        raw=raw,
        increment=increment,
        misdated=misdated,
    )


def _blank_stray_winds(wind: Floats, times: Floats, ignored: list[str]) -> None:
    """Set each wind that implies an impossibly fast change to NaN, and report it in `ignored`."""
    for index in stray_winds(wind, times / 3600).tolist():
        ignored.append(f"the wind of {wind[index]:g} kt at {to_iso(times[index])}: none changes so fast")
        wind[index] = np.nan


def _report_empty_variable(values: Floats, names: tuple[str, ...] | None, ignored: list[str]) -> None:
    """Explain why a multivariate curve has no usable sample, if some of its variables have no value at all."""
    empty = np.flatnonzero(np.isnan(values).all(axis=0)).tolist()
    if 0 < len(empty) < values.shape[1]:
        variable = names[empty[0]] if names else empty[0]
        ignored.append(f"its samples: channel {variable} has no value")


def with_changes(curve: Curve, **changes: Any) -> Curve:
    """Return the curve that results from changing some fields of a curve's message, or raise Refusal."""
    return decode(encode(replace(parse(curve.raw), **changes)))


def with_attributes_of(lender: Curve, curve: Curve) -> bytes | None:
    """Copy storm attributes from one track into the message of another, at the times that both tracks have.

    Parameters
    ----------
    lender : Curve
        The track that has the attributes.
    curve : Curve
        The track whose `channels` field is replaced.

    Returns
    -------
    bytes or None
        The new message. None if there is nothing to copy, or if the message would be over the size limit.
    """
    if lender.channels is None or not (lender.is_dated_track and curve.is_dated_track):
        return None
    message = parse(curve.raw)
    index_by_time = {time: index for index, time in enumerate(lender.samples.times.tolist())}
    indices = [index_by_time.get(to_seconds(time)) if isinstance(time, str) else None for time in message.times or ()]
    lists = {}
    for name, entries in as_lists(lender.channels).items():
        lists[name] = [None if index is None else entries[index] for index in indices]
    channels = write_attributes(lists)
    raw = encode(replace(message, channels=channels))
    return raw if channels and len(raw) <= limits.MESSAGE_BYTES else None


def _check_label(field: str, value: object) -> str:
    """Return an id, a group or a name as text. Raise Refusal if it is empty or too long."""
    text = str(value)
    if not text:
        raise Refusal("invalid", f"{field} is empty")
    if len(text) > limits.LABEL_LENGTH:
        raise Refusal("too_large", f"{field} has {len(text):,} characters; the limit is {limits.LABEL_LENGTH}")
    return text


def _geometry_and_values(message: Message) -> tuple[type[Geometry] | None, Floats]:
    """Return the geometry that a message's fields imply, and an array with a row for each sample.

    A deletion has no geometry and no rows. Nor has a message that only ends a curve.
    """
    lists = lists_of(message)
    for field, entries in lists.items():
        if len(entries) > limits.SAMPLES:
            raise Refusal("too_large", f"{field} has {len(entries):,} samples; the limit is {limits.SAMPLES:,}")
    if position := _single_position(message):
        raise Refusal(
            "invalid", f"{' and '.join(position)} should be a list here: only a message of one sample has numbers"
        )
    if message.deleted or is_increment(message):
        if lists:
            raise Refusal("invalid", f"a deletion has no geometry, but this one has {' and '.join(lists)}")
        return None, np.zeros((0, 1))
    for geometry in reversed(GEOMETRIES.values()):
        if geometry.claims(lists, bool(message.closed)):
            with as_refusal():
                return geometry, geometry.from_lists(lists)
    expected = ", or ".join(dict.fromkeys(" and ".join(geometry.fields) for geometry in GEOMETRIES.values()))
    actual = " and ".join(lists) or "none of them. If they have other names, give --map"
    raise Refusal("invalid", f"a message has {expected}, or one sample with its time; this one has {actual}")
