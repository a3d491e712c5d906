"""Plain measures of a storm, ranked as the judges' statistics are, to show what the judges add."""

from functools import cache

import numpy as np

from stormdepth.connectors.feeds.playback import in_order
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_file
from stormdepth.core.storms.subtracks import BEND, POINT, TIME
from stormdepth.core.storms.winds import Storm, has_winds, stalls
from stormdepth.monitor.judges.motion import Subtracks
from stormdepth.monitor.policy.settings import Rules

_NOTHING = np.zeros(0), np.zeros(0)


@cache
def _curves(file):
    return [check(item.message) for item in in_order(read_file(file))]


def times_within(file, measure, budget):
    """Return the times at which each storm's measure was within a budget, against the 300 storms that ended before."""
    curves = _curves(file)
    series = {curve.id: measure(curve) for curve in curves}
    references = [curve for curve in curves if Rules().learns(curve)]
    ends = np.array([curve.samples.times[-1] for curve in references])
    maxima = np.array([series[curve.id][1].max(initial=0) for curve in references])

    def is_rare(time, value):
        window = maxima[: np.searchsorted(ends, time)][-300:]
        return (1 + (window >= value).sum()) / (1 + len(window)) <= budget

    return {
        key: [time for time, value in zip(*pair, strict=True) if is_rare(time, value)] for key, pair in series.items()
    }


def sinuosity(curve):
    """The motion judge's bend term alone."""
    path, judged = Subtracks.of(curve.samples, curve.tropical)
    return path[judged[:, POINT].astype(int), TIME], judged[:, BEND]


def age(curve):
    return curve.samples.times, curve.samples.times - curve.samples.times[0]


def slowness(curve):
    """The stall judge's hours, without the wind."""
    if not has_winds(curve):
        return _NOTHING
    starts, ends, _ = stalls(Storm.of(curve))
    return ends, ends - starts


def wind(curve):
    """The wind at each tropical or subtropical fix, wherever and whenever it was."""
    if not has_winds(curve):
        return _NOTHING
    kept = curve.tropical & ~np.isnan(curve.channels.wind)
    return curve.samples.times[kept], curve.channels.wind[kept]
