"""Decide when to save each window's distances, so that the next start need not align its references again."""

import time

from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.monitor.scoring.scorer import Scorer

# The seconds between two saves. After a kill, only the curves that entered since the last save are aligned again.
_SAVE_INTERVAL = 600.0
# A window is worth saving if rebuilding it takes this many steps of the alignment lattice, which is about a second.
_LEAST_WORK = 500_000_000


class CacheWriter:
    """Save the windows that are slow to rebuild: after a start, every ten minutes, and at a stop."""

    def __init__(self, cache: DistanceCache | None, scorer: Scorer) -> None:
        self._cache = cache
        self._scorer = scorer
        self._next_save = 0.0

    def save(self, now: bool = False) -> None:
        """Save the distances that have changed, if a save is due or `now` is set. Remove all other groups' files."""
        if self._cache is None:
            return
        if not now and time.monotonic() < self._next_save:
            return
        slow_windows = {name: window for name, window in self._scorer.windows() if window.work >= _LEAST_WORK}
        self._cache.remove_except(slow_windows)
        for name, window in slow_windows.items():
            if unsaved_distances := window.unsaved_distances():
                self._cache.save(name, *unsaved_distances)
        self._next_save = time.monotonic() + _SAVE_INTERVAL
