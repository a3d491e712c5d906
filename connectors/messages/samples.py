"""From a message's lists to the samples that can be used."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry import MAX_MAGNITUDE, Geometry, Samples, TooLarge
from stormdepth.core.kernel.jit import Floats, jit
from stormdepth.core.model import StormAttributes
from stormdepth.core.times import all_to_seconds, to_seconds


class Sound(NamedTuple):
    """What is left of a curve without its missing samples and its strays, whose times are given."""

    samples: Samples
    channels: StormAttributes | None
    dated: bool
    strays: tuple[float, ...]


@contextmanager
def as_refusal() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise Refusal("too_large" if isinstance(error, TooLarge) else "invalid", str(error)) from None


def sound_samples(
    kind: type[Geometry] | None,
    values: Floats,
    written: list[str | float | None] | None,
    channels: StormAttributes | None,
) -> Sound:
    """`written` are the times as the message has them. Raises Refusal."""
    times, dated = _times(written, len(values))
    strays: tuple[float, ...] = ()
    if _lacks_any(values, times):
        with as_refusal():
            values = kind.bridged(values, times) if kind else values
        kept = np.flatnonzero(~(np.isnan(values).any(axis=1) | np.isnan(times)))
        values, times, channels = values[kept], times[kept], channels and channels.select(kept)
    if kind:
        with as_refusal():
            kind.check(values)
        if kind.geographic and len(wrong := kind.strays(values, times / 3600 if dated else _six_hourly(times))):
            strays, kept = tuple(times[wrong].tolist()), np.delete(np.arange(len(times)), wrong)
            values, times, channels = values[kept], times[kept], channels and channels.select(kept)
    return Sound(Samples(values, times), channels, dated, strays)


def _six_hourly(times: Floats) -> Floats:
    """Hours, for times in no known unit: the usual step counts as 6, and none as less."""
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 1
    return np.append(0.0, np.cumsum(6 * (np.minimum(steps, 1e6 * usual) / usual).clip(1)))[: len(times)]


def _times(written: list[str | float | None] | None, count: int) -> tuple[Floats, bool]:
    if written is None:
        return np.arange(count, dtype=float), False
    if len(written) != count:
        raise Refusal("invalid", f"there are {len(written)} times for {count} samples")
    dated = str in map(type, written)
    times = np.array(_seconds(written) if dated else written, float)
    if (wrong := _first_wrong(times)) >= 0:
        if np.nanmax(np.abs(times)) > MAX_MAGNITUDE:
            raise Refusal("invalid", f"times must be at most {MAX_MAGNITUDE:g} in size")
        raise Refusal("invalid", f"times must rise, but times[{wrong}] is not after the one before")
    return times, dated


def _seconds(written: list[Any]) -> Sequence[float | None]:
    with suppress(ValueError, TypeError):
        return all_to_seconds(written)
    seconds: list[float | None] = []
    try:
        for time in written:
            seconds.append(None if time is None else to_seconds(time))
    except (ValueError, TypeError, OverflowError):
        raise Refusal("invalid", f"times[{len(seconds)}], {str(time)[:40]!r}, is not an ISO 8601 time") from None
    return seconds


@jit
def _lacks_any(values: Floats, times: Floats) -> bool:
    return bool(np.isnan(values).any() or np.isnan(times).any())


@jit
def _first_wrong(times: Floats) -> int:
    """The index of the first time that is too large or does not rise, or -1. Missing ones are passed over."""
    last = -np.inf
    for at, time in enumerate(times):
        if abs(time) > MAX_MAGNITUDE or time <= last:
            return at
        last = last if np.isnan(time) else time
    return -1
