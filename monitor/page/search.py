"""Find groups and curves by the names that people type, and describe what there is to find."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from stormdepth.core.model import Curve
from stormdepth.core.times import to_datetime
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

Match = tuple[GroupView, Entry]  # A curve and its group.
T = TypeVar("T")


def _look_up(candidates: Iterable[tuple[str, T]], wanted: str) -> T | None:
    """Return the first candidate with exactly the wanted name, or else the first that differs only in letter case."""
    folded = wanted.casefold()
    similar = [(name, value) for name, value in candidates if name.casefold() == folded]
    for name, value in similar:
        if name == wanted:
            return value
    return similar[0][1] if similar else None


def find_group(views: Sequence[GroupView], name: str) -> GroupView | None:
    """Return the group with this name, in any letter case."""
    return _look_up(((view.name, view) for view in views), name)


def find_curve(views: Sequence[GroupView], identifier: str) -> Match | None:
    """Return the curve with this id, in any letter case, from the first of these groups that holds it."""
    return _look_up(((key, (view, entry)) for view in views for key, entry in view.entries.items()), identifier)


def year(curve: Curve) -> int | None:
    """Return the year of a curve's first sample, or None if the curve has no dates."""
    if not curve.dated or not len(curve.samples.times):
        return None
    return to_datetime(curve.samples.times[0]).year


def matching(views: Sequence[GroupView], query: str) -> list[Match]:
    """Return the curves whose id, name or year contains each word of the query: live curves first, then the latest."""
    query_words = query.casefold().split()
    matches = []
    for view in views:
        for entry in view.entries.values():
            text = f"{entry.curve.id} {entry.curve.name or ''} {year(entry.curve) or ''}".casefold()
            if all(word in text for word in query_words):
                matches.append((view, entry))
    return sorted(matches, key=_live_then_latest)


def _live_then_latest(match: Match) -> tuple[bool, int, int]:
    _, entry = match
    return entry.curve.final, -(year(entry.curve) or 0), -entry.record.order


def describe_window(view: GroupView) -> str:
    """Return a phrase such as "300 Atlantic storms, of 2008 to 2024"."""
    text = f"{len(view.references):,} {words.plural_with_group(view.name, view.geometry)}"
    all_years = (year(view.entries[identifier].curve) for identifier in view.references)
    years = sorted({known for known in all_years if known})
    if not years:
        return text
    if len(years) == 1:
        return f"{text}, of {years[0]}"
    return f"{text}, of {years[0]} to {years[-1]}"
