"""Which side of a curve sets it apart from the references, and where. This gives words, and no score hangs on it."""

from typing import Literal, NamedTuple

import numpy as np

from .geometry import Samples
from .geometry.function import Function
from .jit import Floats
from .kernel import AMPLITUDE, ROOTS, encode_steps, warp_path

Side = Literal["shape", "timing", "level"]

_PEERS = 3
_LEFT = 0.25  # a side is to blame if putting it right leaves no more than this share of the excess
_UNMATCHED = 0.06  # a warp can squeeze a whole rise and fall out of sight, which is no matter of timing
_COARSE = 4  # cells that are averaged for the warp, which would otherwise follow the noise


class Misfit(NamedTuple):
    """The `channel` that fits worst, and each segment's part in that, if they are known."""

    side: Side
    channel: int | None = None
    segments: Floats | None = None


def _path(f: Floats, g: Floats, open_end: bool = False) -> tuple[Floats, Floats]:
    """Positions in two curves of shape (points, dim), evenly spaced along their best warp."""
    n, dim = len(f) - 1, f.shape[1]
    own, other = (encode_steps(np.diff(one, axis=0), ROOTS + n * dim) for one in (f, g))
    nodes = warp_path(own, other, n, dim, open_end)
    along = np.linspace(0, nodes[-1].sum(), 2 * n + 1)
    return np.interp(along, nodes.sum(axis=1), nodes[:, 0]), np.interp(along, nodes.sum(axis=1), nodes[:, 1])


def _at(values: Floats, positions: Floats) -> Floats:
    return np.asarray(np.interp(positions, np.arange(len(values)), values))


def _smoothed(values: Floats) -> Floats:
    width = 1 + 2 * min(_COARSE // 2, len(values) // 25)
    return np.convolve(np.pad(values, width // 2, "edge"), np.ones(width) / width, "valid")[:, None]


def _levelled(g: Floats, f: Floats) -> Floats:
    return np.asarray(f.mean() + (g - g.mean()) * (f.std() / g.std() if g.std() else 1))


def _unmatched(f: Floats, g: Floats) -> float:
    """The squared amplitude distance, as a share of the greatest that it could be."""
    kind, times = Function(len(f), 1), np.arange(len(f), dtype=float)
    own, other = (kind.encode(Samples(one, times)) for one in (f, g))
    return float(
        kind.row(own, other[None], np.arange(1))[0, AMPLITUDE] ** 2 / (np.abs(np.diff([f, g], axis=1)).sum() or 1)
    )


def _gaps(f: Floats, g: Floats) -> tuple[Floats, Floats]:
    """The mean squared gap as it is, at one level and size, after the warp, and after both; then what no warp matches.

    The second result is where the gap is, after the warp.
    """
    smooth = _smoothed(f), _smoothed(g)
    own, other = _path(*smooth)
    a, b = _at(f, own), _at(g, other)
    pairs = (f, g), (f, _levelled(g, f)), (a, b), (a, _levelled(b, a))
    segments = np.minimum(own.astype(np.intp), len(f) - 2)
    where = np.asarray(np.bincount(segments, (a - b) ** 2, len(f) - 1), float)
    return np.array([*(((x - y) ** 2).mean() for x, y in pairs), _unmatched(*smooth)]), where


def _nearest(values: Floats, references: Floats, count: int) -> list[int]:
    return list(np.argsort(np.abs(references - values).sum(axis=1), kind="stable")[:count].tolist())


def of_finished(values: Floats, references: Floats, channel: int) -> Misfit:
    """One channel's gaps to its nearest references, beyond their gaps to their own nearest, say what would close them.

    >>> t = np.linspace(0, 1, 50)
    >>> waves = np.array([np.sin(6 * t**power) for power in (0.98, 1, 1.02, 1.04)])
    >>> [of_finished(odd, waves, 0).side for odd in (2 * waves[0] + 1, np.sin(6 * t**2), np.sin(15 * t))]
    ['level', 'timing', 'shape']
    """
    excess, segments = np.zeros(5), np.zeros(len(values) - 1)
    for index in _nearest(values, references, _PEERS):
        peer = references[index]
        gaps, where = _gaps(values, peer)
        excess += gaps - _gaps(peer, references[_nearest(peer, references, 2)[-1]])[0]
        segments += where
    plain, levelled, warped, both, unmatched = excess / _PEERS
    if not plain > 0 or min(levelled, warped, both) > _LEFT * plain:
        return Misfit("shape", channel, segments)
    # Where it takes both, the one that does more is named. A warp can mimic a change of level, but not the reverse.
    if levelled <= max(warped, _LEFT * plain):
        return Misfit("level", channel, segments)
    return Misfit("timing" if unmatched <= _UNMATCHED else "shape", channel, segments)


def _channel_gaps(f: Floats, g: Floats, open_end: bool) -> Floats:
    own, other = _path(f, g, open_end)
    return np.array([np.var(_at(a, own) - _at(b, other)) for a, b in zip(f.T, g.T, strict=True)])


def of_live(values: Floats, analogs: Floats) -> Misfit:
    """The channel that is farthest from the analogs' beginnings, for how far they are from each other in it."""
    own = np.mean([_channel_gaps(values, analog, True) for analog in analogs], axis=0)
    usual = np.mean([_channel_gaps(a, b, False) for a, b in zip(analogs, np.roll(analogs, 1, 0), strict=True)], axis=0)
    return Misfit("shape", int((own / (usual + 1e-6)).argmax()))
