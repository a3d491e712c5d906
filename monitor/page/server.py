"""The read-only HTTP routes. They read committed snapshots only, so no client can hold up scoring."""

import errno
import gzip
import logging
import re
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from stormdepth.connectors.errors import Missing, Unusable, system_fault
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.monitor.drawing import features
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots

from . import facts, pages, search

log = logging.getLogger("stormdepth.http")

_CLIENTS = 128
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; img-src data:"
_MAPS = {"geojson": "application/geo+json", "kml": "application/vnd.google-earth.kml+xml"}
_drawing = threading.Lock()  # one page at a time, so that many readers take no more of the GIL than one
_on_demand = OnDemandScores()  # used under that lock


class Reply(NamedTuple):
    """An answer to a request, before it is encoded."""

    body: str | bytes
    kind: str = "text/html; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    saved_as: str = ""  # the name of a download


def _probe(problems: list[str], fine: str) -> Reply:
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return Reply("\n".join(problems or [fine]) + "\n", "text/plain; charset=utf-8", status)


def _json(content: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(encode(content), "application/json", status)


def _missing(snapshots: Snapshots, path: str, what: str) -> Reply:
    """What is not here yet may be, once the state is restored."""
    starting = snapshots.health.starting and what != "page"
    status = HTTPStatus.SERVICE_UNAVAILABLE if starting else HTTPStatus.NOT_FOUND
    if path.startswith("/api/"):
        return _json({"error": "starting" if starting else "not found"}, status)
    return Reply(pages.missing_page(snapshots, "starting" if starting else what), status=status)


def _curve(snapshots: Snapshots, path: str, view: GroupView, entry: Entry) -> Reply:
    judged = _on_demand.with_score(view, entry)
    if path == "/curve":
        return Reply(pages.curve_page(snapshots, view, entry, judged))
    if path == "/api/curve":
        return _json(facts.curve(view, entry, judged))
    if not view.geometry.geographic:
        return _json({"error": "only a track has a map"}, HTTPStatus.NOT_FOUND)
    style = path.rpartition(".")[2]
    name = re.sub(r"[^\w-]", "_", entry.curve.id, flags=re.ASCII)[:60]
    return Reply(WRITERS[style](features.of_storm(view, judged)), _MAPS[style], saved_as=f"{name}.{style}")


def _page(snapshots: Snapshots, path: str, query: dict[str, str]) -> Reply:
    views, name = snapshots.groups(), query.get("group", "")
    if name:
        views = [view] if (view := search.group(views, name)) else []
    match path:
        case "/api/overview":
            return _json({"health": facts.health(snapshots), "groups": [facts.group(view) for view in views]})
        case "/api/search":
            return _json([facts.found(entry) for _, entry in search.matching(views, query.get("q", ""))])
        case "/" | "/search" if name and not views:
            return _missing(snapshots, path, "group")
        case "/":
            return Reply(pages.overview_page(snapshots, views, chosen=bool(name)))
        case "/search":
            start = int(query["from"]) if re.fullmatch("[0-9]{1,9}", query.get("from", "")) else 0
            return Reply(pages.search_page(snapshots, views, query.get("q", ""), name, start))
        case "/curve" | "/api/curve" | "/api/curve.geojson" | "/api/curve.kml":
            found = search.curve(views, query.get("id", ""))
            return _curve(snapshots, path, *found) if found else _missing(snapshots, path, "curve")
    return _missing(snapshots, path, "page")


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
        body, kind, status, saved_as = route(self.server.snapshots, self.path)
        data = body.encode(errors="replace") if isinstance(body, str) else body
        self.send_response(status)
        if len(data) > 10_000 and "gzip" in self.headers.get("Accept-Encoding", ""):
            data = gzip.compress(data, 3)
            self.send_header("Content-Encoding", "gzip")
        if saved_as:
            self.send_header("Content-Disposition", f'attachment; filename="{saved_as}"')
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
        why = f"cannot listen on {address}: {getattr(error, 'strerror', error)}; choose another with --listen"
        if not isinstance(error, OSError):
            raise Unusable(why) from None
        absent = isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL
        raise (Missing(why) if absent else system_fault(error, why)) from None
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    return f"http://{host or '127.0.0.1'}:{server.server_address[1]}/"
