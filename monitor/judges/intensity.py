"""The intensity judge: has a storm's wind risen more in 24 hours than that of most reference storms ever did?"""

import numpy as np

from stormdepth.core.model import Curve, Intensity, Score
from stormdepth.core.storms.winds import gains, winds_at
from stormdepth.monitor import words
from stormdepth.monitor.words.headline import Claim

from .base import Wording
from .winds import Event, RecordJudge


class IntensityJudge(RecordJudge):
    """Rank a storm's greatest gain of wind in 24 hours among those of the references."""

    finding = "intensity"
    wording = Wording(
        label="Its greatest gain of wind", interval="Greatest gain of wind", now="its gain in the last 24 h"
    )
    statistic = staticmethod(gains)

    @classmethod
    def detail(cls, score: Score) -> str:
        return f"{score.intensity.gain:+.0f} kt in 24 h" if score.intensity else ""

    def report(self, curve: Curve, greatest: Event, now: float | None) -> Intensity:
        start, end, gain, rank = greatest
        return Intensity(rank.p_value, curve.time(start), curve.time(end), gain, now, self.record(curve, greatest))

    def describe(self, curve: Curve, event: Event, latest: Event | None) -> tuple[str, Claim]:
        what = f"{'has gained' if latest else 'gained'} {event.value:.0f} kt in 24 hours"
        before, after = winds_at(curve, np.array([event.start, event.end]))
        until = "" if event == latest else f" by {words.when(curve.time(event.end))}"
        record, rarities = self.describe_record(curve, event)
        summary = (
            f"It {what}, from {before:.0f} to {after:.0f} kt{until}. "
            f"{words.sentence_case(self.describe_rank(curve, event.rank))} ever gained as much "
            f"({words.p_value(event.rank.p_value)}). {record}"
        )
        return summary, Claim(what, rarities)
