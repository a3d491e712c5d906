"""Render each page once for each state of the daemon, and keep rendering from slowing the scoring down."""

import gzip
import time
import zlib
from collections.abc import Callable
from functools import cached_property

from cachetools import LRUCache

from stormdepth.monitor.telemetry.snapshots import Snapshots

from .facts import daemon_health
from .routes import Reply, route
from .status import health_in_words

_CACHE_BYTES = 64 * 2**20
_ENTRY_BYTES = 2**14  # Each reply counts as this much more, for its address and its compressed copy.
_TICK = 30  # A page says how long ago things were, so the passing of this many seconds also makes a new state.
# While the daemon is busy scoring, pages that it has rendered before get only this share of the time. A page that must
# wait for its turn is served as it last was.
_RENDERING_SHARE = 0.05
_LONGEST_BURST = 0.1  # At most this many seconds of unused rendering time are saved up.
_OLDEST_PAGE = 60  # No page is served that is older than this many seconds.


class EncodedReply:
    """A reply with its body as bytes."""

    def __init__(self, reply: Reply) -> None:
        self.data = reply.body.encode(errors="replace") if isinstance(reply.body, str) else reply.body
        self.reply = reply._replace(body=self.data)

    @cached_property
    def compressed(self) -> bytes:
        return gzip.compress(self.data, compresslevel=3)

    @cached_property
    def tag(self) -> str:
        """The entity tag. It is weak, because the compressed and the plain body share it."""
        return f'W/"{len(self.data):x}-{zlib.crc32(self.data):x}"'


class ReplyCache:
    """The latest reply for each address. Only one thread may use it."""

    def __init__(self, snapshots: Snapshots, clock: Callable[[], float] = time.monotonic) -> None:
        self._snapshots = snapshots
        self._clock = clock
        # Each value is a reply, the state that it shows, and the time at which it was rendered.
        self._replies: LRUCache[str, tuple[EncodedReply, object, float]] = LRUCache(
            _CACHE_BYTES, lambda value: min(len(value[0].data) + _ENTRY_BYTES, _CACHE_BYTES)
        )
        self._rendering_resumes = 0.0  # While the daemon is busy, no page is rendered again before this time.

    def _state(self, target: str) -> object:
        """Return a value that changes whenever the reply to an address may have changed."""
        snapshots = self._snapshots
        health = snapshots.health
        # The JSON gives the health in full, with times that change at every poll of the input.
        details = daemon_health(snapshots) if target.startswith("/api/overview") else None
        shown_health = health_in_words(snapshots), health.starting, health.standing_by, health.elsewhere, details
        return snapshots.version, snapshots.clock() // _TICK, shown_health

    def reply_to(self, target: str) -> EncodedReply:
        """Return the reply to a GET of a path and a query."""
        state = self._state(target)
        started = self._clock()
        if target in self._replies:
            encoded, shown_state, rendered_at = self._replies[target]
            must_wait = started < self._rendering_resumes and self._snapshots.health.is_busy
            if shown_state == state or (must_wait and started - rendered_at < _OLDEST_PAGE):
                return encoded
        encoded = EncodedReply(route(self._snapshots, target))
        if encoded.reply.status < 500:
            self._replies[target] = encoded, state, started
        saved_up_since = started - _LONGEST_BURST / _RENDERING_SHARE
        pause = (self._clock() - started) / _RENDERING_SHARE
        self._rendering_resumes = min(max(self._rendering_resumes, saved_up_since) + pause, started + _OLDEST_PAGE / 2)
        return encoded
