"""Recognise and convert the calendars of climate models, such as that with twelve months of 30 days.

A curve in such a calendar is moved so that it starts on the real date with the same year, month and day. From there it
keeps its own time steps. Calendars have their names from the CF conventions, and cftime counts their days.
"""

from calendar import isleap
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from importlib import import_module
from itertools import pairwise
from typing import NamedTuple

from .source import Source

_DAY = 86400  # seconds
_EPOCH = date(1970, 1, 1)
_LAST_YEAR = 9998  # Python's dates end with 9999, and a curve needs room to run on.
_FIRST_OBSERVED_YEAR = 1600  # Only a model counts its years from before this.


class Moment(NamedTuple):
    """A date and a time of day as a file writes them. The date need not exist in the real calendar."""

    year: int
    month: int
    day: int
    seconds: float = 0  # since midnight
    offset: float | None = None  # the seconds by which the clock is ahead of UTC, if the file says so
    zone: str = ""  # the name of a time zone that came without an offset, such as "CET"


@lru_cache(maxsize=4096)
def _day_number(calendar: str, year: int, month: int, day: int) -> int:
    """Return the days since the calendar's 1 January 1970. Raise ValueError if the calendar has no such date."""
    if calendar == "standard":
        return (date(year, month, day) - _EPOCH).days
    model_date = import_module("cftime").datetime  # Few files need cftime, so it is not loaded at the start.
    return int((model_date(year, month, day, calendar=calendar) - model_date(1970, 1, 1, calendar=calendar)).days)


class Calendar(NamedTuple):
    """The real calendar, which is called "standard", or a model's: "360_day", "noleap" or "all_leap"."""

    name: str = "standard"

    @property
    def is_real(self) -> bool:
        return self.name == "standard"

    def seconds(self, at: Moment) -> float:
        """Return the seconds since this calendar's 1970, less any offset. Raise ValueError if it has no such date."""
        if not 1 <= at.year <= _LAST_YEAR:
            raise ValueError("there is no such date")
        return float(_day_number(self.name, at.year, at.month, at.day) * _DAY + at.seconds - (at.offset or 0))

    def date_at(self, seconds: float) -> Moment:
        """Return the date and the time of day that `seconds` converts to this number."""
        days, time_of_day = divmod(seconds, _DAY)
        epoch = _EPOCH if self.is_real else import_module("cftime").datetime(1970, 1, 1, calendar=self.name)
        found = epoch + timedelta(days)
        return Moment(found.year, found.month, found.day, time_of_day)

    def shift(self, first: float) -> float:
        """Return the seconds to add to a curve's times to move it to the real calendar, given its `first` time.

        A start on a day that does not exist, such as 30 February, becomes the 30th day counted from 1 February.
        """
        if self.is_real:
            return 0.0
        year, month, day, *_ = self.date_at(first)
        real_day = _day_number("standard", min(max(year, 1), _LAST_YEAR), month, 1) + day - 1
        return (real_day - first // _DAY) * _DAY


def _skips(moments: Sequence[Moment], calendar: Calendar) -> list[int]:
    """Return the index of each date after which a real day is omitted, while `calendar` advances by the usual step.

    The usual step must be shorter than a day, and must follow more than 80% of the dates.
    """
    step_counts: Counter[float] = Counter()
    steps_over_real_day: dict[int, float] = {}
    for index, (before, after) in enumerate(pairwise(moments)):
        with suppress(ValueError):
            step = calendar.seconds(after) - calendar.seconds(before)
            step_counts[step] += 1
            if 0 < step < _DAY and Calendar().seconds(after) - Calendar().seconds(before) == step + _DAY:
                steps_over_real_day[index] = step
    return [index for index, step in steps_over_real_day.items() if step_counts[step] > 0.8 * len(moments)]


def _guess(source: Source, moments: Sequence[Moment], runs_on: Callable[[int], bool]) -> Calendar:
    dates = Counter(moment[:3] for moment in moments)
    has_31st = any(day == 31 for _, _, day in dates)
    impossible = [count for (year, month, day), count in dates.items() if month == 2 and 28 + isleap(year) < day < 31]
    if not has_31st and sum(impossible) > 1:  # A single impossible date is a typing error.
        return Calendar("360_day")
    leap_february = {day for year, month, day in dates if month == 2 and isleap(year)}
    possible = {
        Calendar("360_day"): not has_31st and any(day == 30 for _, _, day in dates),
        Calendar("noleap"): 28 in leap_february and 29 not in leap_february,
    }
    for calendar in filter(possible.get, possible):
        if not (skips := _skips(moments, calendar)):
            continue
        year, month, day, *_ = moments[skips[0]]
        skips_several_31sts = calendar.name == "360_day" and len({moments[index][:3] for index in skips}) > 1
        if skips_several_31sts or year < _FIRST_OBSERVED_YEAR or all(map(runs_on, skips)):
            return calendar
        source.account.warn(
            0,
            f"no row is dated {date(year, month, day) + timedelta(1)}. That is read as a gap in the standard calendar; "
            f"if the dates are a climate model's, give --calendar {calendar.name}",
        )
    return Calendar()


def calendar_of(source: Source, moments: Sequence[Moment], runs_on: Callable[[int], bool]) -> Calendar:
    """Return the calendar of --calendar, or else infer it from a file's dates. A model's calendar gives a warning.

    One day that is missing may be a gap in real readings, so it is no proof of a model's calendar.

    Parameters
    ----------
    source : Source
        The file.
    moments : sequence of Moment
        The dates, in the order of the rows.
    runs_on : callable
        Given an index into `moments`, says whether other evidence shows that no time is missing before the next row.
    """
    source.obeys("calendar")
    calendar = Calendar(source.hints.calendar) if source.hints.calendar else _guess(source, moments, runs_on)
    if not calendar.is_real:
        source.account.options["calendar"] = calendar.name
        if not source.hints.calendar:
            source.account.warn(
                0,
                f"its dates are read in a climate model's {calendar.name} calendar, and each curve keeps its steps "
                "from its first date. If the dates are real, give --calendar standard",
            )
    return calendar
