"""The part of a storm's forecast that still lies ahead, and the storm as it would be if it went as forecast."""

from dataclasses import replace

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.model import FORECAST_LIFE, Curve, Forecast, ForecastTrack, StormAttributes

from .subtracks import STEP
from .winds import HOUR, winds_at

DEAD_KNOTS = 25  # Below this wind a forecast storm has died, and the model's tracker wanders at random.
ENSEMBLE_HOURS = 120  # Ensembles run for up to 16 days, but only their first five have been checked against storms.


def fresh_forecast(curve: Curve) -> Forecast | None:
    """Return a storm's forecast, unless it was issued too long before the last fix."""
    forecast = curve.forecast
    return forecast if forecast and curve.samples.times[-1] - forecast.issued <= FORECAST_LIFE else None


def future_fixes(curve: Curve, forecast: ForecastTrack) -> Indices:
    """Return the indices of a forecast track's fixes from after the last observed fix until the storm dies.

    An ensemble member is followed for at most ENSEMBLE_HOURS.
    """
    leads = forecast.samples.times - curve.samples.times[-1]
    kept = leads > 0
    if not forecast.is_official:
        kept &= leads <= ENSEMBLE_HOURS * HOUR
    if forecast.channels:
        kept &= ~np.logical_or.accumulate(kept & (forecast.channels.wind < DEAD_KNOTS))
    return np.flatnonzero(kept)


def _future_winds(curve: Curve, forecast: ForecastTrack, winds: Floats, times: Floats) -> Floats:
    """Interpolate a forecast's `winds` to some future times. The result is NaN after the forecast's last wind.

    A global model is too coarse to have a strong storm's true wind. If an ensemble member has a wind for the time of
    the last fix, all its winds are therefore shifted by its error at that time.
    """
    known = ~np.isnan(winds)
    known_times = forecast.samples.times[known]
    winds = winds[known]
    now = curve.samples.times[-1:]
    present = winds_at(curve, now)
    if not forecast.is_official:
        winds = winds + np.nan_to_num(present - np.interp(now, known_times, winds, np.nan, np.nan))
    ahead = known_times > now
    interpolated = np.interp(times, np.append(now, known_times[ahead]), np.append(present, winds[ahead]), right=np.nan)
    return np.asarray(np.maximum(interpolated, 0))


def continued(curve: Curve, forecast: ForecastTrack) -> Curve | None:
    """Return a storm that has winds, with a forecast appended at least every six hours.

    The result is None if the forecast has no winds, or no fix ahead.
    """
    assert curve.channels is not None
    future = future_fixes(curve, forecast)
    if forecast.channels is None or np.isnan(forecast.channels.wind[future]).all():
        return None
    now = curve.samples.times[-1]
    given_times = np.append(now, forecast.samples.times[future])
    last = min(given_times[-1], now + 2 * ENSEMBLE_HOURS * HOUR)  # This bounds the work for a mistyped date.
    times = np.union1d(np.arange((now // STEP + 1) * STEP, last, STEP), given_times[1:])
    lat, lon = np.vstack([curve.samples.values[-1], forecast.samples.values[future]]).T
    lon = np.unwrap(lon, period=360)
    positions = np.column_stack([np.interp(times, given_times, lat), np.interp(times, given_times, lon)])
    stage = np.append(np.nan, forecast.channels.stage[future])[np.searchsorted(given_times, times, "right") - 1]
    ahead = stage, _future_winds(curve, forecast, forecast.channels.wind, times), np.full(len(times), np.nan)
    return replace(
        curve,
        samples=Samples(np.vstack([curve.samples.values, positions]), np.append(curve.samples.times, times)),
        channels=StormAttributes(*map(np.append, curve.channels, ahead)),
    )
