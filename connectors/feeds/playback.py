"""Turn the items of files into a stream of messages: select them, order them, and play them whole or fix by fix."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from math import inf
from typing import Any, NamedTuple

from msgspec.structs import replace

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.channels import ABSENT, as_lists, read_attributes, write_attributes
from stormdepth.connectors.messages.codec import (
    DEFAULT_GROUP,
    SAMPLE_FIELDS,
    Message,
    check,
    encode,
    is_increment,
    version_of,
)
from stormdepth.connectors.messages.cycles import combined
from stormdepth.connectors.messages.increments import join_increments
from stormdepth.connectors.readers.account import log
from stormdepth.connectors.readers.source import Hints, Item
from stormdepth.connectors.transport import Batch, Envelope, Record, Transport, describe
from stormdepth.core.model import Version
from stormdepth.core.times import to_datetime, to_seconds

_PER_SAMPLE_FIELDS = ("times", *SAMPLE_FIELDS)
_REPLAY_BATCH = 200  # messages in each poll of a replay

Identity = tuple[str, str]  # a curve's group and id


class Selection(NamedTuple):
    """The options that choose which curves to take from a file, and how to read it."""

    since: int | None = None  # the first year in which a curve may start
    until: int | None = None  # the last year in which a curve may start
    group: str | None = None  # replaces the group of every curve
    hints: Hints = Hints()

    def apply(self, items: Iterable[Item]) -> list[Item]:
        """Return the selected items, in the chosen group. A curve that has no dates is always selected."""
        chosen = [item for item in items if item.start is None or self._includes(to_datetime(item.start).year)]
        if self.group:
            return [revised(item, group=self.group) for item in chosen]
        return chosen

    def _includes(self, year: int) -> bool:
        return (self.since is None or year >= self.since) and (self.until is None or year <= self.until)


def revised(item: Item, **changes: object) -> Item:
    """Return a copy of an item in which some fields of the message are changed."""
    return item._replace(message=replace(item.message, **changes))


def identity(message: Message) -> Identity:
    """Return the group and the id of a message's curve, both as text."""
    group = DEFAULT_GROUP if message.group is None else str(message.group)
    return group, str(message.id)


def with_forecast(item: Item, now: float = inf) -> Item:
    """Add to a storm's message the latest forecasts that start by its last fix, and were published by `now`.

    A message that has a forecast of its own keeps it, and gains only other agencies and ensembles.
    """
    if item.cycles is None or item.end is None:
        return item
    forecast = item.cycles.forecast(item.end, now)
    return revised(item, forecast=combined(item.message.forecast, forecast) if item.message.forecast else forecast)


def envelope(item: Item, offset: Record | None = None) -> Envelope:
    """Encode an item for the scoring loop. `offset` is the record to commit together with its results."""
    group, _ = identity(item.message)
    return Envelope(encode(item.message), item.location, offset, group)


def by_end(items: Sequence[Item]) -> list[Item]:
    """Sort the dated curves by their last time. The undated curves keep their places in the list."""
    dated = [item for item in items if item.end is not None]
    next_dated = iter(sorted(dated, key=lambda item: item.end or 0))
    return [item if item.end is None else next(next_dated) for item in items]


def in_order(items: Sequence[Item]) -> list[Item]:
    """Sort like `by_end`, but keep the messages about each curve in their order, so that its last message wins."""
    versions: dict[Identity, deque[Item]] = defaultdict(deque)
    for item in items:
        versions[identity(item.message)].append(item)
    return [versions[identity(item.message)].popleft() for item in by_end(items)]


def assembled(items: Iterable[Item]) -> list[Item]:
    """Replace each run of increments with the finished curve that they make.

    A run extends the curve's last whole message, if there is one. An invalid run is skipped with a warning.
    """
    runs: list[tuple[Item, list[Message]]] = []  # the first item of each run, and all its increments
    open_runs: dict[Identity, list[Message]] = {}
    for item in items:
        key = identity(item.message)
        increment = is_increment(item.message)
        if not increment or key not in open_runs:
            open_runs[key] = []
            runs.append((item, open_runs[key]))
        if increment:
            open_runs[key].append(item.message)
    curves = []
    for first, increments in runs:
        try:
            curves.append(_finished_curve(first, increments) if increments else first)
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", describe(first.location), first.message.id, refusal)
    return curves


def _finished_curve(first: Item, increments: list[Message]) -> Item:
    """Join a run of increments into a finished curve, or raise Refusal."""
    base = None if is_increment(first.message) else first.message
    message = replace(join_increments(base, increments), final=True)
    if is_increment(message):
        raise Refusal("invalid", "it is said to have ended, and has no samples")
    return first._replace(message=replace(message, final=None)).with_times_of(check(message))


def last_words(items: Iterable[Item]) -> list[Item]:
    """Return the version of each curve that is in force after all the items. Deleted curves are left out."""
    versions: dict[Identity, Version] = {}
    latest: dict[Identity, Item] = {}
    for item in assembled(items):
        key = identity(item.message)
        version = version_of(item.message).over(versions.get(key))
        if version:
            versions[key] = version
            latest[key] = item
    return [item for item in latest.values() if not item.message.deleted]


def _sample_count(message: Message) -> int:
    """Return the length of a whole curve, or 0 for an increment or a deletion."""
    if is_increment(message):
        return 0
    return max(len(getattr(message, field) or ()) for field in _PER_SAMPLE_FIELDS)


def _attribute_lists(message: Message) -> dict[str, list[Any]]:
    """Return the valid storm attributes of a message. Any fault is reported when the whole message is scored."""
    attributes = read_attributes(message.channels, _sample_count(message), [])
    return as_lists(attributes) if attributes else {}


# One message of a playback: its time, the index of its item, the number of samples to send, and the item's length.
_Step = tuple[float, int, int, int]


class Unrolled:
    """The messages that would have been sent while the curves grew, interleaved in order of time.

    Each curve is sent as live after every sample but its last, and then exactly as it was given. Each live fix carries
    the latest forecasts that had been published by then. Undated curves come after all the dated ones.

    If some curves are `chosen`, the others are sent only whole. If the playback is as of a time `until`, a curve that
    is still live at its end has the forecasts that had been published by that time. Given a group, `stride_of` says
    after how many samples its curves are sent each time.
    """

    def __init__(
        self,
        items: Sequence[Item],
        chosen: Collection[Identity] = (),
        until: float = inf,
        stride_of: Callable[[str], int] = lambda group: 1,
    ) -> None:
        self._until = until
        self._items = in_order(items)
        self._version_counts = Counter(identity(item.message) for item in items)
        dated_steps: list[_Step] = []
        undated_steps: list[_Step] = []
        last_times: dict[Identity, float | None] = {}  # the time of each curve's latest step
        for index, item in enumerate(self._items):
            message = item.message
            key = identity(message)
            length = _sample_count(message)
            # A curve that comes again is a revision, and history is never live. Neither is played sample by sample.
            send_whole = key in last_times or message.reference or not length or (chosen and key not in chosen)
            stride = stride_of(key[0])
            counts = [length] if send_whole else [*range(stride, length, stride), length]
            times = message.times or []
            dated = item.end is not None and any(isinstance(time, str) for time in times)
            now = last_times.get(key, item.start)
            for count in counts:
                time = times[count - 1] if dated else None
                if isinstance(time, str):
                    # A revision must not be played before the version that it revises.
                    earliest = now if send_whole and now is not None else float("-inf")
                    now = max(to_seconds(time), earliest)
                steps = undated_steps if now is None else dated_steps
                steps.append((now or 0.0, index, count, length))
            last_times[key] = now
        self._steps = sorted(dated_steps) + undated_steps

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Item]:
        @lru_cache(maxsize=256)
        def attributes_of(index: int) -> dict[str, list[Any]]:
            return _attribute_lists(self._items[index].message)

        for now, index, count, length in self._steps:
            item = self._items[index]
            changes: dict[str, object] = {}
            if count < length:
                changes = _cut_to(count, item.message, attributes_of(index))
                item = item._replace(end=None if item.end is None else now)
            if item.message.revision is None and self._version_counts[identity(item.message)] == 1:
                changes["revision"] = count  # With revisions, playing a file a second time changes nothing.
            item = revised(item, **changes)
            if count == length and self._until < inf:
                now = self._until
            yield with_forecast(item, now) if item.message.final is False else item


def first_samples(item: Item, count: int) -> Item:
    """Return an item as a live curve of its first `count` samples."""
    return revised(item, **_cut_to(count, item.message, _attribute_lists(item.message)))


def _cut_to(count: int, message: Message, attributes: dict[str, list[Any]]) -> dict[str, object]:
    """Return the field changes that turn a message into a live curve of its first `count` samples."""
    changes: dict[str, object] = {}
    for field in _PER_SAMPLE_FIELDS:
        if entries := getattr(message, field):
            changes[field] = entries[:count]
    changes["channels"] = write_attributes({name: entries[:count] for name, entries in attributes.items()})
    changes["final"] = False
    changes["forecast"] = ABSENT  # The message's own forecast belongs to its last fix.
    return changes


class Replay(Transport):
    """A transport that takes its messages from memory, passes each batch to `emit`, and stores nothing."""

    def __init__(self, envelopes: Iterable[Envelope], emit: Callable[[Batch], None]) -> None:
        self._envelopes = iter(envelopes)
        self._emit = emit

    def poll(self) -> list[Envelope] | None:
        """Return the next messages, or None when there are no more."""
        return list(islice(self._envelopes, _REPLAY_BATCH)) or None

    def commit(self, batch: Batch) -> None:
        """Pass the batch to `emit`."""
        self._emit(batch)
