"""The values of each command's options, as one frozen dataclass per command.

A command's class inherits the sets of options that it shares with other commands, and a function that several commands
call asks only for the set that it reads. A field has the name of its flag; `flags` says what each one means.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import click
from click.core import ParameterSource

from .config_file import SCORING_OPTIONS
from .rule_options import RuleOptions, default_rule_options, group_rule_options


@dataclass(frozen=True, kw_only=True)
class CommonOptions:
    """What every command has."""

    log_format: Literal["text", "json"]
    typed: frozenset[str]  # The options that were typed on the command line, and not set by a variable or the file.

    @classmethod
    def from_context(cls, context: click.Context) -> Self:
        """Collect the values that click has read. Raises TypeError unless the command's flags match the fields."""
        values = dict(context.params)
        typed = frozenset(name for name in values if context.get_parameter_source(name) == ParameterSource.COMMANDLINE)
        if issubclass(cls, ScoringOptions):
            for name in SCORING_OPTIONS:
                values.pop(name, None)
            values["default_rules"] = default_rule_options(context)
            values["read_group_rules"] = partial(group_rule_options, context)
        return cls(typed=typed, **values)

    @property
    def json_logs(self) -> bool:
        return self.log_format == "json"

    def is_typed(self, name: str) -> bool:
        """Return whether the option with this field name was typed on the command line."""
        assert hasattr(self, name), f"{type(self).__name__} has no option {name}"
        return name in self.typed

    def one_of(self, **rivals: object) -> str | None:
        """Return the name of whichever of two mutually exclusive options is set, or None if neither is.

        Pass each option's value under its name, as in `one_of(live=options.live, ongoing=options.ongoing)`. If both are
        set and only one was typed, the typed one wins. Otherwise setting both raises click.UsageError.
        """
        names = [name for name, value in rivals.items() if value]
        if len(names) < 2:
            return names[0] if names else None
        typed = [name for name in names if self.is_typed(name)]
        if len(typed) == 1:
            return typed[0]
        flags = ["FILE" if name == "files" else f"--{name}" for name in names]
        raise click.UsageError(f"Give {' or '.join(flags)}, not both.")


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(CommonOptions):
    """How to read files, and which of their curves to take."""

    since: int | None
    until: int | None
    group: str | None
    geometry: str | None
    dates: Literal["day-first", "month-first"] | None
    id: str | None
    time: str | None
    values: str | None
    ignore: str | None
    cut: str | None
    map: tuple[str, ...]
    invests: bool
    missing: str | None
    time_zone: str | None
    time_format: str | None
    time_marks: Literal["start", "end"] | None
    calendar: str | None
    gap: str | None
    repeated_ids: Literal["keep", "replace"] | None
    header: str | None
    separator: str | None
    decimal: Literal["point", "comma"] | None
    sheet: str | None
    encoding: str | None
    wind_unit: str | None


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(SelectionOptions):
    """How to read files, and which files hold history."""

    reference: tuple[str, ...]
    reference_until: int | None


@dataclass(frozen=True, kw_only=True)
class WatchOptions(ReadingOptions):
    """Which folders or directory listings to follow."""

    watch: tuple[str, ...]
    dormant_after: float  # In hours.
    poll: float | None  # In seconds.


@dataclass(frozen=True, kw_only=True)
class PlaybackOptions(CommonOptions):
    """How to turn the curves of files into messages."""

    live: bool
    ongoing: bool

    def playback_mode(self) -> str | None:
        """Return "live", "ongoing", or None if curves are sent as they are. Raises click.UsageError for both."""
        return self.one_of(live=self.live, ongoing=self.ongoing)


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(CommonOptions):
    """How to score curves."""

    default_rules: RuleOptions
    # The groups' tables are converted on request, so that a mistake in the options for all groups is reported first.
    read_group_rules: Callable[[], Mapping[str, RuleOptions]]


@dataclass(frozen=True, kw_only=True)
class LimitedScoringOptions(ScoringOptions):
    """How to score curves, with limits on the groups and the memory that the curves may take."""

    only_group: tuple[str, ...]
    memory: int | None  # In MiB.


@dataclass(frozen=True, kw_only=True)
class KafkaOptions(CommonOptions):
    """How to reach Kafka and log in."""

    kafka: str | None
    topic: str
    tls: bool
    tls_ca: str | None
    tls_cert: str | None
    tls_key: str | None
    sasl_mechanism: str | None
    sasl_username: str | None
    sasl_password_file: str | None


@dataclass(frozen=True, kw_only=True)
class ProducerOptions(KafkaOptions):
    """How to reach Kafka and write to it."""

    partitions: int
    compression: str | None


@dataclass(frozen=True, kw_only=True)
class StateOptions(KafkaOptions):
    """Where a daemon's state is: in Kafka, or in a folder."""

    state: str | None


@dataclass(frozen=True, kw_only=True)
class ReceiverOptions(CommonOptions):
    """Where notifications go, and where their links lead."""

    webhook: tuple[str, ...]
    notify_file: str | None
    page_url: str | None
    listen: str


@dataclass(frozen=True, kw_only=True)
class NotifyOptions(ReceiverOptions):
    """The options of `stormdepth notify`."""

    test: bool


@dataclass(frozen=True, kw_only=True)
class DemoOptions(ScoringOptions):
    """The options of `stormdepth demo`."""

    subject: Literal["storms", "machine"]
    exit: bool
    listen: str


@dataclass(frozen=True, kw_only=True)
class RunOptions(WatchOptions, LimitedScoringOptions, ProducerOptions, StateOptions, ReceiverOptions):
    """The options of `stormdepth run`."""

    notify_priority: Literal["low", "normal", "high"]
    expire_after: float  # In hours.
    finish_after: float | None  # In hours.
    session_timeout: float  # In seconds.
    kafka_key: Literal["group", "id"] | None


@dataclass(frozen=True, kw_only=True)
class PublishOptions(WatchOptions, PlaybackOptions, ProducerOptions):
    """The options of `stormdepth publish`."""

    files: tuple[str, ...]
    rate: float | None  # In messages a second.
    listen: str | None


@dataclass(frozen=True, kw_only=True)
class ReplayOptions(ReadingOptions, PlaybackOptions, LimitedScoringOptions):
    """The options of `stormdepth replay`."""

    files: tuple[str, ...]
    alerts: bool
    only: tuple[str, ...]
    as_of: float | None  # In seconds since 1970.
    review: str | None  # The value of --report. Under this name the file's `report`, which is scan's, cannot set it.
    format: str


@dataclass(frozen=True, kw_only=True)
class ScanOptions(ReadingOptions, ScoringOptions):
    """The options of `stormdepth scan`."""

    files: tuple[str, ...]
    only: tuple[str, ...]
    report: str | None
    scheduler: str | None
    format: str


@dataclass(frozen=True, kw_only=True)
class InspectOptions(SelectionOptions):
    """The options of `stormdepth inspect`."""

    files: tuple[str, ...]
    style: Literal["table", "jsonl"]  # The value of --format. Under this name the file's `format` cannot set it.


@dataclass(frozen=True, kw_only=True)
class GroupsOptions(StateOptions):
    """The options of `stormdepth groups`."""

    style: Literal["table", "csv", "jsonl"]  # The value of --format. Under this name the file's `format` cannot set it.


@dataclass(frozen=True, kw_only=True)
class ResetOptions(StateOptions):
    """The options of `stormdepth reset`."""

    target: str  # The GROUP argument. Under this name the file's `group` cannot set it.
    yes: bool
