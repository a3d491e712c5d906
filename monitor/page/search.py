"""Find groups and curves by what people type."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from stormdepth.core.model import Curve
from stormdepth.core.times import to_datetime
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

Found = tuple[GroupView, Entry]
T = TypeVar("T")


def _named(things: Iterable[tuple[str, T]], name: str) -> T | None:
    """In any letter case, but an exact match comes first."""
    alike = [(key, thing) for key, thing in things if key.casefold() == name.casefold()]
    return next((thing for key, thing in alike if key == name), alike[0][1] if alike else None)


def group(views: Sequence[GroupView], name: str) -> GroupView | None:
    return _named(((view.name, view) for view in views), name)


def curve(views: Sequence[GroupView], identifier: str) -> Found | None:
    return _named(((key, (view, entry)) for view in views for key, entry in view.entries.items()), identifier)


def year(one: Curve) -> int | None:
    return to_datetime(one.samples.times[0]).year if one.dated and len(one.samples.times) else None


def matching(views: Sequence[GroupView], query: str) -> list[Found]:
    """The curves whose id, name or year has every word of the query: live ones first, then the latest."""
    wanted, found = query.casefold().split(), []
    for view in views:
        for entry in view.entries.values():
            text = f"{entry.curve.id} {entry.curve.name or ''} {year(entry.curve) or ''}".casefold()
            if all(word in text for word in wanted):
                found.append((view, entry))
    return sorted(found, key=lambda pair: (pair[1].curve.final, -(year(pair[1].curve) or 0), -pair[1].record.order))


def holdings(view: GroupView) -> str:
    """As in "300 Atlantic storms, of 2008 to 2024"."""
    years = sorted({at for member in view.references if (at := year(view.entries[member].curve))})
    span = f", of {' to '.join(dict.fromkeys(map(str, (years[0], years[-1]))))}" if years else ""
    return f"{len(view.references):,} {words.plural_with_group(view.name, view.geometry)}{span}"
