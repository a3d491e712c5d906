"""The state of a daemon with no broker: one SQLite file, which also keeps the latest results."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TextIO

import msgspec

from stormdepth.connectors.errors import Damaged, Unavailable, Unusable, system_fault
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.transport import FORMAT_KEY, FORMAT_VERSION, Batch, Reset, Stored, check_format, read_key

KEPT_RESULTS = 100_000  # of each kind
_RESULTS = ("scores", "alerts", "rejected")
_TABLES = (
    "CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL);"
    "CREATE TABLE IF NOT EXISTS printed (name TEXT PRIMARY KEY, id INTEGER NOT NULL);"
) + "".join(f"CREATE TABLE IF NOT EXISTS {name} (id INTEGER PRIMARY KEY, body TEXT);" for name in _RESULTS)
_RECORDS = "SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM state"


def lock(folder: Path) -> TextIO:
    """Claim a state folder until the result is closed or the process ends, however it ends."""
    try:
        import fcntl
    except ImportError:
        raise Unusable("--state needs a file lock that this system lacks; use Linux or macOS, or --kafka") from None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("a")
    except OSError as error:
        raise system_fault(error, f"the state folder {folder} cannot be used: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()  # the other may be this one's forerunner, on its way out
        raise Unavailable(f"another stormdepth is using {folder}; stop it, or give this one its own --state") from None
    return file


class Store:
    """The records and the latest results, changed together in one transaction."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "state.db"
        with self._errors():
            if not self._path.exists():
                self._create()
            elif not self._path.stat().st_size:  # SQLite would take it for a new one, and delete its log
                raise Damaged(str(self._path), "it has no bytes")
            self._db = sqlite3.connect(self._path, isolation_level=None)
            self._db.execute("PRAGMA synchronous = FULL")

    def _create(self) -> None:
        """It is made under another name, so that a state.db with no state in it is always a damaged one."""
        draft = self._path.with_suffix(".new")
        for leftover in ("state.new", "state.new-journal", "state.db-wal", "state.db-shm", "state.db-journal"):
            self._path.with_name(leftover).unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db, db:
            db.executescript(_TABLES)
            marker = encode(FORMAT_KEY).decode(), encode({"version": FORMAT_VERSION})
            db.execute("INSERT INTO state VALUES (?, ?)", marker)
        draft.rename(self._path)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Unavailable(f"{self._path}: {error.strerror}") from None
        except (sqlite3.DatabaseError, UnicodeError) as error:
            # SQLITE_ERROR is for a table or column that is missing. The others are a full or failing disk, or a lock.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
                raise Unavailable(f"{self._path}: {error}") from None
            raise Damaged(str(self._path), error) from None

    def read(self) -> Stored:
        """The records. A daemon may be running."""
        where = str(self._path)
        with self._errors():
            stored = {read_key(key or b"", where): value or b"" for key, value in self._db.execute(_RECORDS)}
        if not stored:
            raise Damaged(where, "it has no records")
        check_format(stored, where)
        return stored

    def load(self) -> Stored:
        """The records, for the one who holds the lock."""
        stored = self.read()
        with self._errors():
            if (verdict := self._db.execute("PRAGMA integrity_check(state)").fetchone()[0]) != "ok":
                raise Damaged(str(self._path), verdict)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16000000;" + _TABLES)
        if not check_format(stored, str(self._path)):
            self.commit(Batch(changes={FORMAT_KEY: {"version": FORMAT_VERSION}}))
        return stored

    def requests(self) -> list[Reset]:
        """The resets that wait for the one who holds the lock, under the keys ("request", token)."""
        with self._errors():
            rows = self._db.execute(f"{_RECORDS} WHERE key BETWEEN ? AND ?", ('["request",', '["request"-')).fetchall()
        try:
            return [msgspec.json.decode(value, type=Reset) for _, value in rows]
        except ValueError as error:
            raise Damaged(str(self._path), error) from None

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
        with self._errors():
            if lines:
                ends = (f"SELECT '{name}', coalesce(max(id), 0) FROM {name}" for name in _RESULTS[:2])
                self._db.execute(f"REPLACE INTO printed {' UNION ALL '.join(ends)}")

    def close(self) -> None:
        self._db.close()
