"""The words for one unusual cycle: its sensor, the part of the cycle, the size of the difference, and its duration."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from machines import counted, message, planted_faults, screw_runs, screw_shares
from support.curves import Monitor
from support.cycles import SENSORS, cycle, pulse

from stormdepth import ElasticOutlierDetector
from stormdepth.connectors.messages.codec import decode
from stormdepth.core.cycles.differences import locate
from stormdepth.core.geometry import Samples
from stormdepth.core.times import to_iso
from stormdepth.monitor.words.cycles import describe_duration


def timed(identifier, random, seconds=None, fault=0, dated=False, **fields):
    """A cycle of about 10 seconds, whose force is `fault` too high from 60% to 70% of the way through."""
    values = pulse(random, count=101)
    values[60:71] += fault
    times = np.linspace(0, seconds or random.normal(10, 0.1), 101).tolist()
    return message(identifier, ["force"], values[:, None], map(to_iso, times) if dated else times, **fields)


def taught(random, dated=False, **rules):
    monitor = Monitor(**rules)
    monitor.send(*(timed(k, random, dated=dated, reference=True) for k in range(100)))
    return monitor


@pytest.mark.slow
def test_the_sensor_and_the_place_of_planted_faults_are_right_nine_times_in_ten():
    random = np.random.default_rng(5)
    seen = planted_faults(counted(cycle(random) for _ in range(170)), SENSORS, 5, references=100)
    assert seen["flagged"] > 55 and seen["both"] >= 0.9 * seen["flagged"]


@pytest.mark.parametrize(("dated", "place"), [(False, r"from time 6 to 7"), (True, r"from 6\.0 s to 7\.0 s")])
def test_the_words_give_the_size_in_the_sensors_units_and_the_place_in_the_cycles_time(dated, place):
    random = np.random.default_rng(0)
    score = taught(random, dated).send(timed("odd", random, 10, fault=-3, dated=dated))
    assert re.match(rf"odd has force 3\.\d below normal {place}; ", score.headline)
    found = re.search(r"\(60% to 70% of the way through\): (\S+) where similar curves have (\S+)\. ", score.summary)
    assert float(found[2]) - float(found[1]) == pytest.approx(3, abs=0.4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("live", [False, True])
def test_curves_of_vastly_different_sizes_are_still_described(live):
    random = np.random.default_rng(0)

    def curve():
        sizes = random.choice([0, 1e-160, 1, 1e9, 1e50], 2)
        return Samples(random.choice(sizes, (9, 2)) * random.choice([-1, 1], (9, 2)), np.arange(9.0))

    for _ in range(200):
        found = locate(curve(), [curve() for _ in range(4)], None, live, with_lag=True)
        assert 0 <= found.first <= found.last < 9
        assert np.isfinite([found.observed, found.normal, found.mean_gap, found.lag or 0]).all()


@pytest.mark.parametrize(("duration", "usual"), [(1500, 10), (1e50, 1e-300)])
def test_a_vastly_longer_cycle_is_described_without_a_percentage(duration, usual):
    curve = decode(json.dumps(timed("odd", np.random.default_rng(0))).encode())
    assert describe_duration(curve, duration, usual)[1] == "was over 100 times longer than usual"


def test_a_cycle_that_is_under_way_is_described_too():
    random = np.random.default_rng(0)
    monitor, whole = taught(random), timed("odd", random, 10, fault=8, final=False)
    score = monitor.send(whole | {"times": whole["times"][:80], "values": {"force": whole["values"]["force"][:80]}})
    assert (score.stretch.start, score.stretch.end) == pytest.approx((6, 7), abs=0.15)
    assert re.search(r"force is up to [78]\.\d above normal", score.summary)


@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.parametrize(("seconds", "said"), [(8, "20% shorter"), (13, "30% longer")])
def test_a_cycle_of_the_usual_shape_but_another_duration_is_flagged(frozen, seconds, said):
    random = np.random.default_rng(0)
    monitor = taught(random, frozen=frozen)
    score = monitor.send(timed("odd", random, seconds))
    assert (score.priority, score.standout.side, score.standout.channel) == ("normal", "duration", None)
    assert score.headline.startswith(f"odd was {said} than usual") and "against the usual 10.0" in score.summary
    assert not monitor.send(timed("live", random, seconds, final=False)).findings


def test_duration_plays_no_part_without_times_or_if_all_are_equal():
    random = np.random.default_rng(0)
    untimed, equal = Monitor(), Monitor()
    for number in range(80):
        values = pulse(random, count=50).tolist()
        untimed.send({"id": number, "values": values})
        equal.send({"id": number, "values": values, "times": list(range(50))})
    assert [score["p_value"] for score in untimed.scores] == [score["p_value"] for score in equal.scores]
    finer = np.interp(np.linspace(0, 49, 99), range(50), values).tolist()
    assert not untimed.send({"id": "finer", "values": finer}).findings
    assert equal.send({"id": "longer", "values": finer, "times": list(range(99))}).standout.side == "duration"


def test_the_estimator_judges_duration_as_the_daemon_does():
    random = np.random.default_rng(0)
    messages = [timed(k, random, seconds=8 if k == 60 else None) for k in range(70)]
    frames = [pd.DataFrame({"time": one["times"], "force": one["values"]["force"]}) for one in messages]
    model = pickle.loads(pickle.dumps(ElasticOutlierDetector().fit(frames[:60])))
    monitor = Monitor(frozen=True)
    monitor.send(*(one | {"values": one["values"]["force"], "reference": one["id"] < 60} for one in messages))
    assert model.p_values(frames[60:]).tolist() == [score["p_value"] for score in monitor.scores]
    assert model.p_values(frames[60:])[0] == 1 / 61


@pytest.mark.slow
def test_most_bad_screw_runs_are_within_the_default_budget_and_few_good_ones(data):
    runs = screw_runs(data)
    shares = screw_shares(runs, [index for index, run in enumerate(runs) if run["label"] == "OK"][:300])
    bad, good = shares["stormdepth"]
    assert bad >= 0.75 and good <= 0.04 and bad > max(shares["Duration alone"][0], shares["Nearest neighbour"][0])
