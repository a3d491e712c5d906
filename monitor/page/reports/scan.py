"""Build the report of a scan, which opens with a summary and an index, and says why each flagged curve was flagged."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from stormdepth.connectors.readers.source import Axes
from stormdepth.monitor import words
from stormdepth.monitor.drawing import cycles, features, plots
from stormdepth.monitor.drawing.canvas import Canvas
from stormdepth.monitor.drawing.overlay import LARGE, SMALL, overlay, with_analogs
from stormdepth.monitor.drawing.storm_map import storm_map
from stormdepth.monitor.judges.shape import DEPTH_KINDS
from stormdepth.monitor.page import facts, windows
from stormdepth.monitor.page.rendering import highlight, p_value_rows, render
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.words import briefing

from .kinds import FAR_FROM_MOST, MOST_IN_FULL, Kind, kind_of, rarest_finding

_MOST_ANALOGS = 3  # More would crowd the small figure of a flagged curve.
_MOST_TRACKS_IN_FULL = 40  # Of one kind.


def report_page(groups: Sequence[tuple[GroupView, Axes]], files: Sequence[str], selection: Sequence[str]) -> str:
    """Return the report as HTML.

    Parameters
    ----------
    groups : sequence of (GroupView, Axes)
        Each scanned group, with the titles that its file gave to its times and values.
    files : sequence of str
        The names of the scanned files.
    selection : sequence of str
        The options that chose the curves from those files, as they were typed.
    """
    kinds = {
        "has_storms": any(view.has_storms for view, _ in groups),
        "has_tracks": any(view.geometry.geographic for view, _ in groups),
    }
    sections = [_group_section(view, axes) for view, axes in groups]
    return render("report.html", sections=sections, files=files, selection=selection, **kinds)


def _by_kind(view: GroupView) -> dict[Kind, list[Entry]]:
    """Return the flagged curves of each kind, the rarest first. The kinds are in the order of their rarest curves."""
    budget = view.rules.budget_for(view.geometry)
    flagged = [(entry.score, entry) for entry in view.entries.values() if entry.score and entry.score.findings]
    kinds: dict[Kind, list[Entry]] = {}
    for score, entry in sorted(flagged, key=lambda pair: rarest_finding(pair[0])):
        kinds.setdefault(kind_of(score, budget), []).append(entry)
    if FAR_FROM_MOST in kinds:
        kinds[FAR_FROM_MOST].sort(key=lambda entry: (entry.score and entry.score.amplitude_depth) or 0)
    return kinds


def _group_section(view: GroupView, axes: Axes) -> dict[str, Any]:
    by_kind = _by_kind(view)
    flagged = [entry for entries in by_kind.values() for entry in entries]
    numbers = {entry.curve.id: number for number, entry in enumerate(flagged, 1)}
    highlights = [highlight(entry, linked=False) for entry in flagged]
    return {
        "view": view,
        "statuses": Counter(entry.score.status for entry in view.entries.values() if entry.score),
        "flagged": len(flagged),
        "kinds": [_kind_section(view, kind, entries, numbers, axes) for kind, entries in by_kind.items()],
        "picture": None
        if flagged
        else overlay(view.geometry, "The curves", [], windows.reference_curves(view), axes=axes),
        "plots": [
            *(plots.depth_boxplot(view, kind, highlights) for kind in DEPTH_KINDS),
            plots.amplitude_and_phase(view, highlights),
        ],
    }


def _kind_section(
    view: GroupView, kind: Kind, entries: Sequence[Entry], numbers: dict[str, int], axes: Axes
) -> dict[str, Any]:
    """Return one figure of all the curves of a kind, the first few in full, and a row for each of the others."""
    most_in_full = _MOST_TRACKS_IN_FULL if view.geometry.geographic else MOST_IN_FULL
    if kind == FAR_FROM_MOST and len(entries) > most_in_full:
        most_in_full = 1  # The others would say the same.
    cases = [
        _case(view, entry, numbers[entry.curve.id], axes, index < most_in_full) for index, entry in enumerate(entries)
    ]
    numbered = [highlight(entry, linked=False)._replace(tag=str(numbers[entry.curve.id])) for entry in entries]
    title = f"{kind.title}: the curves over the references"
    references = windows.reference_curves(view)
    return {
        "kind": kind,
        "cases": cases,
        "picture": overlay(view.geometry, title, numbered, references, LARGE, axes) if len(entries) > 1 else None,
    }


def _case(view: GroupView, entry: Entry, number: int, axes: Axes, in_full: bool) -> dict[str, Any]:
    """Return a flagged curve's words and p-values. A case that is not given in full has no `pictures`."""
    score = entry.score
    assert score is not None
    is_far = kind_of(score, view.rules.budget_for(view.geometry)) == FAR_FROM_MOST
    lines = briefing.split(score.summary)
    return facts.curve_summary(entry) | {
        "number": number,
        # A scan sends no notification, so only a storm's priority tells the reader anything.
        "lines": [line for line in lines if line.label != "Priority" or view.has_storms],
        "reason": briefing.first_sentence(lines[0].text)[0] if not view.geometry.geographic else score.headline,
        "p_value": words.p_value(rarest_finding(score)[0]),
        "p_values": [] if is_far else p_value_rows(view, score),
        "pictures": _pictures(view, entry, axes, is_far) if in_full else [],
    }


def _pictures(view: GroupView, entry: Entry, axes: Axes, is_far: bool) -> list[Canvas]:
    """Draw a function or the worst sensor over the normal band, a track on its map, and a shape beside its analogs."""
    assert entry.score is not None
    subject = highlight(entry, linked=False, with_intervals=True)
    if view.geometry.drawing in ("graph", "panels"):
        standout = entry.score.standout
        # The words for such a function give its difference from the most similar references.
        by_similar = view.geometry.drawing == "graph" and standout and standout.side != "duration" and not is_far
        band = cycles.band_of_similar(entry.curve, windows.reference_curves(view)) if by_similar else windows.band(view)
        if band:
            return cycles.sensors(subject, band, SMALL, axes, only_worst=True)
    if view.geometry.geographic and entry.score.findings != ("shape",):
        return [storm_map(subject, features.of_past_storm(entry.curve, entry.score))]
    nearest = (entry.score.analogs or ())[:_MOST_ANALOGS]
    analogs = [highlight(view.entries[analog.id], linked=False) for analog in nearest]
    return [with_analogs(view, subject, analogs, LARGE if view.geometry.geographic else SMALL, axes)]
