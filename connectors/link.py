"""The one interface between the scoring loop and the world: where messages come from and results go."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from .errors import Refusal, Unusable
from .results import Alert, Place, Rejection, Score

FORMAT_VERSION = 1  # of the records that both stores hold
FORMAT_KEY = ("format",)

Key = tuple[str, ...]
Stored = Mapping[Key, bytes]


class Envelope(NamedTuple):
    """A message, with the record that says that it has been read. With no payload it only moves the position."""

    payload: bytes | Refusal | None
    place: Place
    mark: tuple[Key, object] | None = None
    group: str = ""  # known beforehand only for messages from files


@dataclass
class Batch:
    """What is committed together or not at all. In `changes`, None deletes a record."""

    scores: list[Score] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    forwards: list[tuple[str, Envelope]] = field(default_factory=list)  # by group, for another owner
    changes: dict[Key, object] = field(default_factory=dict)


class Link(ABC):
    """Any method may raise Unavailable. The link is then closed, and a new one restores from the store."""

    def open(self) -> Stored:
        """Take sole charge of the stored state, and return it."""
        return {}

    def owns(self, group: str) -> bool:
        return True

    @abstractmethod
    def poll(self) -> list[Envelope] | None:
        """The next messages, after a short wait at most. None means that there will be no more."""

    @abstractmethod
    def commit(self, batch: Batch) -> None: ...

    def close(self) -> None:  # noqa: B027
        """Let go of connections and files. Never raises."""


class _Format(msgspec.Struct):
    version: int


def check_format(stored: Stored, where: str) -> None:
    try:
        version = msgspec.json.decode(stored[FORMAT_KEY], type=_Format).version if stored else FORMAT_VERSION
    except (KeyError, msgspec.DecodeError):
        raise Unusable(f"{where} holds something that is not stormdepth's state") from None
    if version > FORMAT_VERSION:
        raise Unusable(
            f"{where} has state format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade stormdepth, or restore a backup made before the upgrade."
        )
