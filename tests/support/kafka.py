"""A real broker, and confluent-kafka as a second client that shares no code with the daemon's."""

import json
import uuid
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from .processes import PATIENCE, ROOT, free_port, need, until


class Broker:
    def __init__(self, programs, *properties, port=None):
        need("java", "default-jre-headless")
        need("mvn", "maven")
        self.port = port or free_port()
        self.address = self.servers = f"127.0.0.1:{self.port}"
        self.folder = programs.folder / f"kafka-{self.port}"
        self._programs, self._properties = programs, properties

    def start(self):
        self.program = self._programs.start(ROOT / "deploy/local-kafka", self.port, self.folder, *self._properties)
        return self

    def wait(self):
        until(lambda: "Kafka Server started" in self.program.out or self.program.process.poll() is not None, "Kafka")
        assert self.program.process.poll() is None, self.program.out + self.program.log
        return self

    def settings(self, **more):
        return {"bootstrap.servers": self.servers, "log_level": 0} | {k.replace("_", "."): v for k, v in more.items()}

    def admin(self, call, *arguments):
        client = AdminClient(self.settings())
        return [future.result() for future in getattr(client, call)(*arguments).values()]

    def topics(self):
        return AdminClient(self.settings()).list_topics(timeout=PATIENCE).topics

    def topic_id(self, topic):
        """The id that Kafka gave the topic, written as the daemon stores it."""
        (description,) = self.admin("describe_topics", TopicCollection([topic]))
        high = description.topic_id.get_most_significant_bits() % 2**64
        low = description.topic_id.get_least_significant_bits() % 2**64
        return str(uuid.UUID(int=high << 64 | low))

    def config(self, topic):
        (entries,) = self.admin("describe_configs", [ConfigResource("topic", topic)])
        return {name: entry.value for name, entry in entries.items()}

    def create(self, topic, partitions=1, copies=1, **config):
        self.admin(
            "create_topics",
            [NewTopic(topic, partitions, copies, config={k.replace("_", "."): v for k, v in config.items()})],
        )

    def send(self, topic, messages, key=lambda message: None, partition=-1, **settings):
        """A message is bytes, None or a dict. The default partitioner is not the one that the daemon goes by."""
        producer, errors = Producer(self.settings(enable_idempotence=True, message_max_bytes=3_000_000, **settings)), []
        for message in messages:
            value = json.dumps(message).encode() if isinstance(message, dict) else message
            producer.produce(
                topic, value, key(message), partition, on_delivery=lambda error, _: error and errors.append(error)
            )
        assert producer.flush(PATIENCE) == 0 and not errors

    def committed(self, group, topic):
        """As a lag tool sees it."""
        with closing(Consumer(self.settings(group_id=group, enable_auto_commit=False))) as consumer:
            return consumer.committed([TopicPartition(topic, 0)], PATIENCE)[0].offset

    def records(self, topic, isolation="read_committed", count=0):
        """Read a topic to its end, and on from there until it has `count` records. A missing topic has none."""
        consumer = Consumer(
            self.settings(
                group_id="tests",
                isolation_level=isolation,
                enable_partition_eof=True,
                enable_auto_commit=False,
                fetch_wait_max_ms=20,
            )
        )
        try:
            partitions = consumer.list_topics(topic, PATIENCE).topics[topic].partitions
            consumer.assign([TopicPartition(topic, partition, -2) for partition in partitions])
            open_ends = set(partitions)
            found = []
            while open_ends or (partitions and len(found) < count):
                record = consumer.poll(PATIENCE)
                assert record is not None, f"timed out waiting for {count} records in {topic}, which has {len(found)}"
                if not record.error():
                    found.append(record)
                    open_ends.add(record.partition())
                elif record.error().code() == KafkaError._PARTITION_EOF:
                    open_ends.discard(record.partition())
            return found
        finally:
            consumer.close()

    def read(self, topic, count=0):
        """The topic's JSON values, once there are `count` or more."""
        found = []

        def enough():
            found[:] = self.records(topic, count=count)
            return len(found) >= count

        until(enough, lambda: f"{count} records in {topic}, which has {len(found)}")
        return [json.loads(record.value()) for record in found]


def three_brokers(programs):
    ports, controllers = [free_port() for _ in range(3)], [free_port() for _ in range(3)]
    voters = ",".join(f"{node}@127.0.0.1:{port}" for node, port in enumerate(controllers, 1))
    brokers = [
        Broker(
            programs,
            f"node.id={node}",
            f"controller.quorum.voters={voters}",
            f"listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
            "offsets.topic.replication.factor=3",
            "transaction.state.log.replication.factor=3",
            "transaction.state.log.min.isr=2",
            "broker.session.timeout.ms=4000",
            "broker.heartbeat.interval.ms=500",
            port=port,
        ).start()
        for node, (port, controller) in enumerate(zip(ports, controllers, strict=True), 1)
    ]
    for broker in brokers:
        broker.wait().servers = ",".join(one.address for one in brokers)
    return brokers
