"""The read-only HTTP routes. They read committed snapshots only, so no client can hold up scoring."""

import gzip
import logging
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages import encode

from ..runtime.snapshots import Snapshots
from . import facts, pages

log = logging.getLogger("stormdepth.http")

_CLIENTS = 128
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; img-src data:"
_drawing = threading.Lock()  # one page at a time, so that many readers take no more of the GIL than one


class Reply(NamedTuple):
    """An answer to a request, before it is encoded."""

    body: str | bytes
    kind: str = "text/html; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


def _probe(problems: list[str], fine: str) -> Reply:
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return Reply("\n".join(problems or [fine]) + "\n", "text/plain; charset=utf-8", status)


def _page(snapshots: Snapshots, path: str, query: dict[str, str]) -> Reply:
    views = snapshots.groups()
    view = next((view for view in views if view.name == query.get("group")), None)
    entry = view and view.entries.get(query.get("id", ""))
    if path == "/":  # with no group named, the busiest
        busiest = max(views, key=lambda view: (len(facts.live(view)), len(view.members)), default=None)
        return Reply(pages.overview_page(snapshots, views, view or busiest))
    if path == "/api/overview":
        groups = [facts.group(one) for one in views if query.get("group") in (None, one.name)]
        return Reply(encode({"health": facts.health(snapshots), "groups": groups}), "application/json")
    if view and entry and path == "/curve":
        return Reply(pages.curve_page(snapshots, view, entry))
    if view and entry and path == "/api/curve":
        return Reply(encode(facts.curve(view, entry)), "application/json")
    if path.startswith("/api/"):
        return Reply(encode({"error": "not found"}), "application/json", HTTPStatus.NOT_FOUND)
    return Reply(pages.missing_page(snapshots), status=HTTPStatus.NOT_FOUND)


def route(snapshots: Snapshots, target: str) -> Reply:
    path, _, query = target.partition("?")
    match path:
        case "/metrics":
            return Reply(generate_latest(snapshots.metrics.registry), CONTENT_TYPE_PLAIN_0_0_4)
        case "/-/healthy":
            return _probe([f"{loop} is stuck" for loop in snapshots.health.stuck()], "healthy")
        case "/-/ready":
            return _probe(snapshots.health.not_ready(), "ready")
        case "/refresh.js":
            return Reply(pages.script(), "text/javascript; charset=utf-8")
    with _drawing:
        return _page(snapshots, path, dict(parse_qsl(query)))


class _Handler(BaseHTTPRequestHandler):
    """Answers one GET or HEAD."""

    server: "_Server"
    server_version, sys_version = "stormdepth", ""
    timeout = 10

    def do_GET(self) -> None:
        body, kind, status = route(self.server.snapshots, self.path)
        data = body.encode(errors="replace") if isinstance(body, str) else body
        self.send_response(status)
        if len(data) > 10_000 and "gzip" in self.headers.get("Accept-Encoding", ""):
            data = gzip.compress(data, 3)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape every few seconds is no news."""


class _Server(socketserver.ThreadingTCPServer):
    """A thread for each client, up to a limit."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = _CLIENTS

    def __init__(self, host: str, port: int, snapshots: Snapshots) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.snapshots, self._free_slots = snapshots, threading.BoundedSemaphore(_CLIENTS)
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_slots.acquire(timeout=_Handler.timeout)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._free_slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is its own affair
            log.exception("A request failed")


def serve(address: str, snapshots: Snapshots) -> str:
    """Serve from a thread until the process ends. Returns the URL."""
    host, _, port = address.rpartition(":")
    try:
        server = _Server(host.strip("[]"), int(port), snapshots)
    except (OSError, UnicodeError, TypeError) as error:
        raise Unusable(
            f"cannot listen on {address}: {getattr(error, 'strerror', error)}; choose another with --listen"
        ) from None
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    return f"http://{host or '127.0.0.1'}:{server.server_address[1]}/"
