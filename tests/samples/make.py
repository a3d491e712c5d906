"""Record what this release stores, for later releases to open. Run it once for each new format, never again.

PYTHONPATH=tests python tests/samples/make.py
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from support.curves import (
    fixes_of,
    forecast,
    history,
    member,
    odd_storm,
    plain_storm,
    track,
    undisturbed,
    with_loop,
    write_lines,
)
from support.kafka import Broker
from support.processes import Programs, until
from support.storms import hurricane

from stormdepth.connectors.transport import FORMAT_VERSION

STEM = Path(__file__).parent / f"format-{FORMAT_VERSION}"
OPTIONS = ["--window", "32", "--warm-up", "8"]
SQUARE = {"group": "shapes", "closed": True, "points": [[0, 0], [1, 0], [1, 1], [0, 1]]}
PAST = history(36, channels={"stage": ["tropical"] * 30, "wind": list(range(30, 60))})
PLAIN = track("foretold", fixes_of(PAST[5]))
BEFORE = [
    *(storm | {"reference": True} for storm in PAST[:4]),
    *PAST[4:],
    forecast(PLAIN, 12, member("OFCL", track("", with_loop(fixes_of(PLAIN))), 12)),
    odd_storm(final=False, revision=3),
    hurricane("stalled", 100, pause=6),
    {"id": "yield", "values": [1, 2, 4]},
    SQUARE | {"id": "square"},
]
AFTER = [
    PAST[1] | {"reference": True},  # it has left the window, and is remembered
    forecast(PLAIN, 13, member("OFCL", PLAIN, 13)),  # its outlook ends
    odd_storm(final=False, revision=2, name="Stale"),
    odd_storm(revision=4),  # its episode is open already
    hurricane("stalled", 100, pause=7),  # it has had high priority already
    plain_storm(),
    {"id": "odd", "group": "NA", "deleted": True},
    {"id": "other", "values": [1, 3, 4]},
    SQUARE | {"id": "other"},
]


def main():
    assert not STEM.with_suffix(".json").exists(), "this format has its sample"
    before, whole = (undisturbed(messages, window=32, warm_up=8) for messages in (BEFORE, BEFORE + AFTER))
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name)) as programs:
        (folder / "in").mkdir()
        write_lines(folder / "in/1.jsonl", BEFORE)
        broker = Broker(programs).start().wait()
        broker.create("curves")
        broker.send("curves", BEFORE)
        for source in (
            ["--kafka", broker.address],
            ["--watch", folder / "in", "--state", folder, "--dormant-after", "never"],
        ):
            daemon = programs.daemon(*source, *OPTIONS)
            until(lambda daemon=daemon: daemon.metric("curves_total") == len(before.scores), "scores")
            daemon.stop()
        with closing(sqlite3.connect(folder / "state.db")) as db:
            db.execute("VACUUM INTO ?", (str(STEM.with_suffix(".db")),))
        records = [
            [record.key().decode(), record.value() and record.value().decode()]
            for record in broker.records("curves.state")
        ]
    sample = {
        "options": OPTIONS,
        "before": BEFORE,
        "after": AFTER,
        "scores": [[s["id"], s["status"], s["reference_size"]] for s in whole.scores[len(before.scores) :]],
        "alerts": [alert["alert_id"] for alert in whole.alerts[len(before.alerts) :]],
        "kafka": records,
    }
    STEM.with_suffix(".json").write_text(json.dumps(sample) + "\n")


if __name__ == "__main__":
    main()
