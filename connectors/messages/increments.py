"""Assemble a curve from increments: messages that each bring one sample, or only say that the curve has ended."""

from collections.abc import Iterable
from math import inf
from operator import lt
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry.quality_control import stray_times
from stormdepth.core.times import to_seconds

from .channels import ABSENT, as_lists, read_attributes, read_names, write_attributes
from .codec import Message, in_list_form, lists_of, time_of
from .forecasts import is_from_the_future
from .named_values import in_order_of

# A row is one sample: its time as written, its entries by message field, and its storm attributes by name.
_Row = tuple[str | float, dict[str, Any], dict[str, Any]]
_Rows = dict[float, _Row]  # keyed by the time as a number


def _as_number(time: str | float) -> float:
    return to_seconds(time) if isinstance(time, str) else time


def _to_rows(message: Message) -> _Rows:
    """Return a message's samples. A sample with no time cannot be placed, so it is left out, as it is in scoring."""
    lists = lists_of(message)
    count = len(next(iter(lists.values()), ()))
    attributes = read_attributes(message.channels, count, []) if "lat" in lists else None
    attribute_lists = as_lists(attributes) if attributes else {}
    rows: _Rows = {}
    for index, time in enumerate(message.times or range(count)):
        if time is None:
            continue
        rows[_as_number(time)] = (
            time,
            {field: entries[index] for field, entries in lists.items()},
            {name: entries[index] for name, entries in attribute_lists.items()},
        )
    return rows


def _with_rows(curve: Message, rows: _Rows) -> Message:
    """Return a message whose samples are replaced by the rows, in order of time."""
    times, entries, attributes = zip(*(rows[time] for time in sorted(rows)), strict=True)
    attribute_names = dict.fromkeys(name for row in attributes for name in row)
    attribute_lists = {name: [row.get(name) for row in attributes] for name in attribute_names}
    lists = {field: [row[field] for row in entries] for field in lists_of(curve)}
    return replace(curve, times=list(times), channels=write_attributes(attribute_lists), **lists)


def _first_time(rows: _Rows) -> str | float:
    time, _, _ = next(iter(rows.values()))
    return time


def _is_dated(rows: _Rows) -> bool:
    return isinstance(_first_time(rows), str)


def _issue_time(forecast: msgspec.Raw) -> float:
    """Return when a forecast was issued, or minus infinity if it is malformed."""
    try:
        fields = msgspec.json.decode(forecast, type=dict[str, msgspec.Raw])
        return to_seconds(msgspec.json.decode(fields["issued"]))
    except (ValueError, KeyError, TypeError, OverflowError):
        return -inf


def _latest_forecast(new: msgspec.Raw, held: msgspec.Raw, rows: _Rows) -> msgspec.Raw:
    """Return the forecast that was issued last. A forecast whose date is wrong must not keep out all later ones."""
    if not (new and held and rows):
        return new or held
    times = np.array(sorted(rows), float)
    last_fix = np.delete(times, stray_times(times))[-1]

    def rank(forecast: msgspec.Raw) -> tuple[bool, float]:
        issued = _issue_time(forecast)
        is_valid = issued > -inf and not is_from_the_future(issued, last_fix)
        return is_valid, issued if is_valid else 0

    return max(new, held, key=rank)


def _missing_sample(time: str | float, curve: Message) -> _Rows:
    """Return a row that is null in each of the curve's sample fields."""
    nulls = {field: [None] for field in lists_of(curve)}
    return _to_rows(replace(curve, times=[time], channels=ABSENT, **nulls))


def _with_variables_of(curve: Message, increment: Message) -> Message:
    """Put a sample's named values in the order of its curve's variables, or raise Refusal if the curve lacks one."""
    (row,) = lists_of(increment).get("values", [None])
    if not isinstance(row, list) or increment.channel_names in (ABSENT, curve.channel_names):
        return increment
    dim = next((len(row) for row in lists_of(curve).get("values", ()) if isinstance(row, list)), 0)
    wanted = read_names(curve.channel_names, dim, [])
    names = read_names(increment.channel_names, len(row), [])
    if not (wanted and names):
        return increment
    if not set(names) <= set(wanted):
        raise Refusal("geometry", f"the curve has the channels {', '.join(wanted)}, and this has {', '.join(names)}")
    return replace(increment, values=[in_order_of(wanted, names, row)])


def _new_rows(increment: Message, curve: Message, rows: _Rows) -> _Rows:
    """Return the rows that an increment adds to the curve's `rows`. Raise Refusal if they do not fit the curve."""
    increment = _with_variables_of(curve, increment)
    new_rows = _to_rows(increment)
    lists = lists_of(increment)
    if increment.times and lists == {"values": [None]}:
        # A null value stands for a missing sample in a curve of any geometry.
        new_rows = _missing_sample(_first_time(new_rows), curve)
    elif not new_rows:
        # A closing message may give the time of a last sample that has yet to arrive. A missing sample keeps its
        # place, so that the late sample does not make the curve live again.
        end = time_of(increment) if rows else None
        if end is not None:
            new_rows = {time: row for time, row in _missing_sample(end, curve).items() if time not in rows}
    elif lists.keys() != lists_of(curve).keys():
        curve_fields = " and ".join(lists_of(curve))
        sample_fields = " and ".join(lists)
        raise Refusal("geometry", f"the curve has {curve_fields}, and this sample has {sample_fields}")
    if new_rows and rows and _is_dated(new_rows) != _is_dated(rows):
        if _is_dated(rows):
            raise Refusal("invalid", "the curve's times are dates, and this sample's is a number")
        raise Refusal("invalid", "the curve's times are numbers, and this sample's is a date")
    return new_rows


def join_increments(curve: Message | None, increments: Iterable[Message]) -> Message:
    """Apply increments to a curve.

    Each sample is inserted in order of time, and replaces any sample with the same time. A finished curve stays
    finished after a late or corrected sample, and becomes live again after a sample past its end.

    Parameters
    ----------
    curve : Message or None
        The curve so far, or None to start a new curve. With None, there must be at least one increment.
    increments : iterable of Message
        The increments, in the order in which they arrived.

    Returns
    -------
    Message
        The whole curve.

    Raises
    ------
    Refusal
        If an increment is invalid, or if its fields or its kind of time differ from the curve's.

    Examples
    --------
    >>> from .codec import parse
    >>> sent = [b'{"id": 1, "time": 2, "value": 5}', b'{"id": 1, "final": true}', b'{"id": 1, "time": 1, "value": 4}']
    >>> whole = join_increments(None, map(parse, sent))
    >>> whole.times, whole.values, whole.final
    ([1.0, 2.0], [4.0, 5.0], None)
    """
    increments = list(map(in_list_form, increments))
    if curve is None or not _only_extend(increments, curve):
        return _joined(curve, increments)
    # Joining takes each sample apart, so a long curve that only grows is joined by its last sample alone.
    lists = {"times": curve.times or [], **lists_of(curve)}
    end = _joined(replace(curve, **{field: entries[-1:] for field, entries in lists.items()}), increments)
    return replace(end, **{field: entries[:-1] + getattr(end, field) for field, entries in lists.items()})


def _only_extend(increments: list[Message], curve: Message) -> bool:
    """Return whether increments add samples only after the last of a curve, which is no track and is in good order."""
    times: list[Any] = curve.times or []
    values = lists_of(curve).get("values")
    if not (times and values) or values[-1] is None or None in times or not all(map(lt, times, times[1:])):
        return False
    new_times = [increment.times[0] if increment.times else time_of(increment) for increment in increments]
    return all(_as_number(time) > _as_number(times[-1]) for time in new_times if time is not None)


def _joined(curve: Message | None, increments: list[Message]) -> Message:
    """Apply increments that are in list form."""
    rows = _to_rows(curve) if curve else {}
    curve_end = max(rows, default=-inf)
    rows_changed = False
    for increment in increments:
        if curve is None or not (rows or lists_of(curve)):
            curve = replace(increment, final=False, revision=None)
        new_rows = _new_rows(increment, curve, rows)
        increment_end = max(new_rows, default=curve_end)
        final = increment.final or (curve.final is not False and increment_end <= curve_end)
        if new_rows:
            rows |= new_rows
            curve_end = max(curve_end, increment_end)
            rows_changed = True
        curve = replace(
            curve,
            name=curve.name if increment.name is None else increment.name,
            final=None if final else False,
            forecast=ABSENT if final else _latest_forecast(increment.forecast, curve.forecast, rows),
            channel_names=curve.channel_names or increment.channel_names,
        )
    assert curve is not None
    return _with_rows(curve, rows) if rows_changed else curve
