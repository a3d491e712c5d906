"""Measure how well precedents match a storm and foretell its moves: `python benchmarks/precedents.py DATA_FOLDER`.

The storms of 2012 to 2021 are compared with the 300 before them, at each tropical fix that has a day behind it.
Persistence goes on at the velocity of the last 12 hours, and stands in where no precedent lasted.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from storms import ATLANTIC, PACIFIC

from stormdepth.connectors.feeds.playback import Selection, in_order
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_file
from stormdepth.core.storms import precedents
from stormdepth.core.storms.novelty import SubtrackIndex
from stormdepth.core.storms.subtracks import AGE, EAST, FIX, NORTH, TIME, regular_path
from stormdepth.core.storms.winds import winds_at
from stormdepth.monitor.policy.settings import Rules

MAJOR_KNOTS = 96


class Trial(NamedTuple):
    """The means over a set of fixes. The errors are in km at 24, 48 and 72 hours."""

    fixes: int
    wind_gap: float
    error: np.ndarray
    persistence_error: np.ndarray


def cases(file):
    """Yield each fix's wind, its mean gap to the precedents' winds, and both errors if the track has 72 more hours."""
    items = in_order(read_file(file))
    bank = SubtrackIndex(precedents.SEGMENTS)
    past = [check(item.message) for item in Selection(until=2011).apply(items)]
    for curve in list(filter(Rules().learns, past))[-300:]:
        bank.add(curve.id, precedents.moments(curve))
    leads = precedents.AHEAD
    for curve in (check(item.message) for item in Selection(2012, 2021).apply(items)):
        path = regular_path(curve.samples)
        steps = path[:, EAST : NORTH + 1]
        winds = winds_at(curve, path[:, TIME])
        for now in range(precedents.SEGMENTS, len(path)):
            found = precedents.precedents(bank, curve, path[: now + 1])
            if not (found and curve.tropical[int(path[now, FIX])] and path[now, AGE] >= precedents.SEGMENTS):
                continue
            errors = np.full((2, len(leads)), np.nan)
            if now + leads[-1] < len(path) and path[now + leads[-1], AGE] > leads[-1]:
                true = np.array([steps[now + 1 : now + 1 + count].sum(axis=0) for count in leads])
                persistence = np.outer(leads, steps[now - 1 : now + 1].mean(axis=0))
                mean = found.mean_moves()
                errors = np.linalg.norm([np.where(np.isnan(mean), persistence, mean), persistence] - true, axis=2)
            yield winds[now], np.abs(found.winds - winds[now]).mean(), errors


def trial(file):
    """Return the results for all fixes, and for the fixes of major hurricanes."""
    winds, gaps, errors = map(np.array, zip(*cases(file), strict=True))
    return [
        Trial(int(kept.sum()), gaps[kept].mean(), *np.nanmean(errors[kept], axis=0))
        for kept in (winds >= 0, winds >= MAJOR_KNOTS)
    ]


if __name__ == "__main__":
    print("| Storms | Fixes | Gap in wind | After 24 h | After 48 h | After 72 h | Gain at 72 h |")
    print("| --- " * 7 + "|")
    for basin, name in (("Atlantic", ATLANTIC), ("Pacific", PACIFIC)):
        for which, result in zip(("all", f"{MAJOR_KNOTS} kt or more"), trial(Path(sys.argv[1]) / name), strict=True):
            pairs = zip(result.error, result.persistence_error, strict=True)
            errors = " | ".join(f"{ours:,.0f} km ({plain:,.0f})" for ours, plain in pairs)
            gain = 1 - result.error[-1] / result.persistence_error[-1]
            print(f"| {basin}, {which} | {result.fixes:,} | {result.wind_gap:.0f} kt | {errors} | {gain:.0%} |")
