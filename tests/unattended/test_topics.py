"""Mishaps on the side of the brokers."""

import base64
import gzip
import json
import logging
import zlib
from contextlib import closing

import pytest
from kafka import codec
from support.curves import history, plain_storm
from support.processes import cli, launcher, until

from stormdepth.connectors.errors import Refusal, Unavailable, Unusable
from stormdepth.connectors.kafka import topics
from stormdepth.connectors.kafka.clients import Broker, home_partition
from stormdepth.connectors.kafka.partition import Partition
from stormdepth.connectors.kafka.topics import Topics, prepare
from stormdepth.connectors.messages.codec import decode
from stormdepth.connectors.transport import Batch

STORM = json.dumps(plain_storm()).encode()


def make_again(broker, topic, messages):
    broker.admin("delete_topics", [topic])
    until(lambda: topic not in broker.topics(), "the deletion")
    broker.create(topic)
    broker.send(topic, messages)


def test_an_input_topic_that_is_made_again_is_read_from_its_start(programs, broker, topic):
    options, storms = ("--kafka", broker.address, "--topic", topic, "--session-timeout", 2), history(20)
    daemon = programs.daemon(*options).ready()
    broker.send(topic, storms[:3])
    broker.read(f"{topic}.scores", 3)
    make_again(broker, topic, storms[3:9])
    broker.read(f"{topic}.scores", 9)
    daemon.stop()
    make_again(broker, topic, storms[9:])
    daemon = programs.daemon(*options)
    assert [score["id"] for score in broker.read(f"{topic}.scores", 20)] == [storm["id"] for storm in storms]
    rejected = broker.read(f"{topic}.rejected")
    assert [(one["reason"], one["position"]["offset"]) for one in rejected] == [("lost", 3), ("lost", 6)]
    until(lambda: "the topic was deleted, with any unread messages, and made again" in daemon.log, "the log")


def test_what_is_fetched_from_a_topic_that_was_made_again_is_not_committed(broker, topic):
    broker.create(topic)
    for name in ("routed", "state", "scores", "alerts", "rejected"):
        broker.create(f"{topic}.{name}")
    with closing(Partition(Broker(broker.address), Topics(topic), 0, 1, lambda *_: None)) as partition:
        partition.open()
        make_again(broker, topic, history(3))
        with pytest.raises(Unavailable):
            fetched = until(partition.poll, "the messages")
            partition.commit(Batch(changes=dict(envelope.offset for envelope in fetched)))
    assert [record for record in broker.records(f"{topic}.state") if b"position" in record.key()] == []


def test_routed_messages_are_kept_until_they_are_scored_and_then_deleted(programs, broker, topic):
    broker.create(topic, partitions=2)
    broker.create(f"{topic}.routed", partitions=2)  # as release 1 left it
    hasty = launcher("from stormdepth.connectors.kafka import topic_check; topic_check._TRIM_INTERVAL = 0.5")
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic, "--session-timeout", 263, launcher=hasty)
    daemon.ready()
    assert broker.config(f"{topic}.routed")["retention.ms"] == "-1" and "Set retention.ms=-1 on" in daemon.log
    broker.send(topic, history(5), partition=1 - home_partition("NA", 2))
    broker.read(f"{topic}.scores", 5)
    until(lambda: not broker.records(f"{topic}.routed"), "the routed messages to go")
    daemon.stop()


def test_a_session_timeout_that_the_brokers_refuse_is_named(programs, broker, topic):
    options = "--kafka", broker.address, "--topic", topic, "--listen", "127.0.0.1:0", "--session-timeout", 1800
    assert "the brokers refuse --session-timeout 1800" in cli("run", *options, code=2).stderr


def test_a_damaged_key_in_the_state_topic_is_named(broker, topic):
    broker.create(topic)
    broker.create(f"{topic}.state", cleanup_policy="compact")
    broker.send(f"{topic}.state", [b"{}"], key=lambda _: b'["cur\xff')
    said = cli("run", "--kafka", broker.address, "--topic", topic, "--listen", "127.0.0.1:0", code=2).stderr
    assert "at offset 0, is damaged" in said and "backup" in said


def test_a_lack_of_memory_is_not_blamed_on_the_broker():
    with pytest.raises(MemoryError), Broker("127.0.0.1:1").errors():
        exec("raise MemoryError", {"__name__": "kafka.consumer"})


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (gzip.compress(STORM), "compressed with gzip"),
        (zlib.compress(STORM), "compressed with zlib"),
        (codec.zstd_encode(STORM), "compressed with zstd"),
        (codec.lz4_encode(STORM), "compressed with lz4"),
        (codec.snappy_encode(STORM), "compressed with snappy"),
        (base64.b64encode(gzip.compress(STORM)), "gzip in base64"),
        (b"\0\0\0\0\x07" + STORM, "JSON behind a schema registry's header"),
        (b"\0\0\0\0\x7b" + STORM, "JSON behind a schema registry's header"),
        (b"\0\0\0\x01\x07\x0aplain\x04NA", "schema registry's header, so it is probably Avro or Protobuf"),
        *((STORM.decode().encode(name), "UTF-16 or UTF-32") for name in ("utf-16", "utf-16-be", "utf-32", "utf-32-be")),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_wrapped_message_is_refused_with_the_cause(raw, cause):
    with pytest.raises(Refusal, match=cause) as refusal:
        decode(raw)
    assert refusal.value.reason == "malformed"


def test_the_daemon_asks_only_for_the_settings_that_it_needs(broker, topic):
    assert prepare(Broker(broker.address), Topics(topic), 1, daemon=True) == (1, None)
    broker.create(f"{topic}.plain")
    plain, state = broker.config(f"{topic}.plain"), broker.config(f"{topic}.state")
    assert dict(state.items() - plain.items()) == {"cleanup.policy": "compact", "max.message.bytes": "2097152"}


def test_a_setting_that_the_broker_refuses_is_done_without_and_its_reason_is_passed_on(
    broker, topic, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(topics, "_ALERT_RETENTION", {"retention.ms": "-7"})
    prepare(Broker(broker.address), Topics(topic), 1, daemon=True)
    created, altered = (record.getMessage() for record in caplog.records if "Invalid value -7" in record.getMessage())
    assert f"{topic}.alerts, so it was created without them" in created and "Run kafka-configs.sh" in altered
    with pytest.raises(Unusable, match=r"(?s)would not create them .*partitions was set to .*kafka-topics.sh --create"):
        prepare(Broker(broker.address), Topics(f"{topic}-none"), -5, daemon=True)


def test_topics_that_an_administrator_made_and_that_cannot_be_changed_are_used_as_they_are(programs, broker, topic):
    for suffix in ("", ".scores", ".alerts", ".rejected", ".routed"):
        broker.create(topic + suffix, partitions=1 + (suffix == ".scores"))
    state = {"cleanup_policy": "compact,delete", "retention_ms": "-1", "max_message_bytes": "400000"}
    broker.create(f"{topic}.state", **state)
    forbidden = launcher(
        "import kafka; kafka.KafkaAdminClient.alter_configs = lambda self, resources: "
        "{'topic': {resources[0].name: 'TopicAuthorizationFailedError: not for you'}}"
    )
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic, launcher=forbidden).ready()
    broker.send(topic, [{"id": "large", "values": [1.25] * 90_000}, plain_storm()])
    assert broker.read(f"{topic}.scores", 1)[0]["id"] == "plain"
    assert (
        "max.message.bytes of the daemon's topics leaves room for only 300,000"
        in broker.read(f"{topic}.rejected", 1)[0]["detail"]
    )
    assert f"{topic}.state cannot hold the largest messages, and the daemon cannot change that (Topic" in daemon.log
