"""The summary of a replay: how many curves alerted, and for each finding how early."""

from collections import defaultdict
from statistics import median

from stormdepth.connectors.transport import Batch
from stormdepth.core.model import Stage, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_seconds
from stormdepth.monitor.state.fair_queue import Identity


class Tally:
    """Follows the committed batches of a replay, to sum them up at its end."""

    def __init__(self) -> None:
        self._lives: dict[Identity, tuple[Time | None, Time | None]] = {}  # the times of its first and last score
        self._judged: set[Identity] = set()
        self.alerted: set[Identity] = set()
        self._found: dict[str, dict[Identity, tuple[Time | None, Stage | None]]] = defaultdict(dict)  # when first
        self._rejected = 0

    def add(self, batch: Batch) -> None:
        self._rejected += len(batch.rejections)
        self.alerted |= {(alert.group, alert.id) for alert in batch.alerts}
        for score in batch.scores:
            key = score.group, score.id
            first, last = self._lives.get(key, (None, None))
            self._lives[key] = first or score.time, score.time or last
            if score.p_value is not None or score.findings:
                self._judged.add(key)
            for finding in score.findings:
                self._found[finding].setdefault(key, (score.time, score.stage))

    def summary(self) -> list[str]:
        """A line for the whole, and one for each finding. Shares are of the curves that were judged."""
        storms = bool(self._lives) and all(group in BASINS for group, _ in self._lives)
        years = {int(last[:4]) for key in self._judged if isinstance(last := self._lives[key][1], str)}
        seasons = max(years) - min(years) + 1 if storms and len(years) > 1 else 0
        curves = f"{len(self._lives):,} {'storm' if storms else 'curve'}{'s' * (len(self._lives) != 1)}"
        text = f"{curves}, {len(self._judged):,} of them judged; {len(self.alerted):,} alerted"
        text += self._rate(len(self.alerted), seasons) + f" over {seasons} seasons" * bool(seasons)
        lines = [text + (f". {self._rejected:,} rejected." if self._rejected else ".")]
        for finding, found in sorted(self._found.items()):
            lines.append(f"  {finding}: {len(found):,}{self._rate(len(found), seasons)}{self._timing(finding)}.")
        return lines

    def _rate(self, count: int, seasons: int) -> str:
        share = f" ({count / len(self._judged):.1%})" if len(self._judged) > 1 else ""
        return share + (f", {count / seasons:.1f} alerts a season" if seasons else "")

    def _timing(self, finding: str) -> str:
        """Only a curve that was seen to grow has a life to measure."""
        shares, stages = [], []
        for key, (time, stage) in self._found[finding].items():
            first, last = self._lives[key]
            if isinstance(time, str) and isinstance(first, str) and isinstance(last, str) and first < last:
                shares.append((to_seconds(time) - to_seconds(first)) / (to_seconds(last) - to_seconds(first)))
                stages += [stage in ("tropical", "subtropical")] if stage else []
        text = f"; at a median {median(shares):.0%} of life" if shares else ""
        return text + (f", and {sum(stages)} of {len(stages)} while tropical" if stages else "")
