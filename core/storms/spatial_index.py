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
    >>> SpatialIndex(places, np.arange(10).reshape(5, 2) + [0, 1], None).references_near(np.array([[4.9]]), 1)
    array([1])
    """

    def __init__(self, places: Floats, spans: Indices, periods: tuple[float, ...] | None) -> None:
        from scipy.spatial import KDTree  # This takes a third of a second to import, and only a large scan needs it.

        lengths = spans[:, 1] - spans[:, 0]
        self._references = np.repeat(np.arange(len(spans), dtype=np.int32), lengths)
        rows = np.arange(lengths.sum()) + np.repeat(spans[:, 0] - (lengths.cumsum() - lengths), lengths)
        self._tree = KDTree(places[rows], leafsize=32, balanced_tree=False, boxsize=periods)

    def references_near(self, points: Floats, count: int) -> Indices:
        """Return, in rising order, references that include the `count` nearest to each point and all that tie."""
        found = []
        wanted_rows = _ROWS_PER_REFERENCE * count
        while len(points):
            if wanted_rows >= len(self._references):
                return np.unique(self._references).astype(np.intp)
            distances, rows = self._tree.query(points, wanted_rows)
            # Rows that tie with the farthest may have been missed, so only the nearer rows are sure to be complete.
            is_sure = distances < distances[:, -1:] * (1 - 1e-9)
            references = np.sort(np.where(is_sure, self._references[rows], -1), axis=1)
            distinct = np.count_nonzero(np.diff(references, axis=1), axis=1)  # The least entry of each row is -1.
            found.append(references[distinct >= count].ravel())
            points = points[distinct < count]
            wanted_rows *= 3
        return np.unique(np.concatenate(found))[1:].astype(np.intp)
