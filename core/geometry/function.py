"""Real-valued functions, whose amplitude distance can be computed exactly.

A run is a part of a function that only rises or only falls, from one turning point to the next. In one dimension, the
amplitude distance depends only on the heights of the runs. The best warp cuts both functions into blocks of
consecutive runs. In each pair of blocks it matches the rises and skips the falls, or the reverse. Matching a total
height of a with a total height of b adds sqrt(a * b) to the inner product of the SRVFs.

A small dynamic programme over the runs finds the best blocks. The phase distance still comes from the lattice.
"""

from collections.abc import Sequence
from math import sqrt
from typing import ClassVar, Self

import numpy as np

from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, BEHIND, NO_MISFITS, align_row
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.kernel.srvf import SRVF_START, encode_steps

from .base import MAX_MAGNITUDE, OPEN, TO_BE_FITTED, Choices, Geometry, Samples, typical_size
from .resample import resample

EXACT_RUNS = 21  # A function with up to 20 turning points keeps the runs of its original samples.
_MAX_BLOCK = (EXACT_RUNS + 1) // 2  # One block matches at most this many runs.
_MAX_WORK = (EXACT_RUNS * _MAX_BLOCK) ** 2  # Noisy functions get shorter blocks, to try about this many pairs at most.

# An encoded function has a table of its runs after its SRVF. These are the indices in that table:
#   _COUNT        The number of runs.
#   _RISES_FIRST  1 if the first run rises, and otherwise 0.
#   _ORIGINAL     1 if the runs come from the original samples, and 0 if they come from the resampled function.
#   _TOTALS       Two zeros, and then the totals. Runs count from 1, and the entry at _TOTALS + 1 + i is the total
#                 height of run i and all earlier runs in its direction.
_COUNT, _RISES_FIRST, _ORIGINAL, _TOTALS = range(4)


@jit
def _write_runs(values: Floats, max_runs: int, runs: Floats) -> bool:
    """Write the table of the runs of `values` into `runs`. Give up and return False if there are over `max_runs`."""
    runs[:] = 0.0
    totals = runs[_TOTALS + 1 :]
    count = 0
    rising = False
    size = 0.0
    for value in values:
        size = max(size, abs(value - values[0]))
    for k in range(1, len(values)):
        step = values[k] - values[k - 1]
        if abs(step) <= 1e-14 * size:  # So small a step is a rounding error.
            continue
        if count == 0 or (step > 0) != rising:
            count += 1
            rising = step > 0
            if count > max_runs:
                return False
            if count == 1:
                runs[_RISES_FIRST] = rising
            totals[count] = runs[_TOTALS + count - 1]  # Start from the total of the last run in this direction.
        totals[count] += abs(step)
    runs[_COUNT] = count
    return True


@jit
def _write_block_roots(runs: Floats, roots: Floats) -> None:
    """Set `roots[i, s]` to the square root of the total height of run i and the s runs before it in its direction."""
    for i in range(1, int(runs[_COUNT]) + 1):
        for s in range(min(_MAX_BLOCK, (i + 1) // 2)):
            roots[i, s] = sqrt(runs[_TOTALS + 1 + i] - runs[_TOTALS + i - 2 * s - 1])


@jit
def _open_end(f: Floats, g: Floats, f_roots: Floats, g_roots: Floats, best: Floats, max_block: int) -> float:
    """Return the squared distance from all of f to the best beginning of g, which may end in the middle of a run.

    `f` and `g` are tables of runs. `best[i, j]` is the best inner product of f's first i runs with g's first j runs.
    """
    f_runs = int(f[_COUNT])
    f_length = f[_TOTALS + 1 + f_runs] + f[_TOTALS + f_runs]
    least = f_length
    for j in range(1, int(g[_COUNT]) + 1):
        lengths = f_length + (g[_TOTALS + 1 + j] + g[_TOTALS + j])
        least = min(least, lengths - 2 * best[f_runs, j])
        # Run i is f's last run in the direction of g's run j.
        i = f_runs - (f_runs + j + (f[_RISES_FIRST] != g[_RISES_FIRST])) % 2
        for s in range(min(max_block, (i + 1) // 2)):
            for t in range(min(max_block, (j + 1) // 2)):
                f_height = f_roots[i, s] ** 2
                surplus = g_roots[j, t] ** 2 - f_roots[i, s] ** 2
                if 0 < surplus < g_roots[j, 0] ** 2:  # g can stop within run j, just where the two heights agree.
                    least = min(least, lengths - surplus - 2 * (best[i - 2 * s - 1, j - 2 * t - 1] + f_height))
    return float(least)


@jit
def _refine_by_runs(curve: Floats, bank: Floats, references: Indices, table_start: int, row: Singles) -> None:
    """Improve the amplitude and open-end distances in a `row` from the lattice, by aligning the functions' runs.

    `table_start` is the index of the table of runs in an encoded function.
    """
    size = len(curve) - table_start
    f = curve[table_start:]
    f_roots = np.zeros((size, _MAX_BLOCK))
    g_roots = np.zeros((size, _MAX_BLOCK))
    best = np.zeros((size, size))  # best[i, j] is the best inner product of f's first i runs with g's first j runs.
    transposed = np.zeros((size, size))
    _write_block_roots(f, f_roots)
    for index in range(len(references)):
        g = bank[references[index]][table_start:]
        _write_block_roots(g, g_roots)
        f_runs = int(f[_COUNT])
        g_runs = int(g[_COUNT])
        max_block = _MAX_BLOCK
        while max_block > 2 and (
            f_runs * min(max_block, (f_runs + 1) // 2) * g_runs * min(max_block, (g_runs + 1) // 2) > _MAX_WORK
        ):
            max_block -= 1
        opposed = int(f[_RISES_FIRST] != g[_RISES_FIRST])
        for i in range(1, f_runs + 1):
            for j in range(1, g_runs + 1):
                score = max(best[i - 1, j], best[i, j - 1])
                if (i + j + opposed) % 2 == 0:  # Runs i and j have the same direction, so they can end two blocks.
                    for s in range(min(max_block, (i + 1) // 2)):
                        for t in range(min(max_block, (j + 1) // 2)):
                            score = max(score, best[i - 2 * s - 1, j - 2 * t - 1] + f_roots[i, s] * g_roots[j, t])
                best[i, j] = transposed[j, i] = score
        lengths = (f[_TOTALS + 1 + f_runs] + f[_TOTALS + f_runs]) + (g[_TOTALS + 1 + g_runs] + g[_TOTALS + g_runs])
        for column, squared in (
            (AMPLITUDE, lengths - 2 * best[f_runs, g_runs]),
            (AHEAD, _open_end(f, g, f_roots, g_roots, best, max_block)),
            (BEHIND, _open_end(g, f, g_roots, f_roots, transposed, max_block)),
        ):
            distance = sqrt(squared) if squared > 1e-14 * lengths else 0.0
            # Runs from the original samples give the exact distance. Otherwise both distances belong to real warps
            # of the resampled functions, so the smaller distance is the better.
            if distance < row[index, column] or (f[_ORIGINAL] and g[_ORIGINAL]):
                row[index, column] = distance


class Function(Geometry):
    """One number against time. A vertical shift does not change the distances.

    The distance between a rise of 4 and a rise of 1 is √4 - √1, however each rise is timed:

    >>> geometry = Function(points=3, dim=1)
    >>> slow = geometry.encode(Samples(np.c_[[0.0, 0.5, 1]], np.arange(3.0)))
    >>> sudden = geometry.encode(Samples(np.c_[[0.0, 0, 4]], np.arange(3.0)))
    >>> float(geometry.row(slow, sudden[None], np.arange(1))[0, AMPLITUDE])
    1.0
    """

    name = "function"
    fields: ClassVar = {"values": float}

    @classmethod
    def check(cls, values: Floats) -> None:
        if values.shape[1] != 1:
            raise ValueError(f"a function has one number a sample, not {values.shape[1]}; is the geometry right?")
        super().check(values)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        return choices.points is None or choices.scales == TO_BE_FITTED

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        scales = choices.scales
        if scales == TO_BE_FITTED:
            scales = (typical_size([curve.values[:, 0] for curve in curves]),)
        return cls(super().fit(curves, choices).points, 1, scales=scales)

    @property
    def plain_variables(self) -> int:
        return 1

    def plain(self, curve: Samples) -> Floats:
        return resample(curve.values, curve.times, self.points)

    def encode(self, curve: Samples) -> Floats:
        """Return the function's SRVF, followed by the table of its runs."""
        if self.scales:
            (scale,) = self.scales
            limit = MAX_MAGNITUDE * scale  # Dividing by a tiny scale must not take a value beyond MAX_MAGNITUDE.
            curve = Samples((curve.values - curve.values[0]).clip(-limit, limit) / scale, curve.times)
        resampled = resample(curve.values - curve.values[0], curve.times, self.points)
        steps = np.diff(resampled, axis=0)
        steps[np.abs(steps) <= 1e-14 * np.abs(resampled).max()] = 0  # The square root would magnify rounding errors.
        max_runs = max(EXACT_RUNS, len(steps))
        table_start = SRVF_START + len(steps)
        encoded = encode_steps(steps, table_start + _TOTALS + 2 + max_runs)
        runs = encoded[table_start:]
        if _write_runs(curve.values.ravel(), EXACT_RUNS, runs):
            runs[_ORIGINAL] = True
        else:
            _write_runs(resampled.ravel(), max_runs, runs)
        return encoded

    def row(self, curve: Floats, bank: Floats, references: Indices, phase: bool = True) -> Singles:
        table_start = SRVF_START + self.points - 1
        row = align_row(curve, bank, references, self.points - 1, 1, NO_MISFITS, table_start + _ORIGINAL, phase)
        _refine_by_runs(curve, bank, references, table_start, row)
        return row
