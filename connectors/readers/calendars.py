"""Climate models' calendars: twelve months of 30 days, or no leap days.

A curve in one starts on the real date of the same name, and keeps its true steps from there.
"""

from calendar import isleap, monthrange
from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

from .source import Source

_DAY, _EPOCH = 86400, date(1970, 1, 1).toordinal()
_MONTHS = {360: [30] * 12, 365: [monthrange(2001, month)[1] for month in range(1, 13)]}
_STARTS = {days: [0, *accumulate(months)] for days, months in _MONTHS.items()}


class Moment(NamedTuple):
    """A date as it is written, which need not exist, and the seconds from its midnight in UTC."""

    year: int
    month: int
    day: int
    seconds: float = 0


class Calendar(NamedTuple):
    """The real one, or one with so many `days` in every year."""

    days: int | None = None

    def seconds(self, at: Moment) -> float:
        """Since its 1970. Raises ValueError for a date that it does not have."""
        if not 1 <= at.year <= 9998 or (
            self.days and not (1 <= at.month <= 12 and 1 <= at.day <= _MONTHS[self.days][at.month - 1])
        ):
            raise ValueError("there is no such date")
        if self.days is None:
            return float((date(at.year, at.month, at.day).toordinal() - _EPOCH) * _DAY + at.seconds)
        return float(((at.year - 1970) * self.days + _STARTS[self.days][at.month - 1] + at.day - 1) * _DAY + at.seconds)

    def shift(self, first: float) -> float:
        """What to add to the times of a curve that starts then. 30 February becomes the 30th day from the 1st."""
        if self.days is None:
            return 0.0
        years, day = divmod(int(first // _DAY), self.days)
        month = sum(start <= day for start in _STARTS[self.days])
        real = (
            date(min(max(1970 + years, 1), 9998), month, 1).toordinal() - _EPOCH + day - _STARTS[self.days][month - 1]
        )
        return float((real - first // _DAY) * _DAY)


def _skips(moments: Sequence[Moment], calendar: Calendar) -> bool:
    """Whether a real day is missing at a month's end, just where the calendar makes the step the usual one."""
    steps, skipped = Counter[float](), set[float]()
    for before, after in pairwise(moments):
        try:
            step = calendar.seconds(after) - calendar.seconds(before)
            steps[step] += 1
            if 0 < step <= _DAY and Calendar().seconds(after) - Calendar().seconds(before) == step + _DAY:
                skipped.add(step)
        except ValueError:
            continue
    return any(steps[step] > 0.8 * len(moments) and step < _DAY for step in skipped)


def calendar_of(source: Source, moments: Sequence[Moment]) -> Calendar:
    """From a file's dates, in the order of its rows. One impossible date is only a slip."""
    days = Counter(moment[:3] for moment in moments)
    real_only = any(day == 31 for _, _, day in days)
    impossible = sum(count for (year, month, day), count in days.items() if month == 2 and 28 + isleap(year) < day < 31)
    long_months = any(day == 30 and month in (1, 3, 5, 7, 8, 10, 12) for _, month, day in days)
    leap_eve, leap_day = (any(at[1:] == (2, day) and isleap(at[0]) for at in days) for day in (28, 29))
    if not real_only and (impossible > 1 or (long_months and _skips(moments, Calendar(360)))):
        found = Calendar(360)
    elif leap_eve and not leap_day and _skips(moments, Calendar(365)):
        found = Calendar(365)
    else:
        return Calendar()
    source.skip(0, f"its dates are read in a {found.days}-day calendar: each curve keeps its steps from its first date")
    return found
