"""kafka-python's clients, made safe to retry: each can be closed, and no call waits for ever.

This is the only file that touches the library's internals.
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

RECORD_BYTES = 2 * 2**20  # a state record holds a message of the largest size, and its scores
TIMEOUT = 30.0  # seconds for a write, or a step of a transaction


class _LastComplaint(logging.Handler):
    """kafka-python logs why a connection failed and then raises a bare timeout, so the cause is kept here."""

    text, at = "", 0.0

    def emit(self, record: logging.LogRecord) -> None:
        causes = [arg for arg in record.args or () if isinstance(arg, Exception)]
        if causes and "ootstrap connection" in str(record.msg):
            self.text, self.at = str(causes[0]), time.monotonic()


_complaint = _LastComplaint(logging.WARNING)
logging.getLogger("kafka").addHandler(_complaint)
logging.getLogger("kafka").propagate = False  # it reports every retry, and at debug level its settings


@dataclass(frozen=True)
class Broker:
    """How to reach a cluster."""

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
        protocol = ("SASL_" if self.sasl_mechanism else "") + ("SSL" if tls else "PLAINTEXT")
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
            fault = Missing if isinstance(error, FileNotFoundError) else Unusable
            raise fault(f"the files of --tls-ca, --tls-cert or --tls-key cannot be loaded: {error}") from None
        return context

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn the library's errors into ours. Missing rights are named, and waited for like an outage."""
        try:
            yield
        except MemoryError:  # ours, whoever asked for the last of it
            raise
        except Exception as error:
            cause = str(error)
            if not isinstance(error, kafka_errors.KafkaError):
                # Under faults the library also slips into KeyError and the like. A fresh client mends that too.
                modules = [frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__)]
                if not any(module.startswith("kafka.") for module in modules):
                    raise
                cause = repr(error)
            elif "bootstrap" in cause and time.monotonic() - _complaint.at < 10:
                cause = _complaint.text
                if self.sasl_mechanism and "disconnected" in cause:  # the library can see the close before the answer
                    cause += ', which during a login usually means "Authentication failed"'
            text = f"Kafka at {self.servers}: {cause}"
            raise Unavailable(text.replace(self.sasl_password, "***") if self.sasl_password else text) from None

    def _make(self, kind: Any, **settings: Any) -> Any:
        client = kind.__new__(kind)
        try:
            client.__init__(**self._settings() | settings)
        except BaseException:
            if hasattr(client, "_client"):  # a constructor that fails leaves its thread running
                client._client.close()
            client._closed = True
            raise
        return client

    def admin(self) -> Any:
        return self._make(KafkaAdminClient)

    def consumer(self, **settings: Any) -> Any:
        """It has no deserialisers, and must be replaced after any error: its next poll could spin for ever."""
        defaults = {
            "enable_auto_commit": False,
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "fetch_max_wait_ms": 200,
            "metrics_enabled": False,
        }
        return self._make(KafkaConsumer, **defaults | settings)

    def producer(self, **settings: Any) -> Any:
        return self._make(
            KafkaProducer,
            compression_type=self.compression,
            allow_auto_create_topics=False,
            max_request_size=RECORD_BYTES,
            batch_size=2**18,
            linger_ms=20,  # a flush does not wait for it
            retry_backoff_ms=5,  # paid by each transaction that closely follows another
            max_block_ms=int(TIMEOUT * 1000),
            delivery_timeout_ms=int(TIMEOUT * 1000),
            metrics_enabled=False,
            **settings,
        )


def close(client: Any) -> None:
    """Close at once. A producer's own `close` raises, and stays open, while records are unsent."""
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
    """Asked about several partitions at once, the library raises KeyError if one has no known leader."""
    return int(consumer.beginning_offsets([source])[source])


def end_of(consumer: Any, source: TopicPartition, seconds: float = TIMEOUT) -> int:
    return int(consumer.end_offsets([source], int(seconds * 1000))[source])


def confirm(producer: Any, futures: list[Any]) -> None:
    """Wait for records. A flush returns normally even when they have failed."""
    producer.flush(TIMEOUT)
    for future in futures:
        future.get(TIMEOUT)


def commit(producer: Any, futures: list[Any], offsets: Mapping[TopicPartition, int], group: str) -> None:
    """End a transaction. The library's own calls for this would wait for ever on a dead broker."""
    manager = producer._transaction_manager

    def wait(result: Any) -> None:
        producer._sender.wakeup()
        if not result.wait(TIMEOUT * 1000):
            raise kafka_errors.KafkaTimeoutError("a transaction could not be completed")

    confirm(producer, futures)
    if offsets:
        wait(manager.send_offsets_to_transaction({tp: OffsetAndMetadata(at) for tp, at in offsets.items()}, group))
    wait(manager.begin_commit())


def home_partition(group: str, partitions: int) -> int:
    """Where Kafka's default partitioner puts the group's name as a key. Stored state depends on this."""
    return int(murmur2(group.encode()) & 0x7FFFFFFF) % partitions
