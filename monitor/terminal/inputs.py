"""Open what a command's options name: files of curves, history, watched feeds and Kafka brokers."""

import logging
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from importlib import resources
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Missing, Unusable, system_fault
from stormdepth.connectors.feeds import open_feed
from stormdepth.connectors.feeds.joining import join_forecasts
from stormdepth.connectors.feeds.playback import (
    Identity,
    Selection,
    Unrolled,
    assembled,
    identity,
    in_order,
    revised,
    with_forecast,
)
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.messages.codec import is_increment
from stormdepth.connectors.messages.mapping import FieldMap
from stormdepth.connectors.readers import NothingToScore, read_file, tables
from stormdepth.connectors.readers.forecasts import UnusableForecast
from stormdepth.connectors.readers.repeats import with_ids_of_their_own, without_crossovers
from stormdepth.connectors.readers.source import EmptyFile, Hints, Item, Source
from stormdepth.connectors.readers.tables.detection.layout import Cut

from .options import KafkaOptions, PlaybackOptions, ReadingOptions, WatchOptions
from .output import downloading, reading

if TYPE_CHECKING:
    from stormdepth.connectors.kafka.clients import Broker

log = logging.getLogger("stormdepth")


def field_map(options: ReadingOptions, kafka_key: str | None = None) -> FieldMap | None:
    """Return what converts the user's own JSON, or None if there is nothing to convert. Raises Unusable."""
    try:
        return FieldMap(options.map, kafka_key) if options.map or kafka_key else None
    except ValueError as error:
        raise Unusable(str(error)) from None


def _selection(options: ReadingOptions) -> Selection:
    """Return which curves to take from a file, and how to read it. Raises Unusable for a wrong option."""
    group = options.group
    if group is not None and not (0 < len(group) <= limits.LABEL_LENGTH and group.isprintable()):
        raise Unusable(f"--group takes a printable name of 1 to {limits.LABEL_LENGTH} characters")
    if options.since is not None and options.until is not None and options.since > options.until:
        raise Unusable(f"--since {options.since} is after --until {options.until}")
    if options.cut is not None:
        try:
            Cut.of(options.cut)
        except ValueError as error:
            raise Unusable(f"--cut: {error}") from None
    hints = Hints(
        geometry=options.geometry,
        dates=options.dates,
        invests=options.invests,
        id=options.id,
        time=options.time,
        values=options.values,
        ignore=options.ignore,
        cut=options.cut,
        field_map=field_map(options),
    )
    return Selection(options.since, options.until, group, hints)


def _read_file(path: str, hints: Hints) -> list[Item]:
    """Read a file, or the storms that come with stormdepth if the path is "builtin" and no file has that name."""
    if path == "builtin" and not Path(path).is_file():
        data = resources.files("stormdepth.monitor").joinpath("data/demo-storms.csv.gz").read_bytes()
        return list(tables.read(Source(path, data)))  # The options that describe the user's tables do not apply.
    with reading(path) as progress:
        return read_file(path, hints, progress)


def _read_reference(reference: str, hints: Hints) -> list[Item]:
    """Read one value of --reference."""
    if not reference.lower().startswith(("http://", "https://")):
        try:
            return _read_file(reference, hints)
        except Missing as error:
            raise Missing(f"{error}. --reference takes a file, a URL that begins with https://, or builtin.") from None
    from stormdepth.connectors.storage.downloads import cached  # Only a download needs the HTTP client.

    with downloading() as progress, cached(reference, progress) as path:
        return _read_file(str(path), hints)


def _read_files(
    paths: Sequence[str], hints: Hints, read: Callable[[str, Hints], list[Item]] = _read_file
) -> list[Item]:
    """Read all the files.

    A file that is empty, holds nothing to score (such as an invest), or holds damaged forecasts is logged and skipped,
    unless every file is like that. Any other unusable file ends the command.
    """
    items: list[Item] = []
    skipped: list[Unusable] = []
    for path in paths:
        try:
            items += read(path, hints)
        except (NothingToScore, EmptyFile, UnusableForecast) as error:
            skipped.append(error)
    if skipped and len(skipped) == len(paths):
        raise skipped[0]
    for reason in skipped:
        log.log(logging.INFO if isinstance(reason, NothingToScore) else logging.WARNING, "%s", reason)
    if len(paths) > 1:
        return with_ids_of_their_own(without_crossovers(items))
    return items


def read_curves(
    paths: Sequence[str], options: ReadingOptions, forecasts: bool = True, history: Sequence[Item] = ()
) -> list[Item]:
    """Read the curves that the options select, in the order of the files.

    Parameters
    ----------
    paths : sequence of str
        The command's FILE arguments.
    options : ReadingOptions
        How to read the files, and which curves to take.
    forecasts : bool, default True
        Whether the command can use forecasts. If so, each storm is joined with its forecasts from all the files.
    history : sequence of Item
        The curves of --reference, which keep their ids. A storm of another time with such an id gets a new id.

    Raises
    ------
    Unusable
        If a file cannot be read, or if the files hold forecasts but no track.
    """
    selection = _selection(options)
    contents = _read_files(paths, selection.hints._replace(forecasts=forecasts))
    curves, complaints = join_forecasts(contents)
    for complaint in complaints:
        if not curves:
            raise Unusable(complaint)
        log.warning("%s", complaint)
    items = with_ids_of_their_own(selection.apply(curves), history)
    if not items:
        log.warning("No curve starts in the years of --since and --until")
    elif (options.since or options.until) and any(item.start is None for item in items):
        log.warning("Curves with no dates are kept, whatever --since and --until say")
    return items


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


def read_history(options: ReadingOptions) -> list[Item]:
    """Read the finished curves of the --reference files. A curve that names no group goes into that of --group."""
    hints = _selection(options).hints._replace(invests=False, is_history=True)
    curves = assembled(_read_files(options.reference, hints, _read_reference))
    items = Selection(until=options.reference_until).apply(curves)
    if options.reference and not items:
        log.warning("No reference starts in or before %s", options.reference_until)
    finished = [item for item in items if item.message.final is not False]
    return [revised(item, reference=True, group=item.message.group or options.group) for item in in_order(finished)]


def open_watcher(options: WatchOptions) -> Watcher:
    """Return a watcher for the feeds of --watch. It reads nothing until it is polled."""
    selection = _selection(options)
    selection = selection._replace(hints=selection.hints._replace(forecasts=True))
    return Watcher(open_feed(options.watch, options.poll), selection, 3600 * options.dormant_after)


def check_watch(options: WatchOptions) -> None:
    """Raise Unusable if the feeds of --watch cannot be opened.

    A folder that is missing at the start is probably a mistake in the call, so it ends the command. A folder that goes
    missing later is an outage, which the watcher waits out.
    """
    open_watcher(options)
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
