"""`stormdepth replay`: run the daemon's loop on the curves of files, and print the results."""

import logging
import threading
import time
from collections.abc import Collection, Mapping
from math import inf
from pathlib import Path

from msgspec.structs import replace

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.feeds.looking_back import as_known_at, chosen_curves
from stormdepth.connectors.feeds.playback import Replay, assembled, envelope, identity, last_words
from stormdepth.connectors.messages.codec import check, is_increment, lists_of
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Batch
from stormdepth.core.model import Alert, Score
from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.runtime.first_start import compile_ahead
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.files import Files
from stormdepth.monitor.terminal.options import ReplayOptions
from stormdepth.monitor.terminal.output import (
    Printer,
    check_tracks,
    counted_envelopes,
    print_tracks,
    progress_bar,
    report_path,
)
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


def _as_of(items: list[Item], history: list[Item], now: float) -> tuple[list[Item], list[Item]]:
    """Return the curves and the history as they were known at a time."""
    if any(item.end is None and not is_increment(item.message) for item in (*items, *history)):
        log.warning("Curves with no dates are kept, whatever --as-of says")
    return list(as_known_at(items, now)), [item for item in history if item.end is None or item.end <= now]


def _read_inputs(options: ReplayOptions) -> tuple[list[Item], list[Item], set[Identity]]:
    """Return the curves to replay, the history, and the curves that --only chooses."""
    files = Files(options)
    history = files.history()
    items = files.curves(options.files, history=history)
    chosen = chosen_curves(items, options.only)
    if options.as_of is not None:
        had_items = bool(items)
        items, history = _as_of(items, history, options.as_of)
        if had_items and not any(not chosen or identity(item.message) in chosen for item in items):
            subject = "curve that --only names" if chosen else "curve"
            raise Unusable(f"no {subject} had begun by --as-of {to_iso(options.as_of)}")
    if chosen:  # The other curves matter only as references, so those of the history need not be learned twice.
        learned = {identity(item.message) for item in history} - chosen
        items = [item for item in items if identity(item.message) not in learned]
    return items, history, chosen


def _write_review(
    path: Path,
    options: ReplayOptions,
    items: list[Item],
    scores: Mapping[Identity, Score],
    alerts: list[Alert],
    summary: list[str],
) -> None:
    from stormdepth.monitor.page.reports.review import review_page  # Only a replay with --report loads the templates.

    messages = [item.message for item in last_words(items) if identity(item.message) in scores]
    curves = [check(replace(message, final=scores[identity(message)].final)) for message in messages]
    names = [Path(file).name for file in options.files]
    is_live = options.playback_mode() == "live" or not all(alert.final for alert in alerts)
    path.write_text(review_page(curves, scores, alerts, names, is_live, summary), "utf-8", "replace")
    log.info("Wrote %s", path)


def main(options: ReplayOptions) -> None:
    """Score the files, print the scores or the alerts, and log a summary."""
    logs.set_up(options.json_logs, daemon=False)
    settings = limited_settings(options)
    review = report_path(options.review, (*options.files, *options.reference))
    compile_ahead()
    items, history, chosen = _read_inputs(options)
    shown = [item for item in items if not chosen or identity(item.message) in chosen]
    _warn_of_hindsight(history, shown, options.live)
    if options.playback_mode() != "ongoing" and options.as_of is None:
        _hint_at_ongoing(shown)
    as_map = options.format in WRITERS
    if as_map:
        check_tracks(shown, options.format)
    now = inf if options.as_of is None else options.as_of
    messages = inputs.as_messages(items, options, chosen, now, lambda group: settings.rules(group).score_every)
    printer = Printer(options.format, options.alerts)
    tally = Tally()
    last_scores: dict[Identity, Score] = {}
    alerts: list[Alert] = []

    def emit(batch: Batch) -> None:
        if chosen:
            batch = Batch(
                [score for score in batch.scores if (score.group, score.id) in chosen],
                [alert for alert in batch.alerts if (alert.group, alert.id) in chosen],
                batch.rejections,
            )
        if as_map or review:  # A map is one document, which is printed at the end.
            last_scores.update(((score.group, score.id), score) for score in batch.scores)
        if review:
            alerts.extend(batch.alerts)
        if not as_map:
            printer.write(batch.alerts if options.alerts else batch.scores)
        tally.add(batch)

    with progress_bar(len(messages), "messages") as bar:
        transport = Replay(counted_envelopes(messages, bar), emit)
        Loop(settings, Snapshots(), [envelope(item) for item in history]).run(transport, threading.Event())
    if as_map:
        wanted = tally.alerted if options.alerts else last_scores.keys()
        _print_map(shown, wanted, last_scores, options.format)
    for line in tally.summary():
        log.info("%s", line)
    if review:
        _write_review(review, options, shown, last_scores, alerts, tally.summary())
