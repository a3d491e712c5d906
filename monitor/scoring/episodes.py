"""Decide when findings become alerts. A curve has one episode of alerts, and not an alert for each new sample."""

from urllib.parse import quote

from msgspec.structs import asdict, replace

from stormdepth.core.model import Alert, Curve, Event, Score
from stormdepth.monitor.migrations import format1
from stormdepth.monitor.state.records import CurveRecord, Episode

from .group import JudgeResults


def excused_findings(old: CurveRecord, curve: Curve, score: Score, adds_only_attributes: bool) -> tuple[str, ...]:
    """Return the findings of a finished curve that raise no alert, now or at a later revision, unless it grows again.

    These are findings that appear only because more is known about an old curve: its feed has been sent again with
    winds and stages, or it was last judged before the other judges existed. Nobody should be woken for the past.
    """
    if not curve.final or len(curve.samples.times) > old.sample_count:
        return ()
    findings = list(old.excused or ())
    if adds_only_attributes or format1.was_judged_on_shape_alone(old):
        findings += score.findings
    return tuple(dict.fromkeys(finding for finding in findings if finding != "shape"))


def advance(episode: Episode, score: Score, results: JudgeResults) -> tuple[Episode, Alert | None]:
    """Return the episode after a score, and the alert that the change calls for, if any.

    The first finding raises an episode. A finding that is new to the episode, or a higher level, escalates it. The
    episode is withdrawn when all its findings have cleared. A finding whose judge is missing from `results`, as after
    a deletion, counts as cleared.
    """
    before = episode.findings or {}
    levels = {finding: level if finding in results else 0 for finding, level in before.items()}
    for finding, result in results.items():
        if result and (result.level or finding in levels):
            levels[finding] = 0 if result.cleared else max(result.level, levels.get(finding, 0))
    if levels == before:
        return episode, None
    level = max(levels.values())
    after = replace(episode, level=level, findings=levels if level else None)
    if level and level <= episode.level and levels.keys() == before.keys():
        return after, None  # One of several findings has cleared, or has come back.
    event: Event
    if not level:
        event = "withdrawn"
    elif episode.level:
        event = "escalated"
    else:
        event = "raised"
    # Of several findings that changed at once, the alert names the one with the highest level, preferring a new one.
    changed = [finding for finding in levels if levels[finding] != before.get(finding)]
    new_or_higher = [finding for finding in changed if finding not in before or levels[finding] > episode.level]
    cause = max(new_or_higher or changed, key=levels.__getitem__)
    occurrence = getattr(episode, event) + 1
    alert_id = "/".join([quote(score.group, safe=""), quote(score.id, safe=""), event, str(occurrence)])
    return replace(after, **{event: occurrence}), Alert(**asdict(score), event=event, alert_id=alert_id, finding=cause)
