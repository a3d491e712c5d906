"""The motion judge: has a dated track moved, in any 72 hours, unlike the storms that passed near the same place?"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Manoeuvre, Motion, Score, digest
from stormdepth.core.stats.parallel import Executor
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.storms.manoeuvres import manoeuvre, turns
from stormdepth.core.storms.novelty import NEIGHBOURS, SubtrackIndex
from stormdepth.core.storms.subtracks import AGE, FIX, POINT, STEP, TIME, cut_subtracks, regular_path
from stormdepth.monitor import words
from stormdepth.monitor.policy.priority import CURRENT_HOURS
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.headline import Claim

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
        if tropical.all():
            return cls(path, subtracks)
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

    def manoeuvre(self, index: int) -> Manoeuvre | None:
        """Return the name of what the storm did in one judged subtrack, if a name clearly fits."""
        end = int(self.judged[index, POINT])
        return manoeuvre(self.path, end - SEGMENTS, end)

    def describe(self, index: int) -> str:
        """Return words such as "a loop" for one judged subtrack, or "an unusual turn" if no name clearly fits."""
        if name := self.manoeuvre(index):
            return words.MANOEUVRES[name]
        return "an unusual turn" if turns(self.points(index)) else "an unusual move"


class _Maximum(NamedTuple):
    """The greatest nonconformity score among a track's first `length` subtracks. It holds until the window changes."""

    length: int
    digest: str  # A digest of those subtracks, which shows whether the track's past has been revised.
    score: float
    subtrack: int  # The index of the first subtrack that has this score.
    latest: float | None  # The score of the last subtrack, if that ends at the track's last point.


def _maximum_of_reference(
    index: SubtrackIndex, reference: tuple[str, Samples, NDArray[np.bool_]], with_latest: bool
) -> _Maximum | None:
    """Find the greatest score of a reference, given its id, its track and which of its fixes are tropical."""
    identifier, track, tropical = reference
    subtracks = Subtracks.of(track, tropical)
    judged = subtracks.judged
    found = index.most_nonconforming(judged, identifier)
    if not found:
        return None
    latest = index.nonconformity(judged[-1], identifier) if with_latest and subtracks.reaches_last_point else None
    return _Maximum(len(judged), digest(judged.tobytes()), *found, latest)


class MotionJudge(Judge):
    """Rank a track's most nonconforming subtrack among the calibration scores of the references.

    A reference's calibration score is its own greatest nonconformity score, against the window as it was when the
    reference entered. That window cannot be rebuilt later, so the scores are stored.
    """

    finding = "motion"
    wording = Wording(label="Its strangest 72 h", interval="Strangest 72 h", now="its last 72 h")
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

    def take_over(self, earlier: Self) -> None:
        self.index = earlier.index
        for identifier, curve in earlier.context.references.items():
            if self.context.references.get(identifier) is not curve:
                self.index.remove(identifier)

    def fill(self, progress: Progress) -> None:
        references = self.context.references.values()
        if not self.index.keys:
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
            if curve.id not in self.index:
                self.index.add(curve.id, cut_subtracks(regular_path(curve.samples), SEGMENTS))
            if curve.id not in self.calibration.by_id:
                self._uncalibrated[curve.id] = curve

    def calibrate(self, progress: Progress) -> Mapping[str, float]:
        """Score each reference that has no calibration score against all the others, on all cores."""
        if len(self.index.keys) < NEIGHBOURS:
            return {}
        curves = list(self._uncalibrated.values())
        self._uncalibrated.clear()
        if self.context.is_scan:
            self.index.build_spatial_index()
        # A scan judges every reference next, so each last subtrack is scored here too, while all cores are in use.
        work = partial(_maximum_of_reference, with_latest=self.context.is_scan and not self.context.rules.frozen)
        jobs = [(curve.id, curve.samples, curve.tropical) for curve in curves]
        maxima = (self.context.executor or Executor()).map(work, self.index, jobs, len(jobs) * len(self.index.rows))
        scores = {}
        for curve, maximum in zip(curves, maxima, strict=True):
            scores[curve.id] = maximum.score if maximum else 0.0  # With no subtrack to judge, it was never unusual.
            if maximum:
                self._maxima[curve.id] = maximum
            if progress:
                progress(0)  # One more reference is done, though no pair of whole curves was aligned.
        return scores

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
            is_silent = curve.final or _is_short_trip(curve)
            return JudgeResult(summary="" if is_silent else _explain_no_subtrack(subtracks), cleared=True)
        maximum = self._maximum(curve.id, subtracks)
        rank = self.calibration.rank(maximum.score, curve.id)
        now = None if maximum.latest is None else self.calibration.rank(maximum.latest, curve.id).p_value
        points = subtracks.points(maximum.subtrack)
        start, end = (curve.time(time) for time in points[[0, -1], TIME])
        p_value = rank.p_value
        fields = {"motion": Motion(p_value, start, end, subtracks.manoeuvre(maximum.subtrack), now)}
        if p_value > self.budget:
            return JudgeResult(cleared=is_well_above(self.budget, p_value), now=now, fields=fields)
        is_going_on = now is not None and now <= self.budget
        if is_going_on and maximum.latest is not None:
            current: tuple[float, int] | None = (maximum.latest, len(subtracks.judged) - 1)
        else:
            current = self._recent_finding(curve, subtracks, maximum)
        # The words are about the most nonconforming subtrack, unless a separate and later one is current.
        is_separate = current is not None and current[1] - maximum.subtrack >= SEGMENTS and not curve.final
        score, index = current if current and is_separate else (maximum.score, maximum.subtrack)
        summary, claim = self._explain(curve, subtracks, index, score, is_over=curve.final or not is_going_on)
        return JudgeResult(
            UNUSUAL, summary, p_value=p_value, now=now, fields=fields, current=bool(current), claim=claim
        )

    def _recent_finding(self, curve: Curve, subtracks: Subtracks, maximum: _Maximum) -> tuple[float, int] | None:
        """Return the greatest score of the last 48 hours and its subtrack's index, if that is within the budget."""
        ends = subtracks.path[subtracks.judged[:, POINT].astype(np.intp), TIME]
        first = int(np.searchsorted(ends, curve.samples.times[-1] - CURRENT_HOURS * 3600))
        if maximum.subtrack >= first:
            return maximum.score, maximum.subtrack
        found = self.index.most_nonconforming(subtracks.judged[first:], curve.id)
        if found and self.calibration.rank(found[0], curve.id).p_value <= self.budget:
            return found[0], first + found[1]
        return None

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
        if _is_short_trip(curve):
            return None
        count = self.index.others(curve.id)
        return JudgeResult(
            summary=f"Its motion is not judged: that needs {NEIGHBOURS} dated references of 72 hours, not {count}."
        )

    def _explain(
        self, curve: Curve, subtracks: Subtracks, index: int, score: float, is_over: bool
    ) -> tuple[str, Claim]:
        """Return the briefing's sentences and the headline's claim for one subtrack and its nonconformity score."""
        rank = self.calibration.rank(score, curve.id)
        start, end = subtracks.points(index)[[0, -1], TIME].tolist()
        what = f"{'made' if is_over else 'has made'} {subtracks.describe(index)}"
        period = f"on {words.days(start, end)}" if is_over else f"since {words.day(curve.time(start))}"
        summary = (
            f"It {what} {period}. {words.sentence_case(self.context.describe_rank(rank))} ever moved as strangely "
            f"({words.p_value(rank.p_value)})."
        )
        return summary, Claim(what, self.context.describe_rarity(rank), (start, end) if is_over else None)


def _is_short_trip(curve: Curve) -> bool:
    """Return whether a track is not a storm's and is under 72 hours long. A bus need not hear why it is not judged."""
    return not is_cyclone(curve) and curve.samples.times.item(-1) - curve.samples.times.item(0) < SEGMENTS * STEP


def _explain_no_subtrack(subtracks: Subtracks) -> str:
    if subtracks.path[-1, AGE] >= SEGMENTS:
        return "Its motion is judged only while it is tropical or subtropical."
    return "Its motion is judged once it has 72 hours of track with no gap."
