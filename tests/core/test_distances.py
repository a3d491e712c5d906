import numpy as np
import pytest
from support import naive
from support.curves import path, wave

from stormdepth.core import depth_outliers, elastic_depths, elastic_distance, pairwise_distances
from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.resample import resample
from stormdepth.core.kernel.alignment import AHEAD, BEHIND

T = np.linspace(0, 1, 100)


@pytest.mark.parametrize("geometry", ["function", "track", "curve", "outline"])
def test_a_curve_is_at_distance_zero_from_itself(geometry):
    for seed in range(10):
        curve = np.random.default_rng(seed).normal(size=(90, 1 if geometry == "function" else 2)).cumsum(axis=0)
        assert elastic_distance(curve, curve, geometry) == (0, 0)


def test_a_shift_or_a_warp_leaves_the_amplitude_alone():
    def f(t):
        return np.sin(3 * np.pi * t) + t

    assert elastic_distance(f(T), f(T) + 1000)[0] < 1e-5
    assert elastic_distance(f(T), f(T**1.7))[0] < 0.01 * elastic_distance(f(T), 0 * T)[0]


@pytest.mark.parametrize("bend", [0.5, 1.0, 2.0])
def test_the_phase_distance_recovers_a_known_warp(bend):
    warp = np.expm1(bend * T) / np.expm1(bend)
    known = np.arccos(2 * np.expm1(bend / 2) / np.sqrt(bend * np.expm1(bend)))
    assert elastic_distance(np.sin(4 * np.pi * T), np.sin(4 * np.pi * warp))[1] == pytest.approx(known, abs=0.015)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_units_scale_the_amplitude_by_their_root(size):
    f, g = np.random.default_rng(0).normal(size=(2, 60))
    amplitude, phase = elastic_distance(f, g)
    assert elastic_distance(f * size, g * size) == pytest.approx((amplitude * size**0.5, phase), rel=1e-5, abs=0)


def test_constant_and_one_sample_curves_are_at_the_others_norm():
    assert elastic_distance([3, 3, 3], [7, 7]) == (0, 0)
    assert elastic_distance([3, 3, 3], [0, 2, 0]) == pytest.approx((2, 0))
    equator = [[0, 0], [0, 45], [0, 90]]
    for still in ([[10, 10]], [[10, 10]] * 9):
        assert elastic_distance(still, equator, "track")[0] == pytest.approx((np.pi / 2) ** 0.5)


def test_stationary_fixes_change_the_phase_and_hardly_the_amplitude():
    fixes = path(np.random.default_rng(0))
    amplitude, phase = elastic_distance(fixes, np.insert(fixes, [10] * 8, fixes[10], axis=0), "track")
    assert amplitude < 0.15 * elastic_distance(fixes, fixes[:1], "track")[0]
    assert phase > 0.3


def test_the_date_line_is_nothing_special():
    def pair(lon):
        return [path(np.random.default_rng(seed), lon=lon) for seed in (1, 2)]

    assert np.ptp(pair(-170)[0][:, 1]) > 300
    assert elastic_distance(*pair(-170), "track") == pytest.approx(elastic_distance(*pair(-40), "track"), abs=1e-4)


def test_transport_follows_the_papers_formula():
    random = np.random.default_rng(3)
    f, g, origin = path(random, 12) * [1, 2], path(random, 12, lon=-100), np.array([[35.0, -60.0]])

    def sphere(degrees):
        lat, lon = np.radians(degrees).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def unrolled(fixes):
        points, c = sphere(fixes), sphere(origin)[0]
        p, v = points[1:] + points[:-1], np.diff(points, axis=0)
        p /= np.linalg.norm(p, axis=1, keepdims=True)
        moved = v - 2 * (v @ c)[:, None] * (p + c) / ((p + c) ** 2).sum(axis=1, keepdims=True)
        return np.vstack([np.zeros(3), moved.cumsum(axis=0)])

    ours = elastic_distance(f, g, "track", points=12, origin=tuple(origin[0]))
    assert ours == pytest.approx(naive.lattice(unrolled(f), unrolled(g))[:2], rel=1e-3)


def test_poles_and_antipodes_give_numbers():
    tracks = [[[90, 0], [-90, 0]], [[0, 0], [0, 180], [0, 0]], [[0, 170], [0, -170]], [[89, 0], [89, 180]]]
    assert np.isfinite(pairwise_distances(tracks, "track", origin=(0, 0), points=3)).all()
    assert np.isfinite(pairwise_distances(tracks, "track")).all()


def test_up_to_twenty_turning_points_the_amplitude_is_exact_however_it_is_sampled():
    random = np.random.default_rng(0)
    functions = [random.normal(size=count) for count in (2, 3, 5, 9, 14, 22)]
    functions += [(-1.0) ** np.arange(22) * random.uniform(0.1, 3, 22), np.sin(60 * np.linspace(0, 1, 700) ** 1.3)]
    twin = [[naive.exact_amplitude(f, g) for g in functions] for f in functions]
    assert pairwise_distances(functions)[0] == pytest.approx(np.array(twin), rel=1e-6, abs=1e-6)


def test_on_noise_the_amplitude_is_bounded_by_the_exact_and_the_lattice_distance():
    f, g = np.random.default_rng(0).normal(size=(2, 60))
    exact = naive.exact_amplitude(f, g)
    assert exact - 1e-6 <= elastic_distance(f, g)[0] <= min(naive.lattice(f, g)[0], 1.02 * exact)


def test_a_functions_open_end_is_its_distance_to_the_best_beginning():
    random, geometry = np.random.default_rng(0), Function(8, 1)
    for _ in range(5):
        f, g = random.normal(size=5), random.normal(size=8)
        bank = np.array([geometry.encode(Samples(v[:, None], np.arange(len(v), dtype=float))) for v in (f, g)])
        row = geometry.row(bank[0], bank, np.array([1]))[0]
        for column, (whole, cut) in ((AHEAD, (f, g)), (BEHIND, (g, f))):
            ends = np.arange(0, len(cut) - 0.99, 0.02)
            beginnings = [[*cut[: int(end) + 1], np.interp(end, range(len(cut)), cut)] for end in ends]
            searched = min(naive.exact_amplitude(whole, beginning) for beginning in beginnings)
            assert searched - 0.02 <= row[column] <= searched + 1e-6


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("at", [3, 1003, 1990])
def test_a_short_spike_among_long_smooth_curves_is_flagged(at, noise):
    random = np.random.default_rng(0)
    curves = np.array([wave(random, 2000) for _ in range(40)]) + random.normal(0, noise, (40, 2000))
    curves[7, at : at + 5] += 10
    depths = elastic_depths(curves)[0]
    assert depth_outliers(depths)[7] and depths.argmin() == 7


def test_downsampling_misses_no_sample_and_keeps_a_line_straight():
    times = np.arange(200.0)
    assert all(resample(spike[:, None].copy(), times, 10).max() > 0 for spike in np.eye(200))
    assert resample(3 * times[:, None], times, 10).ravel() == pytest.approx(np.linspace(0, 597, 10))


def test_missing_samples_are_bridged():
    assert elastic_distance([0, np.nan, 2, None, 0], [0, 1, 2, 1, 0]) == (0, 0)


def test_the_boxplot_is_the_papers():
    depths = [0.9, 0.8, 0.8, 0.8, 0.8, 0.59, 0.3]  # the whisker is 0.8 - k * 0.1
    assert depth_outliers(depths).nonzero()[0].tolist() == [5, 6]
    assert depth_outliers(depths, k=3).nonzero()[0].tolist() == [6]
    assert depth_outliers(depths, threshold=0.95).nonzero()[0].tolist() == [6]
    assert not depth_outliers([0.5] * 4).any()


@pytest.mark.parametrize(
    ("curves", "options", "cause"),
    [
        ([[0, 1], [0, np.inf]], {}, "curve 1: numbers must be finite"),
        ([[[91, 0], [0, 0]]], {"geometry": "track"}, "latitude 91"),
        ([np.eye(2), np.eye(3)], {"geometry": "curve"}, "3 coordinates"),
        ([[0, 1]], {"against": [[0, 1], [1j, 2]]}, "reference curve 1: numbers must be real"),
        ([np.eye(2)], {}, "is the geometry right"),
        ([[0, 1]], {"geometry": "blob"}, "geometry must be one of"),
        ([[0, 1]], {"points": 1}, "points must be"),
        ([[0, 1]], {"origin": (0, 0)}, "only for tracks"),
        ([], {}, "no curves"),
    ],
)
def test_bad_input_is_named(curves, options, cause):
    with pytest.raises(ValueError, match=cause):
        pairwise_distances(curves, **options)
