"""Tracks in a table, a row for each fix: IBTrACS, or any table with the usual column names."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.readers.storms import labels
from stormdepth.connectors.readers.storms.atcf import season_of
from stormdepth.connectors.readers.storms.tracks import Fix, check_degrees, storm
from stormdepth.core.batch.titles import find_columns, simplify
from stormdepth.core.storms.basins import basin_at, basin_named, prefix_named
from stormdepth.core.storms.identifiers import atcf_id, is_storm

from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Cut, Layout
from .sheets.cells import MISSING, Numbers, label
from .strength import find_strength, read_strength

_EXTRAS = ("usaatcfid", "atcfid", "usastatus", "iflag", "tracktype")
_ANGLE = re.compile(r"(?P<before>[NSEW])?\s*(?P<number>.*?)\s*[°º]?\s*(?P<after>[NSEW])?", re.DOTALL)


def _degrees(numbers: Numbers, cell: str, hemispheres: str, sign: int, parts: int) -> float:
    match = _ANGLE.fullmatch(cell.upper()) if cell.lower() not in MISSING and len(cell) < 50 else None
    if not match:
        raise ValueError("it has no position")
    side, value = match["before"] or match["after"], numbers.read(match["number"]) / parts
    if math.isnan(value) or (side and (side not in hemispheres or value < 0)):
        raise ValueError(f"{cell!r} is not a position")
    return check_degrees(value * (sign if not side else 1 if side == hemispheres[0] else -1), hemispheres)


def _with_side(read: Callable[[str], float], column: int, side: int, cells: list[str]) -> float:
    return read(cells[column].lstrip("-") + cells[side] if cells[side] else cells[column])


def _angles(table: Table, column: int, hemispheres: str) -> Callable[[list[str]], float]:
    """A title may say that numbers count westward, as "Lon (°W)" does, or are in tenths or hundredths.

    The hemisphere may have a column of its own.
    """
    title, negative = table.header[column], "south" if hemispheres == "NS" else "west"
    turned = re.search(rf"(?i)[\s_(\[°]({negative[0]}|{negative})[)\]]?$", title)
    sign = -1 if turned and not table.cells(column)[0].startswith("-") else 1  # unless they have their minus signs
    parts = (
        100 if re.search(r"(?i)\b0\.01\b|hundredths", title) else 10 if re.search(r"(?i)\b0\.1\b|tenths", title) else 1
    )
    read = lru_cache(2**16)(partial(_degrees, table.numbers, hemispheres=hemispheres, sign=sign, parts=parts))
    for at, other in enumerate(table.header[:50]):
        placed = at == column + 1 or re.search(f"hem|^{hemispheres.lower()}$", simplify(other))
        if placed and {cell.upper() for cell in table.cells(at)} - {""} in ({*hemispheres}, *map(set, hemispheres)):
            return partial(_with_side, read, column, at)
    return lambda cells: read(cells[column])


def _sound(
    table: Table, layout: Layout, columns: dict[str, int], clock: Clock | None
) -> Iterator[tuple[Fix, list[str]]]:
    """Each row that is an observed fix. The columns that play no part are let go, since IBTrACS has many."""
    source, header, (lat, lon) = table.source, table.header, layout.values
    thinned = {"sid", "isotime"} <= set(map(simplify, header)) and "iflag" not in columns
    north, east = _angles(table, lat, "NS"), _angles(table, lon, "EW")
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
            yield Fix(time, line, north(cells), east(cells), stages[0] if stages else ""), cells
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")


def _cut(tracks: list[labels.Labelled], cut: Cut, dated: bool) -> Iterator[labels.Labelled]:
    for own, fixes in tracks:
        fixes, pieces = sorted(fixes), defaultdict[float, list[Fix]](list)
        along = np.array([fix.time for fix in fixes] if cut.seconds else range(len(fixes)), float)
        for piece, fix in zip(cut.pieces(along, dated).tolist(), fixes, strict=True):
            pieces[piece].append(fix)
        for piece, part in pieces.items():
            yield f"{own}/{cut.start(piece, dated) or int(piece)}", part


def _numbering(table: Table, layout: Layout) -> Callable[[list[str]], str | None] | None:
    """Where the id is a storm's number and its basin: from a row to the start of its ATCF id, as in "AL09"."""
    basin = layout.labels.get("group")
    if len(layout.ids) != 2 or basin is None or basin not in layout.ids:
        return None
    (column,) = set(layout.ids) - {basin}
    title = table.header[column]
    titled = "number" in find_columns([title]) or simplify(title) == "stormnumber"

    @lru_cache(4096)
    def code(number: str, basin: str) -> str | None:
        prefix, count = prefix_named(basin), table.numbers.read_or_nan(number)
        sure = prefix and (titled or simplify(basin).upper() == prefix) and count in range(1, 100)
        return f"{prefix}{count:02.0f}" if sure else None

    return lambda cells: code(cells[column], cells[basin])


def _is_filled_down(table: Table, layout: Layout) -> bool:
    """A spreadsheet may give each id once, in the first of its rows."""
    given = [cell for cell in table.cells(layout.ids[0]) if cell] if layout.ids else []
    return 0 < 2 * len(set(given)) == 2 * len(given) < len(table.cells(0))


class _Tracks:
    """A table's fixes by their labels, and by line the other cells that are still wanted."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout, titles = table, layout, [simplify(title) for title in table.header]
        self._columns = find_columns(table.header) | {
            title: titles.index(title) for title in _EXTRAS if title in titles
        }
        self._columns = {role: at for role, at in self._columns.items() if role not in ("name", "group")} | dict(
            layout.labels
        )
        self._clock = Clock(table, layout.time, dates_likely=True) if layout.time else None
        self._dated, self._by_name = bool(self._clock and self._clock.dated), layout.ids == (layout.labels.get("name"),)
        self._basins = "group" in layout.labels and titles[layout.labels["group"]] != "group"
        self._strength, self._taken, self._codes = find_strength(table), set[str](), set[str]()
        self._fixes, self._cells = defaultdict[str, list[Fix]](list), dict[int, dict[int, str]]()
        self._gather()

    def _gather(self) -> None:
        table, layout, spelt = self._table, self._layout, lru_cache(2**16)(label)
        wanted = {at for found in self._strength.values() for at, _ in found}
        wanted |= {self._columns[role] for role in ("name", "group", "usaatcfid", "atcfid") if role in self._columns}
        numbering, filled_down, key = (
            _numbering(table, layout) if self._dated else None,
            _is_filled_down(table, layout),
            "",
        )
        for fix, cells in _sound(table, layout, self._columns, self._clock):
            own = "/".join(spelt(cells[at]) for at in layout.ids) if layout.ids else table.source.stem
            if numbering and (code := numbering(cells)):
                self._codes.add(own := code)
            key = own if own or not filled_down else key
            if key or self._by_name:
                self._fixes[key].append(fix)
                self._cells[fix.line] = {at: spelt(cells[at]) for at in wanted}
            else:
                table.source.skip(fix.line, "skipped the row: it has no id")

    def _check_times(self) -> None:
        times = sum(len({fix.time for fix in fixes}) for fixes in self._fixes.values())
        places = sum(len({(fix.time, fix.lat, fix.lon) for fix in fixes}) for fixes in self._fixes.values())
        if 10 < places > 2.5 * times:
            raise self._table.source.refuse(
                f"read as {self._layout.said(self._table)}, most fixes share their id and time with others. "
                "Name the columns with --id and --time, or give --time row to go by the order of the rows."
            )

    def parts(self) -> list[labels.Labelled]:
        source, clock = self._table.source, self._clock
        if source.hints.cut:
            if (cut := Cut.of(source.hints.cut)).seconds and not (clock and (clock.dated or clock.timed)):
                raise source.refuse("its times are not dates or durations, so --cut takes a count of samples")
            return list(_cut(list(self._fixes.items()), cut, self._dated))
        if self._layout.ids and not self._by_name:
            self._check_times()
        if not self._dated:
            return [(own or "unnamed", fixes) for own, fixes in self._fixes.items()]
        if self._by_name:
            return labels.by_name(source, self._fixes)
        tracks = dict[str, list[Fix]]()
        for own, fixes in self._fixes.items():
            for part in labels.seasons(fixes) if own in self._codes else [fixes]:
                season = f"{season_of(source, own, part[0].time):04}" if own in self._codes else ""
                tracks.setdefault(own + season, []).extend(part)
        return labels.by_id(source, tracks, given=bool(self._layout.ids))

    def _under(self, role: str, fixes: list[Fix]) -> list[str]:
        at = self._columns.get(role)
        return ["" if at is None else self._cells[fix.line][at] for fix in fixes]

    def _identifier(self, own: str, fixes: list[Fix]) -> str:
        given = zip(self._under("usaatcfid", fixes), self._under("atcfid", fixes), strict=True)
        official = [found for first, second in given if (found := atcf_id(first or second))]
        identifier = next(filter(is_storm, official), official[-1] if official else own)
        identifier = own if identifier in self._taken else identifier  # two tracks must not replace each other
        self._taken.add(identifier)
        return identifier

    def storm(self, own: str, fixes: list[Fix]) -> Iterator[Item]:
        table, clock, rows = self._table, self._clock, [(fix.line, self._cells[fix.line]) for fix in fixes]
        shift = clock.calendar.shift(fixes[0].time) if clock else 0
        winds, pressures = (read_strength(table, channel, found, rows) for channel, found in self._strength.items())
        whole = [
            Fix(fix.time + shift if clock else at, *fix[1:5], wind, pressure)
            for at, (fix, wind, pressure) in enumerate(zip(fixes, winds, pressures, strict=True))
        ]
        groups = self._under("group", fixes)
        if self._basins:  # pandas takes the basin NA for a missing value, and writes it out as one
            known = {cell: basin_named(cell) or cell or basin_at(fixes[0].lat, fixes[0].lon) for cell in set(groups)}
            groups = [known[cell] for cell in groups]
        by_line = {fix.line: group for fix, group in zip(fixes, groups, strict=True)}
        name = labels.best_name(self._under("name", fixes))
        return storm(table.source, self._identifier(own, fixes), name, whole, by_line, self._dated)


def read(table: Table, layout: Layout) -> Iterator[Item]:
    tracks = _Tracks(table, layout)
    parts = tracks.parts()
    if not layout.ids and len(parts) == 1 and table.source.hints.id is None:
        table.source.skip(
            0, "no column is named id or name, so all the rows are read as one track; if one is, give --id"
        )
    for own, fixes in parts:
        yield from tracks.storm(own, sorted(fixes))
