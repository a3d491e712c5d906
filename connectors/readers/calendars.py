"""Recognise and convert the calendars of climate models, which have twelve months of 30 days, or no leap days.

A curve in such a calendar is moved so that it starts on the real date with the same year, month and day. From there it
keeps its own time steps.
"""

from calendar import isleap, monthrange
from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

from .source import Source

_DAY = 86400  # seconds
_EPOCH = date(1970, 1, 1).toordinal()
_LAST_YEAR = 9998  # Python's dates end with 9999, and a curve needs room to run on.
_LONG_MONTHS = (1, 3, 5, 7, 8, 10, 12)
# By the number of days in a model's year: the length of each month, and the days of the year before each month.
_MONTH_LENGTHS = {360: [30] * 12, 365: [monthrange(2001, month)[1] for month in range(1, 13)]}
_MONTH_STARTS = {days: [0, *accumulate(lengths)] for days, lengths in _MONTH_LENGTHS.items()}


class Moment(NamedTuple):
    """A date as a file writes it, which need not exist in the real calendar, and the seconds since midnight UTC."""

    year: int
    month: int
    day: int
    seconds: float = 0


class Calendar(NamedTuple):
    """A calendar in which every year has 360 or 365 `days`. With None, it is the real calendar."""

    days: int | None = None

    def seconds(self, at: Moment) -> float:
        """Return the seconds since this calendar's 1 January 1970. Raise ValueError if it has no such date."""
        if not 1 <= at.year <= _LAST_YEAR:
            raise ValueError("there is no such date")
        if self.days is None:
            elapsed_days = date(at.year, at.month, at.day).toordinal() - _EPOCH
        elif 1 <= at.month <= 12 and 1 <= at.day <= _MONTH_LENGTHS[self.days][at.month - 1]:
            elapsed_days = (at.year - 1970) * self.days + _MONTH_STARTS[self.days][at.month - 1] + at.day - 1
        else:
            raise ValueError("there is no such date")
        return float(elapsed_days * _DAY + at.seconds)

    def shift(self, first: float) -> float:
        """Return the seconds to add to a curve's times to move it to the real calendar, given its `first` time.

        A start on a day that does not exist, such as 30 February, becomes the 30th day counted from 1 February.
        """
        if self.days is None:
            return 0.0
        model_day = first // _DAY
        years, day_of_year = divmod(int(model_day), self.days)
        month_starts = _MONTH_STARTS[self.days]
        month = sum(start <= day_of_year for start in month_starts)
        year = min(max(1970 + years, 1), _LAST_YEAR)
        real_day = date(year, month, 1).toordinal() - _EPOCH + day_of_year - month_starts[month - 1]
        return float((real_day - model_day) * _DAY)


def _skips_real_day(moments: Sequence[Moment], calendar: Calendar) -> bool:
    """Return whether the dates omit a real day at a place where, in `calendar`, they advance by their usual step.

    The usual step must be shorter than a day, and must follow more than 80% of the dates.
    """
    real_calendar = Calendar()
    step_counts: Counter[float] = Counter()
    steps_over_real_day: set[float] = set()
    for before, after in pairwise(moments):
        try:
            step = calendar.seconds(after) - calendar.seconds(before)
            step_counts[step] += 1
            if 0 < step <= _DAY and real_calendar.seconds(after) - real_calendar.seconds(before) == step + _DAY:
                steps_over_real_day.add(step)
        except ValueError:
            continue
    return any(step_counts[step] > 0.8 * len(moments) and step < _DAY for step in steps_over_real_day)


def calendar_of(source: Source, moments: Sequence[Moment]) -> Calendar:
    """Infer a file's calendar from its dates, given in the order of its rows. A model's calendar gives a warning.

    A single impossible date is taken for a typing error, and not as evidence of a model's calendar.
    """
    dates = Counter(moment[:3] for moment in moments)
    has_31st = any(day == 31 for _, _, day in dates)
    has_30th_of_long_month = any(day == 30 and month in _LONG_MONTHS for _, month, day in dates)
    impossible_februaries = sum(
        count for (year, month, day), count in dates.items() if month == 2 and 28 + isleap(year) < day < 31
    )
    leap_february_days = {day for year, month, day in dates if month == 2 and isleap(year)}
    lacks_leap_day = 28 in leap_february_days and 29 not in leap_february_days

    if not has_31st and (
        impossible_februaries > 1 or (has_30th_of_long_month and _skips_real_day(moments, Calendar(360)))
    ):
        days = 360
    elif lacks_leap_day and _skips_real_day(moments, Calendar(365)):
        days = 365
    else:
        return Calendar()
    source.skip(0, f"its dates are read in a {days}-day calendar: each curve keeps its steps from its first date")
    return Calendar(days)
