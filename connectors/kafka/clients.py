"""Create and use kafka-python's clients so that a failure can be retried.

Every client can be closed at once, even during an outage, and no call waits for ever. The library's public interface
does not guarantee either, so this module uses its internals. No other module may do so.
"""

import logging
import ssl
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka import errors as kafka_errors
from kafka.partitioner import murmur2

from stormdepth.connectors.errors import Missing, Unavailable, Unusable

RECORD_BYTES = 2 * 2**20  # A state record must have room for a message of the largest size and for its scores.
TIMEOUT = 30.0  # seconds to wait for a write, or for one step of a transaction
_FETCH_WAIT_MS = 200  # The broker holds a fetch for this long if it has no records.


class _LastConnectionError(logging.Handler):
    """Remembers why the last connection failed. kafka-python only logs the cause, and then raises a bare timeout."""

    cause = ""
    logged_at = 0.0  # by the monotonic clock

    def emit(self, record: logging.LogRecord) -> None:
        causes = [arg for arg in record.args or () if isinstance(arg, Exception)]
        if causes and "ootstrap connection" in str(record.msg):  # The first letter may be a capital.
            self.cause = str(causes[0])
            self.logged_at = time.monotonic()


_last_connection_error = _LastConnectionError(logging.WARNING)
logging.getLogger("kafka").addHandler(_last_connection_error)
# The library's log stays out of ours, because it reports every retry and, at debug level, its settings.
logging.getLogger("kafka").propagate = False


def _raised_in_library(error: Exception) -> bool:
    modules = [frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(module.startswith("kafka.") for module in modules)


def _wait_only_for_whole_fetches(fetcher: Any) -> None:
    """Have the broker answer at once if a fetch leaves out some of the consumer's partitions.

    The library leaves out a partition whose last records have just arrived, and has only one fetch open at a time.
    A fetch for the other, idle partition would keep the busy one waiting for the whole of _FETCH_WAIT_MS.
    """
    create_requests = fetcher._create_fetch_requests
    wait_ms = fetcher.config["fetch_max_wait_ms"]

    def create_with_wait() -> Any:
        is_partial = fetcher._completed_fetches or fetcher._next_partition_records
        fetcher.config["fetch_max_wait_ms"] = 0 if is_partial else wait_ms
        return create_requests()

    fetcher._create_fetch_requests = create_with_wait


@dataclass(frozen=True)
class Broker:
    """The address and the security settings of a Kafka cluster. Its methods create clients for that cluster."""

    servers: str
    tls: bool = False
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    compression: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    tls_key_password: str | None = field(default=None, repr=False)

    def _settings(self) -> dict[str, Any]:
        tls = self.tls or bool(self.tls_ca or self.tls_cert)
        protocol = "SSL" if tls else "PLAINTEXT"
        if self.sasl_mechanism:
            protocol = f"SASL_{protocol}"
        return {
            "bootstrap_servers": self.servers,
            "client_id": "stormdepth",
            "security_protocol": protocol,
            "ssl_context": self._tls_context() if tls else None,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "bootstrap_timeout_ms": 4000,
            "request_timeout_ms": 15_000,
            "reconnect_backoff_max_ms": 1000,
        }

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
        except OSError as error:
            error_type = Missing if isinstance(error, FileNotFoundError) else Unusable
            raise error_type(f"the files of --tls-ca, --tls-cert or --tls-key cannot be loaded: {error}") from None
        return context

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn the library's errors into Unavailable, with the SASL password masked.

        A missing permission is treated like an outage: the message names it, and a daemon waits for it to be granted.
        """
        try:
            yield
        except MemoryError:  # This is no fault of Kafka, even if the library made the allocation that failed.
            raise
        except Exception as error:
            cause = str(error)
            if not isinstance(error, kafka_errors.KafkaError):
                # During an outage the library also raises KeyError and the like. A new client cures those too.
                if not _raised_in_library(error):
                    raise
                cause = repr(error)
            elif "bootstrap" in cause and time.monotonic() - _last_connection_error.logged_at < 10:
                cause = _last_connection_error.cause
                # The library may notice that the broker closed the connection before it reads the broker's refusal.
                if self.sasl_mechanism and "disconnected" in cause:
                    cause += ', which during a login usually means "Authentication failed"'
            text = f"Kafka at {self.servers}: {cause}"
            if self.sasl_password:
                text = text.replace(self.sasl_password, "***")
            raise Unavailable(text) from None

    def _create_client(self, client_class: Any, **settings: Any) -> Any:
        """Create a client in two steps, so that the I/O thread that a failed constructor leaves can be stopped."""
        client = client_class.__new__(client_class)
        try:
            client.__init__(**self._settings() | settings)
        except BaseException:
            if hasattr(client, "_client"):
                client._client.close()
            client._closed = True
            raise
        return client

    def admin(self) -> Any:
        """Return a new KafkaAdminClient."""
        return self._create_client(KafkaAdminClient)

    def consumer(self, **settings: Any) -> Any:
        """Return a new KafkaConsumer that reads only committed transactions and never commits offsets by itself.

        The caller must replace the consumer after any error, because its next poll could spin for ever. A deserialiser
        that raises has that effect, so the consumer has none.
        """
        defaults = {
            "enable_auto_commit": False,
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "fetch_max_wait_ms": _FETCH_WAIT_MS,
            "metrics_enabled": False,
        }
        consumer = self._create_client(KafkaConsumer, **defaults | settings)
        _wait_only_for_whole_fetches(consumer._fetcher)
        return consumer

    def producer(self, **settings: Any) -> Any:
        """Return a new KafkaProducer. With the setting `transactional_id`, it writes in transactions."""
        return self._create_client(
            KafkaProducer,
            compression_type=self.compression,
            allow_auto_create_topics=False,
            max_request_size=RECORD_BYTES,
            batch_size=2**18,
            linger_ms=20,  # A flush sends at once, so this does not delay a commit.
            retry_backoff_ms=5,  # A transaction that closely follows another has to wait this long.
            max_block_ms=int(TIMEOUT * 1000),
            delivery_timeout_ms=int(TIMEOUT * 1000),
            metrics_enabled=False,
            **settings,
        )


def close(client: Any) -> None:
    """Close a client at once and without raising. None is ignored.

    A producer is closed by force, because its own `close` raises and leaves it open while records are unsent.
    """
    with suppress(Exception):
        if isinstance(client, KafkaProducer):
            client._unregister_cleanup()
            client._closed = True
            client._sender.force_close()
        elif isinstance(client, KafkaConsumer):
            try:
                client.close(autocommit=False, timeout_ms=1000)
            finally:
                client._client.close()
        elif client is not None:
            client.close()


def start_of(consumer: Any, source: TopicPartition) -> int:
    """Return the first offset that a partition still holds.

    Partitions are queried singly, because a query for several raises KeyError if any of them has no known leader.
    """
    return int(consumer.beginning_offsets([source])[source])


def end_of(consumer: Any, source: TopicPartition, seconds: float = TIMEOUT) -> int:
    """Return the offset at which a partition ends, waiting at most `seconds` for the answer."""
    return int(consumer.end_offsets([source], int(seconds * 1000))[source])


def confirm(producer: Any, futures: list[Any]) -> None:
    """Wait until Kafka has acknowledged the records of these futures, and raise if any of them failed.

    A flush alone is not enough, because it returns normally even when records have failed.
    """
    producer.flush(TIMEOUT)
    for future in futures:
        future.get(TIMEOUT)


def commit(producer: Any, futures: list[Any], offsets: Mapping[TopicPartition, int], group: str) -> None:
    """Commit the producer's open transaction, with a time limit on each step.

    The library's `send_offsets_to_transaction` and `commit_transaction` would wait for ever on a dead broker.

    Parameters
    ----------
    producer : KafkaProducer
        A transactional producer.
    futures : list
        The futures of all records in the transaction. The commit is sent only when every record is acknowledged.
    offsets : mapping
        The consumer offsets to commit in the same transaction. It may be empty.
    group : str
        The consumer group to which the offsets belong.
    """
    manager = producer._transaction_manager

    def wait(result: Any) -> None:
        producer._sender.wakeup()
        if not result.wait(TIMEOUT * 1000):
            raise kafka_errors.KafkaTimeoutError("a transaction could not be completed")

    confirm(producer, futures)
    if offsets:
        group_offsets = {source: OffsetAndMetadata(offset) for source, offset in offsets.items()}
        wait(manager.send_offsets_to_transaction(group_offsets, group))
    wait(manager.begin_commit())


def home_partition(group: str, partitions: int) -> int:
    """Return the partition that owns a group of curves.

    It is the partition that Kafka's default partitioner picks when the group's name is the key. The group's state is
    stored there, so this function must never change.
    """
    return int(murmur2(group.encode()) & 0x7FFFFFFF) % partitions
