"""The state of --kafka or --state, as `groups` and `reset` reach it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Protocol

import click

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.feeds.offsets import after_reset, read_offsets
from stormdepth.connectors.storage.sqlite import Store, lock
from stormdepth.connectors.transport import Batch, Reset, Stored
from stormdepth.monitor.scoring.resets import reset_records
from stormdepth.monitor.state.records import read_records

from . import inputs
from .options import Options


class State(Protocol):
    """A daemon's state, which may be in use."""

    def stored(self) -> Stored: ...

    def reset(self, group: str, token: str, patience: float) -> bool:
        """Whether it was done within so many seconds. If not, it waits for a daemon."""


class _Folder:
    """A reset is left in the file for the daemon. With none running, it is carried out here."""

    def __init__(self, folder: Path, store: Store) -> None:
        self._folder, self._store = folder, store

    def stored(self) -> Stored:
        return self._store.read()

    def reset(self, group: str, token: str, patience: float) -> bool:
        self._store.commit(Batch(changes={("request", token): Reset(group, token)}))
        deadline = time.monotonic() + patience
        while any(request.token == token for request in self._store.requests()):
            try:
                claim = lock(self._folder)
            except Unavailable:
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.1)
                continue
            with claim:
                for request in self._store.requests():
                    self._carry_out(request)
        return True

    def _carry_out(self, reset: Reset) -> None:
        stored, group = self._store.load(), reset.group
        own = {key: value for key, value in stored.items() if key[:2] == ("curve", group)}
        records = {key[1]: record for key, record in read_records(own)[1].items()}
        (kept, alerts), live = reset_records(group, records), {key for key, record in records.items() if record.live}
        batch = Batch(alerts=alerts, changes={key: kept.get(key[2]) for key in own})
        batch.changes |= {("sent", *key): sent for key, sent in after_reset(read_offsets(stored), group, live).items()}
        batch.changes |= {("group", group): None, ("history", group): None, ("request", reset.token): None}
        self._store.commit(batch)


@contextmanager
def state_of(options: Options) -> Iterator[State]:
    source = options.one_of("kafka", "state")
    if source == "kafka":
        from stormdepth.connectors.kafka.console import Console
        from stormdepth.connectors.kafka.topics import Topics

        with Console(inputs.broker(options), Topics(options.topic)) as console:
            yield console
    elif source == "state":
        if not ((folder := Path(options.state)) / "state.db").is_file():
            raise Unusable(f"--state {folder}: there is no state.db there")
        with closing(Store(folder)) as store:
            yield _Folder(folder, store)
    else:
        raise click.UsageError("Give --kafka HOST:PORT or --state DIR, as the daemon has it.")
