"""`stormdepth publish`: send the curves of files, or of a watched feed, to Kafka."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

import click

from stormdepth.connectors.errors import Refusal, Unavailable
from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.kafka.publisher import Publisher
from stormdepth.connectors.kafka.topics import Topics
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Envelope, describe
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.runtime.cluster import report_kafka
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.files import Files
from stormdepth.monitor.terminal.options import PublishOptions
from stormdepth.monitor.terminal.output import counted_envelopes, progress_bar

log = logging.getLogger("stormdepth")

_PROBE_SECONDS = 15  # With nothing to send, the brokers are checked this often, so that an outage shows in the metrics.
_TICK_SECONDS = 0.05  # The pause between rounds of the loop that follows a feed.
_RETRY_SECONDS = 1  # The pause after Kafka has failed.


def _paced(items: Iterable[Item], rate: float) -> Iterator[Item]:
    """Yield the items at `rate` a second."""
    start = time.monotonic()
    for index, item in enumerate(items):
        time.sleep(max(start + index / rate - time.monotonic(), 0))
        yield item


def _with_metrics(items: Iterable[Item], address: str) -> Iterator[Item]:
    """Yield the items, and count them in metrics that are served at the address."""
    snapshots = Snapshots()
    url = serve(address, snapshots)
    log.info("The metrics are at %smetrics", url)
    snapshots.health.source("kafka", None)
    snapshots.health.wait("start", None)
    for item in items:
        yield item
        snapshots.metrics.published.add()
        snapshots.health.last_message = snapshots.clock()


def _publish_files(options: PublishOptions, connect: Callable[[], Publisher]) -> None:
    """Send the history, and then the curves of the FILE arguments. --rate does not slow the history."""
    files = Files(options)
    history = files.history()
    curves = files.curves(options.files, history=history) if options.files else []
    files.check_options()
    messages = inputs.as_messages(curves, options)
    outgoing: Iterator[Item] = chain(history, _paced(messages, options.rate) if options.rate else messages)
    publisher = connect()
    if options.listen and options.is_typed("listen"):  # An address in a variable or the config file is the daemon's.
        outgoing = _with_metrics(outgoing, options.listen)
    with progress_bar(len(history) + len(messages), "messages") as bar:
        sent = publisher.send(counted_envelopes(outgoing, bar))
    publisher.close()
    log.info("Sent %s messages to %s", f"{sent:,}", options.topic)


def _messages_among(envelopes: Iterable[Envelope]) -> Iterator[Envelope]:
    """Yield the envelopes that hold a message, and warn of each line of a file that is not a valid message."""
    for each in envelopes:
        if isinstance(each.payload, Refusal):
            log.warning("%s: skipped the line: %s", describe(each.location), each.payload)
        elif each.payload:
            yield each


def _publish_feed(options: PublishOptions, connect: Callable[[], Publisher], daemon: Daemon) -> None:
    """Send the history, and then each change in the watched feed, until the daemon is stopped.

    Messages that Kafka has not confirmed are sent again, before any newer ones. The scoring daemon ignores repeats.
    """
    snapshots = daemon.snapshots
    watcher = inputs.open_watcher(options)
    if options.listen:
        url = serve(options.listen, snapshots)
        log.info("The metrics are at %smetrics", url)
    unsent = [envelope(item) for item in Files(options).history()]
    publisher = None
    next_poll = 0.0
    next_probe = 0.0
    while not daemon.stop.wait(_TICK_SECONDS):
        snapshots.health.beat("publisher")
        if time.monotonic() >= next_poll:
            unsent += _messages_among(watcher.poll())
            next_poll = time.monotonic() + watcher.pause
            if watcher.health:
                snapshots.health.report_feed(watcher.health)
        if not unsent and time.monotonic() < next_probe:
            continue
        try:
            if publisher is None:
                publisher = connect()
            if unsent:
                sent = publisher.send(unsent)
                unsent = []
                snapshots.metrics.published.add(amount=sent)
                snapshots.health.last_message = snapshots.clock()
            else:
                publisher.probe()
            next_probe = time.monotonic() + _PROBE_SECONDS
            report_kafka(snapshots, None)
            snapshots.health.wait("start", None)
        except Unavailable as error:
            report_kafka(snapshots, error)
            if publisher is not None:
                publisher.close()
            publisher = None
            daemon.stop.wait(_RETRY_SECONDS)


def main(options: PublishOptions) -> None:
    """Publish the files once, or follow the feed of --watch."""
    source = options.one_of(files=options.files, watch=options.watch)
    logs.set_up(options.json_logs, daemon=source == "watch")
    if not options.kafka:
        raise click.UsageError("Give --kafka HOST:PORT.")
    if not (source or options.reference):
        raise click.UsageError("Give FILE arguments, --reference FILE or --watch DIR|URL.")
    broker = inputs.broker(options, options.compression)
    connect = partial(Publisher, broker, Topics(options.topic), options.partitions)
    if source != "watch":
        _publish_files(options, connect)
        return
    if options.is_typed("live") or options.is_typed("ongoing"):
        raise click.UsageError("--live and --ongoing go with FILE arguments, not with --watch.")
    inputs.check_watch(options)
    daemon = Daemon(Snapshots())
    daemon.serve(partial(_publish_feed, options, connect, daemon))
