"""Kafka, the daemon, Prometheus with the shipped rules, Alertmanager with the shipped routes, and a webhook."""

import json
import re
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from support.curves import (
    cut,
    fixes_of,
    forecast,
    history,
    member,
    odd_storm,
    plain_storm,
    track,
    with_loop,
    write_lines,
)
from support.processes import ROOT, Programs, ask, cli, free_port, get, need, until

DEPLOY = ROOT / "deploy"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append((self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
        self.send_response(200)
        self.end_headers()


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    prometheus, alertmanager = (
        need("prometheus", "prometheus"),
        need("prometheus-alertmanager", "prometheus-alertmanager"),
    )
    folder, on = tmp_path_factory.mktemp("stack"), ("--kafka", broker.address, "--topic", "stack")
    with Programs(folder) as programs, HTTPServer(("127.0.0.1", 0), Webhook) as hook:
        hook.received = []
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        ports = {"5001": hook.server_port} | {port: free_port() for port in ("9807", "9808", "9090", "9093")}
        for file in ("prometheus/prometheus.yml", "prometheus/rules.yml", "alertmanager/alertmanager.yml"):
            text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda found: str(ports[found[0]]), (DEPLOY / file).read_text())
            (folder / file.split("/")[1]).write_text(re.sub(r"((?<!repeat)_interval|group_wait): \w+", r"\1: 1s", text))
        daemon = programs.daemon(
            *on,
            "--reference",
            write_lines(folder / "past.jsonl", history(channels={"wind": [30] * 30})),
            port=ports["9807"],
        )
        programs.start(
            alertmanager,
            f"--config.file={folder}/alertmanager.yml",
            f"--storage.path={folder}/am",
            f"--web.listen-address=127.0.0.1:{ports['9093']}",
            "--cluster.listen-address=",
        )
        programs.start(
            prometheus,
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/tsdb",
            f"--web.listen-address=127.0.0.1:{ports['9090']}",
            "--rules.alert.resend-delay=1s",
        )

        def publish(*messages):
            cli("publish", *on, write_lines(folder / "now.jsonl", messages))

        until(lambda: ask(ports["9090"], "query", query="stormdepth_ready == 1"), "a first scrape")
        publish(odd_storm("AL052020", name="Five", final=False), plain_storm(name="Plain", final=False))
        until(lambda: hook.received, "a notification")
        yield SimpleNamespace(publish=publish, hook=hook, daemon=daemon, alertmanager=ports["9093"])
        hook.shutdown()


def test_a_storm_notifies_once_for_each_finding_with_its_name_and_link_and_an_ordinary_one_never(stack):
    def notified():
        return [(path, alert) for path, body in stack.hook.received for alert in body["alerts"]]

    until(lambda: len(notified()) >= 2, "the first two findings")
    stack.publish(odd_storm("AL052020", name="Edouard", final=False))
    until(lambda: "Edouard" in get(f"http://127.0.0.1:{stack.alertmanager}/api/v2/alerts")[1], "the new name to arrive")
    stack.publish(odd_storm("AL052020", name="Edouard", final=False, channels={"wind": [30] * 45 + [99] * 5}))
    until(lambda: len(notified()) >= 3, "the third")
    fay = cut(history()[5], 12, id="AL062020", name="Fay")
    looping = fay | track("AL062020", with_loop(fixes_of(history()[5])), datetime.fromisoformat(fay["times"][0]))
    stack.publish(forecast(looping, 12, member("OFCL", looping, 12)))  # by its notification, a repeat would have come
    until(lambda: "Fay" in json.dumps(stack.hook.received), "the second storm")
    assert sorted(
        (path, alert["annotations"]["summary"], alert["labels"]["severity"]) for path, alert in notified()
    ) == [
        ("/forecasters", "Edouard (AL052020) is strengthening unusually fast", "warning"),
        ("/forecasters", "Fay (AL062020) is forecast to move unusually", "info"),
        ("/forecasters", "Five (AL052020) is an outlier", "critical"),
        ("/forecasters", "Five (AL052020) is moving unusually", "warning"),
    ]
    status, page = get(notified()[0][1]["annotations"]["link"])
    assert status == 200 and "<h1>Edouard 2020" in page
