"""Detect when a group's normal shape is itself moving."""

from typing import Any

_FIRST_TEST = 32  # ADWIN tests no sooner, and importing it takes a second that a short run can save


class DriftWatch:
    """ADWIN on two ranks of each new curve in its window: by depth, and by isolation in shape.

    While curves come from one distribution both are uniform, whatever the curves' units. The first
    falls when curves move away from the middle of the window. The second falls when each is unlike
    even those just before it, which shows where the first was low all along.
    """

    def __init__(self) -> None:
        self._unseen: list[tuple[float, float]] = []
        self._detectors: list[Any] = []

    def update(self, depth_rank: float, p_value: float) -> bool:
        self._unseen.append((depth_rank, p_value))
        if not self._detectors:
            if len(self._unseen) < _FIRST_TEST:
                return False
            from river.drift import ADWIN

            self._detectors = [ADWIN(), ADWIN()]
        fell = False
        for ranks in self._unseen:
            for detector, rank in zip(self._detectors, ranks, strict=True):
                before = detector.estimation
                detector.update(rank)
                # A rank rises again once the window has caught up, and that is no news.
                fell = fell or (detector.drift_detected and detector.estimation < before)
        self._unseen.clear()
        if fell:  # start afresh, so that one change is reported once
            self._detectors = []
        return fell
