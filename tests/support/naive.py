"""Slow, obvious twins of the kernels."""

from functools import cache
from itertools import pairwise
from math import acos, gcd, sqrt

import numpy as np

STEPS = [(a, b) for a in range(1, 5) for b in range(1, 5) if gcd(a, b) == 1] + [(1, 0), (0, 1)]


def roots(points):
    steps = np.diff(np.reshape(points, (len(points), -1)), axis=0)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return np.divide(steps, np.sqrt(lengths), out=np.zeros_like(steps), where=lengths > 0)


def lattice(f, g):
    """Amplitude, phase, f to g's best beginning, and g to f's, for two curves of equally many points."""
    p, q = roots(f), roots(g)
    n = len(p)

    def gain(i, j, a, b):
        """Cut a step into a * b equal pieces: each lies within one segment of both curves."""
        return sum(p[i - a + k // b] @ q[j - b + k // a] for k in range(a * b)) / sqrt(a * b) if a * b else 0.0

    @cache
    def best(i, j):
        """The largest inner product up to a cell, and the step that reaches it."""
        if i == 0 or j == 0:
            return 0.0, None
        return max((best(i - a, j - b)[0] + gain(i, j, a, b), (a, b)) for a, b in STEPS if a <= i and b <= j)

    cosine, here, chord, last = 0.0, np.array([n, n]), np.zeros(2), None
    while here.all():
        step = best(*here)[1]
        if min(step) or step != last:  # of a run of skips, only the first is part of a chord
            chord += step
        here, last = here - step, step
        if chord.sum() >= 2 * int(sqrt(n)) or not here.all():
            cosine, chord = cosine + sqrt(chord.prod()) / n, np.zeros(2)

    def distance(i, j):
        return sqrt(max((p[:i] ** 2).sum() + (q[:j] ** 2).sum() - 2 * best(i, j)[0], 0))

    ends = range(1, n + 1)
    return (
        distance(n, n),
        acos(min(cosine, 1)),
        min(distance(n, j) for j in ends),
        min(distance(i, n) for i in ends),
    )


def exact_amplitude(f, g):
    """Try every way to cut two functions at their turning points, matching the rises or the falls of each part."""

    def totals(values):
        heights = []
        for step in (b - a for a, b in pairwise(values) if a != b):
            if heights and (heights[-1] > 0) == (step > 0):
                heights[-1] += step
            else:
                heights.append(step)
        return np.cumsum([[0, 0]] + [[max(height, 0), max(-height, 0)] for height in heights], axis=0)

    f, g = totals(f), totals(g)
    best = np.zeros((len(f), len(g)))
    for i in range(1, len(f)):
        for j in range(1, len(g)):
            last_parts = np.sqrt(((f[i] - f[:i])[:, None] * (g[j] - g[:j])[None]).max(axis=2))
            best[i, j] = max(best[i - 1, j], best[i, j - 1], (best[:i, :j] + last_parts).max())
    return sqrt(max(f[-1].sum() + g[-1].sum() - 2 * best[-1, -1], 0))


def subtracks(hours, lat, lon, segments=12):
    """Each subtrack of a track with no gaps: its end, its centre, and its points on a plane, in km."""
    grid = np.arange(hours[0], hours[-1] + 1e-6, 6)
    lat, lon = np.radians([np.interp(grid, hours, lat), np.interp(grid, hours, np.unwrap(lon, period=360))])
    steps = 6371 * np.column_stack([np.diff(lon) * np.cos((lat[1:] + lat[:-1]) / 2), np.diff(lat)])
    plane = np.vstack([[0, 0], steps.cumsum(axis=0)])
    for end in range(segments, len(grid)):
        part = slice(end - segments, end + 1)
        a, b = lat[part].mean(), lon[part].mean()
        yield grid[end], np.array([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]), plane[part]


def nonconformity(subtrack, references, amplitude):
    """Novelty plus bend. `references` has each reference's subtracks, and `amplitude` aligns two sets of points."""

    def length(points):
        return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()

    _, centre, points = subtrack
    radius = sorted(min(np.linalg.norm(at - centre) for _, at, _ in reference) for reference in references)[:30][-1]
    best = [
        min(amplitude(points, other) / sqrt((length(points) + length(other)) / 2 + 200) for other in near)
        for reference in references
        if (near := [other for _, at, other in reference if np.linalg.norm(at - centre) <= radius])
    ]
    return sorted(best)[5] + (length(points) - np.linalg.norm(points[-1] - points[0])) / (length(points) + 200)


def joint_isolations(amplitude, phase, plain, tie_breakers):
    """From whole matrices, and `plain` of shape (curves, points, channels). The last curve is a query.

    Of equally near references, the one with the lower mark is taken.
    """
    count, sizes = len(tie_breakers), np.abs(np.diff(plain, axis=1)).sum(axis=(1, 2)) ** 0.5
    parts, finest = [amplitude, phase], [1e-3 * sizes, np.full(len(amplitude), 0.02)]
    for values in np.moveaxis(plain, 2, 0):
        gaps = np.abs(values[:, None] - values[None])
        parts += [gaps.mean(axis=2), gaps.max(axis=2)]
        for ranked in (np.sort(values), np.sort(np.diff(values))):
            parts.append(np.linalg.norm(ranked[:, None] - ranked[None], axis=2) / sqrt(values.shape[1]))
        finest += [1e-3 * np.ptp(values, axis=1) + 1e-9 * np.abs(values.max(axis=1))] * 4

    def quantile(figures, share):
        return np.sort(figures[:count])[round(share * (count - 1))]

    heights, wanted = [], min(max(3, -(-count // 50)), 50)
    for distances, least in zip(parts, finest, strict=True):
        nearest = [
            [j for j in np.lexsort((tie_breakers, row[:count])) if j != i][:wanted] for i, row in enumerate(distances)
        ]
        spacing = np.array([row[near].mean() for row, near in zip(distances, nearest, strict=True)])
        circle = np.array([spacing[near[:3]].mean() for near in nearest])
        unit = max(quantile(spacing, 0.5), floor := max(quantile(least, 0.5), 1e-100))
        relative = spacing / unit / np.sqrt(circle / unit + 0.1)
        middle = quantile(relative, 0.5)
        heights.append(np.maximum((relative - middle) / max(quantile(relative, 0.9) - middle, floor / unit) + 2, 0))
    squares = np.array(heights) ** 2
    return np.sqrt(
        squares[:2].sum(axis=0) + squares[2:].reshape(-1, 4, len(amplitude)).sum(axis=1).max(axis=0, initial=0)
    )
