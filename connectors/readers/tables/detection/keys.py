"""Find the columns that identify a table's curves. One may not be enough: a curve may be one cycle of one machine.

A row's key is its cells in some chosen columns. Most of the evidence comes from counting the distinct keys in the
sample. In this table, `cycle` and `t` give only two keys for four rows, so a cycle would have each time twice. With
`machine` they give four keys, so the id is `machine` and `cycle` together:

    machine,cycle,t,pressure
    A,1,0,5.1
    A,1,1,5.3
    B,1,0,4.9
    B,1,1,5.2

The thresholds are 90% or so instead of 100%, because a real file has a few repeated rows.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import isfinite
from statistics import median

from stormdepth.connectors.readers.tables.sheets.cells import MISSING, mostly
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_date, looks_like_duration
from stormdepth.core.batch.titles import counts_curves, find_columns, simplify
from stormdepth.core.geometry import MAX_DIMENSIONS

from .grid import Table
from .time_columns import TimeColumns

Ids = tuple[int, ...]  # These are the columns that together identify a curve.

# A column with one of these titles names the thing that was measured or tracked.
_THING_TITLE = re.compile(
    r"(mmsi|imo|callsign|icao|icao24|tail|registration|aircraft|vessel|ship|buoy|drifter|float|platform|vehicle|device"
    r"|tag|animal|individual|individuallocalidentifier|machine|meter|station|engine|asset|patient|participant|member"
    r"|ensemble|serial)(name|no|nr|num|number|code)?"
)
_SENSOR_TITLE = re.compile(
    r"(sensor|variable|var|channel|signal|metric|measure|measurement|parameter|quantity|field|axis|tag)(name|id|no)?"
)
_NOTE_TITLE = re.compile(r"notes?|comments?|remarks?|flag|quality|qc|weekday|dayofweek|dow")
# A column with one of these titles more often describes its row than names its curve.
_DESCRIPTIVE_TITLE = re.compile(r"units?|state|mode|phase|source")


class Keys:
    """Counts the distinct keys in a table's sample, and chooses id columns by those counts and by the titles.

    Parameters
    ----------
    table : Table
        The table.
    available : sequence of int
        The columns that may be chosen. Only the first 50 are considered.
    by_title : mapping of str to int
        The column of each role that the titles name, as `find_columns` gives it.
    """

    def __init__(self, table: Table, available: Sequence[int], by_title: Mapping[str, int]) -> None:
        self._table = table
        self._available = available[:50]
        self._by_title = by_title
        # Curves in different groups may have the same id, so the group is part of a key wherever keys must differ.
        self._group = (by_title["group"],) if "group" in by_title else ()
        self._counters = {column for column, title in enumerate(table.header) if counts_curves(title)}  # as "cycle" is
        self._sensors = {column for column in self._available if self._title_matches(_SENSOR_TITLE, column)}
        self._counts: dict[Ids, int] = {}
        self.row_count = len(table.cells(0))

    def of_rows(self, columns: Ids) -> list[tuple[str, ...]]:
        """Return each sample row's key in some columns."""
        return list(zip(*map(self._table.cells, columns), strict=True)) if columns else [()] * self.row_count

    def distinct(self, *columns: int) -> int:
        """Return the number of distinct keys that some columns have in the sample. With no columns, that is 1."""
        if columns not in self._counts:
            self._counts[columns] = len(set(self.of_rows(columns)))
        return self._counts[columns]

    # The following methods test a single column.

    def _title(self, column: int) -> str:
        return self._table.header[column] if self._table.header else ""

    def _title_matches(self, pattern: re.Pattern[str], column: int) -> bool:
        return bool(pattern.fullmatch(simplify(self._title(column))))

    def has_id_title(self, column: int) -> bool:
        """Return whether a column is titled as an id, such as "storm_id", "cycle" or "vessel"."""
        title = self._title(column)
        if "id" in find_columns([title]) or counts_curves(title) or self._title_matches(_THING_TITLE, column):
            return True
        # In the first column, "unit" is a machine. Elsewhere it is a unit of measurement.
        return simplify(title) == "unit" and column in self._available[:1]

    def has_note_title(self, column: int) -> bool:
        """Return whether a column is titled as a remark on its row, such as "comment" or "quality"."""
        return self._title_matches(_NOTE_TITLE, column)

    def has_whole_numbers(self, column: int) -> bool:
        """Return whether every filled cell of a column is a whole number without a sign."""
        return all(cell.removesuffix(".0").isdigit() for cell in set(self._table.cells(column)) - {""})

    def _has_descriptive_title(self, column: int) -> bool:
        return column == self._by_title.get("status") or self._title_matches(_DESCRIPTIVE_TITLE, column)

    def _has_dates(self, column: int) -> bool:
        return mostly(looks_like_date, self._table.cells(column))

    def _has_words(self, column: int) -> bool:
        """Return whether a column holds words that could be ids: it is mostly filled, and is not notes or times."""
        if self.has_note_title(column):
            return False
        cells = self._table.cells(column)
        first_cells = cells[:40]
        if 2 * sum(cell.lower() in MISSING for cell in first_cells) > len(first_cells):
            return False
        return not (self._table.is_numeric(column) or self._has_dates(column) or mostly(looks_like_duration, cells))

    # The following methods serve several layouts.

    def _in_reading_order(self, ids: Ids) -> Ids:
        """Sort id columns so that the thing comes before its cycle or its date, as in "pump7/2024-03-01"."""
        return tuple(sorted(ids, key=lambda column: (column in self._counters or self._has_dates(column), column)))

    def _candidates(self, *taken: int) -> list[int]:
        """Return the columns that could be ids, with the likeliest first."""
        table = self._table
        columns = [column for column in self._available if column not in taken and column not in self._group]
        usual = [self._by_title[role] for role in ("id", "name") if self._by_title.get(role) in columns]
        titled = [
            column
            for column in columns
            if self.has_id_title(column) and (self.has_whole_numbers(column) or not table.is_numeric(column))
        ]
        # These name a thing, whereas a counter only numbers that thing's repetitions.
        naming = [
            column
            for column in columns
            if self._has_words(column) or (column in titled and column not in self._counters)
        ]
        # A column is a poor id if it describes its row, or if it never changes.
        promising = [
            column
            for column in naming
            if (column in titled or not self._has_descriptive_title(column))
            and (self.distinct(column) > 1 or table.has_more_rows)
        ]
        # A sensor is more likely a variable of a curve, so it comes last.
        promising.sort(key=self._sensors.__contains__)
        return list(dict.fromkeys([*usual, *promising, *titled, *naming]))

    def _steps(self, ids: Ids, column: int) -> list[float]:
        """Return the changes in a column's number from each row to the next row that has the same key."""
        numbers = self._table.numbers.read_all(self._table.cells(column)).tolist()
        curves: dict[tuple[str, ...], list[float]] = defaultdict(list)
        for key, number in zip(self.of_rows(ids), numbers, strict=True):
            curve = curves[key]
            if isfinite(number):
                curve.append(number)
        return [after - before for curve in curves.values() for before, after in pairwise(curve)]

    # The following methods are for a long table, which has a row for each sample.

    def likeliest_id(self, time: TimeColumns, needs_evidence: bool = False) -> Ids:
        """Return the one column that is most likely an id, or no column.

        A column whose values repeat is preferred, because a curve has several rows. If no title or words suggest an
        id, the first column is taken if it holds whole numbers, unless `needs_evidence` is set.
        """
        candidates = self._candidates(*time.values())
        repeating = [
            column for column in candidates if self.distinct(column) < self.row_count or self._table.has_more_rows
        ]
        first = [column for column in self._available[:1] if column not in time.values() and not needs_evidence]
        return (*repeating, *candidates, *filter(self.has_whole_numbers, first))[:1]

    def _behaves_like_time(self, ids: Ids, column: int) -> bool:
        """Return whether a column never repeats within a curve, and is shared by the curves or runs one way."""
        if self.distinct(*ids, column) <= 0.95 * self.row_count:
            return False
        is_shared = 1.5 * self.distinct(column) <= self.row_count
        steps = self._steps(ids, column)
        return is_shared or abs(sum(1 if step > 0 else -1 for step in steps)) > 0.9 * len(steps)

    def untitled_time(self, ids: Ids) -> dict[str, int]:
        """Find a column that plays the part of time although no title says so, such as a depth or a wavelength.

        The three columns that follow the ids are tried, wrapping round to the start of the row.
        """
        table = self._table
        columns = [column for column in self._available if column > max(ids)]
        columns += [column for column in self._available if column < min(ids)]
        numeric = [column for column in columns if table.is_numeric(column)]
        if len(numeric) < 2:  # One column of numbers must remain for the values.
            return {}
        for column in columns[:3]:
            if column in numeric and self._behaves_like_time(ids, column):
                return {"time": column}
            if column not in numeric or self.has_id_title(column):
                ids = (*ids, column)  # This column may be another part of the id.
            elif not table.header:
                break  # Without a header, only the first column of numbers can be the time.
        return {}

    def complete_ids(self, ids: Ids, time: TimeColumns) -> Ids:
        """Add the columns that count repetitions, and the columns without which a curve would have a time twice."""
        table = self._table
        time_columns = tuple(time.values())
        spare = [column for column in self._available if column not in (*ids, *time_columns)]
        counters = [column for column in spare if column in self._counters] if ids else []
        for column in counters:
            curve_count = self.distinct(*ids, column)
            # The sample of a large table may end before the counter first changes.
            may_split_curves = curve_count > self.distinct(*ids) or table.has_more_rows
            if may_split_curves and curve_count <= self.row_count / 2:
                ids = (*ids, column)
        if not time_columns:
            return self._in_reading_order(ids)

        dates = [column for column in spare if not table.is_numeric(column) and self._has_dates(column)]
        numeric = [column for column in spare if table.is_numeric(column)]
        # The last column of numbers is left for the values.
        whole_numbers = [column for column in numeric[:-1] if self.has_whole_numbers(column)]
        for column in dict.fromkeys([*self._candidates(*time_columns), *dates, *whole_numbers]):
            sample_count = self.distinct(*self._group, *ids, *time_columns)
            if sample_count > 0.9 * self.row_count:
                break
            separates_rows = self.distinct(*self._group, *ids, column, *time_columns) > 1.2 * sample_count
            # A curve must keep two rows on average. The sample of a large table need not show that.
            if separates_rows and (2 * self.distinct(*ids, column) <= self.row_count or table.has_more_rows):
                ids = (*ids, column)
        return self._in_reading_order(ids)

    def variable_column(self, ids: Ids, time: TimeColumns, ids_are_given: bool) -> int | None:
        """Return the column that names each row's sensor, as in "id,t,sensor,value", or None if there is none.

        Guessed ids already include such a column, because the times repeat without it. If the user gave the ids,
        the other columns are searched, unless the ids and the time already tell the rows from each other.
        """
        time_columns = tuple(time.values())
        if not ids_are_given:
            candidates = list(ids) if len(ids) > 1 else []
        elif not time_columns or self.distinct(*ids, *time_columns) < 0.9 * self.row_count:
            candidates = [column for column in self._available if column not in time_columns]
        else:
            candidates = []
        sensors = [column for column in candidates if column in self._sensors]
        return next((column for column in sensors if 1 < self.distinct(column) <= MAX_DIMENSIONS), None)

    # The following method is for a wide table, which has a row for each curve.

    def make_unique(self, ids: Ids, spare: Sequence[int]) -> Ids:
        """Add spare columns to the ids until nearly every row has its own key, as a meter and a date may give.

        A few repeated rows are mistakes, and add no column. If the spare columns are not enough, none is added.
        """
        enough = 0.9 * self.row_count
        extended = ids
        for column in spare[:20]:
            key_count = self.distinct(*self._group, *extended)
            if key_count < enough and self.distinct(*self._group, *extended, column) > key_count:
                extended = (*extended, column)
        return self._in_reading_order(extended) if self.distinct(*self._group, *extended) >= enough else ids

    # The following methods are for a table of fixes.

    def _storm_number_column(self) -> int | None:
        """Return the column that numbers the storms. Its cells must be whole numbers, and some must repeat."""
        column = self._by_title.get("number")
        if column is None:
            titles = [simplify(title) for title in self._table.header]
            names = ["number", "num", "no"]
            if "name" in self._by_title:  # In a table without names, "storm number" is treated as an ordinary id.
                names.insert(0, "stormnumber")
            column = next((titles.index(name) for name in names if name in titles), None)
        repeats = column is not None and self.has_whole_numbers(column) and self.distinct(column) < self.row_count
        return column if repeats else None

    def _position_jumps_with(self, column: int, position: Ids) -> bool:
        """Return whether the position jumps where a column changes, which shows that the column names the tracks.

        The median jump in latitude or longitude must exceed half a degree, and five times the median step between
        rows that agree in the column.
        """
        changes = [before != after for before, after in pairwise(self._table.cells(column))]
        for coordinate in position:
            row_steps = self._steps((), coordinate)
            jumps = [abs(step) for step, changed in zip(row_steps, changes, strict=False) if changed]
            steps = [abs(step) for step in self._steps((column,), coordinate)]
            if jumps and steps and median(jumps) > max(5 * median(steps), 0.5):
                return True
        return False

    def _separates_tracks(self, ids: Ids, column: int, time_columns: Ids, position: Ids) -> bool:
        """Return whether a column should be added to the ids of tracks."""
        # The column must give more tracks, and leave them two fixes each on average.
        if not self.distinct(*ids) < self.distinct(*ids, column) <= self.row_count / 2:
            return False
        if column in self._counters:
            return True
        if time_columns:
            time_count = self.distinct(*ids, *time_columns)
            in_two_places_at_once = time_count < 0.7 * self.distinct(*ids, *time_columns, *position)
            if in_two_places_at_once and self.distinct(*ids, column, *time_columns) > time_count:
                return True
        if ids or column in self._group or self._has_descriptive_title(column):
            return False
        return self._position_jumps_with(column, position)

    def track_ids(self, time: TimeColumns, position: Ids) -> Ids:
        """Return the columns that identify a track, given the time columns and the latitude and longitude columns.

        An id is preferred to a storm's number, and a number to a name, because a storm's name changes as it grows.
        """
        time_columns = tuple(time.values())
        id_column = self._by_title.get("id")
        titled = [
            column
            for column in self._available
            if self.has_id_title(column) and column not in (*time_columns, id_column)
        ]
        if id_column is not None:
            differs_in_every_row = self.row_count > 9 and self.distinct(id_column) == self.row_count
            if differs_in_every_row or self._table.is_row_number(id_column):
                id_column = None  # The column identifies the fixes, not the tracks.

        number_column = self._storm_number_column()
        if number_column is not None and id_column in (None, number_column):
            return number_column, *self._group  # Each basin numbers its own storms.
        if id_column is None and not titled and "name" in self._by_title:
            return (self._by_title["name"],)

        ids = tuple(titled[:1]) if id_column is None else (id_column,)
        for column in dict.fromkeys([*titled, *self._group, *self._candidates(*time_columns, *position)]):
            if self._separates_tracks(ids, column, time_columns, position):
                ids = (*ids, column)
        return ids
