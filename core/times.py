"""Convert between the ISO 8601 times in messages and the seconds since 1970 that the code works with."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat
from operator import sub

import numpy as np
from numpy.typing import NDArray

DAYS_PER_YEAR = 365.2425

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_PER_DAY = 86400
_WHOLE_HOURS = {hour * 3600.0: f"T{hour:02}:00:00Z" for hour in range(24)}  # The keys are seconds since midnight.
# A time must lie between these, which are just inside the range of `datetime`.
_EARLIEST = (datetime(1, 1, 2, tzinfo=UTC) - _EPOCH).total_seconds()
_LATEST = (datetime(9999, 1, 2, tzinfo=UTC) - _EPOCH).total_seconds()
# An ISO time without its zone has this many characters, depending on whether it has microseconds.
_SECONDS_WIDTH = 19
_MICROSECONDS_WIDTH = 26
_BLOCK = 2**16  # `all_to_iso` formats this many times at once, which bounds its memory.


def to_seconds(text: str) -> float:
    """Convert an ISO 8601 time to seconds since 1970-01-01 UTC.

    Parameters
    ----------
    text : str
        A date, or a date and a time, in any form that `datetime.fromisoformat` accepts. A time that names no zone is
        taken as UTC.

    Returns
    -------
    float
        The seconds since 1970, which are negative for an earlier time.

    Raises
    ------
    ValueError
        If the text is not an ISO 8601 time, or if the time is not between 2 January of the years 1 and 9999.

    Examples
    --------
    >>> to_seconds("1970-01-02T06:00")
    108000.0
    >>> to_seconds("2012-10-03T01:00-05:00") == to_seconds("2012-10-03T06:00:00Z")
    True
    """
    moment = datetime.fromisoformat(text)
    if not moment.tzinfo:
        moment = moment.replace(tzinfo=UTC)
    seconds = moment.timestamp()
    if not _EARLIEST <= seconds <= _LATEST:
        raise ValueError("the year is out of range")
    return seconds


def all_to_seconds(texts: list[str]) -> list[float]:
    """Return `to_seconds` of each text, faster than a loop would.

    It also raises TypeError if some of the texts name a zone and others do not.
    """
    moments = list(map(datetime.fromisoformat, texts))
    epoch = _EPOCH if moments[0].tzinfo else _EPOCH.replace(tzinfo=None)
    seconds = list(map(timedelta.total_seconds, map(sub, moments, repeat(epoch))))
    if min(seconds) < _EARLIEST or max(seconds) > _LATEST:
        raise ValueError("the year is out of range")
    return seconds


def unit_for(duration: float) -> tuple[str, int]:
    """Return the name and the seconds of the largest unit that fits three times into a duration, to label an axis.

    >>> unit_for(100), unit_for(4 * 3600)
    (('seconds', 1), ('hours', 3600))
    """
    units = (("days", _SECONDS_PER_DAY), ("hours", 3600), ("minutes", 60))
    return next((unit for unit in units if 3 * unit[1] <= duration), ("seconds", 1))


def to_datetime(seconds: float) -> datetime:
    """Convert seconds since 1970 to a datetime in UTC."""
    return _EPOCH + timedelta(seconds=seconds)


@lru_cache(maxsize=4096)
def _iso_date(days: float) -> str:
    return to_datetime(days * _SECONDS_PER_DAY).date().isoformat()


@lru_cache(maxsize=4096)  # A live storm's score names much the same times at each fix.
def to_iso(seconds: float) -> str:
    """Convert seconds since 1970 to an ISO 8601 time in UTC.

    >>> to_iso(to_seconds("2012-10-03T01:00-05:00"))
    '2012-10-03T06:00:00Z'
    """
    days, time_of_day = divmod(seconds, _SECONDS_PER_DAY)
    if time_of_day in _WHOLE_HOURS:  # Nearly every fix takes this fast path, and a season's files have very many.
        return _iso_date(days) + _WHOLE_HOURS[time_of_day]
    return to_datetime(seconds).isoformat().removesuffix("+00:00") + "Z"


@lru_cache(maxsize=1)
def _times_of_day() -> NDArray[np.bytes_]:
    """Return the text, such as "T06:30:15", for each second of a day."""
    whole_texts = np.arange(_SECONDS_PER_DAY).astype("datetime64[s]").astype("S19")
    return whole_texts.view([("date", "S10"), ("time", "S9")])["time"].copy()


def _block_to_iso(seconds: NDArray[np.float64]) -> list[str]:
    """Format times as the lines of one table of bytes, which avoids a Python call for each time."""
    whole = np.floor(seconds)
    if len(seconds) > _BLOCK // 2 and (whole == seconds).all():  # Looking the parts up is several times as fast.
        days, times_of_day = np.divmod(whole.astype(np.int64), _SECONDS_PER_DAY)
        distinct_days, indices = np.unique(days, return_inverse=True)
        table = np.empty(len(seconds), [("date", "S10"), ("time", "S9"), ("end", "S2")])
        table["date"] = distinct_days.astype("datetime64[D]").astype("S10")[indices]
        table["time"] = _times_of_day()[times_of_day]
        table["end"] = b"Z\n"
        return table.tobytes().decode().split("\n")[:-1]
    microseconds = whole.astype(np.int64) * 10**6 + np.round((seconds - whole) * 1e6).astype(np.int64)
    formatted = microseconds.astype("datetime64[us]").astype(f"S{_MICROSECONDS_WIDTH}")
    characters = formatted.view(np.uint8).reshape(-1, _MICROSECONDS_WIDTH)
    width = _MICROSECONDS_WIDTH if (seconds % 1).any() else _SECONDS_WIDTH
    blank_line = np.frombuffer(b" " * width + b"Z\n", np.uint8)
    lines = np.tile(blank_line, (len(seconds), 1))
    lines[:, :width] = characters[:, :width]
    return lines.tobytes().decode().replace(".000000", "").splitlines()


def all_to_iso(seconds: NDArray[np.float64]) -> list[str]:
    """Return `to_iso` of each time, faster than a loop would. Equal times share one string, which saves memory."""
    if (seconds[1:] > seconds[:-1]).all():  # Increasing times are all distinct already.
        distinct = seconds
        positions = None
    else:
        distinct, positions = np.unique(seconds, return_inverse=True)
    texts: list[str] = []
    for start in range(0, len(distinct), _BLOCK):
        texts += _block_to_iso(distinct[start : start + _BLOCK])
    if positions is None:
        return texts
    return list(np.array(texts, object)[positions].tolist())
