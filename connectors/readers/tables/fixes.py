"""Tracks in a table, a row for each fix: IBTrACS, or any CSV with the usual column names."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from stormdepth.core.times import to_datetime
from stormdepth.core.titles import simplify

from ..source import Item
from ..storms.tracks import Fix, atcf_id, check_degrees, is_storm, seasons, storm
from .cells import MISSING, Numbers
from .columns import time_columns, time_reader
from .grid import Table
from .strength import find_strength, read_strength

_ANGLE = re.compile(r"(?P<before>[NSEW])?\s*(?P<number>.*?)\s*[°º]?\s*(?P<after>[NSEW])?", re.DOTALL)


def _degrees(numbers: Numbers, cell: str, hemispheres: str, sign: int) -> float:
    match = _ANGLE.fullmatch(cell.upper()) if cell.lower() not in MISSING and len(cell) < 50 else None
    if not match:
        raise ValueError("it has no position")
    side, value = match["before"] or match["after"], numbers.read(match["number"])
    if math.isnan(value) or (side and (side not in hemispheres or value < 0)):
        raise ValueError(f"{cell!r} is not a position")
    return check_degrees(value * (sign if not side else 1 if side == hemispheres[0] else -1), hemispheres)


def _sign(title: str, negative: str) -> int:
    """-1 for a column headed like "Lon (°W)", whose numbers count westward."""
    return -1 if re.search(rf"(?i)[\s_(\[°]({negative[0]}|{negative})[)\]]?$", title) else 1


def read(table: Table, header: list[str], columns: dict[str, int]) -> Iterator[Item]:
    source, titles = table.source, [simplify(title) for title in header]
    extras = ("usaatcfid", "atcfid", "usastatus", "iflag", "tracktype")
    columns = columns | {title: titles.index(title) for title in extras if title in titles}
    if "id" in columns and table.counts_rows(columns["id"]):
        del columns["id"]  # it numbers the fixes, not the tracks
    if "id" not in columns and "name" not in columns:
        source.skip(0, "no column is named id or name, so all the rows are read as one track")
    needed = 1 + max(columns[role] for role in ("lat", "lon", "id", *time_columns(columns)) if role in columns)
    rows = list(table.body(header, needed))
    strength, by_line = find_strength(table, header, rows), dict(rows)
    time_of, dated = time_reader(table, columns, rows)
    ibtracs = "sid" in titles and "isotime" in titles
    lat, lon = columns["lat"], columns["lon"]
    # Under "°W", numbers that already have their minus signs are not turned round.
    north, east = (
        1 if any(cells[column].startswith("-") for _, cells in rows[:1]) else _sign(header[column], negative)
        for column, negative in ((lat, "south"), (lon, "west"))
    )
    tracks: dict[str, list[Fix]] = defaultdict(list)
    names, official, basins = dict[str, str](), dict[str, str](), dict[int, str]()
    for line, cells in rows:
        cell = defaultdict(str, {role: cells[column] for role, column in columns.items()})
        if cell["iflag"].lstrip("_").startswith("P") or "spur" in cell["tracktype"].lower():
            continue
        try:
            time = time_of(cells)
            if ibtracs and "iflag" not in columns and time % 21600 == 10800:
                continue  # an export without the flags: IBTrACS interpolates the hours 3, 9, 15 and 21
            position = _degrees(table.numbers, cells[lat], "NS", north), _degrees(table.numbers, cells[lon], "EW", east)
            label = cell["id"] if "id" in columns else cell["name"] if "name" in columns else source.stem
            if not label:
                raise ValueError("it has no id")
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")
            continue
        status = cell["usastatus"] if cell["usastatus"] not in ("", "XX") else cell["status"]
        tracks[label].append(Fix(time, line, *position, status))
        names[label], basins[line] = cell["name"] or names.get(label, ""), cell["group"]
        identifier = atcf_id(cell["usaatcfid"] or cell["atcfid"])
        if identifier and (label not in official or not is_storm(official[label])):
            official[label] = identifier
    taken = set[str]()
    for label, fixes in tracks.items():
        identifier = official.get(label, label)
        identifier = label if identifier in taken else identifier  # two tracks must not replace each other
        taken.add(identifier)
        for suffix, part in _by_season(fixes) if dated and not atcf_id(identifier) else [("", fixes)]:
            own = [(fix.line, by_line[fix.line]) for fix in part]
            winds, pressures = (read_strength(table, channel, found, own) for channel, found in strength.items())
            whole = [fix._replace(wind=w, pressure=p) for fix, w, p in zip(part, winds, pressures, strict=True)]
            yield from storm(source, identifier + suffix, names[label], whole, basins, dated)


def _by_season(fixes: list[Fix]) -> list[tuple[str, list[Fix]]]:
    """Storms' names and numbers come round again; such storms are told apart by their years."""
    parts = seasons(fixes)
    years = [f"-{to_datetime(part[0].time).year}" for part in parts]
    return list(zip(years, parts, strict=True)) if 1 < len(parts) == len(set(years)) else [("", fixes)]
