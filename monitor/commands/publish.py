"""`stormdepth publish`: files, or a watched feed, to Kafka."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

import click

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.kafka.publisher import Publisher
from stormdepth.connectors.kafka.topics import Topics
from stormdepth.connectors.readers.source import Item
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.runtime.cluster import report_kafka
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.options import Options
from stormdepth.monitor.terminal.output import counted, progress

log = logging.getLogger("stormdepth")

_PROBE_SECONDS = 15


def _paced(items: Iterable[Item], rate: float) -> Iterator[Item]:
    start = time.monotonic()
    for index, item in enumerate(items):
        time.sleep(max(start + index / rate - time.monotonic(), 0))
        yield item


def _served(items: Iterable[Item], address: str) -> Iterator[Item]:
    """The same items, counted in metrics for as long as they last."""
    snapshots = Snapshots()
    log.info("The metrics are at %smetrics", serve(address, snapshots))
    snapshots.health.source("kafka", None)
    snapshots.health.wait("start", None)
    for item in items:
        yield item
        snapshots.metrics.published.inc()
        snapshots.health.last_message = snapshots.clock()


def _files(options: Options, connect: Callable[[], Publisher]) -> None:
    history = inputs.history(options)
    messages = inputs.stream(options, inputs.curves(options, history=history) if options.files else [])
    every: Iterator[Item] = chain(history, _paced(messages, options.rate) if options.rate else messages)
    publisher = connect()
    if options.typed("listen"):  # not from a variable or a file, where it is the daemon's address
        every = _served(every, options.listen)
    with progress(len(history) + len(messages), "messages") as bar:
        sent = publisher.send(counted(every, bar))
    publisher.close()
    log.info("Sent %s messages to %s", f"{sent:,}", options.topic)


def _feed(options: Options, connect: Callable[[], Publisher], daemon: Daemon) -> None:
    """What Kafka has not confirmed is sent again, before anything newer. The daemon ignores repeats."""
    snapshots, watcher, publisher = daemon.snapshots, inputs.watcher(options), None
    if options.listen:
        log.info("The metrics are at %smetrics", serve(options.listen, snapshots))
    unsent, next_poll, next_probe = [envelope(item) for item in inputs.history(options)], 0.0, 0.0
    while not daemon.stop.wait(0.05):
        snapshots.health.beat("publisher")
        if time.monotonic() >= next_poll:
            unsent += watcher.poll()
            next_poll = time.monotonic() + watcher.pause
            if watcher.health:
                snapshots.health.report_feed(watcher.health)
        if not unsent and time.monotonic() < next_probe:
            continue
        try:
            publisher = publisher or connect()
            if unsent:
                snapshots.metrics.published.inc(publisher.send(unsent))
                unsent, snapshots.health.last_message = [], snapshots.clock()
            else:
                publisher.probe()
            next_probe = time.monotonic() + _PROBE_SECONDS
            report_kafka(snapshots, None)
            snapshots.health.wait("start", None)
        except Unavailable as error:
            report_kafka(snapshots, error)
            if publisher:
                publisher.close()
            publisher = None
            daemon.stop.wait(1)


def main(options: Options) -> None:
    source = options.one_of("files", "watch")
    logs.set_up(options.log_format == "json", daemon=source == "watch")
    if not options.kafka:
        raise click.UsageError("Give --kafka HOST:PORT.")
    if not (source or options.reference):
        raise click.UsageError("Give FILE arguments, --reference FILE or --watch DIR|URL.")
    connect = partial(Publisher, inputs.broker(options), Topics(options.topic), options.partitions)
    if source != "watch":
        _files(options, connect)
        return
    if options.typed("live") or options.typed("ongoing"):
        raise click.UsageError("--live and --ongoing go with FILE arguments, not with --watch.")
    inputs.check_watch(options)
    daemon = Daemon(Snapshots())
    daemon.serve(partial(_feed, options, connect, daemon))
