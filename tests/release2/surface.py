"""How release 2 is observed: the options, the routes and the commands of its pins. Each of its judges is on."""

import csv
import io
import json
import os
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from support import releases
from support.curves import write_lines
from support.processes import cli, get, results

from stormdepth.core import times

PINS = releases.Pins(Path(__file__).parent / "pins")
CONFIG = """
window = 40
warm_up = 20
k = 5

[groups.press]
budget = 0.05

[groups.pumps]
budget = 0.05
frozen = true
"""
# The judges that came later are off. Release 2 ignores variables that it does not know.
ITS_JUDGES = os.environ | {"STORMDEPTH_JUDGE_BUDGET": "stall=0 strength=0"}
# The pinned curves grow older every day, and that must not end them.
TIMELESS = ["--expire-after", "never", "--dormant-after", "never"]
CURVE_ROUTES = [
    "/api/curve?group=NA&id=AL072020",
    "/api/curve?group=NA&id=deepening",
    "/api/curve?group=NA&id=dormant",
    "/api/curve?group=NA&id=sampled",
    "/api/curve?group=NA&id=past-44",
    "/api/curve?group=press&id=cycle-25",
    "/api/curve?group=pumps&id=faulty-0",
]
ROUTES = [
    "/",
    "/?group=NA",
    "/search?q=storm",
    "/curve?group=NA&id=AL072020",
    "/curve?group=press&id=cycle-25",
    "/curve?group=NA&id=nobody",
    "/refresh.js",
    "/api/overview",
    "/api/overview?group=NA",
    "/api/search?q=storm",
    *CURVE_ROUTES,
    "/api/curve?group=NA&id=nobody",
    "/api/curve.geojson?group=NA&id=AL072020",
    "/api/curve.kml?group=NA&id=AL072020",
    "/api/curve.geojson?group=press&id=cycle-25",
    "/metrics",
    "/-/ready",
    "/-/healthy",
]
# Each of these commands is pinned in each format. The map formats are given only the tracks.
COMMANDS = {"replay": ["replay"], "alerts": ["replay", "--alerts"], "scan": ["scan"]}
FORMATS = ("jsonl", "csv", "geojson", "kml")
_KML = {"": "http://www.opengis.net/kml/2.2"}


def options(stream, folder):
    """Write the file of options and the history into a folder, and return the options that name them."""
    (folder / "options.toml").write_text(CONFIG)
    return ["--config", folder / "options.toml", "--reference", write_lines(folder / "past.jsonl", stream["history"])]


def _number_or_text(cell):
    with suppress(ValueError):
        return float(cell)
    return cell


def _read_csv(text):
    header, *rows = csv.reader(io.StringIO(text))
    return {"columns": header, "rows": [dict(zip(header, map(_number_or_text, row), strict=True)) for row in rows]}


def _read_placemark(placemark):
    lines = [line.text.split() for line in placemark.iterfind(".//coordinates", _KML)]
    return {
        "name": placemark.findtext("name", namespaces=_KML),
        "summary": placemark.findtext("description", namespaces=_KML),
        "style": [part.text for part in placemark.find("Style/LineStyle", _KML)],
        "data": {data.get("name"): _number_or_text(data[0].text or "") for data in placemark.iterfind(".//Data", _KML)},
        "lines": [[list(map(float, point.split(","))) for point in line] for line in lines],
    }


_READERS = {
    "jsonl": lambda text: [json.loads(line) for line in text.splitlines()],
    "csv": _read_csv,
    "geojson": json.loads,
    "kml": lambda text: list(map(_read_placemark, ElementTree.fromstring(text).iterfind(".//Placemark", _KML))),
}


def printed(stream, command, style, folder):
    """Return what one of `COMMANDS` prints in one of `FORMATS`, parsed so that numbers can be compared."""
    messages = stream["before"] + stream["after"]
    if style in ("geojson", "kml"):
        messages = [message for message in messages if message["group"] in ("NA", "EP")]
    if command == "scan":
        arguments = [write_lines(folder / "all.jsonl", [m for m in stream["history"] if m["group"] == "NA"] + messages)]
    else:
        arguments = [*options(stream, folder), write_lines(folder / "stream.jsonl", messages)]
    return _READERS[style](cli(*COMMANDS[command], *arguments, "--format", style, env=ITS_JUDGES).stdout)


def restored(daemon, *state_options):
    """Return what a daemon shows of its state, as the `groups` command and the curves' routes give it."""
    curves = {route: json.loads(get(daemon.url + route)[1]) for route in CURVE_ROUTES}
    return {"groups": results("groups", *state_options), "curves": curves}


def signatures():
    return releases.signatures() | {"stormdepth.core.times.to_seconds": releases.parameters(times.to_seconds)}


def judged(model, curves):
    """Return all that a fitted `ElasticOutlierDetector` says of some curves."""
    curves = [np.array(curve) for curve in curves]
    methods = ("score_samples", "decision_function", "p_values", "predict")
    return {name: getattr(model, name)(curves).tolist() for name in methods} | {
        "parameters": model.get_params(),
        "offset_": model.offset_,
        "n_features_in_": getattr(model, "n_features_in_", None),
    }


def alignment_fields(alignment):
    return {name: np.asarray(value).tolist() for name, value in alignment._asdict().items()}
