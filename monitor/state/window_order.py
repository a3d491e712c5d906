"""Where a finished curve stands in its window.

A watched curve enters as the newest. History stands by the time of its end, or with no dates where it stood before.
So it comes back when there is room, and never pushes out what is later than itself.
"""

from collections import Counter
from typing import NamedTuple

from stormdepth.core.model import Curve
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.scoring.group import Group

from .records import CurveRecord
from .store import CurveStore

_GAP = 2**20  # opened between two places, so that a run of history can follow without moving others again
_LONG_AGO = -(2**40)


class WindowPosition(NamedTuple):
    """The fields of a curve's record that say how it stands to its window."""

    entered: int | None
    learned: bool
    was: int | None = None


def former_place(old: CurveRecord, rank: int | None = None) -> int | None:
    """None if it is new. `rank` is its position in files that have been loaded before, should its id be forgotten."""
    if old.learned:
        return _LONG_AGO + old.order if old.was is None else old.was
    return None if rank is None else 2 * _LONG_AGO + rank


def position(group: Group, history: Curve, former: int | None) -> int | None:
    """How many members are earlier than a curve of the history. None if there is no room for it."""
    end, at = history.end, len(group.members)

    def is_later(member: Curve) -> bool:
        if end is not None and (theirs := member.end) is not None and theirs != end:
            return theirs > end
        return former is not None and _place_of(group, member.id) > former

    if former is not None or (end is not None and end < group.latest):
        at = next((index for index, member in enumerate(group.members.values()) if is_later(member)), at)
    return at if at or len(group.members) < group.rules.window else None


def _place_of(group: Group, member: str) -> int:
    return group.entries[member].record.entered or 0


class WindowOrder:
    """Puts curves into their windows and takes them out."""

    def __init__(self, known: CurveStore) -> None:
        self.displaced: Counter[str] = Counter()  # by group, the history that other curves have pushed out
        self._known = known

    def learn(self, group: Group, curve: Curve, old: CurveRecord, rank: int | None) -> WindowPosition:
        """Put the curve in or out of its window, as its new version calls for."""
        if old.entered is not None:
            if group.rules.learns(curve) or (group.rules.frozen and frozen.is_copy(curve, group.members[curve.id])):
                group.add(curve)
                return WindowPosition(old.entered, True)
            group.remove(curve.id)
        if not group.rules.learns(curve):
            return WindowPosition(None, False)
        if not curve.version.reference:
            # A curve has one turn in the window.
            return (
                WindowPosition(None, True, old.was)
                if old.learned
                else self.enter(group, curve, len(group.members), None)
            )
        former = former_place(old, rank)
        if (at := position(group, curve, former)) is None:
            return WindowPosition(None, True, self._known.tick() if former is None else former)
        return self.enter(group, curve, at, former)

    def enter(self, group: Group, curve: Curve, at: int, former: int | None) -> WindowPosition:
        """After so many of the members."""
        if len(group.members) == group.rules.window:
            oldest, at = next(iter(group.members.values())), at - 1
            if oldest.version.reference and not curve.version.reference:
                self.displaced[group.name] += 1
            group.remove(oldest.id)
            self._known.evict((group.name, oldest.id))
        newest = former is None and at == len(group.members)
        place = self._known.tick() if newest else self._place_between(group, at, former)
        group.add(curve, at)
        return WindowPosition(place, True)

    def _place_between(self, group: Group, at: int, former: int | None) -> int:
        members = list(group.members)
        after = _place_of(group, members[at]) if at < len(members) else None
        before = _place_of(group, members[at - 1]) if at else None
        if former is not None and (before is None or before < former) and (after is None or former < after):
            return former
        if after is None:
            return self._known.tick()
        if before is None:
            return after - _GAP
        if before + 1 == after:
            for member in members[:at]:
                self._known.amend((group.name, member), entered=_place_of(group, member) - _GAP)
            before -= _GAP
        return before + 1
