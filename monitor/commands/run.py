"""`stormdepth run`: the daemon, which scores the curves of a Kafka topic or of a watched feed."""

import logging
from pathlib import Path
from urllib.parse import urlsplit

import click

from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.feeds.watch import Watch
from stormdepth.connectors.outputs.receivers import open_receivers
from stormdepth.connectors.readers.source import flag_of
from stormdepth.connectors.storage.alert_log import AlertLog
from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.connectors.storage.sqlite import lock
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.runtime.delivery import Notifications
from stormdepth.monitor.runtime.first_start import compile_ahead
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.runtime.warm import warm_up
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.files import Files, field_map, selection_of
from stormdepth.monitor.terminal.options import RunOptions
from stormdepth.monitor.terminal.settings import daemon_settings

log = logging.getLogger("stormdepth")


def _refuse_watch_options(options: RunOptions) -> None:
    """Raise click.UsageError if an option was typed that would have no effect with --kafka."""
    for name in ("state", "group", "since", "until"):
        names_history_group = name == "group" and options.reference
        if options.is_typed(name) and not names_history_group:
            raise click.UsageError(f"--{name} goes with --watch, not with --kafka.")
    for name in selection_of(options).hints.given():
        if name != "field_map" and options.is_typed(name) and not options.reference:
            raise click.UsageError(f"{flag_of(name)} is for the files of --watch or --reference, and not for Kafka.")


def _notifications(options: RunOptions, snapshots: Snapshots) -> Notifications | None:
    receivers = open_receivers(options.webhook, options.notify_file)
    if not receivers:
        return None
    names = ", ".join(receiver.name for receiver in receivers)
    log.info("Alerts of %s priority or above go to %s", options.notify_priority, names)
    return Notifications(receivers, options.notify_priority, snapshots)


def _run_on_kafka(options: RunOptions, daemon: Daemon) -> None:
    # These are imported here, so that a daemon on a feed loads no Kafka client.
    from stormdepth.connectors.kafka.topics import Topics
    from stormdepth.monitor.runtime.cluster import PartitionWorkers

    _refuse_watch_options(options)
    settings = daemon_settings(options)
    broker = inputs.broker(options, options.compression)
    topics = Topics(options.topic)
    mapping = field_map(options, options.kafka_key)
    notifications = _notifications(options, daemon.snapshots)
    daemon.snapshots.alerts.fault = "the alerts topic is still being read"
    url = serve(options.listen, daemon.snapshots, options.page_url)
    log.info("The page and /metrics are at %s", url)
    is_compiling = compile_ahead()
    history = [envelope(item) for item in Files(options).history()]
    if not is_compiling:
        warm_up()
    page = urlsplit(url).netloc
    workers = PartitionWorkers(
        daemon, broker, topics, settings, history, options.session_timeout, page, notifications, mapping
    )
    workers.run(options.partitions)


def _run_on_feed(options: RunOptions, daemon: Daemon) -> None:
    if options.is_typed("kafka_key"):
        raise click.UsageError("--kafka-key goes with --kafka, not with --watch.")
    settings = daemon_settings(options)
    snapshots = daemon.snapshots
    folder = Path(options.state) if options.state else None
    inputs.check_watch(options)
    if folder and folder.resolve() in [Path(target).resolve() for target in options.watch]:
        raise click.UsageError("--state needs a folder of its own, not one that is watched.")
    folder_lock = lock(folder) if folder else None  # The lock is held for as long as this variable lives.
    notifications = _notifications(options, snapshots)
    if folder:
        snapshots.alerts = AlertLog(folder / "state.db")
    url = serve(options.listen, snapshots, options.page_url)
    log.info("The page and /metrics are at %s", url)
    if folder_lock is None:
        log.info("With no --state, nothing is kept across a restart")
    is_compiling = compile_ahead()
    history = [envelope(item) for item in Files(options).history()]
    cache = DistanceCache(folder / "cache") if folder else None
    loop = Loop(settings, snapshots, history, daemon=True, cache=cache, notifications=notifications)
    if not is_compiling:
        warm_up()

    def open_transport() -> Watch:
        return Watch(inputs.open_watcher(options), folder, snapshots.health.report_feed, snapshots.alerts)

    snapshots.health.wait("main", "starting")
    snapshots.health.wait("start", None)
    daemon.keep_running("main", loop, open_transport, daemon.stop)


def main(options: RunOptions) -> None:
    """Run the daemon until it is stopped."""
    logs.set_up(options.json_logs, daemon=True)
    source = options.one_of(kafka=options.kafka, watch=options.watch)
    if source is None:
        raise click.UsageError(
            "Give --kafka HOST:PORT or --watch DIR|URL. To see it work with neither, try `stormdepth demo`."
        )
    work = _run_on_kafka if source == "kafka" else _run_on_feed
    daemon = Daemon(Snapshots())
    daemon.serve(lambda: work(options, daemon))
    log.info("Stopped")
