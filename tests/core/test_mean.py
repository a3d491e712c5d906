"""The Karcher mean, the aligned curves and their warps."""

import pickle

import numpy as np
import pandas as pd
import pytest

from stormdepth import elastic_distance, elastic_mean, pairwise_distances

T = np.linspace(0, 1, 101)


def wave(t):
    return np.sin(4 * np.pi * t) * (1 + t)


def centred_warps(count, size=0.25):
    """Return warps whose inverses have root slopes that average to a constant, so that their mean is the identity."""
    warps = []
    for angle in np.linspace(0, 2 * np.pi, count, endpoint=False):
        middles = (T[1:] + T[:-1]) / 2
        inverse = np.append(0, np.cumsum((1 + size * np.cos(2 * np.pi * middles + angle)) ** 2))
        warps.append(np.interp(T, inverse / inverse[-1], T))
    return warps


def test_the_mean_of_warped_copies_is_the_curve_and_the_warps_are_undone():
    warps = centred_warps(20)
    copies = np.array([wave(warp) for warp in warps])
    fit = elastic_mean(copies)
    assert np.abs(copies.mean(axis=0) - wave(T)).max() > 0.3
    assert np.abs(fit.mean - wave(T)).max() < 0.04
    assert fit.aligned.var(axis=0).mean() < copies.var(axis=0).mean() / 500
    assert max(np.abs(np.interp(found, T, true) - T).max() for found, true in zip(fit.warps, warps, strict=True)) < 0.02


def test_copies_whose_warps_lean_one_way_still_give_the_shape():
    fit = elastic_mean([wave(T**power) for power in np.linspace(1, 3, 7)])
    assert elastic_distance(fit.mean, wave(T))[0] < 0.05


@pytest.mark.parametrize("count", [1, 2, 17])
def test_equal_curves_are_left_as_they_are(count):
    curve = np.random.default_rng(0).normal(size=40)
    fit = elastic_mean([curve] * count)
    assert fit.mean == pytest.approx(curve, abs=1e-9)
    assert fit.warps == pytest.approx(np.tile(np.linspace(0, 1, 40), (count, 1)), abs=1e-9)


def test_heights_are_averaged_by_their_square_roots():
    assert np.ptp(elastic_mean([np.sin(np.pi * T), 9 * np.sin(np.pi * T)]).mean) == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_each_aligned_curve_is_its_curve_at_a_proper_warp(seed):
    random = np.random.default_rng(seed)
    curves = [
        random.normal(size=random.integers(1, 40)).cumsum().round(seed % 3) for _ in range(random.integers(2, 40))
    ]
    fit = elastic_mean([*curves, np.ones(9)])
    assert fit.mean.shape == (max(9, *map(len, curves)),) and np.isfinite(fit.mean).all()
    assert (fit.warps[:, 0] == 0).all() and (fit.warps[:, -1] == 1).all() and (np.diff(fit.warps) >= 0).all()
    for curve, aligned, warp in zip(curves, fit.aligned, fit.warps, strict=False):
        assert aligned == pytest.approx(np.interp(warp, np.linspace(0, 1, len(curve)), curve), abs=1e-9)


def test_the_mean_is_nearer_to_the_curves_than_their_average_or_any_of_them():
    random = np.random.default_rng(0)
    bumps = [np.exp(-200 * (T - centre) ** 2) for centre in (0.3, 0.7)]
    curves = np.array(
        [np.interp(T**power, T, random.uniform(0.3, 2, 2) @ bumps) for power in random.uniform(0.6, 1.6, 12)]
    )
    candidates = [elastic_mean(curves).mean, curves.mean(axis=0), *curves]
    assert (pairwise_distances(candidates, against=curves)[0] ** 2).sum(axis=1).argmin() == 0


def test_variables_share_a_warp_and_their_units_do_not_matter():
    copies = np.array([np.c_[wave(warp), np.cos(3 * warp)] for warp in centred_warps(8)])
    fit = elastic_mean(copies, "multivariate")
    assert np.abs(fit.mean - np.c_[wave(T), np.cos(3 * T)]).max() < 0.05
    in_other_units = elastic_mean(copies * [1, 1e6] + [5, 0], "multivariate")
    assert in_other_units.warps == pytest.approx(fit.warps, abs=0.01)
    assert (in_other_units.mean - [5, 0]) / [1, 1e6] == pytest.approx(fit.mean, abs=0.02)


def test_the_result_is_at_the_shared_times_and_fills_missing_samples():
    times = T**2
    curves = np.tile(wave(times), (3, 1))
    curves[1, 20] = np.nan
    fit = elastic_mean(curves, times=10 + 5 * times)
    assert fit.mean == pytest.approx(wave(times), abs=0.01)
    assert fit.warps[1] == pytest.approx(times, abs=0.01)


def test_an_empty_curve_gets_nan_and_changes_nothing():
    curves = [wave(T), wave(T**2)]
    with pytest.warns(RuntimeWarning, match="curve 1: it has no whole sample") as caught:
        fit = elastic_mean([curves[0], np.full(101, np.nan), curves[1]])
    assert caught[0].filename == __file__
    assert np.isnan(fit.aligned[1]).all() and np.isnan(fit.warps[1]).all()
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).mean, elastic_mean(curves).mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1], [0, np.inf]],), "curve 1: numbers must be finite"),
        (([np.ones((5, 2))],), "curve 0: a function has one number a sample"),
        (([np.ones((5, 2))], "track"), "function or multivariate, not 'track'"),
        (([],), "no curves"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        elastic_mean(*arguments)


def test_yield_curves_are_aligned_as_well_as_fdasrsf_aligns_them(data):
    import fdasrsf
    from means import variances

    curves = pd.read_csv(data / "treasury/yields-2017-2019.csv", index_col=0).dropna(axis=1).to_numpy()[::7]
    peer = fdasrsf.fdawarp(curves.T.copy(), np.linspace(0, 1, curves.shape[1]))
    peer.srsf_align(verbose=False)
    assert (variances(elastic_mean(curves).aligned) <= 1.05 * variances(peer.fn.T)).all()
