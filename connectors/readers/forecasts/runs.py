"""What the readers of forecasts share: they collect fixes, and this module makes runs and items of them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from itertools import pairwise

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import ENSEMBLE_DELAY, OFFICIAL_DELAY, Cycles, Origin, Run
from stormdepth.connectors.messages.forecasts import OFFICIAL, WrittenMember
from stormdepth.connectors.readers.account import Account, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.atcf import season_of
from stormdepth.connectors.readers.storms.tracks import Fix, attributes_of, is_nameless
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_datetime, to_iso, to_seconds

WEATHER_LAB = "DeepMind"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# The letter after a storm's number, as in 14E, stands for one of these ATCF prefixes.
_BASIN_LETTERS = {"L": "AL", "E": "EP", "C": "CP", "W": "WP", "A": "IO", "B": "IO", "S": "SH", "P": "SH", "Q": "SL"}
_FIRST_UNFORMED = 70  # Models and agencies give the numbers from here on to storms that have not formed.
# A storm that is only becoming something else is still what it was.
_TRANSITION = re.compile(r"\b(BECOMING|DISSIPATING)\b.*")


def make_run(
    model: str | None,
    cycle: float,
    tracks: Mapping[str, Iterable[Fix]],
    account: Account,
    published: float | None = None,
    origin: Fix | None = None,
) -> Run:
    """Return the run of some tracks, by their names. Each track has a fix, and an official one is named OFFICIAL.

    Of two fixes for one time, the first is used. If the file does not say when it was `published`, the usual delay is
    assumed. By default the `origin` is the middle one of the earliest fixes. In the `account`, each fix is a row.
    """
    members = []
    starts = []
    for name, unsorted in sorted(tracks.items()):
        given = sorted(unsorted, reverse=True)
        fixes = list({fix.time: fix for fix in given}.values())[::-1]
        account.omit([0] * (len(given) - len(fixes)), Reason.REPEAT)
        if len(fixes) > limits.FORECAST_SAMPLES:
            why = f"left out all but the first {limits.FORECAST_SAMPLES} positions of {name}"
            account.skip(fixes[-1].line, why, Reason.BAD_CURVE, [0] * (len(fixes) - limits.FORECAST_SAMPLES))
            del fixes[limits.FORECAST_SAMPLES :]
        account.use([0] * len(fixes))
        starts.append(fixes[0])
        times = [to_iso(fix.time) for fix in fixes]
        lat = [fix.lat for fix in fixes]
        lon = [fix.lon for fix in fixes]
        members.append(WrittenMember(name, [*times], [*lat], [*lon], attributes_of(fixes, account)))
    if published is None:
        published = cycle + (OFFICIAL_DELAY if OFFICIAL in tracks else ENSEMBLE_DELAY)
    start_time = min(starts).time
    earliest = sorted((fix for fix in starts if fix.time == start_time), key=lambda fix: fix.lat)
    first = origin or earliest[len(earliest) // 2]
    return Run(model, max(published, cycle), Origin(first.time, first.lat, first.lon), members)


class Storms:
    """The runs of one file, collected by storm and cycle."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._runs: dict[str, dict[float, list[Run]]] = defaultdict(lambda: defaultdict(list))
        self._names: dict[str, str] = {}

    def add(self, label: str, name: str, cycle: float, run: Run) -> None:
        """Add a run for the storm with this label, which is its ATCF id if that is known."""
        self._runs[label][cycle].append(run)
        if not is_nameless(name) and not name[0].isdigit():
            self._names[label] = name.title()[: limits.LABEL_LENGTH]

    def items(self) -> Iterator[Item]:
        for label, runs in self._runs.items():
            message = Message(label[: limits.LABEL_LENGTH], name=self._names.get(label))
            yield Item(message, self._source.location(0), cycles=Cycles(runs, runs.__getitem__))


def numbered_storm(source: Source, prefix: str | None, number: str, cycle: float) -> str | None:
    """Return the ATCF id for a basin's prefix and a storm's number, or None if they do not make one."""
    identifier = atcf_id(f"{prefix}{number.zfill(2)}0000") if prefix else None
    if identifier is None or not 0 < int(identifier[2:4]) < _FIRST_UNFORMED:
        return None
    return f"{identifier[:4]}{season_of(source, identifier[:4], cycle):04}"


def is_unformed(text: str) -> bool:
    """Return whether a short id such as 70W is that of a storm that may yet form."""
    return text[:2].isdecimal() and int(text[:2]) >= _FIRST_UNFORMED


def short_id(source: Source, text: str, cycle: float) -> str:
    """Return the ATCF id for a short id such as 14E, or else the text itself."""
    return numbered_storm(source, _BASIN_LETTERS.get(text[-1:]), text[:-1], cycle) or text


def date_of(day: str, month: str, year: str, hour_and_minute: str = "0000") -> float:
    """Return the time of a date whose month is written as in AUG, or raise ValueError."""
    if month not in _MONTHS:
        raise ValueError(f"{month} is not a month")
    return to_seconds(f"{year}{_MONTHS.index(month) + 1:02}{day.zfill(2)}T{hour_and_minute}Z")


def time_near(day_and_time: str, near: float) -> float:
    """Return the time that is written as DDHHMM and lies within 13 days of another time, or raise ValueError.

    >>> to_iso(time_near("010600", to_seconds("2020-12-30"))), to_iso(time_near("311800", to_seconds("2021-01-01")))
    ('2021-01-01T06:00:00Z', '2020-12-31T18:00:00Z')
    """
    for days in range(-13, 14):
        date = to_datetime(near) + timedelta(days=days)
        if date.day == int(day_and_time[:2]):
            return to_seconds(f"{date:%Y%m%d}T{day_and_time[2:]}Z")
    raise ValueError(f"the day {day_and_time[:2]} is not near the forecast's date")


def status_in(remark: str) -> str:
    """Return the status that a remark beside a forecast position stands for. With none, the storm is tropical."""
    return _TRANSITION.sub("", remark).strip(" .") or "TROPICAL"


def bulletins(source: Source, starts: Iterable[int]) -> Iterator[tuple[int, str]]:
    """Cut a file's text at the positions at which its bulletins start. Yield each one's first line number and text."""
    positions = [*starts, len(source.text)]
    line = 1 + source.text.count("\n", 0, positions[0])
    for start, end in pairwise(positions):
        text = source.text[start:end]
        yield line, text.upper().replace("\xa0", " ")  # Text from a web page may have non-breaking spaces.
        line += text.count("\n")
