"""ATCF best-track decks (b-decks). TC vitals are known, to be refused by name."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath

from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.storms.identifiers import atcf_id, is_storm
from stormdepth.core.times import to_datetime, to_seconds

from .labels import follows, seasons
from .tracks import Fix, coordinate, measure, storm

ROW = re.compile(r"[A-Za-z]{2}\s*,\s*\d{1,2}\s*,\s*\d{10}\s*,[^,]*,\s*\w+\s*,")
_VITALS = re.compile(r"[A-Z]{3,4} +\d\d[A-Z] .* \d{8} \d{4} \d{3}[NS] \d{4}[EW]")
_FILE_NAME = re.compile(r"[ab]([a-z]{2}\d\d)(\d{4})[^/\\]*$", re.IGNORECASE)


def recognises(source: Source) -> bool:
    just_begun = "\n" not in source.text and bool(re.match(r"[A-Z]{2}, \d\d,", source.text))
    return just_begun or any(ROW.match(line) or _VITALS.match(line) for line in source.head)


def _fix(fields: list[str], number: int) -> Fix:
    if len(fields) < 8:
        raise ValueError("it has too few fields")
    if fields[4].upper() != "BEST":
        raise ValueError(f"it is from {fields[4][:20]!r}, not the best track")
    try:
        if not re.fullmatch(r"\d{10}", fields[2]):
            raise ValueError
        time = to_seconds(f"{fields[2][:8]}T{fields[2][8:]}{fields[3].zfill(2)}Z")
    except ValueError:
        raise ValueError(f"{fields[2][:20]} {fields[3][:5]}".strip() + " is not a date and time") from None
    if not (fix := fix_at(time, fields, number)):
        raise ValueError("0N 0W stands for no position")
    return fix


def fix_at(time: float, fields: list[str], number: int) -> Fix | None:
    """What a row of either kind of deck says of the storm. None if it gives no position. Raises ValueError."""
    lat = coordinate(fields[6], "NS", 1 if "." in fields[6] else 10)
    lon = coordinate(fields[7], "EW", 1 if "." in fields[7] else 10)
    if lat == lon == 0:
        return None
    return Fix(time, number, lat, lon, fields[10] if len(fields) > 10 else "", *map(measure, fields[8:10]))


def season_of(source: Source, code: str, first: float) -> int:
    """The year in a storm's id, which its rows do not give."""
    start, number = to_datetime(first), int(code[2:])
    year = start.year
    if code[:2] == "SH":  # the season runs from July, and is named for the year in which it ends
        year += start.month >= 7 or (start.month == 6 and number == 1)
    elif start.month == 12 and number == 1 and code[:2] in ("AL", "EP", "WP"):
        year += 1
    elif start.month == 1 and number > 12:
        year -= 1
    named = _FILE_NAME.search(source.name)
    return int(named[2]) if named and named[1].upper() == code and abs(int(named[2]) - year) <= 1 else year


def _as_named(source: Source, decks: dict[str, list[Fix]]) -> dict[str, list[Fix]]:
    """A file that is named for one storm holds that storm, whatever number its rows have or change to."""
    named = _FILE_NAME.fullmatch(PurePath(source.name).name)
    identifier = named and atcf_id(named[1] + named[2])
    if not identifier or not decks or list(decks) == [identifier[:4]] or identifier[2] == "9":
        return decks
    parts = sorted(map(sorted, decks.values()))
    one_storm = all(follows(a[-1], b[0], 48) for a, b in pairwise(parts)) and all(
        len(seasons(one)) == 1 for one in parts
    )
    if not one_storm or abs(to_datetime(parts[0][0].time).year - int(identifier[4:])) > 1:
        return decks
    other = next(code for code in decks if code != identifier[:4])
    if not any(code[2] == "8" for code in decks) or not is_storm(identifier):  # an exercise stays one
        source.skip(decks[other][0].line, f"the file's name says {identifier}, and its rows {other}; the name is taken")
        return {identifier[:4]: [fix for part in parts for fix in part]}
    return decks


def read(source: Source) -> Iterator[Item]:
    if any(_VITALS.match(line) for line in source.head):
        raise source.refuse("it holds TC vitals, which are not read; use the storm's b-deck")
    decks: dict[str, list[Fix]] = defaultdict(list)
    names: dict[int, str] = {}
    for number, line in enumerate(source.lines, 1):
        if not line.strip(", \t"):
            continue
        fields = [field.strip() for field in line.split(",", 28)]
        try:
            fix = _fix(fields, number)
            if not (code := atcf_id(f"{fields[0]}{fields[1].zfill(2)}0000")):
                raise ValueError(f"{fields[0][:20]} {fields[1][:20]} is not a basin and a storm's number")
        except ValueError as error:
            source.skip(number, f"skipped the row: {error}")
            continue
        decks[code[:4]].append(fix)
        if len(fields) > 28 and fields[27]:
            names[number] = fields[27]
    for code, all_fixes in _as_named(source, decks).items():
        for fixes in seasons(all_fixes):
            name = next((names[fix.line] for fix in reversed(fixes) if fix.line in names), "")
            season = season_of(source, code, fixes[min(1, len(fixes) - 1)].time)
            yield from storm(source, f"{code}{season:04}", name, fixes)
