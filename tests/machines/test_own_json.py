"""The user's own JSON: --map, --kafka-key, named values, and times that repeat."""

import json

import numpy as np
import pytest
from support.curves import Monitor, write_lines
from support.processes import cli, get, results, until

from stormdepth import ElasticDepthDetector
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode
from stormdepth.connectors.messages.mapping import FieldMap

STEPS = '"tightening steps"[].graph."{} values"[]'
CONTROLLER = ["id=cycle", f"times={STEPS.format('time')}"]
CONTROLLER += [f"values.{name}={STEPS.format(name)}" for name in ("torque", "angle")]
FLAGS = [part for assignment in CONTROLLER for part in ("--map", assignment)]


def run_of(number, **changes):
    """A controller's message, in which the second step repeats the last sample of the first."""
    first = {"time values": [0, 0, 0.1], "torque values": [0, 0.1, 1], "angle values": [0, 1, 90]}
    second = {"time values": [0.1, 0.2], "torque values": [1, " 1.5"], "angle values": [90, 200]} | changes
    return {"cycle": number, "result": "OK", "tightening steps": [{"graph": first}, {"graph": second}]}


def curve_of(message):
    return decode(json.dumps(message).encode())


def mapped(assignments, document, key=None, key_field=None):
    return decode(FieldMap(assignments, key_field).convert(json.dumps(document).encode(), key))


def test_a_controllers_steps_are_joined_and_no_reading_is_lost():
    curve = mapped([*CONTROLLER, "group='driver 1'", "name=label"], run_of(7))
    assert (curve.id, curve.group, curve.name, curve.channel_names) == ("7", "driver 1", None, ("torque", "angle"))
    assert curve.samples.values.tolist() == [[0, 0], [0.1, 1], [1, 90], [1.5, 200]]
    assert curve.samples.times.tolist() == [0, 0.05, 0.1, 0.2]


def test_a_missing_reading_does_not_shift_the_later_ones():
    samples = [{"a": 1, "b": 10}, {"a": None, "b": 20}, {"a": 3}, {"a": 4, "b": 40}]
    curve = mapped(["id=n", "values.a=samples[].a", "values.b=samples[*].b"], {"n": 7.0, "samples": samples})
    assert (curve.id, curve.samples.values.tolist()) == ("7", [[1, 10], [2, 20], [3, 30], [4, 40]])


@pytest.mark.parametrize(
    ("assignments", "said"),
    [
        (["id"], "FIELD=EXPRESSION"),
        (["id=tightening steps"], "--map id=tightening steps: that is not a JMESPath expression, at character 12"),
        (["group=press-1"], "fixed text single quotes"),
        (["id=steps["], "not a JMESPath expression"),
        (["id=a[?lenght(b)]"], "no function lenght()"),
        (["id=length(a, b)"], "length() cannot take 2 arguments"),
        (["torque=a"], "no field torque; choose from id, "),
        (["channels.torque=a"], "For a sensor, use values.torque"),
        (["id=a", "id=b"], "id is already mapped"),
        (["values=a", "values.x=b"], "values is already mapped"),
        (["values=a", "lat=b"], "cannot have all of lat, values"),
        (["time=a", "values.x=b"], "Use times and values for a whole cycle"),
        (["value.y=a", "values.x=b"], "--map gives both value and values"),
        (["id='shot-no'"], "each curve would replace the last"),
        (["group=a"], "--kafka-key already supplies the group"),
    ],
)
def test_a_wrong_map_is_refused_at_the_start(assignments, said):
    with pytest.raises(ValueError) as caught:
        FieldMap(assignments, "group" if "group=a" in assignments else None)
    assert said in str(caught.value)


@pytest.mark.parametrize(
    ("document", "field", "said"),
    [
        (run_of(None), "id=cycle", "finds nothing"),
        (run_of({"a": 1}), "id=cycle", "Expected"),
        ({"cycle": 1, "tightening steps": [{}]}, CONTROLLER[1], "finds nothing"),
        (run_of(1, **{"angle values": [90, "n/a"]}), CONTROLLER[3], "Expected"),
        (run_of(1, **{"angle values": [90]}), CONTROLLER[3], "values.angle has 4"),
        (run_of(1, **{"time values": [0.1, 0.05]}), CONTROLLER[1], "times must rise"),
        ([1, 2], "id=cycle", "finds nothing"),
        ({"id": 1, "values": [1, 2]}, "id=cycle", "finds nothing"),
    ],
)
def test_a_message_that_does_not_fit_is_refused_with_the_field_and_its_expression(document, field, said):
    with pytest.raises(Refusal) as caught:
        mapped(CONTROLLER, document)
    assert f"--map {field}" in str(caught.value) and said in str(caught.value)
    assert "torque values" not in str(caught.value) or "has 4" in said


def test_a_field_that_is_not_mapped_is_read_under_its_own_name():
    document = {"id": 3, "final": False, "value": "the operator's", "y": [1, 2]}
    curve = mapped(["values=y"], document)
    assert (curve.id, curve.final, curve.samples.values.tolist()) == ("3", False, [[1], [2]])
    with pytest.raises(Refusal, match="no --map gives reference"):
        mapped(["values=y"], document | {"reference": "part 7"})
    assert mapped(["values=y", "reference=`null`"], document | {"reference": "part 7"}).id == "3"
    with pytest.raises(Refusal, match=r"--map values=abs\(y\) fails on this message"):
        mapped(["values=abs(y)"], document)


def test_a_time_that_would_be_ignored_is_refused():
    with pytest.raises(Refusal, match=r"would be ignored.*--map time=t"):
        mapped(["time=t"], {"id": 1, "values": [1, 2], "t": [0, 5]})


def test_the_key_gives_the_group_or_the_id():
    assert mapped([], {"id": 1, "group": "other", "values": [1]}, "Presse ü".encode(), "group").group == "Presse ü"
    assert mapped(["values=y"], {"y": [1]}, b"17", "id").id == "17"
    for key, said in ((None, "has no key"), (b"\xff", "not UTF-8")):
        with pytest.raises(Refusal, match=said):
            mapped([], {"id": 1, "values": [1]}, key, "group")


def test_mapped_samples_may_lack_a_sensor_and_the_last_may_only_end_the_cycle():
    assignments = ["id=n", "time=t", "value.force=f", "value.speed=s", "final=state == 'done'"]
    field_map, monitor = FieldMap(assignments), Monitor()
    documents = [{"t": 0, "f": 1, "s": 5}, {"t": 1, "f": 2}, {"t": "2.0", "f": 3, "s": 7}, {"state": "done"}]
    score = monitor.send(*(json.loads(field_map.convert(json.dumps({"n": 1} | one).encode())) for one in documents))
    curve = monitor.scorer.view("default").entries["1"].curve
    assert score.final and curve.samples.values.tolist() == [[1, 5], [2, 6], [3, 7]]
    with pytest.raises(Refusal, match=r"value\.force=f finds nothing"):
        mapped(assignments, {"n": 1, "t": 3})


def test_named_values_are_the_same_curve_in_any_order_whole_or_by_samples():
    monitor = Monitor()
    monitor.send({"id": "rows", "channel_names": ["a", "b"], "times": [0, 1], "values": [[1, 5], [2, 6]]})
    monitor.send({"id": "lists", "times": [0, 1], "values": {"b": [5, 6], "a": [1, 2]}})
    samples = [{"b": 5, "a": 1}, {"a": 2, "b": 6}]
    monitor.send(*({"id": "samples", "time": time, "value": value} for time, value in enumerate(samples)))
    curves = [entry.curve for entry in monitor.scorer.view("default").entries.values()]
    assert [curve.samples.values.tolist() for curve in curves] == [[[1, 5], [2, 6]]] * 3
    with pytest.raises(Refusal, match="has the channels a, b, and this has a, c"):
        monitor.send({"id": "samples", "time": 2, "value": {"a": 1, "c": 2}})


@pytest.mark.process
def test_a_scan_puts_named_samples_in_order_too(tmp_path):
    samples = [{"a": 1, "b": 5}, {"b": 9, "a": 2}, {"b": 7, "a": 0}]
    messages = [{"id": "samples", "time": time, "value": value} for time, value in enumerate(samples)]
    messages += [{"id": k, "times": [0, 1, 2], "values": {"a": [1, 2 + k, 0], "b": [5, 9, 7]}} for k in range(3)]
    nearest = results("scan", write_lines(tmp_path / "a.jsonl", messages))[0]["analogs"][0]
    assert (nearest["id"], nearest["distance"]) == ("0", 0)


@pytest.mark.parametrize("first", [[1, 2], {"force": [1, 2]}])
def test_one_named_sensor_and_a_plain_list_share_a_group(first):
    monitor = Monitor()
    monitor.send({"id": 1, "values": first}, {"id": 2, "values": [3, None, 4]}, {"id": 3, "values": {"force": [5, 6]}})
    assert monitor.members("default") == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("values", "said"),
    [({}, "empty object"), ({"": [1]}, "1 to 256 characters"), ({"a": [1], "b": [1, 2]}, "values.b has 2")],
)
def test_bad_named_values_are_refused(values, said):
    with pytest.raises(Refusal, match=said):
        curve_of({"id": 1, "values": values})


def test_the_river_detector_takes_named_values():
    detector = ElasticDepthDetector()
    for height in (1, 2, 3):
        detector.learn_one({"values": {"a": np.array([0, height, 0]), "b": [0, 1, 2]}})
    rows = {"values": [[0, 0], [2, 1], [0, 2]]}
    assert detector.score_one({"values": {"b": [0, 1, 2], "a": [0, 2, 0]}}) == detector.score_one(rows) > 0


def test_a_clock_that_ticks_more_slowly_than_the_samples_loses_none():
    times = ["2025-03-03T06:00:00", "2025-03-03T06:00:00", "2025-03-03T06:00:01", "2025-03-03T06:00:01"]
    samples = curve_of({"id": 1, "times": times, "values": [1, 2, 3, 4]}).samples
    assert (samples.times - samples.times[0]).tolist() == [0, 0.5, 1, 1.5]
    assert samples.values.ravel().tolist() == [1, 2, 3, 4]
    with pytest.raises(Refusal, match="all the same"):
        curve_of({"id": 1, "times": [5, 5, 5], "values": [1, 2, 3]})


@pytest.mark.process
def test_files_are_mapped_and_history_may_be_in_either_form(tmp_path):
    (tmp_path / "new.json").write_text("\ufeff" + json.dumps([run_of(3), {"cycle": 4}], indent=2))
    own_form = {"id": 1, "times": [0, 0.2], "values": {"angle": [0, 200], "torque": [0, 1]}}
    history = write_lines(tmp_path / "good.jsonl", [own_form, run_of(2)])
    lines = [f"{field} = '{expression}'" for field, expression in (one.split("=") for one in CONTROLLER)]
    (tmp_path / "c.toml").write_text("\n".join(["[map]", *lines]))
    done = cli(
        "replay", tmp_path / "new.json", "--reference", history, "--config", tmp_path / "c.toml", "--format=jsonl"
    )
    assert [(score["id"], score["reference_size"]) for score in map(json.loads, done.stdout.splitlines())] == [("3", 3)]
    assert f"skipped item 2: --map {CONTROLLER[1]} finds nothing" in done.stderr


def test_a_watched_folder_is_mapped(programs, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/1.json").write_text(json.dumps(run_of(1), indent=1))
    daemon = programs.daemon("--watch", tmp_path / "in", *FLAGS)
    assert [score["id"] for score in until(daemon.printed, lambda: daemon.log)] == ["1"]
    assert "not a JMESPath expression" in cli("run", "--watch", tmp_path / "in", "--map", "id=a b", code=2).stderr


def test_the_real_controllers_messages_are_read_over_a_broker(programs, broker, topic, data, tmp_path):
    """Every record goes to one of two partitions, so the messages of one driver or the other are forwarded."""
    broker.create(topic, partitions=2)
    real = [file.read_bytes() for file in sorted((data / "cycles").glob("Ch_*.json"))]
    for driver in ("driver-a", "driver-d"):
        broker.send(topic, real, key=lambda _, driver=driver: driver, partition=0)
    broker.send(topic, [{"cycle": 5}], key=lambda _: "driver-a", partition=0)
    own_form = {"id": "published", "group": "other", "values": [1, 2]}
    cli("publish", "--kafka", broker.address, "--topic", topic, write_lines(tmp_path / "a.jsonl", [own_form]))
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic, "--kafka-key", "group", *FLAGS)

    scores = broker.read(f"{topic}.scores", 5)
    expected = {
        (driver, *run) for driver in ("driver-a", "driver-d") for run in [("1596334", 0.8088), ("1596353", 0.5532)]
    }
    assert {(score["group"], score["id"], score["time"]) for score in scores} == expected | {
        ("other", "published", None)
    }
    assert broker.records(f"{topic}.routed")
    (rejection,) = broker.read(f"{topic}.rejected", 1)
    assert (rejection["detail"], rejection["excerpt"]) == (
        f"--map {CONTROLLER[1]} finds nothing in this message, or only nulls",
        '{"cycle": 5}',
    )
    until(lambda: daemon.status("/api/curve?group=driver-a&id=1596334") == 200, "the page")
    samples = np.array(json.loads(get(f"{daemon.url}/api/curve?group=driver-a&id=1596334")[1])["samples"])
    assert (len(samples), round(samples[:, 0].max(), 3), round(samples[-1, 1])) == (619, 1.418, 1696)
