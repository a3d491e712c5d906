"""The route judge and the delay judge: has a vehicle left its usual route, or fallen behind its usual time?

They judge a track that is not a storm's, and only while the group's latest trips keep to one route.
"""

from abc import abstractmethod
from collections.abc import Mapping
from math import inf
from statistics import median
from typing import ClassVar

import numpy as np

from stormdepth.core import routes
from stormdepth.core.geography.places import Gazetteer
from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.model import Curve
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.cycles import amount
from stormdepth.monitor.words.headline import Claim

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Progress, Wording, is_well_above

_ROUTE_TRIPS = 50  # The latest so many references show the usual route and the usual times.
_LEAST_DETOUR = 3  # A detour goes at least this many times as far from the route as the median trip does.
_LEAST_DELAY = 0.05  # A delay is at least this share of the median trip's duration.
_NEAR_PLACE = 0.05  # One of the user's places is named if it is within this share of the route's length.


class UsualRoute:
    """A group's latest trips, which the two judges share. They are prepared only when a curve needs them."""

    def __init__(self, context: JudgeContext) -> None:
        self._context = context
        self._prepared: dict[str, tuple[Curve, routes.Trip]] = {}  # By id, oldest first.
        self._exists: bool | None = None  # None after a change to the window.
        self._last: tuple[Curve, routes.Trip, routes.Comparison] | None = None

    def window_changed(self) -> None:
        self._exists = None
        self._last = None

    @property
    def exists(self) -> bool:
        """Whether the latest references are trips on one route."""
        if self._exists is None:
            references = self._context.references
            latest = list(references.values())[-_ROUTE_TRIPS:]
            if latest and is_cyclone(latest[-1]):
                latest = []
            known = self._prepared
            self._prepared = {}
            for curve in latest:
                if curve.id in known and known[curve.id][0] is curve:
                    self._prepared[curve.id] = known[curve.id]
                elif len(curve.samples.times) > 1:
                    self._prepared[curve.id] = (curve, routes.Trip.of(curve.samples))
            self._exists = routes.share_a_route(self.trips)
        return self._exists

    @property
    def trips(self) -> list[routes.Trip]:
        return [trip for _, trip in self._prepared.values()]

    def compare(self, curve: Curve) -> tuple[routes.Trip, routes.Comparison]:
        """Compare a trip with the others. A reference whose times are of another kind shows only the way."""
        if self._last is None or self._last[0] is not curve:
            others = [
                trip if other.timed and other.dated == curve.dated else trip._replace(times=trip.times * np.nan)
                for other, trip in self._prepared.values()
                if other.id != curve.id
            ]
            trip = routes.Trip.of(curve.samples)
            self._last = (curve, trip, routes.compare(trip, others))
        return self._last[1:]


class TripJudge(Judge):
    """Rank the greatest value of a statistic along a trip among the greatest values of the references' trips."""

    comparison: ClassVar[str]  # Ends the sentence "None of the last 60 tracks ...".

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        shared = (judge.route for judge in context.judges if isinstance(judge, TripJudge))
        self.route: UsualRoute = next(shared, None) or UsualRoute(context)
        self.calibration = context.curves.calibration(self.finding)
        self._uncalibrated: dict[str, Curve] = {}

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and super().serves(geometry, rules)

    @property
    def is_in_use(self) -> bool:
        return self.route.exists

    @abstractmethod
    def statistic(self, curve: Curve, comparison: routes.Comparison) -> Floats:
        """Return the statistic at each position of a trip, or NaN where it is not known."""

    @abstractmethod
    def least_finding(self) -> float:
        """Return the value below which even a rare statistic is too small to matter."""

    @abstractmethod
    def describe(self, curve: Curve, trip: routes.Trip, values: Floats, peak: int) -> tuple[int, int, str, Claim]:
        """Return the first and last position of a finding, its sentences, and its claim with no rarity yet."""

    def add(self, curve: Curve) -> None:
        self.route.window_changed()
        if curve.id not in self.calibration.by_id and not is_cyclone(curve):
            self._uncalibrated[curve.id] = curve

    def remove(self, identifier: str) -> None:
        self.route.window_changed()
        self._uncalibrated.pop(identifier, None)

    def calibrate(self, progress: Progress) -> Mapping[str, float]:
        needed = self.context.rules.references_needed
        if not self._uncalibrated or len(self.context.references) < needed or not self.route.exists:
            return {}
        greatest = {curve.id: float(self._sustained(curve)[1].max()) for curve in self._uncalibrated.values()}
        self._uncalibrated.clear()
        return {identifier: max(value, 0.0) for identifier, value in greatest.items()}

    def _sustained(self, curve: Curve) -> tuple[Floats, Floats]:
        """Return the statistic, and the lower of its values at each position and at the one before.

        One wrong position can then raise no alert.
        """
        values = self.statistic(curve, self.route.compare(curve)[1])
        known = np.nan_to_num(values, nan=-inf)
        return values, np.minimum(known, np.append(-inf, known[:-1]))

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if is_cyclone(curve) or len(curve.samples.times) < 2 or not self.context.has_enough_references(curve):
            return None
        if not self.route.exists:
            return None
        values, sustained = self._sustained(curve)
        peak = int(sustained.argmax())
        if sustained[peak] == -inf:
            return JudgeResult(cleared=True)
        greatest = max(sustained.item(peak), 0.0)
        rank = self.calibration.rank(greatest, curve.id)
        now = None if sustained[-1] == -inf else self.calibration.rank(max(sustained.item(-1), 0.0), curve.id).p_value
        if rank.p_value > self.budget or greatest <= self.least_finding():
            is_small = greatest < self.least_finding() / 2
            cleared = past.revised and (is_small or is_well_above(self.budget, rank.p_value))
            return JudgeResult(cleared=cleared, p_value=rank.p_value, now=now)
        trip = self.route.compare(curve)[0]
        first, last, sentences, claim = self.describe(curve, trip, values, peak)
        name = curve.name or curve.id
        subject = f"Trip {name}" if name.isdecimal() else name
        rarity = f"{self.context.describe_rank(rank)} {self.comparison}"
        return JudgeResult(
            UNUSUAL,
            f"{sentences} {words.sentence_case(rarity)} ({words.p_value(rank.p_value)}).",
            p_value=rank.p_value,
            interval=(curve.time(trip.times[first]), curve.time(trip.times[last])),
            now=now,
            claim=claim._replace(rarities=[rarity, *self.context.describe_rarity(rank)[1:]], subject=subject),
        )

    def where(self, curve: Curve, trip: routes.Trip, position: int) -> str:
        """Return a position as "near" one of the user's places, or else by its coordinates."""
        lat, lon = curve.samples.values[trip.indices[position]].tolist()
        if places := self.context.rules.places:
            offset = Gazetteer(places).nearest(lat, lon)
            if offset.km <= _NEAR_PLACE * routes.length_of(self.route.trips):
                return f"near {offset.place.name}"
        return f"at {words.coordinates(lat, wrap_longitude(lon), decimals=4)}"

    def where_and_when(self, curve: Curve, trip: routes.Trip, position: int) -> str:
        when = f", {words.when(curve.time(trip.times[position]))}" if curve.dated else ""
        return f"{self.where(curve, trip, position)} ({_distance(trip.travelled[position])} into the trip{when})"


def _distance(km: float) -> str:
    return f"{amount(1000 * km, max(1000 * km, 10))} m" if km < 1 else f"{amount(km)} km"


def _lateness(curve: Curve, delay: float) -> str:
    if not curve.dated:
        return f"{amount(delay)} units of time"
    for unit, seconds in (("hours", 3600), ("minutes", 60)):
        if delay >= 2 * seconds:
            return f"{amount(delay / seconds).removesuffix('.0')} {unit}"
    return f"{delay:.0f} seconds"


class RouteJudge(TripJudge):
    """Judge how far a trip has been from the usual route."""

    finding = "route"
    wording = Wording("Its distance from the route", interval="Off the route", now="its distance at each position")
    comparison = "strayed as far"

    def statistic(self, curve: Curve, comparison: routes.Comparison) -> Floats:
        return comparison.off_route

    def least_finding(self) -> float:
        usual = median(self.calibration.by_id.values()) if self.calibration.by_id else inf
        return max(_LEAST_DETOUR * usual, 0.002 * routes.length_of(self.route.trips))

    def describe(self, curve: Curve, trip: routes.Trip, values: Floats, peak: int) -> tuple[int, int, str, Claim]:
        on_route = np.flatnonzero(values < self.least_finding() / 2)
        left = int(on_route[on_route < peak].max(initial=0))
        rejoined = int(on_route[on_route > peak].min(initial=len(values)))
        farthest = _distance(values[left:rejoined].max())
        if not len(on_route[on_route < peak]):
            what = f"started off its usual route {self.where(curve, trip, left)}"
            sentence = f"It started off the usual route {self.where(curve, trip, left)}"
        else:
            tense = "has " if rejoined == len(values) and not curve.final else ""
            what = f"{tense}left its usual route {self.where(curve, trip, left)}"
            sentence = f"It {tense}left the usual route {self.where_and_when(curve, trip, left)}"
        if rejoined < len(values):
            sentence += f", went up to {farthest} from it, and joined it {self.where_and_when(curve, trip, rejoined)}."
        else:
            sentence += f", and {'ended' if curve.final else 'is now'} {_distance(values[-1])} from it."
        return left, min(rejoined, len(values) - 1), sentence, Claim(f"{what}, by {farthest}", brief=what)


class DelayJudge(TripJudge):
    """Judge how much longer a trip has taken since its departure than other trips took over the same way."""

    finding = "delay"
    wording = Wording("Its delay", interval="Where it lost time", now="its delay at each position")
    comparison = "ran as late"

    def statistic(self, curve: Curve, comparison: routes.Comparison) -> Floats:
        return comparison.delays if curve.timed else comparison.delays * np.nan

    def least_finding(self) -> float:
        return _LEAST_DELAY * median(trip.times.item(-1) - trip.times.item(0) for trip in self.route.trips)

    def describe(self, curve: Curve, trip: routes.Trip, values: Floats, peak: int) -> tuple[int, int, str, Claim]:
        known = np.flatnonzero(~np.isnan(values))
        worst = int(known[values[known].argmax()]) if values[known].max() < 2 * values[peak] else peak
        # A trip seems early while it waits at a stop, and the end of that is no loss of time.
        first, last = _steepest_rise(trip.times, values.clip(0), known[known <= worst], values[worst] / 2)
        is_going_on = not curve.final and values[known[-1]] > values[worst] / 2
        position = int(known[-1]) if is_going_on else worst
        what = f"{'is running' if is_going_on else 'ran'} {_lateness(curve, values[position])} late"
        way = np.linalg.norm(trip.points[last] - trip.points[first])
        if way < _NEAR_PLACE * routes.length_of(self.route.trips):
            lost = self.where_and_when(curve, trip, (first + last) // 2)
        else:
            lost = f"on the way that begins {self.where_and_when(curve, trip, first)} and ends "
            lost += self.where_and_when(curve, trip, last)
        sentences = f"It {what}, compared with the usual time since departure. It lost most of that time {lost}."
        place = self.where(curve, trip, (first + last) // 2)
        return first, last, sentences, Claim(f"{what}, after losing time {place}", brief=what)


def _steepest_rise(times: Floats, values: Floats, known: Indices, rise: float) -> tuple[int, int]:
    """Return the two `known` positions, the nearest in time, between which the values rise by more than `rise`."""
    rises = values[known] - values[known, None] > rise
    spans = times[known] - times[known, None]
    spans = np.where(rises & (spans > 0), spans, inf)
    if spans.min() == inf:  # The time was lost before the first position that could be judged.
        return 0, int(known[0])
    first, last = divmod(int(spans.argmin()), len(known))
    return int(known[first]), int(known[last])
