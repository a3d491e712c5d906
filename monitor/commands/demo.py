"""`stormdepth demo`: bundled real storms through the daemon, with no broker."""

import logging
import sys
from collections import defaultdict
from importlib.resources import files

import msgspec
from tqdm import tqdm

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.feeds.playback import Replay, Selection, Unrolled, envelope, in_order, revised
from stormdepth.connectors.messages.cycles import Cycles
from stormdepth.connectors.messages.forecasts import WrittenForecast, WrittenMember
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.transport import Batch
from stormdepth.core.times import to_datetime, to_seconds
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.options import Options
from stormdepth.monitor.terminal.output import counted, in_words, progress
from stormdepth.monitor.terminal.tally import Tally

log = logging.getLogger("stormdepth")

FIRST_LIVE_SEASON = 2012
# The replay stops at a moment with several storms at sea, so that the page has live ones to show.
STOPS_AT = "2023-09-06T12:00:00Z"


def _bundled(name: str) -> Source:
    return Source(name, files("stormdepth.monitor").joinpath(f"data/{name}").read_bytes())


def storms() -> list[Item]:
    """The latest of them come with NHC's official forecasts."""
    cycles: dict[str | int, dict[float, list[WrittenMember]]] = defaultdict(dict)
    lines = msgspec.json.Decoder(tuple[str, WrittenForecast]).decode_lines(_bundled("demo-forecasts.jsonl.gz").data)
    for identifier, forecast in lines:
        cycles[identifier][to_seconds(forecast.issued)] = forecast.members
    return [
        item._replace(cycles=Cycles(own, own.__getitem__)) if (own := cycles.get(item.message.id)) else item
        for item in read_source(_bundled("demo-storms.csv.gz"))
    ]


def _listen(options: Options, snapshots: Snapshots) -> str:
    try:
        return serve(options.listen, snapshots)
    except (Unavailable, Unusable):
        if options.typed("listen"):
            raise
        return serve("127.0.0.1:0", snapshots)  # the usual port is taken, and any will do for a demo


def _play(options: Options, daemon: Daemon) -> None:
    settings, snapshots, every = inputs.settings(options), daemon.snapshots, storms()
    address, tally, seasons = _listen(options, snapshots), Tally(), set[str]()
    history = [revised(item, reference=True) for item in in_order(Selection(until=FIRST_LIVE_SEASON - 1).apply(every))]
    stop = to_seconds(STOPS_AT)
    live = [item for item in Unrolled(Selection(since=FIRST_LIVE_SEASON).apply(every)) if (item.end or 0) <= stop]
    log.info(
        "Learning %d Atlantic storms from before %d, then following those since, fix by fix. Data: NOAA.",
        *(len(history), FIRST_LIVE_SEASON),
    )
    log.info("The first run compiles the kernel, which takes some seconds. Watch at %s", address)

    def emit(batch: Batch) -> None:
        tally.add(batch)
        for alert in batch.alerts:
            tqdm.write(in_words(alert) + "\n")
        sys.stdout.flush()
        if bar.disable and batch.scores and (season := str(batch.scores[-1].time)[:4]) not in seasons:
            seasons.add(season)
            log.info("Season %s of %d to %s", season, FIRST_LIVE_SEASON, STOPS_AT[:4])

    snapshots.health.note = "The demo is replaying recorded storms"
    snapshots.health.wait("start", None)
    with progress(len(live), "fixes") as bar:
        Loop(settings, snapshots, [envelope(item) for item in history]).run(
            Replay(counted(live, bar), emit), daemon.stop
        )
    for line in tally.summary():
        log.info("%s", line)
    if options.exit:
        log.info("Run it without --exit to see the map at %s", address)
        return
    moment = to_datetime(stop)
    snapshots.health.note = f"The demo has paused on {moment.day} {moment:%B %Y}, with storms at sea"
    log.info("%s. Ctrl-C ends it.", snapshots.health.note)
    log.info("The map is at %s and the metrics at %smetrics", address, address)
    while not daemon.stop.wait(1):
        snapshots.health.beat("main")


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    logging.getLogger("stormdepth.read").setLevel(logging.WARNING)  # how its own file is read is no news
    daemon = Daemon(Snapshots())
    daemon.serve(lambda: _play(options, daemon))
