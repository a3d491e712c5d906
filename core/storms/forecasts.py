"""The part of a storm's forecast that still lies ahead, and the storm as it would be if it went as forecast."""

from math import isnan

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import FORECAST_LIFE, Curve, Forecast, ForecastTrack

from .subtracks import STEP
from .winds import HOUR, Storm, interpolate

DEAD_KNOTS = 25  # Below this wind a forecast storm has died, and the model's tracker wanders at random.
ENSEMBLE_HOURS = 120  # Ensembles run for up to 16 days, but only their first five have been checked against storms.
_NO_WINDS = np.zeros(0)

_Arrays = tuple[Floats, ...]  # the fields of a `Storm`


def fresh_forecast(curve: Curve) -> Forecast | None:
    """Return a storm's forecast, unless it was issued too long before the last fix."""
    forecast = curve.forecast
    return forecast if forecast and curve.samples.times[-1] - forecast.issued <= FORECAST_LIFE else None


@jit
def _future_fixes(times: Floats, winds: Floats, now: float, longest_lead: float) -> Indices:
    kept = np.empty(len(times), np.intp)
    count = 0
    for k in range(len(times)):
        if 0 < times[k] - now <= longest_lead:
            if len(winds) and winds[k] < DEAD_KNOTS:
                break
            kept[count] = k
            count += 1
    return kept[:count]


def future_fixes(curve: Curve, forecast: ForecastTrack) -> Indices:
    """Return the indices of a forecast track's fixes from after the last observed fix until the storm dies.

    An ensemble member is followed for at most ENSEMBLE_HOURS. The fixes are consecutive.
    """
    winds = forecast.channels.wind if forecast.channels else _NO_WINDS
    longest_lead = np.inf if forecast.is_official else ENSEMBLE_HOURS * HOUR
    return _future_fixes(forecast.samples.times, winds, curve.samples.times.item(-1), longest_lead)


@jit
def _times_ahead(now: float, given: Floats) -> Floats:
    """Return a forecast's own times, merged with the multiples of STEP between now and its end."""
    last = min(given[-1], now + 2 * ENSEMBLE_HOURS * HOUR)  # This bounds the work for a mistyped date.
    times = np.empty(len(given) + int((last - now) // STEP) + 1)
    count = 0
    regular = (now // STEP + 1) * STEP
    for time in given:
        while regular < last and regular <= time:
            if regular < time:
                times[count] = regular
                count += 1
            regular += STEP
        times[count] = time
        count += 1
    return times[:count]


@jit
def _from_now(first: float, later: Floats) -> Floats:
    joined = np.empty(len(later) + 1)
    joined[0] = first
    for k in range(len(later)):
        joined[k + 1] = later[k]
    return joined


@jit
def _future_winds(now: float, present: float, given: Floats, winds: Floats, is_member: bool, times: Floats) -> Floats:
    """Interpolate a forecast's `winds` from its `given` times to some future times, or NaN after its last wind.

    A global model is too coarse to have a strong storm's true wind. If an ensemble member has a wind for the time of
    the last fix, all its winds are therefore shifted by its error at that time.
    """
    shift = present - interpolate(_from_now(now, times[:0]), given, winds, False, np.nan)[0]
    first = 0
    while given[first] <= now:
        first += 1
    knots = _from_now(present, winds[first:])
    if is_member and not isnan(shift):
        for k in range(1, len(knots)):
            knots[k] += shift
    results = interpolate(times, _from_now(now, given[first:]), knots, False, np.nan)
    for k in range(len(results)):
        if results[k] < 0:
            results[k] = 0
    return results


@jit
def _continued(own: _Arrays, ahead: _Arrays, first: int, end: int, is_member: bool) -> tuple[Floats, Floats]:
    """Return the positions of a storm with the forecast fixes from `first` to `end` appended.

    The second result has a row each for the times, the stages and the winds.
    """
    degrees, times, stage, winds = own
    forecast_degrees, forecast_times, forecast_stage, forecast_winds = ahead
    now = times[-1]
    given = _from_now(now, forecast_times[first:end])
    lat = np.empty(len(given))
    lon = np.empty(len(given))
    lat[0] = degrees[-1, 0]
    lon[0] = degrees[-1, 1]
    for k in range(1, len(given)):
        lat[k] = forecast_degrees[first + k - 1, 0]
        lon[k] = forecast_degrees[first + k - 1, 1]
        lon[k] -= 360 * np.rint((lon[k] - lon[k - 1]) / 360)  # The track goes on across the date line.
    new_times = _times_ahead(now, given[1:])
    new_lat = interpolate(new_times, given, lat, True, np.nan)
    new_lon = interpolate(new_times, given, lon, True, np.nan)
    present = interpolate(given[:1], times, winds, True, np.nan)[0]
    new_winds = _future_winds(now, present, forecast_times, forecast_winds, is_member, new_times)

    positions = np.empty((len(times) + len(new_times), 2))
    table = np.empty((3, len(positions)))
    passed = 0  # the number of forecast fixes up to the time of a new fix
    for k in range(len(positions)):
        new = k - len(times)
        if new >= 0 and passed < end - first and given[passed + 1] <= new_times[new]:
            passed += 1
        positions[k, 0] = degrees[k, 0] if new < 0 else new_lat[new]
        positions[k, 1] = degrees[k, 1] if new < 0 else new_lon[new]
        table[0, k] = times[k] if new < 0 else new_times[new]
        table[1, k] = stage[k] if new < 0 else forecast_stage[first + passed - 1] if passed else np.nan
        table[2, k] = winds[k] if new < 0 else new_winds[new]
    return positions, table


def continued(curve: Curve, forecast: ForecastTrack, future: Indices) -> Storm | None:
    """Return a storm that has winds, with the `future_fixes` of a forecast appended at least every six hours.

    The result is None if the forecast has no winds, or no fix ahead.
    """
    if forecast.channels is None or not len(future):
        return None
    first = future.item(0)
    end = first + len(future)
    winds = forecast.channels.wind
    if isnan(winds.item(first)) and np.isnan(winds[first:end]).all():
        return None
    own = tuple(Storm.of(curve))  # Numba takes a plain tuple far more quickly than a named one.
    ahead = *forecast.samples, forecast.channels.stage, winds
    positions, table = _continued(own, ahead, first, end, not forecast.is_official)
    return Storm(positions, table[0], table[1], table[2])
