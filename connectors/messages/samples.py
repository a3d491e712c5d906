"""Validate a curve's values and times, and remove the samples that cannot be used."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry import MAX_MAGNITUDE, Geometry, Samples, TooLarge
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import StormAttributes
from stormdepth.core.times import all_to_seconds, to_seconds


class CleanSamples(NamedTuple):
    """A curve without its missing samples, its misdated samples and its stray fixes."""

    samples: Samples
    attributes: StormAttributes | None
    dated: bool  # whether the times were written as dates
    strays: tuple[float, ...]  # the times of the fixes that were removed for an implausible position
    misdated: tuple[float, ...]  # the times of the samples that were removed for an implausible date


@contextmanager
def as_refusal() -> Iterator[None]:
    """Turn a ValueError from a geometry's checks into a Refusal."""
    try:
        yield
    except ValueError as error:
        raise Refusal("too_large" if isinstance(error, TooLarge) else "invalid", str(error)) from None


def clean_samples(
    geometry: type[Geometry] | None,
    values: Floats,
    written_times: list[str | float | None] | None,
    attributes: StormAttributes | None,
) -> CleanSamples:
    """Validate a curve's samples, and remove those that are missing, misdated or stray.

    Parameters
    ----------
    geometry : type of Geometry or None
        The kind of curve, or None for a message that has no samples.
    values : ndarray of shape (n, dim)
        The samples, with NaN where a value is missing.
    written_times : list or None
        The times as the message has them. With None, the samples are numbered from 0.
    attributes : StormAttributes or None
        The storm attributes, from which the same samples are removed.

    Returns
    -------
    CleanSamples

    Raises
    ------
    Refusal
        If the times or the values are invalid.
    """
    may_repeat = geometry is not None and not geometry.geographic
    times, dated = _read_times(written_times, len(values))
    misdated: tuple[float, ...] = ()
    strays: tuple[float, ...] = ()

    def leave_out(indices: Indices) -> tuple[float, ...]:
        nonlocal values, times, attributes
        if not len(indices):
            return ()
        left_out = tuple(times[indices].tolist())
        kept = np.delete(np.arange(len(times)), indices)
        values = values[kept]
        times = times[kept]
        attributes = attributes.select(kept) if attributes else None
        return left_out

    if written_times and (invalid := _first_invalid_time(times, may_repeat)) >= 0:
        if np.nanmax(np.abs(times)) > MAX_MAGNITUDE:
            raise Refusal("invalid", f"times must be at most {MAX_MAGNITUDE:g} in size")
        if geometry and dated:  # A wrong date breaks the order, unless it happens to be at an end.
            order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
            misdated = leave_out(order[geometry.misdated(values[order], times[order])])
        if _first_invalid_time(times, may_repeat) >= 0:
            raise Refusal("invalid", f"times must rise, but times[{invalid}] is not after the one before")
    if may_repeat and written_times and _first_invalid_time(times, False) >= 0:
        values, times = _with_distinct_times(values, times)
    if _has_nan(values, times):
        if geometry:
            with as_refusal():
                values = geometry.bridged(values, times)
        leave_out(np.flatnonzero(np.isnan(values).any(axis=1) | np.isnan(times)))
    if geometry:
        with as_refusal():
            geometry.check(values)
        if dated:
            misdated += leave_out(geometry.misdated(values, times))
        if geometry.geographic:
            strays = leave_out(geometry.strays(values, times, dated))
    return CleanSamples(Samples(values, times), attributes, dated, strays, misdated)


def _with_distinct_times(values: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Give samples that share a time distinct times, without losing a reading. Raises Refusal if that is impossible.

    A controller repeats a sample where two of its steps join, and such a copy is removed. Its clock may also tick more
    slowly than it samples, so the other samples of one time are spread evenly over a tick.

    >>> values, times = _with_distinct_times(np.c_[[1.0, 2, 3, 3, 4]], np.array([0.0, 0, 1, 1, 2]))
    >>> values.ravel(), times
    (array([1., 2., 3., 4.]), array([0. , 0.5, 1. , 2. ]))
    """
    values = values[~np.isnan(times)]
    times = times[~np.isnan(times)]
    is_same_value = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    is_copy = np.append(False, (np.diff(times) == 0) & is_same_value.all(axis=1))
    values = values[~is_copy]
    ticks, firsts, counts = np.unique(times[~is_copy], return_index=True, return_counts=True)
    steps = np.diff(ticks)
    usual_step = np.median(steps) if len(steps) else 0.0
    widths = np.append(np.minimum(steps, usual_step), usual_step)
    ranks = np.arange(len(values)) - np.repeat(firsts, counts)
    times = np.repeat(ticks, counts) + ranks * np.repeat(widths / counts, counts)
    if _first_invalid_time(times, False) >= 0:
        raise Refusal("invalid", "times must rise, but these samples' times are all the same, or nearly so")
    return values, times


def _read_times(written: list[str | float | None] | None, count: int) -> tuple[Floats, bool]:
    """Return the times of `count` samples as numbers, and whether they were written as dates, or raise Refusal."""
    if written is None:
        return np.arange(count, dtype=float), False
    if len(written) != count:
        raise Refusal("invalid", f"there are {len(written)} times for {count} samples")
    if str not in map(type, written):
        return np.array(written, float), False
    if count <= limits.FORECAST_SAMPLES:  # The members of an ensemble all have the same times.
        return _shared_dates_to_seconds(tuple(written)).copy(), True
    return np.array(_dates_to_seconds(written), float), True


@lru_cache(maxsize=16)
def _shared_dates_to_seconds(dates: tuple[Any, ...]) -> Floats:
    return np.array(_dates_to_seconds(list(dates)), float)


def _dates_to_seconds(dates: list[Any]) -> Sequence[float | None]:
    with suppress(ValueError, TypeError):
        return all_to_seconds(dates)
    # The fast conversion has failed. Converting date by date allows nulls, and finds the date to blame.
    seconds: list[float | None] = []
    try:
        for date in dates:
            seconds.append(None if date is None else to_seconds(date))
    except (ValueError, TypeError, OverflowError):
        raise Refusal("invalid", f"times[{len(seconds)}], {str(date)[:40]!r}, is not an ISO 8601 time") from None
    return seconds


@jit
def _has_nan(values: Floats, times: Floats) -> bool:
    # A sum of absolute values is NaN only if a term is NaN. This loop compiles far more quickly than `any`.
    total = 0.0
    for k in range(len(times)):
        total += abs(times[k])
        for column in range(values.shape[1]):
            total += abs(values[k, column])
    return isnan(total)


@jit
def _first_invalid_time(times: Floats, may_repeat: bool) -> int:
    """Return the index of the first time that is too large or does not rise, or -1. Missing times are skipped."""
    previous = -np.inf
    for index, time in enumerate(times):
        if abs(time) > MAX_MAGNITUDE or time < previous or (time == previous and not may_repeat):
            return index
        if not np.isnan(time):
            previous = time
    return -1
