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

import msgspec
import numpy as np
from bench import cores, in_turns, many_storms, real_storms, real_tracks, report, seconds
from streaming import with_ensembles
from support.curves import cut, ended, samples, wave, write_lines
from support.processes import ROOT, Programs, get, until

COMMIT = "2d29684"
LAUNCHER = sys.executable, "-P", "-c", "from stormdepth.monitor.cli import main; main()"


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


def compare(what, history, rounds, scale=1000, unit="ms", window=300, off=(), score_every=1):
    """Report the time per message on one core. The two releases take turns, and the ratio is the median by round."""
    options = {"window": window, "off": off, "score_every": score_every}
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


def ensemble_fix():
    """Each message is a new storm's first, so that nothing is known of it."""
    live = [message for _, message in with_ensembles(40)]
    rounds = [[message | {"id": f"{turn}-{message['id']}"} for message in live] for turn in range(11)]
    history = [msgspec.json.decode(msgspec.json.encode(storm)) for storm in real_storms()]
    compare("A live fix with 51 members", history + rounds[0], rounds[1:])


def single_samples():
    """Curves that come one sample a message. Release 2 has no --score-every, and scores each sample."""
    random = np.random.default_rng(0)
    history = [{"id": k, "values": wave(random, 100).tolist()} for k in range(300)]
    numbers = iter(range(1000, 9999))

    def curve(count):
        whole = {"id": next(numbers), "values": wave(random, count).round(4).tolist()}
        return [*samples(whole), ended(whole)]

    options = {"window": 300, "off": (), "score_every": 100}
    with cores(1), stepper(os.environ, options) as ours, stepper(environment(), options) as theirs:
        for send in (ours, theirs):
            send(history + curve(400))
        short, long, released = np.median(
            [(ours(curve(400)), ours(curve(4000)), theirs(curve(4000))) for _ in range(3)], axis=0
        )
    report("A curve of 4,000 single samples against one of 400, with `--score-every 100`", f"{long / short:.1f} times")
    report(
        "Its samples a second, against release 2",
        f"{released / long:.0f} times as many ({4000 / long:,.0f}, {4000 / released:,.0f})",
    )


def scan_judges():
    storms = [storm | {"channels": {"wind": [50] * len(storm["lat"])}} for storm in many_storms(50_000)]
    with tempfile.TemporaryDirectory() as name, cores(1):
        command = [sys.executable, ROOT / "benchmarks/scan_judges.py", write_lines(Path(name) / "all.jsonl", storms)]
        ours, theirs = (float(subprocess.check_output(command, env=env)) for env in (os.environ, environment()))
    report(
        "The storm judges in a `scan` of 50,000 dated tracks, against release 2",
        f"{theirs / ours:.1f} times as fast ({ours:.0f} s, {theirs:.0f} s)",
    )


def first_start():
    """From the command to the demo's first score, and to a daemon's, with nothing compiled."""
    past = [storm | {"channels": {"wind": [50] * len(storm["lat"])}} for storm in many_storms(301)]

    def until_first_score(programs, arguments, env, has_scored):
        begun = time.perf_counter()
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=programs.folder)}
        program = programs.start(*LAUNCHER, *arguments, "--listen", "127.0.0.1:0", env=env | cache)
        until(lambda: has_scored(program), lambda: program.log)
        program.kill()
        return time.perf_counter() - begun

    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        (folder / "in").mkdir()
        write_lines(folder / "in/live.jsonl", [cut(past.pop(), 8)])
        daemon = "run", "--watch", folder / "in", "--reference", write_lines(folder / "past.jsonl", past)
        for what, arguments, has_scored in (
            ("the demo", ["demo"], lambda program: "Season" in program.log),
            ("a daemon on storms", [*daemon, "--dormant-after", "never"], lambda program: program.out),
        ):
            ours, theirs = np.median(
                [
                    [until_first_score(programs, arguments, env, has_scored) for env in (os.environ, environment())]
                    for _ in range(3)
                ],
                axis=0,
            )
            report(
                f"The first start of {what}, to its first score, against release 2",
                f"{ours / theirs:.2f} times as long ({ours:.1f} s, {theirs:.1f} s)",
            )


def scrape():
    """Each of 1,000 groups has a warm window and a live curve."""
    random = np.random.default_rng(0)
    messages = [
        {"id": k, "group": f"press-{group}", "values": wave(random, 10).tolist(), "final": k < 4}
        for group in range(1000)
        for k in range(5)
    ]
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        (folder / "in").mkdir()
        write_lines(folder / "in/0.jsonl", messages)
        options = "--watch", folder / "in", "--window", 4
        daemons = [programs.daemon(*options, launcher=LAUNCHER, env=env) for env in (os.environ, environment())]
        for daemon in daemons:
            until(lambda one=daemon: one.out.count('"status"') >= len(messages) or time.sleep(1), "the scores")
        ours, theirs = in_turns(*(partial(get, daemon.url + "/metrics") for daemon in daemons), rounds=9)
    report(
        "`/metrics` with 1,000 groups, against release 2",
        f"{theirs / ours:.1f} times as fast ({1000 * ours:.0f} ms, {1000 * theirs:.0f} ms)",
    )


def function_step():
    random = np.random.default_rng(0)
    for count in (30, 100):
        messages = [{"id": k, "values": wave(random, count).tolist()} for k in range(2500)]
        rounds = [messages[k : k + 30] for k in range(1300, 2500, 30)]
        compare(f"A step at 1,000 for functions of {count} samples", messages[:1300], rounds, window=1000)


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
        daemons = [programs.daemon(*options, launcher=LAUNCHER, env=env) for env in (os.environ, environment())]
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
