"""Curves in R^n up to translation, scale and rotation: open ones, and closed outlines.

The distance is an arc on the sphere of shapes. It is found by turns: the best warp for a rotation,
then the best rotation for that warp, from several first guesses. That is a search, not a proof.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from ..jit import Floats, Indices, Singles
from ..kernel import KEY, PHASE, ROOTS, align_turned, encode_steps
from .base import MAX_DIMENSIONS, Geometry, Lists, Origin, Samples, TooLarge
from .resample import resample


def _best_rotations(cross: Floats) -> tuple[Floats, Floats]:
    """For cross products C, the rotations R (never mirrors) with the largest <R, C>, and those values."""
    if cross.shape[-1] == 2:
        cos, sin = cross[..., 0, 0] + cross[..., 1, 1], cross[..., 1, 0] - cross[..., 0, 1]
        angle = np.arctan2(sin, cos)
        c, s = np.cos(angle), np.sin(angle)
        return np.stack([c, -s, s, c], axis=-1).reshape(cross.shape), np.hypot(cos, sin)
    left, values, right = np.linalg.svd(cross)
    sign = np.sign(np.linalg.det(left @ right))
    left[..., -1] *= sign[..., None]
    values[..., -1] *= sign
    return left @ right, values.sum(axis=-1)


class OpenCurve(Geometry):
    """An open curve. It is resampled evenly along its length, and its timing is kept for the phase."""

    name = "curve"
    fields: ClassVar = {"points": list[float | None]}
    drawing = "shape"
    open_ended = False

    _PADDING: ClassVar[Literal["edge", "wrap"]] = "edge"
    _KEPT: ClassVar[int] = 2  # first guesses that are followed up
    _NUDGES: ClassVar[tuple[tuple[int, ...], ...]] = ((0,), (0,), (0,))  # starts tried in each later round

    @classmethod
    def suits(cls, dim: int) -> bool:
        return dim > 1

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        points = lists["points"]
        dim = next((len(point) for point in points if point is not None), 2)
        cls.check(np.zeros((0, dim)))
        for index, point in enumerate(points):
            if point is not None and len(point) != dim:
                raise ValueError(f"points[{index}] has {len(point)} coordinates, and those before it have {dim}")
        return np.array([point or [None] * dim for point in points], float).reshape(-1, dim)

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        return {"points": list(rows)}

    @classmethod
    def fit(cls, curves: Sequence[Samples], points: int | None = None, origin: Origin | None = None) -> Self:
        # Points fall between a coarse polygon's corners, so it needs more than it came with.
        return super().fit(curves, points or max(super().fit(curves).points, 50))

    @classmethod
    def check(cls, values: Floats) -> None:
        if not 2 <= values.shape[1] <= MAX_DIMENSIONS:
            fault = TooLarge if values.shape[1] > MAX_DIMENSIONS else ValueError
            raise fault(f"points have 2 to {MAX_DIMENSIONS} coordinates, not {values.shape[1]}")
        super().check(values)

    @classmethod
    def has_shape(cls, values: Floats) -> bool:
        return bool((values != values[:1]).any())

    @property
    def pair_cost(self) -> int:
        return 20 * super().pair_cost

    def encode(self, curve: Samples) -> Floats:
        values = curve.values - curve.values[0]
        values, times = self._unroll(values / np.abs(values).max(), curve.times)
        arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(values, axis=0), axis=1)))
        steps = np.diff(resample(values, arc, self.points), axis=0)
        # Which side of a point a corner falls on is chance. Smoothing as much as a central difference damps that.
        padded = np.pad(steps, ((1, 1), (0, 0)), self._PADDING)
        steps = (padded[:-2] + 6 * steps + padded[2:]) / 8
        knots = np.interp(np.linspace(0, arc[-1], self.points), arc, times)
        knots[0] = times[0]
        encoded = encode_steps(steps, ROOTS + steps.size + len(steps))
        encoded[-len(steps) :] = np.maximum(np.diff(knots), 0) / (times[-1] - times[0])
        return encoded

    def row(self, curve: Floats, bank: Floats, members: Indices) -> Singles:
        row = np.empty((len(members), 4), np.float32)
        chunk = max(1, min(128, 2_000_000 // (self.points * self.dim**2)))
        for start in range(0, len(members), chunk):
            others = bank[members[start : start + chunk]]
            swap = others[:, KEY, None] < curve[KEY]
            fixed, moved = (
                np.where(side, others[:, ROOTS:], curve[ROOTS:]).reshape(len(others), self.dim + 1, -1)
                for side in (swap, ~swap)
            )
            arcs = np.arccos(np.clip(self._search(fixed, moved), 0, 1))
            arcs[arcs < 1e-7] = 0  # rounding, through the arccosine
            row[start : start + chunk] = arcs[0, :, None]  # with no open end, the full distance stands in
            row[start : start + chunk, PHASE] = arcs[1]
        return row

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats]:
        return values, times

    def _guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        """The lags whose unwarped rotations are tried first, and the start that goes with each."""
        lags = np.round(np.array([0, 0.08, -0.08, 0.16, -0.16, 0.3, -0.3, 0.5]) * lagged.shape[1]).astype(np.intp)
        lags = np.tile(lags % lagged.shape[1], (len(lagged), 1))
        return lags, np.zeros_like(lags)

    def _search(self, fixed: Floats, moved: Floats) -> Floats:
        """The cosines of the amplitude and the phase distance of each pair."""
        n, pair = self.points - 1, np.arange(len(fixed))[:, None]
        spectra = np.fft.rfft(fixed[:, :-1, None]).conj() * np.fft.rfft(moved[:, None, :-1])
        lagged = np.moveaxis(np.fft.irfft(spectra, n), -1, 1)  # cross products for every cyclic lag
        lags, starts = self._guesses(lagged)
        rotations, _ = _best_rotations(lagged[pair, lags])
        found = np.full((2, len(fixed)), -1.0)
        for nudges in (*self._NUDGES, ()):
            cross, cosines = align_turned(fixed, moved, np.ascontiguousarray(starts), np.ascontiguousarray(rotations))
            rotations, fits = _best_rotations(cross)
            order = np.argsort(-fits.round(12), axis=1, kind="stable")
            best = np.array([fits[pair, order[:, :1]], cosines[pair, order[:, :1]]])[..., 0]
            found = np.where(best[0] > found[0] + 1e-14, best, found)
            kept = order[:, : self._KEPT]
            starts = ((starts[pair, kept][..., None] + np.array(nudges, np.intp)) % n).reshape(len(fixed), -1)
            rotations = np.repeat(rotations[pair, kept], len(nudges), axis=1)
        return found


class Outline(OpenCurve):
    """A closed curve, whose starting point does not matter. The way round it does."""

    name = "outline"
    closed = True
    plural = "outlines"

    _PADDING = "wrap"
    _KEPT = 3
    _NUDGES = ((0, -2, -1, 1, 2), (0, -1, 1), (0, -1, 1))

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Close the outline, and start at its farthest point, so that every copy is resampled alike."""
        durations = np.diff(times)
        if np.abs(values[-1]).max() < 1e-9:
            values = values[:-1]
        else:
            durations = np.append(durations, durations.mean())
        first = int(np.linalg.norm(values - values.mean(axis=0), axis=1).argmax())
        order = (np.arange(len(values) + 1) + first) % len(values)
        return values[order], np.append(0, np.cumsum(durations[order[:-1]]))

    def _guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        spread = np.tile(np.arange(24) * lagged.shape[1] // 24, (len(lagged), 1))
        starts = np.column_stack([spread, (lagged**2).sum(axis=(2, 3)).argmax(axis=1)])
        return starts, starts
