"""What Python callers hold, and what they get back: frames, warps, and curves with no shape."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.curves import path, wave
from support.cycles import SENSORS, cycle

from stormdepth.core import depth_outliers, elastic_align, elastic_depths, elastic_distance, pairwise_distances
from stormdepth.monitor import ElasticDepthDetector

pytestmark = pytest.mark.filterwarnings("error")

RANDOM = np.random.default_rng(0)
TRACKS, WAVES = [path(RANDOM) for _ in range(4)], np.array([wave(RANDOM) for _ in range(5)])
CYCLES = [cycle(RANDOM)[::3] for _ in range(4)]
T = np.linspace(0, 1, 80)
libraries = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])


def same(got, expected):
    np.testing.assert_allclose(got, expected, atol=1e-5)


def long(curves, titles, key="cycle"):
    rows = np.concatenate(curves)
    keys = np.repeat(np.arange(len(curves))[::-1], [len(one) for one in curves])
    times = np.concatenate([np.arange(len(one)) * 0.5 for one in curves])
    return {key: keys, "time": times} | dict(zip(titles, rows.T, strict=True))


@libraries
@pytest.mark.parametrize("titles", [("lon", "lat"), ("Longitude (°E)", "LATITUDE"), ("lng", "phi"), ("X", "Y")])
def test_latitude_and_longitude_are_taken_by_name(frame, titles):
    frames = [frame(dict(zip(titles, track.T[::-1], strict=True))) for track in TRACKS]
    same(pairwise_distances(frames, "track"), pairwise_distances(TRACKS, "track"))


@libraries
def test_a_tracks_other_columns_are_left_and_a_guess_is_said(frame):
    frames = [frame({"wind": track[:, 0] * 3, "lon": track[:, 1], "name": "A", "lat": track[:, 0]}) for track in TRACKS]
    same(elastic_depths(frames, "track"), elastic_depths(TRACKS, "track"))
    with pytest.warns(UserWarning, match="'a' is taken as latitude"):
        elastic_distance(frame({"a": [1, 2], "b": [3, 4]}), TRACKS[0], "track")


@pytest.mark.parametrize(
    "clock",
    [
        lambda s: pd.to_datetime(s, unit="s"),
        lambda s: pd.to_datetime(s, unit="s", utc=True).tz_convert("Asia/Tokyo"),
        lambda s: pd.to_timedelta(s, unit="s"),
        lambda s: pd.Index(s, name="Time (s)"),
    ],
)
def test_a_time_index_is_the_times(clock):
    kept = np.r_[0:30, 30:80:7]
    gappy = np.where(np.isin(np.arange(80), kept), np.sin(6 * T), np.nan)
    series = pd.Series(gappy[kept], clock(kept))
    for curve in (series, series.to_frame(), series[::-1], pl.from_pandas(series.reset_index(name="v"))):
        same(elastic_distance(curve, np.sin(6 * T)), elastic_distance(gappy, np.sin(6 * T)))
    assert elastic_distance(series.to_numpy(), np.sin(6 * T))[1] > 0.2 > elastic_distance(series, np.sin(6 * T))[1]


@libraries
def test_a_wide_frame_has_a_function_in_each_row(frame):
    table = frame({"id": np.arange(5), "site": list("abcde")} | {f"v{k}": column for k, column in enumerate(WAVES.T)})
    same(pairwise_distances(table), pairwise_distances(WAVES))


def test_dates_down_the_side_of_a_wide_frame_and_missing_cells():
    table = pd.DataFrame(WAVES, pd.date_range("2020-01-01", periods=5)).astype("Float64")
    table.iloc[2, 7] = pd.NA
    same(pairwise_distances(table), pairwise_distances(np.where(table.isna(), np.nan, WAVES)))


@libraries
def test_a_long_frame_has_a_curve_for_each_id_in_the_order_of_its_first_row(frame):
    expected = pairwise_distances(CYCLES, "multivariate")
    same(pairwise_distances(frame(long(CYCLES, SENSORS)), "multivariate"), expected)
    unnamed = frame(long(CYCLES, SENSORS, key="k"))
    same(pairwise_distances(unnamed, "multivariate"), expected)
    with pytest.raises(ValueError, match="groupby"):
        pairwise_distances(unnamed[["time", *SENSORS]])
    groups = unnamed.groupby("k", sort=False) if frame is pd.DataFrame else unnamed.group_by("k", maintain_order=True)
    same(pairwise_distances(groups, "multivariate"), expected)
    same(elastic_depths(frame(long(TRACKS, ("lat", "lon"), "sid")), "track"), elastic_depths(TRACKS, "track"))


def test_an_index_of_fractions_is_the_times():
    assert elastic_distance(pd.Series(np.sin(6 * T**2), T**2), np.sin(6 * T))[1] < 0.05


def test_other_ways_to_hold_many_curves():
    table, expected = pd.DataFrame(long(WAVES[..., None], ["load"], "k")), pairwise_distances(WAVES)
    same(pairwise_distances(table.set_index(["k", "time"])), expected)
    same(pairwise_distances(table.groupby("k", sort=False)["load"]), expected)
    same(pairwise_distances(pl.from_pandas(table).rename({"k": "run"}).lazy()), expected)
    same(pairwise_distances(pd.Series(list(WAVES))), expected)
    same(pairwise_distances(pl.Series(WAVES.tolist())), expected)
    same(pairwise_distances(dict(enumerate(WAVES))), expected)
    with pytest.raises(ValueError, match="maintain_order"):
        pairwise_distances(pl.from_pandas(table).group_by("k"))
    with pytest.raises(ValueError, match="curve 0: two rows have the time 0"):
        pairwise_distances([table[["time", "load"]]])


@libraries
def test_channels_go_by_name(frame):
    frames = [frame(dict(zip(SENSORS, one.T, strict=True))) for one in CYCLES]
    frames[2] = frames[2][list(SENSORS[::-1])]
    same(pairwise_distances(frames, "multivariate"), pairwise_distances(CYCLES, "multivariate"))
    with pytest.raises(ValueError, match="curve 1: its channels are a, b, c, d"):
        pairwise_distances([frames[0], frame(dict(zip("abcd", CYCLES[0].T, strict=True)))], "multivariate")


@libraries
def test_the_river_detector_takes_frames(frame):
    def scores(samples):
        detector = ElasticDepthDetector(window=3)
        return [(detector.score_one(x), detector.learn_one(x))[0] for x in samples]

    named = [frame(dict(zip(SENSORS, one.T, strict=True))) for one in CYCLES]
    named[3] = named[3][list(SENSORS[::-1])]
    assert scores(named) == scores({"values": one} for one in named) == scores({"values": one} for one in CYCLES)
    tracks = [{"lon": one[:, 1], "lat": one[:, 0]} for one in TRACKS]
    assert scores(map(frame, tracks)) == scores(tracks) and scores(tracks)[-1] > 0


@pytest.mark.parametrize(("geometry", "curves"), [("function", WAVES), ("track", TRACKS), ("multivariate", CYCLES)])
def test_against_is_a_block_of_the_whole(geometry, curves):
    block = pairwise_distances(curves[:1], geometry, against=curves[1:])
    assert (np.array(block) == np.array(pairwise_distances(curves, geometry))[:, :1, 1:]).all()


def test_the_warp_is_the_one_that_was_made():
    f, g = np.sin(9 * T**1.5), np.sin(9 * np.linspace(0, 1, 55))
    fit = elastic_align(f, g)
    assert np.abs(fit.warp - T**1.5).max() < 0.03 and np.abs(fit.aligned - f).max() < 0.15
    assert (fit.warp[0], fit.warp[-1]) == (0, 1) and (np.diff(fit.warp) >= 0).all()
    assert (fit.amplitude, fit.phase) == elastic_distance(f, g)


@pytest.mark.parametrize("geometry", ["multivariate", "track", "curve", "outline"])
def test_every_geometry_is_brought_into_the_others_time(geometry):
    def curve(t):
        turns = (6.2 if geometry == "outline" else 4) * t
        return np.column_stack([20 + 5 * np.sin(turns), 179 + (6 + 2 * np.sin(turns)) * np.cos(turns)])

    f, g = curve(T), curve(T**1.4)
    if geometry in ("curve", "outline"):
        g = 3 * g @ [[0, 1], [-1, 0]]
    fit = elastic_align(f, g, geometry)
    assert fit.aligned.shape == f.shape and np.abs(fit.aligned - f).max() < 0.6
    assert (fit.amplitude, fit.phase) == elastic_distance(f, g, geometry)


@pytest.mark.parametrize("shapeless", [np.ones((12, 2)), np.full((5, 2), np.nan), []])
def test_a_curve_with_no_shape_costs_only_itself(shapeless):
    with pytest.warns(RuntimeWarning, match="curve 2: it is constant or empty"):
        depths = np.array(elastic_depths([*TRACKS[:2], shapeless, *TRACKS[2:]], "curve"))
        block = pairwise_distances(TRACKS, "curve", against=[*TRACKS[:2], shapeless])[0]
    assert np.isnan(depths[:, 2]).all() and (np.delete(depths, 2, 1) == elastic_depths(TRACKS, "curve")).all()
    assert np.isnan(block).tolist() == [[False, False, True]] * 4
    assert not depth_outliers(depths[0])[2]
    with pytest.warns(RuntimeWarning):
        assert np.isnan(
            [*elastic_distance(shapeless, shapeless, "curve"), elastic_align(TRACKS[0], shapeless, "curve").phase]
        ).all()
