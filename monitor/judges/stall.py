"""The stall judge: has a storm stayed near one place for longer, and with stronger winds, than most references did?"""

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, Score, Stall
from stormdepth.core.storms.winds import HOUR, STALL_RADIUS_KM, stalls, winds_at
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.headline import Claim

from .base import Wording
from .motion import MotionJudge
from .winds import Event, RecordJudge

_SHARE_OF_MOTION = 0.4  # By default the judge has this share of the motion judge's budget.
_LEAST_HOURS = 24  # A storm that stayed for less long is said to have lingered, and not to have stalled.


class StallJudge(RecordJudge):
    """Rank a storm's greatest stall, in knot-hours, among those of the references."""

    finding = "stall"
    wording = Wording(label="Its greatest stall", interval="Greatest stall", now="its stall at each fix")
    statistic = staticmethod(stalls)

    @classmethod
    def default_budget(cls, geometry: type[Geometry], rules: Rules) -> float:
        return round(_SHARE_OF_MOTION * MotionJudge.budget_for(geometry, rules), 12)

    @classmethod
    def detail(cls, score: Score) -> str:
        return f"{score.stall.hours:.0f} h" if score.stall else ""

    def report(self, curve: Curve, greatest: Event, now: float | None) -> Stall:
        start, end, _, rank = greatest
        hours = round((end - start) / HOUR, 6)
        return Stall(rank.p_value, curve.time(start), curve.time(end), hours, now, self.record(curve, greatest))

    def describe(self, curve: Curve, event: Event, latest: Event | None) -> tuple[str, Claim]:
        hours = (event.end - event.start) / HOUR
        tense = "has " if latest else ""
        times = curve.samples.times
        winds = winds_at(curve, times[(times >= event.start) & (times <= event.end)])
        knots = " to ".join(dict.fromkeys(f"{wind:.0f}" for wind in (winds.min(), winds.max())))
        until = "" if event == latest else f", up to {words.when(curve.time(event.end))}"
        record, rarities = self.describe_record(curve, event)
        summary = (
            f"It {tense}stayed within {STALL_RADIUS_KM} km of one place for {hours:.0f} hours at {knots} kt{until}. "
            f"In wind multiplied by hours, {self.describe_rank(curve, event.rank)} ever matched that "
            f"({words.p_value(event.rank.p_value)}). {record}"
        )
        verb = "stalled" if hours >= _LEAST_HOURS else "lingered"
        return summary, Claim(f"{tense}{verb} for {hours:.0f} hours", rarities)
