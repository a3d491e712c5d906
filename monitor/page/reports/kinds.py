"""Sort flagged curves into kinds, so that a report explains each kind of finding once."""

from typing import NamedTuple

from stormdepth.core.model import Score
from stormdepth.monitor.judges.reporting import JUDGE_OF, judge_scores
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.words import cycles

MOST_IN_FULL = 4  # Of one kind, only this many curves that are not tracks get a figure and a briefing each.


class Kind(NamedTuple):
    """One reason for which curves are flagged."""

    title: str
    meaning: str = ""


FAR_FROM_MOST = Kind(
    "Far from most curves",
    "Each has a depth below the whisker, which means that it differs from most of the curves. None is rare by its "
    "p-value, because each has others near it. Many such curves often mark a period or a variant of their own.",
)
_KINDS = {
    "shape": Kind("Unusual shape", "Each is unlike even the curves that are most like it."),
    "timing": Kind("Unusual timing", "Each has a usual shape, but passes through it at an unusual pace."),
    "level": Kind("Unusual level or size", "Each lies higher or lower, or has a wider or narrower range, than usual."),
    "duration": Kind("Unusual duration", "Each lasted much longer or much less long than usual."),
    "motion": Kind(
        "Unusual motion", "For 72 hours, each moved unlike the storms that have passed near the same place."
    ),
    "stall": Kind("Stalls", "Each stayed near one place for long, with strong winds."),
    "intensity": Kind("Rapid intensification", "Each gained an unusual amount of wind within 24 hours."),
    "strength": Kind("Unusually strong", "Each was far stronger than other storms at the same place and time of year."),
    "outlook": Kind("Unusual forecasts", "Each was forecast to do something unusual."),
    "route": Kind("Off the route", "Each went unusually far from the usual route."),
    "delay": Kind("Delays", "Each lost an unusual amount of time."),
    "degradation": Kind("Lasting faults", "Each completed a run of unusual cycles."),
}


def rarest_finding(score: Score) -> tuple[float, str]:
    """Return the p-value and the name of a flagged score's finding that has the least p-value."""
    p_values = {judge.finding: result.p_value for judge, result in judge_scores(score)}
    return min((p_values.get(finding, 0), finding) for finding in score.findings)


def kind_of(score: Score, shape_budget: float | None = None) -> Kind:
    """Return the kind of a flagged score's rarest finding. An outlier above `shape_budget` is `FAR_FROM_MOST`."""
    p_value, finding = rarest_finding(score)
    if finding != ShapeJudge.finding:
        return _KINDS.get(finding) or Kind(JUDGE_OF[finding].wording.label)
    if shape_budget is not None and p_value > shape_budget:
        return FAR_FROM_MOST
    kind = _KINDS[score.standout.side if score.standout else "shape"]
    sensor = cycles.sensor_name(score.standout.channel) if score.standout else ""
    return kind._replace(title=f"{kind.title} of {sensor}") if sensor else kind
