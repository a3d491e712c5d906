"""Keep a few rows for each reference storm in large arrays, which compiled functions can search."""

from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices

from .spatial_index import SpatialIndex

_INDEXED_FROM = 2000  # With fewer references, going through all of them is quicker than asking an index.


class ReferenceRows:
    """One or more tables whose rows correspond. Each reference's rows are consecutive, and some rows are unused.

    Attributes
    ----------
    keys : list of str
        The keys of the references that have at least one row.
    tables : list of ndarray
        The tables. They are replaced when they have to grow.
    expected_rows : int
        The number of rows for which the tables are allocated when they next grow, if that is enough.

    Examples
    --------
    >>> store = ReferenceRows(1)
    >>> store.put("a", np.ones((2, 1)))
    >>> store.put("b", np.ones((3, 1)))
    >>> store.spans_without("a").tolist(), store.others("a")
    ([[0, 0], [2, 5]], 1)
    """

    periods: tuple[float, ...] | None = None  # the period of each coordinate of `_places`, or 0 if it has none

    def __init__(self, table_count: int) -> None:
        self.keys: list[str] = []
        self.tables = [np.zeros((0, 0)) for _ in range(table_count)]
        self.expected_rows = 0
        self._next_row = 0
        self._spans = np.zeros((0, 2), np.intp)  # These are the start and the end of the rows of each of the `keys`.
        self._position_of: dict[str, int] = {}
        self._spatial_index: SpatialIndex | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Dask may deliver read-only arrays, for which every compiled function would be compiled once more."""
        vars(self).update(state)
        self.tables = [np.require(table, requirements=["ALIGNED", "WRITEABLE"]) for table in self.tables]
        self._spans = np.require(self._spans, requirements=["ALIGNED", "WRITEABLE"])

    def __contains__(self, key: str) -> bool:
        return key in self._position_of

    def _places(self) -> Floats:
        """Return the point of each row, in the space in which references are near or far."""
        return self.tables[0]

    def build_spatial_index(self) -> None:
        """Build a k-d tree for `spans_near` if there are many references. Any change to the references discards it."""
        if len(self.keys) >= _INDEXED_FROM and self._spatial_index is None:
            self._spatial_index = SpatialIndex(self._places(), self._spans[: len(self.keys)], self.periods)

    def spans_near(self, points: Floats, count: int, key: str) -> Indices:
        """Return the spans of rows to search for each point's `count` nearest references, leaving out `key`.

        The spans include every row that is no farther from a point than the farthest of those references.
        """
        if self._spatial_index is None or not len(points):
            return self.spans_without(key)
        positions, spans = self._spatial_index.spans_near(points, count + 1)
        return np.asarray(spans[positions != self._position_of.get(key, -1)])

    def others(self, key: str) -> int:
        """Return the number of references other than `key`."""
        return len(self.keys) - (key in self._position_of)

    def spans_without(self, key: str) -> Indices:
        """Return the start and the end of the rows of each of the `keys`, with an empty span for `key`."""
        spans = self._spans[: len(self.keys)]
        if key in self._position_of:
            spans = spans.copy()
            spans[self._position_of[key]] = 0
        return spans

    def put(self, key: str, *parts: Floats) -> None:
        """Add or replace a reference, given its rows for each table."""
        self.remove(key)
        self._spatial_index = None
        count = len(parts[0])
        if not count:
            return
        if self._next_row + count > len(self.tables[0]):
            self._make_room(parts)
        position = len(self.keys)
        if position == len(self._spans):
            self._spans = np.resize(self._spans, (2 * position + 1, 2))
        start = self._next_row
        self._next_row += count
        for table, part in zip(self.tables, parts, strict=True):
            table[start : self._next_row] = part
        self._spans[position] = start, self._next_row
        self._position_of[key] = position
        self.keys.append(key)

    def remove(self, key: str) -> None:
        """Remove a reference if it is present. Its rows stay unused until room is needed."""
        position = self._position_of.pop(key, None)
        if position is None:
            return
        self._spatial_index = None
        last_key = self.keys.pop()
        if last_key != key:  # The last reference moves into the vacant position.
            self.keys[position] = last_key
            self._position_of[last_key] = position
            self._spans[position] = self._spans[len(self.keys)]

    def _make_room(self, incoming: tuple[Floats, ...]) -> None:
        """Close the gaps between the references' rows. Move them to larger tables if under an eighth would be free.

        Spare rows take no memory until they are written.
        """
        spans = self._spans[: len(self.keys)]
        old_tables = self.tables
        needed = int((spans[:, 1] - spans[:, 0]).sum()) + len(incoming[0])
        if 8 * needed > 7 * len(old_tables[0]):
            capacity = max(4 * needed // 3, self.expected_rows)
            self.tables = [np.zeros((capacity, part.shape[1])) for part in incoming]
        self._next_row = 0
        for position in np.argsort(spans[:, 0]).tolist():
            old_start, old_end = spans[position].tolist()
            start = self._next_row
            self._next_row += old_end - old_start
            for table, old_table in zip(self.tables, old_tables, strict=True):
                table[start : self._next_row] = old_table[old_start:old_end]
            spans[position] = start, self._next_row
