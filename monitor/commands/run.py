"""`stormdepth run`: the daemon."""

import logging
from pathlib import Path

import click

from stormdepth.connectors.local import Watch
from stormdepth.connectors.schedule import envelope
from stormdepth.connectors.sqlite import lock

from .. import logs
from ..board import Board
from ..daemon import Daemon
from ..loop import Loop
from ..options import Options
from ..page.server import serve
from ..warm import warm_up
from . import inputs

log = logging.getLogger("stormdepth")


def _on_kafka(options: Options, daemon: Daemon) -> None:
    from stormdepth.connectors.kafka.topics import Topics

    from ..cluster import Cluster

    for name in ("state", "group", "since", "until"):
        if options.typed(name) and not (name == "group" and options.reference):
            raise click.UsageError(f"--{name} goes with --watch, not with --kafka.")
    settings, broker, topics = inputs.settings(options), inputs.broker(options), Topics(options.topic)
    log.info("The page and /metrics are at %s", serve(options.listen, daemon.board))
    history = [envelope(item) for item in inputs.history(options)]
    warm_up()
    Cluster(daemon, broker, topics, settings, history, options.session_timeout).run(options.partitions)


def _on_feed(options: Options, daemon: Daemon) -> None:
    settings, board, folder = inputs.settings(options), daemon.board, Path(options.state) if options.state else None
    inputs.check_watch(options)
    if folder and folder.resolve() == Path(options.watch).resolve():
        raise click.UsageError("--state needs a folder of its own, not the one that is watched.")
    claim = folder and lock(folder)
    log.info("The page and /metrics are at %s", serve(options.listen, board))
    if not claim:
        log.info("With no --state, nothing is kept across a restart")
    loop = Loop(settings, board, [envelope(item) for item in inputs.history(options)])
    warm_up()
    board.wait("main", "starting")
    board.wait("start", None)
    daemon.keep_running("main", loop, lambda: Watch(inputs.watcher(options), folder, board.report_feed), daemon.stop)


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=True)
    if not (source := options.one_of("kafka", "watch")):
        raise click.UsageError(
            "Give --kafka HOST:PORT or --watch DIR|URL. To see it work with neither, try `stormdepth demo`."
        )
    daemon = Daemon(Board())
    daemon.serve(lambda: (_on_kafka if source == "kafka" else _on_feed)(options, daemon))
    log.info("Stopped")
