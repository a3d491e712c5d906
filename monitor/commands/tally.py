"""The summary of a replay: how many curves, how many alerts, and how early."""

from statistics import median

from stormdepth.connectors.readers.storms.tracks import BASINS
from stormdepth.connectors.transport import Batch
from stormdepth.core.times import to_seconds


class Tally:
    """Follows the committed batches of a replay, to sum them up at its end."""

    def __init__(self) -> None:
        self._curves: set[tuple[str, str]] = set()
        self._judged: set[tuple[str, str]] = set()
        self._grew = False
        self._last: dict[tuple[str, str], str] = {}
        self._raised: dict[tuple[str, str], object] = {}  # the curve's time at its first alert
        self._rejected = 0

    def add(self, batch: Batch) -> None:
        self._rejected += len(batch.rejections)
        for score in batch.scores:
            key = score.group, score.id
            self._grew = self._grew or (score.final and key in self._curves)
            self._curves.add(key)
            if score.p_value is not None:
                self._judged.add(key)
            if isinstance(score.time, str):
                self._last[key] = score.time
        for alert in batch.alerts:
            self._raised.setdefault((alert.group, alert.id), alert.time)

    def summary(self) -> str:
        noun = "storm" if all(group in BASINS for group, _ in self._curves) and self._curves else "curve"
        alerts, judged = len(self._raised), len(self._judged)
        curves = f"{len(self._curves):,} {noun}{'s' * (len(self._curves) != 1)}"
        text = f"{curves}, {judged:,} of them judged; {alerts:,} alerted"
        if judged > 1:
            text += f" ({alerts / judged:.1%})"
        years = [int(self._last[key][:4]) for key in self._judged if key in self._last]
        if noun == "storm" and len(set(years)) > 1:
            seasons = max(years) - min(years) + 1
            text += f", {alerts / seasons:.1f} alerts a season over {seasons} seasons"
        leads = [
            to_seconds(self._last[key]) - to_seconds(at) for key, at in self._raised.items() if isinstance(at, str)
        ]
        if leads and self._grew:
            text += f". Median lead time: {median(leads) / 3600:.0f} h before the last fix"
        return text + (f". {self._rejected:,} rejected." if self._rejected else ".")
