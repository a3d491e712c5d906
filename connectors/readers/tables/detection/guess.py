"""Find a table's layout. The options decide first, then the titles, and then the numbers.

The layouts are tried in order, from the most distinctive to the least:

1. A latitude and a longitude make a table of `fixes`.
2. An id that repeats from row to row makes a `long` table.
3. Any other table has a curve in each row or in each column, and `orientation` decides which.

A layout is accepted only on evidence. If two are plausible, the table is refused with the options for each.
"""

import re
from itertools import pairwise

from stormdepth.connectors.readers.tables.sheets.cells import mostly
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_date
from stormdepth.core.batch.titles import simplify
from stormdepth.core.geometry import MAX_DIMENSIONS

from . import evidence, positions
from .grid import HUGE, Table
from .keys import Ids
from .layout import Layout
from .orientation import UNKNOWN_FORMAT_HINT, columns_layout, is_dated_by_day, wide_layout, wide_or_columns_layout
from .roles import ColumnRoles

# This many columns of values are more likely the samples of one curve than separate measurements.
_MANY_VALUES = 8
_PARTS_OF_DAY = (24, 25, 48, 50, 96, 100, 144, 288)  # The day on which the clocks go back has an hour more.
# These are usual titles for the column in which pandas' `melt`, or a similar tool, puts a wide table's titles.
_MELTED_TITLE = re.compile(
    r"variable|var|key|name|column|attribute|period|slot|interval|term|tenor|maturity|timepoint|when"
)


def find_layout(table: Table) -> Layout:
    """Return a table's layout. The table's first row may become its header in the process.

    Raises
    ------
    Unusable
        If the options do not fit the table, or if its layout is in doubt.
    NoTable
        If no layout fits at all.
    """
    hints = table.source.hints
    names_titles = any(map(str.isalpha, f"{hints.id or ''}{hints.ignore or ''}")) and hints.id not in ("file", "header")
    if (names_titles and not table.header) or hints.time == "header":  # The first row may be a header of numbers.
        table.adopt_positions_as_header()
    roles = ColumnRoles(table)
    options = roles.options
    if options.ids == "row" or options.time == "header":
        return wide_layout(roles)
    if options.ids == "header":
        return columns_layout(roles)

    if layout := _fixes_layout(roles):
        return layout

    # Titles such as "00:00, 01:00, 02:00, 03:00" rule out a long table, unless --time or --cut asks for one.
    cut = bool(hints.cut)
    values = roles.value_columns(*roles.time.values())
    titles_form_an_axis = len(values) > 3 and positions.form_an_axis(roles.titles_of(values))
    may_be_long = options.time is not None or cut or not titles_form_an_axis
    if may_be_long and (layout := _long_layout(roles, forced=cut or options.ids == "file")):
        return layout

    if not roles.by_title and table.adopt_positions_as_header():
        return wide_layout(ColumnRoles(table))
    return wide_or_columns_layout(roles)


def _fixes_layout(roles: ColumnRoles) -> Layout | None:
    """Return the layout of a table of tracks, or None if the table is not one.

    The evidence is the titles of a latitude and a longitude. A table of fixed stations has those too, but there the
    curves are the stations' readings.
    """
    table = roles.table
    options = roles.options
    keys = roles.keys
    position = tuple(roles.by_title[role] for role in ("lat", "lon") if role in roles.by_title)
    values_are_given = options.values is not None
    if options.values and (set(options.values) != set(position) or table.source.hints.geometry not in (None, "track")):
        return None
    if len(position) == 1 and not values_are_given and len(roles.value_columns()) < _MANY_VALUES:
        missing = "longitude" if "lat" in roles.by_title else "latitude"
        raise table.source.refuse(
            f"it has no column named {missing}; name its columns with --values", table.header_line
        )
    if len(position) < 2:
        return None

    readings = () if values_are_given else roles.value_columns(*roles.time.values())
    if len(readings) >= _MANY_VALUES and (not roles.time or positions.form_an_axis(roles.titles_of(readings))):
        return None  # Each row is a station, with its position and its whole curve.
    if not roles.time and options.time is None:
        raise table.source.refuse(
            "it has latitude and longitude, but no column named time or date; name one with --time, "
            "or give --time row if the positions are evenly timed and in order",
            table.header_line,
        )

    ids = keys.track_ids(roles.time, position) if options.ids is None else roles.given_ids
    track_count = keys.distinct(*ids)
    nothing_moves = keys.distinct(*ids, *position) == track_count
    if readings and nothing_moves and 4 * track_count <= keys.row_count:
        return None  # Each id is a station, with a row for each reading.
    return Layout("fixes", ids, roles.time, position, labels=roles.labels)


def _melted_time_column(roles: ColumnRoles) -> int | None:
    """Return the column that holds the former titles of a wide table, if those titles were its times.

    pandas' `melt` turns "id,t0,t1,t2" into "id,variable,value", where `variable` holds "t0", "t1" and "t2". The
    evidence is such a title, at least three labels under it, and exactly one column of values. If the table has
    another time, that must be a date, which names the curve, and the labels must form an axis. Otherwise the labels
    are more likely the names of sensors.
    """
    table = roles.table
    if not table.header or roles.options.time is not None:
        return None
    for column in roles.unassigned[:20]:
        if not _MELTED_TITLE.fullmatch(simplify(table.header[column])):
            continue
        labels = list(dict.fromkeys(table.cells(column)))
        other_times = [other for other in roles.time.values() if other != column]
        values = [value for value in roles.value_columns(column, *other_times) if not roles.keys.has_id_title(value)]
        enough_labels = len(labels) > 2 or table.has_more_rows
        if not enough_labels or len(values) != 1:
            continue
        if not other_times:
            return column
        if all(mostly(looks_like_date, table.cells(other)) for other in other_times) and positions.form_an_axis(labels):
            return column
    return None


def _with_day_as_curve(roles: ColumnRoles, ids: Ids) -> tuple[Ids, dict[str, int]]:
    """Return the ids and the time of a table that is dated by day, in which a supposed id may count the hours.

    In "Date,HE,Load", each date is a curve and "HE" is its time. The evidence is such a title, or labels such as
    "H01", or else as many numbers as a day has hours or half hours, along which the values are smooth.
    """
    table = roles.table
    (date_column,) = roles.time.values()
    for column in ids:
        labels = list(dict.fromkeys(table.cells(column)))
        others = tuple(other for other in ids if other != column)
        values = roles.value_columns(date_column, *ids)
        if roles.keys.has_id_title(column) or not values:
            continue
        if not table.is_numeric(column):
            counts_hours = len(labels) > 2 and positions.form_an_axis(labels)
        elif not (counts_hours := positions.counts_parts_of_day(table.titles[column])) and len(labels) in _PARTS_OF_DAY:
            dates = table.cells(date_column)
            numbers = table.numbers.read_all(table.cells(values[0]))
            counts_hours = evidence.is_smooth(numbers[[date == dates[0] for date in dates]].clip(-HUGE, HUGE))
        if counts_hours and table.source.hints.cut and len(labels) <= 25:
            return others, {"date": date_column, "hour": column}
        if counts_hours:
            return (*others, date_column), {"time": column}
    return ids, roles.time


def _best_long_layout(roles: ColumnRoles, melted_column: int | None, forced: bool) -> Layout:
    """Return the columns that the table would have if it were long. `_is_long` decides whether it is."""
    options = roles.options
    keys = roles.keys
    ids_are_given = options.ids is not None
    time = roles.time if melted_column is None else {"time": melted_column}

    ids = roles.given_ids if ids_are_given else keys.likeliest_id(time, needs_evidence=forced)
    if ids and not time and options.time is None:
        time = keys.untitled_time(ids)
    if not ids_are_given:
        ids = keys.complete_ids(ids, time)
        if options.time is None and melted_column is None and is_dated_by_day(roles):
            ids, time = _with_day_as_curve(roles, ids)

    if isinstance(options.values, tuple):
        # A column of words among --values names each row's variable.
        variable_column = min(set(options.values) - set(roles.value_columns()), default=None)
    else:
        variable_column = keys.variable_column(ids, time, ids_are_given)
        ids = tuple(column for column in ids if column != variable_column)

    labels = {role: column for role, column in roles.labels.items() if column not in (variable_column, *time.values())}
    values = roles.value_columns(*ids, *time.values(), variable_column)
    return Layout("long", ids, time, values, variable_column, labels)


def _long_layout(roles: ColumnRoles, forced: bool) -> Layout | None:
    """Return the layout of a table with a row for each sample, or None if the table is not one.

    `forced` means that the options ask for this layout, so that it needs no evidence.
    """
    table = roles.table
    options = roles.options
    melted_column = _melted_time_column(roles)
    layout = _best_long_layout(roles, melted_column, forced)
    if forced or (options.ids is not None and options.time is not None):
        return layout

    sure_of_id = options.ids is not None or melted_column is not None or any(map(roles.keys.has_id_title, layout.ids))
    sure_of_time = bool(roles.time) or melted_column is not None
    if not _is_long(roles, layout, sure_of_id, sure_of_time):
        return None

    # Without titles, several values in a dated row may be a position, a wind and a pressure. Up to three values in
    # a row without a date are accepted as coordinates.
    if not (table.header or table.source.hints.geometry or options.values):
        dated = any(mostly(looks_like_date, table.cells(column)) for column in layout.time.values())
        count = len(layout.values)
        if count > (1 if dated else 3):
            raise table.source.refuse(
                f"it has no header to say what its {count} columns of values are. If it is {layout.describe(table)}, "
                "pass that; for tracks, give the latitude and longitude as --values, with --geometry track."
                + UNKNOWN_FORMAT_HINT
            )
    return layout


def _is_long(roles: ColumnRoles, layout: Layout, sure_of_id: bool, sure_of_time: bool) -> bool:
    """Return whether a table fits a long layout: its ids repeat, and its times do not repeat within an id.

    The danger is a wide table with a column of classes or notes, which repeats just as an id does. So more evidence
    is needed unless the id and the time are sure, which means that they came from an option, a title or evident
    times, and not merely from counting.
    """
    table = roles.table
    keys = roles.keys
    ids = layout.ids
    values = layout.values
    if not ids or not values:
        return False
    time_columns = tuple(layout.time.values())
    curve_count = keys.distinct(*ids)
    # A large table that is sorted by time may have more curves than the sample has rows.
    may_repeat_later = table.has_more_rows and sure_of_id and bool(time_columns)
    if curve_count == keys.row_count and not may_repeat_later:
        return False

    # Many numbered titles such as "v1" to "v24" are the samples of a wide table, if the rows are smooth or if there
    # are too many of them to be variables.
    titles = roles.titles_of(values)
    stem = positions.shared_stem(titles)
    has_many_numbered_titles = len(values) >= _MANY_VALUES and bool(stem) and not positions.name_sensors(titles)
    if has_many_numbered_titles and (len(values) > MAX_DIMENSIONS or evidence.measure(table, values).smooth_along_rows):
        return False

    if sure_of_id and sure_of_time:
        return True
    if 2 * curve_count > keys.row_count:  # The curves would have fewer than two samples on average.
        return False
    if not time_columns:
        # Only the order of the rows can stand for time, so each curve's rows must be together.
        run_count = 1 + sum(before != after for before, after in pairwise(keys.of_rows(ids)))
        if not sure_of_id or run_count != curve_count:
            return False
        return len(values) == 1 or evidence.measure(table, values).smooth_only_down_columns

    variable = () if layout.variable_column is None else (layout.variable_column,)
    times_repeat_within_curves = keys.distinct(*ids, *time_columns, *variable) <= 0.8 * keys.row_count
    if times_repeat_within_curves:
        return False
    curves_share_times = 1.5 * keys.distinct(*time_columns) <= keys.row_count
    if sure_of_id or curves_share_times:
        return True

    # The last resort is a sure time, with titled values that do not look like the samples of a wide table.
    has_several_curves = curve_count > 1 or table.has_more_rows
    look_like_variables = len(values) == 1 or (has_several_curves and (len(values) <= 3 or not stem))
    return sure_of_time and bool(titles) and look_like_variables
