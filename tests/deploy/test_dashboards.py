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
SPANS = {"now-14d": (14 * 86400, 20 * 60), "now-6h": (6 * 3600, 20), "now-15m": (900, 5)}
REPLAYED = (NOW - 15 * 86400) // 5 * 5  # the end of a replay, before the range of any other dashboard


def daemons_pages(programs, broker):
    """The page of metrics after each of a storm's last fixes."""
    past = write_lines(programs.folder / "past.jsonl", history())
    daemon = programs.daemon("--kafka", broker.address, "--topic", "dashboards", "--reference", past).ready()
    # A press that degrades while the storm is followed.
    cycles = [{"id": k, "group": "press", "values": [0, 1 + k / 1000 + k * (k >= 60), 0]} for k in range(68)]
    broker.send("dashboards", cycles[:-FIXES])
    storm = odd_storm("AL052020", name="Five", final=False)
    broker.send("dashboards", [plain_storm(name="Plain", final=False)])
    for sent, count in enumerate(range(51 - FIXES, 51), 2):
        broker.send("dashboards", [storm | {name: storm[name][:count] for name in ("times", "lat", "lon")}])
        broker.send("dashboards", [cycles[58 + sent]])
        until(lambda sent=sent: daemon.metric("curves_total") == 59 + 2 * sent, "a score")
        until(lambda: daemon.metric("consumer_lag_messages") == 0, "the lag")
        yield get(daemon.url + "/metrics")[1]


def scrapes():
    """The times at which each page is scraped: first in a replay as under Compose, and then as fixes really come.

    There each page stands for six hours, but the last for one. Older scrapes are thinned, to keep the file small.
    """
    yield from ([REPLAYED - 5 * later] for later in reversed(range(FIXES)))
    for later in reversed(range(FIXES)):
        start = NOW - 3600 - later * 21600
        yield [
            at for at in range(start, min(start + 21600, NOW + 1), SCRAPE) if at > NOW - 7200 or (at - start) % 240 == 0
        ]


def as_scraped(pages):
    for page, times in zip(2 * pages, scrapes(), strict=True):
        series = [
            (sample.name, sample.labels | {"job": "stormdepth", "instance": "daemon:9807"}, sample.value)
            for family in text_string_to_metric_families(page)
            for sample in family.samples
        ]
        lines = [f"{n}{{{','.join(f'{k}={json.dumps(v)}' for k, v in pairs.items())}}} {x}" for n, pairs, x in series]
        for at in times:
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
        flags = *flags, "--storage.tsdb.retention.time=30d"
        programs.start(need("prometheus", "prometheus"), *flags, cwd=folder)
        until(lambda: ask(port, "query", query="stormdepth_ready", time=NOW), "Prometheus")
        yield port


@pytest.mark.parametrize("name", ["storms", "replay", "machines", "operations"])
def test_every_query_of_a_dashboard_gives_what_its_panel_needs(prometheus, name):
    dashboard = json.loads((ROOT / f"deploy/grafana/dashboards/{name}.json").read_text())
    span, step = SPANS[dashboard["time"]["from"]]
    now = REPLAYED if name == "replay" else NOW
    assert all(panel.get("interval", "15s") == ("5s" if step < SCRAPE else "15s") for panel in dashboard["panels"])
    steps = {"start": (now - span) // step * step, "end": now // step * step, "step": step}
    values = {
        "$group": "press" if name == "machines" else "NA",
        "$storm": "AL052020",
        "$__rate_interval": f"{max(step + SCRAPE, 4 * SCRAPE)}s",
        "$__range": f"{span}s",
    }

    def rows_of(text, instant):
        query = re.sub(r"\$\w+", lambda found: values[found[0]], text)
        if instant:
            return ask(prometheus, "query", query=query, time=now)
        return ask(prometheus, "query_range", query=query, **steps)

    for variable in dashboard["templating"]["list"][1:]:
        if present := re.fullmatch(r"query_result\((.*)\)", variable["query"]):
            lines = [f'{{id="{row["metric"]["id"]}"}} {row["value"][1]}' for row in rows_of(present[1], True)]
            assert re.findall(variable["regex"].strip("/"), "\n".join(lines)) == ["AL052020", "plain"]
            assert not ask(prometheus, "query", query=present[1].replace("$group", "NA"), time=NOW + 3600)
            continue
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
            assert panel["options"]["basemap"]["type"] == "osm-standard"
            layer = json.dumps(panel["options"]["layers"])
            assert {"latitude", "longitude", *re.findall(r'"field": "(\w+)"', layer)} <= fields
            style = panel["options"]["layers"][0]["config"]["style"]
            assert "text" not in style or style["symbol"]["fixed"]
            assert float((frames["A"][0].get("value") or frames["A"][0]["values"][-1])[1]) == odd_storm()["lat"][-1]
