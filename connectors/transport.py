"""The interface between the scoring loop and the outside world.

The loop opens a transport to get the stored state. It then polls the transport for messages, scores them, and commits
one batch that holds the results, the changes to the state and the new input offsets. The commit is atomic, so a crash
can neither lose a message nor score it twice.

The state is a set of records. Each record has a tuple of strings as its key and JSON as its value.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from stormdepth.core.model import Alert, Score

from .errors import Damaged, Refusal, Unusable

FORMAT_VERSION = 3  # the version of the records, which is the same in SQLite and in Kafka
FORMAT_KEY = ("format",)
# The first part of a key is the kind of record. This table gives the lengths that the keys of each kind may have.
_KEY_LENGTHS = {
    "format": (1,),
    "history": (1, 2),
    "curve": (3,),
    "sent": (4,),
    "file": (2,),
    "messages": (3,),
    "group": (2,),
    "position": (2,),
    "topic": (2,),
    "reset": (2,),
    "request": (2,),
    "delivered": (2,),
}

Key = tuple[str, ...]
Stored = Mapping[Key, bytes]
Record = tuple[Key, object]  # a key and the value to store under it. The value None deletes the record.
Location = dict[str, str | int]  # where a message came from: topic, partition and offset, or file and line


def describe(location: Location) -> str:
    """Return a location as it is written in logs and error messages."""
    if "file" not in location:
        return ", ".join(f"{key} {value}" for key, value in location.items())
    if location.get("line"):
        return f"{location['file']}:{location['line']}"
    return str(location["file"])


class Rejection(msgspec.Struct, frozen=True):
    """The record that says why a message was not scored, and where to find the message."""

    reason: str
    detail: str
    position: Location
    excerpt: str  # only the start of the message, so that a rejection fits even if the message was too large


class Reset(msgspec.Struct, frozen=True):
    """An operator's request to forget a group.

    Attributes
    ----------
    group : str
        The group to forget.
    token : str
        Identifies this request, so that the sender can tell when it has been carried out.
    topic_id : str or None
        On Kafka, the id of the input topic to which the offsets in `before` refer.
    before : dict
        On Kafka, the end offset of every other input partition at the time of the request. The group's earlier
        messages may still be waiting in those partitions, and these offsets identify them.
    """

    group: str
    token: str
    topic_id: str | None = None
    before: dict[int, int] = {}


class Envelope(NamedTuple):
    """One input of the scoring loop, together with the state record that marks the input as read.

    Attributes
    ----------
    payload : bytes, Refusal, Reset or None
        A message, the reason why a message could not be delivered, or a reset. With None, the envelope only
        changes the stored offset.
    location : Location
        Where the payload came from.
    offset : tuple or None
        The key and the value of the record to commit together with the payload's results.
    group : str
        The message's group. It is known before decoding only for messages from files.
    history : bool
        Whether the message comes from --reference.
    rank : int or None
        The message's position in its group's history. It is given only if that history has been loaded before.
    """

    payload: bytes | Refusal | Reset | None
    location: Location
    offset: Record | None = None
    group: str = ""
    history: bool = False
    rank: int | None = None


@dataclass
class Batch:
    """The results and state changes that are committed together or not at all."""

    scores: list[Score] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    # Messages of groups that another partition owns, each with the name of its group.
    forwards: list[tuple[str, Envelope]] = field(default_factory=list)
    changes: dict[Key, object] = field(default_factory=dict)  # the value None deletes a record


class Transport(ABC):
    """A source of messages, together with the store to which their results are committed.

    Any method may raise Unavailable. The caller then closes the transport, and opens a new one that restores the
    last committed state.
    """

    def open(self) -> Stored:
        """Become the only writer of the stored state, and return its records."""
        return {}

    def owns(self, group: str) -> bool:
        """Return whether this transport holds the group's state. Messages of other groups must be forwarded."""
        return True

    def after_reset(self, group: str, live: Collection[str]) -> Mapping[Key, object]:
        """Return the transport's own records that change when a group is reset. `live` has its live curves' ids."""
        return {}

    def precedes_reset(self, group: str, location: Location) -> bool:
        """Return whether a message was sent before its group's last reset, although it arrived afterwards."""
        return False

    def read_until(self) -> float:
        """Return a wall-clock time such that `poll` has returned every message that was sent before it."""
        return float("inf")

    def end_of_alerts(self) -> tuple[int, ...]:
        """Return the cursor after the last alert in the log. This is called after `open`."""
        return ()

    @abstractmethod
    def poll(self) -> list[Envelope] | None:
        """Return the next messages, waiting only briefly. None means that the input has ended."""

    @abstractmethod
    def commit(self, batch: Batch) -> None:
        """Store and deliver a batch atomically."""

    def close(self) -> None:  # noqa: B027
        """Release connections and files. This never raises."""


class _Format(msgspec.Struct):
    """The record that gives a store's format."""

    version: int


def read_key(raw: bytes, where: str) -> Key:
    """Decode a stored key, or raise Damaged. `where` names the store in the error message."""
    try:
        return msgspec.json.decode(raw, type=Key)
    except (ValueError, TypeError):
        raise Damaged(where, f"the key {raw!r:.80} is not one of stormdepth's") from None


def check_format(stored: Stored, where: str) -> bool:
    """Check that this release can read a store.

    Parameters
    ----------
    stored : Stored
        All records of the store.
    where : str
        The name of the store in error messages.

    Returns
    -------
    bool
        True if the store has the current format. False if it is empty or older, in which case the caller must write
        the format record before it writes any other.

    Raises
    ------
    Damaged
        If the format record is missing or a key is unknown.
    Unusable
        If the format is newer than this release.
    """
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
        if not key or len(key) not in _KEY_LENGTHS.get(key[0], ()):
            raise Damaged(where, f"the key {'/'.join(key):.80} is not one of stormdepth's")
    return version == FORMAT_VERSION
