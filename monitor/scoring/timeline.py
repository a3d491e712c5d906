"""The scores and alerts of a curve's life, as its page plots them."""

from msgspec.structs import replace

from stormdepth.core.model import Alert, Score
from stormdepth.monitor.state.records import Detail, PastAlert, PastScore

from .group import JudgeResults, notes_of

_PAST_SCORES = 200  # kept of one curve's life
_PAST_ALERTS = 10


def with_timeline(
    detail: Detail, old: Detail | None, count: int, score: Score, opinions: JudgeResults, alert: Alert | None
) -> Detail:
    """The detail with this score and alert added to those that came before."""
    scores, alerts = (old.past_scores, old.past_alerts) if old else ((), ())
    others = {finding: round(one.now, 5) for finding, one in opinions.items() if one and one.now is not None}
    if score.p_value is not None or others:
        time = float(count) if score.time is None else score.time
        scores = scores[:-1] if scores and scores[-1].time == time else scores
        p_value, depth = (None if one is None else round(one, 5) for one in (score.p_value, score.amplitude_depth))
        latest = PastScore(time, p_value, depth, others or None)
        scores = (*(scores[::2] if len(scores) >= _PAST_SCORES else scores), latest)
    if alert:
        alerts = (*alerts[1 - _PAST_ALERTS :], PastAlert(alert.event, detail.seen, score.time))
    return replace(detail, score=score, past_scores=scores, past_alerts=alerts, notes=notes_of(opinions))
