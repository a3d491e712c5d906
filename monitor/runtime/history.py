"""Decide which of the --reference curves a stored state has yet to be given."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.transport import FORMAT_VERSION, Envelope, Key, Stored
from stormdepth.core.model import digest
from stormdepth.monitor.migrations import format1
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.records import HistoryRecord


def _payloads(envelopes: Iterable[Envelope]) -> list[bytes]:
    return [envelope.payload for envelope in envelopes if isinstance(envelope.payload, bytes)]


def _storing(key: Key, record: HistoryRecord | None) -> Envelope:
    """Return an envelope that has no message, and only stores or deletes a record when its turn comes."""
    return Envelope(None, {}, (key, record))


def _read_history_records(stored: Stored) -> dict[str, HistoryRecord]:
    try:
        return {
            key[1]: msgspec.json.decode(value, type=HistoryRecord)
            for key, value in stored.items()
            if key[0] == "history" and key != format1.HISTORY_KEY
        }
    except ValueError as error:
        raise Damaged("the stored state", f"history: {error}") from None


class History:
    """Give each group its history once, and again only if the history or --window changes or the group is emptied.

    A new state format loads the history once more too, so that the records can gain what that format adds.

    If history were loaded at every start, a restart would fill the gap that a deletion had left in the window, and so
    would change later scores.
    """

    def __init__(self, envelopes: Sequence[Envelope], settings: Settings) -> None:
        self.by_group: dict[str, list[Envelope]] = defaultdict(list)
        self.loading: set[str] = set()  # The groups whose history `due` has returned.
        self._envelopes = envelopes
        self._settings = settings
        for envelope in envelopes:
            if settings.takes(envelope.group):
                self.by_group[envelope.group].append(envelope)

    def due(self, stored: Stored) -> list[Envelope]:
        """Return the history that a start has to load, each group's followed by the record that marks it as loaded."""
        loaded = _read_history_records(stored)
        # A new window size voids a group's record, so that history given at a later start is loaded again.
        due = [
            _storing(("history", name), replace(record, window=0))
            for name, record in loaded.items()
            if record.window != self._settings.rules(name).window
        ]
        old_digest = stored.get(format1.HISTORY_KEY) if self._envelopes else None
        loaded_in_format_1 = old_digest is not None and format1.is_same_history(old_digest, _payloads(self._envelopes))
        for name in self.by_group:
            record = self._record(name)
            if record != loaded.get(name):
                self.loading.add(name)
                due += self.of(
                    name, again=loaded[name].digest == record.digest if name in loaded else loaded_in_format_1
                )
        if old_digest:
            due.append(_storing(format1.HISTORY_KEY, None))
        return due

    def of(self, group: str, again: bool = False) -> list[Envelope]:
        """Return one group's history and its record.

        History that is loaded `again` carries each curve's rank in the files, because the state may have forgotten
        the curves' ids, and would then take them for the newest curves.
        """
        if group not in self.by_group:
            return []
        curves = [
            envelope._replace(history=True, rank=rank if again else None)
            for rank, envelope in enumerate(self.by_group[group])
        ]
        return [*curves, _storing(("history", group), self._record(group))]

    def _record(self, group: str) -> HistoryRecord:
        history_digest = digest(b"\n".join(_payloads(self.by_group[group])))
        return HistoryRecord(history_digest, self._settings.rules(group).window, FORMAT_VERSION)
