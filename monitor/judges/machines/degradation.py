"""The degradation judge: have so many of a machine's latest cycles been unusual that it has a lasting fault?

The finding belongs to the cycle that completed the run, which is called its owner. The run itself is part of the
group's record. The judge changes nothing: it returns the run as it is after the cycle, and the scorer stores that.
"""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from msgspec.structs import replace

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, JudgeScore, Score
from stormdepth.monitor import words
from stormdepth.monitor.judges.base import UNUSUAL, Judge, JudgeResult, Past, Wording
from stormdepth.monitor.policy import degradation as rule
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.records import DEGRADATION, Degradation, RecentCycle, Run
from stormdepth.monitor.words import cycles
from stormdepth.monitor.words.cycles import machine_name
from stormdepth.monitor.words.headline import Claim

_LARGEST_DEFAULT = 0.02  # With a larger budget, chance alone would make runs too often.
_DURATION = "duration"  # This stands in the place of a sensor's name.
_CHANGE = 1.25  # A fault has grown or shrunk if its size has changed by this factor.
_CHARTED = 100  # The page's chart of a machine's trend has this many cycles.
_LONG_STANDING = 50  # After this many cycles, a degradation may be a change that nobody means to repair.


class DegradationJudge(Judge):
    """Follow the shape p-values of a group's finished curves."""

    finding = DEGRADATION
    wording = Wording(label="Its run of unusual cycles")
    has_score_field = True

    @classmethod
    def default_budget(cls, geometry: type[Geometry], rules: Rules) -> float:
        return min(rules.budget_for(geometry), _LARGEST_DEFAULT)

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """The curves of a scan are in no order, so they make no run."""
        return not geometry.geographic and not rules.batch and super().serves(geometry, rules)

    @classmethod
    def read(cls, score: Score) -> JudgeScore | None:
        """The finding is about many cycles, and has no p-value of its own."""
        return None

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        run = past.run
        shape = past.earlier_results.get("shape")
        withheld: Sequence[str] = ()
        if curve.final and shape:
            cycle = self._as_recent(curve, shape, run)
            if _is_new(run, cycle, past):
                cycles_so_far = (*run.cycles, cycle)[-_CHARTED:]
                run = self._after(run, cycle)
                run = replace(run, earlier=cycles_so_far[: -len(run.recent)])
            else:
                run = _after_correction(run, cycle)
            withheld = self._to_withhold(run, curve)
        standing = run.degradation
        if standing is None:  # A machine that reuses its ids may recover with the owner's id, which clears the finding.
            return JudgeResult(cleared=True, run=run, withheld=withheld)
        summary = describe(self.context.name, run)
        if standing.owner != curve.id:
            return JudgeResult(summary=summary, run=run, withheld=withheld)
        return JudgeResult(UNUSUAL, summary, claim=_claim(self.context.name, standing), run=run, withheld=withheld)

    def _as_recent(self, curve: Curve, shape: JudgeResult, run: Run) -> RecentCycle:
        start = curve.time(curve.samples.times[0]) if curve.dated else None
        cycle = RecentCycle(curve.id, curve.name, start, shape.fields["p_value"])
        # Describing a cycle takes time, so one that is only nearly unusual is described only if it follows another.
        follows_another = run.recent and run.recent[-1].p_value <= rule.WIDEST_FACTOR * self.budget
        limit = self.budget * (rule.WIDEST_FACTOR if follows_another else 1)
        deviation = shape.deviation() if shape.deviation and cycle.p_value <= limit else None
        if deviation is None or deviation.standout is None:
            return cycle
        standout = deviation.standout
        sensor = _DURATION if standout.side == "duration" else cycles.sensor_name(standout.channel)
        return replace(cycle, sensor=sensor, size=deviation.size)

    def _after(self, run: Run, cycle: RecentCycle) -> Run:
        """Return the run after one more cycle."""
        recent = (*run.recent, cycle)[-rule.REMEMBERED :]
        p_values = [cycle.p_value for cycle in recent]
        if standing := run.degradation:
            if rule.has_recovered(p_values, self.budget):
                return Run(recent[-1:])
            is_unusual = cycle.p_value <= self.budget * (rule.WIDEST_FACTOR if standing.is_slight else 1)
            return Run(recent, replace(standing, cycles=standing.cycles + 1, unusual=standing.unusual + is_unusual))
        indices = rule.degraded(p_values, self.budget)
        if not indices:
            return Run(recent)
        sensor = _main_sensor([recent[index] for index in indices])
        # An earlier cycle that was unusual in another sensor was probably so by chance, and is not the fault's start.
        first = next(index for index in indices if recent[index].sensor in (sensor, None))
        unusual = [recent[index] for index in indices if index >= first]
        is_slight = any(cycle.p_value > self.budget for cycle in unusual)
        # The first cycle may not have been described. The earliest one that was then gives the fault's first size.
        size = next(cycle.size for cycle in unusual if cycle.sensor == sensor)
        start = replace(recent[first], sensor=sensor, size=size)
        return Run(recent, Degradation(cycle.id, start, len(recent) - first, len(unusual), is_slight))

    def _to_withhold(self, run: Run, curve: Curve) -> list[str]:
        """Return the ids of the cycles that a rolling window must not keep."""
        if self.context.rules.frozen or not run.recent or run.recent[-1].id != curve.id:
            return []
        p_values = [cycle.p_value for cycle in run.recent]
        indices = rule.suspected(p_values, self.budget)
        if run.degradation:
            indices += range(max(len(p_values) - run.degradation.cycles, 0), len(p_values))
        return list(dict.fromkeys(run.recent[index].id for index in indices))


def _is_new(run: Run, cycle: RecentCycle, past: Past) -> bool:
    """Return whether a finished curve is a further cycle, and not a correction to one that has been counted.

    A machine's counter may start again, so an id that is not among the recent ones always counts. So does a recent id
    with another date.
    """
    starts = [other.start for other in run.recent if other.id == cycle.id]
    return not past.is_late_sample and cycle.start not in starts


def _after_correction(run: Run, cycle: RecentCycle) -> Run:
    """Replace the latest cycle that has this id, if there is one. A correction neither raises nor ends anything."""
    indices = [index for index, other in enumerate(run.recent) if other.id == cycle.id]
    if not indices:
        return run
    return replace(run, recent=(*run.recent[: indices[-1]], cycle, *run.recent[indices[-1] + 1 :]))


def _main_sensor(unusual: Sequence[RecentCycle]) -> str | None:
    return Counter(cycle.sensor for cycle in unusual).most_common(1)[0][0]


def _since(first: RecentCycle) -> str:
    return f"cycle {first.name or first.id}" + (f" at {words.when(first.start)}" if first.start else "")


def _how_unusual(standing: Degradation) -> str:
    return "unusual or nearly so" if standing.is_slight else "unusual"


def _claim(group: str, standing: Degradation) -> Claim:
    first = standing.first
    what = f"has degraded in {first.sensor}" if first.sensor else "has degraded"
    count = f"{standing.unusual:,} of {standing.cycles:,} cycles have been {_how_unusual(standing)}"
    rarities = [f"{count} since {since}" for since in (_since(first), f"cycle {first.id}")]
    return Claim(what, [*rarities, count], subject=machine_name(group))


def _describe_size(sensor: str | None, size: float) -> str:
    if sensor == _DURATION:
        return f"{cycles.amount(abs(size))} {'shorter' if size < 0 else 'longer'} than usual"
    return cycles.above_or_below(size, cycles.name_and_unit(sensor or "")[1])


def _describe_growth(run: Run, standing: Degradation) -> str:
    """Say which sensor shows the fault, and how the size of its difference has changed since the first cycle."""
    first = standing.first
    described = [cycle for cycle in run.recent[-standing.cycles :] if cycle.size is not None][-rule.LATEST :]
    if not described:
        return ""
    sensor = _main_sensor(described)
    latest = median([cycle.size or 0.0 for cycle in described if cycle.sensor == sensor][-3:])
    where = f"The fault shows most in {sensor}" if sensor else "The fault shows in its values"
    now = _describe_size(sensor, latest)
    if sensor != first.sensor or first.size is None:
        return f"{where}, now {now}."
    if abs(first.size) / _CHANGE < abs(latest) < abs(first.size) * _CHANGE and latest * first.size > 0:
        return f"{where}, and has stayed at about {now}."
    change = "grown" if abs(latest) > abs(first.size) else "shrunk"
    return f"{where}, and has {change} from {_describe_size(sensor, first.size)} to {now}."


def describe(group: str, run: Run) -> str:
    """Return the sentences for a degradation that stands: since when, in which sensor, and how it has grown."""
    standing = run.degradation
    assert standing is not None
    sentences = [
        f"{machine_name(group)} has been degraded since {_since(standing.first)}: {standing.unusual:,} of the "
        f"{standing.cycles:,} cycles from then on have been {_how_unusual(standing)}.",
        _describe_growth(run, standing),
    ]
    return " ".join(filter(None, sentences))


def describe_recovery(group: str, standing: Degradation) -> str:
    """Return the sentence for the end of a degradation."""
    return (
        f"{machine_name(group)} has recovered: its latest cycles are ordinary again. It had been degraded "
        f"since {_since(standing.first)}, and {standing.unusual:,} cycles were unusual."
    )


def learning_warnings(group: str, run: Run, rules: Rules) -> dict[str, str]:
    """Warn that a degradation has long kept a rolling window from learning. The result is like `Judge.warnings`."""
    standing = run.degradation
    if standing is None or standing.cycles < _LONG_STANDING or rules.frozen:
        return {}
    return {
        f"degradation {standing.owner}": (
            f"Group {group} has learned no curve since {_since(standing.first)}, because a degradation stands. "
            "If the change is meant to last, reset the group. "
            "If its curves are expected to drift, give --judge-budget degradation=0."
        )
    }
