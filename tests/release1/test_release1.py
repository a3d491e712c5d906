"""What release 1 (commit 2216bb7) promised, against what it did. Later releases may add, and never take away."""

import gzip
import pickle

import pytest
from support.curves import write_lines
from support.processes import until
from support.stores import stored_results

from . import surface
from .surface import DAEMON, PINS, SHAPE_ALONE, pinned, until_scored

SURFACE, STREAM = pinned("surface"), pinned("stream")
MESSAGE_FIELDS = "id group name final revision reference deleted closed times lat lon values points"


def assert_holds(now, then, where=""):
    """Every field of then is there now, with its value. The wording of `summary` and `detail` was never promised."""
    if isinstance(then, dict):
        free = {"summary", "detail"}
        # A finished curve that is no track has the joint isolation's p-value, which is a correction.
        if then.get("final") and then.get("p_value") and now.get("latitude", 0) is None:
            assert 0 < now["p_value"] <= 1, where
            free.add("p_value")
        for key in then.keys() - free:
            assert_holds(now[key], then[key], f"{where} {then.get('id', '')}.{key}")
        assert then.keys() <= now.keys(), where
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for ours, theirs in zip(now, then, strict=True):
            assert_holds(ours, theirs, where)
    else:  # the last bits of a distance may differ between processors
        assert now == (pytest.approx(then, rel=1e-5, abs=1e-6) if isinstance(then, float) else then), where


def test_flags():
    for flag, then in SURFACE["flags"].items():  # one that took a single value may come to take several
        assert_holds(surface.flags()[flag], {key: value for key, value in then.items() if value or key != "many"}, flag)
    for flag, values in SURFACE["choices"].items():
        for value in values:
            surface.accepts(*flag.split(), value)
    released = {flag.split()[0] for flag in SURFACE["flags"]}
    added = [flag for flag in surface.flags().keys() - SURFACE["flags"].keys() if flag.split()[0] in released]
    assert not [flag for flag in added if surface.flags()[flag]["required"]]


def test_python_signatures():
    now = surface.signatures()
    for name, then in SURFACE["signatures"].items():
        positional = [one for one in then if one[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert all(one in now[name] for one in then), name
        assert all("empty" not in one[2] for one in now[name] if one not in then), f"{name} needs a new argument"


def test_the_stream_uses_every_field_of_a_message_and_reaches_every_result():
    said = pinned("printed")
    assert {field for part in STREAM.values() for message in part for field in message} == set(MESSAGE_FIELDS.split())
    assert {score["status"] for score in said["scores"]} == {"too_short", "warming", "normal", "unusual", "outlier"}
    assert {alert["event"] for alert in said["alerts"]} == {"raised", "escalated", "withdrawn"}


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
    now = surface.routes(daemon)
    for route, (status, paths) in SURFACE["routes"].items():
        assert (now[route][0], set(paths) - set(now[route][1])) == (status, set()), route
    assert set(SURFACE["watch metrics"]) <= surface.metrics(daemon)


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
    broker.create(f"{topic}.state", cleanup_policy="compact")
    keys = iter(key for key, _ in state)
    broker.send(f"{topic}.state", [value and value.encode() for _, value in state], key=lambda _: next(keys))
    broker.send(topic, STREAM["before"] + bad + STREAM["after"])
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic, *DAEMON, env=SHAPE_ALONE)
    until_scored(daemon, len(then["scores"]))
    then["rejected"][0]["position"]["topic"] = topic
    assert_holds({name: broker.read(f"{topic}.{name}") for name in then}, then)
    until(lambda: set(SURFACE["kafka metrics"]) <= surface.metrics(daemon), "the metrics of a Kafka daemon", 20)


@pytest.mark.parametrize("again", [False, True], ids=["as it was", "pickled again"])
def test_its_pickled_detectors_go_on_as_they_did(again):
    detectors = pickle.loads(gzip.decompress((PINS / "detectors.pickle.gz").read_bytes()))
    for name, (curves, scores) in pinned("detectors").items():
        detector = pickle.loads(pickle.dumps(detectors[name])) if again else detectors[name]
        assert_holds(surface.go_on(detector, curves), scores, name)
        assert (detector.window, detector.points) == (12, 20 if name.endswith(" 3") else None)
