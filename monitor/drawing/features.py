"""A storm as lines on the globe, for its map and for its downloads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.messages.channels import as_lists
from stormdepth.connectors.outputs.geodata import Feature
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import FORECAST_LIFE, Curve, Score, Time
from stormdepth.core.storms.precedents import AHEAD
from stormdepth.core.storms.subtracks import AGE, EAST, NORTH, STEP, TIME, regular_path, walk
from stormdepth.monitor import words
from stormdepth.monitor.judges import JUDGES
from stormdepth.monitor.judges.outlook import OutlookNote, future_fixes
from stormdepth.monitor.judges.reporting import judge_scores
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry


class FindingInterval(NamedTuple):
    """The part of a curve that one finding is about."""

    finding: str
    start: Time
    end: Time


def track(curve: Curve, score: Score | None) -> Feature:
    facts: dict[str, object] = {"id": curve.id, "group": curve.group}
    if score:
        facts |= {name: getattr(score, name) for name in ("final", "time", "status", "p_value", "amplitude_depth")}
        facts |= {"findings": ";".join(score.findings), "wind": score.wind, "stage": score.stage}
        for judge in JUDGES:
            if judge is not ShapeJudge:  # The shape judge's p-value is the plain `p_value` above.
                result = judge.read(score)
                facts[f"{judge.finding}_p_value"] = result.p_value if result else None
        facts["manoeuvre"], facts["summary"] = score.motion and score.motion.manoeuvre, score.summary
    lists = {f"{name}s": part for name, part in as_lists(curve.channels).items()} if curve.channels else {}
    lists["times"] = [curve.time(time) for time in curve.samples.times.tolist()]
    return Feature("track", curve.name or curve.id, curve.samples.values, facts, lists if curve.timed else {})


def between(times: Floats, start: Time, end: Time) -> slice:
    """The samples that cover a span."""
    first = int(np.searchsorted(times, words.seconds_of(start), "right")) - 1
    return slice(max(first, 0), int(np.searchsorted(times, words.seconds_of(end))) + 1)


def finding_intervals(score: Score | None) -> list[FindingInterval]:
    """Return the interval of the observed curve that each of a score's findings is about, where it has one."""
    if score is None:
        return []
    return [
        FindingInterval(judge.finding, result.start, result.end)
        for judge, result in judge_scores(score)
        if judge.finding in score.findings
        and not judge.judges_forecast
        and result.start is not None
        and result.end is not None
    ]


def _odd_stretches(curve: Curve, score: Score) -> Iterator[Feature]:
    for part in finding_intervals(score):
        fixes = curve.samples.values[between(curve.samples.times, part.start, part.end)]
        yield Feature(
            "odd stretch", part.finding, fixes, {"finding": part.finding, "start": part.start, "end": part.end}
        )


def _precedents(view: GroupView, curve: Curve, score: Score) -> Iterator[Feature]:
    """Each one's next 72 hours, as if from this storm's position."""
    for precedent in score.precedents or ():
        held, at = view.entries.get(precedent.id), words.seconds_of(precedent.time)
        if held and held.curve.is_dated_track:
            path = regular_path(held.curve.samples)
            steps = path[(path[:, TIME] > at + 1) & (path[:, TIME] < at + 1 + AHEAD[-1] * STEP)]
            if len(steps := steps[np.logical_and.accumulate(steps[:, AGE] > 0), EAST : NORTH + 1]):
                facts = {"id": precedent.id, "time": precedent.time}
                yield Feature("precedent", words.title(held.curve), walk(curve.samples.values[-1], steps), facts)


def _forecast(entry: Entry) -> Iterator[Feature]:
    """Each member as it was judged: from the last fix, for as long as its storm lives."""
    curve, forecast, odd = entry.curve, entry.curve.forecast, OutlookNote.of(entry.note("outlook")).odd
    if forecast is None or curve.samples.times[-1] - forecast.issued > FORECAST_LIFE:
        return
    members = [("odd member" if at in odd else "member", member) for at, member in enumerate(forecast.members)]
    for kind, member in [*members, *([("official forecast", forecast.official)] if forecast.official else [])]:
        if len(kept := future_fixes(curve, member)):
            fixes = np.vstack([curve.samples.values[-1:], member.samples.values[kept]])
            facts = {"issued": curve.time(forecast.issued), "end": curve.time(member.samples.times[kept[-1]])}
            yield Feature(kind, member.name, fixes, facts)


def of_storm(view: GroupView, entry: Entry) -> list[Feature]:
    """The track first."""
    curve, score = entry.curve, entry.score
    if not len(curve.samples.times):
        return []
    more = [*_odd_stretches(curve, score), *_precedents(view, curve, score), *_forecast(entry)] if score else []
    return [track(curve, score), *more]
