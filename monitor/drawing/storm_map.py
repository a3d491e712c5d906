"""One storm's map: its stages, its odd stretches, its forecast, and what its precedents did next."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stormdepth.connectors.outputs.geodata import Feature
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, Curve, held_stages, stages
from stormdepth.monitor import words
from stormdepth.monitor.judges.reporting import interval_label

from . import atlas
from .canvas import Canvas
from .overlay import LARGE, Shown

# From the bottom up: each kind's style, and its line in the key.
_LAYERS = {
    "member": ("member", "Ensemble members: {}"),
    "precedent": ("precedent", "The next 72 h of {} precedents, moved to its position"),
    "odd member": ("member odd", "Members that turn odd: {}"),
    "official forecast": ("official", "Official forecast, to {end}"),
}
_STAGES = {"other": "Not a tropical cyclone"}


def _draw_stages(canvas: Canvas, curve: Curve, points: Floats, style: str) -> None:
    stage = np.nan_to_num(held_stages(stages(curve.samples, curve.channels))[:-1], nan=-1).astype(int)
    starts = np.flatnonzero(np.diff(stage, prepend=-2))
    for code in np.unique(stage).tolist():
        runs = [
            points[first : end + 1]
            for first, end in zip(starts, [*starts[1:], len(stage)], strict=True)
            if stage[first] == code
        ]
        name = STAGES[code] if code >= 0 else "track"
        canvas.lines(runs, f"stage {name} {style}")
        canvas.key.append((f"stage {name} {style}", _STAGES.get(name, name.capitalize())))


def storm_map(own: Shown, features: Sequence[Feature]) -> Canvas:
    """`features` begin with the track. The frame holds all but the outermost of the members and the precedents."""
    centre = atlas.central_longitude([own.curve.samples.values])
    track = atlas.unwrapped(features[0].fixes, centre)
    lines = [atlas.unwrapped(one.fixes, track[-1, 0] if one.kind in _LAYERS else centre) for one in features]
    whole = [line for one, line in zip(features, lines, strict=True) if one.kind in ("track", "official forecast")]
    others = [line for one, line in zip(features, lines, strict=True) if one.kind in _LAYERS]
    canvas, counts = (
        atlas.map_of(f"The map of {own.label}", *LARGE, whole, others),
        Counter(one.kind for one in features),
    )
    key = []
    for one, line in zip(features, lines, strict=True):
        if one.kind == "odd stretch":
            canvas.lines([line], f"stretch {one.name}")
            key.append((f"stretch {one.name}", interval_label(one.name)))
    for kind, (style, text) in _LAYERS.items():
        for one, line in zip(features, lines, strict=True):
            if one.kind == kind:
                canvas.lines([line], style, title=one.name)
                if kind in ("precedent", "official forecast"):
                    canvas.dots(line[-1:] if kind == "precedent" else line[1:], style)
        if last := next((one for one in reversed(features) if one.kind == kind), None):
            key.append((style, text.format(counts[kind], end="end" in last.facts and words.day(last.facts["end"]))))
    canvas.lines([track], f"curve staged {own.style}", title=own.label)
    _draw_stages(canvas, own.curve, track, own.style)
    canvas.key += key
    canvas.marker(track[-1], own.style, title=own.label)
    if own.curve.dated and len(track) > 1:
        first = words.day(own.curve.time(own.curve.samples.times[0]))
        canvas.label(track[0], first, "date", leftward=track[0, 0] < track[-1, 0])
    return canvas
