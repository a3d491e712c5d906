"""Outlooks for a stall and for a gain of wind, the odds, and ensembles that are kept apart."""

import pytest
from support.curves import Monitor, cut, forecast, undisturbed
from support.storms import OPEN_SEA, QUIET, hurricane, lines_of, past_hurricanes

from stormdepth.monitor.judges.outlook.odds import CALIBRATIONS
from stormdepth.monitor.terminal.columns import csv_columns

RULES = QUIET | {"judge_budgets": {"stall": 0.04, "intensity": 0.04}}
STALLING = hurricane("AL072020", pause=10, after=10, name="Dora")  # It stops at its 12th fix.
PASSING = hurricane("AL072020", after=20, name="Dora")
DEEPENING = hurricane("AL072020", [70] * 12 + [85, 100, 115, 130], after=20, name="Dora")


@pytest.fixture
def monitor():
    return undisturbed(past_hurricanes(pause=2), **RULES)


def ahead(storm, count, name="OFCL", step=1, shift=0, **fields):
    """Return a storm's next five days as a forecast track. `shift` is added to its winds."""
    part = slice(count - 1, count + 20, step)
    winds = [wind + shift for wind in storm["channels"]["wind"][part]]
    return (
        {"name": name, "channels": {"wind": winds}}
        | {key: storm[key][part] for key in ("times", "lat", "lon")}
        | fields
    )


def ensemble(prefix, stalling, size, count=10):
    return [ahead(STALLING if k < stalling else PASSING, count, f"{prefix}{k:02}") for k in range(size)]


def events(monitor):
    return [(alert["event"], alert["finding"]) for alert in monitor.alerts]


def test_a_stall_is_foreseen_with_its_place_and_days_and_comes_true(monitor):
    score = monitor.send(forecast(STALLING, 8, ahead(STALLING, 8, step=2)))
    assert (score.findings, score.outlook.findings, score.priority) == (("outlook",), ("stall",), "high")
    assert score.headline.startswith(
        "Hurricane Dora is forecast to stall for 72 hours, near Marsh Harbour, Bahamas, on"
    )
    assert score.headline.endswith(" 3-6 Sep 2020; the rarest of 61 storms.")
    assert score.outlook.stall.p_value == 1 / 61 and score.outlook.odds is None
    monitor.send(*(forecast(STALLING, count, ahead(STALLING, count)) for count in range(9, 31)))
    assert events(monitor) == [("raised", "outlook"), ("escalated", "stall")]
    assert "The outlook of a stall, raised on 2 Sep 2020 18:00 UTC, came true." in monitor.alerts[1]["summary"]
    assert monitor.scores[-1]["findings"] == ["stall"]


def test_a_forecast_stall_far_from_land_has_normal_priority(monitor):
    storm = hurricane("AL072020", pause=10, at=OPEN_SEA)
    assert monitor.send(forecast(storm, 8, ahead(storm, 8))).priority == "normal"


def test_a_stall_on_the_last_days_is_told_but_raises_no_outlook(monitor):
    score = monitor.send(forecast(STALLING, 2, ahead(STALLING, 2)))
    assert score.findings == () and score.outlook.stall.p_value == 1 / 61
    assert lines_of(score)["Forecast"].endswith("but that is too far ahead to raise an outlook.")


def test_a_gain_is_foreseen_and_a_forecast_without_winds_is_not_judged_on_them(monitor):
    score = monitor.send(forecast(DEEPENING, 12, ahead(DEEPENING, 12, step=2)))
    assert score.outlook.findings == ("intensity",)
    assert "is forecast to gain 60 kt in 24 hours, " in score.headline and " by 4 Sep 2020; " in score.headline
    windless = monitor.send(forecast(STALLING, 12, ahead(STALLING, 12, channels=None)) | {"id": "other"})
    assert (windless.outlook.findings, windless.outlook.stall) == ((), None)


def test_a_second_kind_of_outlook_escalates_once_and_each_ends_by_itself_across_a_restart(monitor):
    both = hurricane("AL072020", [70] * 12 + [85, 100, 115, 130], pause=10, after=10)
    monitor.send(forecast(PASSING, 9, ahead(DEEPENING, 9)), *(forecast(PASSING, k, ahead(both, k)) for k in (10, 11)))
    assert events(monitor) == [("raised", "outlook"), ("escalated", "outlook")]
    assert "is forecast to stall" in monitor.alerts[1]["headline"]
    restarted = Monitor(monitor.stored, **RULES)
    score = restarted.send(forecast(PASSING, 11, ahead(STALLING, 11)))
    assert "unusual gain of wind, raised on 3 Sep 2020 00:00 UTC, did not come true" in score.summary
    restarted.send(forecast(PASSING, 12, ahead(PASSING, 12)))
    assert events(restarted) == [("withdrawn", "outlook")]


def test_any_agencys_official_forecast_can_raise_an_outlook(monitor):
    score = monitor.send(forecast(PASSING, 10, ahead(PASSING, 10, model="JTWC"), ahead(STALLING, 10, model="JMA")))
    assert lines_of(score)["Unusual"].startswith("The JMA forecast of 3 Sep 2020 06:00 UTC expects it to stall for ")
    assert lines_of(score)["Forecast"] == "The JTWC forecast of 3 Sep 2020 06:00 UTC has no unusual gain of wind."


def test_a_large_ensemble_does_not_hide_a_small_one(monitor):
    score = monitor.send(forecast(PASSING, 10, *ensemble("AP", 12, 20), *ensemble("EE", 1, 50, count=9)))
    counts = [(one.model, one.issued[11:13], one.members, one.stall, one.motion) for one in score.outlook.ensembles]
    assert counts == [("ECMWF", "00", 50, 1, None), ("GEFS", "06", 20, 12, None)] and score.outlook.members == 70
    assert score.headline.startswith("Category 1 Hurricane Dora may stall near Marsh Harbour, Bahamas, on ")
    assert score.headline.endswith("; 12 of 20 GEFS members do.")
    assert lines_of(score)["Forecast"].startswith(
        "Of 50 ECMWF members from 3 Sep 2020 00:00 UTC, 1 stalls. "
        "Of 20 GEFS members from 3 Sep 2020 06:00 UTC, 12 stall."
    )
    mean = (CALIBRATIONS["stall"].probability(12 / 20) + CALIBRATIONS["stall"].probability(1 / 50)) / 2
    assert (score.outlook.odds.stall, score.outlook.odds.motion) == (pytest.approx(mean, abs=0.001), None)
    cells = {name: read(score) for name, read in csv_columns(alerts=False).items()}
    assert cells["outlook_findings"] == "stall" and cells["outlook_ensembles"].endswith(
        "members=20 stall=12 intensity=0"
    )


def test_odds_need_ten_members_rise_with_their_share_and_are_never_certain(monitor):
    assert monitor.send(forecast(PASSING, 10, *ensemble("AP", 9, 9))).outlook.odds is None
    odds = [monitor.send(forecast(PASSING, 10, *ensemble("AP", k, 10))).outlook.odds.stall for k in range(11)]
    assert odds == sorted(set(odds)) and 0 < odds[0] < 0.05 and 0.9 < odds[-1] < 1


def test_a_members_error_in_the_present_wind_is_not_taken_for_a_gain(monitor):
    for storm, shift, expected in ((PASSING, 50, 0), (DEEPENING, -40, 10)):
        members = [ahead(storm, 12, f"AP{k:02}", shift=shift) for k in range(10)]
        assert monitor.send(forecast(PASSING, 12, *members)).outlook.ensembles[0].intensity == expected


def test_a_member_is_followed_for_five_days(monitor):
    late = hurricane("AL072020", [70] * 26 + [130], after=20)
    members = [
        {"name": k, "channels": late["channels"]} | {key: late[key] for key in ("times", "lat", "lon")}
        for k in range(10)
    ]
    assert [monitor.send(forecast(late, count, *members)).outlook.ensembles[0].intensity for count in (6, 7)] == [0, 10]


def test_fields_that_release_2_ignored_may_still_hold_anything(monitor):
    score = monitor.send(forecast(STALLING, 10, ahead(STALLING, 10, model=[1], issued=7)))
    assert score.outlook.findings == ("stall",) and "Ignored" not in score.summary


def test_a_motion_budget_of_0_still_turns_off_every_outlook():
    monitor = undisturbed(past_hurricanes(), judge_budgets={"motion": 0})
    score = monitor.send(forecast(DEEPENING, 12, ahead(DEEPENING, 12)))
    assert score.outlook is None and score.intensity and monitor.send(cut(DEEPENING, 16)).intensity.gain == 60
