"""Give the commands `groups` and `reset` access to a daemon's state, in Kafka or in the folder of --state."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Protocol

import click

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.feeds.watcher import reset_stored
from stormdepth.connectors.storage.sqlite import Store, lock
from stormdepth.connectors.transport import Batch, Reset, Stored
from stormdepth.monitor.scoring.resets import reset_records
from stormdepth.monitor.state.records import read_records

from . import inputs
from .options import StateOptions

_POLL_SECONDS = 0.1  # How often to look whether a running daemon has carried out a reset.


class State(Protocol):
    """A daemon's state. The daemon may be running."""

    def stored(self) -> Stored:
        """Return all the records of the state."""

    def reset(self, group: str, token: str, patience: float) -> bool:
        """Ask for a group to be reset, and return whether that was done within `patience` seconds.

        The token identifies this request. If the result is False, the request stays stored for a daemon to carry out.
        """


class _FolderState:
    """The state in a folder's SQLite file."""

    def __init__(self, folder: Path, store: Store) -> None:
        self._folder = folder
        self._store = store

    def stored(self) -> Stored:
        return self._store.read()

    def reset(self, group: str, token: str, patience: float) -> bool:
        """Leave a request in the file for the daemon. If no daemon holds the folder's lock, carry it out here."""
        self._store.commit(Batch(changes={("request", token): Reset(group, token)}))
        deadline = time.monotonic() + patience
        while any(request.token == token for request in self._store.requests()):
            try:
                folder_lock = lock(self._folder)
            except Unavailable:
                if time.monotonic() > deadline:
                    return False
                time.sleep(_POLL_SECONDS)
                continue
            with folder_lock:
                for request in self._store.requests():
                    self._carry_out(request)
        return True

    def _carry_out(self, request: Reset) -> None:
        """Forget the group, withdraw its alerts and delete the request, in one commit."""
        group = request.group
        stored = self._store.load()
        stored_curves = {key: value for key, value in stored.items() if key[:2] == ("curve", group)}
        _, records_by_identity = read_records(stored_curves)
        records = {identifier: record for (_, identifier), record in records_by_identity.items()}
        remaining, alerts = reset_records(group, records)
        live_ids = {identifier for identifier, record in records.items() if record.live}

        # A change to None deletes the record. A curve's key is ("curve", group, id).
        batch = Batch(alerts=alerts, changes={key: remaining.get(key[2]) for key in stored_curves})
        batch.changes |= reset_stored(stored, group, live_ids)
        batch.changes |= {("group", group): None, ("history", group): None, ("request", request.token): None}
        self._store.commit(batch)


@contextmanager
def open_state(options: StateOptions) -> Iterator[State]:
    """Open the state that --kafka or --state names."""
    source = options.one_of(kafka=options.kafka, state=options.state)
    if source == "kafka":
        from stormdepth.connectors.kafka.console import Console
        from stormdepth.connectors.kafka.topics import Topics

        with Console(inputs.broker(options), Topics(options.topic)) as console:
            yield console
    elif options.state:
        folder = Path(options.state)
        if not (folder / "state.db").is_file():
            raise Unusable(f"--state {folder}: there is no state.db there")
        with closing(Store(folder)) as store:
            yield _FolderState(folder, store)
    else:
        raise click.UsageError("Give --kafka HOST:PORT or --state DIR, as the daemon has it.")
