"""Ways to observe a release from outside. They use public names alone, so they run on every release."""

import gzip
import importlib
import inspect
import json
import os
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families
from support.curves import write_lines
from support.processes import cli, get, results, until

from stormdepth.monitor.cli import cli as commands

PINS = Path(__file__).parent / "pins"
OPTIONS = ["--window", "40", "--warm-up", "20", "--k", "5"]  # a long whisker leaves room for "unusual"
DAEMON = [*OPTIONS, "--expire-after", "never", "--dormant-after", "never"]
# The judges that came later are off. Release 1 ignores variables that it does not know.
SHAPE_ALONE = os.environ | {"STORMDEPTH_MOTION_BUDGET": "0", "STORMDEPTH_INTENSITY_BUDGET": "0"}
ROUTES = [
    "/",
    "/?group=NA",
    "/curve?group=NA&id=looping",
    "/curve?group=NA&id=nobody",
    "/api/overview",
    "/api/overview?group=NA",
    "/api/curve?group=NA&id=looping",
    "/api/curve?group=NA&id=storm-19",
    "/api/curve?group=NA&id=nobody",
    "/metrics",
    "/-/ready",
    "/-/healthy",
]


def pinned(name):
    return json.loads(gzip.decompress((PINS / f"{name}.json.gz").read_bytes()))


def flags():
    """Each command's options: how many values they take, their default and their variable."""
    found = {}
    for name, command in commands.commands.items():
        for one in command.params:
            info = one.to_info_dict()
            found[f"{name} {one.opts[0]}"] = {
                "default": info["default"] if isinstance(info["default"], str | int | float) else None,
                "variable": one.envvar,
                "flag": bool(info.get("is_flag")),
                "many": one.multiple or one.nargs == -1,
                "required": one.required,
            }
    return found


def accepts(command, option, value):
    """Raises unless the option takes this value."""
    (one,) = (one for one in commands.commands[command].params if option in one.opts)
    one.type.convert(value, one, None)


def signatures():
    def parameters(function):
        return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]

    found = {}
    for module in map(importlib.import_module, ("stormdepth.core", "stormdepth.monitor")):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(thing)
            for method in ("learn_one", "score_one"):
                if hasattr(thing, method):
                    found[f"{module.__name__}.{name}.{method}"] = parameters(getattr(thing, method))
    return found


def paths(value, path=""):
    """The way to every value in a JSON document, with its type."""
    if isinstance(value, dict):
        return {found for key, part in value.items() for found in paths(part, f"{path}.{key}")}
    if isinstance(value, list):
        return {found for part in value for found in paths(part, f"{path}[]")}
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return set() if value is None else {f"{path}: {kind}"}


def routes(daemon):
    answers = {route: get(daemon.url + route) for route in ROUTES}
    return {
        route: [status, sorted(paths(json.loads(text))) if route.startswith("/api/") else []]
        for route, (status, text) in answers.items()
    }


def metrics(daemon):
    """Each series' name, type and labels."""
    families = text_string_to_metric_families(get(daemon.url + "/metrics")[1])
    series = ((family, sample) for family in families for sample in family.samples)
    return {f"{s.name} {f.type} {','.join(sorted(s.labels))}" for f, s in series if s.name.startswith("stormdepth_")}


def printed(messages, folder):
    """What `replay` and `scan` say of a stream, and the headers of their CSV."""
    file = write_lines(folder / "stream.jsonl", messages)
    scanned = write_lines(folder / "last.jsonl", {(m["group"], m["id"]): m for m in messages}.values())
    calls = {
        "scores": ["replay", *OPTIONS, file],
        "alerts": ["replay", *OPTIONS, "--alerts", file],
        "scan": ["scan", scanned],
    }
    said = {name: results(*call, env=SHAPE_ALONE) for name, call in calls.items()}
    columns = {name: cli(*call, "--format", "csv").stdout.split("\n")[0].split(",") for name, call in calls.items()}
    return said | {"columns": columns}


def until_scored(daemon, count):
    until(lambda: daemon.metric("curves_total") == count and daemon.metric("ready"), lambda: f"scores\n{daemon.log}")
    return daemon


def go_on(detector, curves):
    """Each curve's score, before it is learned."""
    scores = []
    for curve in curves:
        scores.append(detector.score_one(curve))
        detector.learn_one(curve)
    return scores
