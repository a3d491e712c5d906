"""The intensity judge: has a storm's wind risen more in 24 hours than that of most reference storms ever did?"""

from heapq import nlargest
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Intensity, Score
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import CalibrationScores, Rank

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Wording, is_well_above

_DAY = 24 * 3600
_SHORTEST_SPAN = 18 * 3600  # Where winds are missing, a gain must still be measured over this many seconds.


class Gains(NamedTuple):
    """The change in wind up to each tropical or subtropical fix that has a day of winds before it."""

    starts: Floats
    ends: Floats
    knots: Floats

    @classmethod
    def of(cls, curve: Curve) -> "Gains | None":
        """Return a curve's gains, or None if it is not a dated track with winds.

        Each gain is measured from the first wind of the preceding 24 hours. Winds are not interpolated, so gains
        that the agency reports as equal also tie in the ranking.
        """
        if curve.channels is None or not curve.is_dated_track or np.isnan(curve.channels.wind).all():
            return None
        has_wind = ~np.isnan(curve.channels.wind)
        times = curve.samples.times[has_wind]
        winds = curve.channels.wind[has_wind]
        first = np.searchsorted(times, times - _DAY)
        kept = curve.tropical[has_wind] & (times - times[0] >= _DAY) & (times - times[first] >= _SHORTEST_SPAN)
        return cls(times[first][kept], times[kept], (winds - winds[first])[kept].round(1))


class IntensityJudge(Judge):
    """Rank a storm's greatest gain among those of the references. A reference without winds is not counted.

    A gain does not depend on the window, so the calibration scores are worked out again on a restore and not stored.
    """

    finding = "intensity"
    wording = Wording(
        label="Its greatest gain of wind",
        headline="is strengthening unusually fast",
        past_headline="strengthened unusually fast",
        interval="Greatest gain of wind",
        now="its gain in the last 24 h",
    )
    has_score_field = True

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self._calibration = CalibrationScores()
        self._dated_tracks: set[str] = set()  # The references that could have had winds.

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and super().serves(geometry, rules)

    @classmethod
    def detail(cls, score: Score) -> str:
        return f"{score.intensity.gain:+.0f} kt in 24 h" if score.intensity else ""

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if curve.is_dated_track:
            self._dated_tracks.add(curve.id)
        gains = Gains.of(curve)
        if gains and len(gains.knots):
            self._calibration.put(curve.id, float(gains.knots.max()))

    def remove(self, identifier: str) -> None:
        self._calibration.discard(identifier)
        self._dated_tracks.discard(identifier)

    def warnings(self) -> dict[str, str]:
        """Warn if the window has enough dated tracks, but most of them lack winds."""
        with_winds = len(self._calibration.by_id)
        tracks = len(self._dated_tracks)
        if not with_winds < self.context.rules.references_needed <= tracks or 2 * with_winds >= tracks:
            return {}
        amount = f"only {with_winds} tracks with" if with_winds else "no"
        return {
            "winds": f"The history of group {self.context.name} has {amount} winds, so intensity is not judged. "
            "Load one that has them with --reference, or give --intensity-budget 0."
        }

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        gains = Gains.of(curve)
        if gains is None:
            return None
        if not len(gains.knots):
            return JudgeResult(cleared=True)
        greatest = int(gains.knots.argmax())
        gain = float(gains.knots[greatest])
        rank = self._calibration.rank(gain, curve.id)
        if rank.others < self.context.rules.references_needed:
            if curve.final or not self.warnings():
                return None
            return JudgeResult(summary="Its intensity is not judged: too few references have winds.")
        now = None
        if gains.ends[-1] == curve.samples.times[-1]:
            now = self._calibration.rank(float(gains.knots[-1]), curve.id).p_value
        p_value = rank.p_value
        intensity = Intensity(p_value, curve.time(gains.starts[greatest]), curve.time(gains.ends[greatest]), gain, now)
        fields = {"intensity": intensity}
        if p_value <= self.budget and gain > 0:
            return JudgeResult(UNUSUAL, self._explain(curve, intensity, rank), now=now, fields=fields)
        return JudgeResult(cleared=is_well_above(self.budget, p_value), now=now, fields=fields)

    def _explain(self, curve: Curve, intensity: Intensity, rank: Rank) -> str:
        others = ((gain, identifier) for identifier, gain in self._calibration.by_id.items() if identifier != curve.id)
        leaders = [
            f"{words.title(self.context.references[identifier])} ({gain:.0f} kt)"
            for gain, identifier in nlargest(3, others)
        ]
        references = self.context.describe_references(rank.others)
        if rank.others < self.context.count_others(curve):
            references += " with winds"
        return (
            f"It gained {intensity.gain:.0f} kt {words.span(intensity.start, intensity.end)}: "
            f"{words.count_of(rank.at_least, rare=True)} of {references} ever gained as much in 24 h. "
            f"Those that gained most are {words.listing(leaders)}."
        )
