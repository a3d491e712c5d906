"""Count what each group of a stored state holds, from its records alone."""

import msgspec

from stormdepth.connectors.transport import Stored

from .records import read_records


class GroupSummary(msgspec.Struct):
    """One row of `stormdepth groups`. The field names are that command's columns."""

    group: str
    geometry: str
    window: int = 0  # The number of references.
    history: int = 0  # The number of references that are history.
    live: int = 0
    alerting: int = 0  # The number of open episodes, including those of finished curves.
    oldest: str | None = None  # The id of the oldest reference.
    newest: str | None = None


def summarise_groups(stored: Stored) -> list[GroupSummary]:
    """Return a summary of each group, in the order of their names. Raises Damaged."""
    groups, curves = read_records(stored)
    summaries = {name: GroupSummary(name, groups[name].geometry) for name in sorted(groups)}
    for (name, identifier), record in sorted(curves.items(), key=lambda item: item[1].position or 0):
        summary = summaries.get(name)
        if summary is None:
            continue
        summary.live += record.live
        summary.alerting += bool(record.episode.level)
        if record.position is not None:
            summary.window += 1
            summary.history += record.is_history
            summary.oldest = summary.oldest or identifier
            summary.newest = identifier
    return list(summaries.values())
