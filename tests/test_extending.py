"""The judge, the geometry and the reader of docs/development.md, each added to a copy of the source as it says."""

import json
import os
import re
import shutil
import sys

import numpy as np
import pytest
from support.curves import history, track, write_lines
from support.processes import ROOT, Programs, get, until

EXAMPLES = re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", (ROOT / "docs/development.md").read_text())
# By the folder of each list: what to import, and the line after which the new one goes.
LISTED = {
    "monitor/judges": ("from .length import Length", "    ShapeJudge,\n"),
    "core/geometry": ("from .heading import Heading", "    Function,\n"),
    "connectors/readers": ("from . import logbook", "    json_lines,\n"),
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    for part in ("core", "connectors", "monitor"):
        shutil.copytree(ROOT / part, folder / "stormdepth" / part)
    assert {os.path.dirname(name) for name, _ in EXAMPLES} == set(LISTED)
    for name, code in EXAMPLES:
        file = folder / "stormdepth" / name
        file.write_text(code)
        imported, after = LISTED[os.path.dirname(name)]
        listing = file.with_name("__init__.py")
        listing.write_text(
            f"{imported}\n" + listing.read_text().replace(after, f"{after}    {imported.split()[-1]},\n")
        )
    random, storm = np.random.default_rng(0), history()[7]
    turning = [(350 + np.linspace(0, random.uniform(20, 30), 12)) % 360 for _ in range(40)]
    headings = [{"id": k, "group": "vanes", "degrees": one.tolist()} for k, one in enumerate(turning)]
    (folder / "in").mkdir()
    write_lines(
        folder / "in/1.jsonl",
        [*history(reference=True), track("long", np.array([storm["lat"], storm["lon"]]).T[[*range(30), 29]])],
    )
    write_lines(
        folder / "in/2.jsonl", [*headings, headings[0] | {"id": "same", "degrees": (turning[0] - 360).tolist()}]
    )
    (folder / "in/3.txt").write_text("LOGBOOK AL072021\n2021-09-12T00:00 12.5 -40.5\noops\n2021-09-12T06:00 13 -41.5\n")
    with Programs(folder) as programs:
        launcher = sys.executable, "-c", "from stormdepth.monitor.cli import main; main()"
        started = programs.daemon("--watch", "in", launcher=launcher, cwd=folder)
        until(lambda: started.metric("curves_total") == 43, lambda: started.log)
        yield started


def said(daemon, identifier):
    return [line for line in daemon.printed() if line["id"] == identifier]


def test_a_judge(daemon):
    score, alert = said(daemon, "long")
    assert (score["status"], alert["event"]) == ("unusual", "raised") and score["p_value"] > 0.05
    assert "It has more samples than any reference." in alert["summary"]


def test_a_geometry(daemon):
    (score,) = said(daemon, "same")
    assert (score["analogs"][0]["id"], round(score["analogs"][0]["distance"], 4)) == ("0", 0)
    assert json.loads(get(daemon.url + "/api/curve?group=vanes&id=same")[1])["geometry"] == "heading"
    assert "along the curve" in get(daemon.url + "/curve?group=vanes&id=same")[1]


def test_a_reader(daemon):
    (score,) = said(daemon, "AL072021")
    assert (score["group"], score["time"]) == ("NA", "2021-09-12T06:00:00Z")
    assert "3.txt:3: skipped the row" in daemon.log
