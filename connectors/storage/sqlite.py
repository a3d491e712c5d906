"""Keep the state and the latest results of a daemon without Kafka in one SQLite file.

Each batch is committed in this order:

1. One transaction writes the state records, the feed offsets and the results. After a crash, either all of them are
   stored or the messages are read and scored again.
2. The daemon prints the scores and alerts that are stored but not yet printed.
3. A second transaction records how far printing has got.

A crash between steps 1 and 3 therefore loses no result, but the restart may print some results a second time.

Two daemons on one state would overwrite each other's records, so a daemon first takes the file lock of `lock`.
Commands may read the state while a daemon runs. To reset a group, they add a request record for the daemon to find.
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TextIO

import msgspec

from stormdepth.connectors.errors import Damaged, Unavailable, Unusable, system_fault
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.transport import FORMAT_KEY, FORMAT_VERSION, Batch, Reset, Stored, check_format, read_key

from . import alert_log

KEPT_RESULTS = 100_000  # rows in the tables of scores and of rejections
_RESULT_TABLES = ("scores", "rejected")  # `alert_log` has the tables of the alerts.
_PRINTED_TABLES = ("scores", "alerts")
# The table `printed` holds the id of the last printed row of each table of results.
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL);"
    "CREATE TABLE IF NOT EXISTS printed (name TEXT PRIMARY KEY, id INTEGER NOT NULL);"
    f"{alert_log.SCHEMA}"
) + "".join(f"CREATE TABLE IF NOT EXISTS {table} (id INTEGER PRIMARY KEY, body TEXT);" for table in _RESULT_TABLES)
_SELECT_RECORDS = "SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM state"
# Keys are stored as JSON. "-" is the character after ",", so this range holds the keys that begin with "request".
_REQUEST_KEY_RANGE = ('["request",', '["request"-')


def lock(folder: Path) -> TextIO:
    """Take the exclusive lock on a state folder, creating the folder if necessary.

    Returns
    -------
    TextIO
        The open lock file. The system releases the lock when the file is closed or the process ends, even by a kill.

    Raises
    ------
    Unavailable
        If another process holds the lock. Waiting can help, because the holder may be a daemon that is shutting down.
    Unusable
        If the folder cannot be used, or the system has no file locks.
    """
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
        file.close()
        raise Unavailable(f"another stormdepth is using {folder}; stop it, or give this one its own --state") from None
    return file


class Store:
    """The database `state.db` in a state folder. The database is created if it does not exist.

    Methods raise Unavailable for a fault that may pass, and Damaged if the file is not a valid state.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "state.db"
        with self._translate_errors():
            if not self._path.exists():
                self._create()
            elif not self._path.stat().st_size:
                # SQLite would take an empty file for a new database, and delete its write-ahead log.
                raise Damaged(str(self._path), "it has no bytes")
            self._db = sqlite3.connect(self._path, isolation_level=None)
            self._db.execute("PRAGMA synchronous = FULL")

    def _create(self) -> None:
        """Build the database under another name and rename it, so that a state.db with no records is always damaged."""
        draft = self._path.with_suffix(".new")
        for leftover in ("state.new", "state.new-journal", "state.db-wal", "state.db-shm", "state.db-journal"):
            self._path.with_name(leftover).unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db, db:
            db.executescript(_SCHEMA)
            format_row = (encode(FORMAT_KEY).decode(), encode({"version": FORMAT_VERSION}))
            db.execute("INSERT INTO state VALUES (?, ?)", format_row)
        draft.rename(self._path)

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Unavailable(f"{self._path}: {error.strerror}") from None
        except (sqlite3.DatabaseError, UnicodeError) as error:
            # An operational error with the code SQLITE_ERROR means that a table or a column is missing.
            # The other codes mean a full disk, a failing disk or a lock, all of which may pass.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
                raise Unavailable(f"{self._path}: {error}") from None
            raise Damaged(str(self._path), error) from None

    def read(self) -> Stored:
        """Return the state records without changing anything. This is safe while a daemon is running."""
        where = str(self._path)
        with self._translate_errors():
            stored = {read_key(key or b"", where): value or b"" for key, value in self._db.execute(_SELECT_RECORDS)}
        if not stored:
            raise Damaged(where, "it has no records")
        check_format(stored, where)
        return stored

    def load(self) -> Stored:
        """Return the state records, and prepare the database for writing. The caller must hold the lock."""
        stored = self.read()
        with self._translate_errors():
            integrity = self._db.execute("PRAGMA integrity_check(state)").fetchone()[0]
            if integrity != "ok":
                raise Damaged(str(self._path), integrity)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16000000;" + _SCHEMA)
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                alert_log.index_earlier_alerts(self._db)
        if not check_format(stored, str(self._path)):
            self.commit(Batch(changes={FORMAT_KEY: {"version": FORMAT_VERSION}}))
        return stored

    def requests(self) -> list[Reset]:
        """Return the resets that the holder of the lock has yet to carry out. Their keys are ("request", token)."""
        with self._translate_errors():
            rows = self._db.execute(f"{_SELECT_RECORDS} WHERE key BETWEEN ? AND ?", _REQUEST_KEY_RANGE).fetchall()
        try:
            return [msgspec.json.decode(value, type=Reset) for _, value in rows]
        except ValueError as error:
            raise Damaged(str(self._path), error) from None

    def commit(self, batch: Batch) -> None:
        """Write a batch's state changes and results in one transaction, and delete the oldest results."""
        with self._translate_errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            for key, record in batch.changes.items():
                stored_key = encode(key).decode()
                if record is None:
                    self._db.execute("DELETE FROM state WHERE key = ?", (stored_key,))
                else:
                    self._db.execute("REPLACE INTO state VALUES (?, ?)", (stored_key, encode(record)))
            alert_log.append_alerts(self._db, batch.alerts, time.time())
            outputs: list[Sequence[object]] = [batch.scores, batch.rejections]
            for table, results in zip(_RESULT_TABLES, outputs, strict=True):
                rows = [(encode(result).decode(),) for result in results]
                self._db.executemany(f"INSERT INTO {table} (body) VALUES (?)", rows)
                self._db.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", (KEPT_RESULTS,))

    @contextmanager
    def unprinted(self) -> Iterator[list[str]]:
        """Provide the scores and alerts that are committed but not printed, as lines of JSON.

        They are recorded as printed when the `with` block ends without an exception.
        """
        query = "SELECT body FROM {} WHERE id > coalesce((SELECT id FROM printed WHERE name = ?), 0) ORDER BY id"
        lines: list[str] = []
        with self._translate_errors():
            for table in _PRINTED_TABLES:
                lines += [body for (body,) in self._db.execute(query.format(table), (table,))]
        yield lines
        if lines:
            last_ids = [f"SELECT '{table}', coalesce(max(id), 0) FROM {table}" for table in _PRINTED_TABLES]
            with self._translate_errors():
                self._db.execute(f"REPLACE INTO printed {' UNION ALL '.join(last_ids)}")

    def close(self) -> None:
        """Close the database. This does not release the lock."""
        self._db.close()
