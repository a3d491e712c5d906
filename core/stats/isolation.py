"""The joint isolation of a finished curve: how far it is from its nearest references, by several distances.

The parts are amplitude, phase, and for each channel four plain distances between resampled values. Each part
is put in units of its own spread among the members, so no part's units matter, and none has a weight to tune.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple
from zlib import crc32

import numpy as np

from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, NORM, PHASE
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .nearest import Nearest

ELASTIC, PLAIN = 2, 4  # parts: the first columns, and then those of each channel
_ORDINARY = 2.0  # the height of a median member, in spreads. Up to there, a part adds little.
_FINEST_PHASE, _FINEST_SHARE = 0.02, 1e-3  # smaller differences of timing, and of a curve's own size, are rounding


@jit
def _row(own: Floats, profiles: Floats, members: Indices, elastic: Singles) -> Floats:
    """After the elastic parts, each channel's: mean gap, widest gap, and how far apart sorted values and steps are."""
    channels, _, points = own.shape
    row, used = np.empty((len(members), ELASTIC + PLAIN * channels)), members.max() + 1 if len(members) else 0
    for index in range(len(members)):
        row[index, AMPLITUDE], row[index, PHASE] = elastic[index, AMPLITUDE], elastic[index, PHASE]
    for channel in range(channels):
        total, widest, levels, steps = np.zeros(used), np.zeros(used), np.zeros(used), np.zeros(used)
        for k in range(points):  # the slots are innermost, so that they fill the vectors
            value, level, step = own[channel, 0, k], own[channel, 1, k], own[channel, 2, k]
            others = profiles[channel, 0, k]
            for slot in range(used):
                gap = abs(value - others[slot])
                total[slot], widest[slot] = total[slot] + gap, gap if gap > widest[slot] else widest[slot]
            others = profiles[channel, 1, k]
            for slot in range(used):
                levels[slot] += (level - others[slot]) ** 2
            others = profiles[channel, 2, k]
            for slot in range(used):
                steps[slot] += (step - others[slot]) ** 2
        at = ELASTIC + PLAIN * channel
        for index, slot in enumerate(members):
            row[index, at], row[index, at + 1] = total[slot] / points, widest[slot]
            row[index, at + 2], row[index, at + 3] = sqrt(levels[slot] / points), sqrt(steps[slot] / points)
    return row


def _profile(values: Floats) -> Floats:
    """By channel: the values, the same sorted, and their steps sorted. No warp changes the last two by much."""
    profile = np.zeros((values.shape[1], 3, len(values)))
    profile[:, 0] = profile[:, 1] = values.T
    profile[:, 2, 1:] = (values[1:] - values[:-1]).T
    profile[:, 1].sort()
    profile[:, 2, 1:].sort()
    return profile


def _median(figures: Floats) -> Floats:
    """Of each row. It is always one of the figures."""
    middle = round(0.5 * (figures.shape[1] - 1))
    return np.partition(figures, middle)[:, middle]


def _median_and_high(figures: Floats) -> tuple[Floats, Floats]:
    """The second is the 90th percentile."""
    middle, high = (round(share * (figures.shape[1] - 1)) for share in (0.5, 0.9))
    split = np.partition(figures, middle)
    return split[:, middle], np.partition(split[:, middle:], high - middle)[:, high - middle]


@jit
def _relative(near: Floats, unit: Floats) -> Floats:
    """From spacings and their circles'. Where the references are far apart, a wide spacing counts for less."""
    out = np.empty(near.shape[1:])
    for part in range(len(out)):
        spacings, circles, own, size = near[0, part], near[1, part], out[part], unit[part]
        for index in range(len(own)):
            own[index] = spacings[index] / sqrt((circles[index] + 0.1 * size) * size)
    return out


@jit
def _heights(relative: Floats, middle: Floats, spread: Floats) -> Floats:
    out = np.empty_like(relative)
    for part in range(len(out)):
        given, own, usual, scale = relative[part], out[part], middle[part], 1 / spread[part]
        for index in range(len(own)):
            own[index] = min(max((given[index] - usual) * scale + _ORDINARY, 0.0), 1e100)
    return out


@jit
def isolations(heights: Floats) -> Floats:
    """The norm of the elastic parts and those of the worst channel, so that sound sensors do not hide a faulty one.

    >>> isolations(np.c_[[3.0, 0, 1, 1, 1, 1, 4, 0, 0, 0]])
    array([5.])
    """
    out = np.empty(heights.shape[1])
    for index in range(len(out)):
        worst = 0.0
        for at in range(ELASTIC, len(heights), PLAIN):
            total = 0.0
            for part in range(at, at + PLAIN):
                total += heights[part, index] ** 2
            worst = max(worst, total)
        out[index] = sqrt(heights[AMPLITUDE, index] ** 2 + heights[PHASE, index] ** 2 + worst)
    return out


def worst_channel(heights: Floats) -> int:
    return int((heights[ELASTIC:] ** 2).reshape(-1, PLAIN).sum(axis=1).argmax())


class Yardstick(NamedTuple):
    """What is usual among the members, part by part."""

    unit: Floats  # the median spacing
    middle: Floats
    spread: Floats


class Joint:
    """The members' parts, by slot. Plain distances are cheap, so they are worked out again and never stored."""

    def __init__(self, geometry: Geometry, capacity: int) -> None:
        self._geometry, channels = geometry, geometry.plain_channels
        self.profiles = np.zeros((channels, 3, geometry.points, capacity))
        self._sizes = np.zeros((1 + channels, capacity))  # the finest that counts, in amplitude and in each channel
        self.nearest = Nearest(capacity, ELASTIC + PLAIN * channels)
        self._yardstick: Yardstick | None = None

    def hold(self, slot: int, curve: Samples, encoded: Floats) -> None:
        profile = self.profiles[..., slot] = _profile(self._geometry.plain(curve))
        low, high = profile[:, 1, 0], profile[:, 1, -1]
        self._sizes[0, slot] = _FINEST_SHARE * (encoded[NORM] if len(profile) else 1)
        # A channel that has never moved has no size to go by, so any real change in it stands out.
        self._sizes[1:, slot] = _FINEST_SHARE * (high - low) + 1e-9 * np.abs(high)
        self.nearest.marks[slot] = crc32(profile.tobytes(), crc32(encoded.tobytes()))

    def _row(self, slot: int, members: Indices, elastic: Singles) -> Floats:
        return _row(self.profiles[..., slot].copy(), self.profiles, members, elastic)

    def insert(self, others: Indices, slot: int, elastic: Singles) -> None:
        self.nearest.insert(others, slot, self._row(slot, others, elastic))

    def of_members(self, members: Indices, elastic: Callable[[int], Singles]) -> Floats:
        """By part, each member's height. `elastic` gives a slot's stored distances to the members."""
        near = self.nearest.of_members(members, lambda slot: self._row(slot, members, elastic(slot)))
        amplitude, *plain = np.maximum(_median(self._sizes.take(members, axis=1)), 1e-100).tolist()
        finest = np.array([amplitude, _FINEST_PHASE, *(size for size in plain for _ in range(PLAIN))])
        unit = np.maximum(_median(near[0]), finest)
        middle, high = _median_and_high(relative := _relative(near, unit))
        self._yardstick = Yardstick(unit, middle.copy(), np.maximum(high - middle, finest / unit))
        return _heights(relative, self._yardstick.middle, self._yardstick.spread)

    def of_query(self, curve: Samples, members: Indices, elastic: Singles) -> Floats:
        """The same for one curve that stays outside."""
        assert self._yardstick is not None
        unit, middle, spread = self._yardstick
        row = _row(_profile(self._geometry.plain(curve)), self.profiles, members, elastic)
        return _heights(_relative(self.nearest.of_query(members, row), unit), middle, spread)
