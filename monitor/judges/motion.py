"""The motion judge: has a dated track moved, in any 72 hours, unlike the storms that passed near the same place?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Motion, Score, digest
from stormdepth.core.stats.parallel import parallel_map
from stormdepth.core.storms.manoeuvres import manoeuvre
from stormdepth.core.storms.novelty import NEIGHBOURS, SubtrackIndex
from stormdepth.core.storms.subtracks import AGE, FIX, POINT, TIME, cut_subtracks, regular_path
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Progress, Wording, is_well_above

SEGMENTS = 12  # A subtrack has this many 6-hour steps, which make 72 hours.
_CACHED_CURVES = 256


class Subtracks(NamedTuple):
    """A track as a path of 6-hour steps, and its 72-hour subtracks that are judged, oldest first."""

    path: Floats
    judged: Floats

    @classmethod
    def of(cls, track: Samples, tropical: NDArray[np.bool_], after: float = -np.inf) -> "Subtracks":
        """Return the subtracks that end after a time, while the storm is tropical or subtropical.

        `tropical` has an entry for each fix. Other subtracks are not judged, because a storm's remnant may go anywhere.
        """
        path = regular_path(track)
        subtracks = cut_subtracks(path, SEGMENTS, after)
        last_fixes = path[subtracks[:, POINT].astype(np.intp), FIX].astype(np.intp)
        return cls(path, subtracks[tropical[last_fixes]])

    @property
    def reaches_last_point(self) -> bool:
        """Whether the latest 72 hours of the path are judged."""
        return bool(self.judged[-1, POINT] == len(self.path) - 1)

    def points(self, index: int) -> Floats:
        """Return the part of the path that one judged subtrack covers."""
        end = int(self.judged[index, POINT])
        return self.path[end - SEGMENTS : end + 1]


class _Maximum(NamedTuple):
    """The greatest nonconformity score among a track's first `length` subtracks. It holds until the window changes."""

    length: int
    digest: str  # A digest of those subtracks, which shows whether the track's past has been revised.
    score: float
    subtrack: int  # The index of the first subtrack that has this score.
    latest: float | None  # The score of the last subtrack, if that ends at the track's last point.


class MotionJudge(Judge):
    """Rank a track's most nonconforming subtrack among the calibration scores of the references.

    A reference's calibration score is its own greatest nonconformity score, against the window as it was when the
    reference entered. That window cannot be rebuilt later, so the scores are stored.
    """

    finding = "motion"
    wording = Wording(
        label="Its strangest 72 h",
        headline="is moving unusually",
        past_headline="moved unusually",
        interval="Strangest 72 h",
        now="its last 72 h",
    )
    has_score_field = True

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self.index = SubtrackIndex(SEGMENTS)
        self.calibration = context.curves.calibration(self.finding)
        self._uncalibrated: dict[str, Curve] = {}  # References wait here until they have enough neighbours.
        self._maxima: dict[str, _Maximum] = {}  # A cache by id, least recently used first.

    @classmethod
    def default_budget(cls, geometry: type[Geometry], rules: Rules) -> float:
        return min(2 * rules.budget_for(geometry), 0.99)

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and super().serves(geometry, rules)

    @classmethod
    def detail(cls, score: Score) -> str:
        return words.MANOEUVRES[score.motion.manoeuvre] if score.motion and score.motion.manoeuvre else ""

    def fill(self, progress: Progress) -> None:
        references = self.context.references.values()
        self.index.expect(curve.samples for curve in references if curve.is_dated_track)
        for curve in references:
            self._index_subtracks(curve)

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        self._index_subtracks(curve)

    def remove(self, identifier: str) -> None:
        self.index.remove(identifier)
        self._uncalibrated.pop(identifier, None)
        self._maxima.clear()

    def _index_subtracks(self, curve: Curve) -> None:
        if curve.is_dated_track:
            self.index.add(curve.id, cut_subtracks(regular_path(curve.samples), SEGMENTS))
            if curve.id not in self.calibration.by_id:
                self._uncalibrated[curve.id] = curve

    def calibrate(self, progress: Progress) -> Mapping[str, float]:
        """Score each reference that has no calibration score against all the others, on all cores."""
        if len(self.index.keys) < NEIGHBOURS:
            return {}
        curves = list(self._uncalibrated.values())
        self._uncalibrated.clear()
        maxima = parallel_map(self._maximum_of_reference, curves, len(curves) * len(self.index.rows))
        scores = {}
        for curve, maximum in zip(curves, maxima, strict=True):
            scores[curve.id] = maximum.score if maximum else 0.0  # With no subtrack to judge, it was never unusual.
            if maximum:
                self._maxima[curve.id] = maximum
            if progress:
                progress(0)  # One more reference is done, though no pair of whole curves was aligned.
        return scores

    def _maximum_of_reference(self, curve: Curve) -> _Maximum | None:
        subtracks = Subtracks.of(curve.samples, curve.tropical)
        judged = subtracks.judged
        found = self.index.most_nonconforming(judged, curve.id)
        if not found:
            return None
        # A scan judges every reference next, so the last subtrack is scored here too, while all cores are in use.
        latest = None
        if self.context.is_scan and not self.context.rules.frozen and subtracks.reaches_last_point:
            latest = self.index.nonconformity(judged[-1], curve.id)
        return _Maximum(len(judged), digest(judged.tobytes()), *found, latest)

    def can_judge(self, curve: Curve) -> bool:
        return (
            curve.is_dated_track
            and self.context.has_enough_references(curve)
            and self.index.others(curve.id) >= NEIGHBOURS
        )

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if not self.can_judge(curve):
            return self._explain_too_few_references(curve)
        subtracks = Subtracks.of(curve.samples, curve.tropical)
        if not len(subtracks.judged):
            return JudgeResult(summary="" if curve.final else _explain_no_subtrack(subtracks), cleared=True)
        maximum = self._maximum(curve.id, subtracks)
        rank = self.calibration.rank(maximum.score, curve.id)
        now = None if maximum.latest is None else self.calibration.rank(maximum.latest, curve.id).p_value
        points = subtracks.points(maximum.subtrack)
        motion = Motion(rank.p_value, curve.time(points[0, TIME]), curve.time(points[-1, TIME]), manoeuvre(points), now)
        fields = {"motion": motion}
        if motion.p_value <= self.budget:
            return JudgeResult(UNUSUAL, self._explain(motion, rank, curve.final), now=now, fields=fields)
        summary = ""
        if not curve.final:
            period = "so far" if curve.tropical[-1] else "while it was tropical"
            summary = f"Nothing unusual in its motion {period}: {self._describe_rank(rank)}."
        return JudgeResult(summary=summary, cleared=is_well_above(self.budget, motion.p_value), now=now, fields=fields)

    def _maximum(self, identifier: str, subtracks: Subtracks) -> _Maximum:
        """Find the greatest score. While the window and the track's past are unchanged, align only what is new."""
        unscored = subtracks.judged
        last = len(unscored) - 1
        cached = self._maxima.pop(identifier, None)
        # `best` is a score and a negated index, so that `max` gives a tie to the earlier subtrack.
        best = (-np.inf, 0)
        done = 0
        if cached and digest(unscored[: cached.length].tobytes()) == cached.digest:
            best = (cached.score, -cached.subtrack)
            done = cached.length
        latest = None
        if subtracks.reaches_last_point:
            if cached and done > last:
                latest = cached.latest
            if latest is None:
                latest = self.index.nonconformity(unscored[last], identifier)
            best = max(best, (latest, -last))
            unscored = unscored[:last]
        if done < len(unscored):
            floor = np.nextafter(best[0], -np.inf)  # Just below the best, so that an earlier tie is still found.
            if found := self.index.most_nonconforming(unscored[done:], identifier, floor):
                best = max(best, (found[0], -done - found[1]))
        if cached is None and len(self._maxima) >= _CACHED_CURVES:
            del self._maxima[next(iter(self._maxima))]
        maximum = _Maximum(last + 1, digest(subtracks.judged.tobytes()), best[0], -best[1], latest)
        self._maxima[identifier] = maximum
        return maximum

    def _explain_too_few_references(self, curve: Curve) -> JudgeResult | None:
        """Tell a live track why it is not judged, unless the whole group is warming up and already says so."""
        if curve.final or not curve.is_dated_track or not self.context.has_enough_references(curve):
            return None
        count = self.index.others(curve.id)
        return JudgeResult(
            summary=f"Its motion is not judged: that needs {NEIGHBOURS} dated references of 72 h, not {count}."
        )

    def _describe_rank(self, rank: Rank) -> str:
        count = words.count_of(rank.at_least, rare=rank.p_value <= self.budget)
        return f"{count} of {self.context.describe_references(rank.others)} ever moved as strangely"

    def _explain(self, motion: Motion, rank: Rank, final: bool) -> str:
        name = f", {words.MANOEUVRES[motion.manoeuvre]}," if motion.manoeuvre else ""
        summary = f"Its motion {words.span(motion.start, motion.end)}{name} is rare: {self._describe_rank(rank)}."
        if not final and motion.now is not None and motion.now > self.budget:
            summary += " Its last 72 h are not unusual."
        return summary


def _explain_no_subtrack(subtracks: Subtracks) -> str:
    if subtracks.path[-1, AGE] >= SEGMENTS:
        return "Its motion is judged only while it is tropical or subtropical."
    return "Its motion is judged once it has 72 h of track with no gap."
