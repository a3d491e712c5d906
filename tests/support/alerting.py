"""Prometheus with the shipped rules, Alertmanager with the shipped routes, and a webhook. Their waits are cut short."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

from .processes import ROOT, ask, free_port, need, until

_WAITS = r"((?<!repeat)_interval|group_wait|keep_firing_for|for(?=: 1m)): \w+"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.received += [(self.path, alert) for alert in body["alerts"]]
        self.send_response(200)
        self.end_headers()


@contextmanager
def alerting(programs, daemon_port):
    folder = programs.folder
    with HTTPServer(("127.0.0.1", 0), Webhook) as hook:
        hook.received = []
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        ports = {"5001": hook.server_port, "9807": daemon_port} | {
            port: free_port() for port in ("9808", "9090", "9093")
        }
        for file in ("prometheus/prometheus.yml", "prometheus/rules.yml", "alertmanager/alertmanager.yml"):
            text = (ROOT / "deploy" / file).read_text()
            text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda found: str(ports[found[0]]), text)
            (folder / file.split("/")[1]).write_text(re.sub(_WAITS, r"\1: 1s", text))
        programs.start(
            need("prometheus-alertmanager", "prometheus-alertmanager"),
            f"--config.file={folder}/alertmanager.yml",
            f"--storage.path={folder}/am",
            f"--web.listen-address=127.0.0.1:{ports['9093']}",
            "--cluster.listen-address=",
        )
        programs.start(
            need("prometheus", "prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/tsdb",
            f"--web.listen-address=127.0.0.1:{ports['9090']}",
            "--rules.alert.resend-delay=1s",
        )
        until(lambda: ask(ports["9090"], "query", query="stormdepth_ready == 1"), "a first scrape")
        yield SimpleNamespace(
            notified=lambda: list(hook.received),
            prometheus=ports["9090"],
            alerts=f"http://127.0.0.1:{ports['9093']}/api/v2/alerts",
        )
        hook.shutdown()
