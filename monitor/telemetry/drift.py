"""Detect drift, which is a change in the distribution from which a group's curves come."""

from typing import Any

# ADWIN makes its first test at this many values. Importing it takes a second, which a shorter run can save.
_FIRST_TEST = 32


class DriftDetector:
    """Run the ADWIN change detector on two ranks of each newly finished curve: by depth, and by isolation in shape.

    While the curves come from one distribution, both ranks are uniform, whatever the curves' units. The depth rank
    falls when curves move away from the middle of the window. The isolation rank falls when each curve is unlike even
    the curves just before it, which reveals drift in a group whose depth rank has been low from the start.
    """

    def __init__(self) -> None:
        self._waiting_ranks: list[tuple[float, float]] = []  # The detectors have not been given these yet.
        self._detectors: list[Any] = []

    def update(self, depth_rank: float, isolation_rank: float) -> bool:
        """Take the two ranks of one more curve, and return whether drift has been detected."""
        self._waiting_ranks.append((depth_rank, isolation_rank))
        if not self._detectors:
            if len(self._waiting_ranks) < _FIRST_TEST:
                return False
            from river.drift import ADWIN

            self._detectors = [ADWIN(), ADWIN()]
        has_drifted = False
        for ranks in self._waiting_ranks:
            for detector, rank in zip(self._detectors, ranks, strict=True):
                previous_mean = detector.estimation
                detector.update(rank)
                # Only a fall counts, because the ranks rise again once the window has caught up with a change.
                if detector.drift_detected and detector.estimation < previous_mean:
                    has_drifted = True
        self._waiting_ranks.clear()
        if has_drifted:
            self._detectors = []  # Start afresh, so that one change is reported once.
        return has_drifted
