"""`ElasticOutlierDetector` among scikit-learn's tools."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator
from support.curves import Monitor, path, wave
from support.cycles import SENSORS, cycle
from support.processes import run

from stormdepth.monitor import ElasticOutlierDetector

RANDOM = np.random.default_rng(0)
GOOD, NEW = [wave(RANDOM) for _ in range(60)], [wave(RANDOM), wave(RANDOM, cycles=4), wave(RANDOM, 45)]


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks():
    results = check_estimator(ElasticOutlierDetector(), on_fail=None)
    assert len(results) > 35
    assert {one["check_name"]: str(one["exception"]) for one in results if one["status"] == "failed"} == {}


def test_it_says_what_the_daemon_says():
    monitor, model = Monitor(frozen=True, budget=0.05, alert_on="none", points=45), ElasticOutlierDetector(points=45)
    monitor.send(*({"id": k, "values": one.tolist(), "reference": True} for k, one in enumerate(GOOD)))
    monitor.send(*({"id": f"new {k}", "values": one.tolist()} for k, one in enumerate(NEW)))
    assert model.fit(GOOD).p_values(NEW).tolist() == [score["p_value"] for score in monitor.scores]
    assert model.predict(NEW).tolist() == [1, -1, 1] and model.score_samples(NEW).argmin() == 1


@pytest.mark.parametrize("budget", [0, 0.05, 3 / 61, 0.5])
def test_an_outlier_is_a_p_value_within_the_budget(budget):
    model, curves = ElasticOutlierDetector(budget=budget).fit(GOOD), [*GOOD, *NEW]
    assert ((model.predict(curves) == -1) == (model.p_values(curves) <= budget)).all()
    assert (model.predict(GOOD) == -1).sum() == int(61 * budget + 1e-9)


def test_curves_may_have_any_length_but_not_lie_on_their_side():
    model = ElasticOutlierDetector().fit(np.array(GOOD))
    assert (model.predict(np.array(GOOD)[:5, :13]) == -1).all()
    with pytest.raises(ValueError, match="a curve in each row"):
        model.predict(np.array(GOOD).T)


def test_in_a_pipeline_cloned_and_pickled():
    random = np.random.default_rng(0)
    good, new = np.array([cycle(random)[:80] for _ in range(40)]), np.array([cycle(random, "dip", 2)[:80]])
    model = clone(make_pipeline(FunctionTransformer(np.negative), ElasticOutlierDetector("multivariate"))).fit(good)
    again = pickle.loads(pickle.dumps(model))
    assert again.predict(new) == [-1] and again.score_samples(new) == model.score_samples(new)
    assert pickle.loads(pickle.dumps(ElasticOutlierDetector(budget=0.1))).budget == 0.1
    with pytest.raises(ValueError, match="upgrade stormdepth"):
        ElasticOutlierDetector().__setstate__({"_version": 99})


def test_ragged_frames_keep_to_the_names_that_were_fitted():
    random = np.random.default_rng(0)
    frames = [pd.DataFrame(cycle(random), columns=SENSORS) for _ in range(41)]
    model = ElasticOutlierDetector().fit(frames[1:])
    assert model.score_samples([frames[0]]) == model.score_samples([frames[0].iloc[:, ::-1]])
    with pytest.raises(ValueError, match="its channels are pressure, temperature, speed, and not"):
        model.predict([frames[0].iloc[:, :3]])


def test_tracks_shapes_and_one_with_no_shape():
    random = np.random.default_rng(0)
    good, new = [path(random) for _ in range(30)], [path(random, loops=2), np.ones((9, 2))]
    assert ElasticOutlierDetector("track").fit(good).predict(new[:1]) == [-1]
    with pytest.warns(RuntimeWarning, match="curve 1: it is constant"):
        model = ElasticOutlierDetector("curve").fit(good)
        assert model.predict(new).tolist() == [-1, 1] and np.isnan(model.p_values(new)[1])


def test_a_budget_that_cannot_be_met_or_makes_no_sense():
    with pytest.warns(UserWarning, match="flags nothing"):
        assert (ElasticOutlierDetector().fit(GOOD[:10]).predict(NEW) == 1).all()
    with pytest.raises(ValueError, match="budget is a share"):
        ElasticOutlierDetector(budget=5).fit(GOOD)


@pytest.mark.process
def test_without_scikit_learn_only_the_estimator_is_missing():
    code = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from stormdepth.monitor import *; import stormdepth.monitor.cli; print(ElasticDepthDetector.__name__)\n"
        "from stormdepth.monitor import ElasticOutlierDetector"
    )
    done = run(sys.executable, "-c", code, code=1)
    assert done.stdout == "ElasticDepthDetector\n" and "pip install 'stormdepth[sklearn]'" in done.stderr
