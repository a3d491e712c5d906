"""Which of the --reference curves a store has yet to be given."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import encode, parse
from stormdepth.connectors.transport import Envelope, Stored
from stormdepth.core.model import digest
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.records import HistoryRecord

_FORMAT_1 = ("history",)


def _digest(history: Iterable[Envelope]) -> str:
    return digest(b"\n".join(one.payload for one in history if isinstance(one.payload, bytes)))


def _without_channels(envelope: Envelope) -> Envelope:
    assert isinstance(envelope.payload, bytes)
    return envelope._replace(payload=encode(replace(parse(envelope.payload), channels=ABSENT, forecast=ABSENT)))


class History:
    """A group is given its history once, and again only when that or its window has changed, or it has been emptied.

    Were it given at every start, a restart would fill the gap that a deletion had left, and so change results.
    """

    def __init__(self, envelopes: Sequence[Envelope], settings: Settings) -> None:
        self.by_group: dict[str, list[Envelope]] = defaultdict(list)
        self.loading: set[str] = set()  # the groups that `due` found in want of it
        self._all, self._settings = envelopes, settings
        for envelope in envelopes:
            if settings.takes(envelope.group):
                self.by_group[envelope.group].append(envelope)

    def due(self, stored: Stored) -> list[Envelope]:
        """What a start has to load, with the records that say that it has."""
        try:
            given = {
                key[1]: msgspec.json.decode(value, type=HistoryRecord)
                for key, value in stored.items()
                if key[0] == "history" and key != _FORMAT_1
            }
        except ValueError as error:
            raise Damaged("the stored state", f"history: {error}") from None
        resized = [name for name, record in given.items() if record.window != self._settings.rules(name).window]
        due = [Envelope(None, {}, (("history", name), replace(given[name], window=0))) for name in resized]
        old = stored.get(_FORMAT_1) if self._all else None
        versions = self._all, map(_without_channels, self._all)  # release 1 read no channels
        in_format_1 = old is not None and any(old == encode(_digest(version)) for version in versions)
        for name in self.by_group:
            record = self._record(name)
            if record != given.get(name):
                self.loading.add(name)
                due += self.of(name, again=given[name].digest == record.digest if name in given else in_format_1)
        return due + [Envelope(None, {}, (_FORMAT_1, None))] * bool(old)

    def of(self, group: str, again: bool = False) -> list[Envelope]:
        """What comes `again` has its ranks, since its ids may have been forgotten."""
        if group not in self.by_group:
            return []
        curves = [one._replace(history=True, rank=k if again else None) for k, one in enumerate(self.by_group[group])]
        return [*curves, Envelope(None, {}, (("history", group), self._record(group)))]

    def _record(self, group: str) -> HistoryRecord:
        return HistoryRecord(_digest(self.by_group[group]), self._settings.rules(group).window)
