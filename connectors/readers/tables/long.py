"""Read curves that run down a table: a row for each sample, a column for each curve, or one long series to be cut.

`samples` reads the rows into arrays. The functions here then repair the times, sort the rows by curve and time,
reshape them so that each row is one sample of one curve, and make the messages. `read` shows the order of the steps.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.connectors.readers.account import SET_ASIDE, BadRow, Reason
from stormdepth.connectors.readers.arrays import array_message, blank_marks, geometry_of
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.core.batch.frames import MAX_CONFLICTS
from stormdepth.core.batch.screening import columns_that_are_not_variables
from stormdepth.core.batch.titles import counts_curves
from stormdepth.core.geometry import MAX_DIMENSIONS, MAX_MAGNITUDE, Geometry
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.kernel.jit import Indices
from stormdepth.core.times import all_to_iso

from .columns import account_for
from .cutting import cut
from .detection.clock import Clock, TimeLabels
from .detection.grid import Table
from .detection.layout import Layout
from .samples import CurveKey, SampleRows, latest_row_where, number_combinations, read_rows
from .sheets.cells import clean_label
from .sheets.dates import DAY


def _count_samples_as_times(rows: SampleRows, variables: Indices) -> None:
    """Give the rows of a table without times the times 0, 1, 2 and so on, within each curve and variable."""
    series, _ = number_combinations([rows.curves, variables])
    order = np.argsort(series, kind="stable")
    series_starts = np.searchsorted(series[order], series[order])
    rows.times[order] = np.arange(len(order)) - series_starts


def _continue_past_midnight(rows: SampleRows) -> None:
    """Turn times of day such as 23:59 and 00:01 into 23:59 and 24:01, where the file's order shows a new day.

    The evidence is that no time exceeds 24 hours, and that whenever a curve's time falls, it falls by more than 12.
    """
    order = np.argsort(rows.curves, kind="stable")
    steps = np.diff(rows.times[order])
    same_curve = np.diff(rows.curves[order]) == 0
    passes_midnight = same_curve & (steps < -DAY / 2)
    if rows.times.max() > DAY or (same_curve & (steps < 0) & ~passes_midnight).any():
        return
    midnights = np.append(0, passes_midnight.cumsum())
    curve_starts = latest_row_where(np.append(True, ~same_curve))
    rows.times[order] += DAY * (midnights - midnights[curve_starts])


def _split_restarted_counter(table: Table, layout: Layout, rows: SampleRows) -> None:
    """Make each run of rows a curve, if the id is a counter of cycles that starts again while the time runs on.

    The cycles 1, 2, 1, 2 become the curves "1", "2", "1 (2)" and "2 (2)". The runs must average at least four rows,
    or else the curves are merely interleaved.
    """
    if len(layout.ids) != 1 or not counts_curves(title := table.titles[layout.ids[0]]):
        return
    starts = rows.run_starts()
    if not len(rows.keys) < len(starts) <= len(rows) / 4 or not (np.diff(rows.times) >= 0).all():
        return

    old_curves = rows.curves[starts].tolist()
    appearances = Counter[int]()
    keys: list[CurveKey] = []
    for curve in old_curves:
        appearances[curve] += 1
        group, identifier = rows.keys[curve]
        keys.append((group, f"{identifier} ({appearances[curve]})" if appearances[curve] > 1 else identifier))
    table.source.account.warn(0, f"{title!r} starts again; a number's second curve is like '1 (2)'")
    rows.keys = keys
    rows.names = [rows.names[curve] for curve in old_curves]
    rows.curves = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))


def _sort(table: Table, layout: Layout, rows: SampleRows, variables: Indices) -> tuple[SampleRows, Indices]:
    """Sort the rows by curve, time and variable, and keep only the first of the rows that share all three.

    An exact copy is only counted, and a row with other values gives a warning. Many such conflicts show that
    the layout is wrong, and the table is refused.
    """
    same_curve = rows.curves[1:] == rows.curves[:-1]
    if np.where(same_curve, rows.times[1:] > rows.times[:-1], rows.curves[1:] > rows.curves[:-1]).all():
        return rows, variables
    order = np.lexsort((variables, rows.times, rows.curves))
    rows = rows.take(order)
    variables = variables[order]
    is_repeat = np.append(False, (np.diff(rows.curves) == 0) & (np.diff(rows.times) == 0) & (np.diff(variables) == 0))
    repeats = np.flatnonzero(is_repeat)
    repeated_values = rows.values[repeats]
    first_values = rows.values[latest_row_where(~is_repeat)[repeats]]
    differs = (repeated_values != first_values) & ~(np.isnan(repeated_values) & np.isnan(first_values))
    conflicts = repeats[differs.any(axis=1)]
    if len(conflicts) > max(MAX_CONFLICTS * len(rows), 5):
        raise table.source.refuse(
            f"{len(conflicts):,} of its {len(rows):,} rows give another value for an id and a time that are taken, "
            f"when it is read as {layout.describe(table)}. Name all the columns that tell its curves apart with --id, "
            "or give --time row to go by the order of the rows.",
            int(rows.lines[conflicts].min()),
        )
    for row in conflicts.tolist():
        _, identifier = rows.keys[rows.curves[row]]
        conflict = BadRow(Reason.CONFLICT, f"an earlier row gives {identifier!r} other values for the same time")
        table.source.account.skip_row(int(rows.lines[row]), conflict)
    table.source.account.omit(rows.lines[np.setdiff1d(repeats, conflicts)], Reason.REPEAT)
    kept = np.flatnonzero(~is_repeat)
    return rows.take(kept), variables[kept]


def _shift_to_real_calendar(rows: SampleRows, clock: Clock) -> None:
    """Move each curve in a climate model's calendar so that it starts on the real date of the same name."""
    starts = rows.run_starts()
    shifts = [clock.calendar.shift(first_time) for first_time in rows.times[starts].tolist()]
    rows.times += np.repeat(shifts, np.diff(starts, append=len(rows)))


def _variables_to_columns(rows: SampleRows, variables: Indices, variable_names: list[str]) -> SampleRows:
    """Turn a row for each sensor's reading into a row for each time, with a column for each sensor."""
    starts_sample = np.append(True, (np.diff(rows.curves) != 0) | (np.diff(rows.times) != 0))
    sample_count = int(starts_sample.sum())
    values = np.full((sample_count, len(variable_names), len(rows.titles)), np.nan)
    values[starts_sample.cumsum() - 1, variables] = rows.values
    value_lines = np.zeros(values.shape, np.intp)
    value_lines[starts_sample.cumsum() - 1, variables] = rows.lines[:, None]
    titles = [f"{name} {title}" if len(rows.titles) > 1 else name for name in variable_names for title in rows.titles]
    samples = replace(rows.take(np.flatnonzero(starts_sample)), values=values.reshape(sample_count, -1), titles=titles)
    return replace(samples, value_lines=value_lines.reshape(sample_count, -1))


def _columns_to_curves(rows: SampleRows) -> SampleRows:
    """Make each column a curve, with its title as its id. A blank cell is no sample, so lengths may differ."""
    column_indices, row_indices = np.nonzero(~np.isnan(rows.values.T))
    titles = [clean_label(title) for title in rows.titles]
    ids = [title if titles.count(title) == 1 else f"{title} ({number})" for number, title in enumerate(titles, 1)]
    return SampleRows(
        lines=rows.lines[row_indices],
        curves=column_indices,
        times=rows.times[row_indices],
        values=rows.values[row_indices, column_indices][:, None],
        keys=[("", identifier) for identifier in ids],
        names=[""] * len(ids),
        titles=[""],
    )


def _cut(table: Table, rows: SampleRows, clock: Clock | None) -> SampleRows:
    """Divide each curve into the segments that --cut asks for. A segment's id is like "meter7/2024-03-01"."""
    segments = cut(table.source, clock, rows.curves, rows.times, rows.lines)
    keys = []
    names = []
    for curve, segment in zip(rows.curves[list(segments)].tolist(), segments.values(), strict=True):
        group, series_id = rows.keys[curve]
        is_number = segment.lstrip("-").isdigit()  # A bare number would clash with those of other files.
        own_id = table.source.row_id(int(segment)) if is_number else segment
        keys.append((group, f"{series_id}/{segment}" if series_id else own_id))
        names.append(f"{rows.names[curve]}/{segment}" if rows.names[curve] else "")
    curves = np.repeat(np.arange(len(segments)), np.diff([*segments, len(rows)]))
    return replace(rows, curves=curves, keys=keys, names=names)


def _without_non_variables(table: Table, layout: Layout, rows: SampleRows) -> SampleRows:
    """Set aside the columns of numbers that only count the rows or describe a whole curve, and account for all."""
    are_guessed = (
        layout.form == "long" and table.header and not (table.source.hints.values or table.source.hints.geometry)
    )
    titles = rows.titles if are_guessed and layout.variable_column is None else []
    reasons = columns_that_are_not_variables(rows.values, rows.curves, titles)
    roles = {layout.values[index]: f"{SET_ASIDE}{reason}; --values can name it" for index, reason in reasons.items()}
    if reasons:
        kept = [index for index in range(len(rows.titles)) if index not in reasons]
        layout = layout._replace(values=tuple(layout.values[index] for index in kept))
        rows = replace(rows, values=rows.values[:, kept], titles=[rows.titles[index] for index in kept])
    account_for(table, layout, roles)
    return rows


def _warn_of_gaps(table: Table, rows: SampleRows) -> None:
    """Warn if an id is used again after a long pause, because it may then stand for several curves.

    A gap is more than 20 times the median step. A curve is suspect if its gaps last more than twice as long as the
    rest of it. Curves with fewer than about eight samples are too short to tell.
    """
    steps = np.diff(rows.times)
    steps[rows.run_starts()[1:] - 1] = 0
    usual_step = np.median(steps[:: max(1, len(steps) // 10**4) | 1]) if len(steps) >= 8 * len(rows.keys) else 0
    is_gap = steps > 20 * usual_step
    if not (usual_step and is_gap.any()):
        return
    curve_of_step = rows.curves[1:]
    time_in_gaps = np.bincount(curve_of_step, steps * is_gap)
    time_outside_gaps = np.bincount(curve_of_step, steps * ~is_gap)
    suspects = np.flatnonzero(time_in_gaps > 2 * time_outside_gaps)
    if not suspects.size:
        return
    _, identifier = rows.keys[suspects[0]]
    lines_after_gaps = rows.lines[1:][is_gap & (curve_of_step == suspects[0])]
    table.source.account.warn(
        int(lines_after_gaps[0]),
        f"{identifier!r} goes on here after a long gap (curves with such gaps: {len(suspects):,}). Check the date. "
        "If an id stands for several curves, part them with --cut, as in --cut 1d, or add a column to --id",
    )


def _numbers_are_valid(rows: SampleRows, geometry: type[Geometry], dated: bool) -> bool:
    """Return whether all the times and values are certain to pass the checks that a message undergoes."""
    if geometry not in (Function, Multivariate):  # Other geometries have further rules.
        return False
    if any(
        (numbers > MAX_MAGNITUDE).any() or (numbers < -MAX_MAGNITUDE).any() for numbers in (rows.values, rows.times)
    ):
        return False
    # Dates that lie within microseconds of each other may become equal when they are written as text.
    return not (dated and ((np.diff(rows.times) < 1e-5) & (rows.curves[1:] == rows.curves[:-1])).any())


def _items(table: Table, rows: SampleRows, clock: Clock | None, axes: Axes) -> Iterator[Item]:
    """Yield a message for each curve of the sorted rows.

    Checking each message separately would be slow for a large table. So the whole table is checked here at once,
    and a message that is certain to be valid is flagged as needing no further check.
    """
    source = table.source
    dated = clock is not None and clock.dated
    dimension = rows.values.shape[1]
    geometry = geometry_of(source, dimension, rows.titles)
    dates = all_to_iso(rows.times) if dated else []
    numbers_in = lru_cache(1)(lambda data: np.frombuffer(data).tolist())  # Curves often share their times.
    is_plain = rows.value_lines is None and not np.isnan(rows.values).any()
    numbers_are_valid = _numbers_are_valid(rows, geometry, dated)
    # In JSON, a time takes at most 32 bytes and a value 25. The rest of a message takes far less than 100 kB.
    max_samples = min(limits.SAMPLES, (limits.MESSAGE_BYTES - 10**5) // (32 + 25 * dimension))

    for start, end in pairwise([*rows.run_starts().tolist(), len(rows)]):
        curve = rows.curves[start]
        group, identifier = rows.keys[curve]
        name = rows.names[curve]
        times = (dates[start:end] if dated else numbers_in(rows.times[start:end].tobytes())[:]) if clock else None
        message = array_message(source, identifier, rows.values[start:end], rows.titles, geometry)
        message = msgspec.structs.replace(message, group=group or None, name=name or None, times=times)
        labels_are_valid = bool(identifier) and max(map(len, (group, identifier, name))) <= limits.LABEL_LENGTH
        is_valid = numbers_are_valid and labels_are_valid and end - start <= max_samples
        first_date = float(rows.times[start]) if dated else None
        last_date = float(rows.times[end - 1]) if dated else None
        lines = rows.lines[start:end] if is_plain else rows.lines_with_values(start, end)
        yield Item(
            message,
            source.location(int(rows.lines[start])),
            first_date,
            last_date,
            axes=axes,
            sound=is_valid,
            rows=lines,
        )


def _check_value_columns(table: Table, layout: Layout) -> None:
    if not layout.values:
        raise table.source.refuse("it has an id and a time, but no column of numbers")
    if layout.form == "long" and len(layout.values) > MAX_DIMENSIONS:
        raise table.source.refuse(
            f"read as {layout.describe(table)}, a sample has {len(layout.values)} numbers, and the limit is "
            f"{MAX_DIMENSIONS}. Choose among them with --values, or give --time header if each row is a curve."
        )


def read(table: Table, layout: Layout) -> Iterator[Item]:
    """Yield a message for each curve of a table with the form `long` or `columns`."""
    source = table.source
    clock = Clock(table, layout.time) if layout.time else None
    _check_value_columns(table, layout)
    if not (rows_and_labels := read_rows(table, layout, clock)):
        return
    rows, labels = rows_and_labels
    variables = np.zeros(len(rows), np.intp) if layout.variable_column is None else labels[layout.variable_column].codes
    variable_names = [] if layout.variable_column is None else list(labels[layout.variable_column].code_of_label)
    if len(variable_names) * len(layout.values) > MAX_DIMENSIONS:
        raise source.refuse(
            f"it has {len(variable_names)} channels, and the limit is {MAX_DIMENSIONS}; add that column to --id"
        )

    # These repairs depend on the file's order, so they come before the sort.
    time_labels: TimeLabels = ()
    if clock is None:
        _count_samples_as_times(rows, variables)
    else:
        if clock.has_durations:
            _continue_past_midnight(rows)
        else:
            rows.times, time_labels = clock.order_labels(rows.times)
        _split_restarted_counter(table, layout, rows)

    rows, variables = _sort(table, layout, rows, variables)
    all_lines = rows.lines
    if variable_names:
        rows = _variables_to_columns(rows, variables, variable_names)
    blank_marks(source, rows.values)
    if np.isnan(rows.values).any():
        source.account.omit(all_lines, Reason.NO_VALUE)  # This holds for the rows that no curve uses in the end.
    rows = _without_non_variables(table, layout, rows)
    if layout.form == "columns":
        rows = _columns_to_curves(rows)
    if len(rows) == 0:
        return
    each_row_is_a_curve = len(rows) > 1 and len(rows.run_starts()) == len(rows)
    if each_row_is_a_curve and layout.form == "long" and not source.hints.id:
        raise source.refuse(
            f"read as {layout.describe(table)}, each curve has one sample. If each row is a curve, give --time header."
        )

    if source.hints.cut:
        rows = _cut(table, rows, clock)
    else:
        if not layout.ids:  # A curve that has no id is named after the file.
            rows.keys = [(group, identifier or source.stem) for group, identifier in rows.keys]
        _warn_of_gaps(table, rows)
    if clock and not clock.calendar.is_real:
        _shift_to_real_calendar(rows, clock)
    time_title = ", ".join(table.titles[column] for column in layout.time.values())
    yield from _items(table, rows, clock, Axes(time_title, rows.titles[0], time_labels))
