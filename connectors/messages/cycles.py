"""Choose, from a storm's forecast cycles, the forecast that applies at a given time."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import msgspec

from stormdepth.connectors import limits
from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE
from stormdepth.core.times import to_iso

from .channels import ABSENT
from .forecasts import OFFICIAL, WrittenForecast, WrittenMember, write_forecast

_MAX_LAG = 12 * 3600  # seconds by which the ensemble or the official forecast may be older than the latest cycle


class Cycles:
    """The forecast cycles of one storm. All times are in seconds since 1970.

    Parameters
    ----------
    times : iterable of float
        The issue time of each cycle.
    read : callable
        Takes an issue time and returns the members of that cycle. It is called only for cycles that are needed.
    """

    def __init__(self, times: Iterable[float], read: Callable[[float], list[WrittenMember]]) -> None:
        self.times = sorted(times, reverse=True)  # newest first
        self._members = lru_cache(maxsize=4)(read)
        self._cached_arguments: tuple[float, float] | None = None
        self._cached_forecast = ABSENT

    def overlaps(self, start: float, end: float) -> bool:
        """Return whether the cycles could belong to a track that runs from `start` to `end`."""
        return self.times[-1] <= end + FORECAST_LIFE and self.times[0] >= start - FORECAST_LIFE

    def forecast(self, fix: float, by: float) -> msgspec.Raw:
        """Return the `forecast` field for a track.

        Parameters
        ----------
        fix : float
            The time of the track's last fix.
        by : float
            The latest issue time to accept.

        Returns
        -------
        msgspec.Raw
            The latest accepted cycle that has members, or ABSENT if there is none. A cycle that is too far behind the
            last fix is written with its issue time and no members.
        """
        if self._cached_arguments != (fix, by):
            issued = next((time for time in self.times if time <= by and self._members(time)), None)
            self._cached_forecast = ABSENT if issued is None else self._assemble(issued, fix)
            self._cached_arguments = (fix, by)
        return self._cached_forecast

    def _assemble(self, issued: float, fix: float) -> msgspec.Raw:
        """Combine the latest official forecast with the latest full ensemble.

        A cycle's ensembles arrive hours after its official forecast. Until then, those of an earlier cycle are used.
        """
        earliest = max(issued - _MAX_LAG, fix - FORECAST_LIFE)
        recent = [time for time in self.times if earliest <= time <= issued]
        if not recent:
            return write_forecast(WrittenForecast(to_iso(issued), []))
        official = self._latest_official(recent)
        ensemble_time = next((time for time in recent if len(self._ensemble(time)) >= ENSEMBLE), issued)
        members = [*official, *self._ensemble(ensemble_time)][: limits.FORECAST_MEMBERS]
        forecast = write_forecast(WrittenForecast(to_iso(issued), members))
        if len(forecast) < 0.9 * limits.MESSAGE_BYTES:  # The track needs the rest of the message.
            return forecast
        return write_forecast(WrittenForecast(to_iso(issued), official))

    def _latest_official(self, times: list[float]) -> list[WrittenMember]:
        """Return a list of the first official forecast in these cycles, or an empty list."""
        for time in times:
            for member in self._members(time):
                if member.name == OFFICIAL:
                    return [member]
        return []

    def _ensemble(self, time: float) -> list[WrittenMember]:
        return [member for member in self._members(time) if member.name != OFFICIAL]
