"""Put a curve together from messages that each bring one sample, or only say that it has ended."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Refusal
from stormdepth.core.times import to_seconds

from .channels import ABSENT, as_lists, read_attributes, write_attributes
from .codec import Message, listed, lists_of, time_of

_Row = tuple[str | float, dict[str, Any], dict[str, Any]]  # a sample's time, and its entries by field and by channel


def _rows(message: Message) -> dict[float, _Row]:
    """By time. A sample with no time has no place, and is left out as it is from the score."""
    lists = lists_of(message)
    count = len(next(iter(lists.values()), ()))
    channels = read_attributes(message.channels, count, []) if "lat" in lists else None
    parts = as_lists(channels) if channels else {}
    return {
        to_seconds(time) if isinstance(time, str) else time: (
            time,
            {field: entries[at] for field, entries in lists.items()},
            {name: entries[at] for name, entries in parts.items()},
        )
        for at, time in enumerate(message.times or range(count))
        if time is not None
    }


def _is_dated(rows: dict[float, _Row]) -> bool:
    return isinstance(next(iter(rows.values()))[0], str)


def _issued(forecast: msgspec.Raw) -> float:
    """One of the wrong form counts as the oldest."""
    try:
        return to_seconds(msgspec.json.decode(msgspec.json.decode(forecast, type=dict[str, msgspec.Raw])["issued"]))
    except (ValueError, KeyError, TypeError, OverflowError):
        return -1e99 if forecast else float("-inf")


def _gap(time: str | float, curve: Message) -> dict[float, _Row]:
    """A missing sample, in whatever fields the curve has."""
    return _rows(replace(curve, times=[time], channels=ABSENT, **{field: [None] for field in lists_of(curve)}))


def join_increments(curve: Message | None, pieces: Iterable[Message]) -> Message:
    """The curve with each sample in its place by time, or in that of an earlier one of the same time. Raises Refusal.

    A finished curve stays so through a late or corrected sample, and turns live again with one past its end.

    >>> from .messages import parse
    >>> sent = [b'{"id": 1, "time": 2, "value": 5}', b'{"id": 1, "final": true}', b'{"id": 1, "time": 1, "value": 4}']
    >>> whole = join_increments(None, map(parse, sent))
    >>> whole.times, whole.values, whole.final
    ([1.0, 2.0], [4.0, 5.0], None)
    """
    rows, changed = _rows(curve) if curve else {}, False
    last = max(rows, default=float("-inf"))
    for piece in map(listed, pieces):
        own, fields = _rows(piece), lists_of(piece).keys()
        if curve is None or not (rows or lists_of(curve)):
            curve = replace(piece, final=False, revision=None)
        if piece.times and lists_of(piece) == {"values": [None]}:
            own = _gap(next(iter(own.values()))[0], curve)
        elif not own and rows and (end := time_of(piece)) is not None:  # it holds the place of a last one that is late
            own = {time: row for time, row in _gap(end, curve).items() if time not in rows}
        elif own and fields != lists_of(curve).keys():
            held, sent = (" and ".join(names) for names in (lists_of(curve), fields))
            raise Refusal("geometry", f"the curve has {held}, and this sample has {sent}")
        if own and rows and _is_dated(own) != _is_dated(rows):
            held, sent = ("dates", "a number") if _is_dated(rows) else ("numbers", "a date")
            raise Refusal("invalid", f"the curve's times are {held}, and this sample's is {sent}")
        latest = max(own, default=last)
        final = piece.final or (curve.final is not False and latest <= last)
        rows |= own
        last, changed = max(last, latest), changed or bool(own)
        curve = replace(
            curve,
            name=curve.name if piece.name is None else piece.name,
            final=None if final else False,
            forecast=ABSENT if final else max(piece.forecast, curve.forecast, key=_issued),
            channel_names=curve.channel_names or piece.channel_names,
        )
    assert curve is not None
    if not changed:
        return curve
    times, entries, channels = zip(*(rows[time] for time in sorted(rows)), strict=True)
    names = dict.fromkeys(name for row in channels for name in row)
    return replace(
        curve,
        times=list(times),
        channels=write_attributes({name: [row.get(name) for row in channels] for name in names}),
        **{field: [row[field] for row in entries] for field in lists_of(curve)},
    )
