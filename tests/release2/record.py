"""The script that made the files in `pins`, by running release 2 (commit 2d29684). Never remake them.

PYTHONPATH=FOLDER_WITH_RELEASE_2:tests python -P tests/release2/record.py
"""

import pickle
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from support import cycles, releases
from support.curves import (
    START,
    blob,
    cut,
    ended,
    fixes_of,
    forecast,
    history,
    member,
    path,
    samples,
    track,
    wave,
    with_loop,
    write_lines,
)
from support.kafka import Broker
from support.processes import Programs, cli, until
from support.stores import stored_results

from release2 import surface
from release2.surface import PINS, TIMELESS
from stormdepth.core import elastic_align, geometry
from stormdepth.monitor import ElasticDepthDetector, ElasticOutlierDetector

ONLY_IN_RELEASE_2 = "stormdepth.connectors.shelf"
BAD = {"id": "bad", "group": "NA", "values": [1, 2]}


def with_attributes(storm, random, jump_at=None):
    """Add stages, winds and pressures. The wind rises by 60 kt at the fix `jump_at`."""
    count = len(storm["lat"])
    wind = (30 + 5 * random.integers(-1, 3, count).cumsum()).clip(20, 100)
    if jump_at:
        wind[jump_at:] += 60
    stage = ["subtropical"] + ["tropical"] * (count - 3) + ["extratropical", "other"]
    return storm | {"channels": {"stage": stage, "wind": wind.tolist(), "pressure": (1020 - wind).tolist()}}


def storms(random):
    """Return the history and both halves of the Atlantic stream. Every kind of episode is open between the halves."""
    past = [with_attributes(storm, random) for storm in history(45)]
    before = []
    after = []
    for number in range(8):
        fixes = path(random, 26, loops=2 if number in (2, 6) else 0)
        if number == 1:
            fixes[9, 0] *= -1  # a stray fix
        storm = track(f"storm-{number}", fixes, START + timedelta(days=9 * number - 80), name=f"Name {number}")
        storm = with_attributes(storm, random)
        (before if number < 5 else after).extend([cut(storm, 5), cut(storm, 16), storm])

    def ordinary(identifier, like, jump_at=None):
        return with_attributes(track(identifier, fixes_of(past[like]) + 0.25), random, jump_at)

    plain = ordinary("AL072020", 25)
    looping = with_attributes(track("AL072020", with_loop(fixes_of(plain)), name="Loop"), random)
    ensemble = [member(f"AP{number:02}", looping if number < 6 else plain, 13) for number in range(12)]
    before.append(forecast(looping, 12, member("OFCL", looping, 12)))
    before.append(forecast(looping, 13, member("OFCL", looping, 13), *ensemble))
    after += [forecast(looping, count, member("OFCL", looping, count)) for count in (16, 20, 24, 28)] + [looping]

    wavering = ordinary("wavering", 26)  # its outlook does not come true
    before.append(forecast(wavering, 14, member("OFCL", track("", with_loop(fixes_of(wavering))), 14)))
    after.append(forecast(wavering, 15, member("OFCL", wavering, 15)))

    deepening = ordinary("deepening", 27, jump_at=12)
    before += [cut(deepening, count, revision=count) for count in (10, 14, 16)]
    after += [cut(deepening, 17, revision=3), cut(deepening, 22, revision=22), deepening]

    circling = with_attributes(track("circling", path(random, 40, loops=2.5)), random)
    before += [cut(circling, count) for count in (12, 20, 26)]
    after += [cut(circling, 32), circling, {"id": "circling", "group": "NA", "deleted": True}]

    dormant = ordinary("dormant", 28)
    before += [cut(dormant, 14), cut(dormant, 18, final=True)]
    after += [cut(dormant, 22), dormant]

    sampled = cut(ordinary("sampled", 29), 16)
    increments = samples(sampled)
    before += increments[:4] + increments[5:10]
    after += [*increments[10:], ended(sampled), increments[4]]  # one sample comes after the end

    before.append(cut(ordinary("AL952020", 30), 12))  # an invest
    after.append(past[44] | {"reference": True})  # a repeat, which must still be recognised
    return past, before, after


def pacific(random):
    """Return the same for a group that is reset between the halves, so that its alert is raised a second time."""
    odd = track("odd", path(random, 30, loops=2.5, lon=-120), START - timedelta(days=100), group="EP")
    again = track("odd", path(random, 30, loops=2.5, lon=-120), START + timedelta(days=30), group="EP")
    return history(22, seed=5, lon=-120, group="EP"), [odd], [again]


def sensors(random):
    """Return the same for a multivariate group and for a frozen group of functions."""

    def cycle(number):
        values = cycles.cycle(random, "bump" if number in (25, 30) else None, sensor=1)[::5]
        rounded = np.array([[float(f"{value:.4g}") for value in row] for row in values])
        if number % 2:  # the variables come in another order
            names = cycles.SENSORS[::-1]
            return cycles.message(f"cycle-{number}", rounded[:, ::-1], group="press", channel_names=names)
        return cycles.message(f"cycle-{number}", rounded, group="press")

    def pump(identifier, turns=1.5):
        return {"id": identifier, "group": "pumps", "values": wave(random, 20, turns).round(3).tolist()}

    sampled = pump("sampled")
    past = [pump(f"good-{number}") for number in range(24)]
    before = [*map(cycle, range(27)), pump("faulty-0", 3), pump("fine-0"), *samples(sampled)[:6]]
    after = [*map(cycle, range(27, 33)), pump("faulty-1", 3), pump("good-3"), *samples(sampled)[6:9], ended(sampled)]
    return past, before, after


def stream():
    random = np.random.default_rng(3)
    parts = zip(storms(random), pacific(random), sensors(random), strict=True)
    joined = [[message for messages in part for message in messages] for part in parts]
    return dict(zip(("history", "before", "after"), joined, strict=True))


def settle(daemon):
    """Wait until a daemon has scored nothing for ten seconds, and return its count of scores."""
    count = None
    until(lambda: daemon.metric("curves_total") and daemon.metric("ready"), lambda: daemon.log, 600)
    while count != daemon.metric("curves_total"):
        count = daemon.metric("curves_total")
        time.sleep(10)
    return int(count)


def record_sqlite(messages, folder, programs):
    (folder / "in").mkdir()
    state = ["--state", folder / "state"]
    arguments = ["--watch", folder / "in", *state, *surface.options(messages, folder), *TIMELESS]
    write_lines(folder / "in/1.jsonl", messages["before"])
    daemon = programs.daemon(*arguments)
    seen = {"scores before": settle(daemon)}
    seen["routes"] = releases.routes(daemon, surface.ROUTES)
    seen["watch metrics"] = sorted(releases.metrics(daemon))
    cli("reset", "EP", "--yes", *state)
    settle(daemon)
    daemon.stop()
    PINS.write("state.db", releases.database_bytes(folder / "state"))
    earlier = {name: len(stored_results(folder / "state", name)) for name in ("scores", "alerts")}

    daemon = programs.daemon(*arguments).ready()
    restored = surface.restored(daemon, *state)
    write_lines(folder / "in/2.jsonl", messages["after"])
    settle(daemon)
    daemon.stop()
    later = {name: stored_results(folder / "state", name)[count:] for name, count in earlier.items()}
    PINS.write("sqlite.json", {"restored": restored, "earlier": earlier, "later": later})
    return seen


def record_kafka(messages, folder, programs):
    broker = Broker(programs).start().wait()
    broker.create("curves")
    broker.send("curves", messages["before"])
    arguments = ["--kafka", broker.address, *surface.options(messages, folder), *TIMELESS]
    daemon = programs.daemon(*arguments)
    settle(daemon)
    cli("reset", "EP", "--yes", "--kafka", broker.address)
    settle(daemon)
    metrics = sorted(releases.metrics(daemon))
    daemon.stop()
    pinned = {"state": releases.state_topic(broker, "curves"), "topic id": broker.topic_id("curves"), "bad": BAD}
    pinned["reset"] = broker.records("curves")[-1].value().decode()
    earlier = {name: len(broker.read(f"curves.{name}")) for name in ("scores", "alerts", "rejected")}

    broker.send("curves", [BAD, *messages["after"]])
    daemon = programs.daemon(*arguments)
    settle(daemon)
    daemon.stop()
    pinned["later"] = {name: broker.read(f"curves.{name}")[count:] for name, count in earlier.items()}
    PINS.write("kafka.json", pinned)
    return {"kafka metrics": metrics}


def record_pickles():
    random = np.random.default_rng(4)

    def variables():
        return np.column_stack([wave(random, 16), 100 * wave(random, 16, 1)]).round(3).tolist()

    def named_variables():
        names = ["flow", "heat"]
        order = random.permutation(2)
        return {"values": np.array(variables())[:, order].tolist(), "channel_names": [names[at] for at in order]}

    makers = {
        "function": lambda: {"values": wave(random, 16).round(3).tolist()},
        "multivariate": named_variables,
        "track": lambda: dict(zip(("lat", "lon"), path(random, 16).T.tolist(), strict=True)),
        "curve": lambda: {"points": blob(random)},
        "outline": lambda: {"points": blob(random), "closed": True},
    }
    objects = {"detectors": {}, "estimators": {}}
    expected = {"detectors": {}, "estimators": {}}
    for kind, count in [("function", 0)] + [(kind, count) for kind in makers for count in (3, 14)]:
        detector = ElasticDepthDetector(12, points=20 if count == 3 else None)
        releases.go_on(detector, [makers[kind]() for _ in range(count)])
        curves = [makers[kind]() for _ in range(11)]
        objects["detectors"][f"{kind} after {count}"] = detector
        scores = releases.go_on(pickle.loads(pickle.dumps(detector)), curves)
        expected["detectors"][f"{kind} after {count}"] = [curves, scores]

    arrays = {
        "function": lambda: wave(random, 16).round(3).tolist(),
        "multivariate": variables,
        "track": lambda: path(random, 16).tolist(),
        "curve": lambda: blob(random),
        "outline": lambda: blob(random),
    }
    for kind, make in arrays.items():
        fitted = [make() for _ in range(12)]
        model = ElasticOutlierDetector(kind, budget=0.2, points=20).fit([np.array(curve) for curve in fitted])
        curves = [fitted[0], make(), make(), make()[:9]]
        objects["estimators"][kind] = model
        expected["estimators"][kind] = [curves, surface.judged(model, curves)]
    objects["unfitted"] = ElasticOutlierDetector("track", budget=0.1, points=25)

    pair = [arrays["function"](), arrays["function"]()]
    objects["alignment"] = elastic_align(*pair)
    expected["alignment"] = [pair, surface.alignment_fields(objects["alignment"])]
    PINS.write("objects.pickle", pickle.dumps(objects))
    PINS.write("objects.json", expected)


def main():
    assert not any(PINS.folder.iterdir()), "release 2 is pinned already"
    assert find_spec(ONLY_IN_RELEASE_2), "this is not release 2"
    subprocess.run([sys.executable, "-P", "-c", f"import {ONLY_IN_RELEASE_2}"], check=True)  # as the commands start
    messages = stream()
    PINS.write("stream.json", messages)
    with tempfile.TemporaryDirectory() as name, Programs(Path(name), quiet=True) as programs:
        folder = Path(name)
        printed = {
            f"{command} {style}": surface.printed(messages, command, style, folder)
            for command in surface.COMMANDS
            for style in surface.FORMATS
        }
        PINS.write("printed.json", printed)
        seen = record_sqlite(messages, folder, programs) | record_kafka(messages, folder, programs)
    seen["flags"] = releases.flags()
    seen["choices"] = releases.choices()
    seen["signatures"] = surface.signatures()
    seen["geometry names"] = geometry.__all__
    seen["geometries"] = list(geometry.GEOMETRIES)
    PINS.write("surface.json", seen)
    record_pickles()


if __name__ == "__main__":
    main()
