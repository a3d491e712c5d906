"""Join the forecasts among some items to their storms: by id, or else by place and time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.messages.codec import check, lists_of
from stormdepth.connectors.messages.cycles import Cycles, Origin
from stormdepth.connectors.readers.source import Item
from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.sphere import kilometres, unit_vectors
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_iso

_SAME_PLACE_KM = 250  # Two agencies, or an agency and a model, place one storm within this distance.
# Agencies number the same storms differently, so an id is not believed if the forecast starts farther away than this.
_OTHER_STORM_KM = 600
_LONGEST_GAP_HOURS = 12  # A forecast is compared with a track if it starts at most this long before or after it.
_DRIFT_KM_PER_HOUR = 25  # During such a gap the storm may have moved at this speed.
_MOST_LISTED = 5  # A warning names no more than this many storms.


class Joined(NamedTuple):
    """The curves among some items, in their order and with their forecasts, and a warning for each unused forecast."""

    curves: list[Item]
    warnings: list[str]


class _Track:
    """A dated track that a forecast might belong to."""

    def __init__(self, item: Item, start: float, end: float) -> None:
        self.item = item
        self.start = start
        self.end = end
        self.code = (atcf_id(str(item.message.id)) or "")[:4]  # Forecast files give no year with a storm's number.
        self.identity = item.message.group, item.message.id

    @cached_property
    def _samples(self) -> Samples:
        return check(self.item.message).samples

    def distance(self, origin: Origin | None) -> float | None:
        """Return how far from the storm a forecast starts, in km, or None if the two share no time."""
        if origin is None:
            return None
        gap_hours = max(self.start - origin.time, origin.time - self.end, 0) / 3600
        if gap_hours > _LONGEST_GAP_HOURS:
            return None
        times = self._samples.times
        lat, lon = self._samples.values.T
        position = np.interp(origin.time, times, lat), np.interp(origin.time, times, np.unwrap(lon, period=360))
        storm, start = unit_vectors(np.array([position, (origin.lat, origin.lon)]))[:, None]
        return float(kilometres(storm, start)[0]) - _DRIFT_KM_PER_HOUR * gap_hours


def _dated_tracks(curves: Sequence[Item]) -> Iterator[_Track]:
    for item in curves:
        if item.start is not None and item.end is not None and "lat" in lists_of(item.message):
            yield _Track(item, item.start, item.end)


def _match(forecast: Item, cycles: Cycles, tracks: Sequence[_Track]) -> tuple[list[_Track], bool]:
    """Return all the versions of a forecast's storm, and whether the storm was found by its id."""
    code = (atcf_id(str(forecast.message.id)) or "none")[:4]
    tracks = [track for track in tracks if cycles.overlaps(track.start, track.end)]

    def distance(track: _Track, unknown: float) -> float:
        found = track.distance(cycles.origin(track.end))
        return unknown if found is None else found

    if by_id := [track for track in tracks if track.code == code and distance(track, 0) <= _OTHER_STORM_KM]:
        return by_id, True
    nearest = min(tracks, key=lambda track: distance(track, inf), default=None)
    if nearest is None or distance(nearest, inf) > _SAME_PLACE_KM:
        return [], False
    return [track for track in tracks if track.identity == nearest.identity], False


def _no_storm(file: str, forecasts: Sequence[Item]) -> str:
    """Return the warning for the forecasts of one file that match no storm."""
    messages = [forecast.message for forecast in forecasts]
    ids = [identifier for message in messages if (identifier := atcf_id(str(message.id)))]
    known = [message for message in messages if message.name or atcf_id(str(message.id))][:_MOST_LISTED]
    listed = [f"{message.name} ({message.id})" if message.name else str(message.id) for message in known]
    if rest := len(messages) - len(known):
        listed.append(f"{rest} {'other' if known else 'unnamed'} system{'s' * (rest > 1)}")
    storms = " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
    example = f", as in the b-deck b{ids[0].lower()}.dat" if ids else ""
    return (
        f"{file}: its forecasts for {storms} are not used, because no storm matches by id, or by place and "
        f"time. Give the track too{example}."
    )


def join_forecasts(items: Sequence[Item]) -> Joined:
    """Give each storm the forecasts that belong to it, from however many files.

    The track that comes with a JTWC warning is kept only if no other file has that storm.
    """
    curves = [item for item in items if not item.cycles]
    if len(curves) == len(items):
        return Joined(curves, [])
    tracks = list(_dated_tracks(curves))
    own_tracks = [track for track in tracks if not track.item.stands_in]
    stand_ins = [track for track in tracks if track.item.stands_in]
    found: dict[int, list[tuple[bool, Cycles]]] = defaultdict(list)  # An item has no hash, so the keys are `id(item)`.
    unmatched: dict[str, list[Item]] = defaultdict(list)
    replaced_ids = set()
    warnings = []
    for forecast in items:
        if (cycles := forecast.cycles) is None:
            continue
        file = str(forecast.location["file"])
        versions, by_id = _match(forecast, cycles, own_tracks)
        if versions:
            replaced_ids.add((file, forecast.message.id))
        else:
            versions, by_id = _match(forecast, cycles, stand_ins)
        for track in versions:
            found[id(track.item)].append((by_id, cycles))
        if not versions:
            unmatched[file].append(forecast)
        elif cycles.times[-1] > max(track.end for track in versions):
            warnings.append(
                f"{file}: the forecast for {versions[0].item.message.id} starts at {to_iso(cycles.times[-1])}, after "
                "that storm's last fix. It is not used until the track reaches that time."
            )
    joined = []
    for item in curves:
        # Of two tracks with one name the later wins, so a match by id must come after a match by place.
        sources = [cycles for _, cycles in sorted(found.get(id(item), ()), key=lambda source: source[0])]
        if not (item.stands_in and (item.file, item.message.id) in replaced_ids):
            joined.append(item._replace(cycles=Cycles.of_all(sources)) if sources else item)
    return Joined(joined, [*(_no_storm(file, forecasts) for file, forecasts in unmatched.items()), *warnings])
