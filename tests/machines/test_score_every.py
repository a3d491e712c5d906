"""--score-every: samples wait for their curve's next score, and none is lost."""

import numpy as np
import pytest
from support.curves import Monitor, write_lines
from support.cycles import pulse
from support.processes import results

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal

RANDOM = np.random.default_rng(0)
GOOD = [{"id": k, "times": list(range(25)), "values": pulse(RANDOM, count=25).tolist()} for k in range(35)]
VALUES = pulse(RANDOM, count=25).tolist()
SAMPLES = [{"id": "x", "time": time, "value": value} for time, value in enumerate(VALUES)]
END = {"id": "x", "final": True}


def scores_of(messages, restart=False, **rules):
    monitor = Monitor(**rules)
    monitor.send(*(one | {"reference": True} for one in GOOD))
    for message in messages:
        monitor.send(message)
        if restart:
            monitor.scorer = Monitor(monitor.stored, **rules).scorer
    return monitor.scores


@pytest.mark.parametrize("restart", [False, True])
def test_every_nth_sample_and_the_end_get_the_scores_that_they_would_have_had(restart):
    each = scores_of([*SAMPLES, END])
    assert scores_of([*SAMPLES, END], restart, score_every=10) == [each[9], each[19], each[25]]


def test_late_repeated_and_missing_samples_end_in_the_same_curve():
    jumbled = [*SAMPLES[:12], SAMPLES[3] | {"value": None}, *SAMPLES[:11:-1], *SAMPLES[20:], *SAMPLES[4:12], END]
    assert scores_of(jumbled, score_every=4)[-1] == scores_of(jumbled)[-1]


def test_a_sample_for_a_finished_curve_is_scored_at_once():
    scores = scores_of([*SAMPLES[:5], *SAMPLES[6:], END, SAMPLES[5]], score_every=100)
    assert len(scores) == 2 and scores[-1] == scores_of([*SAMPLES, END])[-1]


@pytest.mark.parametrize(
    "bad", [{"value": [1, 2]}, {"value": [None, None]}, {"time": "2025-01-01T00:00"}, {"lat": 1, "lon": 2}]
)
def test_a_bad_sample_is_refused_alone(bad):
    monitor = Monitor(score_every=10)
    monitor.send(*SAMPLES[:5])
    with pytest.raises(Refusal):
        monitor.send(SAMPLES[5] | bad)
    monitor.send(*SAMPLES[5:], END)
    assert monitor.scorer.view("default").entries["x"].curve.samples.values.ravel().tolist() == VALUES


def test_a_curve_that_reaches_the_size_limit_can_still_be_finished(monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 400)
    monitor = Monitor(score_every=100)
    with pytest.raises(Refusal, match="would be over"):
        monitor.send(*SAMPLES)
    assert monitor.send(END).final


def test_a_curve_whose_samples_wait_is_not_silent():
    monitor = Monitor(score_every=10)
    monitor.send(SAMPLES[0])
    monitor.now = 15 * 86400
    assert monitor.scorer.silent(monitor.now) == [("default", "x")]
    monitor.send(SAMPLES[1])
    assert not monitor.scorer.silent(monitor.now)


@pytest.mark.process
def test_the_option_serves_single_samples_and_a_live_replay(tmp_path):
    file = write_lines(tmp_path / "a.jsonl", [GOOD[0], *SAMPLES, END])
    assert [score["time"] for score in results("replay", file, "--live", "--score-every", 10)] == [9, 19, 24] * 2
