"""The one interface between the scoring loop and the world: where messages come from and results go."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from stormdepth.core.model import Alert, Score

from .errors import Damaged, Refusal, Unusable

FORMAT_VERSION = 2  # of the records that both stores hold
FORMAT_KEY = ("format",)
# The kinds of record, each with the lengths that its keys may have.
_KEYS = {"format": (1,), "history": (1, 2), "curve": (3,), "sent": (4,)} | dict.fromkeys(
    ("group", "position", "topic", "reset", "request"), (2,)
)

Key = tuple[str, ...]
Stored = Mapping[Key, bytes]
Location = dict[str, str | int]  # where a message came from: topic, partition and offset, or file and line


def describe(location: Location) -> str:
    if "file" in location:
        return f"{location['file']}:{location['line']}" if location.get("line") else str(location["file"])
    return ", ".join(f"{key} {value}" for key, value in location.items())


class Rejection(msgspec.Struct, frozen=True):
    """Why a message was not scored, and where it is."""

    reason: str
    detail: str
    position: Location
    excerpt: str  # the message's beginning only, so that a rejection always fits where the message did not


class Reset(msgspec.Struct, frozen=True):
    """An operator's word to forget a group.

    On Kafka, the group's earlier messages may still wait in other partitions. `before` has the ends of those.
    """

    group: str
    token: str
    topic_id: str | None = None
    before: dict[int, int] = {}


class Envelope(NamedTuple):
    """A message, with the record that says that it has been read. With no payload it only moves the position."""

    payload: bytes | Refusal | Reset | None
    location: Location
    offset: tuple[Key, object] | None = None
    group: str = ""  # known beforehand only for messages from files
    history: bool = False  # it is from --reference
    rank: int | None = None  # if that has been loaded before, its position in it


@dataclass
class Batch:
    """What is committed together or not at all. In `changes`, None deletes a record."""

    scores: list[Score] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    forwards: list[tuple[str, Envelope]] = field(default_factory=list)  # by group, for another owner
    changes: dict[Key, object] = field(default_factory=dict)


class Transport(ABC):
    """A source of messages, with the store that their results are committed to.

    Any method may raise Unavailable. The transport is then closed, and a new one restores from the store.
    """

    def open(self) -> Stored:
        """Take sole charge of the stored state, and return it."""
        return {}

    def owns(self, group: str) -> bool:
        return True

    def after_reset(self, group: str, live: Collection[str]) -> Mapping[Key, object]:
        """The records of its own that change when a group is forgotten, with these live curves."""
        return {}

    def precedes_reset(self, group: str, location: Location) -> bool:
        """Whether a message was sent before its group's last reset, though it has come after."""
        return False

    def read_until(self) -> float:
        """A time by the wall clock, all of whose earlier messages have been handed out."""
        return float("inf")

    @abstractmethod
    def poll(self) -> list[Envelope] | None:
        """The next messages, after a short wait at most. None means that there will be no more."""

    @abstractmethod
    def commit(self, batch: Batch) -> None: ...

    def close(self) -> None:  # noqa: B027
        """Let go of connections and files. Never raises."""


class _Format(msgspec.Struct):
    """The record that gives a store's format."""

    version: int


def read_key(raw: bytes, where: str) -> Key:
    try:
        return msgspec.json.decode(raw, type=Key)
    except (ValueError, TypeError):
        raise Damaged(where, f"the key {raw!r:.80} is not one of stormdepth's") from None


def check_format(stored: Stored, where: str) -> bool:
    """Whether the store has this release's format. If not, it is empty or older, and must be marked before use."""
    try:
        version = msgspec.json.decode(stored[FORMAT_KEY], type=_Format).version if stored else 0
    except (KeyError, ValueError):
        raise Damaged(where, "its format is not recorded, so it may not be stormdepth's state at all") from None
    if version > FORMAT_VERSION:
        raise Unusable(
            f"{where} has state format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade stormdepth, or restore a backup made before the upgrade."
        )
    for key in stored:
        if not key or len(key) not in _KEYS.get(key[0], ()):
            raise Damaged(where, f"the key {'/'.join(key):.80} is not one of stormdepth's")
    return version == FORMAT_VERSION
