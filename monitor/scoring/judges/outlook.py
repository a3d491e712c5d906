"""The outlook judge: would a live storm's motion be unusual, if it went as forecast?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stormdepth.core import model
from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.jit import Floats, Indices
from stormdepth.core.manoeuvres import manoeuvre
from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE, Curve, Forecast, ForecastTrack, is_tropical, stages
from stormdepth.core.stretches import TIME

from .. import words
from ..peaks import Rank
from ..settings import Rules
from .base import UNUSUAL, Judge, Opinion, Past, Peers, clear_of
from .motion import Motion, Stretches

_DEAD_KNOTS = 25  # a tracker wanders once a member's storm has died


class _Official(NamedTuple):
    """The official forecast's strangest stretch."""

    rank: Rank
    points: Floats


def while_alive(curve: Curve, member: ForecastTrack) -> Indices:
    """A member's samples after the last fix, for as long as its storm lives."""
    kept = member.samples.times > curve.samples.times[-1]
    if member.channels:
        kept &= ~np.logical_or.accumulate(kept & (member.channels.wind < _DEAD_KNOTS))
    return np.flatnonzero(kept)


def foretold(curve: Curve, member: ForecastTrack) -> Stretches | None:
    """The stretches that end after the last fix, with a member appended. None if it has nothing to append."""
    if not len(kept := while_alive(curve, member)):
        return None
    track = Samples(
        *(np.concatenate([own, more[kept]]) for own, more in zip(curve.samples, member.samples, strict=True))
    )
    stage = np.append(stages(curve.samples, curve.channels), stages(member.samples, member.channels)[kept])
    return Stretches.of(track, is_tropical(stage), after=curve.samples.times[-1])


class Outlook(Judge):
    """Goes by the motion judge's references and budget.

    While a curve has an outlook, its note says since when, and which parts of a forecast have spoken for it. Only
    those parts can speak against it, so members that are late do not end an outlook that members raised.
    """

    finding = "outlook"

    def __init__(self, peers: Peers) -> None:
        super().__init__(peers)
        (self._motion,) = (judge for judge in peers.judges if isinstance(judge, Motion))

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return Motion.serves(geometry, rules)

    @property
    def budget(self) -> float:
        return self._motion.budget

    def judge(self, curve: Curve, past: Past) -> Opinion | None:
        note, forecast = past.notes.get(self.finding), curve.forecast
        if curve.final:
            return Opinion(words=self._verdict(curve, note, "the storm has ended"), gone=True)
        if forecast is None or not self._motion.can_judge(curve):
            return Opinion(words=self._verdict(curve, note), note=note)
        if curve.samples.times[-1] - forecast.issued > FORECAST_LIFE:
            old = f"Its forecast of {words.when(curve.time(forecast.issued))} is over 24 h old, and is not judged."
            return Opinion(words=f"{old} {self._verdict(curve, note)}".rstrip(), note=note)
        official, (members, odd) = self._official(curve, forecast), self._ensemble(curve, forecast)
        p_value = official.rank.p_value if official else None
        start, end = (curve.time(official.points[at, TIME]) if official else None for at in (0, -1))
        outlook = model.Outlook(curve.time(forecast.issued), p_value, start, end, members, odd)
        standing = {"official": (p_value or 1) <= self.budget, "members": members >= ENSEMBLE and 2 * odd >= members}
        said = self._explain(curve, forecast, official, outlook, standing)
        if stands := any(standing.values()):
            spoken = {part: 1.0 for part, holds in standing.items() if holds}
            note = {"since": float(curve.samples.times[-1]), **(note or {}), **spoken}
        elif note and self._clearly_ordinary(forecast, outlook, note):
            verdict = self._verdict(curve, note, "the forecast has turned ordinary")
            return Opinion({"outlook": outlook}, words=f"{said} {verdict}".strip(), gone=True)
        return Opinion(
            {"outlook": outlook}, UNUSUAL * stands, f"{said} {self._verdict(curve, note)}".strip(), note=note
        )

    def _official(self, curve: Curve, forecast: Forecast) -> _Official | None:
        stretches = foretold(curve, forecast.official) if forecast.official else None
        if stretches is None or (found := self._motion.bank.strangest(stretches.judged, curve.id)) is None:
            return None
        return _Official(self._motion.ranking.rank(found[0], curve.id), stretches.points(found[1]))

    def _ensemble(self, curve: Curve, forecast: Forecast) -> tuple[int, int]:
        """How many members were judged, and how many are odd. One whose storm dies too soon for a stretch is not."""
        bar = self._motion.ranking.bar(self.budget)
        judged = [found.judged for member in forecast.members if (found := foretold(curve, member))]
        return len(judged), sum(self._motion.bank.strangest(found, curve.id, bar) is not None for found in judged)

    def _clearly_ordinary(self, forecast: Forecast, outlook: model.Outlook, note: Mapping[str, float]) -> bool:
        """A forecast in which the storm dies before it can do anything is ordinary too."""
        present = {"official": forecast.official is not None, "members": len(forecast.members) >= ENSEMBLE}
        if any(part in note and not there for part, there in present.items()):
            return False
        return clear_of(self.budget, outlook.p_value or 1) and 4 * outlook.odd < max(outlook.members, ENSEMBLE)

    def _verdict(self, curve: Curve, note: Mapping[str, float] | None, ending: str = "") -> str:
        """Whether the motion since the outlook was raised has been unusual. That it has not waits for an ending."""
        if not note or not self._motion.can_judge(curve):
            return ""
        judged = Stretches.of(curve.samples, curve.tropical, after=note["since"]).judged
        found = self._motion.bank.strangest(judged, curve.id)
        raised = f"The outlook raised on {words.when(curve.time(note['since']))}"
        if found and self._motion.ranking.rank(found[0], curve.id).p_value <= self.budget:
            return f"{raised} came true" + (f", and is over: {ending}." if ending else ".")
        return f"{raised} did not come true, and is over: {ending}." if ending else ""

    def _explain(
        self,
        curve: Curve,
        forecast: Forecast,
        official: _Official | None,
        outlook: model.Outlook,
        standing: Mapping[str, bool],
    ) -> str:
        sentences, turn = [], "turns" if outlook.odd == 1 else "turn"
        if official and forecast.official:
            # In a deck, an official forecast may be a cycle older than the members beside it.
            issued = curve.time(min(forecast.issued, forecast.official.samples.times[0]))
            subject, (reached, others) = f"The official forecast of {words.when(issued)}", official.rank
            if standing["official"]:
                kind, peers = manoeuvre(official.points), words.plural(self.peers.name, self.peers.geometry)
                sentences.append(
                    f"{subject} makes {words.MANOEUVRES[kind] if kind else 'an odd move'} by {words.day(outlook.end)}, "
                    f"rarer than the motion of all {f'but {reached} of ' * bool(reached)}{others} {peers}."
                )
            else:
                sentences.append(f"{subject} has no unusual motion.")
        if outlook.members:
            of = "" if official else f" of the forecast of {words.when(outlook.issued)}"
            too = " too" * (standing["official"] and outlook.odd > 0)
            sentences.append(f"{outlook.odd or 'None'} of {outlook.members} members{of} {turn} odd{too}.")
        return " ".join(sentences)
