"""The judge, the geometry and the reader of docs/extending.md, each added to a copy of the source as that page says."""

import csv
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support.curves import history, track, write_lines
from support.processes import ROOT, Programs, get, until

from stormdepth.core.kernel.jit import VERSION

pytestmark = pytest.mark.process

EXAMPLES = dict(re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", (ROOT / "docs/extending.md").read_text()))
# For each example: its import, and the line of the folder's list after which its entry goes.
ENTRIES = {
    "monitor/judges/length.py": ("from .length import LengthJudge", "    DelayJudge,\n"),
    "core/geometry/heading.py": ("from .heading import Heading", "    Function,\n"),
    "connectors/readers/logbook.py": ("from . import logbook", "    json_lines,\n"),
}
COMMAND = sys.executable, "-c", "from stormdepth.monitor.cli import main; main()"


def extend(folder, *names):
    """Copy the source into a folder, add these examples, and edit nothing but their lists."""
    shutil.copytree(ROOT / "stormdepth", folder / "stormdepth")
    for part in ("core", "connectors", "monitor"):
        shutil.copytree(ROOT / part, folder / "stormdepth" / part)  # The compiled kernels are copied too.
    for name in names:
        file = folder / "stormdepth" / name
        file.write_text(EXAMPLES[name])
        imported, after = ENTRIES[name]
        listing = file.with_name("__init__.py")
        assert after in listing.read_text()
        listed = listing.read_text().replace(after, f"{after}    {imported.split()[-1]},\n")
        listing.write_text(f"{imported}\n{listed}")
    return folder


def run(folder, *arguments, code=0):
    done = subprocess.run([*COMMAND, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A copy with the judge and the reader, and a folder with 60 references and one track that is a fix longer."""
    folder = extend(tmp_path_factory.mktemp("extended"), "monitor/judges/length.py", "connectors/readers/logbook.py")
    storm = history()[7]
    longer = np.array([storm["lat"], storm["lon"]]).T[[*range(30), 29]]
    (folder / "in").mkdir()
    write_lines(folder / "in/1.jsonl", [*history(60, reference=True), track("long", longer)])
    (folder / "in/2.txt").write_text("LOGBOOK AL072021\n2021-09-12T00:00 12.5 -40.5\noops\n2021-09-12T06:00 13 -41.5\n")
    return folder


@pytest.fixture(scope="module")
def daemon(extended):
    with Programs(extended) as programs:
        started = programs.daemon("--watch", "in", "--judge-budget", "length=0.03", launcher=COMMAND, cwd=extended)
        until(lambda: started.metric("curves_total") == 2 and len(started.printed()) == 3, lambda: started.log)
        yield started


def printed(daemon, identifier):
    return [line for line in daemon.printed() if line["id"] == identifier]


def test_every_example_is_tested():
    assert EXAMPLES.keys() == ENTRIES.keys()


def test_a_judge_shows_in_the_score_and_the_alert(daemon):
    score, alert = printed(daemon, "long")
    assert (score["status"], score["findings"]) == ("unusual", ["length"]) and score["p_value"] > 0.05
    result = score["results"]["length"]
    assert (result["p_value"], result["now"], result["end"]) == (1 / 61, 1 / 61, score["time"])
    assert (alert["event"], alert["finding"]) == ("raised", "length")
    assert "It has 31 samples" in alert["summary"]
    until(lambda: "is unusually long; p = 0.016." in daemon.log, lambda: daemon.log)


def test_a_judge_shows_on_the_page(daemon):
    status, page = get(daemon.url + "/curve?group=NA&id=long")
    assert status == 200
    assert re.search(r"◆ Its number of samples</td><td[^>]*>1.6%</td><td[^>]*>≤ 3%<", page)
    assert '<path class="stretch length"' in page and "</svg>Its number of samples</li>" in page
    assert "Length over time" in page
    assert "<small>length · " in get(daemon.url + "/")[1]


def test_a_judge_shows_in_the_metrics(daemon):
    assert daemon.metric("curve_finding", id="long", finding="length") == 1
    assert daemon.metric("curve_finding_p_value", id="long", finding="length") == 1 / 61
    assert daemon.metric("finding_budget_ratio", group="NA", finding="length") == 0.03


def test_a_judge_shows_in_the_exports(daemon, extended):
    track_line, interval = json.loads(get(daemon.url + "/api/curve.geojson?group=NA&id=long")[1])["features"]
    assert (track_line["properties"]["length_p_value"], interval["properties"]["finding"]) == (1 / 61, "length")
    (row,) = csv.DictReader(run(extended, "replay", "in/1.jsonl", "--format", "csv").stdout.splitlines())
    assert list(row)[-4:] == ["length_p_value", "length_start", "length_end", "length_now"]
    assert float(row["length_p_value"]) == 1 / 61


def test_a_judge_shows_in_the_options(daemon, extended):
    until(lambda: "--judge-budget length=0.03" in daemon.log, lambda: daemon.log)
    refused = run(extended, "replay", "in/1.jsonl", "--judge-budget", "lenth=0.1", code=2)
    assert "strength, degradation, route, delay, length" in refused.stderr
    turned_off = json.loads(
        run(extended, "replay", "in/1.jsonl", "--judge-budget", "length=0", "--format", "jsonl").stdout
    )
    assert turned_off["status"] == "normal" and "results" not in turned_off


def test_a_reader(daemon):
    (score,) = printed(daemon, "AL072021")
    assert (score["group"], score["time"]) == ("NA", "2021-09-12T06:00:00Z")
    assert "2.txt:3: skipped the row" in daemon.log


def test_a_geometry(tmp_path):
    folder = extend(tmp_path, "core/geometry/heading.py")
    with (folder / "stormdepth/core/kernel/jit.py").open("a") as file:
        file.write(f"VERSION = {VERSION!r}\n")  # Otherwise the new file in `core` would cost a minute of compiling.
    random = np.random.default_rng(0)
    turning = [(350 + np.linspace(0, random.uniform(20, 30), 12)) % 360 for _ in range(40)]
    headings = [{"id": number, "degrees": degrees.tolist()} for number, degrees in enumerate(turning)]
    write_lines(
        folder / "vanes.jsonl", [*headings, {"id": "same", "degrees": np.unwrap(turning[0], period=360).tolist()}]
    )
    score = json.loads(run(folder, "replay", "vanes.jsonl", "--format", "jsonl").stdout.splitlines()[-1])
    assert (score["id"], score["analogs"][0]["id"], round(score["analogs"][0]["distance"], 4)) == ("same", "0", 0)
    run(folder, "scan", "vanes.jsonl", "--report", "report.html")
    assert "along the curve" in (folder / "report.html").read_text()
