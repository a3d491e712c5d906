"""Read ATCF best-track decks (b-decks). TC vitals are recognised too, but only so that their refusal can name them.

The fields of a row, counted from 0, are basin, storm number, date and hour, minutes, technique, lead time, latitude,
longitude, wind, pressure and status. Field 27 is the storm's name.
A storm's code is its basin and number, as in "AL07".
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import PurePath

from stormdepth.connectors.readers.account import BadRow, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.storms.identifiers import atcf_id, is_storm
from stormdepth.core.times import to_datetime, to_seconds

from .labels import follows, seasons
from .tracks import Fix, coordinate, number_or_nan, storm, well_dated

FORMAT = "ATCF b-deck"
ROW = re.compile(r"[A-Za-z]{2}\s*,\s*\d{1,2}\s*,\s*\d{10}\s*,[^,]*,\s*\w+\s*,")  # the start of a row in either deck
_VITALS = re.compile(r"[A-Z]{3,4} +\d\d[A-Z] .* \d{8} \d{4} \d{3}[NS] \d{4}[EW]")
_FILE_NAME = re.compile(r"[ab](?P<code>[a-z]{2}\d\d)(?P<year>\d{4})[^/\\]*$", re.IGNORECASE)  # as in bal072021.dat


def recognises(source: Source) -> bool:
    """Return whether the file has ATCF rows or TC vitals, or is a deck whose first row is still being written."""
    half_written = "\n" not in source.text and bool(re.match(r"[A-Z]{2}, \d\d,", source.text))
    return half_written or any(ROW.match(line) or _VITALS.match(line) for line in source.head)


def storm_code(basin: str, number: str) -> str:
    """Return the standard code for the first two fields of a row, or raise ValueError."""
    identifier = atcf_id(f"{basin}{number.zfill(2)}0000")
    if not identifier:
        raise BadRow(Reason.NO_ID, f"{basin[:20]} {number[:20]} is not a basin and a storm's number")
    return identifier[:4]


def _parse_time(date_and_hour: str, minutes: str) -> float:
    if re.fullmatch(r"\d{10}", date_and_hour):
        with suppress(ValueError):
            return to_seconds(f"{date_and_hour[:8]}T{date_and_hour[8:]}{minutes.zfill(2)}Z")
    written = f"{date_and_hour[:20]} {minutes[:5]}".strip()
    raise BadRow(Reason.BAD_TIME, f"{written} is not a date and time")


def _best_track_fix(fields: list[str], line: int) -> Fix:
    if len(fields) < 8:
        raise BadRow(Reason.WRONG_LENGTH, "it has too few fields")
    if fields[4].upper() != "BEST":
        raise BadRow(Reason.NOT_A_TRACK, f"it is from {fields[4][:20]!r}, not the best track")
    fix = fix_at(_parse_time(fields[2], fields[3]), fields, line)
    if not fix:
        raise BadRow(Reason.BAD_POSITION, "0N 0W stands for no position")
    return fix


def fix_at(time: float, fields: list[str], line: int) -> Fix | None:
    """Return the fix in a row of an a-deck or a b-deck, or raise ValueError. Return None if it has no position."""
    # Degrees are written in tenths, unless they have a decimal point.
    lat = coordinate(fields[6], "NS", 1 if "." in fields[6] else 10)
    lon = coordinate(fields[7], "EW", 1 if "." in fields[7] else 10)
    if lat == lon == 0:
        return None
    status = fields[10] if len(fields) > 10 else ""
    wind_and_pressure = map(number_or_nan, fields[8:10])
    return Fix(time, line, lat, lon, status, *wind_and_pressure)


def season_of(source: Source, code: str, first: float) -> int:
    """Return the year in a storm's id, which the rows of a deck do not give.

    Parameters
    ----------
    source : Source
        The file. If it is named after this storm, with a year at most one from the inferred year, that year is used.
    code : str
        The storm's basin and number, such as "AL07".
    first : float
        The time at which the storm starts, in seconds since 1970.
    """
    start = to_datetime(first)
    basin = code[:2]
    number = int(code[2:])
    year = start.year
    if basin == "SH":  # The southern season runs from July, and is named after the year in which it ends.
        if start.month >= 7 or (start.month == 6 and number == 1):
            year += 1
    elif start.month == 12 and number == 1 and basin in ("AL", "EP", "WP"):  # The next season has begun early.
        year += 1
    elif start.month == 1 and number > 12:  # The previous season has ended late.
        year -= 1
    file_name = _FILE_NAME.search(source.name)
    if file_name and file_name["code"].upper() == code and abs(int(file_name["year"]) - year) <= 1:
        return int(file_name["year"])
    return year


def _is_one_storm(tracks: list[list[Fix]]) -> bool:
    """Return whether each track continues the one before, and no track spans several seasons."""
    connected = all(follows(before[-1], after[0], 48) for before, after in pairwise(tracks))
    return connected and all(len(seasons(track)) == 1 for track in tracks)


def _merge_under_file_name(source: Source, tracks: dict[str, list[Fix]]) -> dict[str, list[Fix]]:
    """Put all fixes under the code in the file's name, if they form one storm whose rows have other codes.

    Storm numbers in the 90s are invests, and numbers in the 80s are exercises. A file that is named after an invest
    is left alone, and the rows of an exercise never become a real storm.
    """
    file_name = _FILE_NAME.fullmatch(PurePath(source.name).name)
    identifier = atcf_id(file_name["code"] + file_name["year"]) if file_name else None
    if not identifier or not tracks:
        return tracks
    named_code = identifier[:4]
    if list(tracks) == [named_code] or named_code[2] == "9":
        return tracks
    in_time_order = sorted(sorted(fixes) for fixes in tracks.values())
    if not _is_one_storm(in_time_order):
        return tracks
    if abs(to_datetime(in_time_order[0][0].time).year - int(identifier[4:])) > 1:
        return tracks
    if is_storm(identifier) and any(code[2] == "8" for code in tracks):
        return tracks
    other = next(code for code in tracks if code != named_code)
    source.account.warn(
        tracks[other][0].line, f"the file's name says {identifier}, and its rows {other}; the name is taken"
    )
    return {named_code: [fix for fixes in in_time_order for fix in fixes]}


def read(source: Source) -> Iterator[Item]:
    """Yield each storm of a deck, under the last name that its rows give it."""
    if any(_VITALS.match(line) for line in source.head):
        raise source.refuse("it holds TC vitals, which are not read; use the storm's b-deck")
    tracks: dict[str, list[Fix]] = defaultdict(list)
    names_by_line: dict[int, str] = {}
    for number, line in source.rows(blank=", \t"):
        fields = [field.strip() for field in line.split(",", 28)]
        try:
            fix = _best_track_fix(fields, number)
            code = storm_code(fields[0], fields[1])
        except ValueError as error:
            source.account.skip_row(number, error)
            continue
        tracks[code].append(fix)
        if len(fields) > 28 and fields[27]:  # A name with no comma after it may have been cut short.
            names_by_line[number] = fields[27]
    for code, all_fixes in _merge_under_file_name(source, tracks).items():
        for fixes in seasons(all_fixes):
            name = next((names_by_line[fix.line] for fix in reversed(fixes) if fix.line in names_by_line), "")
            dated = well_dated(fixes)
            # The second row dates the storm, because a single mistyped date could sort first.
            season = season_of(source, code, dated[min(1, len(dated) - 1)].time)
            yield from storm(source, f"{code}{season:04}", name, fixes)
