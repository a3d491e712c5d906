"""Which fixes are mistakes, and that the command, the functions and both detectors clean curves alike."""

import numpy as np
import pandas as pd
import pytest
from support.processes import cli, results

from stormdepth import ElasticDepthDetector, ElasticOutlierDetector, elastic_depths, pairwise_distances
from stormdepth.core.geometry.quality_control import stray_fixes


def voyage(km_per_hour, minutes, count=30):
    """Return the positions and the times of a vehicle that heads north at a slightly varying speed."""
    legs = km_per_hour * minutes / 60 * np.random.default_rng(0).uniform(0.7, 1.3, count)
    return np.c_[40 + legs.cumsum() / 111, np.full(count, 6.0)], 60.0 * minutes * np.arange(count)


@pytest.mark.parametrize("wrong", [[0], [0, 1], [9, 10, 11], [4, 20, 29], list(range(10, 22))])
@pytest.mark.parametrize("dated", [True, False])
def test_positions_of_zero_are_left_out(wrong, dated):
    positions, times = voyage(30, 20)
    positions[wrong] = 0
    assert stray_fixes(positions, times, dated).tolist() == wrong


def test_a_track_may_pass_through_zero():
    positions, times = voyage(30, 20)
    assert not len(stray_fixes(positions - positions[7], times, dated=True))


@pytest.mark.parametrize(
    ("km_per_hour", "minutes", "jump_km"), [(35, 10, 110), (20, 0.5, 3), (800, 1, 200), (8, 30, 90)]
)
@pytest.mark.parametrize("wrong", [[12], [12, 13], [5, 20], [0], [29]])
def test_a_jump_is_judged_by_the_vehicles_own_pace(km_per_hour, minutes, jump_km, wrong):
    positions, times = voyage(km_per_hour, minutes)
    assert not len(stray_fixes(positions, times, dated=True))
    positions[wrong, 1] += (2 if wrong[0] in (0, 29) else 1) * jump_km / 80
    assert stray_fixes(positions, times, dated=True).tolist() == wrong


def test_a_detour_and_a_ferrys_short_crossing_are_kept():
    positions, times = voyage(30, 10)
    positions[10:17, 1] += np.array([1, 2, 3, 3, 3, 2, 1]) * 0.1
    assert not len(stray_fixes(positions, times, dated=True))
    moored = np.tile([54.0, 6.0], (30, 1))
    moored[12, 0] += 0.08
    assert not len(stray_fixes(moored, times, dated=True))


def tracks():
    random = np.random.default_rng(0)
    frames = []
    for k in range(22):
        steps = random.normal([0.4, 0.9], 0.15, (16, 2))
        lat, lon = np.add([15, 350], steps.cumsum(axis=0)).round(2).T
        times = pd.date_range("2030-06-01", periods=16, freq="10min" if k == 5 else "6h") + pd.Timedelta(days=9 * k)
        frames.append(pd.DataFrame({"id": f"T{k}", "time": times, "lat": lat, "lon": lon}))
    frames[5][["lat", "lon"]] = ([20, 355] + frames[5][["lat", "lon"]] / 20 - [0.75, 17.5]).round(3)
    frames[5].loc[8, "lat"] += 1
    frames[2].loc[6, "lat"] *= -1
    frames[3].loc[[4, 5], ["lat", "lon"]] = 0
    frames[4].loc[3, "lon"] = np.nan
    return pd.concat([*frames, frames[7][3:4], frames[8][3:4].assign(lat=16.0)])


def cycles(*sensors):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"record": range(440), "cycle": np.repeat(range(22), 20), "time": np.tile(range(20), 22)})
    frame["operator"] = 100 + frame["cycle"] % 3
    for sensor in sensors:
        frame[sensor] = (np.sin(frame["time"] / 3) + random.normal(0, 0.1, 440)).round(3)
    frame.loc[[30, 95], sensors[0]] = np.nan
    return frame


@pytest.mark.process
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("frame", "geometry"),
    [(tracks(), "track"), (cycles("force"), "function"), (cycles("flow", "heat"), "multivariate")],
)
def test_the_command_the_functions_and_the_estimator_agree(frame, geometry, tmp_path):
    frame.to_csv(file := tmp_path / "curves.csv", index=False)
    scores = results("scan", file)
    amplitude, phase = elastic_depths(frame, geometry)
    assert amplitude == pytest.approx([score["amplitude_depth"] for score in scores], abs=1e-6)
    assert phase == pytest.approx([score["phase_depth"] for score in scores], abs=1e-6)
    # The estimator counts a fitted curve as a new one, and so ranks it among one curve more than `scan` does.
    p_values = ElasticOutlierDetector(geometry).fit(frame).p_values(frame)
    assert 23 * p_values == pytest.approx([22 * score["p_value"] for score in scores])


def test_the_river_detector_leaves_out_the_same_fixes():
    frames = [frame.drop(columns="id") for _, frame in tracks().groupby("id", sort=False)]
    detector = ElasticDepthDetector(window=10)
    for frame in frames[10:]:
        detector.learn_one(frame)
    for index, wrong in ((2, [6]), (3, [4, 5]), (5, [8])):
        clean = frames[index].drop(wrong)
        assert detector.score_one(frames[index]) == detector.score_one(clean)
        with pytest.warns(RuntimeWarning, match="curve 0: positions too far from the rest of the track are left out"):
            assert pairwise_distances([frames[index], clean], "track")[0][0, 1] == pytest.approx(0, abs=1e-6)


def test_python_warns_of_what_it_leaves_out_and_of_a_mark():
    with pytest.warns(RuntimeWarning, match="only the columns force are compared, and not record, operator"):
        elastic_depths(cycles("force"))
    with pytest.warns(RuntimeWarning, match="curve 1: -9999 is taken as a value"):
        elastic_depths([[1, 2, 3], [1, -9999, 3]])


@pytest.mark.process
def test_a_large_unit_is_reported_and_the_option_takes_it_out(tmp_path):
    random = np.random.default_rng(0)
    hours = np.linspace(0, 1, 24)
    loads = np.array([4 + random.uniform(2, 2.4) * np.sin(6 * hours ** random.uniform(0.8, 1.2)) for _ in range(30)])
    loads[7] += 0.6 * np.sin(25 * hours)
    np.save(small := tmp_path / "megawatts.npy", loads)
    np.save(large := tmp_path / "watts.npy", 1e6 * loads)
    assert "give --scale auto" in cli("scan", large).stderr and "--scale" not in cli("scan", small).stderr

    def depths(*arguments):
        return [score["amplitude_depth"] for score in results(*arguments)]

    assert depths("scan", large, "--scale", "1e6") == pytest.approx(depths("scan", small))
    for command in (["scan"], ["replay", "--warm-up", 5], ["scan", "--reference"]):
        runs = [
            [*command, *[file] * (1 + (command[-1] == "--reference")), "--scale", "auto"] for file in (small, large)
        ]
        assert depths(*runs[0]) == pytest.approx(depths(*runs[1]), abs=1e-5)
    assert results("scan", large, "--scale", "auto")[7]["status"] == "outlier"
