"""Draw one track's map: its categories, the intervals of its findings, its forecast, and what its precedents did."""

from collections.abc import Mapping, Sequence

import numpy as np

from stormdepth.connectors.outputs.geodata import Feature
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, Curve, held_stages
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.storms.winds import STORM_KNOTS
from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.judges.reporting import interval_label
from stormdepth.monitor.words.storms import CATEGORY_KNOTS, strength_names

from . import atlas
from .canvas import Canvas, stride_for
from .highlights import Highlight, draw_band
from .place_names import name_places

_SIZE = (760, 540)
# The kinds of feature that continue from the storm's last fix, from the bottom layer up. Each has a style, and a text
# for the key.
_FUTURE_LAYERS = {
    "member": ("member", "Ensemble members: {count}"),
    "precedent": ("precedent", "The next 72 hours of {count} precedents, moved to its position"),
    "odd member": ("member odd", "Members that do something unusual: {count}"),
    "official forecast": ("official", "Official forecast, to {end}"),
}
_BAND_NAMES = {"intensity": "Gain of wind", "strength": "Strongest", "motion": "Odd motion", "shape": "Odd shape"}
_MOST_DAYS = 8  # No more than this many days are written along a track.
_DAY = 86400  # In seconds.

_Line = tuple[Feature, Floats]  # A feature, and its points on the map.
_Key = list[tuple[str, str]]


def storm_map(
    storm: Highlight,
    features: Sequence[Feature],
    marks: Mapping[tuple[float, float], str] | None = None,
    options: atlas.MapOptions = atlas.PLAIN_MAP,
    whole: Curve | None = None,
    references: Sequence[Curve] = (),
) -> Canvas:
    """Draw the features that `features.of_storm` returned, of which the first is the track.

    Parameters
    ----------
    storm : Highlight
    features : sequence of Feature
        The map shows all of the track and the official forecast. It may cut off the outermost members and precedents.
    marks : mapping, optional
        A label for each of some positions on the track, which are given as latitude and longitude.
    options : MapOptions, optional
    whole : Curve, optional
        The whole track, if `storm` is only its beginning. The map then fits that, and stays still as it grows.
    references : sequence of Curve, optional
        Tracks to draw faintly, such as a vehicle's usual trips.
    """
    curve = storm.curve
    centre = atlas.central_longitude([(whole or curve).samples.values])
    whole_track = atlas.unwrapped((whole or curve).samples.values, centre)
    track = whole_track[: len(curve.samples.times)]
    lines = [
        (feature, atlas.unwrapped(feature.fixes, track[-1, 0] if feature.kind in _FUTURE_LAYERS else centre))
        for feature in features[1:]
    ]
    faint = [atlas.unwrapped(reference.samples.values, centre) for reference in references]
    officials = [points for feature, points in lines if feature.kind == "official forecast"]
    futures = [points for feature, points in lines if feature.kind in _FUTURE_LAYERS and not whole]
    frame = options.frame or atlas.fitted_frame(
        _SIZE[0] / _SIZE[1], [whole_track, *officials], [*futures, *faint], is_cyclone(curve)
    )
    canvas = atlas.map_of(f"The map of {storm.label}", *_SIZE, frame)

    canvas.lines([points[:: stride_for(len(points), 200)] for points in faint], "reference")
    bands = [(feature.name, points) for feature, points in lines if feature.kind == "odd stretch"]
    for finding, points in bands:
        draw_band(canvas, points, finding)
    future_key = _draw_futures(canvas, lines)
    canvas.key = _draw_track(canvas, storm, track)
    canvas.marker(track[-1], storm.style, title=storm.label)
    canvas.key.append((f"marker {storm.style}", "Last position"))
    if bands:
        canvas.key.append(("stretch", "; ".join(interval_label(finding) for finding, _ in bands)))
    canvas.key += future_key + [("reference", "The references")] * bool(faint)

    canvas.keep_clear([track, *officials])
    for (lat, lon), text in (marks or {}).items():
        point = track[np.hypot(track[:, 1] - lat, (track[:, 0] - lon + 180) % 360 - 180).argmin()]
        canvas.dots(point[None], "official")
        canvas.label(point, text, "date")
    _label_track(canvas, curve, track, bands)
    for feature, points in lines:
        if feature.kind == "official forecast":
            _label_days(canvas, np.array(list(map(words.seconds_of, feature.lists["times"][1:]))), points[1:])
    name_places(canvas, options.places)
    return canvas


def _label_track(canvas: Canvas, curve: Curve, track: Floats, bands: Sequence[tuple[str, Floats]]) -> None:
    """Write where the track starts, what each band is about, and the days along the track."""
    if len(track) > 1:
        start = (
            words.day(curve.time(curve.samples.times[0]), year=False) if curve.dated and is_cyclone(curve) else "Start"
        )
        canvas.label(track[0], start, "date", prefer_left=track[0, 0] < track[-1, 0])
    for finding, points in bands:
        canvas.label(points[len(points) // 2], _BAND_NAMES.get(finding, finding.capitalize()), "finding")
    if curve.dated:
        _label_days(canvas, curve.samples.times[1:], track[1:])


def _label_days(canvas: Canvas, times: Floats, points: Floats) -> None:
    """Write the day at the first point of each later day."""
    firsts = np.flatnonzero(np.diff(times // _DAY, prepend=times[:1] // _DAY))
    shown = firsts[:: stride_for(len(firsts), _MOST_DAYS)]
    canvas.dots(points[shown], "day")
    for index in shown.tolist():
        canvas.label(points[index], words.day(to_iso(times[index]), year=False), "date", fine=True)


def _draw_futures(canvas: Canvas, lines: Sequence[_Line]) -> _Key:
    """Draw the forecast tracks and the precedents, and return their entries for the key."""
    key = []
    for kind, (style, text) in _FUTURE_LAYERS.items():
        layer = [(feature, points) for feature, points in lines if feature.kind == kind]
        for feature, points in layer:
            canvas.lines([points], style, title=feature.name)
        if layer:
            if kind in ("precedent", "official forecast"):
                first_dot = -1 if kind == "precedent" else 1
                canvas.dots(np.concatenate([points[first_dot:] for _, points in layer]), style)
            last_feature, _ = layer[-1]
            end = last_feature.facts.get("end")
            key.append((style, text.format(count=len(layer), end=words.day(end) if end else "")))
    return key


def _draw_track(canvas: Canvas, storm: Highlight, track: Floats) -> _Key:
    """Draw the track around each fix in the style of its category and stage, and return the key for those styles.

    A stronger category is wider as well as darker, and a stage other than tropical is dashed.
    """
    curve = storm.curve
    if curve.channels is None:
        canvas.lines([track], f"curve {storm.style}", title=storm.label)
        return [(f"curve {storm.style}", "Its track")]
    canvas.lines([track], f"curve staged {storm.style}", title=storm.label)
    names = strength_names(curve)
    halves = np.repeat(track, 2, axis=0)[:-1]  # Each fix is followed by the point halfway to the next.
    halves[1::2] = (track[:-1] + track[1:]) / 2
    classes = np.searchsorted((STORM_KNOTS, *CATEGORY_KNOTS), curve.channels.wind, "right").tolist()
    stages = np.nan_to_num(held_stages(curve.channels.stage), nan=STAGES.index("tropical")).astype(int).tolist()
    segments: dict[tuple[int, str, str], list[Floats]] = {}  # By their rank in the key, their style and its meaning.
    for index, wind in enumerate(curve.channels.wind.tolist()):
        stage = STAGES[stages[index]]
        if stage != "tropical":
            look = (
                len(names) + stages[index],
                stage,
                "Not a tropical cyclone" if stage == "other" else stage.capitalize(),
            )
        elif np.isnan(wind):
            look = (len(names), "tropical", "Wind unknown")
        else:
            look = (classes[index], f"tropical strength-{classes[index]}", names[classes[index]])
        segments.setdefault(look, []).append(halves[max(2 * index - 1, 0) : 2 * index + 2])
    for (_, style, meaning), lines in sorted(segments.items()):
        canvas.lines(lines, f"stage {style}", title=meaning)
    return [(f"stage {style}", meaning) for _, style, meaning in sorted(segments)]
