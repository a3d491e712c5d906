"""The daemon's pages: facts and drawings, put into the templates."""

from collections.abc import Sequence
from typing import Any

from stormdepth.core.model import Curve
from stormdepth.monitor import words
from stormdepth.monitor.drawing import features, plots
from stormdepth.monitor.drawing.overlay import overlay, with_analogs
from stormdepth.monitor.drawing.storm_map import storm_map
from stormdepth.monitor.judges.shape import DEPTH_KINDS
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency

from . import facts, search
from .rendering import rarities, render, shown

_DRAWN, _MAPS, _ROWS, _FOUND = 40, 8, 200, 500


def script() -> str:
    return render("refresh.js") + render("picture.js")


def _page(template: str, snapshots: Snapshots, **values: Any) -> str:
    views = snapshots.groups()
    mapped = any(view.geometry.geographic for view in views)
    return render(template, **{"health": snapshots.health, "views": views, "storms": mapped, "query": ""} | values)


def references(view: GroupView) -> list[Curve]:
    return [view.entries[member].curve for member in view.references]


def _section(view: GroupView, current: Sequence[Entry]) -> dict[str, Any]:
    drawn = [shown(entry) for entry in current[:_DRAWN]]
    return {
        "view": view,
        "holdings": search.holdings(view),
        "picture": overlay(view.geometry, "Live and alerting curves over the references", drawn, references(view)),
        "boxplots": [plots.depth_boxplot(view, kind, drawn) for kind in DEPTH_KINDS if view.rules.alerts_on(kind)],
    }


def overview_page(snapshots: Snapshots, views: Sequence[GroupView], chosen: bool = False) -> str:
    """Groups stand in the order of their names, so that nothing moves by itself. Of many, the busy ones are drawn."""
    current = {view.name: [*facts.live(view), *facts.lately_ended(view, snapshots.clock())] for view in views}
    every = sorted(
        ((view, entry) for view in views for entry in current[view.name]), key=lambda pair: by_urgency(pair[1])
    )
    drawn = sorted(sorted(views, key=lambda view: not current[view.name])[:_MAPS], key=lambda view: view.name)
    return _page(
        "overview.html",
        snapshots,
        chosen=views[0] if chosen else None,
        rows=[(view, facts.brief(entry)) for view, entry in every[:_ROWS]],
        more=max(len(every) - _ROWS, 0),
        live=sum(not entry.curve.final for _, entry in every),
        sections=[_section(view, current[view.name]) for view in drawn],
        undrawn=len(views) - len(drawn),
        alerts=facts.recent_alerts(views),
    )


def _analogs(view: GroupView, entry: Entry) -> list[dict[str, Any]]:
    """Those that have left the window keep the title that they had."""
    found, titles = [], dict(enumerate(entry.note("shape") or ()))
    for at, analog in enumerate((entry.score and entry.score.analogs) or ()):
        held = view.entries.get(analog.id)
        title = titles.get(at) or (f"{analog.name} ({analog.id})" if analog.name else analog.id)
        found.append(
            {"held": held and shown(held), "title": words.title(held.curve) if held else title, "analog": analog}
        )
    return found


def curve_page(snapshots: Snapshots, view: GroupView, entry: Entry, judged: Entry) -> str:
    """`judged` is the entry with a score, which history gets only when it is asked for."""
    curve, analogs, own = entry.curve, _analogs(view, judged), shown(judged, linked=False, marked=True)
    lines, past = (
        features.of_storm(view, judged) if curve.geographic else [],
        entry.record.detail.past_scores if entry.record.detail else (),
    )
    beside = [one["held"] for one in analogs if one["held"]]
    second = None
    if lines:  # the odd parts are on the first map
        first = storm_map(own, lines)
        second = with_analogs(view, own._replace(odd=()), beside) if beside else None
    elif beside:
        first = with_analogs(view, own, beside)
    else:
        first = overlay(view.geometry, "The curve over the references", [own], references(view))
    return _page(
        "curve.html",
        snapshots,
        view=view,
        held=curve,
        history=entry.score is None,
        curve=facts.curve(view, judged, judged),
        rarities=rarities(view, judged.score),
        analogs=analogs,
        precedents=[(one, view.entries.get(one.id)) for one in (judged.score and judged.score.precedents) or ()],
        brief=facts.brief,
        pictures=(first, second),
        wind=plots.wind(curve),
        lives={finding: plots.rarity(curve, past, finding, budget) for finding, budget in view.budgets.items()},
        boxplot=plots.depth_boxplot(view, "amplitude", [own]),
    )


def search_page(snapshots: Snapshots, views: Sequence[GroupView], query: str, group: str, start: int) -> str:
    found = search.matching(views, query)
    return _page(
        "search.html",
        snapshots,
        query=query,
        rows=[(view, facts.brief(entry), search.year(entry.curve)) for view, entry in found[start : start + _FOUND]],
        count=len(found),
        following={"q": query, "from": start + _FOUND} | ({"group": group} if group else {}),
        more=max(len(found) - start - _FOUND, 0),
        holdings=[(view, search.holdings(view)) for view in views],
    )


def missing_page(snapshots: Snapshots, what: str) -> str:
    holdings = [(view, search.holdings(view)) for view in snapshots.groups()]
    return _page("missing.html", snapshots, what=what, holdings=holdings)
