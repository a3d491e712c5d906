"""When the windows' distances are put on the shelf, for the next start."""

import time

from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.monitor.scoring.scorer import Scorer

_EVERY = 600.0  # seconds. After a kill, only the curves that have entered since are aligned again.
_WORTH = 500_000_000  # steps of the lattice, or about a second


class CacheWriter:
    """Keeps the windows that are slow to rebuild: after a start, now and then, and at a stop."""

    def __init__(self, cache: DistanceCache | None, scorer: Scorer) -> None:
        self._cache, self._scorer, self._due = cache, scorer, 0.0

    def save(self, now: bool = False) -> None:
        if self._cache is None or not (now or time.monotonic() >= self._due):
            return
        worth = {name: window for name, window in self._scorer.windows() if window.work >= _WORTH}
        self._cache.remove_except(worth)
        for name, window in worth.items():
            if unsaved_distances := window.unsaved_distances():
                self._cache.save(name, *unsaved_distances)
        self._due = time.monotonic() + _EVERY
