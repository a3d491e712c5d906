"""Apply the motion, stall and intensity judges to a storm's track with one forecast track appended."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.model import Curve, ForecastTrack, is_tropical, stages
from stormdepth.core.storms.forecasts import continued, future_fixes
from stormdepth.core.storms.subtracks import LAT, LON, TIME
from stormdepth.core.storms.winds import HOUR, Series, Storm, has_winds
from stormdepth.monitor.judges.base import Judge
from stormdepth.monitor.judges.intensity import IntensityJudge
from stormdepth.monitor.judges.motion import SEGMENTS, MotionJudge, Subtracks
from stormdepth.monitor.judges.stall import StallJudge
from stormdepth.monitor.judges.winds import RecordJudge
from stormdepth.monitor.state.calibration import Rank


class Future:
    """A storm and one of its forecast tracks."""

    def __init__(self, curve: Curve, track: ForecastTrack) -> None:
        self.curve = curve
        self.track = track
        self.fixes = future_fixes(curve, track)
        # This is the storm with its forecast winds, or None if either has no winds.
        self.storm = continued(curve, track, self.fixes) if has_winds(curve) else None

    def subtracks(self) -> Subtracks:
        """Return the subtracks that end after the last observed fix. There must be a fix ahead."""
        curve = self.curve
        ahead = self.track.samples
        future = slice(self.fixes.item(0), self.fixes.item(-1) + 1)
        samples = Samples(
            np.concatenate([curve.samples.values, ahead.values[future]]),
            np.concatenate([curve.samples.times, ahead.times[future]]),
        )
        stage = np.concatenate([stages(curve.samples, curve.channels), stages(ahead, self.track.channels)[future]])
        return Subtracks.of(samples, is_tropical(stage), after=curve.samples.times.item(-1))


class Event(NamedTuple):
    """The most unusual thing, by one judge's statistic, that a forecast track adds to a storm."""

    rank: Rank
    start: float
    end: float
    lat: float  # This and `lon` are the storm's position halfway through the event.
    lon: float
    describe: Callable[[], str]  # Returns what follows "is forecast to", as in "make a loop".
    is_far_off: bool = False  # It is within the budget, but only at a lead at which one forecast is not believed.


class Probe(ABC):
    """One judge, as it is applied to the forecasts of one storm."""

    def __init__(self, judge: Judge, curve: Curve) -> None:
        self.finding = judge.finding
        self.budget = judge.budget
        self.curve = curve

    @abstractmethod
    def can_judge(self) -> bool:
        """Return whether the storm and the references have what the judge needs."""

    def applies_to(self, future: Future) -> bool:
        """Return whether a forecast track has what the judge needs."""
        return True

    @abstractmethod
    def greatest(self, future: Future) -> Event | None:
        """Return a forecast track's most unusual event, or None if it adds none."""

    @abstractmethod
    def unusual(self, futures: Sequence[Future]) -> list[Event | None]:
        """Return each forecast track's most unusual event, or None unless its p-value is within the budget."""

    @abstractmethod
    def has_happened(self, since: float) -> bool:
        """Return whether the observed storm has been within the budget at some fix after a time."""


class MotionProbe(Probe):
    """Judge the subtracks that end after the last observed fix."""

    def __init__(self, judge: MotionJudge, curve: Curve) -> None:
        super().__init__(judge, curve)
        self._judge = judge

    def can_judge(self) -> bool:
        return self._judge.can_judge(self.curve)

    def greatest(self, future: Future) -> Event | None:
        subtracks = future.subtracks()
        found = self._judge.index.most_nonconforming(subtracks.judged, self.curve.id)
        return found and self._event(subtracks, *found)

    def unusual(self, futures: Sequence[Future]) -> list[Event | None]:
        tracks = [future.subtracks() for future in futures]
        floor = self._judge.calibration.threshold(self.budget)
        maxima = self._judge.index.most_nonconforming_of_each([track.judged for track in tracks], self.curve.id, floor)
        return [found and self._event(track, *found) for track, found in zip(tracks, maxima, strict=True)]

    def _event(self, subtracks: Subtracks, score: float, index: int) -> Event:
        points = subtracks.points(index)
        start, end = points[[0, -1], TIME].tolist()
        middle = points[SEGMENTS // 2].tolist()
        verb = "complete" if middle[TIME] <= self.curve.samples.times[-1] else "make"
        rank = self._judge.calibration.rank(score, self.curve.id)
        return Event(rank, start, end, middle[LAT], middle[LON], lambda: f"{verb} {subtracks.describe(index)}")

    def has_happened(self, since: float) -> bool:
        observed = Subtracks.of(self.curve.samples, self.curve.tropical, after=since).judged
        found = self._judge.index.most_nonconforming(observed, self.curve.id)
        return found is not None and self._judge.calibration.rank(found[0], self.curve.id).p_value <= self.budget


class _WindProbe(Probe):
    """A forecast adds an event only if its statistic exceeds the storm's present one, which is no longer a forecast."""

    trusted_hours: ClassVar[float] = np.inf  # An event is far off if it comes within the budget only after this lead.

    def __init__(self, judge: RecordJudge, curve: Curve) -> None:
        super().__init__(judge, curve)
        self._judge = judge
        self._rank = partial(judge.calibration.rank, identifier=curve.id)

    @abstractmethod
    def _describe(self, storm: Storm, start: float, end: float) -> str:
        """Return what follows "is forecast to", for an event of the storm with its forecast appended."""

    def can_judge(self) -> bool:
        return has_winds(self.curve) and self._rank(0).others >= self._judge.context.rules.references_needed

    def applies_to(self, future: Future) -> bool:
        return future.storm is not None

    def greatest(self, future: Future) -> Event | None:
        return future.storm and self._event(future.storm, self._series(future.storm))

    def _series(self, storm: Storm) -> Series:
        """Return the statistic at present and at each fix ahead."""
        return self._judge.statistic(storm, self.curve.samples.times.item(-1) - HOUR)

    def _event(self, storm: Storm, series: Series) -> Event | None:
        now = self.curve.samples.times[-1]
        present = series.values[series.ends <= now].max(initial=0)
        ahead = np.where(series.ends > now, series.values, -np.inf)
        if ahead.max(initial=-np.inf) <= present:
            return None
        start, end, value = (float(column[ahead.argmax()]) for column in series)
        lat, lon = storm.degrees[np.searchsorted(storm.times, (start + end) / 2)].tolist()
        rank = self._rank(value)
        soon = float(ahead[series.ends <= now + self.trusted_hours * HOUR].max(initial=0))
        is_far_off = rank.p_value <= self.budget < self._rank(soon).p_value
        return Event(rank, start, end, lat, lon, partial(self._describe, storm, start, end), is_far_off)

    def unusual(self, futures: Sequence[Future]) -> list[Event | None]:
        return [future.storm and self._unusual(future.storm) for future in futures]

    def _unusual(self, storm: Storm) -> Event | None:
        series = self._series(storm)
        if self._rank(max(series.values.tolist(), default=0)).p_value > self.budget:  # Most members end here.
            return None
        event = self._event(storm, series)
        return event if event and event.rank.p_value <= self.budget else None

    def has_happened(self, since: float) -> bool:
        series = self._judge.statistic(Storm.of(self.curve))
        greatest = float(series.values[series.ends > since].max(initial=0))
        return greatest > 0 and self._rank(greatest).p_value <= self.budget


class StallProbe(_WindProbe):
    """Judge the stall at each forecast fix."""

    # Official forecasts slow a storm down on their last days far more often than storms stall. This lead was chosen on
    # NHC's forecasts of 1998 to 2011.
    trusted_hours = 60

    def _describe(self, storm: Storm, start: float, end: float) -> str:
        return f"stall for {(end - start) / HOUR:.0f} hours"


class IntensityProbe(_WindProbe):
    """Judge the gain of wind up to each forecast fix."""

    def _describe(self, storm: Storm, start: float, end: float) -> str:
        before, after = storm.winds_at(np.array([start, end]))
        return f"gain {after - before:.0f} kt in 24 hours"


def probe_of(judge: Judge, curve: Curve) -> Probe | None:
    """Return the probe for a judge, or None if the judge is not applied to forecasts."""
    if isinstance(judge, MotionJudge):
        return MotionProbe(judge, curve)
    if isinstance(judge, StallJudge):
        return StallProbe(judge, curve)
    if isinstance(judge, IntensityJudge):
        return IntensityProbe(judge, curve)
    return None
