"""How the files in `pins` were made: by this script, with release 1 (commit 2216bb7) installed. Never remake them.

PYTHONPATH=tests python tests/release1/record.py
"""

import pickle
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
from support import releases
from support.curves import START, blob, history, path, stream, track, undisturbed, wave, write_lines
from support.kafka import Broker
from support.processes import Programs, until
from support.releases import Pins, until_scored
from support.stores import stored_results

from release1 import surface
from release1.surface import DAEMON, PINS, ROUTES
from stormdepth.monitor import ElasticDepthDetector

BAD = [{"id": "bad", "group": "NA", "values": [1, 2]}]
pin = Pins(PINS).write


def growing(storm, counts, **fields):
    return [
        storm | {name: storm[name][:count] for name in ("times", "lat", "lon")} | {"final": False} | fields
        for count in counts
    ]


def streams():
    """Two halves, with a live alert, a finished one and a live curve that has none open between them."""
    random, halves = np.random.default_rng(1), ([*history(45, reference=True)], [])
    for number in range(40):
        fixes = path(random, 32, loops=random.choice([0, 0, 0, 0, 0.8, 2]), lon=-40)
        fixes[9, 0] *= -1 if number % 13 == 5 else 1  # a stray fix
        storm = track(f"storm-{number}", fixes, START + timedelta(days=9 * number), name=f"Name {number}")
        halves[number >= 20].extend([*growing(storm, (5, 11, 18, 25)), storm])
    between = START + timedelta(days=176)
    looping = track("looping", path(random, 50, loops=2.5), between, name="Loop")
    quiet, undone = (track(name, path(random), between) for name in ("quiet", "undone"))
    halves[0].extend(growing(looping, range(8, 31, 2), revision=3) + growing(quiet, [20]))
    halves[0].append(track("undone", path(random, 30, loops=2.5), between, final=False))
    halves[1][:0] = [
        history(45)[1] | {"reference": True},
        *growing(looping, [31], revision=2, name="Stale"),
        *growing(looping, range(32, 50, 3), revision=4),
        looping,
        quiet,
        undone | {name: history(45)[44][name] for name in ("lat", "lon")} | {"final": False},
        {"id": "looping", "group": "NA", "deleted": True},
    ]
    others = stream(300, groups=2)
    for number in range(56):
        shape = {"id": number, "points": blob(random, 6 if number in (45, 52) else 2), "closed": number % 2 == 0}
        others.insert(5 * number, shape | {"group": "outlines" if shape["closed"] else "curves"})
    for number in range(30):
        values = [*wave(random, 5).round(3).tolist(), None]
        others.insert(11 * number, {"id": number, "group": "timed", "values": values, "times": [0, 1, 3, 4, 8, 9]})
    return halves[0] + others[:200], halves[1] + others[200:]


def record_daemons(before, after, folder, programs):
    counts = [len(undisturbed(part, window=40, warm_up=20).scores) for part in (before, before + after)]
    (folder / "in").mkdir()
    write_lines(folder / "in/1.jsonl", before)
    watch = "--watch", folder / "in", "--state", folder / "state", *DAEMON
    daemon = until_scored(programs.daemon(*watch), counts[0])
    seen = {"routes": releases.routes(daemon, ROUTES), "watch metrics": sorted(releases.metrics(daemon))}
    daemon.stop()
    pin("state.db", releases.database_bytes(folder / "state"))
    write_lines(folder / "in/2.jsonl", after)
    until_scored(programs.daemon(*watch), counts[1] - counts[0]).stop()
    pin("sqlite.json", {name: stored_results(folder / "state", name) for name in ("scores", "alerts")})

    broker = Broker(programs).start().wait()
    broker.create("curves")
    broker.send("curves", before)
    daemon = until_scored(programs.daemon("--kafka", broker.address, *DAEMON), counts[0])
    until(lambda: daemon.metric("consumer_lag_messages") == 0, "the lag")
    seen["kafka metrics"] = sorted(releases.metrics(daemon))
    daemon.stop()
    state = releases.state_topic(broker, "curves")
    earlier = {name: len(broker.read(f"curves.{name}")) for name in ("scores", "alerts", "rejected")}
    broker.send("curves", BAD + after)
    until_scored(programs.daemon("--kafka", broker.address, *DAEMON), counts[1] - counts[0]).stop()
    later = {name: broker.read(f"curves.{name}")[count:] for name, count in earlier.items()}
    pin("kafka.json", {"state": state, "bad": BAD} | later)
    return seen


def record_detectors():
    random = np.random.default_rng(2)
    makers = {
        "function": lambda: {"values": wave(random).round(3).tolist()},
        "track": lambda: dict(zip(("lat", "lon"), path(random).T.tolist(), strict=True)),
        "curve": lambda: {"points": blob(random)},
        "outline": lambda: {"points": blob(random), "closed": True},
    }
    cases = [(kind, count) for kind in makers for count in (3, 17)] + [("function", 0)]
    detectors, expected = {}, {}
    for kind, count in cases:
        detector = detectors[f"{kind} after {count}"] = ElasticDepthDetector(12, points=20 if count == 3 else None)
        releases.go_on(detector, [makers[kind]() for _ in range(count)])
        curves = [makers[kind]() for _ in range(15)]
        expected[f"{kind} after {count}"] = curves, releases.go_on(pickle.loads(pickle.dumps(detector)), curves)
    pin("detectors.pickle", pickle.dumps(detectors))
    pin("detectors.json", expected)


def main():
    assert not any(PINS.iterdir()), "release 1 is pinned already"
    before, after = streams()
    pin("stream.json", {"before": before, "after": after})
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        pin("printed.json", surface.printed(before + after, folder))
        seen = record_daemons(before, after, folder, programs)
    seen |= {"flags": releases.flags(), "choices": releases.choices(), "signatures": releases.signatures()}
    pin("surface.json", seen)
    record_detectors()


if __name__ == "__main__":
    main()
