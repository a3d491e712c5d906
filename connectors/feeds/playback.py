"""From files to a stream of messages: which curves, in what order, whole or sample by sample."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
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
from stormdepth.connectors.messages.increments import join_increments
from stormdepth.connectors.readers.source import Hints, Item, log
from stormdepth.connectors.transport import Batch, Envelope, Key, Transport, describe
from stormdepth.core.model import FORECAST_LIFE, Version
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_datetime, to_seconds

_SAMPLED = ("times", *SAMPLE_FIELDS)


class Selection(NamedTuple):
    """Which of a file's curves are wanted, and in what group. Years go by a curve's first time."""

    since: int | None = None
    until: int | None = None
    group: str | None = None
    hints: Hints = Hints()

    def apply(self, items: Iterable[Item]) -> list[Item]:
        """A curve with no date is kept: no year speaks against it."""
        chosen = [item for item in items if item.start is None or self._has_year(to_datetime(item.start).year)]
        return [revised(item, group=self.group) for item in chosen] if self.group else chosen

    def _has_year(self, year: int) -> bool:
        return (self.since is None or year >= self.since) and (self.until is None or year <= self.until)


def revised(item: Item, **changes: object) -> Item:
    return item._replace(message=replace(item.message, **changes))


def identity(message: Message) -> tuple[str, str]:
    return DEFAULT_GROUP if message.group is None else str(message.group), str(message.id)


class Decks:
    """The a-decks among some items, to be joined to their storms by id."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._by_code: dict[str, list[Item]] = defaultdict(list)
        for item in items:
            if item.cycles:
                self._by_code[str(item.message.id)[:4]].append(item)

    def of(self, storm: Item) -> list[Item]:
        """A deck's rows lack the id's year, so its dates stand in for that."""
        identifier = atcf_id(str(storm.message.id)) if self._by_code else None
        if identifier is None or storm.start is None or storm.end is None:
            return []
        decks = self._by_code.get(identifier[:4], [])
        return [deck for deck in decks if deck.cycles and deck.cycles.overlaps(storm.start, storm.end)]

    def joined(self, storm: Item) -> Item:
        """Of several decks for one storm, the one with the latest cycle counts."""
        cycles = [deck.cycles for deck in self.of(storm) if deck.cycles]
        return storm._replace(cycles=max(reversed(cycles), key=lambda one: one.times[0])) if cycles else storm

    def without_storm(self, storms: Iterable[Item]) -> list[str]:
        """For each deck that none of these storms has, what is missing."""
        used = {id(deck) for storm in storms for deck in self.of(storm)}
        return [
            f"{describe(deck.location)}: it is an a-deck, which holds forecasts for {deck.message.id} and not its "
            f"track. Give the track too, as in the b-deck b{str(deck.message.id).lower()}.dat."
            for decks in self._by_code.values()
            for deck in decks
            if id(deck) not in used
        ]


def with_forecast(item: Item, lead: float = FORECAST_LIFE) -> Item:
    """A storm with the latest cycle issued up to `lead` seconds after its last fix, unless it has its own forecast."""
    if item.cycles is None or item.end is None or item.message.forecast:
        return item
    return revised(item, forecast=item.cycles.forecast(item.end, item.end + lead))


def envelope(item: Item, mark: tuple[Key, object] | None = None) -> Envelope:
    return Envelope(encode(item.message), item.location, mark, identity(item.message)[0])


def by_end(items: Sequence[Item]) -> list[Item]:
    """Dated curves in the order in which they end. The others stay where they are."""
    dated = iter(sorted((item for item in items if item.end is not None), key=lambda item: item.end or 0))
    return [item if item.end is None else next(dated) for item in items]


def in_order(items: Sequence[Item]) -> list[Item]:
    """As `by_end`, but the messages about one curve keep their order, so that the last word stays last."""
    versions: dict[tuple[str, str], deque[Item]] = defaultdict(deque)
    for item in items:
        versions[identity(item.message)].append(item)
    return [versions[identity(item.message)].popleft() for item in by_end(items)]


def assembled(items: Iterable[Item]) -> list[Item]:
    """The items, with each run of a curve's single samples made into that curve, finished."""
    runs: list[tuple[Item, list[Message]]] = []  # a first item, and the pieces from there on
    open_runs: dict[tuple[str, str], list[Message]] = {}
    for item in items:
        key, piece = identity(item.message), is_increment(item.message)
        if not piece or key not in open_runs:
            runs.append((item, []))
            open_runs[key] = runs[-1][1]
        if piece:
            open_runs[key].append(item.message)
    whole = []
    for item, pieces in runs:
        try:
            if pieces:
                message = join_increments(None if is_increment(item.message) else item.message, pieces)
                if is_increment(message := replace(message, final=True)):
                    raise Refusal("invalid", "it is said to have ended, and has no samples")
                item = item._replace(message=replace(message, final=None)).with_times_of(check(message))
            whole.append(item)
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", describe(item.location), item.message.id, refusal)
    return whole


def last_words(items: Iterable[Item]) -> list[Item]:
    """Of each curve, the message that stands at the end, unless that deletes it."""
    last: dict[tuple[str, str], tuple[Version, Item]] = {}
    for item in assembled(items):
        held = last.get(identity(item.message))
        if version := version_of(item.message).over(held[0] if held else None):
            last[identity(item.message)] = version, item
    return [item for _, item in last.values() if not item.message.deleted]


def _length(message: Message) -> int:
    return 0 if is_increment(message) else max(len(getattr(message, field) or ()) for field in _SAMPLED)


def _channel_lists(message: Message) -> dict[str, list[Any]]:
    """Those that can be cut with the samples. What is wrong with the rest is said of the whole message."""
    channels = read_attributes(message.channels, _length(message), [])
    return as_lists(channels) if channels else {}


class Unrolled:
    """Every curve as it grew: live at each sample and as it was given at its last, interleaved in time.

    Each fix has the latest forecast issued by then.
    """

    def __init__(self, items: Sequence[Item]) -> None:
        timed, untimed = list[tuple[float, int, int, int]](), list[tuple[float, int, int, int]]()
        self._items = in_order(items)
        self._versions = Counter(identity(item.message) for item in items)
        grown: dict[tuple[str, str], float | None] = {}
        for index, item in enumerate(self._items):
            message, length = item.message, _length(item.message)
            # A curve that comes again is a revision, and history is not watched: neither grows.
            whole = identity(message) in grown or message.reference or not length
            dated = item.end is not None and any(isinstance(time, str) for time in message.times or ())
            now = grown.get(identity(message), item.start)
            for count in [length] if whole else range(1, length + 1):
                if dated and message.times and isinstance(time := message.times[count - 1], str):
                    now = max(to_seconds(time), now if whole and now is not None else float("-inf"))
                (untimed if now is None else timed).append((now or 0.0, index, count, length))
            grown[identity(message)] = now
        self._order = sorted(timed) + untimed

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[Item]:
        channels = lru_cache(maxsize=256)(lambda index: _channel_lists(self._items[index].message))
        for now, index, count, length in self._order:
            item = self._items[index]
            changes: dict[str, object] = {}
            if count < length:
                changes = {name: part[:count] for name in _SAMPLED if (part := getattr(item.message, name))}
                changes["channels"] = write_attributes({name: part[:count] for name, part in channels(index).items()})
                changes |= {"final": False, "forecast": ABSENT}  # its own forecast is from its last fix
                item = item._replace(end=None if item.end is None else now)
            if item.message.revision is None and self._versions[identity(item.message)] == 1:
                changes["revision"] = count  # so that playing a file again changes nothing
            item = revised(item, **changes)
            yield with_forecast(item, lead=0) if item.message.final is False else item


class Replay(Transport):
    """Messages from memory, and results to a function. Nothing is stored."""

    def __init__(self, envelopes: Iterable[Envelope], emit: Callable[[Batch], None]) -> None:
        self._envelopes, self._emit = iter(envelopes), emit

    def poll(self) -> list[Envelope] | None:
        return list(islice(self._envelopes, 200)) or None

    def commit(self, batch: Batch) -> None:
        self._emit(batch)
