"""Describe how an unusual curve that is not a track differs from normal: in which sensor, where, and by how much."""

from collections.abc import Sequence

import numpy as np

from stormdepth.core.cycles.differences import REFERENCES, Difference, locate, widest_gap
from stormdepth.core.cycles.durations import Durations, Timing
from stormdepth.core.model import Curve, Standout, Stretch
from stormdepth.core.reference.window import ShapeScore, Window
from stormdepth.core.stats.conformal import conformal_p_value
from stormdepth.monitor.judges.base import Deviation, JudgeContext
from stormdepth.monitor.words import cycles

_RARE = 0.02  # An aspect of a curve is worth a sentence if its own p-value is this small.
_LARGE_CHANGE = 0.1  # As a share of the usual duration.
_LEAST_HEIGHT = 3  # A lower duration is within the range of nine references in ten, or differs by only a sample.


def _similar_references(context: JudgeContext, window: Window[str], curve: Curve, score: ShapeScore) -> Sequence[Curve]:
    """Return the references that show what is normal for a curve. For a live curve, they start with its analogs."""
    if curve.final:
        index = window.index(curve.id) if curve.id in window else None
        indices = window.nearest_in_values(curve.samples, REFERENCES, index).tolist()
    else:
        latest = range(len(window) - 1, max(len(window) - 1 - REFERENCES, -1), -1)
        indices = list(dict.fromkeys([*score.analogs.tolist(), *latest]))[:REFERENCES]
    return [context.references[window.keys[index]] for index in indices]


def _stretch(curve: Curve, difference: Difference) -> Stretch | None:
    if cycles.covers_all(curve, difference):
        return None
    return Stretch(*map(curve.time, curve.samples.times[[difference.first, difference.last]]))


def of_values(context: JudgeContext, window: Window[str], curve: Curve, score: ShapeScore) -> Deviation | None:
    """Describe a function or a multivariate curve by its values. Return None if it has only one sample."""
    if len(curve.samples.times) < 2:
        return None
    attribution = window.attribution(curve.samples, score, window.index(curve.id) if curve.id in window else None)
    references = [reference.samples for reference in _similar_references(context, window, curve, score)]
    side = attribution.side if attribution else "shape"
    variable = attribution.channel if attribution else None
    difference = locate(curve.samples, references, variable, live=not curve.final, with_lag=side == "timing")
    channel: str | int | None = None
    if context.geometry.drawing == "panels":
        names = context.admission.names
        channel = names[difference.variable] if names else difference.variable
    sentence, claim = cycles.describe_difference(curve, difference, cycles.sensor_name(channel), context.titles)
    if difference.lag:
        sentence += " " + cycles.describe_lag(curve, difference.lag)
    elif side == "timing":  # An elastic warp can also mimic a dip or a bump, which a smooth warp cannot.
        side = "shape"
    elif side == "level":
        ranges = [np.ptp(samples.values[:, difference.variable]) for samples in (curve.samples, *references)]
        sentence += cycles.describe_range(float(ranges[0]), float(np.median(ranges[1:])))
    # A live function has no standout, because it has only one variable and is judged only on its shape.
    standout = Standout(side, channel) if curve.final or curve.samples.values.shape[1] > 1 else None
    return Deviation(standout, _stretch(curve, difference), sentence, claim, cycles.size_of(curve, difference))


def from_typical(
    context: JudgeContext, window: Window[str], curve: Curve, kind: str, standout: Standout | None
) -> Deviation:
    """Describe a finished outlier that has near neighbours, by its difference from the deepest references.

    Such a curve is flagged because it is far from most references, so its small difference from the nearest would
    mislead. Depth ignores level, and so the references are first moved to the curve's level. `kind` is the kind of
    depth that is below its whisker. The variable that is described is the one that `standout` names.
    """
    deepest = np.argsort(-getattr(window.statistics(), kind), kind="stable")[: min(REFERENCES, 1 + len(window) // 2)]
    typical = [context.references[window.keys[index]].samples for index in deepest.tolist()]
    channel = standout.channel if standout else None
    variable = (context.admission.names or ()).index(channel) if isinstance(channel, str) else channel
    difference = widest_gap(curve.samples, typical, variable or 0)
    sentence, claim = cycles.describe_difference(
        curve, difference, cycles.sensor_name(channel), context.titles, "typical curves at its level"
    )
    return Deviation(standout, _stretch(curve, difference), sentence, claim, cycles.size_of(curve, difference))


def with_duration(
    deviation: Deviation, curve: Curve, score: ShapeScore, durations: Durations, is_reference: bool
) -> Deviation:
    """Put a finished curve's duration first, if that is what stands out. `score` is the curve's without its duration.

    A cycle that stops well short differs everywhere once it is stretched to the usual length, so its values are then
    not described.
    """
    duration = Timing.of(curve.samples).duration
    height = durations.heights(np.array([duration])).item()
    heights = durations.heights(durations.each)
    p_value = conformal_p_value(height, heights) - is_reference / (len(heights) + 1)
    outweighs = durations.outweighs(score.isolation, duration)
    if height < _LEAST_HEIGHT or not (outweighs or p_value <= _RARE):
        return deviation
    sentence, claim = cycles.describe_duration(curve, duration, durations.median)
    if not outweighs and score.p_value <= _RARE and abs(duration / durations.median - 1) < _LARGE_CHANGE:
        return deviation._replace(sentence=f"{deviation.sentence} {sentence}")
    return Deviation(Standout("duration", None), None, sentence, claim, duration - durations.median)
