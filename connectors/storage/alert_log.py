"""The log of alerts, which the page, the feed and the notifications read.

With --state, the log is the table `alerts` of the state's database, and is written in the same transaction as the rest
of a batch. With Kafka, the log is the alerts topic, and each daemon copies that topic into a temporary database of the
same layout. A daemon that stores nothing has only the temporary database.

An alert's place in the log is a partition and an offset. In SQLite, the partition is 0 and the offset is the row's id.
"""

import re
import sqlite3
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.messages.headings import Heading
from stormdepth.core.model import PRIORITIES, Alert, Priority

KEPT_ALERTS = 100_000
# The table `alert_index` has a row for each row of `alerts`, with the same id.
#   sorted_at   The greatest `logged` of the partition so far. Unlike `logged`, it never falls when a clock is set back.
#   importance  An index into PRIORITIES. A withdrawal has no priority, so it has the greatest of its episode.
SCHEMA = """
CREATE TABLE IF NOT EXISTS alerts (id INTEGER PRIMARY KEY, body TEXT);
CREATE TABLE IF NOT EXISTS alert_index (
    id INTEGER PRIMARY KEY, part INTEGER NOT NULL, position INTEGER NOT NULL, logged REAL, sorted_at REAL NOT NULL,
    group_name TEXT NOT NULL, curve TEXT NOT NULL, event TEXT NOT NULL, priority TEXT, importance INTEGER NOT NULL
);
CREATE INDEX IF NOT EXISTS alert_places ON alert_index (part, position);
CREATE INDEX IF NOT EXISTS alert_curves ON alert_index (group_name, curve);
"""
_NORMAL = PRIORITIES.index("normal")  # Alerts from before priorities existed count as normal.
_CURSOR = re.compile(r"\d{1,18}(\.\d{1,18}){0,999}", re.ASCII)


class Cursor(tuple[int, ...]):
    """A point in the log: for each partition, the first offset that has not been read.

    >>> cursor = Cursor.parse("12.0.7")
    >>> str(cursor.beyond(1, 4)), str(cursor.beyond(4, 0)), str(Cursor())
    ('12.5.7', '12.0.7.0.1', '0')
    """

    @classmethod
    def parse(cls, text: str) -> Self:
        """Return the cursor that `str` wrote, or raise ValueError."""
        if not _CURSOR.fullmatch(text):
            raise ValueError("it is not a value of `next`")
        return cls(map(int, text.split(".")))

    def __str__(self) -> str:
        return ".".join(map(str, self)) or "0"

    def beyond(self, partition: int, offset: int) -> "Cursor":
        """Return the cursor after one more alert has been read."""
        offsets = [*self, *[0] * (partition + 1 - len(self))]
        offsets[partition] = offset + 1
        return Cursor(offsets)


class Logged(NamedTuple):
    """An alert in the log."""

    partition: int
    offset: int
    logged: float | None  # When it was committed, in seconds since 1970. Earlier releases did not store this in SQLite.
    body: bytes  # The alert as JSON.

    def heading(self) -> Heading:
        return msgspec.json.decode(self.body, type=Heading)

    def with_fields(self, **fields: object) -> bytes:
        """Return the alert as JSON, with some more fields."""
        return encode(msgspec.json.decode(self.body, type=dict[str, msgspec.Raw]) | fields)


class Filter(NamedTuple):
    """Which alerts to read. An empty field excludes none."""

    group: str = ""
    priorities: Collection[str] = ()
    least: Priority = "low"  # Unlike `priorities`, this keeps a withdrawal if its episode had such a priority.
    curve: str = ""  # A curve's id.


_ALL = Filter()
_START = Cursor()


class Backlog(NamedTuple):
    """The alerts of one group that come after a cursor."""

    group: str
    size: int
    oldest: float | None  # When the first of them was logged.


def _index(db: sqlite3.Connection, row: int, entry: Logged) -> None:
    """Add an alert to the index. A record that is no alert, which only another writer can store, is left out."""
    try:
        alert = entry.heading()
    except ValueError:
        return
    importance = PRIORITIES.index(alert.priority) if alert.priority else _NORMAL
    if alert.event == "withdrawn":
        (greatest,) = db.execute(
            "SELECT max(importance) FROM alert_index WHERE group_name = ?1 AND curve = ?2 AND id >= "
            "(SELECT max(id) FROM alert_index WHERE group_name = ?1 AND curve = ?2 AND event = 'raised')",
            (alert.group, alert.id),
        ).fetchone()
        importance = _NORMAL if greatest is None else greatest
    query = "SELECT sorted_at FROM alert_index WHERE part = ? ORDER BY position DESC LIMIT 1"
    (previous,) = db.execute(query, (entry.partition,)).fetchone() or (0,)
    place = row, entry.partition, entry.offset, entry.logged, max(previous, entry.logged or 0)
    facts = alert.group, alert.id, alert.event, alert.priority, importance
    db.execute("INSERT INTO alert_index VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (*place, *facts))


def index_earlier_alerts(db: sqlite3.Connection) -> None:
    """Index the alerts that an earlier release stored. The caller holds a transaction."""
    query = "SELECT id, CAST(body AS BLOB) FROM alerts WHERE id > (SELECT coalesce(max(id), 0) FROM alert_index)"
    for row, body in db.execute(query):
        _index(db, row, Logged(0, row, None, body or b""))


def _append(db: sqlite3.Connection, entries: Sequence[Logged], by_row: bool) -> None:
    """Add alerts, and delete the oldest. With `by_row`, each alert's offset is its row's id."""
    for entry in entries:
        row = db.execute("INSERT INTO alerts (body) VALUES (CAST(? AS TEXT))", (entry.body,)).lastrowid
        assert row is not None
        _index(db, row, entry._replace(offset=row) if by_row else entry)
    for table in ("alert_index", "alerts") if entries else ():
        db.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM alerts) - ?", (KEPT_ALERTS,))


def append_alerts(db: sqlite3.Connection, alerts: Iterable[Alert], now: float) -> None:
    """Add the alerts of a batch. The caller holds a transaction."""
    _append(db, [Logged(0, 0, now, encode(alert)) for alert in alerts], by_row=True)


def _conditions(after: Cursor, wanted: Filter) -> tuple[str, list[object]]:
    """Return an SQL condition on `alert_index`, and its parameters."""
    if len(after) > 1:
        clauses = [
            f"position >= CASE part {' '.join(f'WHEN {k:d} THEN {n:d}' for k, n in enumerate(after))} ELSE 0 END"
        ]
    else:  # The index on the places can answer this form, which is that of a single partition.
        clauses = [f"(part = 0 AND position >= {sum(after):d} OR part > 0)"]
    clauses.append("importance >= ?")
    parameters: list[object] = [PRIORITIES.index(wanted.least)]
    if wanted.group:
        clauses.append("group_name = ?")
        parameters.append(wanted.group)
    if wanted.curve:
        clauses.append("curve = ?")
        parameters.append(wanted.curve)
    if wanted.priorities:
        clauses.append(f"priority IN ({', '.join('?' * len(wanted.priorities))})")
        parameters += wanted.priorities
    return " AND ".join(clauses), parameters


class AlertLog:
    """Read the log, from any thread. The methods raise Unavailable while the database cannot be read.

    Parameters
    ----------
    path : Path, optional
        The state's database, which `sqlite.Store` writes. By default the log is in a temporary database, and is written
        through `add` or `copy`.

    Attributes
    ----------
    fault : str or None
        Why the log may lack the latest alerts, as when its copy of the alerts topic is not up to date.
    generation : int
        How often the log has been cleared. A cursor means nothing in a later generation.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.fault: str | None = None
        self.generation = 0
        self._path = path
        self._lock = threading.Lock()
        self._temporary: sqlite3.Connection | None = None

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        """Provide a connection. The state's file is not held open, so that a daemon that stops leaves it complete."""
        try:
            if self._path:
                with closing(sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=rw", uri=True)) as db:
                    yield db
                return
            with self._lock:
                if self._temporary is None:
                    self._temporary = sqlite3.connect("", check_same_thread=False)
                    self._temporary.executescript(SCHEMA)
                with self._temporary:
                    yield self._temporary
        except sqlite3.Error as error:
            raise Unavailable(f"the alert log cannot be used: {error}") from None

    def add(self, alerts: Sequence[Alert], now: float) -> None:
        """Add the alerts of a batch that is stored nowhere else."""
        if alerts:
            with self._database() as db:
                append_alerts(db, alerts, now)

    def copy(self, entries: Sequence[Logged]) -> None:
        """Add records of the alerts topic."""
        with self._database() as db:
            _append(db, entries, by_row=False)

    def clear(self) -> None:
        """Forget the copy of an alerts topic that no longer exists."""
        with self._database() as db:
            db.executescript("DELETE FROM alert_index; DELETE FROM alerts;")
            self.generation += 1

    def _select(self, after: Cursor, wanted: Filter, order: str, limit: int, skip: int) -> list[Logged]:
        condition, parameters = _conditions(after, wanted)
        ordering = f"ORDER BY sorted_at {order}, part {order}, position {order}"
        query = (
            f"SELECT part, position, logged, CAST(body AS BLOB) FROM "
            f"(SELECT * FROM alert_index WHERE {condition} {ordering} LIMIT ? OFFSET ?) "
            f"JOIN alerts USING (id) {ordering}"
        )
        with self._database() as db:
            return [Logged(*row) for row in db.execute(query, (*parameters, limit, skip))]

    def read(self, after: Cursor, limit: int, wanted: Filter = _ALL) -> list[Logged]:
        """Return the first alerts after a cursor, the oldest first."""
        return self._select(after, wanted, "ASC", limit, 0)

    def latest(self, limit: int, wanted: Filter = _ALL, skip: int = 0, after: Cursor = _START) -> list[Logged]:
        """Return the last alerts after a cursor, the newest first, after leaving out the `skip` newest."""
        return self._select(after, wanted, "DESC", limit, skip)

    def backlogs(self, after: Cursor, wanted: Filter = _ALL) -> list[Backlog]:
        """Count the alerts after a cursor, by group."""
        condition, parameters = _conditions(after, wanted)
        query = f"SELECT group_name, count(*), min(logged) FROM alert_index WHERE {condition} GROUP BY +group_name"
        with self._database() as db:
            return [Backlog(*row) for row in db.execute(query, parameters)]

    def revision(self) -> int:
        """Return a number that changes whenever an alert is added. This is far quicker than any other query."""
        with self._database() as db:
            return int(db.execute("SELECT coalesce(max(id), 0) FROM alert_index").fetchone()[0])

    def end(self) -> Cursor:
        """Return the cursor after the last alert."""
        cursor = Cursor()
        with self._database() as db:
            # The index answers this query at once for each partition, where GROUP BY would read all of it.
            query = "SELECT part, position FROM alert_index WHERE part < ? ORDER BY part DESC, position DESC LIMIT 1"
            partition = 2**31
            while last := db.execute(query, (partition,)).fetchone():
                partition, offset = last
                cursor = cursor.beyond(partition, offset)
        return cursor

    def has_dropped(self, after: Cursor) -> bool:
        """Return whether the log is full, and has lost alerts that may have come after a cursor."""
        query = "SELECT part, position, id FROM alert_index ORDER BY id LIMIT 1"
        with self._database() as db:
            partition, offset, row = db.execute(query).fetchone() or (0, 0, 1)
        return bool(row > 1 and offset > (after[partition] if partition < len(after) else 0))
