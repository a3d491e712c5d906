"""Choose, from all the forecasts for a storm, those that applied at a given time. Times are in seconds since 1970."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE
from stormdepth.core.times import to_iso, to_seconds

from .channels import ABSENT
from .forecasts import (
    ECMWF,
    OFFICIAL,
    OFFICIAL_NAMES,
    WrittenForecast,
    WrittenMember,
    decode_forecast,
    ensemble_named,
    write_forecast,
)

log = logging.getLogger("stormdepth.read")

# Unless a file says when it was published, a forecast is taken to appear this many seconds after its cycle's time.
OFFICIAL_DELAY = 3 * 3600
ENSEMBLE_DELAY = 8 * 3600
_TRACKED_BY_NCEP = re.compile(r"E[NP]\d\d|EC00")  # ECMWF's members have other names when ECMWF itself tracks them.


class Origin(NamedTuple):
    """The place and time from which a forecast starts."""

    time: float
    lat: float
    lon: float


class Run(NamedTuple):
    """One agency's official forecast, or one model's ensemble, from one cycle and one file."""

    model: str | None  # None stands for NHC, or for whichever agency wrote the OFCL rows of a deck.
    published: float
    origin: Origin | None  # This serves only to find the run's storm.
    members: list[WrittenMember]

    @property
    def is_official(self) -> bool:
        return self.members[0].name == OFFICIAL


_Key = tuple[bool, str | None]  # whether some tracks are an official forecast, and their agency or ensemble


class _Choice(NamedTuple):
    """The tracks that are taken from one agency or ensemble, and their cycle."""

    cycle: float
    model: str | None
    members: list[WrittenMember]


@lru_cache(maxsize=1024)
def _log_once(level: int, text: str) -> None:
    log.log(level, "%s", text)


def _merged(cycle: float, runs: Sequence[Run]) -> list[WrittenMember]:
    """Unite the runs of one model and cycle. Of two tracks with one name, the later published or listed is kept."""
    model = runs[0].model
    by_name = {member.name: member for run in sorted(runs, key=lambda run: run.published) for member in run.members}
    members = list(by_name.values())
    if len(members) < sum(len(run.members) for run in runs):
        what = f"The {model or 'official'} forecast of {to_iso(cycle)}"
        _log_once(logging.INFO, f"{what} is given more than once. Of each track, the later version is used.")
    if model == ECMWF:  # Two trackers' versions of one member must not count twice, so the larger set is used.
        by_ncep = [member for member in members if _TRACKED_BY_NCEP.fullmatch(str(member.name))]
        by_ecmwf = [member for member in members if not _TRACKED_BY_NCEP.fullmatch(str(member.name))]
        return max(by_ncep, by_ecmwf, key=len)
    return members


def _written(choices: Sequence[_Choice], most_members: int) -> msgspec.Raw:
    """Encode the choices with at most so many tracks from each. A track has only the fields that it needs."""
    issued = max(choice.cycle for choice in choices)
    members = [
        replace(
            member,
            model=None if model == ensemble_named(str(member.name)) else model,
            issued=None if cycle == issued else to_iso(cycle),
        )
        for cycle, model, tracks in choices
        for member in tracks[:most_members]
    ]
    return write_forecast(WrittenForecast(to_iso(issued), members))


def _within_limits(choices: Sequence[_Choice]) -> msgspec.Raw:
    """Encode the choices. If they are over a message's limits, the largest ensembles lose their last members."""
    sizes = [len(choice.members) for choice in choices]
    most = min(max(sizes), limits.FORECAST_MEMBERS)
    while most > 1 and sum(min(size, most) for size in sizes) > limits.FORECAST_MEMBERS:
        most -= 1
    forecast = _written(choices, most)
    while most > 1 and len(forecast) > 0.9 * limits.MESSAGE_BYTES:  # The track needs the rest of the message.
        most = 4 * most // 5
        forecast = _written(choices, most)
    for cycle, model, members in choices:
        if len(members) > most:
            _log_once(
                logging.WARNING,
                f"Only {most} of the {len(members):,} {model} members of {to_iso(cycle)} are used, because a "
                "storm's forecasts must fit into one message.",
            )
    return forecast


def combined(own: msgspec.Raw, other: msgspec.Raw) -> msgspec.Raw:
    """Add to a message's own forecast the agencies and ensembles that only another forecast has.

    A forecast that is malformed is returned as it is, so that the fault is reported when the message is scored.
    """
    try:
        own_choices = _choices_in(own)
        added = [choice for key, choice in _choices_in(other).items() if key not in own_choices]
        return _within_limits([*own_choices.values(), *added]) if added else own
    except (ValueError, TypeError, OverflowError):
        return own


def _choices_in(raw: msgspec.Raw) -> dict[_Key, _Choice]:
    choices: dict[_Key, _Choice] = {}
    if written := decode_forecast(raw):
        for member in written.members:
            name = str(member.name)
            model = member.model or ensemble_named(name)
            empty = _Choice(to_seconds(member.issued or written.issued), model, [])
            choices.setdefault((name.upper() in OFFICIAL_NAMES, model), empty).members.append(member)
    return choices


class Cycles:
    """The forecast cycles of one storm.

    Parameters
    ----------
    times : iterable of float
        The time of each cycle, from which its forecasts start.
    read : callable
        Takes one of the times and returns the runs of that cycle. It is called only for cycles that are needed.
    """

    def __init__(self, times: Iterable[float], read: Callable[[float], list[Run]]) -> None:
        self.times = sorted(times, reverse=True)  # newest first
        self._runs = lru_cache(maxsize=8)(read)
        self._forecast = lru_cache(maxsize=1)(self._assemble)

    @classmethod
    def of_all(cls, sources: Sequence["Cycles"]) -> "Cycles":
        """Return the cycles of several files as one set."""

        def read(cycle: float) -> list[Run]:
            return [run for source in sources if cycle in source.times for run in source._runs(cycle)]

        return sources[0] if len(sources) == 1 else cls({time for source in sources for time in source.times}, read)

    def overlaps(self, start: float, end: float) -> bool:
        """Return whether the cycles could belong to a track that runs from `start` to `end`."""
        return self.times[-1] <= end + FORECAST_LIFE and self.times[0] >= start - FORECAST_LIFE

    def origin(self, end: float) -> Origin | None:
        """Return where the latest cycle up to a time starts, or else the first after it.

        The result is None if the forecast is for a storm that has yet to form.
        """
        nearest_first = sorted(self.times, key=lambda cycle: (cycle > end, abs(cycle - end)))
        for cycle in nearest_first:
            if origins := [run.origin for run in self._runs(cycle) if run.origin]:
                origin = min(origins)
                return origin if origin.time - cycle <= FORECAST_LIFE / 2 else None
        return None

    def forecast(self, fix: float, now: float = inf) -> msgspec.Raw:
        """Return the `forecast` field for a track.

        Parameters
        ----------
        fix : float
            The time of the track's last fix. No later cycle is used, because it would show the storm's future.
        now : float, optional
            No forecast is used that was published after this time.

        Returns
        -------
        msgspec.Raw
            Each agency's and each ensemble's latest forecast from the 24 hours up to the fix. If there is only an
            older cycle, it is written with its time and no members. If there is none at all, the result is ABSENT.
        """
        return self._forecast(fix, now)

    def _assemble(self, fix: float, now: float) -> msgspec.Raw:
        """An ensemble arrives a few members at a time. Until it has enough, its previous cycle is used."""
        chosen: dict[_Key, _Choice] = {}
        for cycle in (time for time in self.times if time <= fix):
            is_stale = cycle < fix - FORECAST_LIFE
            if is_stale and chosen:
                break
            by_model: dict[_Key, list[Run]] = defaultdict(list)
            for run in self._runs(cycle):
                if run.published <= now:
                    by_model[run.is_official, run.model].append(run)
            if is_stale and by_model:
                return write_forecast(WrittenForecast(to_iso(cycle), []))
            for key, runs in by_model.items():
                later = chosen.get(key)
                if later and (runs[0].is_official or len(later.members) >= ENSEMBLE):
                    continue
                members = _merged(cycle, runs)
                if not later or len(members) >= ENSEMBLE:
                    chosen[key] = _Choice(cycle, runs[0].model, members)
        officials_first = sorted(chosen, key=lambda key: (not key[0], -chosen[key].cycle, key[1] or ""))
        return _within_limits([chosen[key] for key in officials_first]) if chosen else ABSENT
