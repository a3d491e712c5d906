"""How release 1 is observed: the options, the routes and the commands of its pins."""

import os
from pathlib import Path

from support.curves import write_lines
from support.processes import cli, results
from support.releases import Pins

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
    return Pins(PINS).json(name)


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
    short = write_lines(folder / "short.jsonl", messages[:1])
    tables = {name: cli(*call[:-1], short, "--format", "csv").stdout for name, call in calls.items()}
    columns = {name: table.split("\n")[0].split(",") for name, table in tables.items()}
    return said | {"columns": columns}
