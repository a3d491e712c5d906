"""The claims that the docs make about real data."""

import json
import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from support.curves import write_lines
from support.processes import cli, results, until

from stormdepth.connectors.readers import read_file


@pytest.mark.parametrize(("name", "since"), [("atlantic-1851-2024.txt", 1920), ("pacific-1949-2024.txt", 1980)])
def test_the_budget_holds_fix_by_fix(name, since, data):
    done = cli("replay", "--live", "--since", since, "--format", "jsonl", data / "hurdat2" / name)
    scores = [json.loads(line) for line in done.stdout.splitlines()]
    judged, last = [score for score in scores if score["p_value"]], {score["id"]: score["time"] for score in scores}
    first = {score["id"]: score["time"] for score in reversed(judged) if score["p_value"] <= 0.05}
    assert 0.03 <= len(first) / len({score["id"] for score in judged}) <= 0.08
    assert re.search(r"storms, .* alerts a season .* lead time: \d+ h", done.stderr)
    for storm in ("AL142012", "AL132018", "AL172020") if since == 1920 else ():  # Nadine, Leslie, Paulette
        assert datetime.fromisoformat(last[storm]) - datetime.fromisoformat(first[storm]) >= timedelta(hours=48)


def test_dons_snapshots_raise_him_exactly_once(programs, data, atlantic, tmp_path):
    (tmp_path / "btk").mkdir()
    options = (
        "--dormant-after",
        "never",
        "--budget",
        0.1,
        "--poll",
        0.02,
        "--reference",
        atlantic,
        "--reference-until",
        2022,
    )
    daemon, sent, previous = programs.daemon("--watch", tmp_path / "btk", *options).ready(), 0, None
    for snapshot in sorted(data.glob("atcf/live/al052023/*.dat")):
        shutil.copy(snapshot, tmp_path / "btk/bal052023.dat")
        message = read_file(snapshot)[0].message
        sent, previous = sent + (message != previous), message
        until(lambda sent=sent: daemon.metric("curves_total") == sent, snapshot.name)
    assert [line["alert_id"] for line in daemon.printed() if "event" in line] == ["NA/AL052023/raised/1"]
    assert daemon.metric("curve_alerting", id="AL052023") == 1


def test_treasury_outliers_are_the_spike_and_the_flat_curves(data):
    flagged = sorted(
        s["id"] for s in results("scan", data / "treasury/yields-2017-2019.csv") if s["status"] == "outlier"
    )
    assert flagged[0] == "2017-09-05" and flagged[1] >= "2018-12" and len(flagged) > 26


def test_drift_is_reported_when_the_treasury_curves_flatten(data):
    (day,) = re.findall(
        r"Drift in group default, as of ([\d-]+)", cli("replay", data / "treasury/yields-2017-2019.csv").stderr
    )
    assert "2018-12" <= day < "2019-03"


def test_each_mpeg7_class_has_at_most_one_outlier(data, tmp_path):
    classes = enumerate(np.load(data / "outlines/mpeg7.npz")["curves"])
    outlines = [
        {"group": c, "id": k, "points": one.T.tolist(), "closed": True}
        for c, shapes in classes
        for k, one in enumerate(shapes)
    ]
    scores = results("scan", write_lines(tmp_path / "mpeg7.jsonl", outlines), "--threshold", 0.95)
    groups = [score["group"] for score in scores if score["status"] == "outlier"]
    assert len(scores) == 1300 and 16 < len(groups) == len(set(groups))


def test_the_long_atlantic_storms_are_ranked_and_mapped(atlantic, tmp_path):
    done = cli("scan", atlantic, "--min-samples", 25, "--threshold", 0.95, "--report", tmp_path / "map.html")
    assert "Faith" in done.stdout.splitlines()[1]
    report = (tmp_path / "map.html").read_text()
    assert 'class="land"' in report and "Faith 1966" in report
