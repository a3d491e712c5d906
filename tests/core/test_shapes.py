import numpy as np
import pytest

from stormdepth.core import elastic_distance

T = np.linspace(0, 1, 100, endpoint=False)


def shape(seed, dim, t, closed):
    """A smooth random curve. An open one goes two thirds of the way round."""
    weights = np.random.default_rng(seed).normal(size=(2, 6, dim)) / np.arange(1, 7)[:, None] ** 2
    angles = np.outer(t, np.arange(1, 7)) * (2 * np.pi if closed else 4)
    return np.cos(angles) @ weights[0] + np.sin(angles) @ weights[1]


def rotation(seed, dim):
    matrix = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    matrix[:, 0] *= np.linalg.det(matrix)
    return matrix


@pytest.mark.parametrize("geometry", ["curve", "outline"])
@pytest.mark.parametrize("dim", [2, 3, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_copy_is_near_however_it_is_placed_or_timed(geometry, dim, seed):
    closed = geometry == "outline"
    f = shape(seed, dim, T, closed)
    moved = np.roll(f, 37 * closed, axis=0) @ rotation(seed, dim) * 250 + 9
    assert elastic_distance(f, moved, geometry) == pytest.approx((0, 0), abs=1e-6)
    t = np.linspace(0, 1, 140, endpoint=not closed)
    warp = t + 0.5 * np.sin(2 * np.pi * t) / (2 * np.pi)
    retimed = shape(seed, dim, warp + 0.413 if closed else warp * T[-1], closed) @ rotation(seed, dim)
    amplitude, phase = elastic_distance(f, retimed, geometry)
    assert amplitude < 0.08
    assert phase == pytest.approx(np.arccos(np.sqrt(1 + 0.5 * np.cos(2 * np.pi * T)).mean()), abs=0.02)
    assert elastic_distance(f, shape(seed + 10, dim, T, closed), geometry)[0] > 0.2


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mirror_image_is_another_shape(dim):
    spiral = np.column_stack([T * np.cos(9 * T), T * np.sin(9 * T), T])[:, :dim]
    assert elastic_distance(spiral, spiral * [-1, 1, 1][:dim], "curve")[0] > 0.4


def test_the_distance_is_an_arc_on_the_sphere_of_shapes():
    """Each leg of a right angle meets a line at 45 degrees."""
    corner = elastic_distance([[0, 0], [1, 0], [1, 1]], [[0, 0], [5, 0]], "curve", points=400)[0]
    assert corner == pytest.approx(np.pi / 4, abs=0.005)


def test_an_outline_may_repeat_its_first_point():
    f = shape(0, 2, T, True)
    assert elastic_distance(f, np.vstack([f, f[:1]]), "outline") == pytest.approx((0, 0), abs=1e-6)
