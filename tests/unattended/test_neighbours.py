"""No group silences the storms of another."""

import logging
import re
import resource
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from support.curves import Monitor, history, junk, odd_storm, plain_storm, undisturbed, wave, write_lines
from support.loops import Memory, count, run
from support.processes import launcher, until

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.outputs import prometheus
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime import start
from stormdepth.monitor.scoring.group import Group
from stormdepth.monitor.state import retention
from stormdepth.monitor.telemetry import reports

PAST = history(reference=True)


def large(key, group):
    """The most memory for the fewest bytes: 0.2 MB of message, and 1.6 of numbers."""
    return f'{{"id":{key},"group":"{group}","final":false,"values":[{",".join("1" * 100_000)}]}}'.encode()


def peak(daemon):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]) >> 10


def medium(key, group, final=False):
    return {"id": key, "group": group, "values": [key % 7] * 10_000, "final": final}


def outline(key, dim=32, points=100):
    return {
        "id": key,
        "group": "solids",
        "closed": True,
        "points": np.random.default_rng(key).random((points, dim)).tolist(),
    }


def test_groups_share_the_series_and_storms_keep_theirs(monkeypatch):
    monkeypatch.setattr(prometheus, "CURVE_SERIES", 20)
    random = np.random.default_rng(0)
    waves = [{"id": k, "values": wave(random).tolist(), "reference": True} for k in range(40)]
    odd = [{"id": f"a{k}", "values": wave(random, cycles=5).tolist(), "final": False} for k in range(30)]
    quiet = [one | {"final": False, "group": "cars"} for one in junk(30)]
    snapshots = run(Memory([*odd, *quiet, odd_storm(final=False), plain_storm(final=False)]), past=PAST + waves, k=1)
    series = {one.name: one.samples for one in snapshots.metrics.collect()}["stormdepth_curve_alerting"]
    groups = [one.labels["group"] for one in series]
    assert [groups.count(name) for name in ("NA", "cars", "default")] == [2, 3, 15]
    assert count(snapshots, "curve_series_omitted") == 42


def test_a_busy_group_pushes_out_only_its_own_ids_and_alerts(monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 50)
    monkeypatch.setattr(retention, "KEPT_FINISHED", 12)
    monitor = undisturbed(
        [*history(40), odd_storm(), *(one | {"id": f"b{k}"} for k, one in enumerate(history(35)))], window=35
    )
    monitor.send(*({"id": k, "values": [0, 1 + k % 7 / 9 + 50 * (k % 15 == 0), 1]} for k in range(400)))
    remembered = sum(key[:2] == ("curve", "NA") for key in monitor.stored)
    assert "odd" in monitor.scorer.view("NA").entries and remembered >= 35 + 24
    assert len(monitor.alerts) > 20


def test_each_group_has_its_own_limit_on_live_curves(monkeypatch):
    monkeypatch.setattr(limits, "LIVE_CURVES", 5)
    transport = Memory([*({"id": k, "values": [1], "final": False} for k in range(8)), plain_storm(final=False)])
    snapshots = run(transport)
    assert transport.results[-1]["id"] == "plain" and len(transport.results) == 6
    assert count(snapshots, "refusals_total", group="default", limit="live") == 3


def test_the_limit_on_groups_spares_basins_and_groups_that_the_operator_has_named(monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 2)
    transport = Memory([plain_storm(group=name) for name in ("a", "b", "c", "WP", "mine")])
    snapshots = run(transport, settings=Settings(groups={"mine": Rules()}))
    assert [score["group"] for score in transport.results] == ["a", "b", "WP", "mine"]
    assert count(snapshots, "refusals_total", group="", limit="groups") == 1


def test_the_bytes_held_are_bounded_in_three_steps_and_freed_again():
    monitor, causes = Monitor(settings=Settings(memory=8)), {}
    for group in "abcdefghi":
        with pytest.raises(Refusal) as refusal:
            monitor.send(*(medium(key, group) for key in range(99)))
        causes[group] = str(refusal.value)
    assert "group a would hold over 4 MiB" in causes["a"] and "so group b may hold only" in causes["b"]
    assert "the groups would hold over 8 MiB" in causes["i"] and "raise --memory" in causes["i"]
    assert monitor.send(*PAST, plain_storm(final=False)).id == "plain"
    monitor = Monitor(monitor.stored, Settings(memory=1))  # what is held is restored, over the limit or not
    assert monitor.send(medium(0, "a", final=True)).final and monitor.scorer.view("a").live > 10
    monitor = Monitor(monitor.stored, Settings(memory=8))
    monitor.send(*({"id": key, "group": "a", "deleted": True} for key in range(99)))
    assert monitor.send(medium(50, "i"))


@pytest.mark.parametrize("kind", ["small", "long", "storms", "vectors"])
def test_what_a_curve_counts_as_is_no_less_than_what_it_takes(kind):
    messages = {
        "small": [{"id": k, "values": [k, 1], "final": False} for k in range(200)],
        "long": [medium(k, "default") for k in range(20)],
        "storms": [
            *history(100, group="default", channels={"wind": [30] * 30}),
            plain_storm(group="default", final=False),
        ],
        "vectors": [{"id": k, "values": one["points"]} for k in range(100) for one in [outline(k, 8)]],
    }[kind]
    undisturbed(messages[:40])  # compile first
    monitor = Monitor(window=100)
    tracemalloc.start()
    monitor.send(*messages)
    monitor.stored, monitor.scores = {}, []
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert taken / 1.1 <= monitor.scorer.view("default").held <= 6 * taken


def test_running_out_of_memory_is_blamed_on_memory_and_bars_nothing(monkeypatch, caplog):
    real, faults = Group.score, [MemoryError]

    def score(self, curve, past):
        if faults:
            raise faults.pop()
        return real(self, curve, past)

    monkeypatch.setattr(Group, "score", score)
    run(transport := Memory([plain_storm(), plain_storm()]))
    assert [one.reason for one in transport.rejections] == ["limit"] and len(transport.results) == 1
    assert "memory ran out" in caplog.text


def test_the_work_of_one_message_is_limited_above_real_use():
    with pytest.raises(Refusal, match=r"at 100 points of 32 dimensions.* the limit is 1,600 million.* --window of 193"):
        Monitor().send(outline(0))
    with pytest.raises(Refusal, match="at 1000 points of 2 dimensions"):
        Monitor(points=1000).send(outline(0, 2))
    for rules, message in [
        ({"window": 100}, outline(0)),
        ({"window": 20_000}, outline(0, 3)),
        ({"points": 300}, outline(0, 2)),
        ({"points": 1000}, plain_storm()),
        ({}, outline(0) | {"closed": False}),
    ]:
        assert Monitor(**rules).send(message).status == "warming"


def test_a_group_is_not_called_slow_for_the_time_that_numba_takes(monkeypatch, caplog):
    real = Group.score
    clock = [0.0]

    def score(self, *more):
        with global_compiler_lock:
            clock[0] += 5
        return real(self, *more)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(Group, "score", score)
    snapshots = run(Memory(history(3)))
    assert count(snapshots, "group_scoring_seconds_total", group="NA") == 15 and "is slow" not in caplog.text


def test_a_slow_group_is_named_once_and_a_restore_logs_its_progress(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    real = Group.score
    clock = [0.0]

    def score(self, *more):
        clock[0] += 0.11 if self.name == "EP" else 0.01
        return real(self, *more)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(reports, "_SLOW_GROUP", 0.25)
    monkeypatch.setattr(start, "_EVERY", 0)
    monkeypatch.setattr(Group, "score", score)
    snapshots = run(first := Memory([*history(7, group="EP"), *history(60)]))
    assert caplog.text.count("is slow") == caplog.text.count("Group EP is slow") == 1
    assert count(snapshots, "group_scoring_seconds_total", group="EP") == pytest.approx(0.77)
    run(Memory(first.messages, stored=first.stored))
    assert "Restoring the 60 curves of group NA: " in caplog.text and " s left" in caplog.text


def test_at_every_limit_under_2_gb_a_storm_is_scored_and_again_after_a_restart(programs, broker, topic, tmp_path, long):
    """The cap is on all that the process may write to, touched or not. The short form has smaller limits."""
    memory, live, groups = (limits.MEMORY_MIB, limits.LIVE_CURVES, limits.GROUPS) if long else (32, 100, 50)
    shrunk = f"from stormdepth.connectors import limits; limits.LIVE_CURVES, limits.GROUPS = {live}, {groups}"
    options = "--kafka", broker.address, "--topic", topic, "--reference", write_lines(tmp_path / "past", PAST)
    start = partial(
        programs.daemon,
        *(*options, "--memory", memory),
        launcher=launcher(shrunk),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9)),
    )
    floods = {
        "live": [{"id": k, "group": "many", "values": [1], "final": False} for k in range(live + 1)],
        "work": [outline(0)],
        "groups": [{"id": "first", "group": f"g{k}", "values": [1, 2], "final": False} for k in range(groups)],
        "memory": [large(k, f"g{group}") for group in range(2) for k in range(memory // 3)]
        + [large(k, f"g{group}") for group in range(2, 22) for k in range(memory // 100 + 1)],
    }
    daemon = start().ready()
    for turn, (limit, flood) in enumerate(floods.items(), 1):
        broker.send(topic, [*flood, odd_storm(limit, final=False)], compression_type="lz4")
        until(lambda turn=turn: daemon.metric("alerts_total", group="NA") == turn, lambda: daemon.log)
        assert daemon.metric("refusals_total", limit=limit) and daemon.metric("curve_alerting", id=limit) == 2
    held, peaks = daemon.metric("held_bytes") / 2**20, [peak(daemon)]
    assert memory - 2 < held < memory + 2 and "memory ran out" not in daemon.log
    daemon.stop()
    daemon = start()
    broker.send(topic, [odd_storm("after", group="WP", final=False)])
    until(lambda: daemon.metric("curves_total", group="WP"), lambda: daemon.log)
    print(f"\n{held:.0f} MiB held. The process's peak: {peaks[0]} MiB, and {peak(daemon)} with a restore.")
