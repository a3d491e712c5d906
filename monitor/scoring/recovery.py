"""Withdraw the alert of a degradation. That alert belongs to an earlier curve than the one that shows the recovery."""

from msgspec.structs import replace

from stormdepth.core.model import Alert, Score
from stormdepth.monitor.judges.machines.degradation import describe_recovery
from stormdepth.monitor.state.records import CurveRecord, Degradation, PastAlert
from stormdepth.monitor.words import briefing
from stormdepth.monitor.words.briefing import Line

from . import episodes


def withdrawn(
    owner: CurveRecord, ended: Degradation, latest: Score, has_recovered: bool, now: float
) -> tuple[CurveRecord, Alert | None]:
    """Return the record of a degradation's owner with its episode closed, and the alert that says so.

    Parameters
    ----------
    owner : CurveRecord
        The record of the curve that raised the degradation.
    ended : Degradation
        The degradation as it last stood.
    latest : Score
        The score of the curve that has just been judged.
    has_recovered : bool
        False if the degradation ends only because its judge has been turned off.
    now : float
        The time by the wall clock.
    """
    text = describe_recovery(latest.group, ended) if has_recovered else "The degradation judge has been turned off."
    note = Line("Note", text)
    detail = owner.detail
    score = detail.score if detail else None
    closing = Score(
        id=ended.owner,
        group=latest.group,
        name=score.name if score else None,
        final=True,
        time=latest.time,
        status="normal",
        reference_size=latest.reference_size,
        summary=briefing.join([note]),
    )
    episode, alert = episodes.advance(owner.episode, closing, {})
    if detail and score and alert:
        lines = [line for line in briefing.split(score.summary) if line.label == "Unusual"]
        score = replace(score, priority=None, summary=briefing.join([*lines, note]))
        past_alerts = (*detail.past_alerts, PastAlert(alert.event, now, latest.time))
        detail = replace(detail, score=score, past_alerts=past_alerts)
    return replace(owner, episode=episode, detail=detail), alert
