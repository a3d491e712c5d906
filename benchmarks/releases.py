"""Time this checkout against release 2, which is taken from git and run beside it."""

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

COMMIT = "2d29684"


@cache
def environment():
    """Return the environment variables under which Python finds release 2."""
    folder = ROOT / "build/release2"
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", COMMIT, "core", "connectors", "monitor"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder / "stormdepth", filter="data")
        (folder / "stormdepth/__init__.py").touch()
    return os.environ | {"PYTHONPATH": str(folder)}


@contextmanager
def stepper(env, options):
    """Yield a function that sends messages to a scoring process, and returns the seconds that they took."""
    command = [sys.executable, ROOT / "benchmarks/stepper.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env) as process:

        def send(messages):
            print(json.dumps(messages), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        print(json.dumps(options), file=process.stdin)
        yield send


def compare(what, history, rounds, scale=1000, unit="ms", window=300, off=()):
    """Report the time per message on one core. The two releases take turns, and the ratio is the median by round."""
    options = {"window": window, "off": off}
    with cores(1), ExitStack() as stack:
        sides = [stack.enter_context(stepper(env, options)) for env in (os.environ, environment())]
        for send in sides:
            send(history)
        times = np.zeros((len(rounds), 2))
        for number, messages in enumerate(rounds):
            for side in (0, 1) if number % 2 else (1, 0):
                times[number, side] = scale * sides[side](messages) / len(messages)
    ours, theirs = np.median(times, axis=0)
    ratio = np.median(times[:, 0] / times[:, 1])
    report(f"{what}, against release 2", f"{ratio:.2f} times as long ({ours:.2f} {unit}, {theirs:.2f} {unit})")


def track_pair():
    tracks = [track.tolist() for track in real_tracks()[:500]]
    pairs_per_track = (len(tracks) - 1) / 2
    compare("A pair of tracks", tracks, [tracks] * 30, scale=1e6 / pairs_per_track, unit="µs")


def track_step():
    storms = many_storms(3900)
    rounds = [storms[k : k + 50] for k in range(900, len(storms), 50)]
    compare("A step at 300 with the shape judge alone", storms[:900], rounds, off=("motion", "intensity"))
    compare("A step at 300 with every judge", storms[:900], rounds)


def live_fix():
    """Storms that grow from their first fix to their last, with winds."""
    storms = [storm | {"channels": {"wind": [50] * len(storm["lat"])}} for storm in many_storms(500)]
    rounds = [
        [cut(storm, count) for storm in storms[k : k + 4] for count in range(1, len(storm["lat"]) + 1)]
        for k in range(300, 500, 4)
    ]
    compare("A live fix with every judge and precedents", storms[:300] + rounds[0], rounds[1:])


def function_step():
    random = np.random.default_rng(0)
    for samples in (30, 100):
        messages = [{"id": k, "values": wave(random, samples).tolist()} for k in range(2500)]
        rounds = [messages[k : k + 30] for k in range(1300, 2500, 30)]
        compare(f"A step at 1,000 for functions of {samples} samples", messages[:1300], rounds, window=1000)
