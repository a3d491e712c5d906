"""Build each of the daemon's pages, by gathering its facts and figures and filling in its template."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.storage.alert_log import Filter
from stormdepth.monitor import words
from stormdepth.monitor.drawing import features, plots
from stormdepth.monitor.drawing.canvas import Canvas
from stormdepth.monitor.drawing.highlights import Highlight, band_key
from stormdepth.monitor.drawing.overlay import overlay, with_analogs
from stormdepth.monitor.drawing.storm_map import storm_map
from stormdepth.monitor.judges.shape import DEPTH_KINDS, ShapeJudge
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency
from stormdepth.monitor.words.notices import curve_url

from . import alerts, facts, search
from .rendering import highlight, p_value_rows, reference_curves, render

# These limits keep the overview small and quick to draw.
_MOST_FIGURES = 8  # Each figure shows one group.
_MOST_HIGHLIGHTS = 40  # In one figure.
_MOST_ROWS = 200
_MOST_ALERTS = 10
_RESULTS_PER_PAGE = 500  # Of a search.


class _AnalogRow(NamedTuple):
    """One row of the table of a curve's analogs."""

    title: str
    distance: float
    highlight: Highlight | None  # None if the group no longer holds the analog.


def script() -> str:
    """Return the pages' JavaScript, which is served as /refresh.js."""
    return render("refresh.js") + render("picture.js")


def _render_page(template: str, snapshots: Snapshots, query: str = "", **values: Any) -> str:
    """Fill in a template, adding the values that the header and the footer of `base.html` need."""
    views = snapshots.groups()
    has_storms = any(view.has_storms for view in views)
    header = {"health": snapshots.health, "receivers": snapshots.receivers(), "query": query}
    return render(template, views=views, has_storms=has_storms, **header, **values)


def overview_page(snapshots: Snapshots, views: Sequence[GroupView], chosen: bool = False) -> str:
    """Return the front page for some groups. If `chosen` is set, `views` holds the one group that the reader chose.

    If there are too many groups to draw, those with live or alerting curves are preferred. The figures are always in
    the order of the groups' names, so that they do not change places when the page refreshes.
    """
    now = snapshots.clock()
    current = {view.name: [*facts.live_curves(view), *facts.recently_finished(view, now)] for view in views}
    rows = [(view, entry) for view in views for entry in current[view.name]]
    rows.sort(key=lambda row: by_urgency(row[1]))
    busy_first = sorted(views, key=lambda view: not current[view.name])
    drawn = sorted(busy_first[:_MOST_FIGURES], key=lambda view: view.name)
    return _render_page(
        "overview.html",
        snapshots,
        chosen=views[0] if chosen else None,
        rows=[(view, facts.curve_summary(entry)) for view, entry in rows[:_MOST_ROWS]],
        omitted_rows=max(len(rows) - _MOST_ROWS, 0),
        live_count=sum(not entry.curve.final for _, entry in rows),
        degradations=[(view, found) for view in views if (found := facts.degradation(view))],
        sections=[_group_section(view, current[view.name]) for view in drawn],
        omitted_groups=len(views) - len(drawn),
        alerts=_latest_alerts(snapshots, views[0].name if chosen else ""),
    )


def _latest_alerts(snapshots: Snapshots, group: str) -> list[alerts.Row] | None:
    """Return the end of the alert log, or None while the log cannot be read."""
    try:
        return None if snapshots.alerts.fault else alerts.rows_of(snapshots.alerts.latest(_MOST_ALERTS, Filter(group)))
    except Unavailable:
        return None


def alerts_page(snapshots: Snapshots, query: Mapping[str, str]) -> str:
    """Return one page of the alert log."""
    return _render_page("alerts.html", snapshots, **alerts.list_values(snapshots.alerts, query))


def _group_section(view: GroupView, current: Sequence[Entry]) -> dict[str, Any]:
    highlights = [highlight(entry) for entry in current[:_MOST_HIGHLIGHTS]]
    title = "Live and alerting curves over the references"
    return {
        "view": view,
        "window": search.describe_window(view),
        "picture": overlay(view.geometry, title, highlights, reference_curves(view)),
        "boxplots": [plots.depth_boxplot(view, kind, highlights) for kind in DEPTH_KINDS if view.rules.alerts_on(kind)],
    }


def curve_page(snapshots: Snapshots, view: GroupView, entry: Entry, scored: Entry) -> str:
    """Return one curve's page. `scored` is the stored `entry`, or for history a copy that was scored on demand."""
    curve = entry.curve
    subject = highlight(scored, linked=False, with_intervals=True)
    analogs = _analog_rows(view, scored)
    main_picture, analog_picture = _curve_pictures(view, scored, subject, analogs)
    past_scores = entry.record.detail.past_scores if entry.record.detail else ()
    precedents = scored.score.precedents if scored.score else None
    return _render_page(
        "curve.html",
        snapshots,
        view=view,
        curve=facts.curve_details(view, scored, scored),
        is_history=entry.score is None,
        is_too_short=view.rules.too_short(curve),
        p_values=p_value_rows(view, scored.score),
        analogs=analogs,
        precedents=[(precedent, _link_if_held(view, precedent.id)) for precedent in precedents or ()],
        main_picture=main_picture,
        analog_picture=analog_picture,
        wind_plot=plots.wind(curve),
        p_value_plots={
            finding: plots.p_values_over_time(curve, past_scores, finding, budget)
            for finding, budget in view.budgets.items()
        },
        boxplot=plots.depth_boxplot(view, "amplitude", [subject]),
    )


def _link_if_held(view: GroupView, identifier: str) -> str | None:
    return curve_url(view.name, identifier) if identifier in view.entries else None


def _analog_rows(view: GroupView, entry: Entry) -> list[_AnalogRow]:
    """Return a curve's analogs. An analog that has left the window keeps the title that the shape judge noted."""
    if entry.score is None:
        return []
    noted_titles = dict(enumerate(entry.note(ShapeJudge.finding) or ()))
    rows = []
    for index, analog in enumerate(entry.score.analogs or ()):
        if analog_entry := view.entries.get(analog.id):
            rows.append(_AnalogRow(words.title(analog_entry.curve), analog.distance, highlight(analog_entry)))
        else:
            plain_title = f"{analog.name} ({analog.id})" if analog.name else analog.id
            rows.append(_AnalogRow(noted_titles.get(index) or plain_title, analog.distance, None))
    return rows


def _curve_pictures(
    view: GroupView, entry: Entry, subject: Highlight, rows: Sequence[_AnalogRow]
) -> tuple[Canvas, Canvas | None]:
    """Return a curve's main figure, and for a storm a second figure that shows the track with its analogs."""
    analogs = [row.highlight for row in rows if row.highlight]
    storm_features = features.of_storm(view, entry) if entry.curve.geographic else []
    if storm_features:
        without_bands = subject._replace(intervals=())  # The main map has the bands.
        return storm_map(subject, storm_features), with_analogs(view, without_bands, analogs) if analogs else None
    if analogs:
        return with_analogs(view, subject, analogs), None
    picture = overlay(view.geometry, "The curve over the references", [subject], reference_curves(view))
    # The shape judge's entry in a key speaks of the analogs, which this figure does not show.
    picture.key = [
        band_key(interval.finding) for interval in subject.intervals if interval.finding != ShapeJudge.finding
    ]
    return picture, None


def search_page(snapshots: Snapshots, views: Sequence[GroupView], query: str, group: str, start: int) -> str:
    """Return one page of search results, from the result with the index `start`. `group` is empty for all groups."""
    matches = search.matching(views, query)
    end = start + _RESULTS_PER_PAGE
    next_page: dict[str, str | int] = {"q": query, "from": end}
    if group:
        next_page["group"] = group
    return _render_page(
        "search.html",
        snapshots,
        query=query,
        rows=[(view, facts.curve_summary(entry), search.year(entry.curve)) for view, entry in matches[start:end]],
        count=len(matches),
        next_page=next_page,
        remaining=max(len(matches) - end, 0),
        windows=[(view, search.describe_window(view)) for view in views],
    )


def missing_page(snapshots: Snapshots, missing: str, reason: str = "") -> str:
    """Return the page that says that there is no such "group", "curve" or "page", or that the daemon is "starting".

    With "alerts", the page gives the `reason` why the alerts cannot be listed.
    """
    windows = [(view, search.describe_window(view)) for view in snapshots.groups()]
    return _render_page("missing.html", snapshots, missing=missing, reason=reason, windows=windows)
