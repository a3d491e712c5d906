"""Time this checkout against release 2, which is taken from git and run beside it."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
from bench import cores, many_storms, real_tracks, report, seconds
from streaming import with_ensembles
from support.curves import cut, wave, write_lines
from support.processes import ROOT, Programs, get, until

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


def pages():
    """Each page of a daemon with a window of 2,000 and 20 ensembles. A storm ends before each round of requests."""
    live = [message for _, message in with_ensembles(20)]
    paths = {"The front page": "/", "A storm's page": "/curve?id=0", "A search": "/search?q=20"}
    paths |= {"The page of a storm of the history": "/curve?id=2000-7"}
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        (folder / "in").mkdir()
        past = write_lines(folder / "past.jsonl", many_storms(2000))
        write_lines(folder / "in/0.jsonl", live)
        options = (
            "--watch",
            folder / "in",
            "--reference",
            past,
            "--window",
            2000,
            "--dormant-after",
            "never",
            "--poll",
            0.2,
        )
        launcher = sys.executable, "-P", "-c", "from stormdepth.monitor.cli import main; main()"
        daemons = [programs.daemon(*options, launcher=launcher, env=env) for env in (os.environ, environment())]
        times = {what: [] for what in paths}
        for number, storm in enumerate(many_storms(6), 1):
            write_lines(folder / f"in/{number}.jsonl", [storm | {"id": f"new-{number}"}])
            for daemon in daemons:
                done = len(live) + number
                until(
                    lambda one=daemon, done=done: one.metric("curves_total") == done or time.sleep(0.5), "scores", 900
                )
            for what, path in paths.items():
                times[what].append([[seconds(partial(get, one.url + path)) for one in daemons] for _ in range(4)])
    for what, taken in times.items():
        (first, theirs_first), (again, theirs_again) = np.median(np.array(taken)[1:, [0, -1]], axis=0)
        report(
            f"{what}, at a window of 2,000 with 20 ensembles, against release 2",
            f"{first / theirs_first:.2f} times as long after the window has changed ({1000 * first:.0f} ms), "
            f"and {again / theirs_again:.2f} times after that ({1000 * again:.0f} ms)",
        )
