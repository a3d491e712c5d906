"""One wrong date costs only the sample or the forecast that has it, and the score says so."""

import json

import numpy as np
import pandas as pd
import pytest
from support.curves import Monitor, cut, forecast, history, looping_storm, member, plain_storm, samples, undisturbed

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.connectors.readers import read_file
from stormdepth.core import pairwise_distances

STORM = looping_storm()
WRONG = {
    "a year late": "2021-08-02T06:00:00Z",
    "a month late": "2020-09-02T06:00:00Z",
    "in 1970": "1970-01-01T00:00:00Z",
}


@pytest.fixture(scope="module")
def stored():
    return undisturbed(history(reference=True)).stored


def without(message, index):
    return message | {name: message[name][:index] + message[name][index + 1 :] for name in ("times", "lat", "lon")}


def dated(message, index, time):
    return message | {"times": [*message["times"][:index], time, *message["times"][index + 1 :]]}


@pytest.mark.parametrize("wrong", [*WRONG.values(), "2020-08-14T06:00:00Z"], ids=[*WRONG, "12 days late"])
def test_a_storm_that_comes_fix_by_fix_is_judged_as_if_the_misdated_fix_were_missing(stored, wrong):
    score = Monitor(stored).send(*samples(dated(STORM, 5, wrong))[:30])
    expected = Monitor(stored).send(cut(without(STORM, 5), 29))
    assert (score.motion, score.latitude, score.time) == (expected.motion, expected.latitude, expected.time)
    assert "motion" in score.findings and score.left_out == (wrong,) and "Left out the fix dated " in score.summary


@pytest.mark.parametrize("index", [0, 5, 29])
@pytest.mark.parametrize("wrong", WRONG.values(), ids=WRONG)
def test_a_whole_track_loses_only_its_misdated_fix_wherever_that_stands(wrong, index):
    curve = decode(encode(dated(cut(STORM, 30), index, wrong)))
    assert np.array_equal(curve.samples.times, decode(encode(without(cut(STORM, 30), index))).samples.times)


def test_times_that_are_merely_out_of_order_are_still_refused():
    with pytest.raises(Refusal, match=r"times\[6\] is not after"):
        decode(encode(dated(STORM, 5, STORM["times"][9])))


def test_a_storm_that_returns_after_ten_days_and_a_sparse_series_lose_nothing():
    returned = dated(cut(STORM, 12), 11, "2020-08-13T18:00:00Z")
    months = {"id": 1, "times": [f"2020-{month:02}-01" for month in (1, 2, 3, 4, 9)], "values": [1, 2, 3, 4, 5]}
    assert [decode(encode(one)).misdated for one in (returned, months)] == [(), ()]


def test_a_machines_sample_from_a_reset_clock_is_left_out_by_the_daemon_and_in_python():
    times = [f"2024-01-01T10:00:{second:02}Z" for second in range(20)]
    cycle = {"id": 1, "times": ["1970-01-01T00:00:03Z", *times], "values": [9, *np.sin(range(20))]}
    score = Monitor().send(*samples(cycle))
    assert score.left_out == (cycle["times"][0],) and "Left out the sample dated 1 Jan 1970" in score.summary
    series = pd.Series(cycle["values"], pd.to_datetime(cycle["times"]))
    with pytest.warns(RuntimeWarning, match="samples dated far from all the others are left out"):
        assert pairwise_distances([series, series[1:]])[0][0, 1] == pytest.approx(0, abs=1e-6)


def test_don_2023_with_a_fix_dated_2024_still_makes_its_loop(data, recent_atlantic):
    (don,) = (json.loads(encode(item.message)) for item in read_file(data / "atcf/b-decks/bal052023.dat"))
    past = [json.loads(encode(item.message)) | {"reference": True} for item in read_file(recent_atlantic)[:120]]
    wrong = don["times"][5].replace("2023", "2024")
    score = undisturbed(past).send(*samples(dated(don, 5, wrong)))
    assert (score.left_out, score.time, score.latitude) == ((wrong,), don["times"][-1], don["lat"][-1])
    assert score.motion.manoeuvre == "loop"


@pytest.mark.parametrize("fix_is_misdated_too", [False, True])
def test_a_forecast_from_2032_keeps_out_no_later_forecast(stored, fix_is_misdated_too):
    def fix(count):
        whole = forecast(STORM, count, member("OFCL", STORM, count))
        return samples(STORM)[count - 1] | {"forecast": whole["forecast"]}

    wrong = fix(14)
    wrong["forecast"]["issued"] = "2032-08-04T06:00:00Z"
    if fix_is_misdated_too:
        wrong["time"] = wrong["forecast"]["issued"]
    monitor = Monitor(stored)
    assert monitor.send(*samples(STORM)[:12], fix(13), wrong).outlook.issued == STORM["times"][12]
    assert monitor.send(fix(15)).outlook.issued == STORM["times"][14]


def test_a_forecast_from_2032_is_ignored_with_a_warning():
    message = forecast(plain_storm(), 12, member("OFCL", plain_storm(), 12))
    message["forecast"]["issued"] = "2032-08-04T06:00:00Z"
    score = Monitor().send(message)
    assert "Ignored the forecast: it is issued at 2032-08-04T06:00:00Z, over two days after" in score.summary


def deck_rows(fixes):
    for time, lat, lon in fixes:
        for radius in (34, 50):
            position = f"{round(10 * lat)}N, {round(-10 * lon)}W"
            yield f"AL, 05, {pd.Timestamp(time):%Y%m%d%H},   , BEST,   0, {position},  55, 1000, TS, {radius}, NEQ,"


def table_rows(fixes):
    yield "name,time,lat,lon"
    yield from (f"Don,{time},{lat},{lon}" for time, lat, lon in fixes)


@pytest.mark.parametrize(
    ("name", "rows"), [("bal052020.dat", deck_rows), ("deck.dat", deck_rows), ("a.csv", table_rows)]
)
@pytest.mark.parametrize("year", ["2019", "2021", "2030"])
@pytest.mark.parametrize("wrong", [(0,), (11,), (19,), (18, 19), (0, 1, 2)], ids=str)
def test_a_storm_in_a_file_stays_one_storm_without_its_fixes_of_a_wrong_year(tmp_path, caplog, name, rows, year, wrong):
    storm = cut(STORM, 20)
    fixes = list(zip(storm["times"], storm["lat"], storm["lon"], strict=True))

    def read(fixes):
        (tmp_path / name).write_text("\n".join([*rows(fixes), ""]))
        return [(item.message.id, item.message.times, item.end) for item in read_file(tmp_path / name)]

    expected = read(fix for index, fix in enumerate(fixes) if index not in wrong)
    mistyped = [(year + time[4:] if index in wrong else time, *place) for index, (time, *place) in enumerate(fixes)]
    assert read(mistyped) == expected and len(expected) == 1
    assert f"its date, {year}-0" in caplog.text
