"""Kafka, the daemon, Prometheus with the shipped rules, Alertmanager with the shipped routes, and a webhook."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from support.curves import history, odd_storm, plain_storm, write_lines
from support.processes import ROOT, Programs, cli, free_port, get, need, until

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
        daemon = programs.daemon(*on, "--reference", write_lines(folder / "past.jsonl", history()), port=ports["9807"])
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

        def ask(path, **query):
            status, text = get(f"http://127.0.0.1:{ports['9090']}/api/v1/{path}?{urlencode(query)}")
            assert status in (0, 200, 503), text
            return json.loads(text)["data"]["result"] if status == 200 else []

        def publish(*messages):
            cli("publish", *on, write_lines(folder / "now.jsonl", messages))

        until(lambda: ask("query", query="stormdepth_ready == 1"), "a first scrape")
        publish(odd_storm("AL052020", name="Five", final=False), plain_storm(name="Plain", final=False))
        until(lambda: hook.received, "a notification")
        yield SimpleNamespace(ask=ask, publish=publish, hook=hook, daemon=daemon, alertmanager=ports["9093"])
        hook.shutdown()


def test_an_odd_storm_notifies_once_with_its_name_and_link_and_an_ordinary_one_never(stack):
    stack.publish(odd_storm("AL052020", name="Edouard", final=False))
    until(lambda: "Edouard" in get(f"http://127.0.0.1:{stack.alertmanager}/api/v2/alerts")[1], "the new name to arrive")
    stack.publish(odd_storm("AL062020", name="Fay", final=False))  # by its notification, a repeat would have come
    until(lambda: "Fay" in json.dumps(stack.hook.received), "the second storm")
    notified = [(path, alert["annotations"]) for path, body in stack.hook.received for alert in body["alerts"]]
    assert [(path, said["summary"]) for path, said in notified] == [
        ("/forecasters", "Five (AL052020) is an outlier"),
        ("/forecasters", "Fay (AL062020) is an outlier"),
    ]
    status, page = get(notified[0][1]["link"])
    assert status == 200 and "<h1>Edouard 2020" in page


@pytest.mark.parametrize("name", ["storms", "operations"])
def test_every_query_of_a_dashboard_gives_what_its_panel_needs(stack, name):
    board = json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())
    values = {"$group": "NA", "$storm": "AL052020", "$__rate_interval": "5m", "$__range": "1h"}

    def filled(text):
        return re.sub(r"\$\w+", lambda found: values[found[0]], text)

    for variable in board["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert values[f"${variable['name']}"] in {
            row["metric"][label] for row in stack.ask("query", query=filled(selector))
        }
    for panel in board["panels"]:
        frames, now = {}, time.time()
        for target in panel["targets"]:
            span = {} if target["instant"] else {"start": now - 60, "end": now, "step": 1}
            rows = frames[target["refId"]] = stack.ask(
                "query_range" if span else "query", query=filled(target["expr"]), **span
            )
            assert rows, (panel["title"], target["expr"])
            assert all((row.get("value") or row["values"][-1])[1] != "NaN" for row in rows), target["expr"]
            assert all(
                label in row["metric"]
                for row in rows
                for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))
            )
        steps = {step["id"]: step["options"] for step in panel.get("transformations", [])}
        fields = {target.get("legendFormat") for target in panel["targets"]}
        if "merge" in steps:  # rows merge only if all queries have the same labels
            keys = [sorted(tuple(sorted(row["metric"].items())) for row in rows) for rows in frames.values()]
            assert all(one == keys[0] for one in keys) and len(set(keys[0])) == len(keys[0]) > 1
            assert set(steps["organize"]["renameByName"]) == {f"Value #{letter}" for letter in frames}
            fields = {*steps["organize"]["renameByName"].values(), *dict(keys[0][0])}
        if "joinByField" in steps:  # a route is one series of each coordinate, at the same times
            (lat,), (lon,) = frames.values()
            assert [time for time, _ in lat["values"]] == [time for time, _ in lon["values"]]
        if panel["type"] == "geomap":
            layer = json.dumps(panel["options"]["layers"])
            assert {"latitude", "longitude", *re.findall(r'"field": "(\w+)"', layer)} <= fields
            assert float((frames["A"][0].get("value") or frames["A"][0]["values"][-1])[1]) == odd_storm()["lat"][-1]
