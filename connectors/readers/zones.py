"""Convert local times to UTC, and notice the hour that comes twice when the clocks go back.

Times are in seconds since 1970. An offset is the seconds by which a local clock is ahead of UTC.
"""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.times import to_datetime

from .account import Rows
from .calendars import Moment
from .source import Source

_HOUR = 3600  # seconds
_MOST_ROWS_AN_HOUR = 3600  # A repeated time is looked for among this many earlier rows.
_QUARTER_HOUR = 900  # seconds. Clocks change only at multiples of this.
_SUNDAY = 6
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)  # Clocks go back in the autumn of either hemisphere.


def zone_named(text: str) -> tzinfo:
    """Return the time zone with a name such as Europe/Berlin, or with a fixed offset. Raise ValueError if unknown.

    >>> zone_named("UTC-05:30").utcoffset(None).total_seconds()
    -19800.0
    """
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?", text.upper())
    if offset:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo("UTC" if text.upper() in ("UTC", "Z") else text)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{text!r} is not a time zone such as Europe/Berlin, America/Chicago, UTC or +05:30") from None


def _offsets(times: Floats, in_zone: Callable[[datetime], datetime]) -> Floats:
    """Return the offset at each time. `in_zone` is given a time as if it were in UTC, and returns a local time."""
    quarters, indices = np.unique(times // _QUARTER_HOUR, return_inverse=True)
    offsets = [in_zone(to_datetime(quarter * _QUARTER_HOUR)).utcoffset() for quarter in quarters.tolist()]
    return np.array([(offset or timedelta()).total_seconds() for offset in offsets])[indices]


def _to_utc(zone: tzinfo, local: Floats, series: Indices) -> Floats:
    """Convert local times, which are in the file's order, to UTC.

    Where the clocks go back, the rows of each of the `series` are in the first pass through the repeated hour until
    their time stops rising. A file that runs backwards in time has the second pass first.
    """
    summer = _offsets(local, lambda moment: moment.replace(tzinfo=zone))
    winter = _offsets(local, lambda moment: moment.replace(tzinfo=zone, fold=1))
    utc = local - summer
    repeated = np.flatnonzero(summer > winter)
    if len(repeated) and np.sign(np.diff(local[series == series[repeated[0]]])).sum() < 0:
        repeated = repeated[::-1]
    latest: dict[tuple[int, float], float] = {}  # for each series and day, the latest time so far, in UTC
    for row in repeated.tolist():
        night = series[row], local[row] // (24 * _HOUR)
        if utc[row] <= latest.get(night, -np.inf):
            utc[row] = local[row] - winter[row]
        latest[night] = utc[row]
    return utc


def _refuse_repeated_hour(source: Source, times: Floats, values: Floats, series: Indices, lines: Indices) -> None:
    """Refuse a file in which the time goes back by an hour and then runs on, as it does when summer time ends.

    The step must be an ordinary one once the hour is added, and the row must not be a copy of one an hour earlier.
    It must also come early on a Sunday in autumn, unless it is exactly the usual step, and is shorter than an hour.
    """
    if (times[1:] > times[:-1]).all():
        return
    order = np.argsort(series, kind="stable")
    steps = np.where(np.diff(series[order]) == 0, np.diff(times[order]), np.nan)
    steps *= np.sign(np.nansum(np.sign(steps)))  # The file may run backwards in time.
    suspects = np.flatnonzero((steps > -_HOUR) & (steps <= 0))
    if not len(suspects) or len(suspects) > 0.2 * len(steps):
        return
    usual_step = np.nanmedian(steps)
    for index in suspects.tolist():
        row = order[index + 1]
        moment = to_datetime(times[row])
        true_step = steps[index] + _HOUR
        at_change = moment.weekday() == _SUNDAY and moment.month in _MONTHS_OF_CHANGE and moment.hour < 4
        if usual_step > _HOUR or not (true_step <= 5 * usual_step if at_change else true_step == usual_step < _HOUR):
            continue
        earlier = order[max(0, index - _MOST_ROWS_AN_HOUR) : index + 1]
        twins = earlier[(times[earlier] == times[row]) & (series[earlier] == series[row])]
        if not (values[twins] == values[row]).all(axis=1).any():
            raise source.refuse(
                f"the hour from {moment:%Y-%m-%d %H}:00 comes twice, as it does when the clocks go back. Name the zone "
                "of the times, as in --time-zone Europe/Berlin, or give --time row to go by the order of the rows.",
                int(lines[row]),
            )


class LocalTimes:
    """What is known of the zone of a table's dates: the offsets that its cells give, and --time-zone.

    Parameters
    ----------
    source : Source
        The file. It is refused if its dates name a zone that only --time-zone can explain.
    moments : sequence of Moment
        The first dates of the table.

    Attributes
    ----------
    wants_offsets : bool
        Whether each row's offset must be passed to `note`. That is slow, and so is done only if the offsets matter.
    """

    def __init__(self, source: Source, moments: Sequence[Moment]) -> None:
        self._source = source
        self._zone = zone_named(source.hints.time_zone) if source.hints.time_zone else None
        self._noted: list[tuple[Rows, list[float | None]]] = []
        offsets = {moment.offset for moment in moments}
        self._has_offsets = bool(offsets - {None})
        self.wants_offsets = self._has_offsets and bool(source.hints.cut or self._zone) and len(offsets | {0}) > 1
        self._are_all_utc = offsets == {0}
        if self._zone:
            return
        names = [moment.zone for moment in moments if moment.zone]
        if 2 * len(names) > len(moments):
            raise source.refuse(f"its times are in {names[0]}, with no offset; give --time-zone, as in Asia/Tokyo")
        if names:
            source.account.warn(0, f"a few times end in {names[0]}, and are read as UTC like the rest; see --time-zone")
        if self._has_offsets and None in offsets:
            source.account.warn(0, "only some times have an offset, and the others are read as UTC; see --time-zone")

    def note(self, lines: Rows, moments: Sequence[Moment | None]) -> None:
        """Remember the offsets that the rows on some lines give."""
        self._noted.append((lines, [moment.offset if moment else None for moment in moments]))

    def _written_offsets(self, lines: Indices) -> Floats:
        """Return the offset that each line gives, or NaN if it gives none."""
        if not self._noted:
            return np.full(len(lines), 0 if self._are_all_utc else np.nan)
        noted_lines = np.concatenate([lines for lines, _ in self._noted])
        offsets = np.concatenate([np.array(offsets, float) for _, offsets in self._noted])
        return np.asarray(offsets[np.searchsorted(noted_lines, lines)])

    def to_utc(self, times: Floats, values: Floats, series: Indices, lines: Indices) -> Floats:
        """Return the times in UTC. Those that came with an offset already are.

        The arrays give each row's time, its numbers, the code of its series and its line, in the file's order.
        """
        if self._zone is None:
            if not self._has_offsets:
                _refuse_repeated_hour(self._source, times, values, series, lines)
            return times
        self._source.obeys("time_zone")
        is_local = np.isnan(self._written_offsets(lines))
        utc = times.copy()
        utc[is_local] = _to_utc(self._zone, times[is_local], series[is_local])
        return utc

    def offsets(self, utc: Floats, lines: Indices) -> Floats:
        """Return what to add to each time for the local time: the offset of --time-zone, or else its line's own."""
        zone = self._zone
        if zone is not None:
            return _offsets(utc, lambda moment: moment.astimezone(zone))
        offsets = np.nan_to_num(self._written_offsets(lines))
        if offsets.any():
            self._source.account.remarks.append("it is cut by its own local time; to cut by UTC, give --time-zone UTC")
        return offsets
