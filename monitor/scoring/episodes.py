"""When findings become alerts. A curve has one episode, not one alert for each fix."""

from urllib.parse import quote

from msgspec.structs import asdict, replace

from stormdepth.core.model import Alert, Curve, Event, Score
from stormdepth.monitor.state.records import CurveRecord, Episode

from .group import JudgeResults


def old_news(old: CurveRecord, curve: Curve, score: Score, only_channels: bool) -> tuple[str, ...]:
    """The findings of a finished curve that page nobody, now or at a later revision, unless it grows again.

    They are those that it has only because of an upgrade: release 1 judged it on shape alone, or its feed has
    come again with channels.
    """
    if not curve.final or len(curve.samples.times) > old.count:
        return ()
    found = score.findings if only_channels or old.excused is None else ()
    return tuple(dict.fromkeys(finding for finding in (*(old.excused or ()), *found) if finding != "shape"))


def advance(episode: Episode, score: Score, opinions: JudgeResults) -> tuple[Episode, Alert | None]:
    """The episode after a score, and the alert that this calls for.

    The first finding raises an episode. One that is new to it, or a higher level, escalates it. It is
    withdrawn when all have gone. A finding with no judge, as after a deletion, has gone.
    """
    before = episode.levels
    levels = {finding: level if finding in opinions else 0 for finding, level in before.items()}
    for finding, opinion in opinions.items():
        if opinion and (opinion.level or finding in levels):
            levels[finding] = 0 if opinion.gone else max(opinion.level, levels.get(finding, 0))
    if levels == before:
        return episode, None
    level = max(levels.values())
    after = replace(episode, level=level, findings=levels if level else None)
    if level and level <= episode.level and levels.keys() == before.keys():
        return after, None  # one of several has gone, or has come back
    event: Event = "withdrawn" if not level else "escalated" if episode.level else "raised"
    # Of several that changed at once, the gravest is named.
    changed = [finding for finding in levels if levels[finding] != before.get(finding)]
    news = [finding for finding in changed if finding not in before or levels[finding] > episode.level]
    cause = max(news or changed, key=levels.__getitem__)
    occurrence = getattr(episode, event) + 1
    alert_id = "/".join([quote(score.group, safe=""), quote(score.id, safe=""), event, str(occurrence)])
    return replace(after, **{event: occurrence}), Alert(**asdict(score), event=event, alert_id=alert_id, finding=cause)
