"""The state of a daemon with no broker: one SQLite file, which also keeps the latest results."""

import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec

from .errors import Unavailable, Unusable
from .messages import encode
from .transport import FORMAT_KEY, FORMAT_VERSION, Batch, Key, Stored, check_format

KEPT_RESULTS = 100_000  # of each kind
_RESULTS = ("scores", "alerts", "rejected")


def lock(folder: Path) -> object:
    """Claim a state folder until the result is dropped or the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("a")
    except OSError as error:
        raise Unusable(f"the state folder {folder} cannot be used: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise Unusable(f"another stormdepth is using {folder}; stop it, or give this one its own --state") from None
    return file


class Store:
    """The records and the latest results, changed together in one transaction."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "state.db"
        with self._errors():
            self._db = sqlite3.connect(self._path, isolation_level=None)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:  # a full or failing disk, or a lock
            raise Unavailable(f"{self._path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise Unusable(
                f"{self._path} is damaged ({error}); restore a backup, or move it away to start afresh"
            ) from None

    def load(self) -> Stored:
        with self._errors():
            self._db.execute("CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL)")
            stored = {
                msgspec.json.decode(key, type=Key): value for key, value in self._db.execute("SELECT * FROM state")
            }
            marked = check_format(stored, str(self._path))
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16000000;"
                "CREATE TABLE IF NOT EXISTS printed (name TEXT PRIMARY KEY, id INTEGER NOT NULL);"
                + "".join(
                    f"CREATE TABLE IF NOT EXISTS {name} (id INTEGER PRIMARY KEY, body TEXT);" for name in _RESULTS
                )
            )
        if not marked:
            self.commit(Batch(changes={FORMAT_KEY: {"version": FORMAT_VERSION}}))
        return stored

    def commit(self, batch: Batch) -> None:
        with self._errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            for key, record in batch.changes.items():
                if record is None:
                    self._db.execute("DELETE FROM state WHERE key = ?", (encode(key).decode(),))
                else:
                    self._db.execute("REPLACE INTO state VALUES (?, ?)", (encode(key).decode(), encode(record)))
            outputs: list[Sequence[object]] = [batch.scores, batch.alerts, batch.rejections]
            for name, results in zip(_RESULTS, outputs, strict=True):
                self._db.executemany(f"INSERT INTO {name} (body) VALUES (?)", [(encode(r).decode(),) for r in results])
                self._db.execute(f"DELETE FROM {name} WHERE id <= (SELECT max(id) FROM {name}) - ?", (KEPT_RESULTS,))

    @contextmanager
    def unprinted(self) -> Iterator[list[str]]:
        """Scores and alerts that are committed but not yet printed. Leaving the block marks them as printed."""
        with self._errors():
            query = "SELECT body FROM {} WHERE id > coalesce((SELECT id FROM printed WHERE name = ?), 0) ORDER BY id"
            lines = [body for name in _RESULTS[:2] for (body,) in self._db.execute(query.format(name), (name,))]
            yield lines
            if lines:
                ends = (f"SELECT '{name}', coalesce(max(id), 0) FROM {name}" for name in _RESULTS[:2])
                self._db.execute(f"REPLACE INTO printed {' UNION ALL '.join(ends)}")

    def close(self) -> None:
        self._db.close()
