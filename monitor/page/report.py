"""Build the report of a scan: one HTML file that needs no server, and says why each flagged curve was flagged."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from stormdepth.connectors.readers.source import Axes
from stormdepth.monitor.drawing import plots
from stormdepth.monitor.drawing.overlay import SMALL, overlay, with_analogs
from stormdepth.monitor.judges.shape import DEPTH_KINDS
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import by_urgency

from . import facts
from .rendering import highlight, p_value_rows, reference_curves, render

_MOST_ANALOGS = 3  # More would crowd the small figure of a flagged curve.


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


def _group_section(view: GroupView, axes: Axes) -> dict[str, Any]:
    flagged = sorted((entry for entry in view.entries.values() if entry.record.episode.level), key=by_urgency)
    numbered = [highlight(entry, linked=False)._replace(tag=str(number)) for number, entry in enumerate(flagged, 1)]
    title = "The flagged curves over the others"
    boxplots = [plots.depth_boxplot(view, kind, numbered) for kind in DEPTH_KINDS]
    return {
        "view": view,
        "statuses": Counter(entry.score.status for entry in view.entries.values() if entry.score),
        "findings": Counter(finding for entry in flagged for finding in entry.record.episode.open_findings),
        "cases": [_flagged_case(view, entry, axes) for entry in flagged],
        "picture": overlay(view.geometry, title, numbered, reference_curves(view), axes=axes),
        "plots": [*boxplots, plots.amplitude_and_phase(view, numbered)],
    }


def _flagged_case(view: GroupView, entry: Entry, axes: Axes) -> dict[str, Any]:
    """Return one flagged curve's summary, its p-values, and a figure of the curve with its nearest analogs."""
    assert entry.score is not None
    nearest = (entry.score.analogs or ())[:_MOST_ANALOGS]
    analogs = [highlight(view.entries[analog.id], linked=False) for analog in nearest]
    subject = highlight(entry, linked=False, with_intervals=True)
    return facts.curve_summary(entry) | {
        "p_values": p_value_rows(view, entry.score),
        "picture": with_analogs(view, subject, analogs, SMALL, axes),
    }
