"""What release 1 (commit 2216bb7) promised, against what it did. Later releases may add, and never take away."""

import gzip
import pickle

import pytest
from support import releases
from support.curves import write_lines
from support.processes import until
from support.releases import until_scored
from support.stores import stored_results

from . import surface
from .surface import DAEMON, PINS, SHAPE_ALONE, pinned

SURFACE, STREAM = pinned("surface"), pinned("stream")
MESSAGE_FIELDS = "id group name final revision reference deleted closed times lat lon values points"


def free_fields(now, then):
    # A finished curve that is no track has the joint isolation's p-value, and its stretch is found in another way.
    # Both are corrections.
    if then.get("final") and then.get("p_value") and now.get("latitude", 0) is None:
        assert 0 < now["p_value"] <= 1, then
        return *releases.FREE_WORDING, "p_value", "stretch"
    return (*releases.FREE_WORDING, "stretch") if now.get("latitude", 0) is None else releases.FREE_WORDING


def assert_holds(now, then, where=""):
    releases.assert_holds(now, then, where, free_fields)


def test_flags():
    releases.assert_flags_hold(SURFACE["flags"], SURFACE["choices"])


def test_python_signatures():
    releases.assert_signatures_hold(releases.signatures(), SURFACE["signatures"])


def test_the_stream_uses_every_field_of_a_message_and_reaches_every_result():
    said = pinned("printed")
    assert {field for part in STREAM.values() for message in part for field in message} == set(MESSAGE_FIELDS.split())
    assert {score["status"] for score in said["scores"]} == {"too_short", "warming", "normal", "unusual", "outlier"}
    assert {alert["event"] for alert in said["alerts"]} == {"raised", "escalated", "withdrawn"}


@pytest.mark.process
def test_scores_alerts_and_csv_columns(tmp_path):
    now, then = surface.printed(STREAM["before"] + STREAM["after"], tmp_path), pinned("printed")
    for name, columns in then.pop("columns").items():
        assert now["columns"][name][: len(columns)] == columns
    assert_holds(now, then)


def test_routes_and_metrics(programs, tmp_path):
    (tmp_path / "in").mkdir()
    write_lines(tmp_path / "in/1.jsonl", STREAM["before"])
    scores = len(pinned("sqlite")["scores"]) - len(pinned("kafka")["scores"])
    daemon = until_scored(programs.daemon("--watch", tmp_path / "in", *DAEMON, env=SHAPE_ALONE), scores)
    releases.assert_routes_hold(daemon, SURFACE["routes"])
    assert set(SURFACE["watch metrics"]) <= releases.metrics(daemon)


def test_its_sqlite_state_goes_on_as_it_did(programs, tmp_path):
    for folder in ("in", "state"):
        (tmp_path / folder).mkdir()
    (tmp_path / "state/state.db").write_bytes(gzip.decompress((PINS / "state.db.gz").read_bytes()))
    write_lines(tmp_path / "in/1.jsonl", STREAM["before"])
    write_lines(tmp_path / "in/2.jsonl", STREAM["after"])
    daemon = programs.daemon("--watch", tmp_path / "in", "--state", tmp_path / "state", *DAEMON, env=SHAPE_ALONE)
    until_scored(daemon, len(pinned("kafka")["scores"])).stop()
    assert_holds({name: stored_results(tmp_path / "state", name) for name in ("scores", "alerts")}, pinned("sqlite"))


def test_its_kafka_state_goes_on_as_it_did(programs, broker, topic):
    then = pinned("kafka")
    state, bad = then.pop("state"), then.pop("bad")
    broker.create(topic)
    releases.fill_state_topic(broker, topic, state)
    broker.send(topic, STREAM["before"] + bad + STREAM["after"])
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic, *DAEMON, env=SHAPE_ALONE)
    until_scored(daemon, len(then["scores"]))
    then["rejected"][0]["position"]["topic"] = topic
    assert_holds({name: broker.read(f"{topic}.{name}") for name in then}, then)
    until(lambda: set(SURFACE["kafka metrics"]) <= releases.metrics(daemon), "the metrics of a Kafka daemon")


@pytest.mark.parametrize("again", [False, True], ids=["as it was", "pickled again"])
def test_its_pickled_detectors_go_on_as_they_did(again):
    detectors = pickle.loads(gzip.decompress((PINS / "detectors.pickle.gz").read_bytes()))
    for name, (curves, scores) in pinned("detectors").items():
        detector = pickle.loads(pickle.dumps(detectors[name])) if again else detectors[name]
        assert_holds(releases.go_on(detector, curves), scores, name)
        assert (detector.window, detector.points) == (12, 20 if name.endswith(" 3") else None)
