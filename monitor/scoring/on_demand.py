"""Scores for curves that are judged where they stand: in a scan, and for history, which was learned with none."""

import msgspec
from msgspec.structs import replace

from stormdepth.monitor.judges.base import Past
from stormdepth.monitor.state.records import Detail, Episode

from . import episodes
from .group import Entry, Group, GroupView, notes_of


def judged(group: Group, entry: Entry) -> Entry:
    """The entry with a score, and with the episode that this score would open. No alert comes of it."""
    score, opinions = group.score(entry.curve, Past())
    episode, _ = episodes.advance(Episode(), score, opinions)
    detail = Detail(msgspec.Raw(), 0, score, notes=notes_of(opinions))
    return Entry(entry.curve, replace(entry.record, episode=episode, detail=detail))


class OnDemandScores:
    """Scores members from a snapshot. It keeps its last copy of a group, until that group's window changes."""

    def __init__(self) -> None:
        self._last: tuple[object, Group] | None = None

    def of(self, view: GroupView, entry: Entry) -> Entry:
        """The entry as it is, unless it is a member that has no score."""
        if entry.score or entry.record.entered is None or view.statistics is None:
            return entry
        if self._last is None or self._last[0] is not view.statistics:
            self._last = view.statistics, Group.copy_of(view)
        return judged(self._last[1], entry)
