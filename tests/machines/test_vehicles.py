"""A trip that leaves its route or runs late is flagged while it is under way, in words that say which and where."""

import re

import numpy as np
import pytest
from support.curves import Monitor, history
from support.processes import results
from support.trips import KM, as_it_goes, position, trip

from stormdepth.core.geography.places import Place
from stormdepth.core.geometry import Samples
from stormdepth.core.routes import Trip, compare


def taught(origin=(53.4, -2.98), **rules):
    random, monitor = np.random.default_rng(0), Monitor(**rules)
    monitor.send(*(trip(k, random, origin=origin, reference=True) for k in range(40)))
    return monitor, random


def alert_for(monitor, finding):
    return next(alert for alert in monitor.alerts if finding in alert["findings"])


def km_from(headline, place):
    lat, lon = map(float, re.search(r"at (\S+)°N (\S+)°W", headline).groups())
    return np.hypot(lat - place[0], 0.6 * (-lon - place[1])) * KM


@pytest.mark.parametrize("km", [1.5, 6.5])
def test_a_detour_is_flagged_before_the_bus_is_back_on_its_route(km):
    monitor, random = taught()
    last = monitor.send(*as_it_goes(trip(50, random, detour_at=km)))
    alert = alert_for(monitor, "route")
    assert not alert["final"] and alert["headline"].startswith("Trip 50 has left its usual route at")
    assert alert["priority"] == "normal" and km_from(alert["headline"], position(km - 0.6)) < 0.3
    assert re.search(r"went up to 3[4-7]0 m from it, and joined it at", last.summary)  # 500 m, at 45° to the road
    assert "delay" not in last.findings


@pytest.mark.parametrize("start_km", [0, 3])
def test_a_hold_up_is_flagged_while_the_bus_stands_wherever_it_joined_the_route(start_km):
    monitor, random = taught()
    last = monitor.send(*as_it_goes(trip(50, random, held_at=5.2, start_km=start_km)))
    alert = alert_for(monitor, "delay")
    assert "is running" in alert["headline"] and km_from(alert["headline"], position(5.2)) < 0.3
    assert (alert["latitude"], alert["longitude"]) == pytest.approx(position(5.2), abs=0.001)
    assert 8.5 <= float(re.search(r"ran (\S+) minutes late", last.summary)[1]) <= 11.5 and "route" not in last.findings


def test_a_wait_at_the_terminus_and_one_wrong_position_are_neither():
    monitor, random = taught()
    waited, glitch = trip(50, random, wait=20), trip(51, random)
    glitch["lat"][20] += 0.02
    monitor.send(waited, glitch)
    assert [{"route", "delay"} & set(score["findings"]) for score in monitor.scores] == [set(), set()]
    assert all(score["results"].keys() == {"route", "delay"} for score in monitor.scores)


def test_a_route_may_cross_the_date_line_and_the_users_place_is_named():
    origin = -17, 179.98
    monitor, random = taught(origin, places=(Place("the bridge", *position(4, origin)),))
    assert "after losing time near the bridge" in monitor.send(trip(50, random, held_at=4, origin=origin)).headline


def test_a_restart_changes_no_score():
    monitor, random = taught(window=40)
    monitor.send(*(trip(k, random) for k in range(40, 50)))
    late = trip(50, random, held_at=3, detour_at=6)
    assert Monitor(monitor.stored, window=40).send(late) == monitor.send(late)
    assert {"route", "delay"} <= set(monitor.scores[-1]["findings"])


def test_tracks_that_share_no_route_are_not_judged_on_one():
    random, monitor = np.random.default_rng(0), Monitor()
    for number in range(40):
        lat, lon = random.normal(0, 0.1, (2, 20)).cumsum(axis=1).tolist()
        monitor.send({"id": number, "group": "birds", "lat": lat, "lon": lon})
    monitor.send(*history(40))
    assert not any("results" in score for score in monitor.scores)
    assert not any("route" in monitor.scorer.view(group).budgets for group in ("birds", "NA"))


@pytest.mark.filterwarnings("error")
def test_a_trip_may_be_compared_with_vehicles_that_never_moved():
    minutes = 60 * np.arange(5.0)
    parked = Trip.of(Samples(np.zeros((5, 2)), minutes))
    moving = Trip.of(Samples(np.c_[np.zeros(5), np.arange(5) / KM], minutes))
    comparison = compare(moving, [parked] * 3)
    assert comparison.off_route == pytest.approx(range(5), abs=0.001) and np.isnan(comparison.delays).all()


@pytest.mark.process
def test_the_real_ferrys_wide_swing_and_its_extra_call_are_flagged(data):
    options = "--id", "trip", "--warm-up", 5, "--budget", 0.15, "--place", "Ellis Island=40.699,-74.040"
    alerts = results("replay", data / "routes/new-york-ferry-2020-12-08.csv", "--live", "--alerts", *options)
    found = {(alert["id"], alert["finding"]): alert for alert in alerts if alert["finding"] != "shape"}
    assert found.keys() == {("6", "route"), ("8", "delay")} and not any(alert["final"] for alert in found.values())
    assert "near Ellis Island" in found["8", "delay"]["summary"]
