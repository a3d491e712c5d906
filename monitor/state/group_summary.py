"""What each group of a stored state holds, from its records alone."""

import msgspec

from stormdepth.connectors.transport import Stored

from .records import read_records


class GroupSummary(msgspec.Struct):
    """One group. `history` is part of `window`. `alerting` counts the open episodes, finished curves' too."""

    group: str
    geometry: str
    window: int = 0
    history: int = 0
    live: int = 0
    alerting: int = 0
    oldest: str | None = None
    newest: str | None = None


def summarise_groups(stored: Stored) -> list[GroupSummary]:
    groups, curves = read_records(stored)
    found = {name: GroupSummary(name, groups[name].geometry) for name in sorted(groups)}
    for (name, identifier), record in sorted(curves.items(), key=lambda pair: pair[1].entered or 0):
        if one := found.get(name):
            one.live += record.live
            one.alerting += bool(record.episode.level)
            if record.entered is not None:
                one.window, one.history = one.window + 1, one.history + record.reference
                one.oldest, one.newest = one.oldest or identifier, identifier
    return list(found.values())
