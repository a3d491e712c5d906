"""The dashboards' queries as Grafana would send them, to a Prometheus that holds two days of a daemon's pages.

Grafana asks for a dashboard's whole range, in about as many steps as a panel is wide, with both ends on a step.
"""

import json
import re
import subprocess
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.curves import history, odd_storm, plain_storm, write_lines
from support.processes import ROOT, Programs, ask, free_port, get, need, until

SCRAPE, FIXES = 15, 8
NOW = int(time.time()) - 4 * 3600  # Prometheus keeps the last hours for its own scrapes
# A half-width panel has about 900 pixels. Grafana rounds the range over that to a neat step.
SPANS = {"now-14d": (14 * 86400, 20 * 60), "now-6h": (6 * 3600, 20)}


def daemons_pages(programs, broker):
    """The page of metrics after each of a storm's last fixes."""
    past = write_lines(programs.folder / "past.jsonl", history())
    daemon = programs.daemon("--kafka", broker.address, "--topic", "dashboards", "--reference", past).ready()
    storm = odd_storm("AL052020", name="Five", final=False)
    broker.send("dashboards", [plain_storm(name="Plain", final=False)])
    for sent, count in enumerate(range(51 - FIXES, 51), 2):
        broker.send("dashboards", [storm | {name: storm[name][:count] for name in ("times", "lat", "lon")}])
        until(lambda sent=sent: daemon.metric("curves_total") == sent, "a score")
        until(lambda: daemon.metric("consumer_lag_messages") == 0, "the lag")
        yield get(daemon.url + "/metrics")[1]


def as_scraped(pages):
    """Each page stands for six hours, but the last for one. Older scrapes are thinned, to keep the file small."""
    end = NOW - 3600 - (len(pages) - 1) * 21600
    for number, page in enumerate(pages, 1):
        start, end = end, NOW + 1 if number == len(pages) else end + 21600
        series = [
            (sample.name, sample.labels | {"job": "stormdepth", "instance": "daemon:9807"}, sample.value)
            for family in text_string_to_metric_families(page)
            for sample in family.samples
        ]
        lines = [f"{n}{{{','.join(f'{k}={json.dumps(v)}' for k, v in pairs.items())}}} {x}" for n, pairs, x in series]
        for at in range(start, end, SCRAPE):
            if at > NOW - 7200 or (at - start) % 240 == 0:
                yield "".join(f"{line} {at}\n" for line in lines)
    yield "# EOF\n"


@pytest.fixture(scope="module")
def prometheus(broker, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("dashboards"), free_port()
    with Programs(folder) as programs:
        (folder / "scrapes").write_text("".join(as_scraped(list(daemons_pages(programs, broker)))))
        (folder / "empty.yml").write_text("{}")
        fill = "tsdb create-blocks-from --max-block-duration=24h openmetrics scrapes tsdb"
        subprocess.run([need("promtool", "prometheus"), *fill.split()], cwd=folder, check=True)
        flags = "--config.file=empty.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address=127.0.0.1:{port}"
        programs.start(need("prometheus", "prometheus"), *flags, cwd=folder)
        until(lambda: ask(port, "query", query="stormdepth_ready", time=NOW), "Prometheus")
        yield port


@pytest.mark.parametrize("name", ["storms", "operations"])
def test_every_query_of_a_dashboard_gives_what_its_panel_needs(prometheus, name):
    dashboard = json.loads((ROOT / f"deploy/grafana/dashboards/{name}.json").read_text())
    span, step = SPANS[dashboard["time"]["from"]]
    steps = {"start": (NOW - span) // step * step, "end": NOW // step * step, "step": step}
    values = {
        "$group": "NA",
        "$storm": "AL052020",
        "$__rate_interval": f"{max(step + SCRAPE, 4 * SCRAPE)}s",
        "$__range": f"{span}s",
    }

    def rows_of(text, instant):
        query = re.sub(r"\$\w+", lambda found: values[found[0]], text)
        if instant:
            return ask(prometheus, "query", query=query, time=NOW)
        return ask(prometheus, "query_range", query=query, **steps)

    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert values[f"${variable['name']}"] in {row["metric"][label] for row in rows_of(selector, False)}
    for panel in dashboard["panels"]:
        frames = {target["refId"]: rows_of(target["expr"], target["instant"]) for target in panel["targets"]}
        for target, rows in zip(panel["targets"], frames.values(), strict=True):
            assert rows, (panel["title"], target["expr"])
            for row in rows:
                drawn = [value for _, value in row.get("values") or [row["value"]] if value != "NaN"]
                assert len(drawn) >= (1 if target["instant"] else 2), target["expr"]  # one point makes no line
                assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= set(row["metric"])
        changes = {change["id"]: change["options"] for change in panel.get("transformations", [])}
        fields = {target.get("legendFormat") for target in panel["targets"]}
        if "merge" in changes:  # rows merge only if all queries have the same labels
            keys = [sorted(tuple(sorted(row["metric"].items())) for row in rows) for rows in frames.values()]
            assert all(one == keys[0] for one in keys) and len(set(keys[0])) == len(keys[0]) > 1
            assert set(changes["organize"]["renameByName"]) == {f"Value #{letter}" for letter in frames}
            fields = {*changes["organize"]["renameByName"].values(), *dict(keys[0][0])}
        if "joinByField" in changes:  # a route is one series of each coordinate, at the same times, with every fix
            (lat,), (lon,) = frames.values()
            assert [at for at, _ in lat["values"]] == [at for at, _ in lon["values"]]
            assert {float(value) for _, value in lat["values"]} == set(odd_storm()["lat"][-FIXES:])
        if panel["type"] == "geomap":
            layer = json.dumps(panel["options"]["layers"])
            assert {"latitude", "longitude", *re.findall(r'"field": "(\w+)"', layer)} <= fields
            assert float((frames["A"][0].get("value") or frames["A"][0]["values"][-1])[1]) == odd_storm()["lat"][-1]
