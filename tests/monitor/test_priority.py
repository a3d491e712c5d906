"""The rule for priority, and what it does to episodes."""

from datetime import timedelta

import numpy as np
import pytest
from support.curves import Monitor, cut, history, odd_storm, track, undisturbed, wave
from support.storms import ABACO, OPEN_SEA, QUIET, SEASON, hurricane, lines_of, past_hurricanes, stage_at_end

from stormdepth.core.geography.places import Place

RULES = QUIET | {"judge_budgets": {"stall": 0.04}}
RIG = Place("Rig 7", OPEN_SEA[0] + 2, OPEN_SEA[1])  # 222 km away


def monitor_with(*places):
    return undisturbed(past_hurricanes(), places=places, **RULES)


def stalled(wind, **fields):
    return hurricane("a", wind, pause=16, **fields)


@pytest.mark.parametrize(
    ("storm", "places", "priority", "reason"),
    [
        (stalled(64), [], "high", "within 300 km of land"),
        (stalled(63), [], "normal", "no hurricane-force winds"),
        (stalled([70] * 16 + [34]), [], "high", "within 300 km of land"),  # It had 70 kt just 72 hours ago.
        (stalled([70] * 15 + [34]), [], "normal", "no hurricane-force winds"),
        (stalled([70] * 27 + [30]), [], "low", "under 34 kt"),
        (stalled([70] * 27 + [None]), [], "high", "within 300 km of land"),
        (stalled([70] * 22 + [None]), [], "normal", "wind is not known"),
        (stage_at_end(stalled(100), "subtropical"), [], "high", "within 300 km of land"),
        (stage_at_end(stalled(100), "extratropical"), [], "low", "not tropical"),
        (stalled(140, at=OPEN_SEA), [], "normal", "over 300 km from land"),
        (stalled(34, at=OPEN_SEA), [RIG], "high", "within 300 km of Rig 7"),
        (stalled(33, at=OPEN_SEA), [RIG], "low", "under 34 kt"),
        (stalled(140, at=(OPEN_SEA[0] - 1, OPEN_SEA[1])), [RIG], "normal", "over 300 km from land"),
        (stalled(100, at=(-17.5, 179.9), group="NA"), [], "high", "within 300 km of land"),
    ],
)
def test_the_rule(storm, places, priority, reason):
    score = monitor_with(*places).send(storm)
    assert (score.findings, score.priority) == (("stall",), priority)
    assert lines_of(score)["Priority"].startswith(priority.capitalize()) and reason in lines_of(score)["Priority"]


def test_a_finding_is_current_for_48_hours():
    monitor = monitor_with()
    storm = hurricane("a", 50, pause=8, after=14, at=OPEN_SEA)
    scores = [monitor.send(cut(storm, count)) for count in range(20, 35)]
    last_within = max(index for index, score in enumerate(scores) if score.stall.now <= 0.04)
    assert [score.priority for score in scores[last_within + 7 : last_within + 10]] == ["normal", "normal", "low"]
    assert len(monitor.alerts) == 1


def test_an_ordinary_storm_has_a_location_but_no_priority_or_headline():
    score = monitor_with().send(hurricane("a", 50))
    assert (score.priority, score.headline, lines_of(score)["Unusual"]) == (None, None, "Nothing so far.")
    assert score.location.place == "Marsh Harbour, Bahamas" and 30 < score.location.place_km < 50
    assert score.location.land_km < 25
    assert monitor_with().send(hurricane("a", 50, at=(28.5, -81.4))).location.land_km == 0


def test_a_users_place_is_named_when_it_is_near_or_is_the_nearest():
    villa = Place("Villa", ABACO[0] + 2, ABACO[1])
    monitor = monitor_with(RIG, villa)
    assert monitor.send(stalled(50)).headline.startswith("Tropical Storm a, 220 km S of Villa, has stalled")
    assert monitor.send(hurricane("b", at=(24, -48))).location.place == "Rig 7"
    assert monitor.send(hurricane("c", at=(21, -77))).location.place.endswith("Cuba")


def with_forecast(storm, positions, winds, hours=12, name="OFCL", age=0, stage="tropical"):
    last = SEASON + timedelta(hours=6 * (len(storm["lat"]) - 1))
    times = [(last + timedelta(hours=hours * (k + 1))).isoformat() for k in range(len(positions))]
    lat, lon = np.array(positions).T.tolist()
    member = {"name": name, "times": times, "lat": lat, "lon": lon}
    member["channels"] = {"wind": winds, "stage": [stage] * len(winds)}
    return storm | {"forecast": {"issued": (last - timedelta(hours=age)).isoformat(), "members": [member]}}


SOUTH_OF_BERMUDA = stalled(50, at=(28, -64.8))
PAST_BERMUDA = [(28.5, -64.8), (36, -64.8)]  # Both points are over 300 km from the island that lies between them.


@pytest.mark.parametrize(
    ("changes", "priority"),
    [
        ({"winds": [70, 70]}, "high"),
        ({"winds": [70, 45]}, "high"),
        ({"winds": [60, 60]}, "normal"),
        ({"winds": [70, 70], "hours": 70}, "normal"),
        ({"winds": [70, 70], "name": "AP01"}, "normal"),
        ({"winds": [70, 70], "age": 30}, "normal"),
        ({"winds": [70, 70], "stage": "extratropical"}, "normal"),
        ({"winds": [None, None]}, "normal"),
    ],
    ids=["hurricane", "weakening", "storm", "too late", "unofficial", "stale", "not tropical", "no winds"],
)
def test_the_next_72_hours_of_the_official_forecast_count(changes, priority):
    score = monitor_with().send(with_forecast(SOUTH_OF_BERMUDA, PAST_BERMUDA, **changes))
    assert score.priority == priority and ("official forecast brings it" in score.summary) == (priority == "high")


def test_an_episode_escalates_once_when_it_rises_to_high_even_across_a_restart():
    monitor = monitor_with()
    winds = [50] * 20 + [70, 30, 30, 70, 70]
    storm = hurricane("a", winds, pause=13)
    monitor.send(*(cut(storm, count) for count in range(12, 23)))
    restarted = Monitor(monitor.stored, **RULES)
    restarted.send(*(cut(storm, count) for count in range(23, 26)))
    assert [score["priority"] for score in restarted.scores] == ["low", "high", "high"] and not restarted.alerts
    assert [(alert["alert_id"], alert["finding"], alert["priority"]) for alert in monitor.alerts] == [
        ("NA/a/raised/1", "stall", "normal"),
        ("NA/a/escalated/1", "stall", "high"),
    ]
    restarted.send(hurricane("a", 40), cut(storm, 20), cut(storm, 21))  # A new episode can rise again.
    assert [alert["event"] for alert in restarted.alerts] == ["withdrawn", "raised", "escalated"]


def test_an_episode_that_is_raised_at_high_priority_and_a_corrected_old_storm_do_not_escalate():
    monitor = monitor_with()
    monitor.send(stalled(100), hurricane("a", 100, pause=17))
    monitor.send(stalled(60, id="b", final=True), stalled(70, id="b", final=True))
    assert monitor.events == [("a", "raised"), ("b", "raised")] and monitor.scores[-1]["priority"] == "high"


def test_a_storm_without_winds_or_stages_is_normal_and_a_ship_has_no_location():
    assert undisturbed(history(reference=True)).send(odd_storm(final=False)).priority == "normal"
    ships = undisturbed(history(reference=True, group="ships"))
    score = ships.send(odd_storm(final=False, group="ships"))
    assert (score.priority, score.location) == ("normal", None)
    assert not any(word in f"{score.headline} {score.summary}" for word in ("storm", "wind", "land", "Priority"))
    assert "winds" not in ships.scorer.view("ships").warnings


@pytest.mark.parametrize(("budget", "priority"), [(0, "normal"), (0.05, "normal"), (0.001, "low")])
def test_a_curve_that_only_the_whisker_flags_is_low_unless_the_whisker_is_the_only_test(budget, priority):
    random = np.random.default_rng(0)
    curves = [{"id": k, "values": wave(random, cycles=6 if k == 50 else 1.5).tolist()} for k in range(51)]
    score = undisturbed(curves[:-1], budget=budget).send(curves[-1])
    assert (score.status, score.priority) == ("outlier", priority)
    assert score.headline.endswith("stranger than all of the last 51 curves.") and score.location is None


def test_motion_stays_current_for_48_hours_too():
    fixes = np.array([history()[7]["lat"], history()[7]["lon"]]).T
    turns = np.linspace(0, 2 * np.pi, 9)[1:]
    storm = track("a", np.insert(fixes, 5, fixes[4] + np.column_stack([np.sin(turns), 1 - np.cos(turns)]), axis=0))
    monitor = undisturbed(history(reference=True), **QUIET, judge_budgets={"motion": 0.05})
    scores = [monitor.send(cut(storm, count)) for count in range(13, 39)]
    last_within = max(index for index, score in enumerate(scores) if score.motion.now <= 0.05)
    assert [score.priority for score in scores[last_within + 8 : last_within + 10]] == ["normal", "low"]
