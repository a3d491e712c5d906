"""The outlook judge: would a live storm's motion be unusual, if it went as forecast?"""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, convert, to_builtins
from msgspec.structs import replace

from stormdepth.core import model
from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE, Curve, Forecast, ForecastTrack, is_tropical, stages
from stormdepth.core.storms.manoeuvres import manoeuvre
from stormdepth.core.storms.subtracks import STEP, TIME
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, clear_of
from .motion import SEGMENTS, MotionJudge, Stretches

_DEAD_KNOTS = 25  # a tracker wanders once a member's storm has died


class Note(Struct, frozen=True, omit_defaults=True):
    """Since when a curve has had an outlook, which parts of a forecast have spoken for it, and its odd members.

    Only those parts can speak against it, so members that are late do not end an outlook that members raised.
    """

    since: float | None = None
    by_official: bool = False
    by_members: bool = False
    until: float = 0.0  # the end of the odd stretch in the last official forecast that had one
    odd: tuple[int, ...] = ()

    @classmethod
    def of(cls, stored: Any) -> "Note":
        return convert(stored or {}, cls)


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


def _reaches(member: ForecastTrack, time: float) -> bool:
    """Whether it goes as far as that time, or to its storm's end. One that does neither may be half written."""
    if not len(member.samples.times):
        return False
    weak = member.channels is not None and member.channels.wind[-1] <= _DEAD_KNOTS
    return bool(
        member.samples.times[-1] >= time or weak or not is_tropical(stages(member.samples, member.channels))[-1]
    )


class OutlookJudge(Judge):
    """Goes by the motion judge's references and budget."""

    finding = "outlook"

    def __init__(self, peers: JudgeContext) -> None:
        super().__init__(peers)
        (self._motion,) = (judge for judge in peers.judges if isinstance(judge, MotionJudge))

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return MotionJudge.serves(geometry, rules)

    @property
    def budget(self) -> float:
        return self._motion.budget

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        forecast, last = curve.forecast, curve.samples.times[-1:]
        note = replace(Note.of(past.notes.get(self.finding)), odd=())
        if curve.final:
            return JudgeResult(words=self._verdict(curve, note, "the storm has ended"), gone=True)
        if forecast is None or not self._motion.can_judge(curve):
            waiting = "Its outlook stays open, with no forecast to judge." * (note.since is not None)
            return JudgeResult(words=self._verdict(curve, note) or waiting, note=to_builtins(note))
        if last[0] - forecast.issued > FORECAST_LIFE:
            old = f"Its forecast of {words.when(curve.time(forecast.issued))} is over 24 h old, and is not judged."
            return JudgeResult(words=f"{old} {self._verdict(curve, note)}".rstrip(), note=to_builtins(note))
        official, (members, odd) = self._official(curve, forecast), self._ensemble(curve, forecast)
        p_value = official.rank.p_value if official else None
        start, end = (curve.time(official.points[at, TIME]) if official else None for at in (0, -1))
        outlook = model.Outlook(curve.time(forecast.issued), p_value, start, end, members, len(odd))
        by_official, by_members = (p_value or 1) <= self.budget, members >= ENSEMBLE and 2 * len(odd) >= members
        stands = by_official or by_members
        if stands:
            since = float(last[0]) if note.since is None else note.since
            until = float(official.points[-1, TIME]) if official and by_official else note.until
            note = Note(since, note.by_official or by_official, note.by_members or by_members, until)
        gone = not stands and self._clearly_ordinary(curve, forecast, outlook, note)
        verdict = self._verdict(curve, note, "the forecast has turned ordinary" * gone)
        said = f"{self._explain(curve, forecast, official, outlook)} {verdict}".strip()
        note = Note(odd=odd) if gone else replace(note, odd=odd)
        return JudgeResult({"outlook": outlook}, UNUSUAL * stands, said, gone, to_builtins(note), p_value)

    def _official(self, curve: Curve, forecast: Forecast) -> _Official | None:
        stretches = foretold(curve, forecast.official) if forecast.official else None
        if stretches is None or (found := self._motion.bank.most_nonconforming(stretches.judged, curve.id)) is None:
            return None
        return _Official(self._motion.ranking.rank(found[0], curve.id), stretches.points(found[1]))

    def _ensemble(self, curve: Curve, forecast: Forecast) -> tuple[int, tuple[int, ...]]:
        """How many members were judged, and which are odd. One whose storm dies too soon for a stretch is not."""
        bank, bar = self._motion.bank, self._motion.ranking.bar(self.budget)
        judged = {at: found.judged for at, member in enumerate(forecast.members) if (found := foretold(curve, member))}
        return len(judged), tuple(at for at, found in judged.items() if bank.most_nonconforming(found, curve.id, bar))

    def _clearly_ordinary(self, curve: Curve, forecast: Forecast, outlook: model.Outlook, note: Note) -> bool:
        """A forecast in which the storm dies before it can do anything is ordinary too."""
        far_enough = min(note.until, curve.samples.times[-1] + SEGMENTS * STEP)
        if note.by_official and not (forecast.official and _reaches(forecast.official, far_enough)):
            return False
        if note.by_members and len(forecast.members) < ENSEMBLE:
            return False
        return clear_of(self.budget, outlook.p_value or 1) and 4 * outlook.odd < max(outlook.members, ENSEMBLE)

    def _verdict(self, curve: Curve, note: Note, ending: str = "") -> str:
        """Whether the motion since the outlook was raised has been unusual. That it has not waits for an ending."""
        if note.since is None or not self._motion.can_judge(curve):
            return ""
        judged = Stretches.of(curve.samples, curve.tropical, after=note.since).judged
        found = self._motion.bank.most_nonconforming(judged, curve.id)
        raised = f"The outlook raised on {words.when(curve.time(note.since))}"
        if found and self._motion.ranking.rank(found[0], curve.id).p_value <= self.budget:
            return f"{raised} came true" + (f", and is over: {ending}." if ending else ".")
        return f"{raised} did not come true, and is over: {ending}." if ending else ""

    def _explain(self, curve: Curve, forecast: Forecast, official: _Official | None, outlook: model.Outlook) -> str:
        sentences, turn = [], "turns" if outlook.odd == 1 else "turn"
        rare = (outlook.p_value or 1) <= self.budget
        if official and forecast.official:
            # In a deck, an official forecast may be a cycle older than the members beside it.
            first = forecast.official.samples.times[0]
            issued = curve.time(first if 0 < forecast.issued - first <= FORECAST_LIFE else forecast.issued)
            subject, (reached, others) = f"The official forecast of {words.when(issued)}", official.rank
            if rare:
                kind, peers = manoeuvre(official.points), words.plural(self.peers.name, self.peers.geometry)
                begun = official.points[SEGMENTS // 2, TIME] <= curve.samples.times[-1]  # half of it has been observed
                sentences.append(
                    f"{subject} {'completes' if begun else 'makes'} {words.MANOEUVRES.get(kind or '', 'an odd move')} "
                    f"by {words.day(outlook.end)}, "
                    f"rarer than the motion of all {f'but {reached} of ' * bool(reached)}{others} {peers}."
                )
            else:
                sentences.append(f"{subject} has no unusual motion.")
        elif not outlook.members:
            sentences.append(
                f"Its forecast of {words.when(outlook.issued)} gives no 72 h as a tropical storm to judge."
            )
        if outlook.members:
            of = "" if official else f" of the forecast of {words.when(outlook.issued)}"
            too = " too" * (rare and outlook.odd > 0)
            sentences.append(f"{outlook.odd or 'None'} of {outlook.members} members{of} {turn} odd{too}.")
        return " ".join(sentences)
