"""The intensity judge: has a storm's wind risen in 24 hours as few storms' ever did?"""

from heapq import nlargest
from typing import NamedTuple

import numpy as np

from stormdepth.core import model
from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank, Ranking

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, clear_of

_DAY, _SHORTEST = 24 * 3600, 18 * 3600


class Gains(NamedTuple):
    """The change of wind up to each tropical fix that has a day of winds behind it."""

    starts: Floats
    ends: Floats
    knots: Floats

    @classmethod
    def of(cls, curve: Curve) -> "Gains | None":
        """Each is from the first wind of the last 24 hours. None is interpolated, so equal gains tie."""
        if curve.channels is None or not curve.is_dated_track or np.isnan(curve.channels.wind).all():
            return None
        known = ~np.isnan(curve.channels.wind)
        times, winds = curve.samples.times[known], curve.channels.wind[known]
        first = np.searchsorted(times, times - _DAY)
        kept = curve.tropical[known] & (times - times[0] >= _DAY) & (times - times[first] >= _SHORTEST)
        return cls(times[first][kept], times[kept], (winds - winds[first])[kept].round(1))


class IntensityJudge(Judge):
    """Keeps each member's greatest gain. A member with no winds has none, and is left out of the count."""

    finding = "intensity"

    def __init__(self, peers: JudgeContext) -> None:
        super().__init__(peers)
        self._ranking, self._dated = Ranking(), set[str]()

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and rules.intensity_budget_for(geometry) > 0

    @property
    def budget(self) -> float:
        return self.peers.rules.intensity_budget_for(self.peers.geometry)

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if curve.is_dated_track:
            self._dated.add(curve.id)
        if (gains := Gains.of(curve)) and len(gains.knots):
            self._ranking.put(curve.id, float(gains.knots.max()))

    def remove(self, identifier: str) -> None:
        self._ranking.drop(identifier)
        self._dated.discard(identifier)

    def warnings(self) -> dict[str, str]:
        have, peers = len(self._ranking.of), self.peers
        if not have < peers.rules.others_needed <= len(self._dated) or 2 * have >= len(self._dated):
            return {}
        return {
            "winds": f"The history of group {peers.name} has {f'only {have} tracks with' if have else 'no'} winds, so "
            "intensity is not judged. Load one that has them with --reference, or give --intensity-budget 0."
        }

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if (gains := Gains.of(curve)) is None:
            return None
        if not len(gains.knots):
            return JudgeResult(gone=True)
        best = int(gains.knots.argmax())
        rank = self._ranking.rank(float(gains.knots[best]), curve.id)
        if rank.others < self.peers.rules.others_needed:
            lacking = not curve.final and self.warnings()
            return JudgeResult(words="Its intensity is not judged: too few references have winds.") if lacking else None
        latest = gains.ends[-1] == curve.samples.times[-1]
        now = self._ranking.rank(float(gains.knots[-1]), curve.id).p_value if latest else None
        start, end = curve.time(gains.starts[best]), curve.time(gains.ends[best])
        intensity = model.Intensity(rank.p_value, start, end, float(gains.knots[best]), now)
        if rank.p_value <= self.budget and intensity.gain > 0:
            return JudgeResult({"intensity": intensity}, UNUSUAL, self._explain(curve, intensity, rank), now=now)
        return JudgeResult({"intensity": intensity}, gone=clear_of(self.budget, rank.p_value), now=now)

    def _explain(self, curve: Curve, intensity: model.Intensity, rank: Rank) -> str:
        greatest = nlargest(3, ((gain, key) for key, gain in self._ranking.of.items() if key != curve.id))
        named = [f"{words.title(self.peers.members[key])} ({gain:.0f} kt)" for gain, key in greatest]
        peers = self.peers.named(rank.others) + " with winds" * (rank.others < self.peers.others(curve))
        return (
            f"It gained {intensity.gain:.0f} kt {words.span(intensity.start, intensity.end)}: "
            f"{words.only(rank.reached, rare=True)} of {peers} ever gained as much in 24 h. "
            f"Those that gained most are {words.listing(named)}."
        )
