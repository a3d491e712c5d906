"""What the benchmarks share: a stopwatch, one core, and storms to time."""

import os
import time
from contextlib import contextmanager
from functools import cache

import numpy as np

from stormdepth.connectors.messages.codec import check
from stormdepth.monitor.commands.demo import storms

CORES = sorted(os.sched_getaffinity(0))


@contextmanager
def cores(count):
    """Child processes inherit it."""
    os.sched_setaffinity(0, CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(*works, rounds=5):
    """The median time of each. They take turns, so that a slow spell of the machine hits all alike."""
    for work in works:
        work()
    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def report(what, measured):
    print(f"| {what} | {measured} |", flush=True)


@cache
def real_storms():
    return [item.message for item in storms() if len(item.message.lat) >= 8]


def real_tracks():
    return [check(message).samples.values for message in real_storms()]


def many_storms(count, **fields):
    """Real storms, each pushed off its track by a random walk of its own."""
    random, messages = np.random.default_rng([count]), []
    for number in range(count):
        storm = real_storms()[random.integers(len(real_storms()))]
        walk = random.normal(0, 0.12, (2, len(storm.lat))).cumsum(axis=1)
        lat, lon = (walk + np.array([storm.lat, storm.lon])).clip(-180, 89).round(2).tolist()
        messages.append(
            {"id": f"{count}-{number}", "group": "NA", "times": storm.times, "lat": lat, "lon": lon} | fields
        )
    return messages
