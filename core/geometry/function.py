"""Real-valued functions, whose amplitude distance can be had exactly.

In one dimension only the heights of the rises and falls (the runs) matter. The best warp cuts both
functions into stretches, and in each matches the rises and skips the falls, or the reverse.
"""

from math import sqrt
from typing import ClassVar

import numpy as np

from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, BEHIND, NO_MISFITS, ROOTS, align_row, encode_steps
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .base import Geometry, Samples
from .resample import resample

EXACT_RUNS = 21  # a function of up to 20 turning points keeps the runs of its own samples
_SPAN = (EXACT_RUNS + 1) // 2  # the most runs that one stretch matches
_BUDGET = (EXACT_RUNS * _SPAN) ** 2  # stretches shrink on noisy functions, to hold the work to this

# After its roots, an encoded function has these, then for each run the total of the runs in its direction.
_COUNT, _RISES_FIRST, _OWN, _TOTALS = range(4)


@jit
def _write_runs(values: Floats, most: int, runs: Floats) -> bool:
    """Describe the runs of `values` in `runs`, unless there are more than `most`."""
    runs[:] = 0.0
    totals = runs[_TOTALS + 1 :]  # with a zero on each side of index 0
    count, rising, size = 0, False, 0.0
    for value in values:
        size = max(size, abs(value - values[0]))
    for k in range(1, len(values)):
        step = values[k] - values[k - 1]
        if abs(step) <= 1e-14 * size:
            continue
        if count == 0 or (step > 0) != rising:
            count, rising = count + 1, step > 0
            if count > most:
                return False
            if count == 1:
                runs[_RISES_FIRST] = rising
            totals[count] = runs[_TOTALS + count - 1]
        totals[count] += abs(step)
    runs[_COUNT] = count
    return True


@jit
def _write_roots(runs: Floats, roots: Floats) -> None:
    """roots[i, s] is the root of the height of run i and the s runs in its direction before it."""
    for i in range(1, int(runs[_COUNT]) + 1):
        for s in range(min(_SPAN, (i + 1) // 2)):
            roots[i, s] = sqrt(runs[_TOTALS + 1 + i] - runs[_TOTALS + i - 2 * s - 1])


@jit
def _open_end(f: Floats, g: Floats, f_roots: Floats, g_roots: Floats, best: Floats, span: int) -> float:
    """The squared distance from all of f to the best beginning of g, which may end within a run."""
    rows, whole = int(f[_COUNT]), f[_TOTALS + 1 + int(f[_COUNT])] + f[_TOTALS + int(f[_COUNT])]
    least = whole
    for j in range(1, int(g[_COUNT]) + 1):
        length = whole + (g[_TOTALS + 1 + j] + g[_TOTALS + j])
        least = min(least, length - 2 * best[rows, j])
        i = rows - (rows + j + (f[_RISES_FIRST] != g[_RISES_FIRST])) % 2  # f's last run in that direction
        for s in range(min(span, (i + 1) // 2)):
            for t in range(min(span, (j + 1) // 2)):
                wanted, spare = f_roots[i, s] ** 2, g_roots[j, t] ** 2 - f_roots[i, s] ** 2
                if 0 < spare < g_roots[j, 0] ** 2:  # g can stop just where the heights agree
                    least = min(least, length - spare - 2 * (best[i - 2 * s - 1, j - 2 * t - 1] + wanted))
    return float(least)


@jit
def _improve(curve: Floats, bank: Floats, members: Indices, at: int, row: Singles) -> None:
    """Put the distances between runs, found from `at` on, into the lattice's `row`."""
    size = len(curve) - at
    f, f_roots, g_roots = curve[at:], np.zeros((size, _SPAN)), np.zeros((size, _SPAN))
    best, mirrored = np.zeros((size, size)), np.zeros((size, size))
    _write_roots(f, f_roots)
    for index in range(len(members)):
        g = bank[members[index]][at:]
        _write_roots(g, g_roots)
        rows, columns, span = int(f[_COUNT]), int(g[_COUNT]), _SPAN
        while span > 2 and rows * min(span, (rows + 1) // 2) * columns * min(span, (columns + 1) // 2) > _BUDGET:
            span -= 1
        opposed = int(f[_RISES_FIRST] != g[_RISES_FIRST])
        for i in range(1, rows + 1):
            for j in range(1, columns + 1):
                most = max(best[i - 1, j], best[i, j - 1])
                if (i + j + opposed) % 2 == 0:
                    for s in range(min(span, (i + 1) // 2)):
                        for t in range(min(span, (j + 1) // 2)):
                            most = max(most, best[i - 2 * s - 1, j - 2 * t - 1] + f_roots[i, s] * g_roots[j, t])
                best[i, j] = mirrored[j, i] = most
        total = (f[_TOTALS + 1 + rows] + f[_TOTALS + rows]) + (g[_TOTALS + 1 + columns] + g[_TOTALS + columns])
        for column, squared in (
            (AMPLITUDE, total - 2 * best[rows, columns]),
            (AHEAD, _open_end(f, g, f_roots, g_roots, best, span)),
            (BEHIND, _open_end(g, f, g_roots, f_roots, mirrored, span)),
        ):
            distance = sqrt(squared) if squared > 1e-14 * total else 0.0
            # Some warp approaches either figure, so the smaller is the better, if both are of the same samples.
            if distance < row[index, column] or (f[_OWN] and g[_OWN]):
                row[index, column] = distance


class Function(Geometry):
    """Numbers against time, up to a vertical shift.

    A rise of 4 is √4 - √1 from a rise of 1, however each is timed:

    >>> kind, times = Function(points=3, dim=1), np.arange(3.0)
    >>> slow, sudden = (kind.encode(Samples(np.c_[values], times)) for values in ([0.0, 0.5, 1], [0.0, 0, 4]))
    >>> float(kind.row(slow, sudden[None], np.arange(1))[0, AMPLITUDE])
    1.0
    """

    name = "function"
    fields: ClassVar = {"values": float}

    @classmethod
    def check(cls, values: Floats) -> None:
        if values.shape[1] != 1:
            raise ValueError(f"a function has one number a sample, not {values.shape[1]}; is the geometry right?")
        super().check(values)

    @property
    def plain_channels(self) -> int:
        return 1

    def plain(self, curve: Samples) -> Floats:
        return resample(curve.values, curve.times, self.points)

    def encode(self, curve: Samples) -> Floats:
        even = resample(curve.values - curve.values[0], curve.times, self.points)
        steps = np.diff(even, axis=0)
        steps[np.abs(steps) <= 1e-14 * np.abs(even).max()] = 0
        most = max(EXACT_RUNS, len(steps))
        encoded = encode_steps(steps, ROOTS + len(steps) + _TOTALS + 2 + most)
        runs = encoded[ROOTS + len(steps) :]
        if _write_runs(curve.values.ravel(), EXACT_RUNS, runs):
            runs[_OWN] = True
        else:
            _write_runs(even.ravel(), most, runs)
        return encoded

    def row(self, curve: Floats, bank: Floats, members: Indices, phase: bool = True) -> Singles:
        at = ROOTS + self.points - 1
        row = align_row(curve, bank, members, self.points - 1, 1, NO_MISFITS, at + _OWN, phase)
        _improve(curve, bank, members, at, row)
        return row
