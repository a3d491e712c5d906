"""When the windows' distances are put on the shelf, for the next start."""

import time

from stormdepth.connectors.shelf import Shelf

from ..scoring.scorer import Scorer

_EVERY = 600.0  # seconds. After a kill, only the curves that have entered since are aligned again.
_WORTH = 500_000_000  # steps of the lattice, or about a second


class Keeper:
    """Keeps the windows that are slow to rebuild: after a start, now and then, and at a stop."""

    def __init__(self, shelf: Shelf | None, scorer: Scorer) -> None:
        self._shelf, self._scorer, self._due = shelf, scorer, 0.0

    def keep(self, now: bool = False) -> None:
        if self._shelf is None or not (now or time.monotonic() >= self._due):
            return
        worth = {name: window for name, window in self._scorer.windows() if window.work >= _WORTH}
        self._shelf.keep_only(worth)
        for name, window in worth.items():
            if unkept := window.unkept():
                self._shelf.keep(name, *unkept)
        self._due = time.monotonic() + _EVERY
