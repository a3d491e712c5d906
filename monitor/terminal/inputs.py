"""From options to the things that commands work with."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Missing, Unusable, system_fault
from stormdepth.connectors.feeds import open_feed
from stormdepth.connectors.feeds.playback import Decks, Selection, Unrolled, assembled, in_order, revised, with_forecast
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.messages.codec import is_increment
from stormdepth.connectors.readers import NothingToScore, read_file
from stormdepth.connectors.readers.repeats import with_ids_of_their_own, without_crossovers
from stormdepth.connectors.readers.source import EmptyFile, Hints, Item
from stormdepth.connectors.readers.tables.detection.layout import Cut
from stormdepth.monitor.policy.settings import Rules, Settings

from .options import TABLE, Options
from .output import reading

if TYPE_CHECKING:
    from stormdepth.connectors.kafka.clients import Broker

log = logging.getLogger("stormdepth")


def settings(options: Options) -> Settings:
    def rules(values: dict[str, object], where: str) -> Rules:
        try:
            budgets = {
                name: values.pop(f"{name}_budget") for name in ("motion", "intensity") if f"{name}_budget" in values
            }
            return Rules(**values, judge_budgets=budgets)  # type: ignore[arg-type]
        except ValueError as error:
            raise Unusable(f"{where}--{error}") from None

    default = rules(options.rules(), "")
    groups = {name: rules(values, f"for group {name}, ") for name, values in options.group_rules().items()}
    never = float("inf")
    return Settings(
        default,
        groups,
        expire_after=3600 * (never if options.expire_after is None else options.expire_after),
        finish_after=None if options.finish_after in (None, never) else 3600 * options.finish_after,
        only=frozenset(options.only_group or ()),
        memory=options.memory,
    )


def selection(options: Options) -> Selection:
    if options.group is not None and not (
        0 < len(options.group) <= limits.LABEL_LENGTH and options.group.isprintable()
    ):
        raise Unusable(f"--group takes a printable name of 1 to {limits.LABEL_LENGTH} characters")
    if None not in (options.since, options.until) and options.since > options.until:
        raise Unusable(f"--since {options.since} is after --until {options.until}")
    try:
        if options.cut is not None:
            Cut.of(options.cut)
    except ValueError as error:
        raise Unusable(f"--cut: {error}") from None
    table = {name: getattr(options, name) for name in TABLE}
    hints = Hints(options.geometry, options.dates, options.invests, **table)
    return Selection(options.since, options.until, options.group, hints)


def _read(paths: Sequence[str], hints: Hints) -> list[Item]:
    """An invest or an empty file among others is passed over. Any other unusable file ends the command."""
    items, empty = list[Item](), list[Unusable]()
    for path in paths:
        try:
            with reading(path) as progress:
                items += read_file(path, hints, progress)
        except (NothingToScore, EmptyFile) as nothing:
            empty.append(nothing)
    if empty and len(empty) == len(paths):
        raise empty[0]
    for one in empty:
        log.log(logging.WARNING if isinstance(one, EmptyFile) else logging.INFO, "%s", one)
    return with_ids_of_their_own(without_crossovers(items)) if len(paths) > 1 else items


def curves(options: Options, forecasts: bool = True, history: Sequence[Item] = ()) -> list[Item]:
    """The chosen curves of the FILE arguments, in file order, each with its a-deck if `forecasts` are of use."""
    chosen = selection(options)
    every = _read(options.files, chosen.hints._replace(forecasts=forecasts))
    tracks, decks = [item for item in every if not item.cycles], Decks(every)
    for missing in decks.without_storm(tracks):
        if not tracks:
            raise Unusable(missing)
        log.warning("%s", missing)
    items = with_ids_of_their_own([decks.joined(item) for item in chosen.apply(tracks)], history)
    if not items:
        log.warning("No curve starts in the years of --since and --until")
    elif (options.since or options.until) and any(item.start is None for item in items):
        log.warning("Curves with no dates are kept, whatever --since and --until say")
    return items


def stream(options: Options, items: list[Item]) -> list[Item] | Unrolled:
    """The messages to send for those curves."""
    match options.one_of("live", "ongoing"):
        case "live":
            return Unrolled(items)
        case "ongoing":
            kept = [item.message.reference or is_increment(item.message) for item in items]
            items = [item if same else revised(item, final=False) for item, same in zip(items, kept, strict=True)]
    if any(item.cycles and item.message.final is not False for item in items):
        log.warning("The forecasts of a storm that has ended are not judged. Give --ongoing or --live.")
    return [with_forecast(item) if item.message.final is False else item for item in in_order(items)]


def history(options: Options) -> list[Item]:
    """The curves of the --reference files. Those with no group of their own take that of --group."""
    hints = selection(options).hints._replace(invests=False)
    items = Selection(until=options.reference_until).apply(assembled(_read(options.reference, hints)))
    if options.reference and not items:
        log.warning("No reference starts in or before %s", options.reference_until)
    finished = [item for item in items if item.message.final is not False]
    return [revised(item, reference=True, group=item.message.group or options.group) for item in in_order(finished)]


def watcher(options: Options) -> Watcher:
    chosen = selection(options)
    chosen = chosen._replace(hints=chosen.hints._replace(forecasts=True))
    return Watcher(open_feed(options.watch, options.poll), chosen, 3600 * options.dormant_after)


def check_watch(options: Options) -> None:
    """A folder that is missing at the start is a slip. One that goes missing later is an outage."""
    watcher(options)
    for target in options.watch:
        if "://" not in target and not Path(target).is_dir():
            raise Missing(f"--watch {target}: there is no such folder")


def broker(options: Options) -> "Broker":
    from stormdepth.connectors.kafka.clients import Broker

    password = os.environ.get("STORMDEPTH_SASL_PASSWORD")
    if options.sasl_password_file:
        try:
            password = Path(options.sasl_password_file).read_text().rstrip("\r\n")
        except OSError as error:
            raise system_fault(error, f"--sasl-password-file cannot be read: {error.strerror}") from None
        except UnicodeError:
            raise Unusable("--sasl-password-file cannot be read: it is not text") from None
    if (options.sasl_mechanism or options.sasl_username) and not (
        options.sasl_mechanism and options.sasl_username and password
    ):
        raise Unusable(
            "SASL needs --sasl-mechanism, --sasl-username, and STORMDEPTH_SASL_PASSWORD or --sasl-password-file"
        )
    return Broker(
        servers=options.kafka,
        tls=options.tls,
        tls_ca=options.tls_ca,
        tls_cert=options.tls_cert,
        tls_key=options.tls_key,
        sasl_mechanism=options.sasl_mechanism and options.sasl_mechanism.upper(),
        sasl_username=options.sasl_username,
        compression=options.compression,
        sasl_password=password,
        tls_key_password=os.environ.get("STORMDEPTH_TLS_KEY_PASSWORD"),
    )
