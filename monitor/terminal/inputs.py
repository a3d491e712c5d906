"""Open the watched feeds and Kafka brokers that a command's options name, and order the messages to send."""

import logging
import os
from collections.abc import Callable, Collection, Iterable
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from stormdepth.connectors.errors import Missing, Unusable, system_fault
from stormdepth.connectors.feeds import open_feed
from stormdepth.connectors.feeds.playback import (
    Identity,
    Unrolled,
    identity,
    in_order,
    revised,
    with_forecast,
)
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.messages.codec import is_increment
from stormdepth.connectors.readers.source import Item

from .files import selection_of
from .options import KafkaOptions, PlaybackOptions, WatchOptions

if TYPE_CHECKING:
    from stormdepth.connectors.kafka.clients import Broker

log = logging.getLogger("stormdepth")


def _as_ongoing(item: Item) -> Item:
    """Mark a curve as still growing. History cannot be live, and an increment already says whether its curve ends."""
    if item.message.reference or is_increment(item.message):
        return item
    return revised(item, final=False)


def _warn_of_unpublished(items: Iterable[Item], now: float) -> None:
    """Warn of each storm whose forecasts all came after `now` if that is finite, or else after its last fix."""
    for item in items:
        if item.cycles and item.end is not None and not item.cycles.forecast(item.end, item.end if now == inf else now):
            log.warning(
                "No forecast for %s had been published by the time of %s, so none is used. A forecast appears 3 to 8 "
                "hours after its cycle. With only --ongoing, the storm is judged as it stands.",
                item.message.id,
                "its last fix" if now == inf else "--as-of",
            )


def as_messages(
    items: list[Item],
    options: PlaybackOptions,
    chosen: Collection[Identity] = (),
    now: float = inf,
    stride_of: Callable[[str], int] = lambda group: 1,
) -> list[Item] | Unrolled:
    """Return the messages to send for these curves, in order, as --live or --ongoing asks.

    If some curves are `chosen`, --live sends the others only whole. No forecast is used that was published after `now`.
    `stride_of` gives a group's --score-every.
    """
    mode = options.playback_mode()
    if mode == "live" or now < inf:
        _warn_of_unpublished([item for item in items if not chosen or identity(item.message) in chosen], now)
    if mode == "live":
        return Unrolled(items, chosen, now, stride_of)
    if mode == "ongoing":
        items = [_as_ongoing(item) for item in items]
    if any(item.cycles and item.message.final is not False for item in items):
        log.warning("The forecasts of a storm that has ended are not judged. Give --ongoing or --live.")
    return [with_forecast(item, now) if item.message.final is False else item for item in in_order(items)]


def open_watcher(options: WatchOptions) -> Watcher:
    """Return a watcher for the feeds of --watch. It reads nothing until it is polled."""
    selection = selection_of(options)
    selection = selection._replace(hints=selection.hints._replace(forecasts=True))
    return Watcher(open_feed(options.watch, options.poll), selection, 3600 * options.dormant_after)


def check_watch(options: WatchOptions) -> None:
    """Raise Unusable if the feeds of --watch cannot be opened.

    A folder that is missing at the start is probably a mistake in the call, so it ends the command. A folder that goes
    missing later is an outage, which the watcher waits out.
    """
    open_watcher(options)
    if options.repeated_ids:
        log.warning("--repeated-ids does not apply to watched files: a daemon cannot rename a curve that it has scored")
    for target in options.watch:
        if "://" not in target and not Path(target).is_dir():
            raise Missing(f"--watch {target}: there is no such folder")


def _sasl_password(options: KafkaOptions) -> str | None:
    if not options.sasl_password_file:
        return os.environ.get("STORMDEPTH_SASL_PASSWORD")
    try:
        return Path(options.sasl_password_file).read_text().rstrip("\r\n")
    except OSError as error:
        raise system_fault(error, f"--sasl-password-file cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise Unusable("--sasl-password-file cannot be read: it is not text") from None


def broker(options: KafkaOptions, compression: str | None = None) -> "Broker":
    """Return the addresses and the login for Kafka, without connecting. The caller has checked that --kafka is set."""
    from stormdepth.connectors.kafka.clients import Broker  # A command that needs no Kafka client loads none.

    assert options.kafka is not None
    password = _sasl_password(options)
    wants_sasl = options.sasl_mechanism or options.sasl_username
    if wants_sasl and not (options.sasl_mechanism and options.sasl_username and password):
        raise Unusable(
            "SASL needs --sasl-mechanism, --sasl-username, and STORMDEPTH_SASL_PASSWORD or --sasl-password-file"
        )
    return Broker(
        servers=options.kafka,
        tls=options.tls,
        tls_ca=options.tls_ca,
        tls_cert=options.tls_cert,
        tls_key=options.tls_key,
        sasl_mechanism=options.sasl_mechanism.upper() if options.sasl_mechanism else None,
        sasl_username=options.sasl_username,
        compression=compression,
        sasl_password=password,
        tls_key_password=os.environ.get("STORMDEPTH_TLS_KEY_PASSWORD"),
    )
