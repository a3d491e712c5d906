"""Ways to observe a release from outside, and to compare the observations with pinned ones.

Only public names are used here, so the same code records an old release and checks the current one.
"""

import gzip
import importlib
import inspect
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from stormdepth.monitor.cli import cli as commands

from .processes import get, until

FREE_WORDING = ("summary", "detail")  # fields whose text no release has promised


class Pins:
    """A folder of compressed files that say what one release did."""

    def __init__(self, folder):
        self.folder = folder

    def read(self, name):
        return gzip.decompress((self.folder / f"{name}.gz").read_bytes())

    def json(self, name):
        return json.loads(self.read(f"{name}.json"))

    def write(self, name, content):
        """Store bytes as they are, and anything else as JSON."""
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (self.folder / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))


def assert_holds(now, then, where="", free=lambda now, then: FREE_WORDING):
    """Assert that every field of `then` is in `now` with the same value. `now` may have more fields.

    `free` takes two corresponding dicts, and returns the fields that must be present but may differ.
    """
    if isinstance(then, dict):
        assert isinstance(now, dict) and then.keys() <= now.keys(), where
        for key in then.keys() - set(free(now, then)):
            assert_holds(now[key], then[key], f"{where} {then.get('id', '')}.{key}", free)
    elif isinstance(then, list):
        assert isinstance(now, list) and len(now) == len(then), where
        for ours, theirs in zip(now, then, strict=True):
            assert_holds(ours, theirs, where, free)
    elif isinstance(then, float):  # the last bits of a distance may differ between processors
        assert now == pytest.approx(then, rel=1e-5, abs=1e-6), where
    else:
        assert now == then, where


def flags():
    """Return each command's options: how many values they take, their default and their environment variable."""
    described = {}
    for name, command in commands.commands.items():
        for option in command.params:
            info = option.to_info_dict()
            described[f"{name} {option.opts[0]}"] = {
                "default": info["default"] if isinstance(info["default"], str | int | float) else None,
                "variable": option.envvar,
                "flag": bool(info.get("is_flag")),
                "many": option.multiple or option.nargs == -1,
                "required": option.required,
            }
    return described


def choices():
    """Return the values of each option that takes one from a fixed list."""
    return {
        f"{name} {option.opts[0]}": list(option.type.choices)
        for name, command in commands.commands.items()
        for option in command.params
        if hasattr(option.type, "choices")
    }


def assert_flags_hold(pinned_flags, pinned_choices):
    """Assert that every call of a command that was valid still is, and means the same."""
    now = flags()
    for flag, then in pinned_flags.items():  # an option that took a single value may come to take several
        assert_holds(now[flag], {key: value for key, value in then.items() if value or key != "many"}, flag)
    for flag, values in pinned_choices.items():
        command, name = flag.split()
        (option,) = (option for option in commands.commands[command].params if name in option.opts)
        for value in values:
            option.type.convert(value, option, None)
    released = {flag.split()[0] for flag in pinned_flags}
    added = [flag for flag in now.keys() - pinned_flags.keys() if flag.split()[0] in released]
    assert not [flag for flag in added if now[flag]["required"]]


def parameters(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def signatures():
    """Return the parameters of every public function and class, and of the public methods that the project defines."""
    described = {}
    for module in map(importlib.import_module, ("stormdepth.core", "stormdepth.monitor")):
        for name in module.__all__:
            public = getattr(module, name)
            described[f"{module.__name__}.{name}"] = parameters(public)
            for method_name, method in inspect.getmembers(public, inspect.isfunction):
                if not method_name.startswith("_") and method.__module__.startswith("stormdepth"):
                    described[f"{module.__name__}.{name}.{method_name}"] = parameters(method)
    return described


def assert_signatures_hold(now, pinned):
    """Assert that every call of a function that was valid still is, with the same defaults."""
    for name, then in pinned.items():
        positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert all(parameter in now[name] for parameter in then), name
        added = [parameter for parameter in now[name] if parameter not in then]
        assert all("empty" not in default for _, _, default in added), f"{name} needs a new argument"


def json_paths(value, path=""):
    """Return the path to every value in a JSON document, with the value's type."""
    if isinstance(value, dict):
        return {inner for key, part in value.items() for inner in json_paths(part, f"{path}.{key}")}
    if isinstance(value, list):
        return {inner for part in value for inner in json_paths(part, f"{path}[]")}
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return set() if value is None else {f"{path}: {kind}"}


def routes(daemon, targets):
    """Return each route's status, and its JSON paths if the answer is JSON."""
    described = {}
    for target in targets:
        status, text = get(daemon.url + target)
        is_json = target.startswith("/api/") and not text.startswith("<")
        described[target] = [status, sorted(json_paths(json.loads(text))) if is_json else []]
    return described


def assert_routes_hold(daemon, pinned):
    now = routes(daemon, pinned)
    for route, (status, paths) in pinned.items():
        assert (now[route][0], set(paths) - set(now[route][1])) == (status, set()), route


def metrics(daemon):
    """Return each series' name, type and labels."""
    families = text_string_to_metric_families(get(daemon.url + "/metrics")[1])
    series = ((family, sample) for family in families for sample in family.samples)
    return {f"{s.name} {f.type} {','.join(sorted(s.labels))}" for f, s in series if s.name.startswith("stormdepth_")}


def until_scored(daemon, count):
    until(lambda: daemon.metric("curves_total") == count and daemon.metric("ready"), lambda: f"scores\n{daemon.log}")
    return daemon


def go_on(detector, curves):
    """Return each curve's score from before the detector learned that curve."""
    scores = []
    for curve in curves:
        scores.append(detector.score_one(curve))
        detector.learn_one(curve)
    return scores


def database_bytes(state_folder):
    """Return the SQLite state as one compact file, with its write-ahead log folded in."""
    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(state_folder / "state.db")) as db:
        db.execute("VACUUM INTO ?", (f"{folder}/copy.db",))
        return Path(folder, "copy.db").read_bytes()


def state_topic(broker, topic):
    """Return the records of a daemon's state topic as pairs of text. A deletion has the value None."""
    records = broker.records(f"{topic}.state")
    return [[record.key().decode(), record.value() and record.value().decode()] for record in records]


def fill_state_topic(broker, topic, state):
    """Create the state topic that `state_topic` would read as `state`."""
    broker.create(f"{topic}.state", cleanup_policy="compact")
    keys = iter(key for key, _ in state)
    broker.send(f"{topic}.state", [value and value.encode() for _, value in state], key=lambda _: next(keys))
