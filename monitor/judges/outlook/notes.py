"""What is stored about a storm's outlook from one score to the next. The field names are stored names."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct, convert
from msgspec.structs import asdict


class OpenOutlook(Struct, frozen=True, omit_defaults=True):
    """An outlook for one judge's finding, which has been raised and has not ended.

    Only the part of a forecast that raised an outlook can end it. An ensemble that arrives late therefore does not
    end an outlook that the previous ensemble raised.
    """

    since: float | None = None  # The time of the fix at which the outlook was raised. None means that none is open.
    by_official: bool = False  # An official forecast has supported the outlook.
    by_members: bool = False  # At least half of an ensemble has supported the outlook.
    until: float = 0.0  # The end of the unusual event in the last official forecast that had one.


class OutlookNote(OpenOutlook, frozen=True, omit_defaults=True):
    """All the open outlooks of a storm. The inherited fields are the outlook for motion, as format 2 stored it."""

    odd: tuple[int, ...] = ()  # The indices of the members that do something unusual, for the map.
    others: dict[str, OpenOutlook] = {}  # by finding

    @classmethod
    def of(cls, stored: Any) -> "OutlookNote":
        return convert(stored or {}, cls)

    @classmethod
    def holding(cls, outlooks: Mapping[str, OpenOutlook], odd: tuple[int, ...] = ()) -> "OutlookNote":
        others = dict(outlooks)
        return cls(**asdict(others.pop("motion", OpenOutlook())), odd=odd, others=others)

    def open_outlooks(self) -> dict[str, OpenOutlook]:
        """Return the open outlooks, by finding."""
        motion = OpenOutlook(self.since, self.by_official, self.by_members, self.until)
        return self.others | ({} if self.since is None else {"motion": motion})
