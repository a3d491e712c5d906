import copy
import pickle
import re

import numpy as np
import pytest
from river import anomaly, checks, compose
from support.curves import blob, history, odd_storm, path, plain_storm, wave
from support.releases import go_on

from stormdepth.core import elastic_depths
from stormdepth.core.geometry.function import Function
from stormdepth.monitor import ElasticDepthDetector


def labelled(count=120):
    random = np.random.default_rng(0)
    odd = np.arange(count) % 15 == 14
    return [({"values": wave(random, cycles=4 if one else 1.5).tolist(), "final": True}, int(one)) for one in odd]


def trained(**options):
    detector = ElasticDepthDetector(**options)
    for x, _ in labelled(50):
        detector.learn_one(x)
    return detector


def test_rivers_own_checks_pass_on_curves(monkeypatch):
    """River's data set for detectors is tabular, so curves stand in for it."""
    monkeypatch.setattr(checks, "_yield_datasets", lambda model, scale=1: [labelled(120 * scale)])
    detector = ElasticDepthDetector(window=40)
    names = {check.__name__ for check in checks.yield_checks(detector)}
    assert len(names - detector._unit_test_skips()) > 20 and detector._unit_test_skips() < names
    checks.check_estimator(detector)


def test_the_score_is_one_minus_the_batch_depth_and_leaves_no_trace():
    detector, new = trained(window=30), wave(np.random.default_rng(9))
    before = pickle.dumps(detector)
    score = detector.score_one({"values": new})
    assert score == 1 - elastic_depths([*(x["values"] for x, _ in labelled(50)[20:]), new])[0][-1]
    assert pickle.dumps(detector) == before
    assert pickle.loads(before).score_one({"values": new}) == score
    assert detector.clone().score_one({"values": new}) == 0


def two_variables(random):
    return np.column_stack([wave(random, 12), 50 * wave(random, 12, cycles=1)]).tolist()


def named(random, names):
    """Return a multivariate sample whose columns come in the order of `names`."""
    return {
        "values": [row if names[0] == "flow" else row[::-1] for row in two_variables(random)],
        "channel_names": names,
    }


SAMPLES = {
    "function": lambda random: {"values": wave(random, 12).tolist()},
    "track": lambda random: dict(zip(("lat", "lon"), path(random, 12).T.tolist(), strict=True)),
    "curve": lambda random: {"points": blob(random)},
    "outline": lambda random: {"points": blob(random), "closed": True},
    "multivariate": lambda random: {"values": two_variables(random)},
    "named variables": lambda random: named(random, ["flow", "heat"]),
    "named variables, reversed": lambda random: named(random, ["heat", "flow"]),
}


@pytest.mark.parametrize("scored", SAMPLES)
@pytest.mark.parametrize("learned", SAMPLES)
def test_scoring_changes_nothing_from_a_fresh_detector_to_a_full_one(learned, scored):
    """At each stage the detector scores a finished, a live and a short curve, of its own geometry or of another."""
    random = np.random.default_rng(0)
    detector = ElasticDepthDetector(window=6, points=10)
    never_scored = ElasticDepthDetector(window=6, points=10)
    for count in range(9):  # fresh, not yet fitted, fitted, and with a window that has turned over
        finished = SAMPLES[scored](random)
        short = {
            name: part[:1] if name in ("values", "lat", "lon", "points") else part for name, part in finished.items()
        }
        for sample in (finished, finished | {"final": False}, short):
            untouched = copy.deepcopy(sample)
            try:
                score = detector.score_one(sample)
            except ValueError:
                assert count and learned != scored, "only a curve of another geometry may be refused"
            else:
                assert score == detector.score_one(sample)
                assert count or score == 0
            assert sample == untouched
            assert pickle.dumps(detector) == pickle.dumps(never_scored), f"scoring changed it after {count} curves"
        sample = SAMPLES[learned](random)
        detector.learn_one(sample)
        never_scored.learn_one(sample)
    later = [SAMPLES[learned](random) for _ in range(3)]
    scores = go_on(detector, later)
    assert scores == go_on(never_scored, later) and all(scores)


def test_scoring_then_learning_costs_one_row_and_learns_the_same(monkeypatch):
    detector, plain, rows = trained(window=30), trained(window=30), []

    def counting(geometry, curve, bank, members, phase=True, real=Function.row):
        rows.append(len(members))
        return real(geometry, curve, bank, members, phase)

    first, second = (x for x, _ in labelled(62)[60:])
    plain.learn_one(first)
    monkeypatch.setattr(Function, "row", counting)
    detector.score_one(first)
    detector.learn_one(first)
    assert rows == [30]
    assert pickle.dumps(detector) == pickle.dumps(plain)
    assert detector.score_one(second) == plain.score_one(second)


class Tagged(ElasticDepthDetector):
    def __init__(self, tag):
        super().__init__(window=5)
        self.tag = tag


@pytest.mark.parametrize("learned", [0, 3, 60])
def test_a_pickle_names_no_inner_class_and_goes_on_as_the_original_does(learned):
    detector = ElasticDepthDetector(window=20)
    for storm in history(learned):
        detector.learn_one(storm)
    stored = pickle.dumps(detector)
    assert re.findall(rb"stormdepth[\w.]*", stored) == [b"stormdepth.monitor.detector"]
    assert go_on(pickle.loads(stored), history(30, seed=1)) == go_on(detector, history(30, seed=1))


def test_a_subclass_keeps_its_attributes_and_a_newer_pickle_is_refused():
    assert pickle.loads(pickle.dumps(Tagged("mine"))).tag == "mine"
    with pytest.raises(ValueError, match="version 3, and this release reads up to 2"):
        trained().__setstate__(trained().__getstate__() | {"version": 3})


def test_in_a_pipeline_and_under_a_quantile_filter():
    def rename(x):
        return {"values": x["signal"]}

    model = compose.FuncTransformer(rename) | anomaly.QuantileFilter(ElasticDepthDetector(), q=0.9)
    flags = []
    for x, y in labelled(200):
        score = model.score_one({"signal": x["values"]})
        flags.append((y, model["QuantileFilter"].classify(score)))
        model.learn_one({"signal": x["values"]})
    assert all(flag for y, flag in flags[60:] if y)
    assert np.mean([flag for y, flag in flags[60:] if not y]) < 0.1


def test_a_masked_value_is_missing():
    values = wave(np.random.default_rng(9))
    values[5] = -9999
    masked = np.ma.masked_equal(values, -9999)
    assert trained().score_one({"values": masked}) == trained().score_one({"values": masked.filled(np.nan)}) < 0.3


def test_tracks_and_refusals():
    detector = ElasticDepthDetector()
    for storm in history():
        detector.learn_one(storm)
    assert (
        detector.score_one(odd_storm())
        > detector.score_one(plain_storm())
        > detector.score_one(plain_storm(final=False))
    )
    with pytest.raises(ValueError, match="holds the geometry track"):
        detector.learn_one({"values": [1, 2]})
    with pytest.raises(ValueError, match="lat and lon, or values, or points"):
        detector.score_one({"x": 1})


def two_sensors(**changes):
    return {"values": [[0, 5], [1, 7], [3, 6]], "channel_names": ["flow", "heat"]} | changes


def test_a_dict_with_no_samples_is_too_short_to_score_or_learn():
    detector = trained(window=30)
    before = pickle.dumps(detector)
    assert detector.score_one({"final": True}) == 0
    detector.learn_one({"final": True})
    assert pickle.dumps(detector) == before


def test_variables_in_another_order_give_the_same_score():
    detector = ElasticDepthDetector()
    for height in (1, 2, 4):
        detector.learn_one(two_sensors(values=[[0, 5], [height, 5], [0, 9]]))
    swapped = two_sensors(values=[[5, 0], [7, 1], [6, 3]], channel_names=["heat", "flow"])
    assert detector.score_one(swapped) == detector.score_one(two_sensors()) > 0


@pytest.mark.parametrize("values", [[[5], [7], [6]], [[5, 0, 9], [7, 1, 9]], [[5, 0], [7]], [5, 7, 6]])
def test_rows_that_do_not_fit_their_reordered_names_are_refused_and_change_nothing(values):
    detector = ElasticDepthDetector()
    detector.learn_one(two_sensors())
    before = pickle.dumps(detector)
    for method in (detector.score_one, detector.learn_one):
        with pytest.raises(ValueError, match=r"channel|geometry"):
            method(two_sensors(values=values, channel_names=["heat", "flow"]))
    assert pickle.dumps(detector) == before


def test_a_curve_that_cannot_be_encoded_is_not_learned(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    for learned in (3, 50):  # The geometry is still being fitted at first, and is settled later.
        detector = ElasticDepthDetector(window=60)
        for x, _ in labelled(learned):
            detector.learn_one(x)
        before = pickle.dumps(detector)
        with monkeypatch.context() as patched, pytest.raises(MemoryError):
            patched.setattr(Function, "encode", fail)
            detector.learn_one({"values": [0, 1, 0]})
        assert pickle.dumps(detector) == before
