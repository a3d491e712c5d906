"""The topics that stand beside the input topic, and their creation."""

import re
from dataclasses import dataclass
from typing import Any

from kafka import errors as kafka_errors
from kafka.admin import ConfigResource

from ..errors import Unavailable, Unusable
from .clients import RECORD_BYTES, Broker, close

_ROOMY = {"max.message.bytes": str(RECORD_BYTES)}
# Only closed segments are compacted, so they are kept short, and with them the restore.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "3600000",
    "delete.retention.ms": "3600000",
}


@dataclass(frozen=True)
class Topics:
    """The names of the topics and the consumer group, all derived from the input topic's."""

    curves: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.curves) or not self.curves.strip("."):
            raise Unusable("--topic may have letters, digits, dots, dashes and underscores, up to 200 of them")

    def beside(self, suffix: str) -> str:
        return f"{self.curves}.{suffix}"

    @property
    def consumer_group(self) -> str:
        return f"stormdepth.{self.curves}"

    def configs(self) -> dict[str, dict[str, str]]:
        """All of the daemon's topics, with the settings that each needs."""
        results = {self.beside(suffix): dict[str, str]() for suffix in ("scores", "alerts", "rejected")}
        return {self.curves: {}, **results, self.beside("routed"): _ROOMY, self.beside("state"): _ROOMY | _COMPACTED}

    def mismatch(self, counts: dict[str, int]) -> Unusable:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        return Unusable(
            f"the numbers of partitions differ: {found}. A group's history lives in one partition and cannot "
            f"follow such a change. Use a new --topic, or stop all daemons and delete {self.beside('state')} and "
            f"{self.beside('routed')}; stormdepth then reads {self.curves} again from its start."
        )


def _partition_counts(admin: Any, names: list[str]) -> dict[str, int]:
    return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics(names) if topic["partitions"]}


def _create(admin: Any, wanted: dict[str, dict[str, str]], partitions: int) -> None:
    copies = min(3, len(admin.describe_cluster()["brokers"]))
    specs = {
        name: {"num_partitions": partitions, "replication_factor": copies, "configs": c} for name, c in wanted.items()
    }
    refused = []
    for topic in admin.create_topics(specs, raise_errors=False)["topics"]:
        error = kafka_errors.for_code(topic["error_code"])
        if issubclass(error, kafka_errors.RetriableError):
            raise error(topic["name"])
        if error not in (kafka_errors.NoError, kafka_errors.TopicAlreadyExistsError):
            settings = "".join(f" --config {key}={value}" for key, value in wanted[topic["name"]].items())
            refused.append((error.__name__, f"--topic {topic['name']} --partitions {partitions}{settings}"))
    if refused:
        commands = "".join(f"\n  kafka-topics.sh --create {arguments}" for _, arguments in refused)
        raise Unusable(f"topics are missing, and Kafka would not create them ({refused[0][0]}). Create them:{commands}")
    admin.wait_for_topics(list(wanted))


def _check_compacted(admin: Any, name: str) -> None:
    try:
        described = admin.describe_configs([ConfigResource("TOPIC", name, ["cleanup.policy"])], config_filter="all")
        policy = described["topic"][name]["cleanup.policy"]["value"]
    except (KeyError, kafka_errors.TopicAuthorizationFailedError):
        return  # the right to read settings is not one that the daemon needs
    if policy != "compact":
        raise Unusable(f"{name} has cleanup.policy={policy}, so Kafka would delete the state; set it to compact")


def prepare(broker: Broker, topics: Topics, partitions: int, daemon: bool) -> int:
    """Create what is missing, and return the input's number of partitions. A publisher needs the input only."""
    wanted = topics.configs() if daemon else {topics.curves: {}}
    admin = None
    try:
        with broker.errors():
            admin = broker.admin()
            counts = _partition_counts(admin, list(wanted))
            if missing := {name: configs for name, configs in wanted.items() if name not in counts}:
                _create(admin, missing, counts.get(topics.curves, partitions))
                counts = _partition_counts(admin, list(wanted))
            if len(counts) < len(wanted):
                raise Unavailable(f"Kafka at {broker.servers} has not finished creating the topics")
            if daemon:
                paired = {
                    name: counts[name] for name in (topics.curves, topics.beside("routed"), topics.beside("state"))
                }
                if len(set(paired.values())) > 1:
                    raise topics.mismatch(paired)
                _check_compacted(admin, topics.beside("state"))
            return counts[topics.curves]
    finally:
        close(admin)
