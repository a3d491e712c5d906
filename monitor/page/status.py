"""Gather what the top of every page says: the open alerts of all groups, and the health of the input in plain words."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.feeds.freshness import STALE_AFTER, FeedHealth
from stormdepth.connectors.transport import describe
from stormdepth.core.model import PRIORITIES, Priority
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency

from .search import Match

_MOST_FILES = 3  # No more than this many faulty files are named.
_LATE_NOTIFICATION = 10  # In seconds.


class Status(NamedTuple):
    """The state of the whole daemon at one moment.

    Attributes
    ----------
    is_open : callable
        Says whether a curve's alert is open.
    present : float
        The time against which the age of a storm's last fix is measured. In a replay it is that of the newest fix.
    open_alerts : list of (GroupView, Entry)
        The curves of all groups whose alerts are open, the most urgent first.
    problems : list of str
        A sentence for each thing that an operator should look into.
    source : str
        The sentences that say where the curves come from, and when the last one came.
    is_well : bool
        Whether curves are known to be arriving as they should.
    log_end : str or None
        The cursor at the end of the alert log, by which a browser tells which alerts are new to its reader.
    """

    is_open: Callable[[Entry], bool]
    present: float
    open_alerts: list[Match]
    problems: list[str]
    source: str
    is_well: bool
    log_end: str | None

    @property
    def priorities(self) -> list[tuple[Priority, int]]:
        """The number of open alerts of each priority that has any, the highest first."""
        counts = Counter(entry.priority for _, entry in self.open_alerts)
        return [(priority, counts[priority]) for priority in reversed(PRIORITIES) if counts[priority]]

    def open_priority(self, entry: Entry) -> Priority | None:
        return entry.priority if self.is_open(entry) else None

    def old_fix(self, entry: Entry) -> str | None:
        """Return how long ago a live storm's last fix was, if the next is overdue."""
        curve = entry.curve
        if curve.final or curve.end is None or not is_cyclone(curve) or self.present - curve.end <= STALE_AFTER:
            return None
        return words.ago(self.present - curve.end)


def _file_problems(feed: FeedHealth) -> Iterator[str]:
    faults = [f"A file cannot be read. {fault}" for fault in feed.unreadable if fault != feed.detail]
    faults += [f"A file is partly unreadable. {fault}" for fault in feed.damaged]
    yield from faults[:_MOST_FILES]
    if len(faults) > _MOST_FILES:
        yield f"The daemon's log names {words.counted(len(faults) - _MOST_FILES, 'more faulty file')}"


def _problems(snapshots: Snapshots, now: float) -> Iterator[str]:
    health = snapshots.health
    feed = health.feed
    if health.sources.get("kafka") is False:
        yield f"Kafka cannot be reached, so nothing is being scored: {health.faults.get('kafka', 'it does not answer')}"
    elif feed and feed.state == "unreachable":
        yield f"The watched files cannot be reached: {feed.detail}"
    elif reasons := health.not_ready():
        yield f"The daemon is not ready: {reasons[0]}"
    if stuck := health.stuck():
        yield f"Scoring makes no progress. The loop {stuck[0]}"
    if feed:
        if feed.state == "stale" and not feed.past_season:
            yield f"The watched files are out of date: {feed.detail}"
        yield from _file_problems(feed)
    if rejected := health.rejections:
        latest = rejected.latest
        age = words.ago(now - rejected.last_at)
        count = "A message was" if rejected.total == 1 else f"{rejected.total:,} messages were"
        which = "" if rejected.total == 1 else ", the latest"
        yield f"{count} rejected{which} {age}, at {describe(latest.position)}: {latest.detail}"
    for receiver in snapshots.receivers():
        if receiver.fault:
            yield f"Notifications to {receiver.name} are failing: {receiver.pending} waiting, because {receiver.fault}"
        elif receiver.pending and receiver.delay > _LATE_NOTIFICATION:
            yield f"Notifications to {receiver.name} are late: {receiver.pending} waiting"


def _source(snapshots: Snapshots, now: float) -> Iterator[str]:
    health = snapshots.health
    feed = health.feed
    if health.note:
        yield health.note
        return
    if health.sources.get("kafka"):
        lag = sum(health.lag.values())
        yield "Connected to Kafka" + (f", with {words.counted(lag, 'message')} still to score" if lag else "")
    if feed and (feed.state in ("active", "quiet") or feed.past_season):
        yield f"Watching files: {feed.detail}"
    if health.last_message is None:
        yield "No message has come since the daemon started"
    else:
        yield f"The last message came {words.ago(now - health.last_message)}"


def _log_end(snapshots: Snapshots) -> str | None:
    try:
        return None if snapshots.alerts.fault else str(snapshots.alerts.end())
    except Unavailable:
        return None


def health_in_words(snapshots: Snapshots) -> tuple[tuple[str, ...], str, str | None]:
    """Return the fields `problems`, `source` and `log_end` of the status. They cost far less than the others."""
    now = snapshots.clock()
    problems = tuple(f"{problem.rstrip('.')}." for problem in _problems(snapshots, now))
    return problems, " ".join(f"{sentence}." for sentence in _source(snapshots, now)), _log_end(snapshots)


def status_of(snapshots: Snapshots, views: Sequence[GroupView]) -> Status:
    """Return the status, given the snapshots of all the groups."""
    now = snapshots.clock()
    health = snapshots.health
    entries = [(view, entry) for view in views for entry in view.entries.values() if entry.record.episode.level]
    open_alerts = sorted(
        (pair for pair in entries if snapshots.has_open_alert(pair[1])), key=lambda pair: by_urgency(pair[1])
    )
    present = now
    if health.replays_past:
        present = max((entry.curve.end or 0 for view in views for entry in view.entries.values()), default=now)
    problems, source, log_end = health_in_words(snapshots)
    is_well = not (problems or health.note or (health.feed and health.feed.past_season)) and bool(health.sources)
    return Status(snapshots.has_open_alert, present, open_alerts, list(problems), source, is_well, log_end)
