"""Build the daemon's pages, other than a curve's: gather their facts and figures, and fill in their templates."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from stormdepth.connectors.storage.alert_log import Filter
from stormdepth.monitor import words
from stormdepth.monitor.drawing import cycles, plots
from stormdepth.monitor.drawing.atlas import Frame, MapOptions
from stormdepth.monitor.drawing.overlay import overlay
from stormdepth.monitor.judges.shape import DEPTH_KINDS
from stormdepth.monitor.policy.degradation import REMEMBERED
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.state.records import DEGRADATION
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency
from stormdepth.monitor.words.notices import curve_url

from . import alerts, facts, search, windows
from .rendering import highlight, render
from .status import status_of

# These limits keep the overview small and quick to draw.
_MOST_FIGURES = 8  # Each figure shows one group.
_MOST_HIGHLIGHTS = 40  # In one figure.
_MOST_ROWS = 200
_MOST_ENDED_ROWS = 5
_MOST_ALERTS = 6
_RESULTS_PER_PAGE = 100  # Of a search.
_MOST_JUDGED = 12  # In a longer list of results, the verdicts on history are estimated.
_SCRIPTS = ("refresh.js", "maps.js", "slider.js", "unseen.js", "picture.js")


@cache
def script() -> str:
    """Return the pages' JavaScript, which is served as /refresh.js."""
    return "\n".join(map(render, _SCRIPTS))


def render_page(template: str, snapshots: Snapshots, query: str = "", **values: Any) -> str:
    """Fill in a template, adding the values that the header and the footer of `base.html` need."""
    views = snapshots.groups()
    header = {"health": snapshots.health, "status": status_of(snapshots, views), "query": query}
    return render(template, views=views, has_storms=any(view.has_storms for view in views), **header, **values)


def map_options(view: GroupView, query: Mapping[str, str], parameter: str) -> MapOptions:
    """Return the options of the map whose frame a `parameter` of the page's address may hold."""
    return MapOptions(Frame.parse(query.get(parameter, "")), view.rules.places)


def overview_page(snapshots: Snapshots, views: Sequence[GroupView], query: Mapping[str, str]) -> str:
    """Return the front page for some groups. If the query names a group, `views` holds only that one.

    If there are too many groups to draw, those with live or alerting curves are preferred. The figures are always in
    the order of the groups' names, so that they do not change places when the page refreshes.
    """
    live = {view.name: facts.live_curves(view) for view in views}
    ended = {view.name: facts.recently_finished(view, snapshots) for view in views}
    live_rows = sorted(
        ((view, entry) for view in views for entry in live[view.name]), key=lambda row: by_urgency(row[1])
    )
    ended_rows = [(view, entry) for view in views for entry in ended[view.name]]
    ended_rows.sort(key=lambda row: (not snapshots.has_open_alert(row[1]), by_urgency(row[1])[0], -row[1].record.order))
    busy_first = sorted(
        views, key=lambda view: (not view.record.run.degradation, not (live[view.name] or ended[view.name]))
    )
    drawn = sorted(busy_first[:_MOST_FIGURES], key=lambda view: view.name)
    chosen = views[0] if query.get("group") else None
    return render_page(
        "overview.html",
        snapshots,
        chosen=chosen,
        live=live_rows[:_MOST_ROWS],
        live_count=len(live_rows),
        ended=ended_rows[:_MOST_ENDED_ROWS],
        ended_count=len(ended_rows),
        sections=[_group_section(view, live[view.name], ended[view.name], query, len(views) == 1) for view in drawn],
        omitted_groups=len(views) - len(drawn),
        alerts=alerts.latest_rows(snapshots.alerts, _MOST_ALERTS, Filter(chosen.name if chosen else "")),
    )


def _describe_trend(view: GroupView) -> str:
    """Say how many of a machine's latest cycles were unusual, beside chance and beside the cycles before them."""
    run = view.record.run
    budget = view.budgets[DEGRADATION]
    is_unusual = [cycle.p_value <= budget for cycle in run.cycles]
    latest = is_unusual[-REMEMBERED:]
    before = is_unusual[-2 * REMEMBERED : -REMEMBERED]
    count = sum(latest)
    text = (
        f"{count or 'None'} of the last {words.counted(len(latest), 'cycle')} {'was' if count < 2 else 'were'} unusual"
    )
    if len(latest) == 1:
        text = f"The only cycle so far was {'unusual' if count else 'not unusual'}"
    if len(before) == REMEMBERED:
        text += f", against {sum(before) or 'none'} of the {REMEMBERED} before"
    return f"{text}. By chance, about 1 healthy cycle in {round(1 / budget):,} is unusual."


def _group_section(
    view: GroupView, live: Sequence[Entry], ended: Sequence[Entry], query: Mapping[str, str], is_alone: bool
) -> dict[str, Any]:
    """Return a group's figures. Among other groups, a machine has only its trend."""
    run = view.record.run
    section: dict[str, Any] = {"view": view, "window": windows.describe(view), "zoom": f"zoom-{view.name}"}
    section |= {"degradation": facts.degradation(view), "trend": None, "picture": None, "boxplots": []}
    if view.budgets.get(DEGRADATION) and run.recent:
        links = {cycle.id: curve_url(view.name, cycle.id) for cycle in run.cycles if cycle.id in view.entries}
        section["trend"] = cycles.trend(run, view.budgets[DEGRADATION], links)
        section["trend_words"] = _describe_trend(view)
        section["fault_size"] = cycles.fault_size(run) if is_alone else None
    highlights = [highlight(entry) for entry in [*live, *ended[:3]][:_MOST_HIGHLIGHTS]]
    if is_alone or not section["trend"]:
        title = "Live and alerting curves over the references"
        options = map_options(view, query, section["zoom"])
        section["picture"] = overlay(view.geometry, title, highlights, windows.reference_curves(view), options=options)
    if is_alone and view.statistics:
        section["boxplots"] = [
            plots.depth_boxplot(view, kind, highlights) for kind in DEPTH_KINDS if view.rules.alerts_on(kind)
        ]
    return section


def alerts_page(snapshots: Snapshots, query: Mapping[str, str]) -> str:
    """Return one page of the alert log."""
    return render_page("alerts.html", snapshots, **alerts.list_values(snapshots.alerts, query))


def _verdict_of_history(
    view: GroupView, entry: Entry, on_demand: OnDemandScores, exact: bool
) -> windows.Verdict | None:
    """Return the verdict on a reference that has no score, or None if it cannot be judged.

    Only an `exact` verdict on a track is sure to be that of the track's own page, but it takes far longer.
    """
    if entry.score or view.statistics is None or entry.record.position is None:
        return None
    identifier = entry.curve.id
    scored = windows.scored_verdicts(view)
    estimate = windows.estimated_verdicts(view).get(identifier)
    # The estimate for a vehicle ignores that a rare detour may be too small to be a finding.
    if identifier not in scored and view.geometry.geographic and (exact or (estimate and not view.has_storms)):
        score = on_demand.with_score(view, entry).score
        assert score is not None
        scored[identifier] = (score.status, score.findings)
    return scored.get(identifier) or estimate or ("normal", ())


def search_page(
    snapshots: Snapshots, views: Sequence[GroupView], query: Mapping[str, str], on_demand: OnDemandScores
) -> str:
    """Return one page of search results. `only` narrows them to the "references" or to the open "alerts"."""
    text = query.get("q", "")
    only = query.get("only", "")
    matches = search.matching(views, text)
    explanation = None if matches or snapshots.health.starting else search.explain(text, views, snapshots.groups())
    if only == "references":
        matches = [match for match in matches if match[1].record.position is not None]
    elif only == "alerts":
        matches = sorted(
            (match for match in matches if snapshots.has_open_alert(match[1])), key=lambda match: by_urgency(match[1])
        )
    start = int(query["from"]) if re.fullmatch("[0-9]{1,9}", query.get("from", "")) else 0
    end = start + _RESULTS_PER_PAGE
    is_short = len(matches) <= _MOST_JUDGED
    filters = {name: query[name] for name in ("q", "group", "only") if name in query}
    return render_page(
        "search.html",
        snapshots,
        query=text,
        only=only,
        chosen=views[0] if query.get("group") else None,
        rows=[
            (view, entry, _verdict_of_history(view, entry, on_demand, is_short)) for view, entry in matches[start:end]
        ],
        is_short=is_short,
        first=start + 1,
        count=len(matches),
        live_count=sum(not entry.curve.final for _, entry in matches),
        reference_count=sum(entry.record.position is not None for _, entry in matches),
        earlier=filters | {"from": max(start - _RESULTS_PER_PAGE, 0)} if start else None,
        later=filters | {"from": end} if end < len(matches) else None,
        explanation=explanation,
        windows=[(view, windows.describe(view)) for view in views],
    )


def missing_page(snapshots: Snapshots, missing: str, reason: str = "") -> str:
    """Return the page that says that there is no such "group", "curve" or "page", or that the daemon is "starting".

    With "alerts", the page gives the `reason` why the alerts cannot be listed.
    """
    described = [(view, windows.describe(view)) for view in snapshots.groups()]
    return render_page("missing.html", snapshots, missing=missing, reason=reason, windows=described)
