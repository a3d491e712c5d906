"""`stormdepth replay`: the daemon's loop, with files at one end and standard output at the other."""

import logging
import threading
import time

from stormdepth.connectors.feeds.playback import Replay, assembled, envelope, identity, last_words
from stormdepth.connectors.messages.codec import check, lists_of
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Batch
from stormdepth.core.model import Score
from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.options import Options
from stormdepth.monitor.terminal.output import Printer, check_tracks, counted, print_tracks, progress
from stormdepth.monitor.terminal.tally import Tally

log = logging.getLogger("stormdepth")

_RECENT = 48 * 3600  # seconds, as long as a watched storm stays live by default


def _warn_of_hindsight(history: list[Item], items: list[Item], live: bool) -> None:
    ends = {identity(item.message)[0]: item.end for item in history if item.end is not None}  # they come in order
    for item in items:
        first_scored, history_end = item.start if live else item.end, ends.get(identity(item.message)[0])
        if first_scored is not None and history_end is not None and history_end > first_scored:
            log.warning(
                "The history runs to %s, later than %s, which is scored with hindsight. See --reference-until.",
                *(to_iso(history_end)[:10], item.message.id),
            )
            return


def _hint_at_ongoing(items: list[Item]) -> None:
    for item in items:
        if item.storm and item.end is not None and time.time() - item.end < _RECENT:
            log.warning(
                "%s has a fix as late as %s, and is scored as a storm that has ended. If it has not, give --ongoing.",
                *(item.message.id, words.when(to_iso(item.end))),
            )
            return


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    settings, history = inputs.settings(options), inputs.history(options)
    items = inputs.curves(options, history=history)
    _warn_of_hindsight(history, items, options.live)
    if options.one_of("live", "ongoing") != "ongoing":
        _hint_at_ongoing(items)
    if as_map := options.format in WRITERS:
        check_tracks(items, options.format)
    messages, printer, tally = inputs.stream(options, items), Printer(options.format, options.alerts), Tally()
    last: dict[Identity, Score] = {}

    def emit(batch: Batch) -> None:
        if as_map:
            last.update(((score.group, score.id), score) for score in batch.scores)
        else:
            printer.write(batch.alerts if options.alerts else batch.scores)
        tally.add(batch)

    with progress(len(messages), "messages") as bar:
        Loop(settings, Snapshots(), [envelope(item) for item in history]).run(
            Replay(counted(messages, bar), emit), threading.Event()
        )
    if as_map:
        wanted = tally.alerted if options.alerts else last
        tracks = (item for item in assembled(items) if item.message.deleted or "lat" in lists_of(item.message))
        ends = (item.message for item in last_words(tracks) if identity(item.message) in wanted)
        print_tracks(((check(message), last[identity(message)]) for message in ends), options.format)
    for line in tally.summary():
        log.info("%s", line)
