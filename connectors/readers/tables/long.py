"""Curves in a table with a row for each sample: an id, a time, then one or more values."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from stormdepth.core.times import to_iso

from ..arrays import array_message, geometry_of
from ..source import Axes, Item
from .cells import MISSING
from .columns import bookkeeping, time_columns, time_reader
from .grid import Table, is_data


def _roles(table: Table, header: list[str], columns: dict[str, int]) -> dict[str, int]:
    """Without the usual names, the id is the first column of text (else the first), and the time is the next."""
    useful = sorted(set(range(min(table.width, 50))) - bookkeeping(table, header)) or [0]
    free = [column for column in useful if column not in columns.values()]
    rows = [cells for _, cells in table.rows[:20] if len(cells) >= table.width]
    texts = [c for c in free if all(row[c].lower() not in MISSING and not is_data(row[c]) for row in rows)]
    roles = {"id": columns.get("name", next(iter(texts), useful[0]))} | columns
    times = {role: roles[role] for role in time_columns(roles) if roles[role] != roles["id"]}
    labels = {role: roles[role] for role in ("id", "name", "group") if role in roles}
    return labels | (times or {"time": roles["id"] + 1})


def recognises(table: Table, header: list[str], columns: dict[str, int]) -> bool:
    """A table is long if its ids repeat, and its times do not repeat within an id."""
    roles = _roles(table, header, columns)
    clock = [roles[role] for role in time_columns(roles)]
    rows = [cells for _, cells in table.rows if len(cells) > max(2, roles["id"], *clock)]
    ids = {cells[roles["id"]] for cells in rows}
    samples = {(cells[roles["id"]], *(cells[column] for column in clock)) for cells in rows}
    if "id" in columns and time_columns(columns):
        return len(ids) < len(rows)
    # With no name for the id, a wide table with a column of classes or notes must not pass for long.
    shared_times = 1.5 * len({sample[1:] for sample in samples}) <= len(rows)
    aside = {*roles.values(), *bookkeeping(table, header)}
    values = sum(table.is_numeric(c, table.rows[:50]) for c in range(min(table.width, 50)) if c not in aside)
    narrow = bool(time_columns(columns)) and values <= (3 if len(ids) > 1 else 1)
    return 2 * len(ids) <= len(rows) and len(samples) > 0.95 * len(rows) and (shared_times or narrow)


def read(table: Table, header: list[str], columns: dict[str, int]) -> Iterator[Item]:
    source, roles = table.source, _roles(table, header, columns)
    header = header or [f"column {index + 1}" for index in range(table.width)]
    rows = list(table.body(header, 1 + max(roles.values())))
    time_of, dated = time_reader(table, roles, rows)
    aside = {*roles.values(), *bookkeeping(table, header)}
    values = [column for column in range(len(header)) if column not in aside and table.is_numeric(column, rows)]
    if not values:
        raise source.refuse("it has an id and a time, but no column of numbers")
    named = ", ".join(repr(header[column]) for column in values[:8])
    titles = [header[column] for column in values]
    parts = {"lanes": "channels", "graph": "numbers"}.get(
        geometry_of(source, len(values), titles).drawing, "coordinates"
    )
    source.layout = f"a sample in each row, with the id in {header[roles['id']]!r} and the {parts} in {named}"
    axes = Axes(", ".join(header[roles[role]] for role in time_columns(roles)), header[values[0]])
    curves: dict[tuple[str, str], dict[float, list[float]]] = defaultdict(dict)
    firsts: dict[tuple[str, str], tuple[int, str]] = {}
    for line, cells in rows:
        key = cells[roles["group"]] if "group" in roles else "", cells[roles["id"]]
        try:
            time, sample = time_of(cells), [table.numbers.read(cells[column]) for column in values]
            if curves[key].setdefault(time, sample) != sample:
                raise ValueError(f"an earlier row gives {key[1]!r} other values for the same time")
        except ValueError as error:
            source.skip(line, f"skipped the row: {error}")
            continue
        firsts.setdefault(key, (line, cells[roles["name"]] if "name" in roles else ""))
    for (group, label), (line, name) in firsts.items():
        times = sorted(curves[group, label])
        message = array_message(source, label, np.array([curves[group, label][time] for time in times]), titles)
        written = [to_iso(time) if dated else time for time in times]
        message = replace(message, group=group or None, name=name or None, times=written)
        start, end = (times[0], times[-1]) if dated else (None, None)
        yield Item(message, source.location(line), start, end, axes=axes)
