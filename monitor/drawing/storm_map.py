"""Draw one storm's map: its stages, the intervals of its findings, its forecast, and what its precedents did next."""

from collections.abc import Mapping, Sequence

import numpy as np

from stormdepth.connectors.outputs.geodata import Feature
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, held_stages, stages
from stormdepth.monitor import words

from . import atlas
from .canvas import Canvas
from .highlights import Highlight, band_key, draw_band
from .overlay import LARGE

# The kinds of feature that continue from the storm's last fix, from the bottom layer up. Each has a style, and a text
# for the key.
_FUTURE_LAYERS = {
    "member": ("member", "Ensemble members: {count}"),
    "precedent": ("precedent", "The next 72 h of {count} precedents, moved to its position"),
    "odd member": ("member odd", "Members that do something unusual: {count}"),
    "official forecast": ("official", "Official forecast, to {end}"),
}
_UNKNOWN_STAGE = -1

_Line = tuple[Feature, Floats]  # A feature, and its points on the map.


def storm_map(
    storm: Highlight, features: Sequence[Feature], marks: Mapping[tuple[float, float], str] | None = None
) -> Canvas:
    """Draw the features that `features.of_storm` returned, of which the first is the track.

    The map shows all of the track and the official forecast. It may cut off the outermost members and precedents.
    `marks` has a label for each of some positions on the track, given as latitude and longitude.
    """
    centre = atlas.central_longitude([storm.curve.samples.values])
    track = atlas.unwrapped(features[0].fixes, centre)
    last_longitude = track[-1, 0]
    lines = [
        (feature, atlas.unwrapped(feature.fixes, last_longitude if feature.kind in _FUTURE_LAYERS else centre))
        for feature in features
    ]
    main = [points for feature, points in lines if feature.kind in ("track", "official forecast")]
    background = [points for feature, points in lines if feature.kind in _FUTURE_LAYERS]
    canvas = atlas.map_of(f"The map of {storm.label}", *LARGE, main, background)

    band_keys = []
    for feature, points in lines:
        if feature.kind == "odd stretch":
            draw_band(canvas, points, feature.name)
            band_keys.append(band_key(feature.name))
    future_keys = _draw_futures(canvas, lines)
    canvas.lines([track], f"curve staged {storm.style}", title=storm.label)
    stage_keys = _draw_stages(canvas, storm, track)
    canvas.key = [*stage_keys, *band_keys, *future_keys]

    canvas.marker(track[-1], storm.style, title=storm.label)
    for (lat, lon), text in (marks or {}).items():
        point = track[np.hypot(track[:, 1] - lat, (track[:, 0] - lon + 180) % 360 - 180).argmin()]
        canvas.dots(point[None], "official")
        canvas.label(point, text, "date")
    if storm.curve.dated and len(track) > 1:
        first_day = words.day(storm.curve.time(storm.curve.samples.times[0]), year=False)
        canvas.label(track[0], first_day, "date", prefer_left=track[0, 0] < last_longitude)
    return canvas


def _draw_futures(canvas: Canvas, lines: Sequence[_Line]) -> list[tuple[str, str]]:
    """Draw the forecast tracks and the precedents, and return their entries for the key."""
    key = []
    for kind, (style, text) in _FUTURE_LAYERS.items():
        layer = [(feature, points) for feature, points in lines if feature.kind == kind]
        for feature, points in layer:
            canvas.lines([points], style, title=feature.name)
            if kind == "precedent":
                canvas.dots(points[-1:], style)
            elif kind == "official forecast":
                canvas.dots(points[1:], style)
        if layer:
            last_feature, _ = layer[-1]
            end = last_feature.facts.get("end")
            key.append((style, text.format(count=len(layer), end=words.day(end) if end else "")))
    return key


def _draw_stages(canvas: Canvas, storm: Highlight, track: Floats) -> list[tuple[str, str]]:
    """Draw each segment of the track in the style of the stage at its first fix, and return the entries for the key."""
    fix_stages = held_stages(stages(storm.curve.samples, storm.curve.channels))
    segment_stages = np.nan_to_num(fix_stages[:-1], nan=_UNKNOWN_STAGE).astype(int)
    # A run is a series of segments with one stage. The prepended value is no stage, so a run starts at index 0.
    run_starts = np.flatnonzero(np.diff(segment_stages, prepend=_UNKNOWN_STAGE - 1))
    run_ends = [*run_starts[1:], len(segment_stages)]
    key = []
    for stage in np.unique(segment_stages).tolist():
        runs = [
            track[start : end + 1]
            for start, end in zip(run_starts, run_ends, strict=True)
            if segment_stages[start] == stage
        ]
        name = "track" if stage == _UNKNOWN_STAGE else STAGES[stage]
        style = f"stage {name} {storm.style}"
        canvas.lines(runs, style)
        key.append((style, "Not a tropical cyclone" if name == "other" else name.capitalize()))
    return key
