"""The simulation models of Harris, Tucker, Li and Shand, as their section 5.1 words them or with other noise."""

import numpy as np

POINTS = 30
INDEX_SCALE = 500  # No source gives this scale. It was found by trying.
_FINE = np.linspace(0, 1, 201)


def gaussian_process(random, count, scale, squared=True):
    """Draws on a fine grid, with the covariance exp(-(x - x')^2 / scale)."""
    gaps = np.abs(_FINE[:, None] - _FINE)
    values, vectors = np.linalg.eigh(np.exp(-(gaps**2 if squared else gaps) / scale))
    return random.normal(size=(count, len(_FINE))) @ (vectors * np.sqrt(np.maximum(values, 0))).T


def process_on_index(random, count, scale):
    """Draws with the covariance exp(-|i - j| / scale) between samples i and j, interpolated onto the fine grid."""
    index = np.arange(POINTS)
    samples = (
        random.normal(size=(count, POINTS)) @ np.linalg.cholesky(np.exp(-np.abs(index[:, None] - index) / scale)).T
    )
    return np.array([np.interp(_FINE, np.linspace(0, 1, POINTS), one) for one in samples])


def warps(random, count, sigma):
    """Random warps from the first two Fourier functions, on the tangent space of the sphere of root slopes."""
    basis = np.sqrt(2) * np.array([np.sin(2 * np.pi * _FINE), np.cos(2 * np.pi * _FINE)])
    weights = random.normal(0, sigma, (count, 2))
    length = np.linalg.norm(weights, axis=1, keepdims=True)
    slopes = (np.cos(length) + np.sin(length) * (weights @ basis) / length) ** 2
    rises = np.column_stack([np.zeros(count), (slopes[:, 1:] + slopes[:, :-1]).cumsum(axis=1)])
    return rises / rises[:, -1:]


def _mean(random, model, count, odd):
    t, wave = _FINE, np.sin(5 * np.pi * _FINE)
    if model == 3:
        return 2 * t**3 + t**2 - 0.5 * t if odd else t**3 - 2 * t**2 + 0.5 * t
    if model == 5:
        return np.sin((12 if odd else 2) * np.pi * t) + 4 * t
    if model == 6 and odd:
        return wave + 4 * t + np.where(t < random.uniform(0.4, 0.6, (count, 1)), -2, 3)
    return wave * ({1: 4, 2: 1 / 6}.get(model, 1) if odd else 1) + 4 * t


def draw(random, model, ordinary=90, odd=10, on_index=False, index_scale=INDEX_SCALE):
    """The ordinary curves, then the odd ones. `on_index` draws the noise on the sample index."""
    process = process_on_index if on_index else gaussian_process
    scales = (50, 2) if model == 4 else (index_scale if on_index else 0.5,) * 2
    parts = []
    for count, is_odd, scale in ((ordinary, False, scales[0]), (odd, True, scales[1])):
        curves = _mean(random, model, count, is_odd) + process(random, count, scale)
        curves += random.normal(size=(count, 1)) * (model != 3)
        timing = (
            np.tile(_FINE, (count, 1)) if model == 7 and not is_odd else warps(random, count, 6 if model == 7 else 0.1)
        )
        grid = np.linspace(0, 1, POINTS)
        parts += [
            np.interp(np.interp(grid, _FINE, warp), _FINE, curve) for warp, curve in zip(timing, curves, strict=True)
        ]
    shifts = (random.random((ordinary + odd, 1)) < 0.1) * random.choice([-10, 10], (ordinary + odd, 1))
    return np.array(parts) + shifts


def sines_and_cosines(random, squared, ordinary=90, odd=10):
    """The appendix's test of phase. Its "exponential covariance" may or may not mean the squared one."""
    means = np.repeat([np.sin(2 * np.pi * _FINE), np.cos(2 * np.pi * _FINE)], [ordinary, odd], axis=0)
    curves = means + gaussian_process(random, ordinary + odd, 0.5, squared)
    return np.array([np.interp(np.linspace(0, 1, POINTS), _FINE, curve) for curve in curves])


def f1(flags, odd=10):
    found = flags[-odd:].sum()
    return 2 * found / (flags.sum() + odd)
