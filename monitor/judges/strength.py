"""The strength judge: is a storm stronger for its place and date than most reference storms ever were for theirs?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Score, Strength
from stormdepth.core.stats.parallel import Executor
from stormdepth.core.storms.strength import NEIGHBOURS, TIME, StrengthIndex, moments
from stormdepth.core.storms.winds import Series, has_winds, winds_at
from stormdepth.core.times import to_datetime
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.headline import Claim

from .base import JudgeContext, Progress, Wording
from .intensity import IntensityJudge
from .winds import Event, WindJudge

_SHARE_OF_INTENSITY = 0.8  # By default the judge has this share of the intensity judge's budget.
_CACHED_CURVES = 256


class _Excesses(NamedTuple):
    """A storm's moments, and the excess at each. They hold until the window changes."""

    moments: Floats
    knots: Floats


def _excesses_of_reference(index: StrengthIndex, reference: tuple[str, Floats]) -> Floats:
    """Return the excesses of a reference, given its id and its moments."""
    identifier, rows = reference
    return index.excesses(rows, identifier)


class StrengthJudge(WindJudge):
    """Rank a storm's greatest excess of wind among those of the references.

    A reference's calibration score is its own greatest excess, against the window as it was when the reference
    entered. That window cannot be rebuilt later, so the scores are stored.
    """

    finding = "strength"
    wording = Wording(
        label="Its strength for the place and date",
        interval="Strongest for its place and date",
        now="its wind at each fix, for the place and date",
    )

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self.calibration = context.curves.calibration(self.finding)
        self._index = StrengthIndex()
        self._uncalibrated: dict[str, Floats] = {}  # The moments of references that wait for enough neighbours.
        self._cache: dict[str, _Excesses] = {}  # By id, least recently used first.

    @classmethod
    def default_budget(cls, geometry: type[Geometry], rules: Rules) -> float:
        return round(_SHARE_OF_INTENSITY * IntensityJudge.budget_for(geometry, rules), 12)

    @classmethod
    def detail(cls, score: Score) -> str:
        return f"{score.strength.excess:.0f} kt above similar storms" if score.strength else ""

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if has_winds(curve) and len(rows := moments(curve)):
            self._index.put(curve.id, rows)
            if curve.id not in self.calibration.by_id:
                self._uncalibrated[curve.id] = rows

    def remove(self, identifier: str) -> None:
        self._index.remove(identifier)
        self._uncalibrated.pop(identifier, None)
        self._cache.clear()

    def calibrate(self, progress: Progress) -> Mapping[str, float]:
        """Score each reference that has no calibration score against all the others, on all cores."""
        if len(self._index.keys) <= NEIGHBOURS:
            return {}
        waiting = list(self._uncalibrated.items())
        self._uncalibrated.clear()
        if self.context.is_scan:
            self._index.build_spatial_index()
        cells = len(waiting) * len(self._index.tables[0])
        results = (self.context.executor or Executor()).map(_excesses_of_reference, self._index, waiting, cells)
        scores = {}
        for (identifier, rows), knots in zip(waiting, results, strict=True):
            scores[identifier] = float(knots.max())
            self._cache[identifier] = _Excesses(rows, knots)  # A reference is usually judged next.
            if progress:
                progress(0)  # One more reference is done, though no pair of whole curves was aligned.
        return scores

    def series(self, curve: Curve) -> Series | None:
        """Return the excess at each moment. Its interval starts where the excess last rose above 0."""
        if self._index.others(curve.id) < NEIGHBOURS:
            return None
        rows, knots = self._excesses(curve)
        times = rows[:, TIME]
        indices = np.arange(len(times))
        run_starts = np.maximum.accumulate(np.where(knots.round(1) > 0, 0, indices + 1))
        return Series(times[np.minimum(run_starts, indices)], times, knots)

    def _excesses(self, curve: Curve) -> _Excesses:
        """While the window and the storm's past are unchanged, search only for the moments that are new."""
        rows = moments(curve)
        cached = self._cache.pop(curve.id, None)
        if cached is None and len(self._cache) >= _CACHED_CURVES:
            del self._cache[next(iter(self._cache))]
        known = cached.knots if cached and np.array_equal(cached.moments, rows[: len(cached.knots)]) else np.zeros(0)
        knots = np.concatenate([known, self._index.excesses(rows[len(known) :], curve.id)])
        excesses = self._cache[curve.id] = _Excesses(rows, knots)
        return excesses

    def report(self, curve: Curve, greatest: Event, now: float | None) -> Strength:
        start, end, excess, rank = greatest
        return Strength(rank.p_value, curve.time(start), curve.time(end), round(excess, 1), now)

    def describe(self, curve: Curve, event: Event, latest: Event | None) -> tuple[str, Claim]:
        is_over = latest is None
        event = latest or event  # A sentence in the present tense must give the present wind.
        (wind,) = winds_at(curve, np.array([event.end]))
        subject = (
            f"On {words.when(curve.time(event.end))}, its {wind:.0f} kt was" if is_over else f"Its {wind:.0f} kt is"
        )
        summary = (
            f"{subject} {event.value:.0f} kt more than the third strongest of the {NEIGHBOURS} storms that came "
            f"nearest in place and date. {words.sentence_case(self.describe_rank(curve, event.rank))} ever stood out "
            f"as much ({words.p_value(event.rank.p_value)})."
        )
        rarities = self.context.describe_rarity(event.rank)
        if is_over:
            return summary, Claim(f"reached an unusual {wind:.0f} kt", rarities, (event.end, event.end))
        what = f"is unusually strong there for {to_datetime(event.end):%B}"
        return summary, Claim(f"{what} ({wind:.0f} kt)", rarities, brief=what)
