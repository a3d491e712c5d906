"""The report of a scan: one page that stands alone, and says why each flagged curve was flagged."""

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
from .pages import references
from .rendering import rarities, render, shown


def _case(view: GroupView, entry: Entry, axes: Axes) -> dict[str, Any]:
    analogs = [shown(view.entries[one.id], linked=False) for one in (entry.score and entry.score.analogs) or ()]
    picture = with_analogs(view, shown(entry, linked=False, marked=True), analogs[:3], SMALL, axes)
    return facts.brief(entry) | {"rarities": rarities(view, entry.score), "picture": picture}


def _section(view: GroupView, axes: Axes) -> dict[str, Any]:
    flagged = sorted((entry for entry in view.entries.values() if entry.record.episode.level), key=by_urgency)
    drawn = [shown(entry, linked=False)._replace(tag=str(number)) for number, entry in enumerate(flagged, 1)]
    return {
        "view": view,
        "statuses": Counter(entry.score.status for entry in view.entries.values() if entry.score),
        "findings": Counter(finding for entry in flagged for finding in entry.record.episode.open_findings),
        "cases": [_case(view, entry, axes) for entry in flagged],
        "picture": overlay(view.geometry, "The flagged curves over the others", drawn, references(view), axes=axes),
        "plots": [
            *(plots.depth_boxplot(view, kind, drawn) for kind in DEPTH_KINDS),
            plots.amplitude_and_phase(view, drawn),
        ],
    }


def report_page(groups: Sequence[tuple[GroupView, Axes]], files: Sequence[str], selection: Sequence[str]) -> str:
    """`selection` holds the options that chose the curves."""
    storms = any(view.geometry.geographic for view, _ in groups)
    sections = [_section(view, axes) for view, axes in groups]
    return render("report.html", sections=sections, files=files, selection=selection, storms=storms)
