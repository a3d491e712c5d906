"""The strength judge."""

import json
from datetime import timedelta

import numpy as np
import pytest
from support.curves import Monitor, cut, path, track, undisturbed
from support.storms import QUIET, SEASON, hurricane, lines_of, past_hurricanes

RULES = QUIET | {"judge_budgets": {"strength": 0.04}}
JUNE = SEASON.replace(month=6)


def two_seasons():
    """Return the same tracks twice: at 40 kt in June, and at 110 kt in September."""
    storms = []
    for storm in past_hurricanes(40):
        june = [time.replace("-09-", "-06-") for time in storm["times"]]
        storms.append(storm | {"id": f"june-{storm['id']}", "times": june, "channels": {"wind": [40] * len(june)}})
        storms.append(storm | {"channels": {"wind": [110] * len(june)}})
    return storms


@pytest.fixture
def monitor():
    return undisturbed(two_seasons(), **RULES)


def test_a_wind_that_is_ordinary_in_september_is_a_finding_in_june(monitor):
    assert monitor.send(hurricane("late", 105)).strength.excess == -5 and not monitor.alerts
    storm = hurricane("early", [40] * 9 + [75, 105, 115], start=JUNE, name="Beryl")
    score = monitor.send(storm)
    assert (score.findings, score.strength.excess) == (("strength",), 75)
    assert (score.strength.start, score.strength.end) == (storm["times"][9], storm["times"][11])
    assert score.strength.p_value == score.strength.now == 1 / 81
    assert score.headline == (
        "Hurricane Beryl, near Marsh Harbour, Bahamas, is unusually strong there for June (115 kt); "
        "the rarest of 81 storms."
    )
    assert lines_of(score)["Unusual"].startswith("Its 115 kt is 75 kt more than the third strongest of the 30 storms")


def test_a_peak_that_is_over_is_dated(monitor):
    score = monitor.send(hurricane("early", [40, 80, 120, 80, 40], start=JUNE, name="Beryl"))
    assert "reached an unusual 120 kt on 1 Jun 2020" in score.headline and score.strength.now > 0.1


def test_a_score_does_not_depend_on_how_the_track_came_or_on_a_restart(monitor):
    random = np.random.default_rng(0)
    storm = hurricane("a", (5 * random.integers(8, 16, 20)).tolist(), after=8, start=JUNE + timedelta(days=40))
    for count in range(1, 21):
        if count % 5 == 0:  # A past wind is revised.
            storm["channels"]["wind"][random.integers(count)] += 10
        if count % 7 == 0:  # The window changes.
            monitor.send(hurricane(f"other-{count}", 130, start=JUNE + timedelta(days=40), final=True))
        fresh = Monitor(monitor.stored, **RULES).send(cut(storm, count, id="fresh"))
        assert monitor.send(cut(storm, count)).strength == fresh.strength is not None
    assert all("strength" in json.loads(monitor.stored["curve", "NA", key])["peaks"] for key in monitor.members())


def test_it_waits_for_thirty_neighbours_with_winds():
    monitor = undisturbed(past_hurricanes(30), warm_up=5, **RULES)
    assert monitor.send(hurricane("a", 150)).strength is None
    assert monitor.send(*past_hurricanes(31), hurricane("b", 150)).strength.p_value == 1 / 32


@pytest.mark.slow
def test_the_budgets_of_stall_and_strength_hold_for_a_whole_life():
    random = np.random.default_rng(0)
    storms = []
    for number in range(900):
        count = random.integers(8, 25)
        wind = (30 + 5 * random.integers(-1, 3, count).cumsum()).clip(20).tolist()
        fixes = path(random, count) * random.uniform(0.4, 1)
        start = SEASON + timedelta(days=365 * (number // 10) + 5 * (number % 10))
        storms.append(track(number, fixes, start, channels={"wind": wind}))
    monitor = undisturbed(storms, window=200, points=4, **QUIET, judge_budgets={"stall": 0.1, "strength": 0.1})
    for finding in ("stall", "strength"):
        assert 0.07 < np.mean([finding in score["findings"] for score in monitor.scores[200:]]) < 0.13
