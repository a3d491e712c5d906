"""Decide when findings become alerts. A curve has one episode of alerts, and not an alert for each new sample."""

from urllib.parse import quote

from msgspec.structs import asdict, replace

from stormdepth.core.model import Alert, Curve, Event, Score
from stormdepth.monitor.migrations import format1, format2
from stormdepth.monitor.state.records import DEGRADATION, CurveRecord, Episode

from .group import JudgeResults
from .news import by_news_value


def is_only_revised(old: CurveRecord, curve: Curve) -> bool:
    """Return whether a curve is finished and has not grown, so that its message tells nothing about the present."""
    return curve.final and len(curve.samples.times) <= old.sample_count


def excused_findings(
    old: CurveRecord, curve: Curve, results: JudgeResults, adds_only_attributes: bool
) -> tuple[str, ...]:
    """Return the findings that raise no alert, now or at a later revision, because they are only news of the past.

    Such a finding appears because more is known about an old curve: its feed has been sent again with winds and
    stages, or it was last judged before that judge existed. If the curve grows or is live, a finding stays excused
    only if its judge is newer than format 2, and only until the finding is current.
    """
    found = {finding: result for finding, result in results.items() if result and result.level}
    excused = list(old.excused or ())
    if format2.lacked_new_judges(old):
        excused += [finding for finding in found if finding in format2.NEW_FINDINGS]
    if not is_only_revised(old, curve):
        past = [finding for finding in format2.NEW_FINDINGS if finding in found and not found[finding].current]
        return tuple(finding for finding in past if finding in excused)
    if adds_only_attributes or format1.was_judged_on_shape_alone(old):
        excused += found
    return tuple(dict.fromkeys(finding for finding in excused if finding not in ("shape", DEGRADATION)))


def advance(
    episode: Episode, score: Score, results: JudgeResults, only_revised: bool = False
) -> tuple[Episode, Alert | None]:
    """Return the episode after a score, and the alert that the change calls for, if any.

    The first finding raises an episode. A finding that is new to the episode or is renewed, or a higher level,
    escalates it. So does the first rise to high priority, unless the curve is `only_revised`. The episode is withdrawn
    when all its findings have cleared. A finding whose judge is missing from `results`, as after a deletion, counts as
    cleared.
    """
    before = episode.findings or {}
    levels = {finding: level if finding in results else 0 for finding, level in before.items()}
    for finding, result in results.items():
        if result and (result.level or finding in levels):
            levels[finding] = 0 if result.cleared else max(result.level, levels.get(finding, 0))
    current = {finding: result for finding, result in results.items() if result and result.level and result.current}
    is_high = score.priority == "high" and bool(current)
    has_risen = is_high and not episode.was_high and not only_revised
    renewed = [finding for finding, result in current.items() if result.is_renewed]
    if levels == before and not has_risen and not renewed:
        return episode, None
    level = max(levels.values())
    after = replace(episode, level=level, findings=levels if level else None)
    has_grown = level > episode.level or levels.keys() != before.keys()
    if level and not (has_grown or has_risen or renewed):
        return after, None  # One of several findings has cleared, or has come back.
    after = replace(after, was_high=level > 0 and (episode.was_high or is_high))
    event: Event
    if not level:
        event = "withdrawn"
    elif episode.level:
        event = "escalated"
    else:
        event = "raised"
    if level and not has_grown:
        cause = by_news_value(current, before, score.final)[0]
    else:
        # Of several findings that changed at once, the alert names the one with the highest level, and a new one first.
        changed = [finding for finding in levels if levels[finding] != before.get(finding)]
        new_or_higher = [finding for finding in changed if finding not in before or levels[finding] > episode.level]
        cause = DEGRADATION if DEGRADATION in changed else max(new_or_higher or changed, key=levels.__getitem__)
    occurrence = getattr(episode, event) + 1
    alert_id = "/".join([quote(score.group, safe=""), quote(score.id, safe=""), event, str(occurrence)])
    return replace(after, **{event: occurrence}), Alert(**asdict(score), event=event, alert_id=alert_id, finding=cause)
