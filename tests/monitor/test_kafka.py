"""The daemon and the publisher on a real broker."""

import json
import subprocess

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions
from support.curves import Monitor, history, odd_storm, plain_storm, stream, undisturbed, write_lines
from support.processes import ROOT, cli, free_port, get, need, results, until


@pytest.fixture
def on(broker, topic):
    return "--kafka", broker.address, "--topic", topic


def test_the_atlantic_through_kafka_equals_its_replay(programs, broker, topic, on, atlantic):
    daemon = programs.daemon(*on).ready()
    seasons = "--since", 2002, atlantic  # These are enough storms for the window to turn over.
    for _ in range(2):
        cli("publish", *on, *seasons)
    broker.send(topic, [odd_storm("from-another-client")])
    replayed = results("replay", *seasons)
    scores = broker.read(f"{topic}.scores", len(replayed) + 1)
    assert scores[:-1] == replayed and len(replayed) > 380
    alerts = broker.read(f"{topic}.alerts")
    assert alerts[:-1] == results("replay", "--alerts", *seasons) and alerts[-1]["id"] == "from-another-client"
    until(lambda: daemon.metric("alerts_total", group="NA", event="raised") == len(alerts), "the metrics")
    assert daemon.metric("whisker", group="NA", kind="amplitude") == scores[-1]["amplitude_whisker"]
    assert daemon.metric("curve_depth", id="from-another-client", kind="amplitude") == scores[-1]["amplitude_depth"]
    assert daemon.metric("distances_total") == sum(range(300)) + 299 * (
        sum(s["status"] != "too_short" for s in scores) - 300
    )
    subprocess.run(
        [need("promtool", "prometheus"), "check", "metrics"],
        input=get(daemon.url + "/metrics")[1],
        text=True,
        check=True,
    )
    until(lambda: daemon.metric("consumer_lag_messages") == 0, "no lag")
    daemon.stop()


def test_bad_messages_are_rejected_with_their_positions_and_the_next_is_scored(programs, broker, topic, on):
    broker.create(topic, max_message_bytes=2_000_000)
    largest = json.dumps(plain_storm("largest", pad="")).encode()
    bad = [b"\xff\xfe", None, b"\x01" * 1_000_000, b" " * 1_500_000, {"id": "x", "group": "NA", "values": [1, 2]}]
    broker.send(topic, [plain_storm(), *bad, largest[:-2] + b"x" * (1_000_000 - len(largest)) + b'"}'])
    daemon = programs.daemon(*on).ready()
    assert [score["id"] for score in broker.read(f"{topic}.scores", 2)] == ["plain", "largest"]
    rejected = broker.read(f"{topic}.rejected")
    assert [one["reason"] for one in rejected] == ["malformed", "malformed", "malformed", "too_large", "geometry"]
    assert [one["position"] for one in rejected] == [{"topic": topic, "partition": 0, "offset": k} for k in range(1, 6)]
    until(lambda: daemon.metric("rejected_total") == 5, "the count")


def test_all_four_codecs_are_read_and_written(programs, broker, topic, on, tmp_path):
    daemon = programs.daemon(*on, "--compression", "zstd").ready()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        broker.send(topic, [plain_storm(f"theirs-{codec}")], compression_type=codec)
        cli("publish", *on, "--compression", codec, write_lines(tmp_path / "a.jsonl", [plain_storm(f"ours-{codec}")]))
    assert len(broker.read(f"{topic}.scores", 8)) == len(broker.read(topic)) == 8
    daemon.stop()


def test_a_group_has_one_reference_set_whatever_the_key(programs, broker, topic, on, tmp_path):
    past = write_lines(tmp_path / "past.jsonl", history())
    daemons = [programs.daemon(*on, "--partitions", 4, "--reference", past) for _ in range(2)]
    until(
        lambda: all(daemon.ready().log.count("Taking") - daemon.log.count("Giving up") == 2 for daemon in daemons),
        "shares",
    )
    storms = [storm | {"id": f"new-{k}"} for k, storm in enumerate(history(40, seed=5))]
    broker.send(topic, [*({**storm, "final": False} for storm in storms), *storms], key=lambda message: message["id"])
    broker.send(
        topic, [{"id": "x", "group": "NA", "values": [1]}] * 8, key=lambda _: None, sticky_partitioning_linger_ms=0
    )
    scores = broker.read(f"{topic}.scores", 80)
    assert [score["reference_size"] for score in scores if score["final"]] == list(range(61, 101))
    assert {one["position"]["topic"] for one in broker.read(f"{topic}.rejected", 8)} == {topic}
    assert len(broker.records(f"{topic}.routed")) > 30
    owner = next(daemon for daemon in daemons if daemon.metric("reference_curves"))
    owner.stop()
    daemons.remove(owner)
    until(lambda: daemons[0].metric("reference_curves") == 100, "the other to take over")


def test_a_restart_follows_new_options_and_needs_no_committed_offsets(programs, broker, topic, on):
    messages = stream(200, groups=1)
    daemon = programs.daemon(*on).ready()
    broker.send(topic, messages[:150])
    broker.read(f"{topic}.scores", 150)
    daemon.stop()
    assert broker.committed(f"stormdepth.{topic}", topic) == 150
    broker.admin("delete_consumer_groups", [f"stormdepth.{topic}"])
    broker.send(topic, messages[150:])
    programs.daemon(*on, "--window", 40, "--k", 1, "--budget", 0.2)
    first = undisturbed(messages[:150])
    expected = Monitor(first.stored, window=40, k=1, budget=0.2)
    expected.send(*messages[150:])
    assert broker.read(f"{topic}.scores", 200) == first.scores + expected.scores


def test_an_offset_lost_to_retention_is_reported(programs, broker, topic, on):
    daemon = programs.daemon(*on).ready()
    broker.send(topic, history(3))
    broker.read(f"{topic}.scores", 3)
    daemon.stop()
    broker.send(topic, history(10)[3:])
    broker.admin("delete_records", [TopicPartition(topic, 0, 8)])
    daemon = programs.daemon(*on)
    assert [score["id"] for score in broker.read(f"{topic}.scores", 5)[3:]] == ["past-8", "past-9"]
    (lost,) = broker.read(f"{topic}.rejected")
    assert (lost["reason"], lost["position"]["offset"]) == ("lost", 3)
    assert "5 offsets were deleted before they were read" in daemon.log


def test_changes_that_the_state_cannot_follow_are_refused(programs, broker, topic, on):
    programs.daemon(*on).ready().stop()
    broker.admin("create_partitions", [NewPartitions(topic, 2)])
    assert (
        "Use a new --topic, or stop all daemons and delete" in cli("run", *on, "--listen", "127.0.0.1:0", code=2).stderr
    )
    broker.create(f"{topic}-2.state")
    assert "set it to compact" in cli("run", *on, "--topic", f"{topic}-2", "--listen", "127.0.0.1:0", code=2).stderr


def load_sample(broker, topic, change=lambda value: value, version=1):
    sample = json.loads((ROOT / f"tests/samples/format-{version}.json").read_text())
    broker.create(topic)
    broker.create(f"{topic}.state", cleanup_policy="compact")
    keys = iter(key for key, _ in sample["kafka"])
    broker.send(
        f"{topic}.state", [value and change(value).encode() for _, value in sample["kafka"]], key=lambda _: next(keys)
    )
    broker.send(topic, sample["before"] + sample["after"])
    return sample


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_sample_of_each_format_opens_whole(programs, broker, topic, on, version):
    sample = load_sample(broker, topic, version=version)
    programs.daemon(*on, *sample["options"], "--expire-after", "never").ready()
    scores = broker.read(f"{topic}.scores", len(sample["scores"]))
    assert [[score["id"], score["status"], score["reference_size"]] for score in scores] == sample["scores"]
    assert [alert["alert_id"] for alert in broker.read(f"{topic}.alerts")] == sample["alerts"]
    formats = [record.value() for record in broker.records(f"{topic}.state") if record.key() == b'["format"]']
    assert json.loads(formats[-1]) == {"version": 3, "partitions": 1}


def test_a_newer_format_is_refused(broker, topic, on):
    load_sample(broker, topic, lambda value: value.replace('"version":1', '"version":4'))
    assert "state format 4, and this release reads up to 3" in cli("run", *on, "--listen", "127.0.0.1:0", code=2).stderr


def test_publishing_a_watched_folder_and_a_live_file_twice(programs, broker, topic, on, tmp_path):
    (tmp_path / "in").mkdir()
    programs.daemon(*on).ready()
    file = write_lines(tmp_path / "past.jsonl", history(3))
    for _ in range(2):
        cli("publish", *on, "--live", file)
    publisher = programs.daemon(*on, "--watch", tmp_path / "in", command="publish").ready()
    write_lines(tmp_path / "in/a.jsonl", [plain_storm()])
    scores = broker.read(f"{topic}.scores", 91)
    assert scores[:-1] == results("replay", "--live", file) and scores[-1]["id"] == "plain"
    until(lambda: publisher.metric("published_total") == 1, "the count")
    assert publisher.metric("source_up") == 2
    publisher.stop()


def test_a_paced_file_is_counted_in_metrics_while_it_is_published(programs, on, tmp_path):
    publisher = programs.daemon(*on, "--rate", 2, write_lines(tmp_path / "a.jsonl", history()), command="publish")
    until(lambda: (publisher.metric("published_total") or 0) > 1 and publisher.metric("ready"), "the count")


@pytest.mark.process
def test_publish_with_no_broker_exits_with_1(tmp_path):
    file = write_lines(tmp_path / "a.jsonl", [plain_storm()])
    assert "Kafka at 127.0.0.1" in cli("publish", "--kafka", f"127.0.0.1:{free_port()}", file, code=1).stderr
