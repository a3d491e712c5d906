"""Decide whether a table without a repeating id has a curve in each row or in each column.

Such a table is only a grid of numbers, and these three can look much alike:

    date,1 Mo,3 Mo,1 Yr,10 Yr       has a curve in each row (the form `wide`)
    t,run1,run2,run3,run4           has a curve in each column (the form `columns`)
    time,flow,heat,speed            is one long series, which only --cut can divide into curves

The titles decide where they can (see `positions`), and otherwise the smoothness of the numbers does (see
`evidence`). A long series is never assumed: the table is refused, with the options for each plausible reading.
"""

from stormdepth.connectors.readers.account import as_typed
from stormdepth.connectors.readers.tables.sheets.cells import mostly
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_date

from . import evidence, positions
from .evidence import Evidence
from .grid import NoTable
from .header import is_data
from .layout import Form, Layout
from .roles import ColumnRoles
from .time_columns import includes_time_of_day

UNKNOWN_FORMAT_HINT = " If it is an agency's track file, that format is not among those in docs/files.md."
# A column with one of these roles can name the rows of a wide table. Earlier roles are preferred.
_ROW_NAME_ROLES = ("id", "date", "time", "name", "year", "day", "month", "step")


def _row_name_column(roles: ColumnRoles) -> int | None:
    """Return the column that names the rows of a wide table, or None if no column does."""
    table = roles.table
    header = table.header
    unassigned = roles.unassigned
    for role in _ROW_NAME_ROLES:
        if roles.by_title.get(role) in unassigned:
            return roles.by_title[role]

    first_is_index = False
    if 0 in unassigned:
        # In "sample,400,410,420", the first title is the only one that is not a position. "class" would not count.
        if header and not is_data(header[0]) and is_data(header[-1]) and (header[0] == "" or 0 not in roles.set_aside):
            return 0
        if mostly(looks_like_date, table.cells(0)):
            return 0
        first_is_index = table.is_row_number(0) or header[:1] == [""]

    # A data frame's index names the rows only if no better column follows it.
    with_words = [column for column in unassigned[: 1 + first_is_index] if not table.is_numeric(column)]
    titled = [column for column in unassigned[:4] if roles.keys.has_id_title(column)]
    return next(iter(with_words + titled), 0 if first_is_index else None)


def wide_layout(roles: ColumnRoles) -> Layout:
    """Return the layout of a table that is known to have a curve in each row."""
    table = roles.table
    options = roles.options
    name_column = _row_name_column(roles) if options.ids is None else None
    ids = roles.given_ids if name_column is None else (name_column,)

    values = roles.value_columns(*ids)
    if options.values is None:
        keep_samples = evidence.columns_on_the_axis if table.header else evidence.without_class_column
        values = keep_samples(table, values)
    if ids and options.ids is None:
        used = {*values, *roles.set_aside, *roles.labels.values()}
        ids = roles.keys.make_unique(ids, [column for column in roles.unassigned if column not in used])

    if len(values) < 2:
        raise NoTable("a curve in a row takes two or more columns of numbers")
    if table.source.hints.cut:
        raise table.source.refuse("--cut is for a series that runs down the rows, and this has a curve in each row")
    return Layout("wide", ids, {}, values, labels=roles.labels)


def columns_layout(roles: ColumnRoles) -> Layout:
    """Return the layout of a table that is known to have a curve in each column.

    If no time column was found, the first column serves as the time, provided that it rises in every row.
    """
    table = roles.table
    time = roles.time
    first = roles.unassigned[0] if roles.unassigned else 0
    if not time and roles.options.time is None and table.is_numeric(first) and first not in roles.by_title.values():
        numbers = evidence.first_numbers(table, [first])[:, 0]
        if len(numbers) > 7 and (numbers[1:] > numbers[:-1]).all():
            time = {"time": first}
    return Layout("columns", (), time, roles.value_columns(*time.values()))


def wide_or_columns_layout(roles: ColumnRoles) -> Layout:
    """Return the layout of a table without a repeating id. Raise Unusable if in doubt, or NoTable if none fits."""
    table = roles.table
    keys = roles.keys
    by_column = columns_layout(roles)
    values = by_column.values
    if not values:
        raise NoTable("it has no column of numbers that could be a curve's values")
    if not table.header and roles.options.values is None:
        evidence.check_rows_alike(table, roles.unassigned, values)

    titles = roles.titles_of(values)
    numbers = evidence.measure(table, values)
    time_columns = tuple(by_column.time.values())
    dated = len(time_columns) > 1 or any(mostly(looks_like_date, table.cells(column)) for column in time_columns)
    has_id = roles.options.ids is not None or any(
        keys.has_id_title(column) for column in roles.unassigned[:3] if column not in values
    )
    if time_columns and not has_id and keys.distinct(*time_columns) > 0.9 * keys.row_count:
        form = _form_with_a_time_in_each_row(roles, titles, numbers, dated)
    else:
        form = _form_without_times(roles, titles, numbers, has_id)

    if form is None or len(values) < 2:
        raise _refusal_with_readings(roles, by_column, dated, numbers)
    return wide_layout(roles) if form == "wide" else by_column


def is_dated_by_day(roles: ColumnRoles) -> bool:
    """Return whether the time is a date alone, with no time of day."""
    cells = roles.table.cells(min(roles.time.values(), default=0))
    is_date = "date" in roles.time or mostly(looks_like_date, cells)
    return len(roles.time) == 1 and is_date and not includes_time_of_day(cells)


def _form_with_a_time_in_each_row(roles: ColumnRoles, titles: list[str], numbers: Evidence, dated: bool) -> Form | None:
    """Return the form of a table in which each row has its own time, or None if the form is in doubt.

    The time may name a curve in its row, or it may be the axis of the curves in the columns. A date often names a
    curve, as in a table of daily yields. An elapsed time, such as a count of seconds, seldom does.
    """
    # `roles.time` is empty if the time is merely a first column that rises.
    time_columns = set(roles.time.values())
    titled_as_date = any(roles.by_title.get(role) in time_columns for role in ("date", "year", "month", "day"))
    is_elapsed_time = bool(time_columns) and not (dated or titled_as_date)
    stem = positions.shared_stem(titles)
    are_sensors = positions.name_sensors(titles)

    # The titles name curves, as "run1, run2" do, or as dates do above times of day.
    if positions.name_curves(titles) or (is_elapsed_time and mostly(looks_like_date, titles)):
        return "columns"
    # The time looks like an axis, and several columns of one quantity are smooth along it.
    time_is_axis = is_elapsed_time or roles.options.time is not None or not time_columns
    are_one_quantity = len(titles) > 2 and not numbers.different_quantities and not are_sensors
    if time_is_axis and are_one_quantity and numbers.smooth_only_down_columns:
        return "columns"
    if positions.form_an_axis(titles):
        return "wide"

    # Titles that are words name different things, however smooth their rows may be, unless they are parts of a day.
    if is_dated_by_day(roles) and positions.are_parts_of_a_period(titles) and not numbers.different_quantities:
        return "wide"
    titles_are_words = not stem and 2 * sum(map(positions.has_digit, titles)) < len(titles)
    if titles_are_words and numbers.enough_rows:
        return None
    could_be_series = is_elapsed_time and numbers.smooth_down_columns
    if numbers.smooth_along_rows and not numbers.different_quantities and not could_be_series:
        return "wide"
    # Titles such as "v1, v2, v3, v4" beside a date are samples, unless the numbers are clearly separate series.
    has_one_letter_stem = len(titles) > 3 and len(stem or "") == 1 and not are_sensors
    if titled_as_date and has_one_letter_stem and not (numbers.smooth_down_columns and numbers.different_quantities):
        return "wide"

    # No evidence speaks for a curve in each row, so that form is accepted only if none speaks against it.
    if is_elapsed_time or numbers.smooth_down_columns or (numbers.different_quantities and numbers.enough_rows):
        return None
    return "wide" if stem or not titles or not numbers.enough_rows else None


def _form_without_times(roles: ColumnRoles, titles: list[str], numbers: Evidence, has_id: bool) -> Form | None:
    """Return the form of a table whose rows have ids or have no times of their own, or None if it is in doubt."""
    stem = positions.shared_stem(titles)
    if positions.form_an_axis(titles) or roles.options.ids or roles.options.values or (has_id and stem):
        return "wide"
    # Smooth columns may be curves, or the variables of one series. Only their titles can tell.
    if numbers.smooth_only_down_columns:
        return "columns" if positions.name_curves(titles) else None
    # Rows such as "height, weight, income" are records, not curves.
    has_unnumbered_titles = bool(titles) and not stem
    if numbers.different_quantities and (numbers.smooth_down_columns or has_unnumbered_titles):
        return None
    return "wide" if numbers.smooth_along_rows or not has_unnumbered_titles or not numbers.enough_rows else None


def _refusal_with_readings(roles: ColumnRoles, by_column: Layout, dated: bool, numbers: Evidence) -> Exception:
    """Return the error for a table whose layout is in doubt. It lists each plausible reading with its options."""
    table = roles.table
    values = by_column.values
    series = by_column._replace(form="long")
    readings = []

    # A column of a few whole numbers that repeat may be an id with an unusual title.
    for id_column in values[:20] if len(values) > 1 else ():
        if 1 < roles.keys.distinct(id_column) <= roles.keys.row_count / 4 and all(
            map(str.isdigit, table.cells(id_column))
        ):
            other_values = tuple(column for column in values if column != id_column)
            readings.append(series._replace(ids=(id_column,), values=other_values).describe(table))
            break
    example_cut = "1w" if is_dated_by_day(roles) else "1d" if dated else "100"
    readings.append(
        f"one long series with no id, to be cut into curves: {as_typed(series.options(table, example_cut))}"
    )
    if len(values) > 1:
        readings += [by_column.describe(table), Layout("wide", tuple(series.time.values()), {}, values).describe(table)]
    else:
        readings.append(f"one curve: {as_typed(series.options(table))}")

    if numbers.different_quantities:
        reason = "its columns hold different quantities, and none is known as an id"
    else:
        reason = "its layout is not clear"
    hint = "" if table.header else UNKNOWN_FORMAT_HINT
    return table.source.refuse(f"{reason}. It could be {'; or '.join(readings)} (pass one of these).{hint}")
