"""Times in messages: ISO 8601 outside, seconds since 1970 inside."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat
from operator import sub

import numpy as np
from numpy.typing import NDArray

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOURS = {hour * 3600.0: f"T{hour:02}:00:00Z" for hour in range(24)}
_FIRST, _LAST = ((datetime(year, 1, 2, tzinfo=UTC) - _EPOCH).total_seconds() for year in (1, 9999))


def to_seconds(text: str) -> float:
    """Raises ValueError unless `text` is ISO 8601. It is UTC unless it says otherwise.

    >>> to_iso(to_seconds("2012-10-03T01:00-05:00"))
    '2012-10-03T06:00:00Z'
    """
    moment = datetime.fromisoformat(text)
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    if not _FIRST <= seconds <= _LAST:
        raise ValueError("the year is out of range")
    return seconds


def all_to_seconds(texts: list[str]) -> list[float]:
    """`to_seconds` of each, and quicker. Raises TypeError too, unless all of them name a zone or none does."""
    moments = list(map(datetime.fromisoformat, texts))
    epoch = _EPOCH if moments[0].tzinfo else _EPOCH.replace(tzinfo=None)
    seconds = list(map(timedelta.total_seconds, map(sub, moments, repeat(epoch))))
    if min(seconds) < _FIRST or max(seconds) > _LAST:
        raise ValueError("the year is out of range")
    return seconds


def to_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


@lru_cache(maxsize=4096)
def _day(days: float) -> str:
    return to_datetime(days * 86400).date().isoformat()


def to_iso(seconds: float) -> str:
    days, rest = divmod(seconds, 86400)
    if rest in _HOURS:  # nearly every fix, and a season's files have very many
        return _day(days) + _HOURS[rest]
    return to_datetime(seconds).isoformat()[:-6] + "Z"


def all_to_iso(seconds: NDArray[np.float64]) -> list[str]:
    """`to_iso` of each. Equal times share one string."""
    rising = bool((seconds[1:] > seconds[:-1]).all())
    distinct, which = (seconds, None) if rising else np.unique(seconds, return_inverse=True)
    texts: list[str] = []
    for start in range(0, len(distinct), 2**16):
        part = distinct[start : start + 2**16]
        whole, width = np.floor(part), 26 if (part % 1).any() else 19
        micros = whole.astype(np.int64) * 10**6 + np.round((part - whole) * 1e6).astype(np.int64)
        written = np.tile(np.frombuffer(b"Z\n".rjust(width + 2), np.uint8), (len(part), 1))
        written[:, :width] = micros.astype("datetime64[us]").astype("S26").view(np.uint8).reshape(-1, 26)[:, :width]
        texts += written.tobytes().decode().replace(".000000", "").splitlines()
    return texts if which is None else list(np.array(texts, object)[which].tolist())
