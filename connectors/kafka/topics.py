"""Name, create and check the topics that a daemon needs.

For the input topic T, the results go to T.scores, T.alerts and T.rejected, and the state goes to T.state. A message
that arrives in a partition that does not own its group is forwarded to the right partition through T.routed.
"""

import logging
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import errors as kafka_errors
from kafka.admin import ConfigResource

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable, Unusable

from .clients import RECORD_BYTES, Broker, close

log = logging.getLogger("stormdepth.kafka")

Config = dict[str, str]  # the settings of one topic

_MIN_IN_SYNC = "min.insync.replicas"
_RECORD_SIZE = "max.message.bytes"
_LARGE_RECORDS = {_RECORD_SIZE: str(RECORD_BYTES)}
_RECORD_OVERHEAD = 100_000  # A state record has up to this many bytes besides its message.
# A forwarded message counts as read in the input topic, so its routed copy must never expire. The daemon deletes the
# copies that it has scored.
_KEEP_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
# The alerts topic is the alert log, so it must hold more than a season. Kafka's default is a week.
_ALERT_RETENTION = {"retention.ms": str(400 * 86400 * 1000)}
_KAFKAS_RETENTION = str(7 * 86400 * 1000)
# Of all settings, only this one cannot be done without. A broker may refuse any other, and the daemon then warns.
_COMPACTED = {"cleanup.policy": "compact"}
# After one of these errors, trying again to create a topic cannot succeed.
_PERMANENT_ERRORS = (
    kafka_errors.AuthorizationError,
    kafka_errors.PolicyViolationError,
    kafka_errors.InvalidTopicError,
    kafka_errors.InvalidConfigurationError,
    kafka_errors.InvalidPartitionsError,
    kafka_errors.InvalidRequestError,
)


@dataclass(frozen=True)
class Topics:
    """The names of the topics and of the consumer group. All derive from `curves`, the name of the input topic."""

    curves: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.curves) or not self.curves.strip("."):
            raise Unusable("--topic may have letters, digits, dots, dashes and underscores, up to 200 of them")

    def beside(self, suffix: str) -> str:
        """Return the name of a companion topic, given a suffix such as "scores" or "state"."""
        return f"{self.curves}.{suffix}"

    @property
    def consumer_group(self) -> str:
        """The consumer group that all daemons on this input topic join."""
        return f"stormdepth.{self.curves}"

    def configs(self) -> dict[str, Config]:
        """Return all of a daemon's topics, each with the settings that it needs whatever its number of replicas."""
        return {
            self.curves: {},
            self.beside("scores"): {},
            self.beside("alerts"): _ALERT_RETENTION,
            self.beside("rejected"): {},
            self.beside("routed"): _LARGE_RECORDS | _KEEP_FOR_EVER,
            self.beside("state"): _LARGE_RECORDS | _COMPACTED,
        }

    def mismatch(self, counts: dict[str, int]) -> Unusable:
        """Return the error for numbers of partitions that differ. `counts` maps each topic or store to its number."""
        listing = ", ".join(f"{name} has {count}" for name, count in counts.items())
        return Unusable(
            f"the numbers of partitions differ: {listing}. A group's history lives in one partition and cannot "
            f"follow such a change. Use a new --topic, or stop all daemons and delete {self.beside('state')} and "
            f"{self.beside('routed')}; stormdepth then reads {self.curves} again from its start."
        )


class TopicDescription(NamedTuple):
    """What the brokers report about a topic that exists."""

    partitions: int
    replicas: int
    id: str | None  # A recreated topic gets a new id. Brokers before Kafka 2.8 give none.


def describe_topics(admin: Any, names: list[str]) -> dict[str, TopicDescription]:
    """Describe the named topics. A topic that does not exist is left out of the result."""
    return {
        topic["name"]: TopicDescription(
            partitions=len(topic["partitions"]),
            replicas=len(topic["partitions"][0]["replica_nodes"]),
            id=str(topic["topic_id"]) if topic.get("topic_id") else None,
        )
        for topic in admin.describe_topics(names)
        if topic["partitions"]
    }


def _replication_config(replicas: int) -> Config:
    """Require two replicas to hold each write, since a commit that only one broker has is lost with that broker."""
    return {_MIN_IN_SYNC: "2"} if replicas > 1 else {}


def _try_to_create(admin: Any, configs: dict[str, Config], partitions: int, replicas: int) -> dict[str, str]:
    """Ask for some topics, and return the broker's reason for each that it refuses for good."""
    specifications = {
        name: {"num_partitions": partitions, "replication_factor": replicas, "configs": config}
        for name, config in configs.items()
    }
    refusals = {}
    for topic in admin.create_topics(specifications, raise_errors=False)["topics"]:
        error_type = kafka_errors.for_code(topic["error_code"])
        reason = topic.get("error_message") or "the broker gives no reason"
        if issubclass(error_type, _PERMANENT_ERRORS):
            refusals[topic["name"]] = f"{error_type.__name__}: {reason}"
        elif error_type not in (kafka_errors.NoError, kafka_errors.TopicAlreadyExistsError):
            raise error_type(f"{topic['name']}: {reason}")
    return refusals


def _create_topics(admin: Any, configs: dict[str, Config], partitions: int) -> list[str]:
    """Create topics with up to three replicas, and return the names of those that have all their settings.

    A managed service may forbid some settings, so a topic that is refused is asked for again with only what it cannot
    do without. If Kafka refuses that too, raise Unusable with the commands to run by hand.
    """
    replicas = min(3, len(admin.describe_cluster()["brokers"]))
    configs = {name: config | _replication_config(replicas) for name, config in configs.items()}
    refused = _try_to_create(admin, configs, partitions, replicas)
    essential = {name: dict(configs[name].items() & _COMPACTED.items()) for name in refused}
    if essential and (refusals := _try_to_create(admin, essential, partitions, replicas)):
        commands = ""
        for name in refusals:
            options = "".join(f" --config {key}={value}" for key, value in configs[name].items())
            commands += f"\n  kafka-topics.sh --create --topic {name} --partitions {partitions}{options}"
        name, reason = next(iter(refusals.items()))
        raise Unusable(
            f"topics are missing, and Kafka would not create them ({name}: {reason}). Create them:{commands}"
        )
    for name, reason in refused.items():
        log.info("Kafka refused the settings of %s, so it was created without them (%s)", name, reason)
    admin.wait_for_topics(list(configs))
    return [name for name in configs if name not in refused]


def _read_config(admin: Any, name: str) -> Config:
    """Return a topic's settings. The result is empty without permission to read them, which a daemon does not need."""
    try:
        described = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
        return {key: setting["value"] for key, setting in described["topic"][name].items()}
    except (KeyError, kafka_errors.TopicAuthorizationFailedError):
        return {}


def _settings_needed(topics: Topics, name: str, config: Config, replicas: int) -> Config:
    """Return the settings that an existing topic lacks, and without which it could lose or refuse messages."""
    needed = _replication_config(replicas) if config.get(_MIN_IN_SYNC) == "1" else {}
    if name == topics.beside("routed"):
        needed |= {key: value for key, value in _KEEP_FOR_EVER.items() if config.get(key) != value}
    if name == topics.beside("alerts") and config.get("retention.ms") == _KAFKAS_RETENTION:
        needed |= _ALERT_RETENTION  # Any other retention is taken to be the operator's choice.
    if _RECORD_SIZE in topics.configs()[name] and int(config.get(_RECORD_SIZE, RECORD_BYTES)) < RECORD_BYTES:
        needed |= _LARGE_RECORDS
    return needed


def _check_config(admin: Any, topics: Topics, name: str, replicas: int) -> Config:
    """Give an existing topic the settings that it lacks, or warn if that is not possible. Return its settings.

    The input topic is never altered, because it does not belong to the daemon.
    """
    config = _read_config(admin, name)
    if not config:
        return config
    if name == topics.beside("state"):
        policy = config["cleanup.policy"]
        never_expires = "compact" in policy and _KEEP_FOR_EVER.items() <= config.items()
        if policy != "compact" and not never_expires:
            raise Unusable(f"{name} has cleanup.policy={policy}, so Kafka would delete the state; set it to compact")
    for key, value in _settings_needed(topics, name, config, replicas).items():
        outcome = "it belongs to the sender"
        if name != topics.curves:
            outcome = admin.alter_configs([ConfigResource("TOPIC", name, {key: value})])["topic"][name]
        if outcome == "OK":
            log.info("Set %s=%s on %s", key, value, name)
            config[key] = value
            continue
        effect = "cannot hold the largest messages" if key == _RECORD_SIZE else "can lose messages"
        log.warning(
            "%s %s, and the daemon cannot change that (%s). Run kafka-configs.sh --alter --topic %s --add-config %s=%s",
            *(name, effect, outcome, name, key, value),
        )
    return config


def _check_partition_counts(topics: Topics, descriptions: dict[str, TopicDescription]) -> None:
    """Raise Unusable unless the input, routed and state topics match, since one owner uses partition n of each."""
    names = (topics.curves, topics.beside("routed"), topics.beside("state"))
    counts = {name: descriptions[name].partitions for name in names}
    if len(set(counts.values())) > 1:
        raise topics.mismatch(counts)


class Prepared(NamedTuple):
    """What a daemon must know of its topics."""

    partitions: int  # of the input topic
    message_bytes: int | None  # the size of the largest message that fits the topics, if that is below the usual limit


def prepare(broker: Broker, topics: Topics, partitions: int, daemon: bool) -> Prepared:
    """Create the topics that are missing, and check those that exist.

    Parameters
    ----------
    broker : Broker
    topics : Topics
    partitions : int
        The number of partitions for new topics. If the input topic exists, its number is used instead.
    daemon : bool
        Whether to prepare all of a daemon's topics. A publisher needs only the input topic.

    Returns
    -------
    Prepared

    Raises
    ------
    Unavailable
        If Kafka cannot be reached, or has not finished creating the topics.
    Unusable
        If Kafka refuses to create a topic, or an existing topic cannot be used.
    """
    required = topics.configs() if daemon else {topics.curves: {}}
    admin = None
    try:
        with broker.errors():
            admin = broker.admin()
            descriptions = describe_topics(admin, list(required))
            missing = {name: config for name, config in required.items() if name not in descriptions}
            as_asked: list[str] = []
            if missing:
                if topics.curves in descriptions:
                    partitions = descriptions[topics.curves].partitions
                as_asked = _create_topics(admin, missing, partitions)
                descriptions = describe_topics(admin, list(required))
            if len(descriptions) < len(required):
                raise Unavailable(f"Kafka at {broker.servers} has not finished creating the topics")
            room = RECORD_BYTES
            if daemon:
                _check_partition_counts(topics, descriptions)
                for name in [name for name in required if name not in as_asked]:
                    config = _check_config(admin, topics, name, descriptions[name].replicas)
                    if _RECORD_SIZE in required[name]:
                        room = min(room, int(config.get(_RECORD_SIZE, room)))
            message_bytes = max(room - _RECORD_OVERHEAD, room // 2)
            is_limited = message_bytes < limits.MESSAGE_BYTES
            return Prepared(descriptions[topics.curves].partitions, message_bytes if is_limited else None)
    finally:
        close(admin)
