"""The samples of a table that runs down its rows, as arrays. No row is ever an object of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices

from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout
from .sheets.cells import label
from .sheets.packed import Packed

Key = tuple[str, str]  # a curve's group and id


class Codes:
    """Numbers the labels of a column in the order in which they come. Those that print alike share a number."""

    def __init__(self) -> None:
        self.labels: dict[str, int] = {}
        self._spellings: dict[str, int] = {}

    def of(self, cells: Sequence[str]) -> Indices:
        if isinstance(cells, Packed):
            texts, which = cells.distinct()
            return np.asarray(self.of(texts)[which])
        for cell in dict.fromkeys(cells):
            if cell not in self._spellings:
                self._spellings[cell] = self.labels.setdefault(label(cell), len(self.labels))
        return np.fromiter(map(self._spellings.__getitem__, cells), np.intp, len(cells))


@dataclass
class Rows:
    """`curves` are indices into `keys`."""

    lines: Indices
    curves: Indices
    times: Floats
    values: Floats
    keys: list[Key]
    names: list[str]  # of the curves
    titles: list[str]  # of the columns of `values`

    def take(self, kept: Indices) -> "Rows":
        arrays = {name: getattr(self, name)[kept] for name in ("lines", "curves", "times", "values")}
        return replace(self, **arrays)

    @property
    def starts(self) -> Indices:
        """Where each curve's rows begin, once they are sorted."""
        return np.flatnonzero(np.diff(self.curves, prepend=-1))


def numbered(columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    """A number for each row's combination, in the order in which they first come, and the row where each does."""
    new = np.flatnonzero(np.any([np.diff(column, prepend=-1) for column in columns], axis=0))  # most come in runs
    count, (joint, *others) = len(columns[0]), (column[new] for column in columns)
    for column in others:
        joint = np.unique(joint * (column.max() + 1) + column, return_inverse=True)[1]
    _, firsts, which = np.unique(joint, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.repeat(np.argsort(order)[which], np.diff(new, append=count)), new[firsts[order]]


def _filled_down(codes: Indices, labels: dict[str, int]) -> Indices:
    """A spreadsheet may give each id once, in the first of its rows."""
    blank = codes == labels.get("", -1)
    if blank[0] or 2 * blank.sum() <= len(codes) or (~blank).sum() != len(labels) - 1:
        return codes
    return np.asarray(codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))])


def gather(table: Table, layout: Layout, clock: Clock | None) -> tuple[Rows, Indices, list[str]] | None:
    """The sound rows in the file's order, with each one's channel and the channels' names. None if there are none."""
    source, channel = table.source, [] if layout.channel is None else [layout.channel]
    coders = {column: Codes() for column in (*layout.ids, *layout.labels.values(), *channel)}
    parts, seen = [], 0
    for lines, columns in table.by_column([*coders, *layout.time.values(), *layout.values]):
        texts = clock.texts(columns) if clock else ()
        times = clock.read_all(texts) if clock else np.arange(seen, seen + len(lines), dtype=float)
        values, seen = np.column_stack([table.numbers.read_all(columns[at]) for at in layout.values]), seen + len(lines)
        wrong = np.isinf(values)
        bad = ~np.isfinite(times) | (wrong.any(axis=1) & (layout.form == "long"))
        for row in np.flatnonzero(bad | wrong.any(axis=1)).tolist():
            why = f"{columns[layout.values[wrong[row].argmax()]][row][:30]!r} is not a number"
            why = why if np.isfinite(times[row]) or not clock else clock.fault(texts[row])
            source.skip(int(lines[row]), f"skipped the row: {why}" if bad[row] else f"left out a value: {why}")
        values[wrong] = np.nan
        part = lines, times, values, *(coder.of(columns[column]) for column, coder in coders.items())
        parts.append([array[~bad] for array in part] if bad.any() else list(part))
    table.close()
    if not any(len(part[0]) for part in parts):
        return None
    lines, times, values, *codes = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    coded = dict(zip(coders, codes, strict=True))
    coded |= {column: _filled_down(coded[column], coders[column].labels) for column in layout.ids}
    words = {column: list(coder.labels) for column, coder in coders.items()}
    keyed = [column for column in (layout.labels.get("group"), *layout.ids) if column is not None]
    curves, firsts = numbered([coded[column] for column in keyed] or [np.zeros(len(lines), np.intp)])

    def of_curves(column: int | None) -> list[str]:
        return (
            [""] * len(firsts) if column is None else [words[column][code] for code in coded[column][firsts].tolist()]
        )

    ids = ["/".join(parts) for parts in zip(*map(of_curves, layout.ids), strict=True)] or [""] * len(firsts)
    keys = list(zip(of_curves(layout.labels.get("group")), ids, strict=True))
    rows = Rows(
        lines,
        curves,
        times,
        values,
        keys,
        of_curves(layout.labels.get("name")),
        [table.titles[at] for at in layout.values],
    )
    return (rows, coded[channel[0]], words[channel[0]]) if channel else (rows, np.zeros(len(lines), np.intp), [])
