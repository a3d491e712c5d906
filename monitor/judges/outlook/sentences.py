"""The words of an outlook: its headline's claim, and its lines of the briefing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.model import Curve, Forecast, ForecastTrack, Odds
from stormdepth.core.storms.forecasts import ENSEMBLE_HOURS
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.judges.base import JudgeContext
from stormdepth.monitor.policy.priority import nearest_place
from stormdepth.monitor.words import storms
from stormdepth.monitor.words.headline import Ahead, Claim

from .evidence import Ensemble, Evidence, Votes, issue_time
from .probes import Event


class _Phrases(NamedTuple):
    """How the outlook speaks of one judge's finding."""

    noun: str  # as in "the chance of a stall"
    statistic: str  # as in "no unusual stall"
    verb: str  # as in "it may stall"
    comparison: str  # as in "only 2 storms ever stalled as much"


PHRASES = {
    "motion": _Phrases("unusual motion", "motion", "move unusually", "moved as strangely"),
    "stall": _Phrases("a stall", "stall", "stall", "stalled as much"),
    "intensity": _Phrases("an unusual gain of wind", "gain of wind", "gain wind unusually fast", "gained as much"),
}


def _members(ensemble: Ensemble, count: int | None = None) -> str:
    """Return a phrase such as "12 of 51 ECMWF members", or with no count "51 ECMWF members"."""
    phrase = f"{len(ensemble.futures)} {ensemble.model or 'ensemble'} member{'s' * (len(ensemble.futures) != 1)}"
    return phrase if count is None else f"{count or 'none'} of {phrase}"


def _do(count: int, verb: str) -> str:
    """Return a verb phrase in the form that follows a count, as in "1 moves unusually" and "2 move unusually"."""
    first, space, rest = verb.partition(" ")
    return f"{first}{'s' * (count <= 1)}{space}{rest}"


def _typical_event(votes: Votes) -> Event:
    """Return the event that is nearest to the other members' events in place and time. An hour counts as 10 km."""
    events = list(votes.events.values())
    places = np.array([(event.lat, event.lon, event.end) for event in events])
    lat, lon, seconds = np.abs(places[:, None] - places).T
    distances = 111 * (lat + np.abs((lon + 180) % 360 - 180)) + 10 * seconds / 3600
    return events[int(distances.sum(axis=0).round(6).argmin())]


def _chance(probability: float) -> str:
    """Return a probability no more exactly than it is known.

    >>> _chance(0.004), _chance(0.034), _chance(0.62), _chance(0.99)
    ('under 1%', '3%', '60%', 'over 95%')
    """
    if probability < 0.01 or probability > 0.95:
        return "under 1%" if probability < 0.01 else "over 95%"
    return f"{probability:.0%}" if probability < 0.1 else f"{5 * round(20 * probability)}%"


def outcome(curve: Curve, finding: str, since: float, came_true: bool, ending: str) -> str:
    """Say whether an open outlook has come true. Only with an `ending`, its reason, is it said to have failed."""
    subject = f"The outlook of {PHRASES[finding].noun}, raised on {words.when(curve.time(since))},"
    if came_true:
        return f"{subject} came true, and is over: {ending}." if ending else f"{subject} came true."
    return f"{subject} did not come true, and is over: {ending}." if ending else ""


class Narrator:
    """Describe the evidence from one forecast of one storm."""

    def __init__(self, context: JudgeContext, curve: Curve, forecast: Forecast) -> None:
        self._context = context
        self._curve = curve
        self._forecast = forecast

    def _official(self, track: ForecastTrack) -> str:
        issued = words.when(self._curve.time(issue_time(self._forecast, track)))
        return f"The {track.model or 'official'} forecast of {issued}"

    def _ahead(self, finding: str, event: Event) -> Ahead:
        when = f"by {words.day(self._curve.time(event.end))}"
        if finding == "stall":
            when = f"on {words.days(event.start, event.end)}"
        return Ahead(event.lat, wrap_longitude(event.lon), when)

    def _where_and_when(self, finding: str, event: Event) -> str:
        ahead = self._ahead(finding, event)
        if not is_cyclone(self._curve):
            return ahead.when
        return f"{storms.whereabouts(nearest_place(self._context.rules.places, ahead.lat, ahead.lon))}, {ahead.when}"

    def _expectation(self, track: ForecastTrack, finding: str, event: Event) -> str:
        return f"{self._official(track)} expects it to {event.describe()}, {self._where_and_when(finding, event)}"

    def claim(self, evidence: Evidence) -> Claim:
        """Return the headline's claim for a finding that is foreseen."""
        finding = evidence.probe.finding
        if evidence.by_official and (event := evidence.event):
            brief = "is forecast to stall" if finding == "stall" else ""
            rarities = self._context.describe_rarity(event.rank)
            return Claim(f"is forecast to {event.describe()}", rarities, brief=brief, ahead=self._ahead(finding, event))
        votes = max(evidence.votes, key=lambda votes: (votes.is_majority, votes.share))
        count = len(votes.events)
        rarities = [f"{_members(votes.ensemble, count)} do", f"{count} of {len(votes.ensemble.futures)} members do"]
        return Claim(f"may {PHRASES[finding].verb}", rarities, ahead=self._ahead(finding, _typical_event(votes)))

    def foreseen(self, evidence: Evidence) -> str:
        """Return the sentences about a finding that is foreseen."""
        finding = evidence.probe.finding
        phrases = PHRASES[finding]
        if evidence.by_official and (event := evidence.event) and evidence.source:
            rank = words.sentence_case(self._context.describe_rank(event.rank))
            return (
                f"{self._expectation(evidence.source, finding, event)}. {rank} ever {phrases.comparison} "
                f"({words.p_value(event.rank.p_value)})."
            )
        return " ".join(
            f"{_members(votes.ensemble, len(votes.events))} {phrases.verb}, typically "
            f"{self._where_and_when(finding, _typical_event(votes))}."
            for votes in evidence.votes
            if votes.is_majority
        )

    def officials(self, all_evidence: Sequence[Evidence]) -> list[str]:
        """Return a sentence for each official forecast that raises no outlook. It says what was looked for."""
        sentences = []
        for track in self._forecast.officials:
            judged = [one for one in all_evidence if any(track is official for official in one.officials)]
            own = [one for one in judged if one.source is track]
            far_off = [(one.probe.finding, one.event) for one in own if one.event and one.event.is_far_off]
            sentences += [
                f"{self._expectation(track, finding, event)}, but that is too far ahead to raise an outlook."
                for finding, event in far_off
            ]
            # Only the most unusual official forecast is known, so nothing is said of a finding that another one has.
            ordinary = [PHRASES[one.probe.finding].statistic for one in judged if one.is_ordinary]
            if ordinary and not far_off and not any(one.by_official for one in own):
                sentences.append(f"{self._official(track)} has no unusual {words.listing(ordinary, 'or')}.")
        return sentences

    def ensemble(self, ensemble: Ensemble, all_evidence: Sequence[Evidence]) -> str:
        """Return a sentence that says how many members of one ensemble have each finding."""
        issued = words.when(self._curve.time(ensemble.issued))
        if not ensemble.futures:
            return f"No {ensemble.model or 'ensemble'} member of {issued} keeps the storm alive."
        counts = {PHRASES[one.probe.finding].verb: one.count_in(ensemble) for one in all_evidence}
        parts = [f"{count} {_do(count, verb)}" for verb, count in counts.items() if count]
        alive = " that keep the storm alive" * (len(ensemble.futures) < ensemble.size)
        return f"Of {_members(ensemble)} from {issued}{alive}, {words.listing(parts) or 'none does anything unusual'}."

    def odds(self, odds: Odds) -> str:
        """Return a sentence with the probability of each finding."""
        chances = {phrases.noun: getattr(odds, finding) for finding, phrases in PHRASES.items()}
        parts = [f"{_chance(chance)} for {noun}" for noun, chance in chances.items() if chance is not None]
        caveat = " The last figure is no reassurance, because ensembles seldom foresee such gains."
        is_low = odds.intensity is not None and odds.intensity < 0.5
        return f"The chance within {ENSEMBLE_HOURS // 24} days is {words.listing(parts)}.{caveat * is_low}"
