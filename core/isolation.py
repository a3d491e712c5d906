"""The joint isolation of a finished curve: how far it is from its nearest references, by several distances.

The parts are amplitude, phase, and for each channel four plain distances between resampled values. Each part
is put in units of its own spread among the members, so no part's units matter, and none has a weight to tune.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple
from zlib import crc32

import numpy as np

from .geometry import Geometry, Samples
from .jit import Floats, Indices, Singles, jit
from .kernel import AMPLITUDE, NORM, PHASE
from .nearest import Nearest

ELASTIC, PLAIN = 2, 4  # parts: the first columns, and then those of each channel
_ORDINARY = 2.0  # the height of a median member, in spreads. Up to there, a part adds little.
_FINEST_PHASE, _FINEST_SHARE = 0.02, 1e-3  # smaller differences of timing, and of a curve's own size, are rounding


@jit
def _plain_distances(own: Floats, profiles: Floats, members: Indices, row: Floats) -> None:
    """For each channel: the mean gap, the widest gap, and the distances between sorted values and sorted steps."""
    channels, _, points = own.shape
    for index in range(len(members)):
        other = profiles[members[index]]
        for channel in range(channels):
            total = widest = levels = steps = 0.0
            for k in range(points):
                gap = abs(own[channel, 0, k] - other[channel, 0, k])
                total, widest = total + gap, max(widest, gap)
                levels += (own[channel, 1, k] - other[channel, 1, k]) ** 2
                steps += (own[channel, 2, k] - other[channel, 2, k]) ** 2
            at = ELASTIC + PLAIN * channel
            row[index, at], row[index, at + 1] = total / points, widest
            row[index, at + 2], row[index, at + 3] = sqrt(levels / points), sqrt(steps / points)


def _profile(values: Floats) -> Floats:
    """By channel: the values, the same sorted, and their steps sorted. No warp changes the last two by much."""
    profile = np.zeros((values.shape[1], 3, len(values)))
    profile[:, 0] = profile[:, 1] = values.T
    profile[:, 2, 1:] = (values[1:] - values[:-1]).T
    profile[:, 1].sort()
    profile[:, 2, 1:].sort()
    return profile


def _quantiles(figures: Floats, *shares: float) -> list[Floats]:
    ranked, last = np.sort(figures.T), len(figures) - 1
    return [ranked[:, round(share * last)] for share in shares]


def _by_channel(heights: Floats) -> Floats:
    plain = heights[..., ELASTIC:] ** 2
    return np.asarray(sum(plain[..., part::PLAIN] for part in range(PLAIN)))


def isolation(heights: Floats) -> Floats:
    """The norm of the elastic parts and those of the worst channel, so that sound sensors do not hide a faulty one.

    >>> float(isolation(np.array([3.0, 0, 1, 1, 1, 1, 4, 0, 0, 0])))
    5.0
    """
    return np.asarray(
        np.sqrt(heights[..., AMPLITUDE] ** 2 + heights[..., PHASE] ** 2 + _by_channel(heights).max(axis=-1, initial=0))
    )


def worst_channel(heights: Floats) -> int:
    return int(_by_channel(heights).argmax())


class Yardstick(NamedTuple):
    """What is usual among the members, part by part."""

    unit: Floats  # the median spacing
    middle: Floats
    spread: Floats

    @staticmethod
    def relative(spacings: Floats, circles: Floats, unit: Floats) -> Floats:
        """Where the references are themselves far apart, a wide spacing counts for less."""
        return np.asarray(spacings / unit / np.sqrt(circles / unit + 0.1))

    def heights(self, relative: Floats) -> Floats:
        return np.asarray(((relative - self.middle) / self.spread + _ORDINARY).clip(0, 1e100))


class Joint:
    """The members' parts, by slot. Plain distances are cheap, so they are worked out again and never stored."""

    def __init__(self, geometry: Geometry, capacity: int) -> None:
        self._geometry, channels = geometry, geometry.plain_channels
        self._parts = ELASTIC + PLAIN * channels
        self.profiles = np.zeros((capacity, channels, 3, geometry.points))
        self._finest = np.zeros((capacity, self._parts))
        self.nearest = Nearest(capacity, self._parts)
        self._yardstick: Yardstick | None = None

    def hold(self, slot: int, curve: Samples, encoded: Floats) -> None:
        profile = self.profiles[slot] = _profile(self._geometry.plain(curve))
        low, high = profile[:, 1, 0], profile[:, 1, -1]
        # A channel that has never moved has no size to go by, so any real change in it stands out.
        sizes = _FINEST_SHARE * (high - low) + 1e-9 * np.abs(high)
        self._finest[slot, :ELASTIC] = _FINEST_SHARE * (encoded[NORM] if len(sizes) else 1), _FINEST_PHASE
        self._finest[slot, ELASTIC:] = sizes.repeat(PLAIN)
        self.nearest.marks[slot] = crc32(profile.tobytes(), crc32(encoded.tobytes()))

    def _row(self, profile: Floats, members: Indices, elastic: Singles) -> Floats:
        row = np.empty((len(members), self._parts))
        row[:, :ELASTIC] = elastic[:, :ELASTIC]
        _plain_distances(profile, self.profiles, members, row)
        return row

    def insert(self, others: Indices, slot: int, elastic: Singles) -> None:
        self.nearest.insert(others, slot, self._row(self.profiles[slot], others, elastic))

    def remove(self, others: Indices, slot: int, elastic: Singles) -> None:
        self.nearest.remove(others, slot, self._row(self.profiles[slot], others, elastic))

    def of_members(self, members: Indices, elastic: Callable[[int], Singles]) -> Floats:
        """The height of each member's each part. `elastic` gives a slot's stored distances to the members."""
        spacings, circles = self.nearest.of_members(
            members, lambda slot: self._row(self.profiles[slot], members, elastic(slot))
        )
        finest = np.maximum(_quantiles(self._finest[members], 0.5)[0], 1e-100)
        unit = np.maximum(_quantiles(spacings, 0.5)[0], finest)
        relative = Yardstick.relative(spacings, circles, unit)
        middle, high = _quantiles(relative, 0.5, 0.9)
        self._yardstick = Yardstick(unit, middle, np.maximum(high - middle, finest / unit))
        return self._yardstick.heights(relative)

    def of_visitor(self, curve: Samples, members: Indices, elastic: Singles) -> Floats:
        assert self._yardstick is not None
        row = self._row(_profile(self._geometry.plain(curve)), members, elastic)
        spacings, circles = self.nearest.of_visitor(members, row)
        return self._yardstick.heights(Yardstick.relative(spacings[0], circles[0], self._yardstick.unit))
