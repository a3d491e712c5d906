"""The summary of a replay: how many curves alerted, and how often and how early each finding came."""

from collections import defaultdict
from statistics import median

from stormdepth.connectors.transport import Batch
from stormdepth.core.model import Stage, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_seconds
from stormdepth.monitor.state.fair_queue import Identity


class Tally:
    """Follow the committed batches of a replay, in order to summarise them at its end."""

    def __init__(self) -> None:
        self.alerted: set[Identity] = set()
        self._judged: set[Identity] = set()  # The curves that had a p-value or a finding at some time.
        self._rejected = 0
        # The times of each curve's first and last score.
        self._lifetimes: dict[Identity, tuple[Time | None, Time | None]] = {}
        # For each finding, the time and the storm's stage at which each curve first had it.
        self._onsets: dict[str, dict[Identity, tuple[Time | None, Stage | None]]] = defaultdict(dict)

    def add(self, batch: Batch) -> None:
        """Count the scores, alerts and rejections of one batch."""
        self._rejected += len(batch.rejections)
        self.alerted |= {(alert.group, alert.id) for alert in batch.alerts}
        for score in batch.scores:
            identity = (score.group, score.id)
            first, last = self._lifetimes.get(identity, (None, None))
            self._lifetimes[identity] = (first or score.time, score.time or last)
            if score.p_value is not None or score.findings:
                self._judged.add(identity)
            for finding in score.findings:
                self._onsets[finding].setdefault(identity, (score.time, score.stage))

    def summary(self) -> list[str]:
        """Return a line for the whole replay, and a line for each finding. Percentages are of the judged curves."""
        count = len(self._lifetimes)
        are_storms = count > 0 and all(group in BASINS for group, _ in self._lifetimes)
        seasons = self._count_seasons() if are_storms else 0
        noun = "storm" if are_storms else "curve"
        if count != 1:
            noun += "s"

        total = f"{count:,} {noun}, {len(self._judged):,} of them judged; {len(self.alerted):,} alerted"
        total += self._describe_rate(len(self.alerted), seasons)
        if seasons:
            total += f" over {seasons} seasons"
        if self._rejected:
            total += f". {self._rejected:,} rejected"

        lines = [f"{total}."]
        for finding, onsets in sorted(self._onsets.items()):
            rate = self._describe_rate(len(onsets), seasons)
            lines.append(f"  {finding}: {len(onsets):,}{rate}{self._describe_timing(finding, are_storms)}.")
        return lines

    def _count_seasons(self) -> int:
        """Return the span of years in which the judged curves end, or 0 if they do not end in several years."""
        ends = (self._lifetimes[identity][1] for identity in self._judged)
        years = {int(end[:4]) for end in ends if isinstance(end, str)}
        return max(years) - min(years) + 1 if len(years) > 1 else 0

    def _describe_rate(self, count: int, seasons: int) -> str:
        text = ""
        if len(self._judged) > 1:
            text += f" ({count / len(self._judged):.1%})"
        if seasons:
            text += f", {count / seasons:.1f} alerts a season"
        return text

    def _describe_timing(self, finding: str, are_storms: bool) -> str:
        """Say how far into their lives curves first had the finding. Only dated curves that were seen to grow count."""
        life_fractions = []
        was_tropical = []
        for identity, (onset, stage) in self._onsets[finding].items():
            first, last = self._lifetimes[identity]
            if isinstance(onset, str) and isinstance(first, str) and isinstance(last, str) and first < last:
                lifetime = to_seconds(last) - to_seconds(first)
                life_fractions.append((to_seconds(onset) - to_seconds(first)) / lifetime)
                if stage:
                    was_tropical.append(stage in ("tropical", "subtropical"))
        text = ""
        if life_fractions:
            text += f"; at a median {median(life_fractions):.0%} of {'life' if are_storms else 'the way through'}"
        if was_tropical:
            text += f", and {sum(was_tropical)} of {len(was_tropical)} while tropical"
        return text
