"""The rule that keeps a flood of alerts from becoming a flood of messages to people. Times are in seconds."""

from collections import deque
from math import inf
from typing import Literal

MOST_MESSAGES = 10  # People get at most this many single alerts in any PERIOD. More become a summary.
PERIOD = 600.0
QUIET = 2.0  # A message waits until no alert has come for this long, so that a flood is seen to be one.
LONGEST_GATHERING = 20.0
# After a summary, the next message waits for a pause. The pause doubles while the flood lasts, up to the longest.
FIRST_PAUSE = 30.0
LONGEST_PAUSE = 300.0


class FloodRule:
    """Decide how one receiver is told of the alerts that wait for it.

    >>> rule = FloodRule()
    >>> rule.decide(0, waiting=3, age=1, quiet=1, is_urgent=False), rule.decide(1, 3, 2, 2, False)
    ('wait', 'single')
    >>> rule.decide(9, waiting=40, age=8, quiet=2, is_urgent=False)
    'summary'
    >>> rule.note_summary(9)
    >>> rule.decide(20, 1, 5, 5, False), rule.decide(20, 1, 5, 5, is_urgent=True), rule.decide(40, 1, 25, 25, False)
    ('wait', 'single', 'single')
    """

    def __init__(self) -> None:
        self._singles: deque[float] = deque(maxlen=MOST_MESSAGES)  # When the last single alerts were sent.
        self._last_summary = -inf
        self._pause = 0.0

    def decide(
        self, now: float, waiting: int, age: float, quiet: float, is_urgent: bool
    ) -> Literal["wait", "single", "summary"]:
        """Return whether to send nothing yet, the oldest waiting alert, or a summary of all of them.

        Parameters
        ----------
        now : float
            The present time.
        waiting : int
            The number of alerts that wait.
        age, quiet : float
            How long the first and the last of them have waited.
        is_urgent : bool
            Whether any of them has high priority. Such an alert waits for no more than the first pause.
        """
        if quiet < QUIET and age < LONGEST_GATHERING:
            return "wait"
        allowed = MOST_MESSAGES - sum(now - sent < PERIOD for sent in self._singles)
        since_summary = now - self._last_summary
        if waiting <= allowed:
            return "single" if is_urgent or since_summary >= self._pause else "wait"
        return "summary" if since_summary >= (FIRST_PAUSE if is_urgent else self._pause) else "wait"

    def note_single(self, now: float) -> None:
        self._singles.append(now)

    def note_summary(self, now: float) -> None:
        is_same_flood = now - self._last_summary < 2 * self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE) if is_same_flood else FIRST_PAUSE
        self._last_summary = now
