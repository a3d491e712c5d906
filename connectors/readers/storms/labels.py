"""What makes one track. Names and numbers come round again, a storm may have no name, and its name may change."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from math import asin, cos, radians, sin, sqrt
from statistics import median

from stormdepth.connectors.readers.source import Source
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_iso

from .tracks import Fix, is_nameless

Labelled = tuple[str, list[Fix]]

_HOUR, _DAY = 3600, 86400
_SEASON = 120 * _DAY  # no storm is lost for so long, and no two that share an id are closer
_LOST = 20 * _DAY  # a storm that is lost for longer does not keep its name
_NUMBERS = "ONE|TWO|THREE|FOUR|FIVE|SIX|SEVEN|EIGHT|NINE|TEN|ELEVEN|TWELVE|[A-Z]+TEEN|TWENTY.*|THIRTY.*"
_PASSING = re.compile(
    rf"(INVEST|GENESIS|TD|PTC|TC|TROPICAL.DEPRESSION).?(\d+[A-Z]?|{_NUMBERS})|({_NUMBERS})([ -][EC])?|\d\d[A-Z]"
)


def kilometres(a: Fix, b: Fix) -> float:
    across, along = sin(radians(b.lat - a.lat) / 2), sin(radians(b.lon - a.lon) / 2)
    return 12742 * asin(min(1, sqrt(across**2 + cos(radians(a.lat)) * cos(radians(b.lat)) * along**2)))


def follows(before: Fix, after: Fix, hours: float) -> bool:
    """Whether one storm could be at both, with no more than so many hours between."""
    gap = (after.time - before.time) / _HOUR
    return 0 <= gap <= hours and kilometres(before, after) <= min(max(100 * gap, 100), 1200)


def _is_passing(name: str) -> bool:
    """Whether it is only what a storm is called until it is named."""
    return is_nameless(name) or bool(_PASSING.fullmatch(name.upper()))


def best_name(names: Sequence[str]) -> str:
    """The last true name, or failing that the last of any kind."""
    given = [name for name in dict.fromkeys(reversed(names)) if name]
    return next((name for name in given if not _is_passing(name)), given[0] if given else "")


def _split(fixes: list[Fix], at_gap: Callable[[Fix, Fix], bool]) -> list[list[Fix]]:
    """A lone fix far off is a slip, not a track."""
    cuts = [at for at in range(2, len(fixes) - 1) if at_gap(fixes[at - 1], fixes[at])]
    return [fixes[start:end] for start, end in pairwise([0, *cuts, len(fixes)])]


def seasons(fixes: list[Fix]) -> list[list[Fix]]:
    """Part the storms of several years that share a label."""
    return _split(sorted(fixes), lambda before, after: after.time - before.time > _SEASON)


def _outings(fixes: list[Fix], named: bool) -> list[list[Fix]]:
    """Part what shares a label where it is silent for a season, or for far longer than it is ever on the move."""
    fixes = sorted(fixes)
    step = median([b.time - a.time for a, b in pairwise(fixes) if b.time > a.time] or [0])

    def silent(before: Fix, after: Fix) -> bool:
        gap = after.time - before.time
        elsewhere = named and gap > 2 * _DAY and kilometres(before, after) > 3000
        return elsewhere or gap > max((_LOST if named else _SEASON), 4 * step)

    found = []
    for part in _split(fixes, silent):
        pieces = _split(part, lambda before, after: after.time - before.time > 20 * step)
        lives = [piece[-1].time - piece[0].time for piece in pieces]
        gaps = [b[0].time - a[-1].time for a, b in pairwise(pieces)]
        found.append(pieces[0])
        for index, gap in enumerate(gaps):
            piece = pieces[index + 1]
            if gap > 2 * max(lives[index : index + 2]) and min(len(found[-1]), len(piece)) >= 4:
                found.append(piece)
            else:
                found[-1] = found[-1] + piece
    return found


def _tracked(fixes: Iterable[Fix]) -> list[list[Fix]]:
    """Storms with no label at all: each fix goes on from the nearest that it could."""
    found, alive = list[list[Fix]](), list[list[Fix]]()
    for fix in sorted(fixes):
        alive = [track for track in alive[-100:] if fix.time - track[-1].time <= 2 * _DAY]
        near = [track for track in alive if follows(track[-1], fix, 48)]
        if near:
            min(near, key=lambda track: (track[-1].line != fix.line - 1, kilometres(track[-1], fix))).append(fix)
        else:
            found.append([fix])
            alive.append(found[-1])
    return found


def _zigzags(fixes: list[Fix]) -> bool:
    """Whether it leaps to and fro, as two storms do that have one label at one time."""
    leaps = sum(kilometres(a, b) > 1500 and b.time - a.time < _DAY for a, b in pairwise(sorted(fixes)))
    return leaps > 3 + len(fixes) / 10


def _of_name(name: str, fixes: list[Fix]) -> list[list[Fix]]:
    if atcf_id(name):
        return [fixes]
    return _tracked(fixes) if is_nameless(name) or _zigzags(fixes) else _outings(fixes, named=True)


def suffixes(starts: Sequence[float]) -> list[str]:
    """What tells apart tracks that start at these times: the year, or where that is shared the date, or the time."""
    texts = [to_iso(start) for start in starts]
    counts, seen = Counter(text[:size] for text in texts for size in (4, 10)), Counter[str]()
    found = [next((text[:size] for size in (4, 10) if counts[text[:size]] == 1), text[:16]) for text in texts]
    for at, text in enumerate(found):
        seen[text] += 1
        found[at] = f"-{text}" + f"-{seen[text]}" * (seen[text] > 1)
    return found


def _apart(source: Source, label: str, parts: list[list[Fix]], always: bool = False) -> list[Labelled]:
    if len(parts) == 1 and not always:
        return [(label, parts[0])]
    ids = [label + suffix for suffix in suffixes([part[0].time for part in parts])]
    if len(parts) > 1:
        listed = ", ".join(ids[:4]) + ", ..." * (len(ids) > 4)
        source.remarks.append(f"{label[:60]!r} is parted at its long gaps or leaps, into {len(parts)} tracks: {listed}")
    return list(zip(ids, parts, strict=True))


def by_id(source: Source, tracks: Mapping[str, list[Fix]], given: bool) -> list[Labelled]:
    """If no ids were `given`, fixes at one time and in different places show that there are several tracks."""
    found: list[Labelled] = []
    for label, fixes in tracks.items():
        places = {(fix.time, fix.lat, fix.lon) for fix in fixes} if not given else ()
        clashing = len({fix.time for fix in fixes}) < 0.8 * len(places)
        parts = [fixes] if atcf_id(label) else _tracked(fixes) if clashing else _outings(fixes, named=False)
        found += _apart(source, label, parts)
    return found


def by_name(source: Source, tracks: Mapping[str, list[Fix]]) -> list[Labelled]:
    """A track under a passing name is joined to the named one that goes on from it."""
    spellings, merged = dict[str, str](), defaultdict[str, list[Fix]](list)
    for name, fixes in tracks.items():
        merged[spellings.setdefault(name.casefold(), name)] += fixes
    parts = [(name, part) for name, fixes in merged.items() for part in _of_name(name, fixes)]
    by_day, kept = defaultdict[float, list[Labelled]](list), defaultdict[str, list[list[Fix]]](list)
    for name, part in sorted(parts, key=lambda pair: -min(pair[1]).time):
        last = max(part)
        later = (
            one
            for day in (0, 1)
            for one in by_day[last.time // _DAY + day]
            if not is_nameless(one[0]) or one[0] != name
        )
        heir = next((one for one in later if follows(last, one[1][0], 12)), None) if _is_passing(name) else None
        if heir:
            heir[1][:0] = part
        else:
            kept[name].insert(0, part)
        by_day[min(part).time // _DAY].append(heir or (name, part))
    return [one for name in merged if kept[name] for one in _apart(source, name or "unnamed", kept[name], not name)]
