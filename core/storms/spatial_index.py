"""Find the references that came near some points, without going through all the references."""

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices

_ROWS_PER_REFERENCE = 2  # The first search asks for this many rows for each reference that is wanted.


class SpatialIndex:
    """A k-d tree over the points of all references. It only narrows a search down, so it changes no result.

    Parameters
    ----------
    places : ndarray of shape (rows, dim)
        The points. Rows outside the spans are ignored.
    spans : ndarray of shape (references, 2)
        The start and the end of each reference's rows.
    periods : tuple of float, or None
        The period of each coordinate, or 0 for a coordinate that has none.

    Examples
    --------
    >>> places = np.c_[[0.0, 1, 5, 6, 9, 10, 20, 21, 30, 31]]
    >>> spans = np.arange(10).reshape(5, 2) + [0, 1]
    >>> SpatialIndex(places, spans, None).spans_near(np.array([[4.9]]), 1)
    (array([1]), array([[2, 4]]))
    """

    def __init__(self, places: Floats, spans: Indices, periods: tuple[float, ...] | None) -> None:
        from scipy.spatial import KDTree  # This takes a third of a second to import, and only a large scan needs it.

        lengths = spans[:, 1] - spans[:, 0]
        # The tree has an entry for each row within the spans. These give each entry's reference and row.
        self._references = np.repeat(np.arange(len(spans), dtype=np.int32), lengths)
        self._rows = np.arange(lengths.sum()) + np.repeat(spans[:, 0] - (lengths.cumsum() - lengths), lengths)
        self._tree = KDTree(places[self._rows], leafsize=32, balanced_tree=False, boxsize=periods)

    def spans_near(self, points: Floats, count: int) -> tuple[Indices, Indices]:
        """Return some references in rising order, and for each the start and the end of a part of its rows.

        The parts include every row that is no farther from a point than the last of its `count` nearest references.
        """
        entries = self._entries_near(points, count)
        references = self._references[entries]
        firsts = np.flatnonzero(np.diff(references, prepend=-1))
        lasts = np.append(firsts[1:], len(entries)) - 1
        spans = np.column_stack([self._rows[entries[firsts]], self._rows[entries[lasts]] + 1])
        return references[firsts].astype(np.intp), spans

    def _entries_near(self, points: Floats, count: int) -> Indices:
        """Return the tree's entries for the rows of `spans_near`, in rising order and possibly repeated."""
        found = []
        wanted = _ROWS_PER_REFERENCE * count
        while len(points):
            if wanted >= len(self._references):
                return np.arange(len(self._references))
            distances, entries = self._tree.query(points, wanted)
            # Rows that tie with the farthest may have been missed, so only the nearer rows are sure to be complete.
            is_sure = distances < distances[:, -1:] * (1 - 1e-9)
            references = np.sort(np.where(is_sure, self._references[entries], -1), axis=1)
            distinct = np.count_nonzero(np.diff(references, axis=1), axis=1)  # The least of each row is -1.
            is_enough = distinct >= count
            found.append(entries[is_enough].ravel())
            points = points[~is_enough]
            wanted *= 3
        return np.sort(np.concatenate(found))
