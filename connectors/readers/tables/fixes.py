"""Tracks in a table, a row for each fix: IBTrACS, or any table with the usual column names."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial

from stormdepth.core.times import to_iso
from stormdepth.core.titles import find_columns, simplify

from ..source import Item
from ..storms import labels
from ..storms.atcf import season_of
from ..storms.basins import basin_at, basin_named, prefix_named
from ..storms.tracks import Fix, atcf_id, check_degrees, is_storm, storm
from .cells import MISSING, Numbers, label
from .clock import Clock
from .grid import Table
from .layout import Cut, Layout
from .strength import find_strength, read_strength

_EXTRAS = ("usaatcfid", "atcfid", "usastatus", "iflag", "tracktype")
_ANGLE = re.compile(r"(?P<before>[NSEW])?\s*(?P<number>.*?)\s*[°º]?\s*(?P<after>[NSEW])?", re.DOTALL)


def _degrees(numbers: Numbers, cell: str, hemispheres: str, sign: float) -> float:
    match = _ANGLE.fullmatch(cell.upper()) if cell.lower() not in MISSING and len(cell) < 50 else None
    if not match:
        raise ValueError("it has no position")
    side, value = match["before"] or match["after"], numbers.read(match["number"])
    if math.isnan(value) or (side and (side not in hemispheres or value < 0)):
        raise ValueError(f"{cell!r} is not a position")
    return check_degrees(
        value * (sign if not side else abs(sign) if side == hemispheres[0] else -abs(sign)), hemispheres
    )


def _sign(title: str, negative: str) -> int:
    """-1 for a column headed like "Lon (°W)", whose numbers count westward."""
    return -1 if re.search(rf"(?i)[\s_(\[°]({negative[0]}|{negative})[)\]]?$", title) else 1


def _sound(
    table: Table, layout: Layout, columns: dict[str, int], clock: Clock | None
) -> Iterator[tuple[Fix, list[str]]]:
    """Each row that is an observed fix. The columns that play no part are let go, since IBTrACS has many."""
    source, header, (lat, lon) = table.source, table.header, layout.values
    thinned = {"sid", "isotime"} <= set(map(simplify, header)) and "iflag" not in columns
    # Under "°W", numbers that already have their minus signs are not turned round.
    north, east = (
        lru_cache(2**16)(
            partial(
                _degrees,
                table.numbers,
                hemispheres=sides,
                sign=1 if table.cells(at)[0].startswith("-") else _sign(header[at], word),
            )
        )
        for at, sides, word in ((lat, "NS", "south"), (lon, "EW", "west"))
    )
    flag, kind, status, own_status = (columns.get(role) for role in ("iflag", "tracktype", "status", "usastatus"))
    for line, cells in table.body(1 + max(*layout.values, *layout.ids, *layout.time.values())):
        if (flag is not None and cells[flag].lstrip("_").startswith("P")) or (
            kind is not None and "spur" in cells[kind].lower()
        ):
            continue
        try:
            time = clock.read(clock.texts({at: [cells[at]] for at in clock.roles.values()})[0]) if clock else line
            if thinned and time % 21600 == 10800:
                continue  # an export without the flags: IBTrACS interpolates the hours 3, 9, 15 and 21
            stages = [cells[at] for at in (own_status, status) if at is not None and cells[at] not in ("", "XX")]
            yield Fix(time, line, north(cells[lat]), east(cells[lon]), stages[0] if stages else ""), cells
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")


def _cut(tracks: list[labels.Labelled], cut: Cut, dated: bool) -> Iterator[labels.Labelled]:
    for own, fixes in tracks:
        pieces: dict[int, list[Fix]] = defaultdict(list)
        for index, fix in enumerate(sorted(fixes)):
            pieces[int((fix.time if cut.seconds else index) // cut.length)].append(fix)
        for piece, part in pieces.items():
            start = (
                to_iso(max(piece * cut.length, -6.2135e10)).removesuffix("T00:00:00Z")
                if cut.seconds and dated
                else piece
            )
            yield f"{own}/{start}", part


def _numbered(table: Table, layout: Layout, columns: dict[str, int], key: str, fixes: list[Fix]) -> str | None:
    """The ATCF id, where the key is a storm's number and its basin."""
    titles = [simplify(table.header[at]) for at in layout.ids]
    if len(titles) != 2 or columns.get("group") not in layout.ids:
        return None
    number, basin = (
        key.split("/", 1)[:: 1 if layout.ids[1] == columns["group"] else -1] if key.count("/") == 1 else ("", "")
    )
    number, prefix = number.removesuffix(".0"), prefix_named(basin)
    certain = "number" in columns or "stormnumber" in titles or basin.upper() == prefix
    if not (prefix and certain and number.isascii() and number.isdigit() and 0 < int(number) < 100):
        return None
    code = f"{prefix}{int(number):02}"
    return f"{code}{season_of(table.source, code, min(fixes).time):04}"


def read(table: Table, layout: Layout) -> Iterator[Item]:
    source, titles = table.source, [simplify(title) for title in table.header]
    columns = find_columns(table.header) | {title: titles.index(title) for title in _EXTRAS if title in titles}
    clock = Clock(table, layout.time, dates_likely=True) if layout.time else None
    dated, by_name = bool(clock and clock.dated), layout.ids == (layout.labels.get("name"),)
    strength, tracks = find_strength(table), defaultdict[str, list[Fix]](list)
    wanted = {at: None for found in strength.values() for at, _ in found}
    wanted |= {columns[role]: None for role in ("name", "group", "usaatcfid", "atcfid") if role in columns}
    kept: dict[int, dict[int, str]] = {}
    # A spreadsheet may give each id once, in the first of its rows.
    given = [cell for cell in table.cells(layout.ids[0]) if cell] if layout.ids else []
    filled_down, key, spelt = (
        2 * len(set(given)) == 2 * len(given) < len(table.cells(0)) and bool(given),
        "",
        lru_cache(2**16)(label),
    )
    for fix, cells in _sound(table, layout, columns, clock):
        own = "/".join(spelt(cells[at]) for at in layout.ids) if layout.ids else source.stem
        key = own if own or not filled_down else key
        if not (key or by_name):
            source.skip(fix.line, "skipped the row: it has no id")
            continue
        tracks[key].append(fix)
        kept[fix.line] = {at: spelt(cells[at]) for at in wanted}
    if source.hints.cut:
        if (cut := Cut.of(source.hints.cut)).seconds and not (dated or (clock and clock.timed)):
            raise source.refuse("its times are not dates or durations, so --cut takes a count of samples")
        parts = list(_cut(list(tracks.items()), cut, dated))
    elif dated:
        numbered = partial(_numbered, table, layout, columns)
        parts = labels.by_name(source, tracks) if by_name else labels.by_id(source, tracks, numbered, bool(layout.ids))
    else:
        parts = [(own or "unnamed", fixes) for own, fixes in tracks.items()]
    if not layout.ids and len(parts) == 1 and source.hints.id is None:
        source.skip(0, "no column is named id or name, so all the rows are read as one track; if one is, give --id")
    basins = "group" in layout.labels and titles[layout.labels["group"]] != "group"
    taken = set[str]()
    for own, fixes in parts:
        fixes = sorted(fixes)
        rows = [(fix.line, kept[fix.line]) for fix in fixes]

        def under(role: str, rows: list[tuple[int, dict[int, str]]] = rows) -> list[str]:
            return [cells[columns[role]] for _, cells in rows] if role in columns else [""] * len(rows)

        official = [
            found for a, b in zip(under("usaatcfid"), under("atcfid"), strict=True) if (found := atcf_id(a or b))
        ]
        identifier = next(filter(is_storm, official), official[-1] if official else own)
        identifier = own if identifier in taken else identifier  # two tracks must not replace each other
        taken.add(identifier)
        shift = clock.calendar.shift(fixes[0].time) if clock else 0
        winds, pressures = (read_strength(table, channel, found, rows) for channel, found in strength.items())
        whole = [
            fix._replace(time=fix.time + shift if clock else at, wind=wind, pressure=pressure)
            for at, (fix, wind, pressure) in enumerate(zip(fixes, winds, pressures, strict=True))
        ]
        # pandas takes the basin NA for a missing value, and writes it out as one.
        groups = [
            (basin_named(cell) or cell or basin_at(fixes[0].lat, fixes[0].lon)) if basins else cell
            for cell in under("group")
        ]
        name = labels.best_name(under("name"))
        yield from storm(
            source, identifier, name, whole, {fix.line: group for fix, group in zip(fixes, groups, strict=True)}, dated
        )
