"""Keep a curve's past scores and alerts, which its page plots over time."""

from msgspec.structs import replace

from stormdepth.core.model import Alert, Score
from stormdepth.monitor.state.records import Detail, PastAlert, PastScore

from .group import JudgeResults, notes_of

_MOST_SCORES = 200  # At this length every second score is dropped, so that the timeline still covers the whole curve.
_MOST_ALERTS = 10


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 5)


def with_timeline(
    detail: Detail, old: Detail | None, sample_count: int, score: Score, results: JudgeResults, alert: Alert | None
) -> Detail:
    """Return `detail` with a new score, and with that score and its alert added to the timeline of `old`."""
    scores = old.past_scores if old else ()
    alerts = old.past_alerts if old else ()
    p_values = {
        finding: round(result.now, 5) for finding, result in results.items() if result and result.now is not None
    }
    if score.p_value is not None or p_values:
        time = float(sample_count) if score.time is None else score.time
        if scores and scores[-1].time == time:  # A revision replaces the score for the same time.
            scores = scores[:-1]
        if len(scores) >= _MOST_SCORES:
            scores = scores[::2]
        scores = (*scores, PastScore(time, _rounded(score.p_value), _rounded(score.amplitude_depth), p_values or None))
    if alert:
        alerts = (*alerts, PastAlert(alert.event, detail.seen, score.time))[-_MOST_ALERTS:]
    return replace(detail, score=score, past_scores=scores, past_alerts=alerts, notes=notes_of(results))
