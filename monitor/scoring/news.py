"""Turn a curve's findings into what people read first: the priority, the headline and the start of the briefing."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from stormdepth.core.model import Curve, Priority
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.judges.base import JudgeResult
from stormdepth.monitor.judges.reporting import JUDGE_OF
from stormdepth.monitor.policy.priority import nearest_place, other_urgency, storm_urgency
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.records import DEGRADATION
from stormdepth.monitor.words import storms
from stormdepth.monitor.words.briefing import Line
from stormdepth.monitor.words.headline import Claim, headline


class News(NamedTuple):
    """What is said of a curve that has findings."""

    priority: Priority
    headline: str
    lines: list[Line]


def by_news_value(findings: Mapping[str, JudgeResult], known: Collection[str], final: bool) -> list[str]:
    """Return the findings in the order in which people should hear of them.

    A finding that is not yet `known` comes first, because an alert is about what has changed. For a live curve, what
    is current comes before what is past, and what is still going on before what has stopped. The shape of a whole
    track says least, and among the rest the smallest p-value comes first. Motion loses a tie, because a stall that is
    also odd motion is better told as a stall.
    """

    def key(finding: str) -> tuple[bool, bool, bool, bool, float, bool]:
        result = findings[finding]
        is_past = not (final or result.current)
        has_stopped = bool(result.claim and result.claim.over)
        is_known = finding in known and not result.is_renewed
        return is_known, is_past, finding == "shape", has_stopped, result.p_value or 1, finding == "motion"

    return sorted(findings, key=key)


def _plain_claim(finding: str, result: JudgeResult, final: bool) -> Claim:
    """Return the claim of a judge that makes none itself."""
    wording = JUDGE_OF[finding].wording
    what = wording.past_headline if final and wording.past_headline else wording.headline
    return Claim(what, [words.p_value(result.p_value)] if result.p_value else [])


def tell(
    curve: Curve, findings: Mapping[str, JudgeResult], known: Collection[str], rules: Rules, is_degraded: bool
) -> News:
    """Return the news of a curve's findings. The `known` findings are those that its earlier scores had.

    `is_degraded` says whether a degradation stands in the curve's group.
    """
    # Any other finding says more about a trip or a cycle than its shape does, even if the shape finding is the newer.
    order = by_news_value(findings, known if is_cyclone(curve) else {*known, "shape"}, curve.final)
    lines = [Line("Unusual", findings[finding].summary) for finding in order]
    claim = findings[order[0]].claim or _plain_claim(order[0], findings[order[0]], curve.final)
    is_current = any(result.current for result in findings.values())
    if is_cyclone(curve):
        priority, reason = storm_urgency(curve, is_current, rules.places)
    else:
        priority, reason = other_urgency(is_current, is_degraded, DEGRADATION in findings)
    if reason:
        lines.append(Line("Priority", f"{priority.capitalize()}, because {reason}."))
    offset = None
    if is_cyclone(curve):
        offset = nearest_place(rules.places, *curve.samples.values[-1].tolist())
        if curve.final and curve.dated:
            lines.append(Line("Ended", f"{words.when(curve.last_time)}, {storms.whereabouts(offset)}."))
        if claim.ahead:
            offset = nearest_place(rules.places, claim.ahead.lat, claim.ahead.lon)
        elif curve.final and claim.over:
            fix = np.searchsorted(curve.samples.times, claim.over[1], "right") - 1
            offset = nearest_place(rules.places, *curve.samples.values[fix].tolist())
    return News(priority, headline(curve, claim, offset), lines)
