"""`stormdepth demo`: replay the bundled Atlantic storms, or a made-up press, through the daemon's loop."""

import logging
import sys
from collections import Counter, defaultdict
from importlib.resources import files

import msgspec
from tqdm import tqdm

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.feeds.playback import Replay, Selection, Unrolled, envelope, in_order, revised
from stormdepth.connectors.messages.cycles import OFFICIAL_DELAY, Cycles, Run
from stormdepth.connectors.messages.forecasts import WrittenForecast
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.transport import Batch
from stormdepth.core.times import to_datetime, to_seconds
from stormdepth.monitor.page import facts
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.runtime.first_start import compile_ahead
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal.options import DemoOptions
from stormdepth.monitor.terminal.output import counted_envelopes, describe_alert, progress_bar
from stormdepth.monitor.terminal.settings import scoring_settings
from stormdepth.monitor.terminal.tally import Tally
from stormdepth.monitor.words.notices import curve_url

from . import made_up_press

log = logging.getLogger("stormdepth")

FIRST_LIVE_SEASON = 2019  # The storms of earlier seasons are the history. The first alerts are then Dorian's.
# The replay stops while Milton is at its strongest, and is forecast to reach Florida.
STOPS_AT = "2024-10-07T18:00:00Z"


def _bundled(name: str) -> Source:
    return Source(name, files("stormdepth.monitor").joinpath(f"data/{name}").read_bytes())


def storms() -> list[Item]:
    """Return the bundled storms. The latest come with the National Hurricane Center's official forecasts."""
    decoder = msgspec.json.Decoder(tuple[str, WrittenForecast])
    # By the storm's id, and then by the time of issue.
    forecasts: dict[str | int, dict[float, list[Run]]] = defaultdict(dict)
    for identifier, forecast in decoder.decode_lines(_bundled("demo-forecasts.jsonl.gz").data):
        cycle = to_seconds(forecast.issued)
        if forecast.members:
            forecasts[identifier][cycle] = [Run(None, cycle + OFFICIAL_DELAY, None, forecast.members)]
    items = []
    for item in read_source(_bundled("demo-storms.csv.gz"), report=False):
        by_time = forecasts.get(item.message.id)
        if by_time:
            item = item._replace(cycles=Cycles(by_time, by_time.__getitem__))
        items.append(item)
    return items


def _serve_page(options: DemoOptions, snapshots: Snapshots) -> str:
    """Start the web server, and return its URL. Unless --listen was typed, any free port will do as a fallback."""
    try:
        return serve(options.listen, snapshots)
    except (Unavailable, Unusable):
        if options.is_typed("listen"):
            raise
        return serve("127.0.0.1:0", snapshots)


def _replay(settings: Settings, daemon: Daemon, history: list[Item], fixes: list[Item]) -> None:
    """Score the fixes, print each alert, and log a summary."""
    tally = Tally()
    seasons_logged: set[str] = set()

    def emit(batch: Batch) -> None:
        tally.add(batch)
        daemon.snapshots.alerts.add(batch.alerts, daemon.snapshots.clock())
        for alert in batch.alerts:
            tqdm.write(describe_alert(alert) + "\n")
        sys.stdout.flush()
        if bar.disable and batch.scores:  # Where no bar is shown, the log shows the progress.
            season = str(batch.scores[-1].time)[:4]
            if season not in seasons_logged:
                seasons_logged.add(season)
                log.info("Season %s of %d to %s", season, FIRST_LIVE_SEASON, STOPS_AT[:4])

    with progress_bar(len(fixes), "fixes") as bar:
        loop = Loop(settings, daemon.snapshots, [envelope(item) for item in history])
        loop.run(Replay(counted_envelopes(fixes, bar), emit), daemon.stop)
    for line in tally.summary():
        log.info("%s", line)


def _keep_serving(daemon: Daemon, url: str) -> None:
    health = daemon.snapshots.health
    moment = to_datetime(to_seconds(STOPS_AT))
    health.note = f"The demo has paused on {moment.day} {moment:%B %Y}, with storms at sea"
    log.info("%s. Ctrl-C ends it.", health.note)
    log.info("The map is at %s and the metrics at %smetrics", url, url)
    for view in daemon.snapshots.groups():
        for entry in facts.live_curves(view)[:1]:
            log.info("The most urgent storm is at %s%s", url, curve_url(view.name, entry.curve.id))
    _wait_until_stopped(daemon)


def _wait_until_stopped(daemon: Daemon) -> None:
    while not daemon.stop.wait(1):
        daemon.snapshots.health.beat("main")


def _run_storms(options: DemoOptions, daemon: Daemon) -> None:
    settings = scoring_settings(options)
    all_storms = storms()
    url = _serve_page(options, daemon.snapshots)

    early_storms = Selection(until=FIRST_LIVE_SEASON - 1).apply(all_storms)
    history = [revised(item, reference=True) for item in in_order(early_storms)]
    later_storms = Selection(since=FIRST_LIVE_SEASON).apply(all_storms)
    stop_time = to_seconds(STOPS_AT)
    fixes = [item for item in Unrolled(later_storms) if (item.end or 0) <= stop_time]
    log.info(
        "Learning %d Atlantic storms from before %d, then following those since, fix by fix. Data: NOAA.",
        len(history),
        FIRST_LIVE_SEASON,
    )
    log.info("Watch at %s", url)

    daemon.snapshots.health.note = "The demo is replaying recorded storms"
    daemon.snapshots.health.replays_past = True
    daemon.snapshots.health.wait("start", None)
    _replay(settings, daemon, history, fixes)
    if options.exit:
        log.info("Run it without --exit to see the map at %s", url)
    else:
        _keep_serving(daemon, url)


def _run_machine(options: DemoOptions, daemon: Daemon) -> None:
    settings = scoring_settings(options)
    snapshots = daemon.snapshots
    url = _serve_page(options, snapshots)
    cycles = list(made_up_press.cycles())
    history = [envelope(item) for item in cycles if item.message.reference]
    shift = [envelope(item) for item in cycles if not item.message.reference]
    log.info("Learning %d good cycles of a made-up press, then following %d more.", len(history), len(shift))
    log.info("Watch at %s", url)
    priorities: Counter[str | None] = Counter()

    def emit(batch: Batch) -> None:
        snapshots.alerts.add(batch.alerts, snapshots.clock())
        priorities.update(alert.priority for alert in batch.alerts)
        for alert in batch.alerts:
            if alert.priority != "low":
                print(describe_alert(alert), end="\n\n", flush=True)

    snapshots.health.note = "The demo is replaying a made-up press"
    snapshots.health.wait("start", None)
    Loop(settings, snapshots, history).run(Replay(shift, emit), daemon.stop)
    log.info(
        "%d alerts had high priority, and %d normal. Another %d had low priority, which notifies nobody, and are not "
        "printed.",
        *(priorities[priority] for priority in ("high", "normal", "low")),
    )
    if options.exit:
        log.info("Run it without --exit to see the page at %s", url)
        return
    snapshots.health.note = "The demo has paused at the end of the shift"
    log.info("%s. The page is at %s, and Ctrl-C ends it.", snapshots.health.note, url)
    _wait_until_stopped(daemon)


def main(options: DemoOptions) -> None:
    """Run the demo."""
    logs.set_up(options.json_logs, daemon=False)
    compile_ahead()
    daemon = Daemon(Snapshots())
    work = _run_machine if options.subject == "machine" else _run_storms
    daemon.serve(lambda: work(options, daemon))
