"""Read back the part of a stored alert that people are shown, whichever release wrote it."""

import msgspec

from stormdepth.core.model import Priority, Time


class Heading(msgspec.Struct, frozen=True):
    """The fields of an alert that people read. The alerts of earlier releases lack those that have a default."""

    group: str
    id: str
    event: str
    alert_id: str
    name: str | None = None
    time: Time | None = None
    priority: Priority | None = None
    headline: str | None = None
    summary: str | None = None
    finding: str | None = None
