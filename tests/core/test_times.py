"""Sample times from `times=`, from scikit-fda and from xarray, and the progress bar."""

import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skfda
import xarray as xr

from stormdepth import (
    ElasticDepthDetector,
    ElasticOutlierDetector,
    depth_boxplot,
    elastic_align,
    elastic_depths,
    elastic_distance,
    elastic_mean,
    pairwise_distances,
)

SECONDS = np.arange(25) ** 2
CURVES = np.array([np.sin(6 * (SECONDS / 576) ** power) * power for power in np.linspace(0.6, 1.5, 24)])
FRAMES = [pd.DataFrame({"time": SECONDS, "value": curve}) for curve in CURVES]
DATES = pd.to_datetime(SECONDS, unit="s", origin="2020-01-01")


@pytest.mark.parametrize(
    "times",
    [
        SECONDS,
        SECONDS.tolist(),
        np.tile(SECONDS, (24, 1)),
        [SECONDS + shift for shift in range(24)],
        DATES,
        DATES.tz_localize("Asia/Tokyo"),
        pd.Series(DATES),
        pl.Series(DATES.to_numpy()),
        [date.isoformat() for date in DATES],
        [datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=int(second)) for second in SECONDS],
        [timedelta(seconds=int(second)) for second in SECONDS],
        xr.DataArray(SECONDS),
    ],
)
def test_times_in_any_form_give_the_depths_of_frames(times):
    assert np.array_equal(elastic_depths(CURVES, times=times), elastic_depths(FRAMES))
    assert not np.array_equal(elastic_depths(CURVES), elastic_depths(FRAMES))


def test_every_function_takes_times():
    assert elastic_distance(*CURVES[:2], times=SECONDS) == elastic_distance(*FRAMES[:2])
    assert np.array_equal(elastic_align(*CURVES[:2], times=SECONDS).warp, elastic_align(*FRAMES[:2]).warp)
    assert np.array_equal(elastic_mean(CURVES, times=SECONDS).warps, elastic_mean(FRAMES).warps)
    assert np.array_equal(depth_boxplot(CURVES, kind="phase", times=SECONDS).depths, elastic_depths(FRAMES)[1])
    expected = pairwise_distances(FRAMES[:3], against=FRAMES)
    assert np.array_equal(pairwise_distances(CURVES[:3], against=CURVES, times=SECONDS), expected)
    assert np.array_equal(pairwise_distances(FRAMES[:3], against=CURVES, against_times=SECONDS), expected)


def test_times_are_matched_with_curves_by_their_keys():
    curves = {"a": [0, 1, 0], "b": [0, 1, 1, 0]}
    by_key = elastic_mean(curves, times={"b": [0, 1, 2, 9], "a": [0, 8, 9]})
    assert np.array_equal(by_key.warps, elastic_mean(curves, times=[[0, 8, 9], [0, 1, 2, 9]]).warps)


def test_the_estimator_remembers_one_list_of_times():
    expected = ElasticOutlierDetector().fit(FRAMES[:20]).score_samples(FRAMES[18:])
    model = pickle.loads(pickle.dumps(ElasticOutlierDetector().fit(CURVES[:20], times=SECONDS)))
    assert np.array_equal(model.score_samples(CURVES[18:]), expected)
    assert model.predict(CURVES[9:10]) == 1 and model.predict(CURVES[9:10], times=9 * SECONDS) == -1
    slow = [9 * SECONDS if index == 9 else SECONDS for index in range(24)]
    assert ElasticOutlierDetector().fit_predict(CURVES, times=slow)[9] == -1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 1]}, "curve 0: it has 3 samples and 2 times"),
        ({"times": [[0, 1, 2], [0, 2, 1]]}, "curve 1: its times must rise, but 1 follows 2"),
        ({"times": [[0, 1, 2], [0, 1, 1]]}, "curve 1: its times must rise"),
        ({"times": [[0, 1, 2], [0, 1, np.inf]]}, "curve 1: its times must be finite"),
        ({"times": [[0, 1, 2], ["a", "b", "c"]]}, "curve 1: its times must be numbers"),
        ({"times": [[0, 1, 2]]}, "2 curves and 1 lists of times"),
        ({"times": 5}, "times must be a list"),
        ({"times": [0, 1, 2], "against": [[0, 1]]}, "reference curve 0: it has 2 samples and 3 times"),
        ({"times": [[0, 1, 2]] * 2, "against": [[0, 1]]}, "against_times"),
        ({"against": FRAMES, "against_times": SECONDS}, "reference curve 0: it has times of its own"),
    ],
)
def test_bad_times_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        elastic_depths([[0, 1, 0], [0, 2, 0]], **options)


def test_functional_data_and_data_arrays_bring_their_times():
    grid = skfda.FDataGrid(CURVES, SECONDS)
    array = xr.DataArray(CURVES, dims=("run", "time"), coords={"time": DATES})
    by_depth = xr.DataArray(CURVES, dims=("date", "depth"), coords={"depth": SECONDS})
    for curves in (grid, list(grid), array, array.T, list(array), array[:, ::-1], by_depth):
        assert np.array_equal(elastic_depths(curves), elastic_depths(FRAMES))
    assert np.array_equal(elastic_depths(xr.DataArray(CURVES)), elastic_depths(CURVES))
    assert np.array_equal(elastic_align(grid[0], array[1]).aligned, elastic_align(*FRAMES[:2]).aligned[:, 0])
    lines = skfda.FDataBasis(skfda.representation.basis.MonomialBasis(n_basis=2), [[0, 1], [5, 4]])
    assert pairwise_distances(lines)[0][0, 1] == pytest.approx(1)
    assert np.array_equal(ElasticOutlierDetector().fit_predict(grid), ElasticOutlierDetector().fit_predict(FRAMES))

    scores = []
    for curves in (FRAMES, list(grid), list(array)):
        detector = ElasticDepthDetector()
        detector.learn_one(curves[0])
        scores.append(detector.score_one(curves[5]))
    assert scores == [scores[0]] * 3 and scores[0] > 0


def test_the_names_of_variables_say_which_is_the_latitude():
    tracks = np.stack([20 + CURVES, np.tile(-50 - SECONDS / 100, (24, 1))], axis=2)
    array = xr.DataArray(tracks[..., ::-1], dims=("storm", "time", "axis"), coords={"axis": ["lon", "lat"]})
    grid = skfda.FDataGrid(tracks[..., ::-1], np.arange(25), coordinate_names=("lon", "lat"))
    for curves in (array, array.transpose("storm", "axis", "time"), grid):
        assert np.array_equal(elastic_depths(curves, "track"), elastic_depths(tracks, "track"))


def test_grids_that_are_not_curves_are_refused():
    with pytest.raises(ValueError, match="domain of one dimension"):
        elastic_depths(skfda.FDataGrid(np.ones((2, 3, 4)), (range(3), range(4))))
    with pytest.raises(ValueError, match="curve 0: it holds 24 curves"):
        elastic_distance(skfda.FDataGrid(CURVES), CURVES[0])
    with pytest.raises(ValueError, match="the dimensions are"):
        elastic_depths(xr.DataArray(CURVES[0]))


@pytest.mark.parametrize(
    ("function", "shown"),
    [(pairwise_distances, "276/276"), (elastic_depths, "276/276"), (depth_boxplot, "276/276"), (elastic_mean, "round")],
)
def test_a_progress_bar_is_shown_only_if_asked_for(function, shown, capsys):
    function(CURVES)
    assert capsys.readouterr() == ("", "")
    function(CURVES, progress=True)
    assert shown in capsys.readouterr().err
