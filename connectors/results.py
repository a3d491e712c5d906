"""What stormdepth says: scores, alerts and rejections."""

from typing import Literal

import msgspec

from .messages import Time

Status = Literal["too_short", "warming", "outlier", "unusual", "normal"]
Event = Literal["raised", "escalated", "withdrawn"]
Place = dict[str, str | int]  # topic, partition and offset, or file and line


class Analog(msgspec.Struct, frozen=True, gc=False):
    id: str
    name: str | None
    distance: float


class Stretch(msgspec.Struct, frozen=True, gc=False):
    """The part of a curve that matches its analogs worst. With no times, these count samples from 0."""

    start: Time
    end: Time


class Score(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    id: str
    group: str
    name: str | None
    final: bool
    time: Time | None
    status: Status
    reference_size: int
    amplitude_depth: float | None = None
    phase_depth: float | None = None
    amplitude_whisker: float | None = None
    phase_whisker: float | None = None
    p_value: float | None = None
    analogs: tuple[Analog, ...] | None = None
    stretch: Stretch | None = None
    left_out: tuple[Time, ...] = ()
    summary: str | None = None


class Alert(Score, frozen=True, kw_only=True, gc=False):
    event: Event
    alert_id: str


class Rejection(msgspec.Struct, frozen=True):
    reason: str
    detail: str
    position: Place
    excerpt: str  # the message's beginning only, so that a rejection always fits where the message did not


def describe(place: Place) -> str:
    if "file" in place:
        return f"{place['file']}:{place['line']}" if place.get("line") else str(place["file"])
    return ", ".join(f"{key} {value}" for key, value in place.items())
