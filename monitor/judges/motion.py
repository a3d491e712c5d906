"""The motion judge: is a dated track, in any 72 hours, moving as storms near there have not?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core import model
from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, digest
from stormdepth.core.stats.parallel import parallel_map
from stormdepth.core.storms.manoeuvres import manoeuvre
from stormdepth.core.storms.novelty import NEIGHBOURS, SubtrackIndex
from stormdepth.core.storms.subtracks import AGE, FIX, POINT, TIME, cut_subtracks, regular_path
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Progress, clear_of

SEGMENTS = 12  # 72 h
_REMEMBERED = 256  # curves, beside members that have just entered


class Stretches(NamedTuple):
    """A track's path, all its stretches, and those of them that are judged."""

    path: Floats
    every: Floats
    judged: Floats

    @classmethod
    def of(cls, track: Samples, tropical: NDArray[np.bool_], after: float = -np.inf) -> "Stretches":
        """Only those that end while the storm is tropical are judged: what is left of one may go anywhere."""
        path = regular_path(track)
        every = cut_subtracks(path, SEGMENTS, after)
        return cls(path, every, every[tropical[path[every[:, POINT].astype(np.intp), FIX].astype(np.intp)]])

    @property
    def is_judged_now(self) -> bool:
        return bool(self.judged[-1, POINT] == len(self.path) - 1)

    def points(self, index: int) -> Floats:
        """The part of the path that one of the judged covers."""
        end = int(self.judged[index, POINT])
        return self.path[end - SEGMENTS : end + 1]


class _Strangest(NamedTuple):
    """The strangest of some stretches, and the strangeness of the last, good until the window changes."""

    length: int
    digest: str
    value: float
    at: int
    latest: float | None


class MotionJudge(Judge):
    """Keeps each member's stretches, and its peak: its greatest strangeness, as judged when it entered."""

    finding = "motion"

    def __init__(self, peers: JudgeContext) -> None:
        super().__init__(peers)
        self.bank, self.ranking = SubtrackIndex(SEGMENTS), peers.peaks.rankings[self.finding]
        self._without_peak: dict[str, Curve] = {}  # until there are enough neighbours
        self._known: dict[str, _Strangest] = {}

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and rules.motion_budget_for(geometry) > 0

    @property
    def budget(self) -> float:
        return self.peers.rules.motion_budget_for(self.peers.geometry)

    def fill(self, progress: Progress) -> None:
        """A member with no stored peak is judged against all the others."""
        self.bank.expect(one.samples for one in self.peers.members.values() if one.is_dated_track)
        for curve in self.peers.members.values():
            self._enter(curve)
        self._find_peaks(progress)

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        self._enter(curve)
        self._find_peaks(None)

    def remove(self, identifier: str) -> None:
        self.bank.remove(identifier)
        self._without_peak.pop(identifier, None)
        self._known.clear()

    def _enter(self, curve: Curve) -> None:
        if curve.is_dated_track:
            self.bank.add(curve.id, cut_subtracks(regular_path(curve.samples), SEGMENTS))
            if curve.id not in self.ranking.of:
                self._without_peak[curve.id] = curve

    def _find_peaks(self, progress: Progress) -> None:
        """A storm with no stretch to judge never was strange."""
        if len(self.bank.keys) >= NEIGHBOURS:
            curves = list(self._without_peak.values())
            for curve, best in zip(
                curves, parallel_map(self._peak, curves, len(curves) * len(self.bank.rows)), strict=True
            ):
                self.peers.peaks.put(self.finding, curve.id, best.value if best else 0.0)
                if best:
                    self._known[curve.id] = best
                if progress:
                    progress(0)  # no pair of whole curves, but one more member
            self._without_peak.clear()

    def _peak(self, curve: Curve) -> _Strangest | None:
        """In a scan every member is about to be judged, so its latest is found here too, on all cores."""
        stretches = Stretches.of(curve.samples, curve.tropical)
        if not (best := self.bank.most_nonconforming(judged := stretches.judged, curve.id)):
            return None
        wanted = self.peers.batch and not self.peers.rules.frozen and stretches.is_judged_now
        latest = self.bank.nonconformity(judged[-1], curve.id) if wanted else None
        return _Strangest(len(judged), digest(judged.tobytes()), *best, latest)

    def can_judge(self, curve: Curve) -> bool:
        warm = self.peers.others(curve) >= self.peers.rules.others_needed
        return warm and curve.is_dated_track and self.bank.others(curve.id) >= NEIGHBOURS

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if not self.can_judge(curve):
            return self._too_few(curve)
        stretches = Stretches.of(curve.samples, curve.tropical)
        if not len(stretches.judged):
            return JudgeResult(words="" if curve.final else _why_not(stretches), gone=True)
        *_, value, at, latest = self._strangest(curve.id, stretches)
        rank, points = self.ranking.rank(value, curve.id), stretches.points(at)
        now = None if latest is None else self.ranking.rank(latest, curve.id).p_value
        start, end = curve.time(points[0, TIME]), curve.time(points[-1, TIME])
        motion = model.Motion(rank.p_value, start, end, manoeuvre(points), now)
        if rank.p_value <= self.budget:
            return JudgeResult({"motion": motion}, UNUSUAL, self._explain(motion, rank, curve.final), now=now)
        since = "so far" if curve.tropical[-1] else "while it was tropical"
        said = "" if curve.final else f"Nothing unusual in its motion {since}: {self._rarity(rank)}."
        return JudgeResult({"motion": motion}, words=said, gone=clear_of(self.budget, rank.p_value), now=now)

    def _strangest(self, key: str, stretches: Stretches) -> _Strangest:
        """While the window and the track's past stand, only new stretches are aligned."""
        judged, known = stretches.judged, self._known.pop(key, None)
        best, done = (-np.inf, 0), 0
        if known and digest(judged[: known.length].tobytes()) == known.digest:
            best, done = (known.value, -known.at), known.length
        latest, last = None, len(judged) - 1
        if stretches.is_judged_now:
            latest = known.latest if known and done > last else None
            latest = self.bank.nonconformity(judged[last], key) if latest is None else latest
            best, judged = max(best, (latest, -last)), judged[:last]
        if done < len(judged) and (
            found := self.bank.most_nonconforming(judged[done:], key, np.nextafter(best[0], -np.inf))
        ):
            best = max(best, (found[0], -done - found[1]))
        if known is None and len(self._known) >= _REMEMBERED:
            del self._known[next(iter(self._known))]
        self._known[key] = _Strangest(
            len(stretches.judged), digest(stretches.judged.tobytes()), best[0], -best[1], latest
        )
        return self._known[key]

    def _too_few(self, curve: Curve) -> JudgeResult | None:
        """A group that is warming says so itself."""
        if curve.final or not curve.is_dated_track or self.peers.others(curve) < self.peers.rules.others_needed:
            return None
        have = self.bank.others(curve.id)
        return JudgeResult(
            words=f"Its motion is not judged: that needs {NEIGHBOURS} dated references of 72 h, not {have}."
        )

    def _rarity(self, rank: Rank) -> str:
        count = words.only(rank.reached, rare=rank.p_value <= self.budget)
        return f"{count} of {self.peers.named(rank.others)} ever moved as strangely"

    def _explain(self, motion: model.Motion, rank: Rank, final: bool) -> str:
        what = f", {words.MANOEUVRES[motion.manoeuvre]}," if motion.manoeuvre else ""
        said = f"Its motion {words.span(motion.start, motion.end)}{what} is rare: {self._rarity(rank)}."
        eased = not final and motion.now is not None and motion.now > self.budget
        return said + " Its last 72 h are not unusual." * eased


def _why_not(stretches: Stretches) -> str:
    if stretches.path[-1, AGE] >= SEGMENTS:
        return "Its motion is judged only while it is tropical or subtropical."
    return "Its motion is judged once it has 72 h of track with no gap."
