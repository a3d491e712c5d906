"""The outlook judge: would a live storm's motion be unusual, if the storm moved as forecast?"""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, convert, to_builtins
from msgspec.structs import replace

from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import (
    ENSEMBLE,
    FORECAST_LIFE,
    Curve,
    Forecast,
    ForecastTrack,
    Outlook,
    Score,
    is_tropical,
    stages,
)
from stormdepth.core.storms.forecasts import DEAD_KNOTS, fresh_forecast, future_fixes
from stormdepth.core.storms.subtracks import STEP, TIME
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank
from stormdepth.monitor.words.headline import Claim

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Wording, is_well_above
from .motion import SEGMENTS, MotionJudge, Subtracks


class OutlookNote(Struct, frozen=True, omit_defaults=True):
    """What is stored about a storm's outlook from one score to the next. The field names are stored names.

    Only the part of a forecast that raised an outlook can end it. An ensemble that arrives late therefore does not
    end an outlook that the previous ensemble raised.
    """

    since: float | None = None  # The time of the fix at which the open outlook was raised.
    by_official: bool = False  # The official forecast has supported the outlook.
    by_members: bool = False  # At least half of an ensemble has supported the outlook.
    until: float = 0.0  # The end of the unusual subtrack in the last official forecast that had one.
    odd: tuple[int, ...] = ()  # The indices of the members with unusual motion, for the map.

    @classmethod
    def of(cls, stored: Any) -> "OutlookNote":
        return convert(stored or {}, cls)


class _OfficialSubtrack(NamedTuple):
    """The most nonconforming subtrack of the official forecast."""

    rank: Rank
    points: Floats
    words: str  # What the storm does in the subtrack, as in "a loop".
    is_half_observed: bool


def _future_subtracks(curve: Curve, forecast: ForecastTrack) -> Subtracks | None:
    """Append a forecast to a track, and return the subtracks that end in the future. None means nothing to append."""
    kept = future_fixes(curve, forecast)
    if not len(kept):
        return None
    track = Samples(
        np.concatenate([curve.samples.values, forecast.samples.values[kept]]),
        np.concatenate([curve.samples.times, forecast.samples.times[kept]]),
    )
    stage = np.append(stages(curve.samples, curve.channels), stages(forecast.samples, forecast.channels)[kept])
    return Subtracks.of(track, is_tropical(stage), after=curve.samples.times[-1])


def _reaches(forecast: ForecastTrack, time: float) -> bool:
    """Return whether a forecast runs to a time or to the storm's end. If not, its file may be only half written."""
    if not len(forecast.samples.times):
        return False
    has_died = forecast.channels is not None and forecast.channels.wind[-1] <= DEAD_KNOTS
    ends_tropical = is_tropical(stages(forecast.samples, forecast.channels))[-1]
    return bool(forecast.samples.times[-1] >= time or has_died or not ends_tropical)


class OutlookJudge(Judge):
    """Apply the motion judge, with its references and its budget, to the track with each forecast appended.

    There is a finding if the official forecast is unusual, or if at least half of an ensemble is.
    """

    finding = "outlook"
    wording = Wording(label="Its official forecast", now="its official forecast")
    briefing_label = "Forecast"
    has_score_field = True
    judges_forecast = True
    budget_source = MotionJudge.finding

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        (self._motion,) = (judge for judge in context.judges if isinstance(judge, MotionJudge))

    @classmethod
    def budget_for(cls, geometry: type[Geometry], rules: Rules) -> float:
        return MotionJudge.budget_for(geometry, rules)

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return MotionJudge.serves(geometry, rules)

    @classmethod
    def detail(cls, score: Score) -> str:
        return "forecast only"

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        note = replace(OutlookNote.of(past.notes.get(self.finding)), odd=())
        forecast = curve.forecast
        if curve.final:
            return JudgeResult(summary=self._describe_outcome(curve, note, "the storm has ended"), cleared=True)
        if forecast is None or not self._motion.can_judge(curve):
            summary = self._describe_outcome(curve, note)
            if not summary and note.since is not None:
                summary = "Its outlook stays open, with no forecast to judge."
            return JudgeResult(summary=summary, note=to_builtins(note))
        if not fresh_forecast(curve):
            stale = (
                f"Its forecast of {words.when(curve.time(forecast.issued))} is over 24 hours old, and is not judged."
            )
            summary = f"{stale} {self._describe_outcome(curve, note)}".rstrip()
            return JudgeResult(summary=summary, note=to_builtins(note))
        return self._judge_forecast(curve, forecast, note)

    def _judge_forecast(self, curve: Curve, forecast: Forecast, note: OutlookNote) -> JudgeResult:
        official = self._judge_official(curve, forecast)
        members, odd = self._judge_ensemble(curve, forecast)
        outlook = Outlook(
            issued=curve.time(forecast.issued),
            p_value=official.rank.p_value if official else None,
            start=curve.time(official.points[0, TIME]) if official else None,
            end=curve.time(official.points[-1, TIME]) if official else None,
            members=members,
            odd=len(odd),
        )
        by_official = self._is_unusual(outlook)
        by_members = members >= ENSEMBLE and 2 * len(odd) >= members
        has_finding = by_official or by_members
        if has_finding:
            note = OutlookNote(
                since=float(curve.samples.times[-1]) if note.since is None else note.since,
                by_official=note.by_official or by_official,
                by_members=note.by_members or by_members,
                until=float(official.points[-1, TIME]) if official and by_official else note.until,
            )
        cleared = not has_finding and self._is_clearly_ordinary(curve, forecast, outlook, note)
        sentences = [self._describe_official(curve, forecast, official, outlook), self._describe_ensemble(outlook)]
        if by_members and not by_official:  # What is unusual comes first.
            sentences.reverse()
        sentences.append(self._describe_outcome(curve, note, "the forecast has turned ordinary" if cleared else ""))
        return JudgeResult(
            level=UNUSUAL if has_finding else 0,
            summary=" ".join(filter(None, sentences)),
            cleared=cleared,
            p_value=outlook.p_value,
            now=outlook.p_value,
            fields={"outlook": outlook},
            note=to_builtins(OutlookNote(odd=odd) if cleared else replace(note, odd=odd)),
            claim=self._claim(official, outlook) if has_finding else None,
        )

    def _is_unusual(self, outlook: Outlook) -> bool:
        return outlook.p_value is not None and outlook.p_value <= self.budget

    def _judge_official(self, curve: Curve, forecast: Forecast) -> _OfficialSubtrack | None:
        subtracks = _future_subtracks(curve, forecast.official) if forecast.official else None
        if subtracks is None:
            return None
        found = self._motion.index.most_nonconforming(subtracks.judged, curve.id)
        if found is None:
            return None
        score, index = found
        rank = self._motion.calibration.rank(score, curve.id)
        points = subtracks.points(index)
        is_half_observed = points[SEGMENTS // 2, TIME] <= curve.samples.times[-1]
        return _OfficialSubtrack(rank, points, subtracks.describe(index), is_half_observed)

    def _judge_ensemble(self, curve: Curve, forecast: Forecast) -> tuple[int, tuple[int, ...]]:
        """Return the number of members that have any future fix, and the indices of those with unusual motion."""
        threshold = self._motion.calibration.threshold(self.budget)
        count = 0
        odd = []
        for index, member in enumerate(forecast.members):
            if subtracks := _future_subtracks(curve, member):
                count += 1
                if self._motion.index.most_nonconforming(subtracks.judged, curve.id, threshold):
                    odd.append(index)
        return count, tuple(odd)

    def _is_clearly_ordinary(self, curve: Curve, forecast: Forecast, outlook: Outlook, note: OutlookNote) -> bool:
        """Return whether a forecast is complete enough, and ordinary enough, to end an outlook.

        A forecast in which the storm dies before it can do anything unusual counts as ordinary.
        """
        needed_until = min(note.until, curve.samples.times[-1] + SEGMENTS * STEP)
        if note.by_official and not (forecast.official and _reaches(forecast.official, needed_until)):
            return False
        if note.by_members and len(forecast.members) < ENSEMBLE:
            return False
        few_members_are_odd = 4 * outlook.odd < max(outlook.members, ENSEMBLE)
        return few_members_are_odd and is_well_above(self.budget, outlook.p_value or 1)

    def _describe_outcome(self, curve: Curve, note: OutlookNote, ending: str = "") -> str:
        """Say whether an open outlook has come true. Only with an `ending`, its reason, is it said to have failed."""
        if note.since is None or not self._motion.can_judge(curve):
            return ""
        observed = Subtracks.of(curve.samples, curve.tropical, after=note.since).judged
        found = self._motion.index.most_nonconforming(observed, curve.id)
        subject = f"The outlook raised on {words.when(curve.time(note.since))}"
        if found and self._motion.calibration.rank(found[0], curve.id).p_value <= self.budget:
            return f"{subject} came true, and is over: {ending}." if ending else f"{subject} came true."
        return f"{subject} did not come true, and is over: {ending}." if ending else ""

    def _describe_official(
        self, curve: Curve, forecast: Forecast, official: _OfficialSubtrack | None, outlook: Outlook
    ) -> str:
        if official is None or forecast.official is None:
            if outlook.members:
                return ""
            return f"Its forecast of {words.when(outlook.issued)} gives no 72 hours as a tropical storm to judge."
        # In an a-deck, the official forecast may be one cycle older than the ensemble beside it.
        first_time = forecast.official.samples.times[0]
        issued = first_time if 0 < forecast.issued - first_time <= FORECAST_LIFE else forecast.issued
        subject = f"The official forecast of {words.when(curve.time(issued))}"
        if not self._is_unusual(outlook):
            return f"{subject} has no unusual motion."
        return (
            f"{subject} {'completes' if official.is_half_observed else 'makes'} {official.words} by "
            f"{words.day(outlook.end)}. {words.sentence_case(self.context.describe_rank(official.rank))} ever moved "
            f"as strangely ({words.p_value(official.rank.p_value)})."
        )

    def _describe_ensemble(self, outlook: Outlook) -> str:
        if not outlook.members:
            return ""
        source = f" of the forecast of {words.when(outlook.issued)}" if outlook.p_value is None else ""
        verb = "moves" if outlook.odd == 1 else "move"
        too = " too" if outlook.odd and self._is_unusual(outlook) else ""
        return f"{outlook.odd or 'None'} of {outlook.members} ensemble members{source} {verb} unusually{too}."

    def _claim(self, official: _OfficialSubtrack | None, outlook: Outlook) -> Claim:
        if official is None or not self._is_unusual(outlook):
            return Claim("may move unusually", [f"{outlook.odd} of {outlook.members} ensemble members do"])
        what = f"is forecast to {'complete' if official.is_half_observed else 'make'} {official.words}"
        return Claim(f"{what} by {words.day(outlook.end)}", self.context.describe_rarity(official.rank), brief=what)
