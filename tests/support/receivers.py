"""Receivers of notifications on 127.0.0.1: a webhook that can be down or slow, and a real SMTP server."""

import json
import threading
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from .processes import PATIENCE, free_port, get, until


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = hook.status
        hook.requests.append((self.path, dict(self.headers)))
        hook.may_answer.wait(PATIENCE)
        with suppress(OSError):  # The daemon may have been killed meanwhile.
            if status == 200:
                hook.received.append(body)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


class Hook(ThreadingHTTPServer):
    """A webhook that answers with `status`, but only while `may_answer` is set. It is down until `up` is called."""

    def __init__(self):
        super().__init__(("127.0.0.1", free_port()), _Handler, bind_and_activate=False)
        self.url = f"http://127.0.0.1:{self.server_address[1]}/hook"
        self.status, self.requests, self.received, self.may_answer = 200, [], [], threading.Event()
        self.may_answer.set()
        self._is_up = False

    def up(self):
        self.server_bind()
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        self._is_up = True
        return self

    def ids(self):
        """Return the alerts' ids in the order in which each first came."""
        return list(dict.fromkeys(alert["alert_id"] for alert in self.received))

    def __exit__(self, *_):
        self.may_answer.set()
        if self._is_up:
            self.shutdown()
        self.server_close()


@contextmanager
def mail_server():
    """Provide an Apprise URL, and the list of the emails that have come."""
    emails = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            emails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    controller = Controller(Mailbox(), hostname="127.0.0.1", port=free_port(), ready_timeout=PATIENCE)
    controller.start()
    try:
        yield f"mailto://127.0.0.1:{controller.port}?from=daemon@example.org&to=duty@example.org", emails
    finally:
        controller.stop()


def paged(url, limit=3, query="", after=None):
    """Return all the alerts of /api/alerts, and the last value of `next`."""
    alerts = []
    while True:
        target = f"{url}/api/alerts?limit={limit}&{query}" + (f"&after={after}" if after else "")
        page = json.loads(until(lambda target=target: (reply := get(target))[0] == 200 and reply[1], target))
        assert len(page["alerts"]) <= limit
        alerts += page["alerts"]
        after = page["next"]
        if not page["alerts"]:
            return alerts, after


def without(field, alerts):
    assert all(alert[field] for alert in alerts)
    return [{key: value for key, value in alert.items() if key != field} for alert in alerts]
