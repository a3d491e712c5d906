"""`stormdepth replay`: run the daemon's loop on the curves of files, and print the results."""

import logging
import threading
import time
from collections.abc import Collection, Mapping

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
from stormdepth.monitor.terminal.options import ReplayOptions
from stormdepth.monitor.terminal.output import Printer, check_tracks, counted_envelopes, print_tracks, progress_bar
from stormdepth.monitor.terminal.settings import limited_settings
from stormdepth.monitor.terminal.tally import Tally

log = logging.getLogger("stormdepth")

_RECENT_SECONDS = 48 * 3600  # By default, a watched storm stays live for this long after its last fix.


def _group_of(item: Item) -> str:
    group, _ = identity(item.message)
    return group


def _warn_of_hindsight(history: list[Item], items: list[Item], live: bool) -> None:
    """Warn once if a curve would be scored against history from its own future."""
    # The history is in the order in which its curves end, so each group is left with its latest end.
    history_ends = {_group_of(item): item.end for item in history if item.end is not None}
    for item in items:
        first_scored = item.start if live else item.end
        history_end = history_ends.get(_group_of(item))
        if first_scored is not None and history_end is not None and history_end > first_scored:
            log.warning(
                "The history runs to %s, later than %s, which is scored with hindsight. See --reference-until.",
                to_iso(history_end)[:10],
                item.message.id,
            )
            return


def _hint_at_ongoing(items: list[Item]) -> None:
    """Warn once if a storm's last fix is so recent that it may not have ended. A storm file does not say."""
    for item in items:
        if item.storm and item.end is not None and time.time() - item.end < _RECENT_SECONDS:
            log.warning(
                "%s has a fix as late as %s, and is scored as a storm that has ended. If it has not, give --ongoing.",
                item.message.id,
                words.when(to_iso(item.end)),
            )
            return


def _print_map(items: list[Item], wanted: Collection[Identity], scores: Mapping[Identity, Score], style: str) -> None:
    """Print the last version of each wanted track, with its score. A track that was deleted is left out."""
    tracks = (item for item in assembled(items) if item.message.deleted or "lat" in lists_of(item.message))
    messages = (item.message for item in last_words(tracks) if identity(item.message) in wanted)
    print_tracks(((check(message), scores[identity(message)]) for message in messages), style)


def main(options: ReplayOptions) -> None:
    """Score the files, print the scores or the alerts, and log a summary."""
    logs.set_up(options.json_logs, daemon=False)
    settings = limited_settings(options)
    history = inputs.read_history(options)
    items = inputs.read_curves(options.files, options, history=history)
    _warn_of_hindsight(history, items, options.live)
    if options.playback_mode() != "ongoing":
        _hint_at_ongoing(items)
    as_map = options.format in WRITERS
    if as_map:
        check_tracks(items, options.format)
    messages = inputs.as_messages(items, options)
    printer = Printer(options.format, options.alerts)
    tally = Tally()
    last_scores: dict[Identity, Score] = {}

    def emit(batch: Batch) -> None:
        if as_map:  # A map is one document, which is printed at the end.
            for score in batch.scores:
                last_scores[score.group, score.id] = score
        else:
            printer.write(batch.alerts if options.alerts else batch.scores)
        tally.add(batch)

    with progress_bar(len(messages), "messages") as bar:
        transport = Replay(counted_envelopes(messages, bar), emit)
        Loop(settings, Snapshots(), [envelope(item) for item in history]).run(transport, threading.Event())
    if as_map:
        wanted = tally.alerted if options.alerts else last_scores.keys()
        _print_map(items, wanted, last_scores, options.format)
    for line in tally.summary():
        log.info("%s", line)
