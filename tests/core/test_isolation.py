"""The joint isolation of finished curves that are not tracks."""

import re

import numpy as np
import pytest
from support import naive
from support.curves import Monitor, wave
from support.cycles import CLEAN, cycle, sine

from stormdepth.core import pairwise_distances
from stormdepth.core.geometry import GEOMETRIES, Choices, Samples
from stormdepth.core.reference.window import Window
from stormdepth.monitor import ElasticOutlierDetector

T = np.linspace(0, 1, 60)


def blob(random):
    turns = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    radius = 1 + sum(random.normal(0, 0.1) * np.cos(k * turns + random.uniform(0, 6)) for k in (2, 3, 4))
    return np.column_stack([radius * np.cos(turns), radius * np.sin(turns)])


def samples(values):
    return Samples(np.reshape(values, (len(values), -1)), np.arange(len(values), dtype=float))


@pytest.mark.parametrize("count", [4, 40, 160])
def test_references_and_queries_have_the_isolations_of_the_slow_twin(count):
    random = np.random.default_rng(count)
    curves = np.array([sine(random) for _ in range(count + 1)])
    window = Window(GEOMETRIES["function"], count)
    window.fill(enumerate(map(samples, curves[:-1])))
    twin = naive.joint_isolations(*pairwise_distances(curves), curves[..., None], window._joint.nearest.tie_breakers)
    query = window.score_query(samples(curves[-1]), live=False)
    assert [*window.statistics().isolation, query.isolation] == pytest.approx(twin, rel=1e-4)
    assert query.p_value == (twin >= twin[-1]).mean()


MAKERS = {
    "function": lambda random: {"values": sine(random).tolist()},
    "coarse function": lambda random: {"values": random.integers(0, 3, 4).tolist()},  # many ties
    "multivariate": lambda random: {"values": cycle(random)[::4].tolist()},
    "curve": lambda random: {"points": blob(random).tolist()},
}


@pytest.mark.parametrize("kind", MAKERS)
def test_after_every_message_the_p_values_are_those_of_a_batch_on_the_window(kind):
    random, monitor = np.random.default_rng(1), Monitor(window=25, warm_up=3)
    for step in range(45 if kind == "curve" else 110):
        again, deleted = random.random() < 0.25, random.random() < 0.08
        identifier = step - int(random.integers(20)) * (again or deleted)
        score = monitor.send({"id": identifier} | ({"deleted": True} if deleted and step else MAKERS[kind](random)))
        view = monitor.scorer.view("default")
        if view.statistics is None:
            continue
        record, order = view.record, random.permutation(len(view.references))
        batch = Window(view.geometry, 25, choices=Choices(record.points, scales=record.scales))
        batch.fill((view.references[at], view.entries[view.references[at]].curve.samples) for at in order)
        if record.points:  # in any order, once the choices are made
            assert (batch.statistics().isolation == view.statistics.isolation[order]).all()
            if score and score.p_value and score.id in view.references:
                assert score.p_value == batch.score_reference(batch.index(score.id)).p_value
        if step % 10 == 0:
            restored = Monitor(monitor.stored, window=25, warm_up=3).scorer.view("default")
            assert (restored.statistics.isolation == view.statistics.isolation).all()


@pytest.mark.parametrize("kind", CLEAN)
def test_a_budget_is_the_share_of_clean_curves_that_are_flagged(kind):
    random, flags = np.random.default_rng(0), []
    for _ in range(24):
        curves = [CLEAN[kind](random) for _ in range(160)]
        flags += [*ElasticOutlierDetector(budget=0.05, points=16).fit(curves[:100]).predict(curves[100:])]
    assert 0.03 <= np.mean(np.array(flags) == -1) <= 0.07


def test_the_same_holds_for_a_rolling_window_of_noisy_sines():
    random, monitor = np.random.default_rng(0), Monitor(window=100, budget=0.05, alert_on="none", points=16)
    monitor.send(*({"id": k, "values": sine(random, noise=0.3).tolist()} for k in range(1100)))
    assert {score["status"] for score in monitor.scores[100:]} == {"normal", "unusual"}
    assert 0.03 <= np.mean([score["status"] == "unusual" for score in monitor.scores[100:]]) <= 0.07


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(
    ("fault", "count", "side", "said"),
    [
        ({"power": 1.8}, 60, "timing", "it runs about 9.[78] samples late there"),
        ({"cycles": 3}, 60, "shape", r"up to (1\.[7-9]|2\.0) (above|either side of) normal"),
        ({"height": 1.8}, 60, "level", r"whole range is 3.\d against the usual 2.\d"),
        ({"level": 1}, 60, "level", r"on average 0.9\d above normal throughout"),
        ({}, 25, "shape", "above normal from sample [56] to (9|10|11)"),  # cut off at 42%
    ],
)
def test_the_words_say_which_part_stands_out(noise, fault, count, side, said):
    random, monitor = np.random.default_rng(0), Monitor(budget=0.05, alert_on="none")
    monitor.send(*({"id": k, "values": sine(random, noise).tolist(), "reference": True} for k in range(99)))
    score = monitor.send({"id": "odd", "values": sine(random, noise, **fault)[:count].tolist()})
    assert (score.status, score.p_value, score.standout.side) == ("unusual", 0.01, side)
    assert re.search(said, score.summary)


def test_a_fault_that_repeats_a_few_times_does_not_hide_itself():
    random = np.random.default_rng(0)
    curves = [sine(random, level=k < 4) for k in range(300)]
    assert (ElasticOutlierDetector(budget=0.02).fit_predict(curves)[:4] == -1).all()


def test_among_equal_references_only_a_real_change_stands_out():
    model = ElasticOutlierDetector().fit([np.sin(6 * T)] * 40)
    assert model.p_values([np.sin(6 * T), np.sin(6 * T) + 0.5]).tolist() == [1, 1 / 41]


def test_a_short_first_curve_does_not_fix_the_points():
    random = np.random.default_rng(0)
    messages = [{"id": k, "values": wave(random, 60).tolist()} for k in range(40)]
    messages.append({"id": "odd", "values": (wave(random, 60) + 0.4 * np.sin(90 * T)).tolist()})
    stub, asked = Monitor(), Monitor(points=60)
    scores = [monitor.send({"id": "stub", "values": [0, 1, 0]}, *messages) for monitor in (stub, asked)]
    assert scores[0] == scores[1] and scores[0].status == "outlier"
    assert stub.scorer.view("default").record.points == 60
    stub.send({"id": "long", "values": wave(random, 90).tolist()})
    assert Monitor(stub.stored).scorer.view("default").record.points == 60
