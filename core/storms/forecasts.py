"""The part of a storm's forecast that still lies ahead."""

import numpy as np

from stormdepth.core.kernel.jit import Indices
from stormdepth.core.model import FORECAST_LIFE, Curve, Forecast, ForecastTrack

DEAD_KNOTS = 25  # Below this wind a forecast storm has died, and the model's tracker wanders at random.


def fresh_forecast(curve: Curve) -> Forecast | None:
    """Return a storm's forecast, unless it was issued too long before the last fix."""
    forecast = curve.forecast
    return forecast if forecast and curve.samples.times[-1] - forecast.issued <= FORECAST_LIFE else None


def future_fixes(curve: Curve, forecast: ForecastTrack) -> Indices:
    """Return the indices of a forecast track's fixes from after the last observed fix until the storm dies."""
    kept = forecast.samples.times > curve.samples.times[-1]
    if forecast.channels:
        kept &= ~np.logical_or.accumulate(kept & (forecast.channels.wind < DEAD_KNOTS))
    return np.flatnonzero(kept)
