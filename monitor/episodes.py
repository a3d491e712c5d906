"""When a score becomes an alert. A curve has an episode, not one alert for each fix."""

from typing import NamedTuple
from urllib.parse import quote

from msgspec.structs import asdict, replace

from stormdepth.connectors.results import Alert, Event, Score

from .group import Group
from .records import Episode

LEVELS = {"unusual": 1, "outlier": 2}
_CLEAR_BUDGETS = 3  # to be withdrawn, a curve's p-value must be this many budgets
_CLEAR_OF_WHISKER = 0.25  # and its depth this share of the way from the whisker to the median


class Announcement(NamedTuple):
    episode: Episode  # as it stands after the alert
    alert: Alert


def _clearly_ordinary(score: Score, group: Group) -> bool:
    if score.status != "normal" or score.p_value is None:
        return False
    for kind, plot in group.boxplots().items():
        depth, margin = getattr(score, f"{kind}_depth"), _CLEAR_OF_WHISKER * (plot.median - plot.whisker)
        if group.rules.alerts_on(kind) and (depth is None or depth < plot.whisker + margin):
            return False
    return score.p_value > min(_CLEAR_BUDGETS * group.budget, (1 + group.budget) / 2)


def next_event(episode: Episode, score: Score, group: Group, revised: bool) -> Event | None:
    """`revised` says that samples already seen have changed. Growth alone never withdraws an alert."""
    if LEVELS.get(score.status, 0) > episode.level:
        return "escalated" if episode.level else "raised"
    return "withdrawn" if episode.level and revised and _clearly_ordinary(score, group) else None


def announce(episode: Episode, score: Score, event: Event) -> Announcement:
    occurrence = getattr(episode, event) + 1
    level = 0 if event == "withdrawn" else LEVELS[score.status]
    alert_id = "/".join([quote(score.group, safe=""), quote(score.id, safe=""), event, str(occurrence)])
    alert = Alert(**asdict(score), event=event, alert_id=alert_id)
    return Announcement(replace(episode, level=level, **{event: occurrence}), alert)
