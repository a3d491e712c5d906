"""Recognise titles and labels that give a sample's position along a curve: "400", "00:30", "3 Mo", "Jan" or "t17".

Titles that give positions show that each row is a curve. Numbered titles can also show the opposite, so what matters
is their stem, the text around the number: "t1, t2" are times, "run1, run2" are curves, and "ch1, ch2" are sensors.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from stormdepth.connectors.readers.tables.sheets.cells import looks_numeric
from stormdepth.connectors.readers.tables.sheets.dates import (
    MONTHS,
    looks_like_date,
    looks_like_duration,
    read_duration,
)
from stormdepth.core.batch.titles import counts_curves, simplify

# Single letters such as "a, b, c" count columns off as numbers do. They all have this stem.
LETTER_STEM = "letter"

# A term is the time until a bond matures, such as "3 Mo" or "10 Yr".
_TERM = re.compile(r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)
_DAYS_PER_UNIT = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}
# The groups are the text before a title's only number, the number, and the text after it.
_NUMBERED_TITLE = re.compile(r"(\D{0,30}?)[\s_.-]*(\d{1,9}(?:\.\d{1,9})?)(\D{0,12})")
_WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
# This matches three letters, with or without the rest of the name of a month or a weekday.
_MONTH_OR_WEEKDAY = re.compile(
    r"(?i)([a-z]{3})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember|day|sday|nesday|rsday|urday)?\.?"
)
# The last alternative is the empty stem, which a bare number has.
_AXIS_STEMS = re.compile(r"t|time|h|hh|he|hr|hour|d|day|w|wk|week|month|q|year|step|min|lag|wl|nm|hz|bin|slot|period|")
_PART_OF_DAY = re.compile(
    r"he|hb|h|hh|hrs?|hours?(end|ending|beginning)?|(settlement|trading)?(period|interval)|sp|slot"
)
_PART_OF_PERIOD = re.compile(
    r"(?i)(\b|_)(open|high|low|close|last|settle|morning|noon|midday|afternoon|evening|night|dawn|dusk|spring|summer"
    r"|autumn|fall|winter|start|begin|first|early|mid|late|end|before|during|after|pre|post"
    r"|min|max|mean|avg|median)(\b|_|ing|dle|imum)"
)
_CURVE_STEMS = re.compile(r"curve|series|subject|trace|spectrum|specimen|patient|id")
_SENSOR_STEMS = re.compile(r"ch|chan|channel|sensor|s|signal|axis|probe")


def term_in_days(title: str) -> float | None:
    """Return the length in days of a term such as "3 Mo", or None if the title is not a term."""
    match = _TERM.fullmatch(title)
    return float(match[1]) * _DAYS_PER_UNIT[match[2][0].lower()] if match else None


def _month_or_weekday_index(title: str) -> float | None:
    match = _MONTH_OR_WEEKDAY.fullmatch(title)
    abbreviation = match[1].upper() if match else ""
    return next((names.index(abbreviation) for names in (MONTHS, _WEEKDAYS) if abbreviation in names), None)


def _seconds_in(title: str) -> float | None:
    return read_duration(title) if looks_like_duration(title) else None


def _number_in(title: str) -> float | None:
    match = _NUMBERED_TITLE.fullmatch(title)
    return float(match[2]) if match else None


def has_digit(title: str) -> bool:
    return any(map(str.isdigit, title))


def is_position(title: str) -> bool:
    """Return whether a title gives a position by itself: a number, date, duration, term, month or weekday.

    A range of times such as "00:00-00:30" counts too, by its start.
    """
    start_of_range = re.split(r"\s*(?:-|to)\s*(?=\d\d?:\d\d$)", title[:70])[0]
    has_rank = term_in_days(title) is not None or _month_or_weekday_index(title) is not None
    return has_rank or looks_numeric(title) or looks_like_date(title) or looks_like_duration(start_of_range)


def stem(title: str) -> str | None:
    """Return the text around a title's number, or None if the title is not numbered.

    >>> stem("t17"), stem("400 nm"), stem("12"), stem("B"), stem("flow")
    ('t', 'nm', '', 'letter', None)
    """
    match = _NUMBERED_TITLE.fullmatch(title)
    if match:
        return re.sub(r"[\W_]+", "", match[1] + match[3]).lower()
    return LETTER_STEM if len(title) == 1 and title.isalpha() else None


def shared_stem(titles: Sequence[str]) -> str | None:
    """Return the stem that at least two titles, and at least three quarters of them, have in common."""
    if not titles:
        return None
    commonest, count = Counter(map(stem, titles)).most_common(1)[0]
    return commonest if count >= max(2, 0.75 * len(titles)) else None


def form_an_axis(titles: Sequence[str]) -> bool:
    """Return whether titles lie along one curve: most are positions, or they share a stem such as "t" or "nm"."""
    if len(titles) > 1 and 2 * sum(map(is_position, titles)) > len(titles):
        return True
    shared = shared_stem(titles)
    return shared is not None and bool(_AXIS_STEMS.fullmatch(shared))


def are_parts_of_a_period(titles: Sequence[str]) -> bool:
    """Return whether three or more titles trace one quantity through a period, as "Open, High, Low, Close" do."""
    return len(titles) > 2 and all(map(_PART_OF_PERIOD.search, titles))


def counts_parts_of_day(title: str) -> bool:
    """Return whether a column numbers the hours or the half hours of a day, as "HE" for "hour ending" does."""
    return bool(_PART_OF_DAY.fullmatch(simplify(title)))


def name_curves(titles: Sequence[str]) -> bool:
    """Return whether each title names a curve, as "run1" and "run2" do."""
    shared = shared_stem(titles)
    return shared is not None and (counts_curves(shared) or bool(_CURVE_STEMS.fullmatch(shared)))


def name_sensors(titles: Sequence[str]) -> bool:
    """Return whether each title names a sensor, as "ch1" and "ch2" do."""
    return bool(_SENSOR_STEMS.fullmatch(shared_stem(titles) or ""))


def _wraps_round(indices: list[float]) -> bool:
    """Return whether months or weekdays are in order but pass the end of the year or week, as October to March do."""
    falls = sum(before > after for before, after in pairwise(indices))
    return len(indices) > 2 and falls == 1 and indices[-1] < indices[0]


def ranks(labels: Sequence[str]) -> list[int]:
    """Return each label's rank in the labels' natural order. If they have no such order, they keep the given one.

    An order is used only if it gives every label a different position.

    >>> ranks(["t10", "t2", "t1"]), ranks(["1 Yr", "3 Mo"]), ranks(["Mar", "Jan"]), ranks(["before", "after"])
    ([2, 1, 0], [1, 0], [1, 0], [0, 1])
    """
    for reader in (term_in_days, _month_or_weekday_index, _seconds_in, _number_in):
        positions = [position for position in map(reader, labels) if position is not None]
        if len(set(positions)) == len(labels) and not (reader is _month_or_weekday_index and _wraps_round(positions)):
            rank_of = {position: rank for rank, position in enumerate(sorted(positions))}
            return [rank_of[position] for position in positions]
    return list(range(len(labels)))
