"""This checkout against release 1, which is taken from git and run beside it."""

import io
import json
import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from bench import cores, many_storms, real_tracks, report
from support.curves import cut, wave
from support.processes import ROOT

COMMIT = "2216bb7"


@cache
def environment():
    """The variables under which Python finds release 1."""
    folder = ROOT / "build/release1"
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", COMMIT, "core", "connectors", "monitor"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder / "stormdepth", filter="data")
        (folder / "stormdepth/__init__.py").touch()
    return os.environ | {"PYTHONPATH": str(folder)}


@contextmanager
def stepper(env, **rules):
    """A function from messages to the seconds that they took."""
    command, pipe = [sys.executable, ROOT / "benchmarks/stepper.py"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env) as process:

        def send(messages):
            print(json.dumps(messages), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        print(json.dumps(rules), file=process.stdin)
        yield send


def steps(history, rounds, **rules):
    """The median milliseconds of a step on one core: ours, then release 1's. They take turns."""
    with cores(1), ExitStack() as stack:
        sides = [stack.enter_context(stepper(env, **rules)) for env in (os.environ, environment())]
        times = [[1000 * send(messages) / len(messages) for send in sides] for messages in (history, *rounds)]
    return np.median(times[1:], axis=0)


def _faster(what, ours, theirs, unit="ms"):
    report(what, f"{theirs / ours:.2f} times as fast ({ours:.2f} {unit}, {theirs:.2f} {unit})")


def track_pair():
    tracks = [track.tolist() for track in real_tracks()[:500]]
    _faster("A pair of tracks, against release 1", *steps(tracks, [tracks] * 15) * 2000 / (len(tracks) - 1), "µs")


def track_step():
    storms = many_storms(2400)
    rounds = [storms[k : k + 50] for k in range(900, len(storms), 50)]
    _faster(
        "A step at 300 with the new judges off, against release 1",
        *steps(storms[:900], rounds, motion_budget=0, intensity_budget=0),
    )


def live_fix():
    """Storms that grow from their first fix to their last, with winds."""
    storms = [one | {"channels": {"wind": [50] * len(one["lat"])}} for one in many_storms(400)]
    rounds = [
        [cut(storm, count) for storm in storms[k : k + 4] for count in range(1, len(storm["lat"]) + 1)]
        for k in range(300, 400, 4)
    ]
    ours, theirs = steps(storms[:300] + rounds[0], rounds[1:])
    report(
        "A live fix with every judge and precedents, against release 1's",
        f"{ours / theirs:.2f} times as long ({ours:.2f} ms, {theirs:.2f} ms)",
    )


def function_step():
    random = np.random.default_rng(0)
    for samples in (30, 100):
        curves = [wave(random, samples).tolist() for _ in range(2500)]
        messages = [{"id": k, "values": values} for k, values in enumerate(curves)]
        ours, theirs = steps(messages[:1300], [messages[k : k + 30] for k in range(1300, 2500, 30)], window=1000)
        report(
            f"A step at 1,000 for functions of {samples} samples, against release 1",
            f"{ours / theirs:.2f} times ({ours:.2f} ms, {theirs:.2f} ms)",
        )
