"""Work out what remains of a group after a reset. Only its records are needed, so no daemon has to be running."""

from collections.abc import Mapping

from stormdepth.core.model import Alert, Score
from stormdepth.monitor.migrations import format1
from stormdepth.monitor.state.records import CurveRecord
from stormdepth.monitor.words import briefing

from . import episodes


def reset_records(group: str, records: Mapping[str, CurveRecord]) -> tuple[dict[str, CurveRecord], list[Alert]]:
    """Return the records that remain, oldest first, and the alerts that withdraw the open episodes.

    Only the counts of each curve's alerts remain, so that no later alert gets the id of an earlier one.
    """
    kept = {}
    alerts = []
    for identifier, record in sorted(records.items(), key=lambda item: item[1].order):
        if not record.episode.raised:
            continue
        # With no daemon running, the records come straight from the store and may still be in format 1.
        episode = format1.upgrade_curve(record).episode
        episode, alert = episodes.advance(episode, _closing_score(group, identifier, record), {})
        # The record is marked as history so that any later message can replace it.
        kept[identifier] = CurveRecord(record.order, digest="", is_history=True, episode=episode, excused=())
        if alert:
            alerts.append(alert)
    return kept, alerts


def _closing_score(group: str, identifier: str, record: CurveRecord) -> Score:
    last = record.detail.score if record.detail else None
    return Score(
        id=identifier,
        group=group,
        name=last.name if last else None,
        final=True,
        time=last.time if last else None,
        status="too_short",
        reference_size=0,
        summary=briefing.join([briefing.Line("Note", "Its group was reset.")]),
    )
