"""Describe a storm as geographic features, which are lines on the globe, for its map and its GeoJSON and KML."""

from collections.abc import Iterator
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from stormdepth.connectors.messages.channels import as_lists
from stormdepth.connectors.outputs.geodata import Feature
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.model import Curve, ForecastTrack, Score, Time
from stormdepth.core.storms.forecasts import fresh_forecast, future_fixes
from stormdepth.core.storms.precedents import AHEAD
from stormdepth.core.storms.subtracks import AGE, EAST, NORTH, STEP, TIME, regular_path, walk
from stormdepth.monitor import words
from stormdepth.monitor.judges import JUDGES
from stormdepth.monitor.judges.outlook import OutlookJudge
from stormdepth.monitor.judges.outlook.notes import OutlookNote
from stormdepth.monitor.judges.reporting import judge_scores
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry


class FindingInterval(NamedTuple):
    """The part of a curve that one finding is about."""

    finding: str
    start: Time
    end: Time

    def samples_of(self, curve: Curve) -> slice:
        """Return the slice of the curve's samples that covers this interval."""
        times = curve.samples.times
        first = int(np.searchsorted(times, words.seconds_of(self.start), "right")) - 1
        last = int(np.searchsorted(times, words.seconds_of(self.end)))
        return slice(max(first, 0), last + 1)


def finding_intervals(score: Score | None) -> list[FindingInterval]:
    """Return the interval of the observed curve that each of a score's findings is about, where it has one."""
    if score is None:
        return []
    return [
        FindingInterval(judge.finding, result.start, result.end)
        for judge, result in judge_scores(score)
        if judge.finding in score.findings
        and not judge.judges_forecast
        and result.start is not None
        and result.end is not None
    ]


def of_storm(view: GroupView, entry: Entry, for_export: bool = True) -> list[Feature]:
    """Return a storm's track, and then the intervals of its findings, its precedents and its forecast.

    The ensemble members get the time and the wind of each position only `for_export`.
    """
    curve = entry.curve
    score = entry.score
    if not len(curve.samples.times):
        return []
    features = [track(curve, score)]
    if score:
        features += _intervals(curve, score)
        features += _precedents(view, curve, score)
        features += _forecast_tracks(entry, for_export)
    return features


def of_past_storm(curve: Curve, score: Score) -> list[Feature]:
    """Return a storm's track, and then the intervals of its findings."""
    return [track(curve, score), *_intervals(curve, score)]


def track(curve: Curve, score: Score | None) -> Feature:
    """Return the observed track, with the main fields of its score as properties."""
    properties: dict[str, object] = {"id": curve.id, "group": curve.group}
    if score:
        properties |= _score_properties(score)
    per_fix = {}
    if curve.timed:
        if curve.channels:
            per_fix = {f"{attribute}s": values for attribute, values in as_lists(curve.channels).items()}
        per_fix["times"] = [curve.time(time) for time in curve.samples.times.tolist()]
    return Feature("track", curve.name or curve.id, curve.samples.values, properties, per_fix)


def _score_properties(score: Score) -> dict[str, object]:
    properties: dict[str, object] = {
        "final": score.final,
        "time": score.time,
        "status": score.status,
        "p_value": score.p_value,
        "amplitude_depth": score.amplitude_depth,
        "findings": ";".join(score.findings),
        "wind": score.wind,
        "stage": score.stage,
    }
    for judge in JUDGES:
        if judge is not ShapeJudge:  # The shape judge's p-value is the plain `p_value` above.
            result = judge.read(score)
            properties[f"{judge.finding}_p_value"] = result.p_value if result else None
    properties["manoeuvre"] = score.motion.manoeuvre if score.motion else None
    properties["summary"] = score.summary
    properties["priority"] = score.priority
    properties["headline"] = score.headline
    return properties


def _intervals(curve: Curve, score: Score) -> Iterator[Feature]:
    for interval in finding_intervals(score):
        fixes = curve.samples.values[interval.samples_of(curve)]
        properties = {"finding": interval.finding, "start": interval.start, "end": interval.end}
        yield Feature("odd stretch", interval.finding, fixes, properties)


def _precedents(view: GroupView, curve: Curve, score: Score) -> Iterator[Feature]:
    """Yield the next 72 hours of each precedent, moved so that they start at this storm's last fix."""
    for precedent in score.precedents or ():
        entry = view.entries.get(precedent.id)
        if entry is None or not entry.curve.is_dated_track:
            continue
        steps = _steps_after(entry.curve, words.seconds_of(precedent.time))
        if len(steps):
            fixes = walk(curve.samples.values[-1], steps)
            yield Feature("precedent", words.title(entry.curve), fixes, {"id": precedent.id, "time": precedent.time})


def _steps_after(curve: Curve, time: float) -> Floats:
    """Return a track's six-hour steps, in km east and north, for the 72 hours after a time or until a gap."""
    path = regular_path(curve.samples)
    start = time + 1  # The extra second allows for the rounding of times.
    steps = path[(path[:, TIME] > start) & (path[:, TIME] < start + AHEAD[-1] * STEP)]
    is_before_gap = np.logical_and.accumulate(steps[:, AGE] > 0)
    return steps[is_before_gap, EAST : NORTH + 1]


def _forecast_lists(curve: Curve, forecast_track: ForecastTrack, future: Indices) -> dict[str, list[Any]]:
    """Return the time and the wind at the storm's last fix, and at each of a forecast's `future` positions."""
    channels = forecast_track.channels
    winds = [curve.channels.wind.item(-1) if curve.channels else np.nan]
    winds += channels.wind[future].tolist() if channels else [np.nan] * len(future)
    times = [curve.last_time, *map(curve.time, forecast_track.samples.times[future].tolist())]
    return {"times": times, "winds": [None if isnan(wind) else wind for wind in winds]}


def _forecast_tracks(entry: Entry, for_export: bool) -> Iterator[Feature]:
    """Yield each forecast track as the outlook judge saw it: from the last observed fix until the storm dies."""
    curve = entry.curve
    forecast = fresh_forecast(curve)
    if forecast is None:
        return
    odd_members = OutlookNote.of(entry.note(OutlookJudge.finding)).odd
    tracks = [
        ("odd member" if index in odd_members else "member", member) for index, member in enumerate(forecast.members)
    ]
    tracks += [("official forecast", official) for official in forecast.officials]
    for kind, forecast_track in tracks:
        future = future_fixes(curve, forecast_track)
        if len(future):
            samples = forecast_track.samples
            fixes = np.vstack([curve.samples.values[-1:], samples.values[future]])
            properties = {
                "issued": curve.time(forecast_track.issued or forecast.issued),
                "end": curve.time(samples.times[future[-1]]),
                "model": forecast_track.model,
            }
            per_fix = _forecast_lists(curve, forecast_track, future) if for_export or forecast_track.is_official else {}
            yield Feature(kind, forecast_track.name, fixes, properties, per_fix)
