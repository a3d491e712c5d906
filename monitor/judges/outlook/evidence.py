"""Gather what all the tracks of a forecast say about one judge's finding."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE, Curve, Forecast, ForecastTrack

from .odds import CALIBRATIONS
from .probes import Event, Future, Probe


class Ensemble(NamedTuple):
    """The members of one model's ensemble."""

    model: str | None
    issued: float
    size: int  # This counts all the members, including those in which the storm has already died.
    futures: dict[int, Future]  # The members that have a fix ahead, by their index in the forecast.


class Votes(NamedTuple):
    """The members of one ensemble in which a judge's p-value is within its budget."""

    ensemble: Ensemble
    events: dict[int, Event]  # by the member's index in the forecast

    @property
    def share(self) -> float:
        """The share among the members that were judged. An ensemble of too few members counts as if it had enough."""
        return len(self.events) / max(len(self.ensemble.futures), ENSEMBLE)

    @property
    def is_majority(self) -> bool:
        return len(self.ensemble.futures) >= ENSEMBLE and self.share >= 0.5


def issue_time(forecast: Forecast, track: ForecastTrack) -> float:
    """Return the time of a track's cycle. If the message gives none, a track that starts earlier shows its own."""
    if track.issued is not None:
        return track.issued
    first = float(track.samples.times[0]) if len(track.samples.times) else forecast.issued
    return first if 0 < forecast.issued - first <= FORECAST_LIFE else forecast.issued


def ensembles_of(curve: Curve, forecast: Forecast) -> list[Ensemble]:
    """Sort a forecast's members into ensembles, the largest first."""
    by_model: dict[str | None, dict[int, Future]] = defaultdict(dict)
    for index, member in enumerate(forecast.members):
        by_model[member.model][index] = Future(curve, member)
    ensembles = [
        Ensemble(
            model=model,
            issued=max(issue_time(forecast, future.track) for future in futures.values()),
            size=len(futures),
            futures={index: future for index, future in futures.items() if len(future.fixes)},
        )
        for model, futures in by_model.items()
    ]
    return sorted(ensembles, key=lambda ensemble: -ensemble.size)


def _votes_of(ensemble: Ensemble, probe: Probe) -> Votes:
    events = zip(ensemble.futures, probe.unusual(list(ensemble.futures.values())), strict=True)
    return Votes(ensemble, {index: event for index, event in events if event})


class Evidence:
    """What a forecast says about one judge's finding.

    Attributes
    ----------
    probe : Probe
        The judge, as it is applied to this storm.
    officials : list of ForecastTrack
        The official forecasts that the judge could be applied to.
    event : Event or None
        The most unusual event in any of them.
    source : ForecastTrack or None
        The official forecast that has that event.
    votes : list of Votes
        The result for each ensemble that the judge could be applied to.
    """

    def __init__(self, probe: Probe, officials: Sequence[Future], ensembles: Sequence[Ensemble]) -> None:
        self.probe = probe
        judged = [future for future in officials if len(future.fixes) and probe.applies_to(future)]
        self.officials = [future.track for future in judged]
        found = [(event, future.track) for future in judged if (event := probe.greatest(future))]
        soon = [(event, track) for event, track in found if event.rank.p_value <= probe.budget and not event.is_far_off]
        greatest = min(soon or found, key=lambda pair: pair[0].rank.p_value, default=None)
        self.event = greatest[0] if greatest else None
        self.source = greatest[1] if greatest else None
        self.votes = [
            _votes_of(ensemble, probe)
            for ensemble in ensembles
            if not ensemble.futures or any(map(probe.applies_to, ensemble.futures.values()))
        ]

    @property
    def is_ordinary(self) -> bool:
        """Whether no official forecast is within the budget, at any lead."""
        return self.event is None or self.event.rank.p_value > self.probe.budget

    @property
    def by_official(self) -> bool:
        """Whether an official forecast foresees the finding, and soon enough to be believed."""
        return self.event is not None and not self.is_ordinary and not self.event.is_far_off

    @property
    def by_members(self) -> bool:
        """Whether at least half of any one ensemble foresees the finding."""
        return any(votes.is_majority for votes in self.votes)

    @property
    def is_foreseen(self) -> bool:
        return self.by_official or self.by_members

    def count_in(self, ensemble: Ensemble) -> int | None:
        """Return the number of an ensemble's members that have the finding, or None if they could not be judged."""
        return next((len(votes.events) for votes in self.votes if votes.ensemble is ensemble), None)

    def probability(self) -> float | None:
        """Return the mean of the ensembles' calibrated probabilities, or None if there are too few members.

        Every ensemble has the same weight, whatever its size. Small ensembles are pooled if there is no other.
        """
        counts = [(len(votes.events), votes.ensemble.size) for votes in self.votes]
        pooled = sum(count for count, _ in counts), sum(size for _, size in counts)
        if pooled[1] < ENSEMBLE:
            return None
        counts = [(count, size) for count, size in counts if size >= ENSEMBLE] or [pooled]
        calibration = CALIBRATIONS[self.probe.finding]
        return round(fmean(calibration.probability(count / size) for count, size in counts), 3)
