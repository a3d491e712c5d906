"""The depth boxplot, its plots, and the depths of new curves."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from models import draw, f1
from support.curves import write_lines
from support.processes import results

from stormdepth import depth_boxplot, depth_outliers, depths_from_distances, elastic_depths, pairwise_distances

T = np.linspace(0, 1, 40)


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def curves_of(geometry):
    """Return 19 similar curves, and then an odd one."""
    random = np.random.default_rng(0)
    curves = []
    for turns in [1] * 19 + [5]:
        t = T ** random.uniform(0.8, 1.2)
        wiggle = random.normal(1, 0.1) * np.sin(2 * np.pi * turns * t) + random.normal(0, 0.2) * t
        ring = (4 + wiggle) * np.exp(2j * np.pi * (0.97 * t + random.random())) * random.uniform(1, 9)
        forms = {
            "function": wiggle,
            "multivariate": np.c_[wiggle, 100 * t, t**2],
            "track": np.c_[20 + 3 * wiggle, (160 + 40 * t + 180) % 360 - 180],
            "curve": np.c_[6 * t, wiggle, t**2],
            "outline": np.c_[ring.real, ring.imag],
        }
        curves.append(forms[geometry])
    return np.array(curves)


@pytest.mark.parametrize("kind", ["amplitude", "phase"])
def test_the_boxplot_agrees_with_the_depths(kind):
    curves = draw(np.random.default_rng(0), 5)
    box = depth_boxplot(curves, k=1.8, kind=kind, threshold=0.9)
    depths = elastic_depths(curves)[kind == "phase"]
    assert np.array_equal(box.depths, depths) and box.median == depths.argmax()
    assert np.array_equal(box.outliers, depth_outliers(depths, 1.8, 0.9)) and box.outliers.any()
    assert np.array_equal(box.outliers, depths < box.whisker)
    assert box.central.sum() >= 50 and depths[box.central].min() > depths[~box.central].max()


@pytest.mark.parametrize("geometry", ["function", "multivariate", "track", "curve", "outline"])
def test_every_curve_is_drawn_and_the_outlier_is_named(geometry):
    with pytest.warns(RuntimeWarning, match="curve 20"):
        box = depth_boxplot([*curves_of(geometry), np.zeros(0)], geometry, threshold=0.96)
    assert np.flatnonzero(box.outliers).tolist() == [19] and not box.central[20]
    labels = [f"${index}_^$" for index in range(21)]  # Matplotlib would refuse these as formulas.
    ax = box.plot(labels=labels)
    ax.figure.draw_without_rendering()
    *panels, depth_panel = ax.figure.axes
    assert [len(panel.lines) for panel in panels] == [20] * (3 if geometry == "multivariate" else 1)
    assert [line.get_linestyle() for line in ax.lines].count("--") == 1
    assert [text.get_text() for text in depth_panel.texts] == ["$19_^$"]
    assert depth_panel.lines[0].get_ydata()[0] == box.whisker
    assert sum(len(points.get_offsets()) for points in depth_panel.collections) == 20

    points = np.vstack([points.get_offsets() for points in box.plot_depths(labels=labels).collections])
    amplitude, phase = elastic_depths(curves_of(geometry), geometry)
    assert sorted(points.tolist()) == sorted(np.c_[phase, amplitude].tolist())


def test_a_map_has_land_and_is_not_cut_at_the_date_line():
    ax = depth_boxplot(curves_of("track"), "track").plot()
    assert np.ptp(ax.get_xlim()) < 50 and len(ax.collections[0].get_paths()) > 0
    assert max(np.abs(np.diff(line.get_xdata())).max() for line in ax.lines) < 5
    assert "180°" in [label.get_text() for label in ax.get_xticklabels()]


def test_outlines_are_laid_over_the_deepest():
    ax = depth_boxplot(curves_of("outline"), "outline").plot()
    radii = [np.hypot(*line.get_data()).mean() for line in ax.lines]
    assert max(radii) < 1.15 * min(radii)


def test_names_of_outliers_do_not_cover_each_other_and_dates_make_the_axis():
    curves = np.vstack([curves_of("function"), curves_of("function")[[19] * 4]])
    _, (left, right) = plt.subplots(1, 2)
    ax = depth_boxplot(curves).plot(right, labels=pd.date_range("2020-01-01", periods=24))
    depth_panel = ax.figure.axes[-1]
    assert ax is right and depth_panel.get_position().x0 > ax.get_position().x1 > left.get_position().x1
    assert depth_panel.get_xlabel() == "Date" and "2020-01-20" in [text.get_text() for text in depth_panel.texts]
    extents = list(map(Text.get_window_extent, depth_panel.texts))
    assert [extent.count_overlaps(extents) for extent in extents] == [1] * 5


def test_a_useless_whisker_is_explained():
    with pytest.warns(RuntimeWarning, match="the box has no width"):
        depth_boxplot([T, 2 * T, 3 * T, T**3], kind="phase")
    with pytest.warns(RuntimeWarning, match="no curve can be an outlier"):
        depth_boxplot(curves_of("function"), k=1000)


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="kind must be amplitude or phase"):
        depth_boxplot([T], kind="shape")
    with pytest.raises(ValueError, match="2 curves and 1 labels"):
        depth_boxplot([T, T]).plot(labels=["a"])


@pytest.mark.parametrize("geometry", ["function", "multivariate", "track"])
def test_a_new_curves_depth_depends_on_the_references_alone(geometry):
    curves = curves_of(geometry)
    together = np.array(elastic_depths([curves[18, ::2], curves[19] / 2], geometry, against=curves[:18]))
    assert np.array_equal(together[:, :1], elastic_depths([curves[18, ::2]], geometry, against=curves[:18]))
    assert np.array_equal(elastic_depths(curves, geometry, against=curves), elastic_depths(curves, geometry))


def test_a_new_curve_has_the_depth_that_it_would_have_in_the_set():
    curves = curves_of("function")
    expected = elastic_depths(curves)[0]
    assert elastic_depths(curves[19:], against=curves[:19])[0] == expected[19]
    assert depths_from_distances(pairwise_distances(curves[19:], against=curves[:19])[0]) == expected[19]
    assert np.array_equal(depths_from_distances(pd.DataFrame(pairwise_distances(curves)[0])), expected)


@pytest.mark.process
def test_depths_of_new_curves_are_those_of_scan_with_a_reference(tmp_path):
    curves = draw(np.random.default_rng(0), 1)
    write_lines(tmp_path / "old.jsonl", [{"id": k, "values": curves[k].tolist()} for k in range(85)])
    write_lines(tmp_path / "new.jsonl", [{"id": k, "values": curves[k].tolist()} for k in range(85, 100)])
    scores = results("scan", tmp_path / "new.jsonl", "--reference", tmp_path / "old.jsonl")
    assert [score["amplitude_depth"] for score in scores] == elastic_depths(curves[85:], against=curves[:85])[
        0
    ].tolist()


def test_a_square_matrix_of_new_curves_and_a_curve_with_no_shape():
    assert depths_from_distances([[1, 3], [3, 5]]).tolist() == [0.5, 0.25]
    nan = np.nan
    assert depths_from_distances([[0, nan, 2], [nan, nan, nan], [2, nan, 0]]) == pytest.approx(
        [0.5, nan, 0.5], nan_ok=True
    )


@pytest.mark.parametrize(
    ("distances", "message"),
    [
        ([[0, 1], [-1, 0]], "curve 1: its distance in column 0 is -1"),
        ([[0, np.nan], [1, 0]], "curve 0: its distance in column 1 is nan"),
        ([[0, 1], [0, 0]], "only one triangle"),
        (np.zeros((2, 3, 3)), "one matrix"),
    ],
)
def test_bad_distances_are_named(distances, message):
    with pytest.raises(ValueError, match=message):
        depths_from_distances(distances)


def test_the_papers_models_are_reproduced_with_noise_on_the_sample_index():
    sets = [
        draw(np.random.default_rng([model, seed]), model, on_index=True) for model in range(1, 7) for seed in range(15)
    ]
    assert np.mean([f1(depth_boxplot(curves, k=1.8).outliers) for curves in sets]) >= 0.95
