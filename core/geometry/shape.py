"""Curves in R^n up to translation, scale and rotation: open ones, and closed outlines.

The distance is an arc on the sphere of shapes. It is found by turns: the best warp for a rotation,
then the best rotation for that warp, from several first guesses. That is a search, not a proof.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from stormdepth.core.kernel.alignment import KEY, PHASE, ROOTS, align_turned, encode_steps, warp_path
from stormdepth.core.kernel.jit import Floats, Indices, Singles

from .base import MAX_DIMENSIONS, OPEN, Choices, Geometry, Lists, Samples, TooLarge, vectors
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
    _GUESSES: ClassVar[int] = 8
    _KEPT: ClassVar[int] = 2  # first guesses that are followed up
    _NUDGES: ClassVar[tuple[tuple[int, ...], ...]] = ((0,), (0,), (0,))  # starts tried in each later round

    @classmethod
    def suits(cls, dim: int) -> bool:
        return dim > 1

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        return vectors(cls, "points", lists["points"], "coordinates")

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        return {"points": list(rows)}

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        # Points fall between a coarse polygon's corners, so it needs more than it came with.
        return super().fit(curves, Choices(choices.points or max(super().fit(curves).points, 50)))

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
        """Each trial is a lattice, and off the plane a singular value decomposition."""
        trials = self._GUESSES + self._KEPT * sum(map(len, self._NUDGES))
        return trials * (super().pair_cost + 100 * self.dim**2 * (self.dim > 2))

    def _measured(self, curve: Samples) -> tuple[Floats, Floats, Floats, float]:
        """The points in the order that they are encoded in, their times and lengths along, and `_unroll`'s start."""
        values = curve.values - curve.values[0]
        values, times, start = self._unroll(values / np.abs(values).max(), curve.times)
        return values, times, np.append(0, np.cumsum(np.linalg.norm(np.diff(values, axis=0), axis=1))), start

    def encode(self, curve: Samples) -> Floats:
        values, times, arc, _ = self._measured(curve)
        steps = np.diff(resample(values, arc, self.points), axis=0)
        # Which side of a point a corner falls on is chance. Smoothing as much as a central difference damps that.
        padded = np.pad(steps, ((1, 1), (0, 0)), self._PADDING)
        steps = (padded[:-2] + 6 * steps + padded[2:]) / 8
        knots = np.interp(np.linspace(0, arc[-1], self.points), arc, times)
        knots[0] = times[0]
        encoded = encode_steps(steps, ROOTS + steps.size + len(steps))
        encoded[-len(steps) :] = np.maximum(np.diff(knots), 0) / (times[-1] - times[0])
        return encoded

    def row(self, curve: Floats, bank: Floats, members: Indices, phase: bool = True) -> Singles:
        row = np.empty((len(members), 4), np.float32)
        chunk = max(1, min(128, 2_000_000 // (self.points * self.dim**2)))
        for start in range(0, len(members), chunk):
            others = bank[members[start : start + chunk]]
            swap = others[:, KEY, None] < curve[KEY]
            fixed, moved = (
                np.where(side, others[:, ROOTS:], curve[ROOTS:]).reshape(len(others), self.dim + 1, -1)
                for side in (swap, ~swap)
            )
            arcs = np.arccos(np.clip(self._search(fixed, moved)[0], 0, 1))
            arcs[arcs < 1e-7] = 0  # rounding, through the arccosine
            row[start : start + chunk] = arcs[0, :, None]  # with no open end, the full distance stands in
            row[start : start + chunk, PHASE] = arcs[1]
        return row

    def warp(self, f: Samples, g: Samples, shares: Floats) -> Floats:
        """The lattice matches lengths along the two curves, which are turned back into times."""
        n, fixed, moved = self.points - 1, self.encode(f), self.encode(g)
        sides = [one[ROOTS:].reshape(1, self.dim + 1, n) for one in (fixed, moved)]
        _, (start,), (rotation,) = self._search(*sides)
        moved[ROOTS:-n] = np.roll(rotation @ sides[1][0, :-1], -start, axis=1).ravel()
        nodes = warp_path(fixed, moved, n, self.dim, False) / n
        (_, own_times, own_arc, own_start), (_, times, arc, other_start) = self._measured(f), self._measured(g)
        at = own_times[0] + shares * (f.times[-1] - f.times[0]) - own_start
        along = np.interp(at % own_times[-1] if self.closed else at, own_times, own_arc) / own_arc[-1]
        along = np.where(along > 0, np.interp(along, nodes[:, 0], nodes[:, 1]), 0) + start / n
        at = np.interp((along % 1 if self.closed else along) * arc[-1], arc, times) - times[0] + other_start
        return np.asarray((at % times[-1] if self.closed else at) / (g.times[-1] - g.times[0]))

    def placed(self, moved: Floats, fixed: Floats) -> Floats:
        own, other = moved - moved.mean(axis=0), fixed - fixed.mean(axis=0)
        rotation, fit = _best_rotations((other.T @ own)[None])
        return np.asarray(fixed.mean(axis=0) + own @ rotation[0].T * fit[0] / ((own**2).sum() or 1))

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats, float]:
        """The points and times that are encoded, and how long after the first sample they start."""
        return values, times, 0.0

    def _guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        """The lags whose unwarped rotations are tried first, and the start that goes with each."""
        lags = np.round(np.array([0, 0.08, -0.08, 0.16, -0.16, 0.3, -0.3, 0.5]) * lagged.shape[1]).astype(np.intp)
        lags = np.tile(lags % lagged.shape[1], (len(lagged), 1))
        return lags, np.zeros_like(lags)

    def _search(self, fixed: Floats, moved: Floats) -> tuple[Floats, Indices, Floats]:
        """The cosines of the amplitude and the phase distance of each pair, and its best start and rotation."""
        n, pair = self.points - 1, np.arange(len(fixed))[:, None]
        spectra = np.fft.rfft(fixed[:, :-1, None]).conj() * np.fft.rfft(moved[:, None, :-1])
        lagged = np.moveaxis(np.fft.irfft(spectra, n), -1, 1)  # cross products for every cyclic lag
        lags, starts = self._guesses(lagged)
        rotations, _ = _best_rotations(lagged[pair, lags])
        found, best_starts, best_rotations = np.full((2, len(fixed)), -1.0), starts[:, 0], rotations[:, 0]
        for nudges in (*self._NUDGES, ()):
            cross, cosines = align_turned(fixed, moved, np.ascontiguousarray(starts), np.ascontiguousarray(rotations))
            rotations, fits = _best_rotations(cross)
            order = np.argsort(-fits.round(12), axis=1, kind="stable")
            best = np.array([fits[pair, order[:, :1]], cosines[pair, order[:, :1]]])[..., 0]
            better, first = best[0] > found[0] + 1e-14, (pair[:, 0], order[:, 0])
            found, best_starts = np.where(better, best, found), np.where(better, starts[first], best_starts)
            best_rotations = np.where(better[:, None, None], rotations[first], best_rotations)
            kept = order[:, : self._KEPT]
            starts = ((starts[pair, kept][..., None] + np.array(nudges, np.intp)) % n).reshape(len(fixed), -1)
            rotations = np.repeat(rotations[pair, kept], len(nudges), axis=1)
        return found, best_starts, best_rotations


class Outline(OpenCurve):
    """A closed curve, whose starting point does not matter. The way round it does."""

    name = "outline"
    closed = True
    plural = "outlines"

    _PADDING = "wrap"
    _GUESSES = 25
    _KEPT = 3
    _NUDGES = ((0, -2, -1, 1, 2), (0, -1, 1), (0, -1, 1))

    def at(self, curve: Samples, shares: Floats) -> Floats:
        """A share over 1 is on the way from the last sample back to the first."""
        values, times = curve
        span, step = times[-1] - times[0], np.diff(times).mean()
        closed = Samples(np.vstack([values, values[:1]]), np.append(times, times[-1] + step))
        return super().at(closed, shares * span / (span + step))

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats, float]:
        """Close the outline, and start at its farthest point, so that every copy is resampled alike."""
        durations = np.diff(times)
        if np.abs(values[-1]).max() < 1e-9:
            values = values[:-1]
        else:
            durations = np.append(durations, durations.mean())
        first = int(np.linalg.norm(values - values.mean(axis=0), axis=1).argmax())
        order = (np.arange(len(values) + 1) + first) % len(values)
        return values[order], np.append(0, np.cumsum(durations[order[:-1]])), float(durations[:first].sum())

    def _guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        spread = np.tile(np.arange(self._GUESSES - 1) * lagged.shape[1] // (self._GUESSES - 1), (len(lagged), 1))
        starts = np.column_stack([spread, (lagged**2).sum(axis=(2, 3)).argmax(axis=1)])
        return starts, starts
