"""`stormdepth run`: the daemon."""

import logging
from pathlib import Path
from urllib.parse import urlsplit

import click

from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.feeds.watch import Watch
from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.connectors.storage.sqlite import lock
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.runtime.warm import warm_up
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.options import Options

log = logging.getLogger("stormdepth")


def _on_kafka(options: Options, daemon: Daemon) -> None:
    from stormdepth.connectors.kafka.topics import Topics
    from stormdepth.monitor.runtime.cluster import PartitionWorkers

    for name in ("state", "group", "since", "until"):
        if options.typed(name) and not (name == "group" and options.reference):
            raise click.UsageError(f"--{name} goes with --watch, not with --kafka.")
    settings, broker, topics = inputs.settings(options), inputs.broker(options), Topics(options.topic)
    log.info("The page and /metrics are at %s", url := serve(options.listen, daemon.snapshots))
    history = [envelope(item) for item in inputs.history(options)]
    warm_up()
    PartitionWorkers(daemon, broker, topics, settings, history, options.session_timeout, urlsplit(url).netloc).run(
        options.partitions
    )


def _on_feed(options: Options, daemon: Daemon) -> None:
    settings, snapshots, folder = (
        inputs.settings(options),
        daemon.snapshots,
        Path(options.state) if options.state else None,
    )
    inputs.check_watch(options)
    if folder and folder.resolve() in [Path(target).resolve() for target in options.watch]:
        raise click.UsageError("--state needs a folder of its own, not one that is watched.")
    claim = folder and lock(folder)
    log.info("The page and /metrics are at %s", serve(options.listen, snapshots))
    if not claim:
        log.info("With no --state, nothing is kept across a restart")
    history, cache = (
        [envelope(item) for item in inputs.history(options)],
        DistanceCache(folder / "cache") if folder else None,
    )
    loop = Loop(settings, snapshots, history, daemon=True, cache=cache)
    warm_up()
    snapshots.health.wait("main", "starting")
    snapshots.health.wait("start", None)
    daemon.keep_running(
        "main", loop, lambda: Watch(inputs.watcher(options), folder, snapshots.health.report_feed), daemon.stop
    )


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=True)
    if not (source := options.one_of("kafka", "watch")):
        raise click.UsageError(
            "Give --kafka HOST:PORT or --watch DIR|URL. To see it work with neither, try `stormdepth demo`."
        )
    daemon = Daemon(Snapshots())
    daemon.serve(lambda: (_on_kafka if source == "kafka" else _on_feed)(options, daemon))
    log.info("Stopped")
