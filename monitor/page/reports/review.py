"""Build the review of a replay: which curves alerted, when, why and how early."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stormdepth.core.model import PRIORITIES, Alert, Curve, Priority, Score
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.storms.winds import HOUR, has_winds
from stormdepth.monitor import words
from stormdepth.monitor.drawing import cycles, features
from stormdepth.monitor.drawing.canvas import Canvas
from stormdepth.monitor.drawing.highlights import Highlight
from stormdepth.monitor.drawing.overlay import SMALL, overlay
from stormdepth.monitor.drawing.storm_map import storm_map
from stormdepth.monitor.page.rendering import render
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.words.notices import first_line

from .kinds import MOST_IN_FULL, Kind, kind_of

_MOST_CASES = 200  # No more than this many curves of a group get a section with a figure.
_MOST_FAINT = 400  # No more than this many other curves are drawn behind them.
_OTHER = Kind("Withdrawn alerts")


class _Case(NamedTuple):
    """A curve that alerted, as it was at the end of the replay."""

    number: int
    curve: Curve
    score: Score
    alerts: Sequence[Alert]

    @property
    def title(self) -> str:
        return words.title(self.curve)

    @property
    def priority(self) -> Priority | None:
        """The highest priority of any of its alerts."""
        return max((alert.priority for alert in self.alerts if alert.priority), key=PRIORITIES.index, default=None)

    @property
    def findings(self) -> list[str]:
        return list(dict.fromkeys(finding for alert in self.alerts for finding in alert.findings))

    @property
    def kind(self) -> Kind:
        """The kind of the first alert that had the curve's highest priority."""
        alerts = [alert for alert in self.alerts if alert.findings]
        return kind_of(max(alerts, key=lambda alert: PRIORITIES.index(alert.priority or "low"))) if alerts else _OTHER

    def highlight(self) -> Highlight:
        style = "outlier" if any(alert.status == "outlier" for alert in self.alerts) else "unusual"
        return Highlight(self.curve, self.score, style, self.title)

    def earliness(self) -> list[str]:
        """Say how the first alert lies to the finding that it foresaw, to the storm's peak, and to the curve's end."""
        first = self.alerts[0]
        if not self.curve.dated or first.time is None or self.curve.end is None:
            return []
        at = words.seconds_of(first.time)
        phrases = []
        for alert in self.alerts[1:]:
            if first.outlook and alert.time and alert.finding in first.outlook.findings:
                phrases.append(_relative(at, words.seconds_of(alert.time), f"the {alert.finding} finding it foresaw"))
        if self.curve.channels and has_winds(self.curve):
            peak = int(np.nanargmax(self.curve.channels.wind))
            wind = self.curve.channels.wind[peak]
            phrases.append(_relative(at, self.curve.samples.times[peak], f"its peak of {wind:.0f} kt"))
        return [*phrases, _relative(at, self.curve.end, "its end" if self.curve.final else "its latest sample")]

    def pictures(self, others: Sequence[Curve], band: cycles.Band | None) -> list[Canvas]:
        subject = self.highlight()._replace(intervals=features.finding_intervals(self.score))
        assert self.curve.geometry is not None
        if not self.curve.geographic:
            if band:
                return cycles.sensors(subject, band, SMALL, only_worst=True)
            return [overlay(self.curve.geometry, f"{self.title} over the other curves", [subject], others[:40])]
        marks: dict[tuple[float, float], list[str]] = defaultdict(list)
        for number, alert in enumerate(self.alerts, 1):
            if alert.latitude is not None and alert.longitude is not None:
                marks[alert.latitude, alert.longitude].append(str(number))
        labels = {position: f"Alert {', '.join(numbers)}" for position, numbers in marks.items()}
        return [storm_map(subject, features.of_past_storm(self.curve, self.score), labels)]


def _relative(time: float, event_time: float, event: str) -> str:
    """Return a phrase such as "36 h before its end"."""
    hours = round((event_time - time) / HOUR)
    return f"{abs(hours):,} h {'before' if hours > 0 else 'after'} {event}" if hours else f"at {event}"


def _section(group: str, curves: Sequence[Curve], cases: Sequence[_Case]) -> dict[str, Any]:
    geometry = curves[0].geometry
    assert geometry is not None
    alerted = {case.curve.id for case in cases}
    quiet = [curve for curve in curves if curve.id not in alerted]
    kinds: dict[Kind, list[_Case]] = defaultdict(list)
    for case in sorted(cases, key=lambda case: -PRIORITIES.index(case.priority or "low")):
        kinds[case.kind].append(case)
    most_of_kind = _MOST_CASES // len(kinds) if geometry.geographic and kinds else MOST_IN_FULL
    drawn = [case for members in kinds.values() for case in members[:most_of_kind]]
    finished = [curve for curve in quiet if curve.final]
    band = cycles.normal_band(finished) if geometry.drawing in ("graph", "panels") else None
    highlights = [case.highlight()._replace(tag=str(case.number)) for case in drawn]
    return {
        "plural": words.plural_with_group(group, geometry),
        "count": len(curves),
        "cases": cases,
        "kinds": kinds,
        "high": sum(case.priority == "high" for case in cases),
        "drawn": {case.number: case.pictures(quiet, band) for case in drawn},
        "picture": overlay(geometry, "The curves that alerted, over the others", highlights, quiet[-_MOST_FAINT:]),
        "quiet": [words.title(curve) for curve in quiet],
    }


def review_page(
    curves: Sequence[Curve],
    scores: Mapping[Identity, Score],
    alerts: Sequence[Alert],
    files: Sequence[str],
    is_live: bool,
    summary: Sequence[str],
) -> str:
    """Return the review as HTML.

    Parameters
    ----------
    curves : sequence of Curve
        The last version of each curve that was scored.
    scores : mapping
        The last score of each curve.
    alerts : sequence of Alert
        All the alerts, in their order.
    files : sequence of str
        The names of the files that were replayed.
    is_live : bool
        Whether the curves were scored as they grew, and not only once.
    summary : sequence of str
        The lines with which the replay ended.
    """
    by_identity = {(curve.group, curve.id): curve for curve in curves if len(curve.samples.times)}
    alerts_of: dict[Identity, list[Alert]] = defaultdict(list)
    for alert in alerts:
        alerts_of[alert.group, alert.id].append(alert)
    held = [key for key in alerts_of if key in by_identity]
    cases = [_Case(number, by_identity[key], scores[key], alerts_of[key]) for number, key in enumerate(held, 1)]
    by_group: dict[str, list[Curve]] = defaultdict(list)
    for curve in by_identity.values():
        by_group[curve.group].append(curve)
    return render(
        "review.html",
        sections=[
            _section(group, members, [case for case in cases if case.curve.group == group])
            for group, members in by_group.items()
        ],
        deleted=len(alerts_of) - len(held),
        files=files,
        is_live=is_live,
        summary=summary,
        first_line=first_line,
        has_tracks=any(curve.geographic for curve in curves),
        has_storms=any(map(is_cyclone, curves)),
    )
