"""Decide which fixes form one track, when the labels in a file do not identify storms by themselves.

Names and numbers are used again in later years, a storm may have no name, and a storm's name may change.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from math import asin, cos, radians, remainder, sin, sqrt
from statistics import median

from stormdepth.connectors.readers.account import listed
from stormdepth.connectors.readers.source import Source
from stormdepth.core.geometry.quality_control import MOST_MISDATED
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import DAYS_PER_YEAR, to_iso

from .tracks import Fix, is_nameless

Labelled = tuple[str, list[Fix]]  # a track's id or name, and its fixes

_HOUR = 3600
_DAY = 86400
_YEAR = DAYS_PER_YEAR * _DAY
_SEASON_GAP = 120 * _DAY  # No storm has a gap this long, and two storms that share an id are never closer in time.
_NAME_GAP = 20 * _DAY  # A storm does not keep its name through a longer gap.
_DRIFT_SPEED = 20  # km/h. In HURDAT2, no storm that formed again off its course had drifted there faster than this.
_MISDATED_KM = 600  # A fix with a mistyped year lies this near to the storm's other fixes of those days.
_EARTH_DIAMETER = 12742  # km
_NUMBER_WORDS = "ONE|TWO|THREE|FOUR|FIVE|SIX|SEVEN|EIGHT|NINE|TEN|ELEVEN|TWELVE|[A-Z]+TEEN|TWENTY.*|THIRTY.*"
# What a storm is called until it is named, such as "INVEST 95L", "TD NINE", "TWO-E" or "09W".
_PROVISIONAL_NAME = re.compile(
    rf"(INVEST|GENESIS|TD|PTC|TC|TROPICAL.DEPRESSION).?(\d+[A-Z]?|{_NUMBER_WORDS})"
    rf"|({_NUMBER_WORDS})([ -][EC])?|\d\d[A-Z]"
)


def kilometres(a: Fix, b: Fix) -> float:
    """Return the great-circle distance between two fixes, by the haversine formula."""
    lat_term = sin(radians(b.lat - a.lat) / 2)
    lon_term = sin(radians(b.lon - a.lon) / 2)
    haversine = lat_term**2 + cos(radians(a.lat)) * cos(radians(b.lat)) * lon_term**2
    return _EARTH_DIAMETER * asin(min(1, sqrt(haversine)))


def follows(before: Fix, after: Fix, hours: float) -> bool:
    """Return whether a storm could have moved from one fix to the other, with at most `hours` between them."""
    gap_hours = (after.time - before.time) / _HOUR
    reach = min(max(100 * gap_hours, 100), 1200)  # km, at a speed of 100 km/h
    return 0 <= gap_hours <= hours and kilometres(before, after) <= reach


def _is_provisional(name: str) -> bool:
    return is_nameless(name) or bool(_PROVISIONAL_NAME.fullmatch(name.upper()))


def best_name(names: Sequence[str]) -> str:
    """Return a storm's last proper name. If it never had one, return its last provisional name, or ""."""
    latest_first = [name for name in dict.fromkeys(reversed(names)) if name]
    for name in latest_first:
        if not _is_provisional(name):
            return name
    return latest_first[0] if latest_first else ""


def _split(fixes: list[Fix], is_break: Callable[[Fix, Fix], bool]) -> list[list[Fix]]:
    """Split sorted fixes wherever `is_break` holds between two neighbours.

    The first and the last time are never split off, because a single distant fix is a typing error and not a track.
    A deck has several rows for one fix.
    """
    cuts = [
        index
        for index in range(2, len(fixes) - 1)
        if is_break(fixes[index - 1], fixes[index])
        and fixes[0].time < fixes[index - 1].time
        and fixes[index].time < fixes[-1].time
    ]
    return [fixes[start:end] for start, end in pairwise([0, *cuts, len(fixes)])]


def _has_wrong_year(few: list[Fix], track: list[Fix]) -> bool:
    """Return whether a few fixes would be part of a longer track, if they had that track's year."""
    if len({fix.time for fix in few}) > MOST_MISDATED or len(few) >= len(track):
        return False
    return any(
        abs(remainder(fix.time - few[0].time, _YEAR)) <= 2 * _DAY and kilometres(fix, few[0]) <= _MISDATED_KM
        for fix in track
    )


def _rejoined(parts: list[list[Fix]]) -> list[list[Fix]]:
    """Put back the fixes that were split off only because their year is mistyped. `storm` reports and skips them."""
    if len(parts) > 1 and _has_wrong_year(parts[0], parts[1]):
        parts = [parts[0] + parts[1], *parts[2:]]
    if len(parts) > 1 and _has_wrong_year(parts[-1], parts[-2]):
        parts = [*parts[:-2], parts[-2] + parts[-1]]
    return parts


def seasons(fixes: list[Fix]) -> list[list[Fix]]:
    """Sort the fixes that share a label, and split them into the storms of different seasons."""
    return _rejoined(_split(sorted(fixes), lambda before, after: after.time - before.time > _SEASON_GAP))


def _split_at_pauses(fixes: list[Fix], usual_step: float) -> list[list[Fix]]:
    """Split at each gap that is over 20 usual steps, and over twice as long as the run of fixes on either side of it.

    No track of fewer than four fixes is split off.
    """
    runs = _split(fixes, lambda before, after: after.time - before.time > 20 * usual_step)
    tracks = [runs[0]]
    for previous, run in pairwise(runs):
        gap = run[0].time - previous[-1].time
        longer_duration = max(previous[-1].time - previous[0].time, run[-1].time - run[0].time)
        if gap > 2 * longer_duration and min(len(tracks[-1]), len(run)) >= 4:
            tracks.append(run)
        else:
            tracks[-1] = tracks[-1] + run
    return tracks


def _is_off_course(previous: Fix, last: Fix, fix: Fix) -> bool:
    """Return whether a fix lies farther from where a track was heading than from where the track ended."""
    steps = (fix.time - last.time) / max(last.time - previous.time, 1)
    lon_step = (last.lon - previous.lon + 180) % 360 - 180
    expected = last._replace(lat=last.lat + steps * (last.lat - previous.lat), lon=last.lon + steps * lon_step)
    return kilometres(expected, fix) > kilometres(last, fix)


def _split_at_gaps(source: Source, label: str, fixes: list[Fix], named: bool) -> list[list[Fix]]:
    """Split the fixes that share a label at the gaps that --gap names, or else at the gaps that seem too long.

    If the label is a name (`named`), a shorter gap is enough. So is a gap of days that ends far away, unless a storm
    that had weakened could have drifted there. A warning names such a gap if the track is not split at it.
    """
    fixes = sorted(fixes)
    if (given_gap := source.hints.gap) is not None:
        return _split(fixes, lambda before, after: after.time - before.time > given_gap)
    steps = [after.time - before.time for before, after in pairwise(fixes) if after.time > before.time]
    usual_step = median(steps or [0])
    longest_gap = max(_NAME_GAP if named else _SEASON_GAP, 4 * usual_step)
    previous_of = {last.line: previous for previous, last in pairwise(fixes)}

    def is_break(before: Fix, after: Fix) -> bool:
        gap = after.time - before.time
        if gap > longest_gap or gap <= 2 * _DAY or (km := kilometres(before, after)) <= 1000:
            return gap > longest_gap
        is_too_far = km > 2000 or km > _DRIFT_SPEED * gap / _HOUR
        if named and (km > 3000 or (is_too_far and _is_off_course(previous_of[before.line], before, after))):
            return True
        if gap > 4 * usual_step:
            doubts.append((before, after))
        return False

    doubts: list[tuple[Fix, Fix]] = []
    tracks = _rejoined([track for part in _split(fixes, is_break) for track in _split_at_pauses(part, usual_step)])
    for before, after in doubts:
        if all(after is not track[0] for track in tracks):
            source.account.warn(
                after.line,
                f"{label[:60]!r} is kept as one track across a gap of {(after.time - before.time) / _HOUR:,.0f} hours "
                f"and {kilometres(before, after):,.0f} km. If it is two tracks, give --gap 2d",
            )
    return tracks


def _link_fixes(fixes: Iterable[Fix]) -> list[list[Fix]]:
    """Form tracks from times and positions alone.

    Each fix continues a track that could have reached it. The track on the file's previous line is preferred, and
    otherwise the nearest is chosen.
    """
    tracks: list[list[Fix]] = []
    active: list[list[Fix]] = []
    for fix in sorted(fixes):
        # Only the 100 newest tracks are considered, which bounds the work for each fix.
        active = [track for track in active[-100:] if fix.time - track[-1].time <= 2 * _DAY]
        candidates = [track for track in active if follows(track[-1], fix, 48)]
        if candidates:
            best = min(candidates, key=lambda track: (track[-1].line != fix.line - 1, kilometres(track[-1], fix)))
            best.append(fix)
        else:
            tracks.append([fix])
            active.append(tracks[-1])
    return tracks


def _zigzags(fixes: list[Fix]) -> bool:
    """Return whether the fixes leap back and forth, as they do when two simultaneous storms share a label."""
    leaps = sum(kilometres(a, b) > 1500 and b.time - a.time < _DAY for a, b in pairwise(sorted(fixes)))
    return leaps > 3 + len(fixes) / 10


def _tracks_of_name(source: Source, name: str, fixes: list[Fix]) -> list[list[Fix]]:
    if atcf_id(name):
        return [fixes]
    if is_nameless(name) or _zigzags(fixes):
        return _link_fixes(fixes)
    return _split_at_gaps(source, name, fixes, named=True)


def suffixes(starts: Sequence[float]) -> list[str]:
    """Return a distinct id suffix for each of some tracks, given their start times.

    The suffix is the year if that is unique, or else the date, or else the time. Equal times are numbered.

    >>> suffixes([0, 86400, 400 * 86400])
    ['-1970-01-01', '-1970-01-02', '-1971']
    """
    times = [to_iso(start) for start in starts]
    year_counts = Counter(time[:4] for time in times)
    date_counts = Counter(time[:10] for time in times)
    uses: Counter[str] = Counter()
    result = []
    for time in times:
        if year_counts[time[:4]] == 1:
            suffix = time[:4]
        elif date_counts[time[:10]] == 1:
            suffix = time[:10]
        else:
            suffix = time[:16]
        uses[suffix] += 1
        result.append(f"-{suffix}" if uses[suffix] == 1 else f"-{suffix}-{uses[suffix]}")
    return result


def _with_ids(source: Source, label: str, tracks: list[list[Fix]], always_suffix: bool = False) -> list[Labelled]:
    """Give an id to each track that has this label. A single track keeps the label, unless `always_suffix` is true."""
    if len(tracks) == 1 and not always_suffix:
        return [(label, tracks[0])]
    ids = [label + suffix for suffix in suffixes([track[0].time for track in tracks])]
    if len(tracks) > 1:
        advice = " (--gap sets the longest gap)" if source.hints.gap is None else ""
        source.account.remarks.append(
            f"{label[:60]!r} is parted at its long gaps or leaps{advice}, into {len(tracks)} tracks: {listed(ids)}"
        )
    return list(zip(ids, tracks, strict=True))


def _has_simultaneous_fixes(fixes: list[Fix]) -> bool:
    """Return whether many fixes share their time with a fix in another place."""
    times = {fix.time for fix in fixes}
    times_and_places = {(fix.time, fix.lat, fix.lon) for fix in fixes}
    return len(times) < 0.8 * len(times_and_places)


def by_id(source: Source, tracks: Mapping[str, list[Fix]], given: bool) -> list[Labelled]:
    """Form tracks from fixes that are grouped by id.

    Parameters
    ----------
    source : Source
        The file, which receives a remark for each id that is split.
    tracks : mapping
        The fixes of each id. The fixes of an ATCF id are never split.
    given : bool
        Whether the ids come from the file. If not, simultaneous fixes in different places imply several tracks.

    Returns
    -------
    list of tuple
        The id and the fixes of each track.
    """
    labelled: list[Labelled] = []
    for label, fixes in tracks.items():
        if atcf_id(label):
            parts = [fixes]
        elif not given and _has_simultaneous_fixes(fixes):
            parts = _link_fixes(fixes)
        else:
            parts = _split_at_gaps(source, label, fixes, named=False)
        labelled += _with_ids(source, label, parts)
    return labelled


def _continuation(name: str, last: Fix, starts_by_day: Mapping[float, list[Labelled]]) -> Labelled | None:
    """Return the track that continues within 12 hours from the `last` fix of a track with a provisional name."""
    last_day = last.time // _DAY
    for day in (last_day, last_day + 1):
        for other_name, other_fixes in starts_by_day.get(day, ()):
            if other_name == name and is_nameless(name):  # `_link_fixes` has already separated these two.
                continue
            if follows(last, other_fixes[0], 12):
                return other_name, other_fixes
    return None


def by_name(source: Source, tracks: Mapping[str, list[Fix]]) -> list[Labelled]:
    """Form tracks from fixes that are grouped by storm name, and return the id and the fixes of each.

    Names that differ only in case are merged. A track with a provisional name is joined to the track that continues it.
    """
    first_spellings: dict[str, str] = {}
    fixes_by_name: dict[str, list[Fix]] = defaultdict(list)
    for name, fixes in tracks.items():
        spelling = first_spellings.setdefault(name.casefold(), name)
        fixes_by_name[spelling] += fixes
    named_tracks = [
        (name, track) for name, fixes in fixes_by_name.items() for track in _tracks_of_name(source, name, fixes)
    ]

    # The latest track comes first, so that a track's continuation is indexed before the track looks for it.
    starts_by_day: dict[float, list[Labelled]] = defaultdict(list)
    tracks_by_name: dict[str, list[list[Fix]]] = defaultdict(list)
    for name, track in sorted(named_tracks, key=lambda pair: -min(pair[1]).time):
        continuation = _continuation(name, max(track), starts_by_day) if _is_provisional(name) else None
        if continuation:
            _, later_fixes = continuation
            later_fixes[:0] = track  # This changes the list that `tracks_by_name` already holds.
        else:
            tracks_by_name[name].insert(0, track)
        starts_by_day[min(track).time // _DAY].append(continuation or (name, track))

    labelled: list[Labelled] = []
    for name in fixes_by_name:
        if tracks_by_name[name]:
            labelled += _with_ids(source, name or "unnamed", tracks_by_name[name], always_suffix=not name)
    return labelled
