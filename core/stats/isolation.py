"""The joint isolation of a finished curve, which measures how far it is from its nearest references in several ways.

The amplitude distance ignores level and timing, and noise swamps it. The joint isolation therefore combines several
distances, called parts. They are the amplitude distance, the phase distance, and four plain distances for each
variable. A plain distance compares resampled values without a warp.

Each part of a curve goes through three stages:

1. The spacing is the curve's mean distance to its nearest references (see `nearest`).
2. The relative spacing discounts the spacing where the references around the curve are themselves far from each other.
3. The height is the relative spacing, standardised by its median and its spread among the references. No part's units
   matter after that, and no part has a weight to tune.

The joint isolation is a Euclidean norm of the heights. It is the nonconformity score of every finished curve that is
not a track.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple
from zlib import crc32

import numpy as np

from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, PHASE
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.kernel.srvf import NORM

from .nearest import NearestLists
from .slots import extended

ELASTIC_PARTS = 2  # The amplitude and the phase distance come first.
PLAIN_PARTS = 4  # Each variable then adds this many parts.

# A variable's profile has three rows: its values, its values in sorted order, and its steps in sorted order.
VALUES, _SORTED_VALUES, _SORTED_STEPS = range(3)

_MEDIAN_HEIGHT = 2.0  # The median reference has this height, in spreads. Up to about there, a part adds little.
# Smaller differences than these are rounding. The first is in radians, and the second is a share of a curve's size.
_PHASE_RESOLUTION = 0.02
_SIZE_RESOLUTION = 1e-3


@jit
def _part_distances(profile: Floats, profiles: Floats, references: Indices, elastic: Singles) -> Floats:
    """Return one curve's distances to the references, with a row for each reference and a column for each part.

    The elastic parts are copied from `elastic`. The plain parts of each variable are the mean gap, the widest gap, the
    root mean square gap between the sorted values, and the same between the sorted steps.
    """
    variables, _, points = profile.shape
    row = np.empty((len(references), ELASTIC_PARTS + PLAIN_PARTS * variables))
    slot_count = references.max() + 1 if len(references) else 0
    for index in range(len(references)):
        row[index, AMPLITUDE] = elastic[index, AMPLITUDE]
        row[index, PHASE] = elastic[index, PHASE]
    for variable in range(variables):
        total_gaps = np.zeros(slot_count)
        widest_gaps = np.zeros(slot_count)
        value_squares = np.zeros(slot_count)
        step_squares = np.zeros(slot_count)
        for k in range(points):  # The loops over slots are innermost, so that they compile to SIMD code.
            value = profile[variable, VALUES, k]
            sorted_value = profile[variable, _SORTED_VALUES, k]
            sorted_step = profile[variable, _SORTED_STEPS, k]
            others = profiles[variable, VALUES, k]
            for slot in range(slot_count):
                gap = abs(value - others[slot])
                widest = gap if gap > widest_gaps[slot] else widest_gaps[slot]
                total_gaps[slot] += gap
                widest_gaps[slot] = widest
            others = profiles[variable, _SORTED_VALUES, k]
            for slot in range(slot_count):
                value_squares[slot] += (sorted_value - others[slot]) ** 2
            others = profiles[variable, _SORTED_STEPS, k]
            for slot in range(slot_count):
                step_squares[slot] += (sorted_step - others[slot]) ** 2
        first_part = ELASTIC_PARTS + PLAIN_PARTS * variable
        for index, slot in enumerate(references):
            row[index, first_part] = total_gaps[slot] / points
            row[index, first_part + 1] = widest_gaps[slot]
            row[index, first_part + 2] = sqrt(value_squares[slot] / points)
            row[index, first_part + 3] = sqrt(step_squares[slot] / points)
    return row


def _profile(values: Floats) -> Floats:
    """Return the profiles of a curve's variables, as an array of shape (variables, 3, points).

    A warp changes the two sorted rows only a little.
    """
    profile = np.zeros((values.shape[1], 3, len(values)))
    profile[:, VALUES] = profile[:, _SORTED_VALUES] = values.T
    profile[:, _SORTED_STEPS, 1:] = (values[1:] - values[:-1]).T
    profile[:, _SORTED_VALUES].sort()
    profile[:, _SORTED_STEPS, 1:].sort()
    return profile


def _row_medians(table: Floats) -> Floats:
    """Return the median of each row. It is always one of the row's values, and never the mean of two."""
    middle = round(0.5 * (table.shape[1] - 1))
    return np.partition(table, middle)[:, middle]


def _row_medians_and_highs(table: Floats) -> tuple[Floats, Floats]:
    """Return the median and the 90th percentile of each row."""
    middle = round(0.5 * (table.shape[1] - 1))
    high = round(0.9 * (table.shape[1] - 1))
    partitioned = np.partition(table, middle)
    return partitioned[:, middle], np.partition(partitioned[:, middle:], high - middle)[:, high - middle]


@jit
def _relative_spacings(spacings: Floats, units: Floats) -> Floats:
    """Return the relative spacings, with a row for each part and a column for each curve.

    `spacings` comes from `NearestLists`, and `units` holds each part's median spacing. A wide spacing counts for less
    where the local spacing is wide too.
    """
    relative = np.empty(spacings.shape[1:])
    for part in range(len(relative)):
        curve_spacings = spacings[0, part]
        local_spacings = spacings[1, part]
        results = relative[part]
        unit = units[part]
        for index in range(len(results)):
            results[index] = curve_spacings[index] / sqrt((local_spacings[index] + 0.1 * unit) * unit)
    return relative


@jit
def _heights(relative: Floats, medians: Floats, spreads: Floats) -> Floats:
    """Standardise relative spacings by part. A height is at least 0, and is capped so that its square is finite."""
    heights = np.empty_like(relative)
    for part in range(len(heights)):
        part_spacings = relative[part]
        results = heights[part]
        median = medians[part]
        scale = 1 / spreads[part]
        for index in range(len(results)):
            results[index] = min(max((part_spacings[index] - median) * scale + _MEDIAN_HEIGHT, 0.0), 1e100)
    return heights


@jit
def isolations(heights: Floats) -> Floats:
    """Return the joint isolation of each curve, given heights with a row for each part and a column for each curve.

    The norm covers the elastic parts and the parts of only the worst variable, so that healthy sensors do not hide a
    faulty sensor.

    >>> isolations(np.c_[[3.0, 0, 1, 1, 1, 1, 4, 0, 0, 0]])
    array([5.])
    """
    results = np.empty(heights.shape[1])
    for index in range(len(results)):
        worst = 0.0
        for first_part in range(ELASTIC_PARTS, len(heights), PLAIN_PARTS):
            total = 0.0
            for part in range(first_part, first_part + PLAIN_PARTS):
                total += heights[part, index] ** 2
            worst = max(worst, total)
        results[index] = sqrt(heights[AMPLITUDE, index] ** 2 + heights[PHASE, index] ** 2 + worst)
    return results


def worst_variable(heights: Floats) -> int:
    """Return the index of the variable whose plain parts have the largest norm, given one curve's heights."""
    return int((heights[ELASTIC_PARTS:] ** 2).reshape(-1, PLAIN_PARTS).sum(axis=1).argmax())


class _Standardisation(NamedTuple):
    """The statistics of the references that turn spacings into heights. Each has an entry for each part."""

    units: Floats  # The median spacing.
    medians: Floats  # The median relative spacing.
    spreads: Floats  # The 90th percentile of the relative spacing, less its median.


class JointIsolation:
    """The references' profiles and nearest neighbours, by slot, from which their heights follow.

    Plain distances are cheap, so they are computed again when needed and are never stored as a matrix. There are no
    slots until `grow` is called.
    """

    def __init__(self, geometry: Geometry, capacity: int) -> None:
        variables = geometry.plain_variables
        self._geometry = geometry
        self.profiles = np.zeros((variables, 3, geometry.points, 0))
        # For each slot, this holds the smallest difference that counts, in amplitude and then in each variable.
        self._resolutions = np.zeros((1 + variables, 0))
        self.nearest = NearestLists(capacity, ELASTIC_PARTS + PLAIN_PARTS * variables, slots=0)
        self._standardisation: _Standardisation | None = None

    def grow(self, slots: int) -> None:
        """Add empty slots, up to this many in all."""
        self.profiles = extended(self.profiles, slots, axis=-1)
        self._resolutions = extended(self._resolutions, slots, axis=-1)
        self.nearest.grow(slots)

    def store_profile(self, slot: int, curve: Samples, encoded: Floats) -> None:
        """Record a reference's profile in its slot. This must happen before the slot is inserted or read."""
        profile = _profile(self._geometry.plain(curve))
        self.profiles[..., slot] = profile
        lowest = profile[:, _SORTED_VALUES, 0]
        highest = profile[:, _SORTED_VALUES, -1]
        size = encoded[NORM] if len(profile) else 1  # Shapes have no plain variables, and are scaled to unit size.
        self._resolutions[0, slot] = _SIZE_RESOLUTION * size
        # A variable that has never moved has no range to go by, so any real change in it stands out.
        self._resolutions[1:, slot] = _SIZE_RESOLUTION * (highest - lowest) + 1e-9 * np.abs(highest)
        # The tie-breaker depends only on the curve, so that no result depends on the order of arrival.
        self.nearest.tie_breakers[slot] = crc32(profile.tobytes(), crc32(encoded.tobytes()))

    def _distances_of(self, slot: int, references: Indices, elastic: Singles) -> Floats:
        return _part_distances(self.profiles[..., slot].copy(), self.profiles, references, elastic)

    def insert(self, others: Indices, slot: int, elastic: Singles) -> None:
        """Add a slot to the neighbour lists. `elastic` holds its amplitude and phase distances to all `others`."""
        self.nearest.insert(others, slot, self._distances_of(slot, others, elastic))

    def reference_heights(self, references: Indices, elastic: Callable[[int], Singles]) -> Floats:
        """Return the references' heights, with a row for each part and a column for each reference.

        Given a slot, `elastic` returns its stored amplitude and phase distances to the references.
        """
        spacings = self.nearest.reference_spacings(
            references, lambda slot: self._distances_of(slot, references, elastic(slot))
        )
        median_resolutions = _row_medians(self._resolutions.take(references, axis=1))
        amplitude, *by_variable = np.maximum(median_resolutions, 1e-100).tolist()
        plain = [resolution for resolution in by_variable for _ in range(PLAIN_PARTS)]
        resolutions = np.array([amplitude, _PHASE_RESOLUTION, *plain])
        units = np.maximum(_row_medians(spacings[0]), resolutions)
        relative = _relative_spacings(spacings, units)
        medians, highs = _row_medians_and_highs(relative)
        spreads = np.maximum(highs - medians, resolutions / units)
        self._standardisation = _Standardisation(units, medians.copy(), spreads)
        return _heights(relative, self._standardisation.medians, spreads)

    def query_heights(self, curve: Samples, references: Indices, elastic: Singles) -> Floats:
        """Return the heights of a curve outside the window, as one column.

        `elastic` holds the curve's amplitude and phase distances to the references. `reference_heights` must have been
        called since the references last changed.
        """
        assert self._standardisation is not None
        units, medians, spreads = self._standardisation
        distances = _part_distances(_profile(self._geometry.plain(curve)), self.profiles, references, elastic)
        spacings = self.nearest.query_spacings(references, distances)
        return _heights(_relative_spacings(spacings, units), medians, spreads)
