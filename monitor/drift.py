"""Notice when a group's normal shape is itself moving."""

from typing import Any

_FIRST_LOOK = 32  # ADWIN looks no sooner, and importing it takes a second that a short run can save


class DriftWatch:
    """ADWIN on each new curve's depth rank in its window.

    While curves come from one distribution the rank is uniform, whatever their units. Once they
    move away from the window, each arrives at its edge and the mean rank falls.
    """

    def __init__(self) -> None:
        self._first: list[float] = []
        self._adwin: Any = None

    def update(self, rank: float) -> bool:
        if self._adwin is None:
            self._first.append(rank)
            if len(self._first) < _FIRST_LOOK:
                return False
            from river.drift import ADWIN

            self._adwin = ADWIN()
            for early in self._first[:-1]:
                self._adwin.update(early)
        before = self._adwin.estimation
        self._adwin.update(rank)
        # The rank also rises again once the window has caught up, and that is no news.
        return bool(self._adwin.drift_detected and self._adwin.estimation < before)
