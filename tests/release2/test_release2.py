"""What release 2 (commit 2d29684) promised, against what it did. Later releases may add, and never take away."""

import json
import pickle
import sqlite3
from contextlib import closing

import pytest
from support import releases
from support.curves import Monitor, write_lines
from support.processes import until
from support.releases import until_scored
from support.stores import stored_results

from stormdepth.connectors.messages.codec import encode
from stormdepth.core import elastic_align, geometry, model, times
from stormdepth.monitor.state.records import read_records

from . import surface
from .surface import ITS_JUDGES, PINS, TIMELESS

SURFACE = PINS.json("surface")
STREAM = PINS.json("stream")
PRINTED = PINS.json("printed")
JUDGES = {"shape", "motion", "intensity", "outlook"}


def free_fields(now, then):
    """Return the fields that have been corrected.

    Precedents now match in wind too, and a manoeuvre is named only when the name is sure. The stretch of a curve that
    is not a track was often wrong, and so was the side "timing" for a dip or a bump.
    """
    if "precedents" in then:
        assert bool(now["precedents"]) <= bool(then["precedents"]), then
    free = [*releases.FREE_WORDING, "precedents", "manoeuvre", "motion_manoeuvre"]
    if "stretch" in then and not then["latitude"]:
        free.append("stretch")
    return free + [side for side in ("side", "standout_side") if (then.get(side), now.get(side)) == ("timing", "shape")]


def assert_holds(now, then, where=""):
    releases.assert_holds(now, then, where, free_fields)


def pinned_records(store):
    """Return the records of the pinned SQLite or Kafka state, as bytes by key."""
    if store == "kafka":
        records = {key: value and value.encode() for key, value in PINS.json("kafka")["state"]}
    else:
        with closing(sqlite3.connect(":memory:")) as db:
            db.deserialize(PINS.read("state.db"))
            records = dict(db.execute("SELECT key, CAST(value AS BLOB) FROM state"))
    return {tuple(json.loads(key)): value for key, value in records.items() if value}


def test_flags():
    releases.assert_flags_hold(SURFACE["flags"], SURFACE["choices"])


def test_python_names_and_signatures():
    releases.assert_signatures_hold(surface.signatures(), SURFACE["signatures"])
    assert set(SURFACE["geometry names"]) <= set(geometry.__all__) & set(vars(geometry))
    assert set(SURFACE["geometries"]) <= geometry.GEOMETRIES.keys()
    assert isinstance(model.Curve, type)
    assert times.to_seconds("1970-01-02T01:00+01:00") == 86400


def test_the_pins_reach_every_result():
    scores = PRINTED["replay jsonl"]
    assert {score["status"] for score in scores} == {"too_short", "warming", "normal", "unusual", "outlier"}
    assert [field for field in scores[0] if not any(score[field] for score in scores)] == []
    assert any(score["outlook"] and score["outlook"]["odd"] for score in scores)
    assert {alert["finding"] for alert in PRINTED["alerts jsonl"]} == JUDGES
    for store in ("sqlite", "kafka"):
        alerts = PINS.json(store)["later"]["alerts"]
        assert {alert["event"] for alert in alerts} == {"raised", "escalated", "withdrawn"}
        assert "EP/odd/raised/2" in [alert["alert_id"] for alert in alerts]  # the group was reset


@pytest.mark.parametrize("store", ["sqlite", "kafka"])
def test_the_pins_reach_every_stored_field(store):
    records = pinned_records(store)
    assert {"format", "history", "group", "curve"} <= {key[0] for key in records}
    assert json.loads(records["format",])["version"] == 2
    curves = [json.loads(value) for key, value in records.items() if key[0] == "curve"]
    fields = "order digest count shape revision reference learned place episode detail peaks excused was until"
    assert {field for curve in curves for field in curve} == set(fields.split())
    fields = "message seen score looks notices notes dormant pieced"
    assert {field for curve in curves for field in curve.get("detail", ())} == set(fields.split())
    episodes = [curve["episode"] for curve in curves if "episode" in curve]
    assert {finding for episode in episodes for finding in episode[4] or ()} == JUDGES
    assert all(json.loads(records["group", "press"])[field] for field in ("names", "scales"))


@pytest.mark.process
@pytest.mark.parametrize("style", surface.FORMATS)
@pytest.mark.parametrize("command", surface.COMMANDS)
def test_printed_scores_and_alerts(command, style, tmp_path):
    now = surface.printed(STREAM, command, style, tmp_path)
    then = PRINTED[f"{command} {style}"]
    if style == "csv":  # columns may be added at the end
        now["columns"] = now["columns"][: len(then["columns"])]
    assert_holds(now, then)


def test_routes_and_metrics(programs, tmp_path):
    (tmp_path / "in").mkdir()
    write_lines(tmp_path / "in/1.jsonl", STREAM["before"])
    state = ["--state", tmp_path / "state"]
    daemon = programs.daemon(
        "--watch", tmp_path / "in", *state, *surface.options(STREAM, tmp_path), *TIMELESS, env=ITS_JUDGES
    )
    until_scored(daemon, SURFACE["scores before"])
    releases.assert_routes_hold(daemon, SURFACE["routes"])
    assert set(SURFACE["watch metrics"]) <= releases.metrics(daemon)


@pytest.mark.parametrize("store", ["sqlite", "kafka"])
def test_its_stored_records_open_whole(store):
    def assert_whole(record, key):
        now = json.loads(encode(record))
        if len(now.get("episode", ())) > 5:
            assert now["episode"].pop() is False  # Format 3 adds `was_high` at the end.
        releases.assert_holds(now, json.loads(stored[key]), str(key), free=lambda now, then: ())

    stored = pinned_records(store)
    groups, curves = read_records(stored)
    decoded = {("group", name): record for name, record in groups.items()}
    decoded |= {("curve", *identity): record for identity, record in curves.items()}
    assert decoded.keys() == {key for key in stored if key[0] in ("group", "curve")}
    for key, record in decoded.items():
        assert_whole(record, key)

    monitor = Monitor(stored, window=40, warm_up=20, k=5)
    kept_whole = [key for key in decoded if "detail" in json.loads(stored[key])]
    assert len(kept_whole) > 100
    for key in kept_whole:
        entry = monitor.scorer.view(key[1]).entries[key[2]]
        assert_whole(entry.record, key)
        message = json.loads(stored[key])["detail"]["message"]
        assert len(entry.curve.samples.times) + len(entry.curve.strays) == len(message.get("lat") or message["values"])
    monitor.send()  # this commits whatever the restore has changed
    for key in decoded:
        assert_whole(json.loads(monitor.stored[key]), key)


def test_its_sqlite_state_goes_on_as_it_did(programs, tmp_path):
    then = PINS.json("sqlite")
    for folder in ("in", "state"):
        (tmp_path / folder).mkdir()
    (tmp_path / "state/state.db").write_bytes(PINS.read("state.db"))
    write_lines(tmp_path / "in/1.jsonl", STREAM["before"])
    state = ["--state", tmp_path / "state"]
    daemon = programs.daemon(
        "--watch", tmp_path / "in", *state, *surface.options(STREAM, tmp_path), *TIMELESS, env=ITS_JUDGES
    ).ready()
    assert_holds(surface.restored(daemon, *state), then["restored"])
    write_lines(tmp_path / "in/2.jsonl", STREAM["after"])
    until_scored(daemon, len(then["later"]["scores"])).stop()
    later = {name: stored_results(tmp_path / "state", name)[count:] for name, count in then["earlier"].items()}
    assert_holds(later, then["later"])


def test_its_kafka_state_goes_on_as_it_did(programs, broker, topic, tmp_path):
    then = PINS.json("kafka")
    state = then["state"]
    # The state names its input topics by ids that Kafka chooses. With other ids, the topics would count as replaced.
    for role, name in {"curves": topic, "routed": f"{topic}.routed"}.items():
        broker.create(name)
        recorded_id = json.loads(pinned_records("kafka")["topic", role])
        new_id = broker.topic_id(name)
        state = [[key, value and value.replace(recorded_id, new_id)] for key, value in state]
    releases.fill_state_topic(broker, topic, state)
    broker.send(topic, [*STREAM["before"], then["reset"].encode(), then["bad"], *STREAM["after"]])
    daemon = programs.daemon(
        "--kafka", broker.address, "--topic", topic, *surface.options(STREAM, tmp_path), *TIMELESS, env=ITS_JUDGES
    )
    later = then["later"]
    until_scored(daemon, len(later["scores"]))
    later["rejected"][0]["position"]["topic"] = topic
    assert_holds({name: broker.read(f"{topic}.{name}", len(later[name])) for name in later}, later)
    until(lambda: set(SURFACE["kafka metrics"]) <= releases.metrics(daemon), "the metrics of a Kafka daemon")


@pytest.fixture(params=["as it was", "pickled again"])
def unpickled(request):
    objects = pickle.loads(PINS.read("objects.pickle"))
    return objects if request.param == "as it was" else pickle.loads(pickle.dumps(objects))


def test_its_pickled_detectors_go_on_as_they_did(unpickled):
    for name, (curves, scores) in PINS.json("objects")["detectors"].items():
        detector = unpickled["detectors"][name]
        assert_holds(releases.go_on(detector, curves), scores, name)
        assert (detector.window, detector.points) == (12, 20 if name.endswith(" 3") else None)


def test_its_pickled_estimators_judge_as_they_did(unpickled):
    for name, (curves, answers) in PINS.json("objects")["estimators"].items():
        assert_holds(surface.judged(unpickled["estimators"][name], curves), answers, name)
    assert_holds(unpickled["unfitted"].get_params(), {"geometry": "track", "budget": 0.1, "points": 25})


def test_its_pickled_alignment_is_the_one_of_today(unpickled):
    pair, fields = PINS.json("objects")["alignment"]
    today = elastic_align(*pair)
    assert type(unpickled["alignment"]) is type(today)
    assert list(fields) == list(today._fields)
    assert_holds(surface.alignment_fields(unpickled["alignment"]), fields)
    assert_holds(surface.alignment_fields(today), fields)
