"""Read tracks from a table with a row for each fix: IBTrACS, or any table with the usual column titles.

The fixes are first gathered under the label that the id columns give them. A label is not always one track, because
names and numbers are used again, so `storms.labels` then splits and joins them. Each track finally gets its winds,
pressures, basin and name.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.readers.storms import labels
from stormdepth.connectors.readers.storms.atcf import season_of
from stormdepth.connectors.readers.storms.tracks import Fix, storm, well_dated
from stormdepth.core.batch.titles import find_columns, simplify
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.storms.basins import basin_at, basin_named, prefix_named
from stormdepth.core.storms.identifiers import atcf_id, is_storm

from . import strength
from .columns import account_for
from .coordinates import hemisphere_column, read_positions
from .cutting import cut
from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout, resolve_options
from .samples import read_rows

_HOUR = 3600  # seconds
# These simplified titles of IBTrACS are used as roles. Each has the word for it in the file's account.
_IBTRACS_ROLES = {"usaatcfid": "id", "atcfid": "id", "usastatus": "status", "iflag": "flag", "tracktype": "flag"}


class _TrackReader:
    """Reads all the fixes of a table when it is created, and then turns them into tracks."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table = table
        self._source = table.source
        self._layout = layout
        self._clock = Clock(table, layout.time, layout.values) if layout.time else None
        self._dated = self._clock is not None and self._clock.dated
        self._id_is_name = layout.ids == (layout.labels.get("name"),)
        self._fixes_by_label = defaultdict[str, list[Fix]](list)
        self._used_ids: set[str] = set()

        header = resolve_options(table).without_ignored(table.header)
        self._titles = [simplify(title) for title in header]
        self._columns = {role: column for role, column in find_columns(header).items() if role == "status"}
        self._columns |= {role: self._titles.index(role) for role in _IBTRACS_ROLES if role in self._titles}
        self._columns |= layout.labels
        units = {name: strength.titled_columns(table, header, name) for name in ("wind", "pressure")}
        roles = {column: _IBTRACS_ROLES.get(role, role) for role, column in self._columns.items()}
        letter_columns = map(hemisphere_column, (table, table), layout.values, ("NS", "EW"))
        roles |= {column: "hemisphere" for column in letter_columns if column is not None}

        result = read_rows(table, layout, self._clock, [*roles, *units["wind"], *units["pressure"]], read_positions)
        if result is None:
            return
        self._rows, label_columns = result
        self._row_of_line = {line: row for row, line in enumerate(self._rows.lines.tolist())}
        self._cells = {column: label_columns[column].labels() for column in (*self._columns.values(), *layout.ids)}
        self._strengths = defaultdict[str, list[Floats]](list)
        for name, unit_of_column in units.items():
            for column, unit in unit_of_column.items():
                if (values := strength.read_column(table, name, column, unit, label_columns[column])) is not None:
                    self._strengths[name].append(values)
                    roles[column] = name
        account_for(table, layout, roles)
        self._gather_fixes()

    def _cells_of(self, role: str, fixes: list[Fix]) -> list[str]:
        """Return each fix's cell in the column with a role. The cells are empty if no column has that role."""
        cells = self._cells.get(self._columns.get(role, -1))
        return [cells[self._row_of_line[fix.line]] if cells else "" for fix in fixes]

    def _gather_fixes(self) -> None:
        """Put each fix under its label, less IBTrACS's interpolated positions and its side branches (spurs)."""
        rows = self._rows
        fixes = list(map(Fix, rows.times.tolist(), rows.lines.tolist(), *rows.values.T.tolist()))
        lacks_flags = {"sid", "isotime"} <= set(self._titles) and "iflag" not in self._columns
        notes = zip(*(self._cells_of(role, fixes) for role in ("iflag", "tracktype")), strict=True)
        for fix, curve, (flag, track_type) in zip(fixes, rows.curves.tolist(), notes, strict=True):
            label = rows.keys[curve][1] if self._layout.ids else self._source.stem
            # The flag has a character for each agency: "_" for no report, and "P" for an interpolated position.
            # Without flags, the interpolated hours are 3, 9, 15 and 21.
            is_interpolated = fix.time % (6 * _HOUR) == 3 * _HOUR if lacks_flags else flag.lstrip("_").startswith("P")
            if is_interpolated or "spur" in track_type.lower():
                self._source.account.omit([fix.line], Reason.NOT_OBSERVED)
            elif label or self._id_is_name:  # A storm may have no name, but a row must not lack any other kind of id.
                self._fixes_by_label[label].append(fix)
            else:
                self._source.skip(fix.line, "skipped the row: it has no id", Reason.NO_ID)

    def _atcf_code(self, fix: Fix) -> str | None:
        """Return the start of a fix's ATCF id, such as "AL09", if the table's id is a basin and a storm's number.

        The number must be titled as a storm's number, or else the basin must be written as ATCF writes it.
        """
        others = set(self._layout.ids) - {self._columns.get("group")}
        if len(self._layout.ids) != 2 or len(others) != 1:
            return None
        (column,) = others
        (basin,) = self._cells_of("group", [fix])
        prefix = prefix_named(basin)
        number = self._table.numbers.read_or(self._cells[column][self._row_of_line[fix.line]])
        is_titled = "number" in find_columns([self._titles[column]]) or self._titles[column] == "stormnumber"
        is_code = prefix and (is_titled or simplify(basin).upper() == prefix) and number in range(1, 100)
        return f"{prefix}{number:02.0f}" if is_code else None

    def _check_one_place_at_a_time(self) -> None:
        """Refuse the table if its tracks are usually in several places at once, which shows that the id is wrong."""
        tracks = self._fixes_by_label.values()
        time_count = sum(len({fix.time for fix in fixes}) for fixes in tracks)
        place_count = sum(len({(fix.time, fix.lat, fix.lon) for fix in fixes}) for fixes in tracks)
        if place_count > max(10, 2.5 * time_count):
            raise self._source.refuse(
                f"read as {self._layout.describe(self._table)}, most positions share their id and time with others. "
                "Name the columns with --id and --time, or give --time row to go by the order of the rows."
            )

    def _cut_tracks(self) -> Iterator[labels.Labelled]:
        """Divide each track into the segments that --cut asks for."""
        for label, fixes in self._fixes_by_label.items():
            fixes.sort()
            times, lines = np.array([fix[:2] for fix in fixes]).T
            segments = cut(self._source, self._clock, np.zeros(len(fixes), np.intp), times, lines.astype(np.intp))
            for start, end in pairwise([*segments, len(fixes)]):
                yield f"{label}/{segments[start]}", fixes[start:end]

    def _with_atcf_ids(self) -> dict[str, list[Fix]]:
        """Return the fixes by label. Those with a code such as "AL09" are split by season, as in "AL092021"."""
        tracks = defaultdict[str, list[Fix]](list)
        for label, fixes in self._fixes_by_label.items():
            code = self._atcf_code(fixes[0])
            if not code:
                tracks[label] += fixes
                continue
            for part in labels.seasons(fixes):
                tracks[f"{code}{season_of(self._source, code, well_dated(part)[0].time):04}"] += part
        return tracks

    def tracks(self) -> list[labels.Labelled]:
        """Return the label and the fixes of each track."""
        source = self._source
        has_ids = bool(self._layout.ids)
        if source.hints.cut:
            return list(self._cut_tracks())
        if has_ids and not self._id_is_name:
            self._check_one_place_at_a_time()
        if not self._dated:  # Without dates, nothing shows that a label was used again.
            return [(label or "unnamed", fixes) for label, fixes in self._fixes_by_label.items()]
        source.obeys("gap")
        if self._id_is_name:
            return labels.by_name(source, self._fixes_by_label)
        return labels.by_id(source, self._with_atcf_ids(), given=has_ids)

    def _choose_id(self, label: str, fixes: list[Fix]) -> str:
        """Return a track's ATCF id if the table gives one, and otherwise its label.

        A track may have several ATCF ids, because it starts as an invest. The first id of a numbered storm is
        preferred, and failing that the last id is taken.
        """
        pairs = zip(self._cells_of("usaatcfid", fixes), self._cells_of("atcfid", fixes), strict=True)
        parsed = (atcf_id(usa_cell or other_cell) for usa_cell, other_cell in pairs)
        atcf_ids = [identifier for identifier in parsed if identifier]
        identifier = next(filter(is_storm, atcf_ids), atcf_ids[-1]) if atcf_ids else label
        if identifier in self._used_ids:  # Two tracks with the same id would replace each other.
            identifier = label
        self._used_ids.add(identifier)
        return identifier

    def _groups_by_line(self, fixes: list[Fix]) -> dict[int, str]:
        groups = self._cells_of("group", fixes)
        if "group" in self._columns and self._titles[self._columns["group"]] != "group":  # The groups are basins.
            # pandas takes the basin "NA" for a missing value and writes an empty cell, so the position fills the gap.
            first = fixes[0]
            basins = {cell: basin_named(cell) or cell or basin_at(first.lat, first.lon) for cell in set(groups)}
            groups = [basins[cell] for cell in groups]
        return {fix.line: group for fix, group in zip(fixes, groups, strict=True)}

    def items(self, label: str, fixes: list[Fix]) -> Iterator[Item]:
        """Return the message of a track whose fixes are in order of time, unless the track is one that is left out."""
        clock = self._clock
        rows = [self._row_of_line[fix.line] for fix in fixes]
        strengths = [
            strength.fullest(self._table, name, self._strengths[name], rows, self._rows.lines)
            for name in ("wind", "pressure")
        ]
        pairs = zip(self._cells_of("usastatus", fixes), self._cells_of("status", fixes), strict=True)
        statuses = [next((cell for cell in pair if cell not in ("", "XX")), "") for pair in pairs]
        shift = clock.calendar.shift(fixes[0].time) if clock else 0
        complete_fixes = [
            Fix(fix.time + shift if clock else index, fix.line, fix.lat, fix.lon, *attributes)
            for index, (fix, *attributes) in enumerate(zip(fixes, statuses, *strengths, strict=True))
        ]
        groups = self._groups_by_line(fixes)
        name = labels.best_name(self._cells_of("name", fixes))
        return storm(self._source, self._choose_id(label, fixes), name, complete_fixes, groups, self._dated)


def read(table: Table, layout: Layout) -> Iterator[Item]:
    """Yield a message for each track of a table with the form `fixes`."""
    reader = _TrackReader(table, layout)
    tracks = reader.tracks()
    if not layout.ids and len(tracks) == 1 and table.source.hints.id is None:
        table.source.account.warn(0, "no column is named id or name, so its rows are read as one track; see --id")
    for label, fixes in tracks:
        yield from reader.items(label, sorted(fixes))
