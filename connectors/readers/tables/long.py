"""Curves that run down a table: a row for each sample, a column for each curve, or one long series to be cut."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.connectors.readers.arrays import array_message, geometry_of
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.core.batch.titles import counts_curves
from stormdepth.core.geometry import MAX_DIMENSIONS, MAX_MAGNITUDE
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.kernel.jit import Indices
from stormdepth.core.times import all_to_iso

from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Cut, Layout
from .samples import Key, Rows, gather, numbered
from .sheets.cells import label

_DAY = 86400
_CLASHES = 0.2  # of the rows. More are no slips: the id or the time is not all of it.


def _past_midnight(rows: Rows) -> None:
    """Times of day go on from 24:00, where the file's order shows that they do."""
    order = np.argsort(rows.curves, kind="stable")
    steps, same = np.diff(rows.times[order]), np.diff(rows.curves[order]) == 0
    turns = same & (steps < -_DAY / 2)
    if rows.times.max() <= _DAY and turns.any() and not (same & (steps < 0) & ~turns).any():
        days = np.append(0, turns.cumsum())
        firsts = np.maximum.accumulate(np.where(np.append(True, ~same), np.arange(len(order)), 0))
        rows.times[order] += _DAY * (days - days[firsts])


def _restarted(table: Table, layout: Layout, rows: Rows) -> None:
    """A counter of cycles may start again while the time runs on. Each run of its rows is then a curve."""
    starts = rows.starts
    counter = len(layout.ids) == 1 and bool(table.header) and counts_curves(table.header[layout.ids[0]])
    if counter and len(rows.keys) < len(starts) <= len(rows.times) / 4 and (np.diff(rows.times) >= 0).all():
        curves, turns, keys = rows.curves[starts].tolist(), Counter[int](), list[Key]()
        for curve in curves:
            turns[curve] += 1
            keys.append((rows.keys[curve][0], rows.keys[curve][1] + f" ({turns[curve]})" * (turns[curve] > 1)))
        table.source.skip(0, f"{table.header[layout.ids[0]]!r} starts again; a number's second curve is like '1 (2)'")
        rows.keys, rows.names = keys, [rows.names[curve] for curve in curves]
        rows.curves = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows.times)))


def _counted(rows: Rows, channels: Indices) -> None:
    """With no times, each curve's samples are counted, channel by channel."""
    series = numbered([rows.curves, channels])[0]
    order = np.argsort(series, kind="stable")
    rows.times[order] = np.arange(len(order)) - np.searchsorted(series[order], series[order])


def _sorted(table: Table, layout: Layout, rows: Rows, channels: Indices) -> tuple[Rows, Indices]:
    """By curve and time, without the rows that repeat one."""
    steps = np.diff(rows.curves)
    if layout.channel is not None or (steps < 0).any() or (np.diff(rows.times)[steps == 0] < 0).any():
        order = np.lexsort((channels, rows.times, rows.curves))
        rows, channels = rows.take(order), channels[order]
    again = np.append(False, (np.diff(rows.curves) == 0) & (np.diff(rows.times) == 0) & (np.diff(channels) == 0))
    if not again.any():
        return rows, channels
    at = np.flatnonzero(again)
    own, first = rows.values[at], rows.values[np.maximum.accumulate(np.where(again, 0, np.arange(len(again))))[at]]
    clashes = at[((own != first) & ~(np.isnan(own) & np.isnan(first))).any(axis=1)]
    if len(clashes) > max(_CLASHES * len(again), 5):
        raise table.source.refuse(
            f"{len(clashes):,} of its {len(again):,} rows give another value for an id and a time that are taken, when "
            f"it is read as {layout.said(table)}. Name all the columns that tell its curves apart with --id, "
            "or give --time row to go by the order of the rows.",
            int(rows.lines[clashes].min()),
        )
    for row in clashes.tolist():
        identifier = rows.keys[rows.curves[row]][1]
        table.source.skip(
            int(rows.lines[row]), f"skipped the row: an earlier row gives {identifier!r} other values for the same time"
        )
    kept = np.flatnonzero(~again)
    return rows.take(kept), channels[kept]


def _side_by_side(rows: Rows, channels: Indices, names: list[str]) -> Rows:
    """From a row for each sensor's reading to a row for each time."""
    new = np.append(True, (np.diff(rows.curves) != 0) | (np.diff(rows.times) != 0))
    values = np.full((int(new.sum()), len(names), len(rows.titles)), np.nan)
    values[new.cumsum() - 1, channels] = rows.values
    titles = [name if len(rows.titles) == 1 else f"{name} {title}" for name in names for title in rows.titles]
    return replace(rows.take(np.flatnonzero(new)), values=values.reshape(len(values), -1), titles=titles)


def _one_under_another(rows: Rows) -> Rows:
    """Each column is a curve. One that is shorter than the table has no samples where it is blank."""
    column, row = np.nonzero(~np.isnan(rows.values.T))
    titles = [label(title) for title in rows.titles]
    keys = [("", title if titles.count(title) == 1 else f"{title} ({at + 1})") for at, title in enumerate(titles)]
    return Rows(
        rows.lines[row], column, rows.times[row], rows.values[row, column][:, None], keys, [""] * len(keys), [""]
    )


def _cut(table: Table, rows: Rows, cut: Cut, clock: Clock | None) -> Rows:
    dated = bool(clock and clock.dated)
    if cut.seconds and not (dated or (clock and clock.timed)):
        raise table.source.refuse("its times are not dates or durations, so --cut takes a count of samples")
    along = (
        rows.times if cut.seconds else np.arange(float(len(rows.curves))) - np.searchsorted(rows.curves, rows.curves)
    )
    pieces = cut.pieces(along, dated)
    new = np.append(True, (np.diff(rows.curves) != 0) | (np.diff(pieces) != 0))
    keys, names = [], []
    for curve, piece in zip(rows.curves[new].tolist(), pieces[new].tolist(), strict=True):
        (group, whole), own = rows.keys[curve], cut.start(piece, dated)
        keys.append((group, f"{whole}/{own or int(piece)}" if whole else own or table.source.row_id(int(piece))))
        names.append(rows.names[curve] and f"{rows.names[curve]}/{own or int(piece)}")
    return replace(rows, curves=new.cumsum() - 1, keys=keys, names=names)


def _warn_of_gaps(table: Table, rows: Rows) -> None:
    """An id that is used again after a long pause may stand for several curves."""
    steps = np.where(np.diff(rows.curves) == 0, np.diff(rows.times), 0)
    if len(rows.starts) * 8 > len(steps) or not (usual := np.median(steps[:: max(1, len(steps) // 10**4)])):
        return
    long = steps > 20 * usual
    paused, active = (np.bincount(rows.curves[1:], steps * side) for side in (long, ~long))
    if (odd := np.flatnonzero(paused > 2 * active)).size:
        table.source.skip(
            int(rows.lines[1:][long & (rows.curves[1:] == odd[0])][0]),
            f"{rows.keys[odd[0]][1]!r} goes on here after a long gap, and {len(odd):,} curves have such gaps. "
            "If an id stands for several curves, part them with --cut, as in --cut 1d, or add a column to --id",
        )


def _items(table: Table, rows: Rows, dated: bool, timed: bool, axes: Axes) -> Iterator[Item]:
    source, dim = table.source, rows.values.shape[1]
    kind, bounds = geometry_of(source, dim, rows.titles), [*rows.starts.tolist(), len(rows.curves)]
    written = all_to_iso(rows.times) if dated else rows.times.tolist() if timed else None
    modest = kind in (Function, Multivariate) and not (np.abs(rows.values) > MAX_MAGNITUDE).any()
    modest = (
        modest
        and np.abs(rows.times).max() <= MAX_MAGNITUDE
        and not (dated and (np.diff(rows.times)[np.diff(rows.curves) == 0] < 1e-5).any())
    )
    most = min(limits.SAMPLES, (limits.MESSAGE_BYTES - 10**5) // (32 + 25 * dim))
    for start, end in pairwise(bounds):
        (group, identifier), name = rows.keys[rows.curves[start]], rows.names[rows.curves[start]]
        message = array_message(source, identifier, rows.values[start:end], rows.titles, kind)
        message = msgspec.structs.replace(
            message, group=group or None, name=name or None, times=written and written[start:end]
        )
        sound = (
            modest
            and end - start <= most
            and len(identifier) > 0
            and max(map(len, (group, identifier, name))) <= limits.LABEL_LENGTH
        )
        first, last = (float(rows.times[start]), float(rows.times[end - 1])) if dated else (None, None)
        yield Item(message, source.location(int(rows.lines[start])), first, last, axes=axes, sound=bool(sound))


def read(table: Table, layout: Layout) -> Iterator[Item]:
    source, clock = table.source, Clock(table, layout.time) if layout.time else None
    if not layout.values:
        raise source.refuse("it has an id and a time, but no column of numbers")
    if layout.form == "long" and len(layout.values) > MAX_DIMENSIONS:
        raise source.refuse(
            f"read as {layout.said(table)}, a sample has {len(layout.values)} numbers, and the limit is "
            f"{MAX_DIMENSIONS}. Choose among them with --values, or give --time header if each row is a curve."
        )
    if not (gathered := gather(table, layout, clock)):
        return
    (rows, channels, names), titles = gathered, tuple[tuple[float, str], ...]()
    if len(names) * len(layout.values) > MAX_DIMENSIONS:
        raise source.refuse(f"it has {len(names)} channels, and the limit is {MAX_DIMENSIONS}; add that column to --id")
    if clock is None:
        _counted(rows, channels)
    elif clock.timed:
        _past_midnight(rows)
    else:
        rows.times, titles = clock.in_order(rows.times)
    if clock:
        _restarted(table, layout, rows)
    rows, channels = _sorted(table, layout, rows, channels)
    if clock and clock.calendar.days:
        shifts = [clock.calendar.shift(first) for first in rows.times[rows.starts].tolist()]
        rows.times += np.repeat(shifts, np.diff(rows.starts, append=len(rows.times)))
    if names:
        rows = _side_by_side(rows, channels, names)
    if layout.form == "columns":
        rows = _one_under_another(rows)
    if not len(rows.times):
        return
    if len(rows.starts) == len(rows.times) > 1 and layout.form == "long" and not source.hints.id:
        raise source.refuse(
            f"read as {layout.said(table)}, each curve has one sample. If each row is a curve, give --time header."
        )
    if source.hints.cut:
        rows = _cut(table, rows, Cut.of(source.hints.cut), clock)
    else:
        rows.keys = [(group, own if layout.ids or own else source.stem) for group, own in rows.keys]
        _warn_of_gaps(table, rows)
    axes = Axes(", ".join(table.titles[at] for at in layout.time.values()), rows.titles[0], titles)
    yield from _items(table, rows, bool(clock and clock.dated), clock is not None, axes)
