"""A storm's forecasts cycle by cycle, and the one forecast that stands at a given time."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import msgspec

from stormdepth.connectors import limits
from stormdepth.core.model import ENSEMBLE, FORECAST_LIFE
from stormdepth.core.times import to_iso

from .channels import ABSENT
from .forecasts import OFFICIAL, WrittenForecast, WrittenMember, write_forecast

_LATE = 12 * 3600  # how far one part of a forecast may lag behind the other


class Cycles:
    """`read` gives one cycle's members, and is called only for cycles that are wanted."""

    def __init__(self, times: Iterable[float], read: Callable[[float], list[WrittenMember]]) -> None:
        self.times = sorted(times, reverse=True)
        self._read = lru_cache(maxsize=4)(read)
        self._last: tuple[tuple[float, float], msgspec.Raw] | None = None

    def overlaps(self, start: float, end: float) -> bool:
        return self.times[-1] <= end + FORECAST_LIFE and self.times[0] >= start - FORECAST_LIFE

    def forecast(self, fix: float, by: float) -> msgspec.Raw:
        """The latest cycle issued `by` that time. Of one too far behind the last `fix`, only its time is given."""
        if self._last is None or self._last[0] != (fix, by):
            issued = next((at for at in self.times if at <= by and self._read(at)), None)
            self._last = (fix, by), ABSENT if issued is None else self._assemble(issued, fix)
        return self._last[1]

    def _assemble(self, issued: float, fix: float) -> msgspec.Raw:
        """Ensembles come hours after their cycle's official forecast. Until they do, the last ones stand in."""
        recent = [at for at in self.times if max(issued - _LATE, fix - FORECAST_LIFE) <= at <= issued]
        if not recent:
            return write_forecast(WrittenForecast(to_iso(issued), []))
        official = next(([one] for at in recent for one in self._read(at) if one.name == OFFICIAL), [])
        full = next((at for at in recent if len(self._others(at)) >= ENSEMBLE), issued)
        members = [*official, *self._others(full)][: limits.FORECAST_MEMBERS]
        whole = write_forecast(WrittenForecast(to_iso(issued), members))
        fits = len(whole) < 0.9 * limits.MESSAGE_BYTES
        return whole if fits else write_forecast(WrittenForecast(to_iso(issued), official))

    def _others(self, time: float) -> list[WrittenMember]:
        return [one for one in self._read(time) if one.name != OFFICIAL]
