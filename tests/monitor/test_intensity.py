from datetime import timedelta

import pytest
from support.curves import START, Monitor, cut, history, plain_storm, undisturbed


def winds(storm, *knots, **more):
    """The last wind holds to the end."""
    count = len(storm["lat"])
    return storm | {"channels": {"wind": [*knots, *[knots[-1]] * count][:count]} | more}


def past(count=60):
    """The greatest gains are 10 kt, but for one of 40 and two of 30."""
    gains = [40, 30, 30, *[10] * count]
    return [
        winds(one, 30, 30, 30, 30, 30 + gain) for one, gain in zip(history(count, reference=True), gains, strict=False)
    ]


@pytest.fixture
def monitor():
    return undisturbed(past(), k=50, budget=0, judge_budgets={"intensity": 0.05})


def test_it_speaks_before_a_track_has_a_shape_and_names_the_last_that_gained_as_much(monitor):
    storm = winds(plain_storm(), 30, 35, 45, 55, 65, 70)
    monitor.send(*(cut(storm, count) for count in range(1, 21)), storm)
    assert [score["status"] for score in monitor.scores[3:5]] == ["too_short", "unusual"]
    (alert,) = monitor.alerts
    assert (alert["finding"], alert["p_value"]) == ("intensity", None)
    start, end = storm["times"][0], storm["times"][4]
    record = {"rank": 2, "of": 61, "last": {"id": "past-0", "name": None, "time": "2019-06-29T00:00:00Z"}}
    expected = {"p_value": 2 / 61, "start": start, "end": end, "gain": 35, "now": 2 / 61, "record": record}
    assert alert["intensity"] == expected
    assert "It has gained 35 kt in 24 hours, from 30 to 65 kt. Only 1 of the last 60 Atlantic" in alert["summary"]
    assert "it ranks 2nd, and the last to match it was past-0 in June 2019." in alert["summary"]
    assert (monitor.scores[-1]["intensity"]["end"], monitor.scores[-1]["intensity"]["now"]) == (end, 1)


def test_a_tie_counts_against_the_storm(monitor):
    score = monitor.send(winds(plain_storm(final=False), 30, 30, 30, 30, 60))
    assert (score.intensity.p_value, score.findings) == (4 / 61, ())


def test_missing_winds_are_not_zeros(monitor):
    assert monitor.send(winds(plain_storm(final=False), 90, *[None] * 6, 95)).intensity.gain == 0
    assert monitor.send(plain_storm("none", final=False)).intensity is None
    monitor.send(*(storm | {"id": f"windless-{k}"} for k, storm in enumerate(history(40, seed=1, reference=True))))
    score = monitor.send(winds(plain_storm(final=False), 30, 80))
    assert score.intensity.p_value == 1 / 61 and "None of the last 60 Atlantic storms with winds" in score.summary


def test_a_mistyped_wind_is_no_gain(monitor):
    for knots in ([100] * 9 + [10, 100], [10, 100], [45] * 19 + [145]):
        score = monitor.send(winds(plain_storm(final=False), *knots))
        assert score.intensity.gain == 0 and "Ignored the wind of 1" in score.summary


def test_uneven_fixes_give_a_gain_that_was_seen_within_24_hours(monitor):
    hours = [0, 3, 9, 17, 26, 27.5, 60]
    storm = cut(winds(plain_storm(), 30, 40, 45, 50, 60, 62, 130), 7)
    storm["times"] = [(START + timedelta(hours=hour)).isoformat() for hour in hours]
    found = monitor.send(storm).intensity
    assert (found.gain, found.start, found.end, found.now) == (20, "2020-08-01T03:00:00Z", "2020-08-02T02:00:00Z", None)


def test_only_tropical_gains_count_and_a_revision_withdraws(monitor):
    storm = winds(plain_storm(final=False), *[30] * 10, 90)
    monitor.send(storm, winds(storm, *[30] * 10, 90, stage=["tropical"] * 10 + ["extratropical"] * 10))
    assert [(alert["event"], alert["intensity"]["gain"]) for alert in monitor.alerts] == [
        ("raised", 60),
        ("withdrawn", 0),
    ]


def test_a_history_with_no_winds_is_said():
    monitor = undisturbed([*history(reference=True), plain_storm("windless", final=False)])
    assert "winds" not in monitor.scorer.view("NA").warnings
    score = monitor.send(winds(plain_storm(final=False), 30, 90))
    assert score.intensity is None and "too few references have winds" in score.summary
    assert "The history of group NA has no winds" in monitor.scorer.view("NA").warnings["winds"]
    assert "winds" not in undisturbed(past()).scorer.view("NA").warnings
    assert "winds" not in Monitor(monitor.stored, budget=0).scorer.view("NA").warnings
