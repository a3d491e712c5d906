"""The scoring step, the commands, and the way through Kafka."""

import itertools
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from bench import cores, in_turns, many_storms, real_storms, report, seconds
from support.processes import cli

from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.connectors.readers import read_file
from stormdepth.core.times import to_iso, to_seconds
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.scoring.scorer import Scorer
from stormdepth.monitor.state.records import CurveRecord, Detail, GroupRecord

SAMPLED = ("times", "lat", "lon")
GONE = dict.fromkeys(SAMPLED) | {"deleted": True}


def _full_scorer(window):
    """Restore a full window. The calibration scores are made up, since they do not affect the time."""

    def scores(order):
        return {"motion": 1.8 * order / window}

    stored = {("group", "NA"): encode(GroupRecord("track"))}
    for order, storm in enumerate(many_storms(window), 1):
        stored["curve", "NA", storm["id"]] = encode(
            CurveRecord(order, "", position=order, detail=Detail(storm, 0), calibration_scores=scores(order))
        )
    return Scorer(Settings(Rules(window=window)), stored)


def step():
    """From a message's bytes to its score's, with every incremental update, on one core."""
    messages = iter([encode(storm) for storm in many_storms(8000)])

    def steps(scorer):
        for _ in range(100):
            encode(scorer.step(decode(next(messages)), 0).score)
        scorer.drain()

    small, start = _full_scorer(1000), time.perf_counter()
    large = _full_scorer(10_000)
    report("Restoring a window of 10,000, on two cores", f"{time.perf_counter() - start:.0f} s")
    window = small._groups["NA"].shape.window
    curves = [window.geometry.encode(decode(encode(storm)).samples) for storm in many_storms(100)]
    with cores(1):
        for _ in range(10):  # until the order statistics are refilled at their steady rate
            steps(small), steps(large)
        row, whole, big = in_turns(
            lambda: [window.geometry.row(curve, window._bank, window._slots[1:]) for curve in curves],
            lambda: steps(small),
            lambda: steps(large),
            rounds=11,
        )
    report(
        "A scoring step against its bare row, at 1,000",
        f"{whole / row:.2f} times ({whole * 10:.2f} ms, {row * 10:.2f} ms)",
    )
    report("A scoring step at 10,000 against one at 1,000", f"{big / whole:.1f} times ({big * 10:.1f} ms)")


def start():
    (helped,) = in_turns(lambda: cli("--help"))
    report("`stormdepth --help`", f"{helped:.2f} s")
    if folder := os.environ.get("STORMDEPTH_TEST_DATA"):
        (read,) = in_turns(lambda: read_file(Path(folder) / "hurdat2/atlantic-1851-2024.txt"))
        report("Reading the Atlantic HURDAT2 file", f"{read:.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        demo = seconds(
            lambda: cli("demo", "--exit", "--listen", "127.0.0.1:0", env=os.environ | {"NUMBA_CACHE_DIR": cache})
        )
    report("`stormdepth demo --exit`, from a cold compile", f"{demo:.0f} s")


def judges():
    """Whole commands on the Atlantic file, at the defaults and with the shape judge alone."""
    if not (folder := os.environ.get("STORMDEPTH_TEST_DATA")):
        return report("The judges' cost", "not run: STORMDEPTH_TEST_DATA is not set")
    atlantic, deck = (Path(folder) / name for name in ("hurdat2/atlantic-1851-2024.txt", "atcf/b-decks/bal052023.dat"))
    for what, arguments in {
        "The Atlantic from 1960, fix by fix": ("--live", "--since", 1960, "--reference-until", 1959, atlantic),
        "The whole Atlantic file as history, then one storm": ("--ongoing", deck),
    }.items():
        command = partial(cli, "replay", "--format", "jsonl", "--reference", atlantic, *arguments)
        on, off = in_turns(
            command,
            partial(command, "--motion-budget", 0, "--intensity-budget", 0),
            rounds=1 if "--live" in arguments else 5,
        )
        report(f"{what}, against the shape judge alone", f"{on / off:.2f} times ({on:.1f} s, {off:.1f} s)")


def with_ensembles(count):
    """Real storms at their 20th fix, each plain and with members: the real next five days, pushed off the track."""
    random = np.random.default_rng(0)
    for number, storm in enumerate([storm for storm in real_storms() if len(storm.lat) >= 40][:count]):
        now = {"id": number, "group": "NA", "final": False} | {key: getattr(storm, key)[:20] for key in SAMPLED}
        now["channels"] = {"wind": [50] * 20}
        members = [
            {"name": f"EE{k:02}" if k else "OFCL", "times": storm.times[20:40], "channels": {"wind": [50] * 20}}
            | {key: (getattr(storm, key)[20:40] + random.normal(0, 0.2, 20).cumsum()).tolist() for key in SAMPLED[1:]}
            for k in range(52)
        ]
        yield now, now | {"forecast": {"issued": storm.times[19], "members": members}}


def ensemble():
    """Each message is a new storm's first, so that nothing is known of it."""
    scorer, names = Scorer(Settings(), {}), itertools.count()
    for storm in real_storms():
        scorer.step(decode(encode(storm)), 0)
    plain, whole = zip(*with_ensembles(40), strict=True)

    def steps(messages):
        rounds = iter([[encode(message | {"id": next(names)}) for message in messages] for _ in range(6)])
        return lambda: [encode(scorer.step(decode(message), 0).score) for message in next(rounds)]

    with cores(1):
        alone, many = in_turns(steps(plain), steps(whole)) / len(plain) * 1e3
    report(
        "A live fix with 51 members, against one with none", f"{many / alone:.1f} times ({many:.1f} ms, {alone:.1f} ms)"
    )


def largest_forecast():
    """Each of 200 tracks is a random walk of 120 samples, which nearly fills a message."""
    random, scorer = np.random.default_rng(0), Scorer(Settings(), {})
    for storm in real_storms():
        scorer.step(decode(encode(storm)), 0)
    issued = to_seconds("2020-09-13T12:00")

    def track(count, start, step, spread):
        lat, lon = (np.array([[25], [-60]]) + random.normal(0, spread, (2, count)).cumsum(axis=1)).round(1).tolist()
        times = [to_iso(start + k * step)[:16] for k in range(count)]
        return {"times": times, "lat": lat, "lon": lon, "channels": {"wind": [90] * count}}

    def first_messages(what, members):
        for number in range(5):
            storm = {"id": f"{what}-{number}", "group": "NA", "final": False} | track(
                20, issued - 19 * 21600, 21600, 0.5
            )
            yield encode(storm | {"forecast": {"issued": to_iso(issued), "members": members}})

    for what, members in {
        "ensemble members, hourly": [{"name": f"E{k}"} | track(120, issued + 3600, 3600, 0.2) for k in range(200)],
        "official forecasts, daily": [
            {"name": "OFCL", "model": f"M{k}"} | track(120, issued + 86400, 86400, 1) for k in range(200)
        ],
    }.items():
        with cores(1):
            taken = [seconds(lambda raw=raw: scorer.step(decode(raw), 0)) for raw in first_messages(what, members)]
        report(f"A live fix with 200 {what}, of 120 samples each", f"{np.median(taken):.2f} s")
