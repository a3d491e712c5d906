"""The topics that stand beside the input topic, and their creation."""

import logging
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import errors as kafka_errors
from kafka.admin import ConfigResource

from stormdepth.connectors.errors import Unavailable, Unusable

from .clients import RECORD_BYTES, Broker, close

log = logging.getLogger("stormdepth.kafka")

_IN_SYNC = "min.insync.replicas"
# A message that has been routed counts as read, so its copy must not expire. The daemon deletes those it has scored.
_KEPT = {"retention.ms": "-1", "retention.bytes": "-1"}
_LASTING = (
    kafka_errors.AuthorizationError,
    kafka_errors.PolicyViolationError,
    kafka_errors.InvalidTopicError,
    kafka_errors.InvalidConfigurationError,
    kafka_errors.InvalidPartitionsError,
    kafka_errors.InvalidRequestError,
)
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
        """All of the daemon's topics, with the settings that each needs however many replicas it has."""
        results = {self.beside(suffix): dict[str, str]() for suffix in ("scores", "alerts", "rejected")}
        inner = {self.beside("routed"): _ROOMY | _KEPT, self.beside("state"): _ROOMY | _COMPACTED}
        return {self.curves: {}, **results, **inner}

    def mismatch(self, counts: dict[str, int]) -> Unusable:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        return Unusable(
            f"the numbers of partitions differ: {found}. A group's history lives in one partition and cannot "
            f"follow such a change. Use a new --topic, or stop all daemons and delete {self.beside('state')} and "
            f"{self.beside('routed')}; stormdepth then reads {self.curves} again from its start."
        )


class Found(NamedTuple):
    """A topic that exists. One that is deleted and made again has another id, from Kafka 2.8 on."""

    partitions: int
    replicas: int
    id: str | None


def describe(admin: Any, names: list[str]) -> dict[str, Found]:
    return {
        topic["name"]: Found(
            len(topic["partitions"]),
            len(topic["partitions"][0]["replica_nodes"]),
            str(topic["topic_id"]) if topic.get("topic_id") else None,
        )
        for topic in admin.describe_topics(names)
        if topic["partitions"]
    }


def _in_sync(replicas: int) -> dict[str, str]:
    """A commit that only one broker has would be lost with that broker."""
    return {_IN_SYNC: "2"} if replicas > 1 else {}


def _create(admin: Any, wanted: dict[str, dict[str, str]], partitions: int) -> None:
    copies = min(3, len(admin.describe_cluster()["brokers"]))
    wanted = {name: configs | _in_sync(copies) for name, configs in wanted.items()}
    specs = {
        name: {"num_partitions": partitions, "replication_factor": copies, "configs": c} for name, c in wanted.items()
    }
    refused = []
    for topic in admin.create_topics(specs, raise_errors=False)["topics"]:
        error = kafka_errors.for_code(topic["error_code"])
        if issubclass(error, _LASTING):
            settings = "".join(f" --config {key}={value}" for key, value in wanted[topic["name"]].items())
            refused.append((error.__name__, f"--topic {topic['name']} --partitions {partitions}{settings}"))
        elif error not in (kafka_errors.NoError, kafka_errors.TopicAlreadyExistsError):
            raise error(topic["name"])
    if refused:
        commands = "".join(f"\n  kafka-topics.sh --create {arguments}" for _, arguments in refused)
        raise Unusable(f"topics are missing, and Kafka would not create them ({refused[0][0]}). Create them:{commands}")
    admin.wait_for_topics(list(wanted))


def _settings(admin: Any, name: str) -> dict[str, str]:
    """Empty without the right to read them, which the daemon does not need."""
    try:
        described = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
        return {key: setting["value"] for key, setting in described["topic"][name].items()}
    except (KeyError, kafka_errors.TopicAuthorizationFailedError):
        return {}


def _check_settings(admin: Any, topics: Topics, name: str, replicas: int) -> None:
    """Set what the guarantee needs on a topic of the daemon's own. Where that cannot be done, say so."""
    if not (has := _settings(admin, name)):
        return
    if name == topics.beside("state") and (policy := has["cleanup.policy"]) != "compact":
        raise Unusable(f"{name} has cleanup.policy={policy}, so Kafka would delete the state; set it to compact")
    lacking = _in_sync(replicas) if has.get(_IN_SYNC) == "1" else {}
    if name == topics.beside("routed"):
        lacking |= {key: value for key, value in _KEPT.items() if has.get(key) != value}
    if not lacking:
        return
    settings = ",".join(f"{key}={value}" for key, value in lacking.items())
    if name != topics.curves and admin.alter_configs([ConfigResource("TOPIC", name, lacking)])["topic"][name] == "OK":
        log.info("Set %s on %s", settings, name)
    else:
        log.warning(
            "%s can lose messages. Run kafka-configs.sh --alter --topic %s --add-config %s", *(name, name, settings)
        )


def prepare(broker: Broker, topics: Topics, partitions: int, daemon: bool) -> int:
    """Create what is missing, and return the input's number of partitions. A publisher needs the input only."""
    wanted = topics.configs() if daemon else {topics.curves: {}}
    admin = None
    try:
        with broker.errors():
            admin = broker.admin()
            found = describe(admin, list(wanted))
            if missing := {name: configs for name, configs in wanted.items() if name not in found}:
                _create(admin, missing, found[topics.curves].partitions if topics.curves in found else partitions)
                found = describe(admin, list(wanted))
            if len(found) < len(wanted):
                raise Unavailable(f"Kafka at {broker.servers} has not finished creating the topics")
            if daemon:
                names = topics.curves, topics.beside("routed"), topics.beside("state")
                if len(set((paired := {name: found[name].partitions for name in names}).values())) > 1:
                    raise topics.mismatch(paired)
                for name in (name for name in wanted if name not in missing):
                    _check_settings(admin, topics, name, found[name].replicas)
            return found[topics.curves].partitions
    finally:
        close(admin)
