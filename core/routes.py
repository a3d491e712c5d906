"""Compare a vehicle's trip with earlier trips on the same route: how far it strays, and how far it falls behind.

Each figure uses only the trip up to that position, so a trip under way is judged as it would be at its end. Positions
are points in space, in km, which needs no projection and works anywhere on the globe.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple, Self

import numpy as np

from .geometry import Samples
from .geometry.sphere import EARTH_KM, unit_vectors
from .kernel.jit import Floats, Indices, jit

_MOST_POSITIONS = 256  # A longer trip is thinned.
_FEWEST_TRIPS = 3  # The usual time to a place is the median of at least this many trips.
# These two are shares of the route's length.
_SAME_PLACE = 0.005  # A vehicle that stays this near a position has not moved on.
_ON_ROUTE = 0.03  # An earlier trip that came this near a position has passed it.
_SKIP_PENALTY = 0.25  # Where a route passes a place twice, this cost for each km skipped prefers the next pass.


class Trip(NamedTuple):
    """A track's positions in space, with their times, the km travelled up to each, and their indices in the track."""

    points: Floats
    times: Floats
    travelled: Floats
    indices: Indices

    @classmethod
    def of(cls, track: Samples) -> Self:
        count = len(track.times)
        indices = np.unique(np.append(np.arange(0, count, -(-count // _MOST_POSITIONS)), count - 1))
        points = EARTH_KM * unit_vectors(track.values[indices])
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        return cls(points, track.times[indices], np.append(0.0, steps.cumsum()), indices)


class Comparison(NamedTuple):
    """How a trip stands at each of its positions.

    Attributes
    ----------
    off_route : ndarray
        The km to the usual route.
    delays : ndarray
        The time since the trip's departure, less the usual time for that way. It is NaN where that is not known.
    """

    off_route: Floats
    delays: Floats


@jit
def _squared_distance(points: Floats, i: int, others: Floats, j: int) -> float:
    total = 0.0
    for d in range(3):
        total += (points[i, d] - others[j, d]) ** 2
    return total


@jit
def _nearest_on_leg(points: Floats, i: int, route: Floats, leg: int) -> tuple[float, float]:
    """Return the distance from point i to a leg of the route, and the fraction of the leg at which it is nearest."""
    along = 0.0
    for d in range(3):
        along += (points[i, d] - route[leg, d]) * (route[leg + 1, d] - route[leg, d])
    length = _squared_distance(route, leg, route, leg + 1)
    fraction = min(max(along / length, 0.0), 1.0) if length else 0.0
    squared = _squared_distance(points, i, route, leg) - 2 * fraction * along + fraction * fraction * length
    return sqrt(max(squared, 0.0)), fraction


@jit
def _time_of_leaving(
    points: Floats, i: int, route: Floats, times: Floats, leg: int, reach: float, same_place: float
) -> float:
    """Return when an earlier trip left point i for good, having come to it on this leg.

    At a stop, that is the end of the earlier trip's wait, so an ordinary wait never counts as a delay. The result is
    NaN if the earlier trip did not come within `reach`, or began or ended there.
    """
    nearest, _ = _nearest_on_leg(points, i, route, leg)
    time = np.nan
    for later in range(leg, len(route) - 1):
        distance, fraction = _nearest_on_leg(points, i, route, later)
        if distance > reach:
            break
        if distance <= nearest + same_place:
            time = times[later] + fraction * (times[later + 1] - times[later])
    return time if times[0] < time < times[-1] else np.nan


@jit
def _follow(points: Floats, clock: Floats, route: Floats, times: Floats, travelled: Floats, route_km: float) -> Floats:
    """Match a trip's points, in order, with the legs of one earlier trip.

    `clock` comes from `_clock`. The result has two rows. The first holds each point's distance from the earlier trip.
    The second holds the time that the earlier trip took to get there from the trip's departure, or NaN. If the earlier
    trip did not pass the place of departure, the two are taken to be level where they first meet.
    """
    legs = len(route) - 1
    reach = _ON_ROUTE * route_km
    same_place = _SAME_PLACE * route_km
    result = np.full((2, len(points)), np.nan)
    costs = np.zeros(legs)  # The cost of the best match so far that ends on each leg.
    starts = np.full(legs, np.nan)  # The earlier trip's time that this match pairs with the departure.
    has_departed = False
    for i in range(len(points)):
        is_departure = clock[i] == 0
        nearest = np.inf
        best_before = np.inf
        start_before = np.nan
        best_leg = 0
        for leg in range(legs):
            distance, _ = _nearest_on_leg(points, i, route, leg)
            nearest = min(nearest, distance)
            cost = min(distance, 2 * reach)  # A detour must not decide the match.
            if is_departure:
                costs[leg] = cost
                starts[leg] = _time_of_leaving(points, i, route, times, leg, 3 * reach, same_place)
            elif has_departed:
                skipped = _SKIP_PENALTY * travelled[leg]
                if costs[leg] - skipped < best_before:
                    best_before = costs[leg] - skipped
                    start_before = starts[leg]
                costs[leg] = best_before + skipped + cost
                starts[leg] = start_before
                if np.isnan(start_before) and distance <= reach:
                    starts[leg] = _time_of_leaving(points, i, route, times, leg, reach, same_place) - clock[i]
            if costs[leg] < costs[best_leg]:
                best_leg = leg
        result[0, i] = nearest
        if has_departed:
            result[1, i] = _time_of_leaving(points, i, route, times, best_leg, reach, same_place) - starts[best_leg]
        has_departed = has_departed or is_departure
    return result


def _column_medians(table: Floats) -> Floats:
    """Return the median of each column's numbers, or NaN for a column with too few."""
    counts = np.count_nonzero(~np.isnan(table), axis=0)
    medians = np.sort(table, axis=0)[counts // 2, np.arange(table.shape[1])]
    return np.where(counts >= _FEWEST_TRIPS, medians, np.nan)


def length_of(trips: Sequence[Trip]) -> float:
    """Return the route's length in km, which is the median length of its trips."""
    return sorted(trip.travelled.item(-1) for trip in trips)[len(trips) // 2]


def share_a_route(trips: Sequence[Trip]) -> bool:
    """Return whether trips keep to one route, as those of a bus or a ferry do, and those of storms or animals do not.

    They do if a quarter of the trips pass near most positions of the latest three.
    """
    if len(trips) <= _FEWEST_TRIPS or not (route_km := length_of(trips)):
        return False
    points = np.concatenate([trip.points[:: -(-len(trip.points) // 8)] for trip in trips[-3:]])
    others = trips[-16:]
    distances = [_follow(points, np.full(len(points), np.nan), *other[:3], route_km)[0] for other in others]
    # A track that wanders about one place is long, so "near" is measured against the route's extent here.
    extent = np.median([np.linalg.norm(np.ptp(other.points, axis=0)) for other in others])
    return bool(np.median(np.sort(distances, axis=0)[max(len(others) // 4, 2)]) <= _ON_ROUTE * extent)


def _clock(trip: Trip, earlier: Sequence[Trip], route_km: float) -> Floats:
    """Return the time since departure at each position that a trip passes at speed, and NaN at the others.

    The departure is the first such position that is away from the trip's start. The time at which another trip was at
    such a position is plain, which is not so at a stop or in a bus station.
    """
    away_km = np.linalg.norm(trip.points - trip.points[0], axis=1)
    reach = _ON_ROUTE * route_km
    durations = np.sort([other.times[-1] - other.times[0] for other in earlier])
    usual_duration = durations[np.count_nonzero(durations > 0) // 2]  # NaN is sorted last.
    is_fast = np.diff(trip.travelled) * usual_duration > np.diff(trip.times) * route_km / 2
    is_passing = np.append(False, is_fast) & np.append(is_fast, False)
    clock = np.full(len(away_km), np.nan)
    # A trip that crawls from the start has departed too, once it has come far enough.
    for departure in np.flatnonzero((is_passing & (away_km > reach)) | (away_km > 4 * reach))[:1]:
        is_passing[departure] = True
        clock[departure:] = np.where(is_passing, trip.times - trip.times[departure], np.nan)[departure:]
    return clock


def compare(trip: Trip, earlier: Sequence[Trip]) -> Comparison:
    """Compare a trip with at least two earlier trips, each of which has at least two positions.

    A place is on the usual route if a twentieth of the earlier trips, and at least two, passed it. A trip's clock
    starts once it is under way, so a wait at a terminus is no delay, and a trip may join the route anywhere.

    Examples
    --------
    >>> east = np.c_[np.zeros(11), np.linspace(0, 0.1, 11)]
    >>> usual = [Trip.of(Samples(east, 60 * np.arange(11.0)))] * 3
    >>> held_up = 60 * np.arange(11.0) + 300 * (np.arange(11) >= 5)
    >>> compare(Trip.of(Samples(east, held_up)), usual).delays.round()
    array([ nan,  nan,   0.,   0.,   0., 300., 300., 300., 300., 300.,  nan])
    >>> compare(Trip.of(Samples(east + [0.01, 0], held_up)), usual).off_route.max().round(1)
    np.float64(1.1)
    """
    route_km = length_of(earlier)
    clock = _clock(trip, earlier, route_km)
    followed = np.array([_follow(trip.points, clock, *other[:3], route_km) for other in earlier])
    off_route = np.sort(followed[:, 0], axis=0)[max(2, len(earlier) // 20) - 1]
    elapsed = trip.times - trip.times[(clock == 0).argmax()]
    return Comparison(off_route, elapsed - _column_medians(followed[:, 1]))
