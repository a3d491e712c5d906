"""Build one curve's page. A track's page can also show an earlier time of its life."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
import numpy as np
from cachetools import LRUCache
from msgspec.structs import replace

from stormdepth.connectors.storage.alert_log import Filter
from stormdepth.core.model import Curve, Score, Time
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.times import to_seconds
from stormdepth.monitor import words
from stormdepth.monitor.drawing import cycles, features, plots
from stormdepth.monitor.drawing.atlas import MapOptions
from stormdepth.monitor.drawing.canvas import Canvas, stride_for
from stormdepth.monitor.drawing.highlights import Highlight
from stormdepth.monitor.drawing.overlay import overlay, with_analogs
from stormdepth.monitor.drawing.storm_map import storm_map
from stormdepth.monitor.judges.base import OUTLIER, UNUSUAL
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.state.records import Detail, Episode
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.words.notices import curve_url

from . import alerts, facts, windows
from .pages import map_options, render_page
from .rendering import highlight, p_value_rows

_MOST_STEPS = 300  # Of the slider.
_MOST_ALERTS = 30
_MOST_TRIPS = 60  # This many references are drawn under a vehicle's trip.
_SENSOR_SIZES = {True: (760, 400), False: (380, 230)}  # By whether the curve has only one variable.

# The latest maps, each with the score and the notes that it shows. One thread renders all the pages.
_track_maps: LRUCache[tuple[object, ...], tuple[Detail | None, Canvas | None]] = LRUCache(64)


class _AnalogRow(NamedTuple):
    """One row of the table of a curve's analogs."""

    title: str
    distance: float
    highlight: Highlight | None  # None if the group no longer holds the analog.


class _Slider(NamedTuple):
    """The times that a reader can step through, and the index of the one that is shown."""

    times: list[Time]
    shown: int


def _samples_until(curve: Curve, text: str) -> int:
    """Return the number of samples up to the time that the parameter `at` gives. Any other text means all of them."""
    with suppress(ValueError):
        time = to_seconds(text) if curve.dated else float(text)
        return max(int(np.searchsorted(curve.samples.times, time + 1e-6, "right")), 1)
    return len(curve.samples.times)


def _slider(whole: Curve, count: int) -> _Slider | None:
    total = len(whole.samples.times)
    if not whole.geographic or total < 2:
        return None
    indices = sorted({*range(0, total, stride_for(total, _MOST_STEPS)), count - 1, total - 1})
    return _Slider([whole.time(time) for time in whole.samples.times[indices].tolist()], indices.index(count - 1))


def _as_logged(beginning: Entry, logged: Sequence[alerts.Row]) -> Entry | None:
    """Return a track's beginning with the score of the alert that was logged at its last fix, if there was one."""
    for row in logged:
        if row.time is not None and row.time == beginning.curve.last_time:
            with suppress(msgspec.ValidationError):  # An alert of an earlier release may have other fields.
                score = msgspec.json.decode(row.entry.body, type=Score)
                level = {"outlier": OUTLIER, "unusual": UNUSUAL}.get(score.status, 0)
                episode = Episode(level, findings=dict.fromkeys(score.findings, level))
                detail = Detail(msgspec.Raw(), seen=0, score=score)
                return Entry(beginning.curve, replace(beginning.record, episode=episode, detail=detail))
    return None


def curve_page(
    snapshots: Snapshots, view: GroupView, entry: Entry, query: Mapping[str, str], on_demand: OnDemandScores
) -> str:
    """Return the page of a stored `entry`. History is scored on demand, and so is a track at an earlier time."""
    whole = entry.curve
    count = _samples_until(whole, query.get("at", "")) if whole.geographic else len(whole.samples.times)
    is_earlier = count < len(whole.samples.times)
    logged = alerts.latest_rows(snapshots.alerts, _MOST_ALERTS, Filter(view.name, curve=whole.id))
    until = whole.samples.times.item(count - 1) if is_earlier else math.inf
    as_logged = None
    if is_earlier:
        logged = logged and [row for row in logged if row.time is not None and words.seconds_of(row.time) <= until]
        beginning = on_demand.beginning(view, entry, count)
        as_logged = _as_logged(beginning, logged or ())
        shown = as_logged or beginning
    else:
        shown = on_demand.with_score(view, entry)

    score = shown.score
    subject = highlight(shown, linked=False, with_intervals=True)
    analogs = _analog_rows(view, shown)
    past_scores = entry.record.detail.past_scores if entry.record.detail else ()
    precedents = (score.precedents if score else None) or ()
    return render_page(
        "curve.html",
        snapshots,
        view=view,
        entry=entry,
        shown=shown,
        curve=facts.curve_summary(shown),
        is_storm=is_cyclone(whole),
        is_earlier=is_earlier,
        is_as_logged=as_logged is not None,
        is_too_short=view.rules.too_short(shown.curve),
        slider=_slider(whole, count),
        depths_now=facts.current_depths(view, entry),
        p_values=p_value_rows(view, score),
        alerts=logged,
        analogs=analogs,
        precedents=[(each, curve_url(view.name, each.id) if each.id in view.entries else None) for each in precedents],
        wind_plot=plots.wind(shown.curve, whole),
        p_value_plots={
            finding: plots.p_values_over_time(whole, past_scores, finding, budget, until)
            for finding, budget in view.budgets.items()
        },
        boxplot=plots.depth_boxplot(view, "amplitude", [subject]),
        **_pictures(view, shown, subject, analogs, query, whole if is_earlier else None),
    )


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


def _track_map(
    view: GroupView, entry: Entry, subject: Highlight, options: MapOptions, whole: Curve | None
) -> Canvas | None:
    """Return a track's main map. Drawing the map is the page's main cost, so an unchanged map is reused."""
    score = entry.score
    trips = () if is_cyclone(entry.curve) else tuple(windows.reference_curves(view)[-_MOST_TRIPS:])
    precedents = [view.entries.get(precedent.id) for precedent in (score.precedents if score else None) or ()]
    key = entry.curve, subject.style, options, whole, trips, *(each and each.curve for each in precedents)
    known = _track_maps.get(key)
    if known is None or known[0] != entry.record.detail:
        found = features.of_storm(view, entry, for_export=False)
        canvas = storm_map(subject, found, None, options, whole, trips) if found else None
        known = _track_maps[key] = entry.record.detail, canvas
    return known[1]


def _pictures(
    view: GroupView,
    entry: Entry,
    subject: Highlight,
    rows: Sequence[_AnalogRow],
    query: Mapping[str, str],
    whole: Curve | None,
) -> dict[str, Any]:
    """Return the charts of a curve's main figure, and perhaps a second figure that shows the curve with its analogs."""
    curve = entry.curve
    analogs = [row.highlight for row in rows if row.highlight]
    main: list[Canvas] = []
    if curve.geographic and (track_map := _track_map(view, entry, subject, map_options(view, query, "zoom"), whole)):
        main = [track_map]
    elif view.geometry.drawing in ("graph", "panels") and len(curve.samples.times) and (band := windows.band(view)):
        main = cycles.sensors(subject, band, _SENSOR_SIZES[curve.samples.values.shape[1] == 1])
    beside_analogs = None
    if analogs:  # The main figure has the bands of the findings.
        options = map_options(view, query, "zoom-analogs")
        beside_analogs = with_analogs(view, subject._replace(intervals=()), analogs, options=options)
    if main:
        return {"main_pictures": main, "analog_picture": beside_analogs}
    only = beside_analogs or overlay(
        view.geometry, "The curve over the references", [subject], windows.reference_curves(view)
    )
    return {"main_pictures": [only], "analog_picture": None}
