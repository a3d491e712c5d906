"""Titles or labels that say where in a curve each sample lies: "400", "00:30", "3 Mo", "Jan", "t17"."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

from stormdepth.connectors.readers.tables.sheets.cells import looks_numeric
from stormdepth.connectors.readers.tables.sheets.dates import MONTHS, looks_dated, looks_timed, read_duration
from stormdepth.core.batch.titles import counts_curves

_TERM = re.compile(r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)
_DAYS = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}
_NUMBERED = re.compile(r"(\D{0,30}?)[\s_.-]*(\d{1,9}(?:\.\d{1,9})?)(\D{0,12})")
_WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
_NAMED = re.compile(r"(?i)([a-z]{3})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember|day|sday|nesday|rsday|urday)?\.?")
_OF_TIME = re.compile(r"t|time|h|hh|he|hr|hour|d|day|w|wk|week|month|q|year|step|min|lag|wl|nm|hz|bin|slot|period|")
_OF_CURVES = re.compile(r"curve|series|subject|trace|spectrum|specimen|patient|id")
_OF_SENSORS = re.compile(r"ch|chan|channel|sensor|s|signal|axis|probe")


def term(title: str) -> float | None:
    """The days in "3 Mo"."""
    return float(match[1]) * _DAYS[match[2][0].lower()] if (match := _TERM.fullmatch(title)) else None


def _named(title: str) -> float | None:
    start = match[1].upper() if (match := _NAMED.fullmatch(title)) else ""
    return next((names.index(start) for names in (MONTHS, _WEEKDAYS) if start in names), None)


def _duration(title: str) -> float | None:
    return read_duration(title) if looks_timed(title) else None


def _number(title: str) -> float | None:
    return float(match[2]) if (match := _NUMBERED.fullmatch(title)) else None


def is_position(title: str) -> bool:
    """Whether it gives a place on an axis by itself. A range such as "00:00-00:30" does by its start."""
    start = re.split(r"\s*(?:-|to)\s*(?=\d\d?:\d\d$)", title[:70])[0]
    return (
        looks_numeric(title) or looks_dated(title) or looks_timed(start) or (term(title), _named(title)) != (None, None)
    )


def stem(title: str) -> str | None:
    """What stands round the number in "t17" or "400 nm". Single letters count off too."""
    if match := _NUMBERED.fullmatch(title):
        return re.sub(r"[\W_]+", "", match[1] + match[3]).lower()
    return "letter" if len(title) == 1 and title.isalpha() else None


def shared_stem(titles: Sequence[str]) -> str | None:
    """That of three quarters of the titles, if they have one."""
    found, count = Counter(map(stem, titles)).most_common(1)[0] if titles else (None, 0)
    return found if count >= max(2, 0.75 * len(titles)) else None


def give_axis(titles: Sequence[str]) -> bool:
    """Whether most of these say that they lie along one curve."""
    shared = shared_stem(titles)
    return 2 * sum(map(is_position, titles)) > len(titles) > 1 or (
        shared is not None and bool(_OF_TIME.fullmatch(shared))
    )


def name_curves(titles: Sequence[str]) -> bool:
    """As "run1" and "run2" do."""
    shared = shared_stem(titles)
    return shared is not None and (counts_curves(shared) or bool(_OF_CURVES.fullmatch(shared)))


def name_sensors(titles: Sequence[str]) -> bool:
    return bool(_OF_SENSORS.fullmatch(shared_stem(titles) or ""))


def ranks(labels: Sequence[str]) -> list[int]:
    """Each label's place in their natural order, or failing that where it stands.

    >>> ranks(["t10", "t2", "t1"]), ranks(["1 Yr", "3 Mo"]), ranks(["Mar", "Jan"]), ranks(["before", "after"])
    ([2, 1, 0], [1, 0], [1, 0], [0, 1])
    """
    readers: list[Callable[[str], float | None]] = [term, _named, _duration, _number]
    for reader in readers if labels else ():
        places = [place for label in labels if (place := reader(label)) is not None]
        # A season may run from October to March.
        turns = sum(a > b for a, b in pairwise(places)) == 1 and reader is _named and len(places) > 2
        if len(set(places)) == len(labels) and not (turns and places[-1] < places[0]):
            order = {place: rank for rank, place in enumerate(sorted(places))}
            return [order[place] for place in places]
    return list(range(len(labels)))


def has_number(title: str) -> bool:
    return any(map(str.isdigit, title))
