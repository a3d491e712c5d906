"""Read tracks from a table with a row for each fix: IBTrACS, or any table with the usual column titles.

The fixes are first gathered under the label that the id columns give them. A label is not always one track, because
names and numbers are used again, so `storms.labels` then splits and joins them. Each track finally gets its winds,
pressures, basin and name.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.readers.storms import labels
from stormdepth.connectors.readers.storms.atcf import season_of
from stormdepth.connectors.readers.storms.tracks import Fix, storm
from stormdepth.core.batch.titles import find_columns, simplify
from stormdepth.core.storms.basins import basin_at, basin_named, prefix_named
from stormdepth.core.storms.identifiers import atcf_id, is_storm

from .columns import account_for
from .coordinates import coordinate_reader, hemisphere_column
from .cutting import cut
from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout, resolve_options
from .samples import LabelEncoder, rows_with_ids
from .sheets.cells import clean_label
from .strength import find_strength_columns, read_strength

LabelledTrack = tuple[str, list[Fix]]

_HOUR = 3600  # seconds
# These simplified titles of IBTrACS are used as roles. Each has the word for it in the file's account.
_IBTRACS_ROLES = {"usaatcfid": "id", "atcfid": "id", "usastatus": "status", "iflag": "flag", "tracktype": "flag"}


def _columns_by_role(header: list[str], layout: Layout) -> dict[str, int]:
    """Return the column of each role that a track has a use for. The layout has the last word on name and group."""
    titles = [simplify(title) for title in header]
    columns = {role: column for role, column in find_columns(header).items() if role == "status"}
    return columns | {role: titles.index(role) for role in _IBTRACS_ROLES if role in titles} | {**layout.labels}


def _observed_fixes(
    table: Table, layout: Layout, columns: dict[str, int], clock: Clock | None
) -> Iterator[tuple[Fix, list[str]]]:
    """Yield each usable fix with its row's cells. Without a clock, a row's number stands for its time.

    IBTrACS's interpolated positions are left out, and so are its spurs, which are side branches of a main track.
    """
    lat_column, lon_column = layout.values
    read_lat = coordinate_reader(table, lat_column, "NS")
    read_lon = coordinate_reader(table, lon_column, "EW")
    flag_column = columns.get("iflag")
    track_type_column = columns.get("tracktype")
    status_columns = [columns[role] for role in ("usastatus", "status") if role in columns]
    is_ibtracs_without_flags = {"sid", "isotime"} <= set(map(simplify, table.header)) and flag_column is None

    cells_needed = 1 + max(*layout.values, *layout.ids, *layout.time.values())
    for index, (line, cells) in enumerate(table.data_rows(cells_needed)):
        # The flag has a character for each agency: "_" for no report, and "P" for an interpolated position.
        is_interpolated = flag_column is not None and cells[flag_column].lstrip("_").startswith("P")
        is_spur = track_type_column is not None and "spur" in cells[track_type_column].lower()
        try:
            time = clock.read_row(line, cells) if clock else index
            # IBTrACS interpolates the hours 3, 9, 15 and 21.
            if is_interpolated or is_spur or (is_ibtracs_without_flags and time % (6 * _HOUR) == 3 * _HOUR):
                table.source.account.omit([line], Reason.NOT_OBSERVED)
                continue
            statuses = [cells[column] for column in status_columns if cells[column] not in ("", "XX")]
            yield Fix(time, line, read_lat(cells), read_lon(cells), statuses[0] if statuses else ""), cells
        except ValueError as error:
            table.source.account.skip_row(line, error)


def _atcf_code_reader(table: Table, layout: Layout) -> Callable[[list[str]], str | None] | None:
    """Return a function from a row's cells to the start of its ATCF id, such as "AL09".

    The result is None unless the id consists of a basin and one other column. The function gives a code only if that
    column is titled as a storm's number, or if the basin is written as ATCF writes it.
    """
    basin_column = layout.labels.get("group")
    if len(layout.ids) != 2 or basin_column is None or basin_column not in layout.ids:
        return None
    (number_column,) = set(layout.ids) - {basin_column}
    title = table.header[number_column]
    titled_as_number = "number" in find_columns([title]) or simplify(title) == "stormnumber"

    @lru_cache(4096)
    def atcf_code(number_cell: str, basin: str) -> str | None:
        prefix = prefix_named(basin)
        number = table.numbers.read_or(number_cell)
        if prefix and (titled_as_number or simplify(basin).upper() == prefix) and number in range(1, 100):
            return f"{prefix}{number:02.0f}"
        return None

    return lambda cells: atcf_code(cells[number_column], cells[basin_column])


class _TrackReader:
    """Reads all the fixes of a table when it is created, and then turns them into tracks."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table = table
        self._source = table.source
        self._layout = layout
        ignored = resolve_options(table).ignore or ()
        header = ["" if column in ignored else title for column, title in enumerate(table.header)]
        self._columns = _columns_by_role(header, layout)
        self._clock = Clock(table, layout.time, layout.values) if layout.time else None
        self._dated = self._clock is not None and self._clock.dated
        self._id_is_name = layout.ids == (layout.labels.get("name"),)
        self._groups_are_basins = "group" in layout.labels and simplify(table.header[layout.labels["group"]]) != "group"
        self._strength_columns = find_strength_columns(table, header)

        self._fixes_by_label = defaultdict[str, list[Fix]](list)
        # Only the cells that will be needed again are kept, because IBTrACS has very many columns.
        self._cells_by_line: dict[int, dict[int, str]] = {}
        self._atcf_codes: set[str] = set()  # These labels, such as "AL09", still lack their year.
        self._used_ids: set[str] = set()
        self._read_fixes()
        roles = {column: _IBTRACS_ROLES.get(role, role) for role, column in self._columns.items()}
        roles |= {entry.column: role for role, entries in self._strength_columns.items() for entry in entries}
        letter_columns = map(hemisphere_column, (table, table), layout.values, ("NS", "EW"))
        account_for(table, layout, roles | {column: "hemisphere" for column in letter_columns if column is not None})

    def _read_fixes(self) -> None:
        table = self._table
        layout = self._layout
        clean = lru_cache(2**16)(clean_label)
        kept_columns = {entry.column for entries in self._strength_columns.values() for entry in entries}
        kept_columns |= {
            self._columns[role] for role in ("name", "group", "usaatcfid", "atcfid") if role in self._columns
        }
        read_atcf_code = _atcf_code_reader(table, layout) if self._dated else None
        fixes = []
        row_labels = []
        for fix, cells in _observed_fixes(table, layout, self._columns, self._clock):
            if atcf_code := read_atcf_code(cells) if read_atcf_code else None:
                self._atcf_codes.add(atcf_code)
            id_cells = "/".join(clean(cells[column]) for column in layout.ids) if layout.ids else self._source.stem
            fixes.append(fix)
            row_labels.append(atcf_code or id_cells)
            self._cells_by_line[fix.line] = {column: clean(cells[column]) for column in kept_columns}
        if not fixes:
            return
        encoder = LabelEncoder()
        codes = encoder.encode(row_labels)
        codes = codes[rows_with_ids(codes, encoder.code_of_label.get("", -1))]
        if self._clock and self._clock.local_times:
            table_of_fixes = np.array([fix[:4] for fix in fixes])
            times, lines = table_of_fixes[:, 0], table_of_fixes[:, 1].astype(np.intp)
            utc = self._clock.local_times.to_utc(times, table_of_fixes[:, 2:], codes, lines)
            if utc is not times:
                fixes = [fix._replace(time=time) for fix, time in zip(fixes, utc.tolist(), strict=True)]
        for fix, label in zip(fixes, np.array(list(encoder.code_of_label), object)[codes], strict=True):
            if label or self._id_is_name:  # A storm may have no name, but a row must not lack any other kind of id.
                self._fixes_by_label[label].append(fix)
            else:
                self._source.skip(fix.line, "skipped the row: it has no id", Reason.NO_ID)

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

    def _cut_tracks(self) -> Iterator[LabelledTrack]:
        """Divide each track into the segments that --cut asks for."""
        for label, fixes in self._fixes_by_label.items():
            fixes.sort()
            times, lines = np.array([fix[:2] for fix in fixes]).T
            segments = cut(self._source, self._clock, np.zeros(len(fixes), np.intp), times, lines.astype(np.intp))
            for start, end in pairwise([*segments, len(fixes)]):
                yield f"{label}/{segments[start]}", fixes[start:end]

    def _with_full_atcf_ids(self) -> dict[str, list[Fix]]:
        """Return the fixes by label, with each code such as "AL09" split by season into ids such as "AL092021"."""
        tracks: dict[str, list[Fix]] = {}
        for label, fixes in self._fixes_by_label.items():
            if label not in self._atcf_codes:
                tracks.setdefault(label, []).extend(fixes)
                continue
            for season_fixes in labels.seasons(fixes):
                season = season_of(self._source, label, season_fixes[0].time)
                tracks.setdefault(f"{label}{season:04}", []).extend(season_fixes)
        return tracks

    def tracks(self) -> list[LabelledTrack]:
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
        return labels.by_id(source, self._with_full_atcf_ids(), given=has_ids)

    def _cells_of(self, role: str, fixes: list[Fix]) -> list[str]:
        """Return each fix's cell in the column with a role. The cells are empty if no column has that role."""
        column = self._columns.get(role)
        if column is None:
            return [""] * len(fixes)
        return [self._cells_by_line[fix.line][column] for fix in fixes]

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
        if self._groups_are_basins:
            # pandas takes the basin "NA" for a missing value and writes an empty cell, so the position fills the gap.
            first = fixes[0]
            basins = {cell: basin_named(cell) or cell or basin_at(first.lat, first.lon) for cell in set(groups)}
            groups = [basins[cell] for cell in groups]
        return {fix.line: group for fix, group in zip(fixes, groups, strict=True)}

    def items(self, label: str, fixes: list[Fix]) -> Iterator[Item]:
        """Return the message of a track whose fixes are in order of time, unless the track is one that is left out."""
        clock = self._clock
        rows = [(fix.line, self._cells_by_line[fix.line]) for fix in fixes]
        winds = read_strength(self._table, "wind", self._strength_columns["wind"], rows)
        pressures = read_strength(self._table, "pressure", self._strength_columns["pressure"], rows)
        shift = clock.calendar.shift(fixes[0].time) if clock else 0
        complete_fixes = [
            Fix(fix.time + shift if clock else index, fix.line, fix.lat, fix.lon, fix.status, wind, pressure)
            for index, (fix, wind, pressure) in enumerate(zip(fixes, winds, pressures, strict=True))
        ]
        groups = self._groups_by_line(fixes)
        name = labels.best_name(self._cells_of("name", fixes))
        return storm(self._source, self._choose_id(label, fixes), name, complete_fixes, groups, self._dated)


def read(table: Table, layout: Layout) -> Iterator[Item]:
    """Yield a message for each track of a table with the form `fixes`."""
    reader = _TrackReader(table, layout)
    tracks = reader.tracks()
    if not layout.ids and len(tracks) == 1 and table.source.hints.id is None:
        table.source.account.warn(
            0, "no column is named id or name, so all the rows are read as one track; if one is, give --id"
        )
    for label, fixes in tracks:
        yield from reader.items(label, sorted(fixes))
