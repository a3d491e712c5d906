"""Open curves and closed outlines in R^n, compared regardless of their position, size and rotation.

Each curve is scaled to unit length, so its SRVF lies on a unit sphere, and the amplitude distance is an arc on that
sphere. The distance needs the best rotation as well as the best warp. A search alternates between the best warp for
a rotation and the best rotation for that warp, from several first guesses. The search may miss the true optimum.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from stormdepth.core.kernel.alignment import PHASE, align_rotated, warp_path
from stormdepth.core.kernel.jit import Floats, Indices, Singles
from stormdepth.core.kernel.srvf import KEY, SRVF_START, encode_steps

from .base import MAX_DIMENSIONS, OPEN, Choices, Geometry, Lists, Samples, TooLarge, read_vectors
from .resample import resample

# Resampled points fall between the corners of a coarse polygon, so such a polygon needs more points than it came with.
_MIN_DEFAULT_POINTS = 50
# The first rotations of an open curve are those that fit best when it is shifted by these fractions of its length.
_FIRST_LAGS = np.array([0, 0.08, -0.08, 0.16, -0.16, 0.3, -0.3, 0.5])


def _best_rotations(cross: Floats) -> tuple[Floats, Floats]:
    """Return the rotation R with the largest inner product <R, C> for each matrix C in `cross`, and those products.

    This solves the orthogonal Procrustes problem without reflections. The plane has a closed form.
    """
    if cross.shape[-1] == 2:
        cos_weight = cross[..., 0, 0] + cross[..., 1, 1]
        sin_weight = cross[..., 1, 0] - cross[..., 0, 1]
        angle = np.arctan2(sin_weight, cos_weight)
        cos = np.cos(angle)
        sin = np.sin(angle)
        rotations = np.stack([cos, -sin, sin, cos], axis=-1).reshape(cross.shape)
        return rotations, np.hypot(cos_weight, sin_weight)
    left, singular_values, right = np.linalg.svd(cross)
    sign = np.sign(np.linalg.det(left @ right))
    left[..., -1] *= sign[..., None]
    singular_values[..., -1] *= sign
    return left @ right, singular_values.sum(axis=-1)


class _Traversal(NamedTuple):
    """A curve's samples, in the order in which they are encoded."""

    values: Floats
    times: Floats
    arc_lengths: Floats  # The length of the curve up to each sample.
    delay: float  # The time from the curve's original first sample to the sample at which the encoding starts.


class OpenCurve(Geometry):
    """An open curve. It is resampled evenly along its length, and its timing is kept for the phase distance."""

    name = "curve"
    fields: ClassVar = {"points": list[float | None]}
    drawing = "shape"
    open_ended = False

    _PADDING: ClassVar[Literal["edge", "wrap"]] = "edge"  # This says how smoothing extends the steps past their ends.
    _GUESSES: ClassVar[int] = 8  # The first round of the search has this many trials.
    _KEPT: ClassVar[int] = 2  # Each later round follows up this many of the best trials of the round before.
    # For each later round, these are the shifts of the starting segment that are tried.
    _START_SHIFTS: ClassVar[tuple[tuple[int, ...], ...]] = ((0,), (0,), (0,))

    @classmethod
    def suits(cls, dim: int) -> bool:
        return dim > 1

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        return read_vectors(cls, "points", lists["points"], "coordinates")

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        return {"points": list(rows)}

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        points = choices.points or max(super().fit(curves).points, _MIN_DEFAULT_POINTS)
        return super().fit(curves, Choices(points))

    @classmethod
    def check(cls, values: Floats) -> None:
        if not 2 <= values.shape[1] <= MAX_DIMENSIONS:
            error_type = TooLarge if values.shape[1] > MAX_DIMENSIONS else ValueError
            raise error_type(f"points have 2 to {MAX_DIMENSIONS} coordinates, not {values.shape[1]}")
        super().check(values)

    @classmethod
    def has_shape(cls, values: Floats) -> bool:
        """Return whether the curve moves at all. A single point cannot be scaled to unit length."""
        return bool((values != values[:1]).any())

    @property
    def pair_cost(self) -> int:
        """The work of all trials. Each fills a lattice, and beyond two dimensions each also needs an SVD."""
        trials = self._GUESSES + self._KEPT * sum(map(len, self._START_SHIFTS))
        svd_cost = 100 * self.dim**2 if self.dim > 2 else 0
        return trials * (super().pair_cost + svd_cost)

    def _traverse(self, curve: Samples) -> _Traversal:
        """Bring a curve to a standard position, size and order, and measure its length."""
        values = curve.values - curve.values[0]
        values, times, delay = self._unroll(values / np.abs(values).max(), curve.times)
        segment_lengths = np.linalg.norm(np.diff(values, axis=0), axis=1)
        return _Traversal(values, times, np.append(0, np.cumsum(segment_lengths)), delay)

    def encode(self, curve: Samples) -> Floats:
        """Return the curve's SRVF, followed by each segment's share of the curve's duration."""
        values, times, arc_lengths, _ = self._traverse(curve)
        steps = np.diff(resample(values, arc_lengths, self.points), axis=0)
        # It is chance on which side of a resampled point a corner falls. Smoothing the steps as much as a central
        # difference would do damps that effect.
        padded = np.pad(steps, ((1, 1), (0, 0)), self._PADDING)
        steps = (padded[:-2] + 6 * steps + padded[2:]) / 8
        point_times = np.interp(np.linspace(0, arc_lengths[-1], self.points), arc_lengths, times)
        point_times[0] = times[0]
        encoded = encode_steps(steps, SRVF_START + steps.size + len(steps))
        encoded[-len(steps) :] = np.maximum(np.diff(point_times), 0) / (times[-1] - times[0])
        return encoded

    def row(self, curve: Floats, bank: Floats, references: Indices, phase: bool = True) -> Singles:
        row = np.empty((len(references), 4), np.float32)
        chunk = max(1, min(128, 2_000_000 // (self.points * self.dim**2)))  # This bounds the memory of the search.
        for start in range(0, len(references), chunk):
            others = bank[references[start : start + chunk]]
            # Of each pair, the curve with the lower key stays fixed, so that the distances are symmetric.
            other_is_fixed = others[:, KEY, None] < curve[KEY]
            shape = len(others), self.dim + 1, -1
            fixed = np.where(other_is_fixed, others[:, SRVF_START:], curve[SRVF_START:]).reshape(shape)
            moved = np.where(other_is_fixed, curve[SRVF_START:], others[:, SRVF_START:]).reshape(shape)
            cosines, _, _ = self._search(fixed, moved)
            arcs = np.arccos(np.clip(cosines, 0, 1))
            arcs[arcs < 1e-7] = 0  # The arccosine magnifies rounding errors near 1.
            # Shapes have no open-end distances, so the amplitude distance fills those columns too.
            row[start : start + chunk] = arcs[0, :, None]
            row[start : start + chunk, PHASE] = arcs[1]
        return row

    def _length_warp(self, f: Samples, g: Samples) -> tuple[Floats, float]:
        """Return the best warp between two curves' lengths, and the place in g at which that warp starts.

        Both are in fractions of a curve's length. The warp is given by its corners, as in `warp_path`.
        """
        segments = self.points - 1
        fixed = self.encode(f)
        moved = self.encode(g)
        fixed_rows = fixed[SRVF_START:].reshape(1, self.dim + 1, segments)
        moved_rows = moved[SRVF_START:].reshape(1, self.dim + 1, segments)
        _, (start,), (rotation,) = self._search(fixed_rows, moved_rows)
        moved[SRVF_START:-segments] = np.roll(rotation @ moved_rows[0, :-1], -start, axis=1).ravel()
        return warp_path(fixed, moved, segments, self.dim, False) / segments, start / segments

    def warp(self, f: Samples, g: Samples, fractions: Floats) -> Floats:
        """Turn f's times into lengths along f, warp those into lengths along g, and turn those into g's times."""
        corners, g_start = self._length_warp(f, g)
        f_path = self._traverse(f)
        g_path = self._traverse(g)
        f_times = f_path.times[0] + fractions * (f.times[-1] - f.times[0]) - f_path.delay
        if self.closed:
            f_times %= f_path.times[-1]
        along_f = np.interp(f_times, f_path.times, f_path.arc_lengths) / f_path.arc_lengths[-1]
        along_g = np.where(along_f > 0, np.interp(along_f, corners[:, 0], corners[:, 1]), 0) + g_start
        if self.closed:
            along_g %= 1
        g_times = np.interp(along_g * g_path.arc_lengths[-1], g_path.arc_lengths, g_path.times)
        elapsed = g_times - g_path.times[0] + g_path.delay
        if self.closed:
            elapsed %= g_path.times[-1]
        return np.asarray(elapsed / (g.times[-1] - g.times[0]))

    def superimpose(self, moved: Floats, fixed: Floats) -> Floats:
        """Rotate, scale and translate points onto the corresponding `fixed` points, by least squares."""
        centred_moved = moved - moved.mean(axis=0)
        centred_fixed = fixed - fixed.mean(axis=0)
        rotations, fits = _best_rotations((centred_fixed.T @ centred_moved)[None])
        squared_size = (centred_moved**2).sum() or 1
        return np.asarray(fixed.mean(axis=0) + centred_moved @ rotations[0].T * fits[0] / squared_size)

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats, float]:
        """Return the values and times in the order of the encoding, and the `delay` of a `_Traversal`."""
        return values, times, 0.0

    def _first_guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        """Return the lag and the starting segment of each trial in the first round, both of shape (pairs, trials).

        `lagged[pair, lag]` is the cross-product matrix of the unwarped curves when one is shifted by that many
        segments. A trial begins with the rotation that is best for its lag.
        """
        pairs, segments = lagged.shape[:2]
        lags = np.round(_FIRST_LAGS * segments).astype(np.intp)
        lags = np.tile(lags % segments, (pairs, 1))
        return lags, np.zeros_like(lags)

    def _search(self, fixed: Floats, moved: Floats) -> tuple[Floats, Indices, Floats]:
        """Search for the best starting segment, rotation and warp of each `moved[pair]` onto `fixed[pair]`.

        Parameters
        ----------
        fixed, moved : ndarray of shape (pairs, dim + 1, segments)
            The curves, in the form that `align_rotated` takes.

        Returns
        -------
        cosines : ndarray of shape (2, pairs)
            The cosines of the amplitude distances, and then those of the phase distances.
        starts : ndarray of shape (pairs,)
            The best starting segments.
        rotations : ndarray of shape (pairs, dim, dim)
            The best rotations.
        """
        segments = self.points - 1
        pair = np.arange(len(fixed))[:, None]
        # One Fourier transform gives the cross products for every cyclic lag.
        spectra = np.fft.rfft(fixed[:, :-1, None]).conj() * np.fft.rfft(moved[:, None, :-1])
        lagged = np.moveaxis(np.fft.irfft(spectra, segments), -1, 1)
        lags, starts = self._first_guesses(lagged)
        rotations, _ = _best_rotations(lagged[pair, lags])
        best_cosines = np.full((2, len(fixed)), -1.0)
        best_starts = starts[:, 0]
        best_rotations = rotations[:, 0]
        for next_shifts in (*self._START_SHIFTS, ()):
            cross, phase_cosines = align_rotated(
                fixed, moved, np.ascontiguousarray(starts), np.ascontiguousarray(rotations)
            )
            rotations, amplitude_cosines = _best_rotations(cross)
            # Of trials that differ only by rounding errors, the earlier wins.
            ranking = np.argsort(-amplitude_cosines.round(12), axis=1, kind="stable")
            winners = pair[:, 0], ranking[:, 0]
            cosines = np.array([amplitude_cosines[winners], phase_cosines[winners]])
            improved = cosines[0] > best_cosines[0] + 1e-14
            best_cosines = np.where(improved, cosines, best_cosines)
            best_starts = np.where(improved, starts[winners], best_starts)
            best_rotations = np.where(improved[:, None, None], rotations[winners], best_rotations)
            kept = ranking[:, : self._KEPT]
            shifted = starts[pair, kept][..., None] + np.array(next_shifts, np.intp)
            starts = (shifted % segments).reshape(len(fixed), -1)
            rotations = np.repeat(rotations[pair, kept], len(next_shifts), axis=1)
        return best_cosines, best_starts, best_rotations


class Outline(OpenCurve):
    """A closed curve. Its starting point does not matter, but its direction of travel does."""

    name = "outline"
    closed = True
    plural = "outlines"

    _PADDING = "wrap"
    _GUESSES = 25
    _KEPT = 3
    _START_SHIFTS = ((0, -2, -1, 1, 2), (0, -1, 1), (0, -1, 1))

    def values_at(self, curve: Samples, fractions: Floats) -> Floats:
        """Interpolate the outline. A fraction above 1 lies on the way from the last sample back to the first."""
        values, times = curve
        duration = times[-1] - times[0]
        closing_time = np.diff(times).mean()
        closed = Samples(np.vstack([values, values[:1]]), np.append(times, times[-1] + closing_time))
        return super().values_at(closed, fractions * duration / (duration + closing_time))

    def _unroll(self, values: Floats, times: Floats) -> tuple[Floats, Floats, float]:
        """Close the outline, and start it at the point farthest from its centre, so every copy is resampled alike."""
        durations = np.diff(times)
        if np.abs(values[-1]).max() < 1e-9:  # The last point repeats the first, which is at the origin.
            values = values[:-1]
        else:
            durations = np.append(durations, durations.mean())
        first = int(np.linalg.norm(values - values.mean(axis=0), axis=1).argmax())
        order = (np.arange(len(values) + 1) + first) % len(values)
        return values[order], np.append(0, np.cumsum(durations[order[:-1]])), float(durations[:first].sum())

    def _first_guesses(self, lagged: Floats) -> tuple[Indices, Indices]:
        """Try evenly spaced starting segments, and also the start at which the unwarped outlines correlate most."""
        pairs, segments = lagged.shape[:2]
        evenly_spaced = np.tile(np.arange(self._GUESSES - 1) * segments // (self._GUESSES - 1), (pairs, 1))
        most_correlated = (lagged**2).sum(axis=(2, 3)).argmax(axis=1)
        starts = np.column_stack([evenly_spaced, most_correlated])
        return starts, starts
