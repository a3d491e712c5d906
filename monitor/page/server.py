"""Serve the routes over HTTP, with Tornado.

One thread handles all connections, so a slow client holds nothing but its socket. That thread also answers the probes.
The metrics and the pages each have a thread of their own, so that a scrape never waits for a page.
"""

import asyncio
import errno
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.web import Application, HTTPError, RequestHandler

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Missing, Unusable, system_fault
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .addresses import page_url
from .reply_cache import EncodedReply, ReplyCache
from .routes import PROBES, route

log = logging.getLogger("stormdepth.http")
logging.getLogger("tornado").propagate = False  # Tornado logs each malformed request, which is no fault of the daemon.
logging.getLogger("tornado").addHandler(logging.NullHandler())

_REQUEST_SECONDS = 10  # A connection is closed if it takes longer than this to send a whole request.
_COMPRESS_ABOVE = 10_000  # A reply of more bytes than this is compressed, if the client accepts gzip.
_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; img-src data:"


class _Replies:
    """Works out each reply in the right thread."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self._cache = ReplyCache(snapshots)
        self._page_thread = ThreadPoolExecutor(1, "pages")
        self._metrics_thread = ThreadPoolExecutor(1, "metrics")
        for thread in (self._page_thread, self._metrics_thread):
            thread.submit(int)  # This starts the thread now, since there may be no memory for one later.

    def _uncached(self, target: str) -> EncodedReply:
        return EncodedReply(route(self._snapshots, target))

    async def reply_to(self, target: str) -> EncodedReply:
        path = target.partition("?")[0]
        if path in PROBES:
            return self._uncached(target)
        if path == "/metrics":
            return await asyncio.wrap_future(self._metrics_thread.submit(self._uncached, target))
        return await asyncio.wrap_future(self._page_thread.submit(self._cache.reply_to, target))


class _Handler(RequestHandler):
    """Answer one GET or HEAD request."""

    def initialize(self, replies: _Replies) -> None:
        self._replies = replies

    def set_default_headers(self) -> None:
        self.set_header("Server", "stormdepth")
        self.set_header("Cache-Control", "no-cache")
        self.set_header("Content-Security-Policy", _SECURITY_POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")

    async def get(self) -> None:
        encoded = await self._replies.reply_to(self.request.uri or "/")
        reply = encoded.reply
        self.set_status(reply.status)
        self.set_header("Vary", "Accept-Encoding")
        if reply.status == HTTPStatus.OK:
            self.set_header("Etag", encoded.tag)
            if self.check_etag_header():
                self.set_status(HTTPStatus.NOT_MODIFIED)
                return
        self.set_header("Content-Type", reply.content_type)
        if reply.filename:
            self.set_header("Content-Disposition", f'attachment; filename="{reply.filename}"')
        if len(encoded.data) > _COMPRESS_ABOVE and "gzip" in self.request.headers.get("Accept-Encoding", ""):
            self.set_header("Content-Encoding", "gzip")
            self.write(encoded.compressed)
        else:
            self.write(encoded.data)

    head = get

    def log_exception(self, typ: Any, value: Any, tb: Any) -> None:
        # Once the main thread has ended, the other threads take no more work.
        if not isinstance(value, HTTPError) and threading.main_thread().is_alive():
            log.error("A request failed", exc_info=value)


class _Server(HTTPServer):
    """At the limit on connections, close the oldest, so that clients that never finish cannot keep others out."""

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        super().initialize(*args, **kwargs)
        self._streams: list[IOStream] = []  # from the oldest on

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        if len(self._streams) >= limits.CONNECTIONS:
            self._streams = [other for other in self._streams if not other.closed()]
        if len(self._streams) >= limits.CONNECTIONS:
            self._streams.pop(0).close()
        self._streams.append(stream)
        super().handle_stream(stream, address)


async def _serve_for_ever(listener: socket.socket, replies: _Replies) -> None:
    # No request is logged, because a scrape every few seconds would fill the log.
    application = Application([(".*", _Handler, {"replies": replies})], log_function=lambda handler: None)
    server = _Server(
        application,
        idle_connection_timeout=_REQUEST_SECONDS,
        body_timeout=_REQUEST_SECONDS,
        max_header_size=limits.REQUEST_BYTES,
        max_body_size=limits.REQUEST_BYTES,
        max_buffer_size=4 * limits.REQUEST_BYTES,
    )
    server.add_socket(listener)
    await asyncio.Event().wait()


def _listen(family: socket.AddressFamily, host: str, port: int) -> socket.socket:
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen(limits.CONNECTIONS)
        listener.setblocking(False)
    except BaseException:
        listener.close()
        raise
    return listener


def serve(address: str, snapshots: Snapshots, public_url: str | None = None) -> str:
    """Serve the routes at HOST:PORT from a thread, until the process ends. Return the URL of the front page.

    Port 0 means any free port. Links from outside the pages begin with `public_url`, if that is given. If the address
    cannot be used, raise one of the errors of `connectors.errors`.
    """
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = _listen(family, host.strip("[]"), int(port))
    except (OSError, UnicodeError, TypeError) as error:
        message = f"cannot listen on {address}: {getattr(error, 'strerror', error)}; choose another with --listen"
        if not isinstance(error, OSError):  # The host is not a valid name.
            raise Unusable(message) from None
        if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
            raise Missing(message) from None
        raise system_fault(error, message) from None
    url = f"http://{host or '127.0.0.1'}:{listener.getsockname()[1]}/"
    snapshots.page_url = page_url(public_url, url)
    work = _serve_for_ever(listener, _Replies(snapshots))
    threading.Thread(target=asyncio.run, args=[work], name="http", daemon=True).start()
    return url
