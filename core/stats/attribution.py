"""Which side of a curve sets it apart from the references, and where. This gives words, and no score hangs on it."""

from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.kernel.alignment import AMPLITUDE, NORM, ROOTS, encode_steps, warp_path
from stormdepth.core.kernel.jit import Floats, Indices, jit

Side = Literal["shape", "timing", "level"]

_PEERS = 3
_LEFT = 0.25  # a side is to blame if putting it right leaves no more than this share of the excess
_UNMATCHED = 0.06  # a warp can squeeze a whole rise and fall out of sight, which is no matter of timing
_COARSE = 4  # cells that are averaged for the warp, which would otherwise follow the noise


class Attribution(NamedTuple):
    """The `channel` that fits worst, and each segment's part in that, if they are known."""

    side: Side
    channel: int | None = None
    segments: Floats | None = None


def _path(f: Floats, g: Floats, open_end: bool = False) -> Floats:
    """Positions in two curves of shape (points, dim), evenly spaced along their best warp."""
    n, dim = len(f) - 1, f.shape[1]
    own, other = (encode_steps(one[1:] - one[:-1], ROOTS + n * dim) for one in (f, g))
    return _evenly(warp_path(own, other, n, dim, open_end), 2 * n + 1)


@jit
def _evenly(nodes: Floats, count: int) -> Floats:
    out, k, last = np.empty((2, count)), 0, len(nodes) - 1
    for at in range(count):
        gone = (nodes[last, 0] + nodes[last, 1]) * at / (count - 1)
        while k < last - 1 and nodes[k + 1, 0] + nodes[k + 1, 1] < gone:
            k += 1
        down, across = nodes[k + 1, 0] - nodes[k, 0], nodes[k + 1, 1] - nodes[k, 1]
        share = (gone - nodes[k, 0] - nodes[k, 1]) / (down + across)
        out[0, at], out[1, at] = nodes[k, 0] + share * down, nodes[k, 1] + share * across
    return out


@jit
def _at(values: Floats, positions: Floats) -> Floats:
    out = np.empty(len(positions))
    for at, position in enumerate(positions):
        k = min(int(position), len(values) - 2)
        out[at] = values[k] + (position - k) * (values[k + 1] - values[k])
    return out


@jit
def _smoothed(values: Floats) -> Floats:
    reach, out = min(_COARSE // 2, len(values) // 25), np.zeros((len(values), 1))
    for k in range(len(values)):
        for near in range(k - reach, k + reach + 1):
            out[k, 0] += values[min(max(near, 0), len(values) - 1)] / (2 * reach + 1)
    return out


@jit
def _gap(f: Floats, g: Floats) -> tuple[float, float]:
    """The mean squared gap, and the same once g has f's level and size."""
    own = other = shared = plain = 0.0
    own_level, other_level = f.sum() / len(f), g.sum() / len(f)
    for k in range(len(f)):
        a, b = f[k] - own_level, g[k] - other_level
        own, other, shared, plain = own + a * a, other + b * b, shared + a * b, plain + (f[k] - g[k]) ** 2
    return plain / len(f), (2 * (own - shared / sqrt(other) * sqrt(own)) if other else own) / len(f)


@jit
def _compare(f: Floats, g: Floats, path: Floats, where: Floats) -> Floats:
    a, b = _at(f, path[0]), _at(g, path[1])
    for at in range(len(a)):
        where[min(int(path[0, at]), len(where) - 1)] += (a[at] - b[at]) ** 2
    return np.array(_gap(f, g) + _gap(a, b))


def _gaps(f: Floats, g: Floats, where: Floats) -> Floats:
    """The gap as it is, at one level and size, after the warp, and after both. `where` gains the third's parts."""
    return _compare(f, g, _path(_smoothed(f), _smoothed(g)), where)


def _unmatched(peer: Floats, *others: Floats) -> Floats:
    """Squared amplitude distances from a peer, each as a share of the greatest that it could be."""
    kind, times = Function(len(peer), 1), np.arange(len(peer), dtype=float)
    bank = np.array([kind.encode(Samples(_smoothed(one), times)) for one in (peer, *others)])
    distances = kind.row(bank[0], bank, np.arange(1, len(bank)))[:, AMPLITUDE].astype(float)
    return np.asarray(distances**2 / np.maximum(bank[0, NORM] ** 2 + bank[1:, NORM] ** 2, 1e-300))


@jit
def _nearest(values: Floats, references: Floats, slots: Indices, count: int) -> Indices:
    """`references` has a column for each slot. Of equally near slots, the earlier comes first."""
    by_slot = np.zeros(slots.max() + 1)
    for k in range(len(values)):
        value, others = values[k], references[k]
        for slot in range(len(by_slot)):
            by_slot[slot] += abs(others[slot] - value)
    gaps = by_slot[slots]
    found = np.empty(min(count, len(slots)), np.intp)
    for rank in range(len(found)):
        best = gaps.argmin()
        found[rank], gaps[best] = slots[best], np.inf
    return found


def of_finished(values: Floats, references: Floats, slots: Indices, channel: int) -> Attribution:
    """One channel's gaps to its nearest references, beyond their gaps to their own nearest, say what would close them.

    >>> t = np.linspace(0, 1, 50)
    >>> waves = np.array([np.sin(6 * t**power) for power in (0.98, 1, 1.02, 1.04)])
    >>> odd = 2 * waves[0] + 1, np.sin(6 * t**2), np.sin(15 * t)
    >>> [of_finished(one, waves.T.copy(), np.arange(4), 0).side for one in odd]
    ['level', 'timing', 'shape']
    """
    peers = [references[:, slot].copy() for slot in _nearest(values, references, slots, _PEERS)]
    pairs = [(peer, references[:, _nearest(peer, references, slots, 2)[-1]].copy()) for peer in peers]
    excess, segments = np.zeros(4), np.zeros(len(values) - 1)
    for peer, its_nearest in pairs:
        excess += _gaps(values, peer, segments) - _gaps(peer, its_nearest, np.zeros_like(segments))
    plain, levelled, warped, both = excess
    if not plain > 0 or min(levelled, warped, both) > _LEFT * plain:
        return Attribution("shape", channel, segments)
    # Where it takes both, the one that does more is named. A warp can mimic a change of level, but not the reverse.
    if levelled <= max(warped, _LEFT * plain):
        return Attribution("level", channel, segments)
    own, usual = _unmatched(pairs[0][0], values, pairs[0][1])
    return Attribution("timing" if own - usual <= _UNMATCHED else "shape", channel, segments)


def _channel_gaps(f: Floats, g: Floats, open_end: bool) -> Floats:
    own, other = _path(f, g, open_end)
    return np.array([np.var(_at(a, own) - _at(b, other)) for a, b in zip(f.T.copy(), g.T.copy(), strict=True)])


def of_live(values: Floats, analogs: Floats) -> Attribution:
    """The channel that is farthest from the analogs' beginnings, for how far they are from each other in it."""
    own = np.mean([_channel_gaps(values, analog, True) for analog in analogs], axis=0)
    usual = np.mean([_channel_gaps(a, b, False) for a, b in zip(analogs, np.roll(analogs, 1, 0), strict=True)], axis=0)
    return Attribution("shape", int((own / (usual + 1e-6)).argmax()))
