"""Narrow a replay or a scan to some curves (--only), and a replay to what was known at some time (--as-of)."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches

import msgspec

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import is_increment
from stormdepth.connectors.messages.forecasts import decode_forecast
from stormdepth.connectors.readers.source import Item
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_datetime, to_seconds

from .playback import Identity, first_samples, identity, revised

_MOST_SUGGESTED = 8
_NAME_AND_YEAR = re.compile(r"(.+?)[\s,_-]*\(?(\d{4})\)?")


def _folded(text: object) -> str:
    return " ".join(str(text).casefold().split())


def _years(item: Item) -> set[int]:
    """Return the year in which a curve starts, and that of its season, which may be the next."""
    identifier = atcf_id(str(item.message.id))
    years = {int(identifier[4:])} if identifier else set()
    return years if item.start is None else years | {to_datetime(item.start).year}


def _matches(items: Sequence[Item], wanted: str) -> list[Item]:
    """Return the curves with an id, or else with a name, or else with a name and a year. Raise Unusable for none."""
    text = _folded(wanted)
    found = [item for item in items if str(item.message.id) == wanted]
    found = found or [item for item in items if _folded(item.message.id) == text]
    found = found or [item for item in items if item.message.name and _folded(item.message.name) == text]
    parts = _NAME_AND_YEAR.fullmatch(text)
    namesakes = [item for item in items if parts and _folded(item.message.name or "") == parts[1]]
    found = found or [item for item in namesakes if parts and int(parts[2]) in _years(item)]
    if found:
        return found
    hint = "Give an id, a name, or a name and a year."
    names = sorted({str(item.message.name) for item in items if item.message.name})
    if years := sorted({year for item in namesakes for year in _years(item)})[-_MOST_SUGGESTED:]:
        hint = f"That name is there for {', '.join(map(str, years))}."
    elif near := get_close_matches((parts[1] if parts else text).title(), names, 1):
        hint = f"The nearest name is {near[0]}."
    raise Unusable(f"--only {wanted!r} matches no curve that was read. {hint}")


def chosen_curves(items: Sequence[Item], wanted: Sequence[str]) -> set[Identity]:
    """Return the curves that the values of --only name. Raise Unusable if a value names none."""
    return {identity(item.message) for text in wanted for item in _matches(items, text)}


def _sample_time(item: Item) -> float | None:
    """Return the time of a message that is one dated sample."""
    with suppress(ValueError):
        if is_increment(item.message) and item.message.time:
            return to_seconds(msgspec.json.decode(item.message.time, type=str))
    return None


def _without_later_forecast(item: Item, now: float) -> Item:
    with suppress(ValueError):  # A malformed forecast is reported when its message is scored.
        forecast = decode_forecast(item.message.forecast)
        if forecast and to_seconds(forecast.issued) > now:
            return revised(item, forecast=ABSENT)
    return item


def as_known_at(items: Sequence[Item], now: float) -> Iterator[Item]:
    """Yield the messages as they would have been at a time.

    A curve that goes on beyond that time is cut, and is live. If a file has earlier versions of that curve, the later
    versions are left out, because they may also revise its past. A message with no date is kept, unless it comes
    after a message about its curve that was too late.
    """
    seen: set[Identity] = set()
    too_late: set[Identity] = set()
    for item in items:
        key = identity(item.message)
        end = _sample_time(item) if item.end is None else item.end
        if end is not None and end > now:
            too_late.add(key)
            if key not in seen and item.start is not None and item.start <= now and not item.message.reference:
                times = (to_seconds(time) if isinstance(time, str) else None for time in item.message.times or ())
                count, last = max((k, time) for k, time in enumerate(times, 1) if time is not None and time <= now)
                seen.add(key)
                yield first_samples(item, count)._replace(end=last)
        elif end is not None or key not in too_late:
            seen.add(key)
            yield _without_later_forecast(item, now)
