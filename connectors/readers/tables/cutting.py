"""Divide a long series or track into segments of equal length, as --cut asks. Each segment becomes a curve."""

import numpy as np

from stormdepth.connectors.readers.source import Source
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.times import to_iso

from .detection.clock import Clock
from .sheets.dates import DAY, EARLIEST_DATE, read_duration

_FIRST_MONDAY = 4 * DAY  # This is in seconds since 1970, which began on a Thursday.


def length_of(text: str) -> float:
    """Return the option's value in samples if it is only digits, and otherwise in seconds. Raises ValueError.

    >>> length_of("30min"), length_of("100")
    (1800.0, 100)
    """
    try:
        length = int(text) if text.isdecimal() else read_duration(text)
    except ValueError:
        length = 0
    if not (2 if text.isdecimal() else 1e-6) <= length <= 1e12:
        raise ValueError(f"{text!r} is not a length such as 1d, 8h or 30min, or a count of 2 or more samples")
    return length


def cut(source: Source, clock: Clock | None, curves: Indices, times: Floats, lines: Indices) -> dict[int, str]:
    """Return the name of each segment by its first row, given the rows in order of curve and time.

    The name is the date on which the segment starts, or else its number. Dated segments are counted from the local
    midnight, and weeks from Monday. Up to an hour they are cut in UTC, since a local hour may come twice.
    """
    source.obeys("cut")
    length = length_of(source.hints.cut or "")
    offsets = np.zeros(len(times))
    origin = 0
    if isinstance(length, int):
        positions = np.arange(float(len(times))) - np.searchsorted(curves, curves)
        clock = None
    elif clock and clock.in_seconds:
        if clock.local_times and length > 3600:
            offsets = clock.local_times.offsets(times, lines)
        origin = _FIRST_MONDAY if clock.dated and length % (7 * DAY) == 0 else 0
        positions = times + offsets - origin
        source.obeys("time_marks")
        if source.hints.time_marks == "end" or (clock.marks_ends and not source.hints.time_marks):
            source.account.options["time-marks"] = "end"
            positions -= 1e-6 * length  # A sample on a boundary belongs to the segment before.
    else:
        raise source.refuse("its times are not dates or durations, so --cut takes a count of samples")
    # The small addition keeps a rounding error from moving a segment's first sample into the previous segment.
    segments = np.floor(positions / length + 1e-9)

    def name(row: int) -> str:
        if not (clock and clock.dated):
            return str(int(segments[row]))
        year, month, day, seconds, *_ = clock.calendar.date_at(max(segments[row] * length + origin, EARLIEST_DATE))
        time_of_day = to_iso(seconds)[10:].removesuffix("Z" if offsets[row] else "")
        return f"{year:04}-{month:02}-{day:02}{time_of_day if seconds or length < DAY else ''}"

    starts = np.flatnonzero(np.append(True, (np.diff(curves) != 0) | (np.diff(segments) != 0)))
    return {row: name(row) for row in starts.tolist()}
