"""The rule that says how urgent a finding is. A p-value says how rare it is, and priority whether to wake someone.

docs/priority.md states the same rule for users.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geography.land import kilometres_to_land
from stormdepth.core.geography.places import Gazetteer, Offset, Place, towns
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, ForecastTrack, Priority, is_tropical, stages
from stormdepth.core.storms.forecasts import fresh_forecast, future_fixes
from stormdepth.core.storms.winds import HOUR, HURRICANE_KNOTS, STORM_KNOTS

CURRENT_HOURS = 48  # A finding is current if its statistic was within the budget this recently.
NEAR_KM = 300
_HURRICANE_HOURS = 72  # A storm is still dangerous for this long after it had hurricane winds.
_FORECAST_HOURS = 72
_WIND_HOURS = 24  # If the last fix has no wind, a wind from this many hours before stands in.

_own_places = lru_cache(maxsize=64)(Gazetteer)


class Urgency(NamedTuple):
    """A priority, and the part of the rule that gave it, as a clause that may be empty."""

    priority: Priority
    reason: str = ""


def nearest_place(own: tuple[Place, ...], lat: float, lon: float) -> Offset:
    """Return a position's offset from the nearest named place. A user's place within NEAR_KM comes before any town."""
    town = towns().nearest(lat, lon)
    if not own:
        return town
    offset = _own_places(own).nearest(lat, lon)
    return offset if offset.km <= max(NEAR_KM, town.km) else town


class _Whereabouts(NamedTuple):
    """Positions at which a storm is tropical or subtropical with at least STORM_KNOTS."""

    positions: Floats
    was_hurricane: NDArray[np.bool_]  # Whether it had hurricane winds there, or in the _HURRICANE_HOURS before.

    def near_place(self, own: tuple[Place, ...]) -> str | None:
        """Return the name of the user's place that the storm comes nearest to, if that is within NEAR_KM."""
        offsets = [_own_places(own).nearest(lat, lon) for lat, lon in self.positions.tolist()] if own else []
        nearest = min(offsets, key=lambda offset: offset.km, default=None)
        return nearest.place.name if nearest and nearest.km <= NEAR_KM else None

    def threatens_land(self) -> bool:
        return bool((kilometres_to_land(self.positions[self.was_hurricane], NEAR_KM) <= NEAR_KM).any())


def _as_forecast(curve: Curve, official: ForecastTrack, last_hurricane: float) -> _Whereabouts | None:
    """Return each hour of an official forecast, whose own points may lie on either side of an island."""
    if not len(future := future_fixes(curve, official)):
        return None
    assert curve.channels is not None
    now = curve.samples.times[-1]
    times = np.append(now, official.samples.times[future])
    hours = np.arange(now + HOUR, min(times[-1], now + _FORECAST_HOURS * HOUR) + 1, HOUR)
    lat, lon = np.vstack([curve.samples.values[-1], official.samples.values[future]]).T
    positions = np.column_stack([np.interp(hours, times, lat), np.interp(hours, times, np.unwrap(lon, period=360))])

    observed_winds = curve.channels.wind[~np.isnan(curve.channels.wind)]
    forecast_winds = official.channels.wind[future] if official.channels else np.full(len(future), np.nan)
    winds = np.append(observed_winds[-1], forecast_winds)
    known = ~np.isnan(winds)
    winds = np.interp(hours, times[known], winds[known])
    tropical = is_tropical(np.append(np.nan, stages(official.samples, official.channels)[future]))
    is_storm = tropical[np.searchsorted(times, hours, "right") - 1] & (winds >= STORM_KNOTS)
    # Winds that are only held after the last forecast wind do not count as hurricane winds.
    is_hurricane = (winds >= HURRICANE_KNOTS) & (hours <= times[known][-1])
    last_hurricanes = np.maximum.accumulate(np.where(is_hurricane, hours, last_hurricane))
    was_hurricane = hours - last_hurricanes <= _HURRICANE_HOURS * HOUR
    return _Whereabouts(positions[is_storm], was_hurricane[is_storm])


def other_urgency(is_current: bool, is_degraded: bool, reports_degradation: bool) -> Urgency:
    """Return the priority of a curve that has a finding and is not a storm."""
    if reports_degradation:
        return Urgency("high", "so many unusual cycles mean a lasting fault")
    if is_degraded:
        return Urgency("low", "the lasting fault has already been reported")
    return Urgency("normal") if is_current else Urgency("low", "its p-value is above the budget")


def storm_urgency(curve: Curve, is_current: bool, own: tuple[Place, ...]) -> Urgency:
    """Return the priority of a storm that has a finding.

    Parameters
    ----------
    curve : Curve
        The storm.
    is_current : bool
        Whether any of its findings is current.
    own : tuple of Place
        The user's places.
    """
    if not is_current:
        return Urgency("low", f"nothing about it has been rare in the last {CURRENT_HOURS} hours")
    if not curve.tropical[-1]:
        return Urgency("low", "it is not tropical or subtropical")
    times = curve.samples.times
    winds = curve.channels.wind if curve.channels and curve.dated else np.full(len(times), np.nan)
    recent_winds = winds[(times >= times[-1] - _WIND_HOURS * HOUR) & ~np.isnan(winds)]
    if not len(recent_winds):
        return Urgency("normal", "its wind is not known")
    if recent_winds[-1] < STORM_KNOTS:
        return Urgency("low", f"its wind is under {STORM_KNOTS} kt")
    last_hurricane = times[winds >= HURRICANE_KNOTS].max(initial=-np.inf)
    was_hurricane = times[-1:] - last_hurricane <= _HURRICANE_HOURS * HOUR
    present = _Whereabouts(curve.samples.values[-1:], was_hurricane)
    near = f"within {NEAR_KM} km of"
    hurricane_winds = f"hurricane-force winds in the last {_HURRICANE_HOURS} hours"
    if place := present.near_place(own):
        return Urgency("high", f"it is {near} {place}")
    if present.threatens_land():
        return Urgency("high", f"it is {near} land and has had {hurricane_winds}")
    forecast = fresh_forecast(curve)
    for official in forecast.officials if forecast else ():
        ahead = _as_forecast(curve, official, last_hurricane)
        if ahead and (place := ahead.near_place(own)):
            return Urgency("high", f"the official forecast brings it {near} {place}")
        if ahead and ahead.threatens_land():
            return Urgency("high", f"the official forecast brings it {near} land, with or after hurricane-force winds")
    if was_hurricane:
        return Urgency("normal", f"it is over {NEAR_KM} km from land")
    return Urgency("normal", f"it has had no {hurricane_winds}")
