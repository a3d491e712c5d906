"""A window's distances take memory only as it fills, and a lack of memory stops neither the daemon nor its groups."""

import resource
import tracemalloc

import numpy as np
import psutil
import pytest
from support.curves import Monitor, history, plain_storm, undisturbed, wave, write_lines
from support.loops import Memory, run
from support.processes import until
from support.stores import stored_results

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.core.storms import winds
from stormdepth.core.times import to_iso
from stormdepth.monitor.page.routes import route
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime import daemon as daemons
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.scoring.group import Group
from stormdepth.monitor.telemetry.snapshots import Snapshots


def waves(group, count, samples=8):
    random = np.random.default_rng(0)
    return [{"id": k, "group": group, "values": wave(random, samples).tolist()} for k in range(count)]


def test_a_small_group_in_a_large_window_takes_little_memory():
    undisturbed(waves("first", 40), window=3000, warm_up=2)  # compile first
    tracemalloc.start()
    monitor = undisturbed([one for group in range(30) for one in waves(f"g{group}", 6)], window=3000, warm_up=2)
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert monitor.scores[-1]["p_value"] and taken < 30 * 300_000  # The whole matrix of one group takes 36 MB.


def test_distances_count_against_the_limit_and_a_full_group_goes_on_with_what_it_has():
    monitor = Monitor(settings=Settings(Rules(window=3000), memory=40))
    with pytest.raises(Refusal, match=r"group a would hold over 20 MiB.* lower --window or raise --memory"):
        monitor.send(*waves("a", 3000, samples=3))
    view = monitor.scorer.view("a")
    count = len(view.references)
    assert view.held > 4 * count**2 + 14_000 * count and 900 < count < 1200
    assert monitor.send(waves("a", 1, samples=3)[0] | {"values": [1, 5, 2]}).p_value and monitor.send(plain_storm())
    monitor.reset("a")
    assert monitor.scorer.view("NA").held < 50_000 and monitor.send(*waves("b", 50))


def test_the_default_limit_has_room_for_any_full_window_of_storms():
    for window in (300, 3000, 20_000):
        assert Settings(Rules(window=window)).memory_limit * 2**20 / 2 > 75_000 * window + 5 * window**2


def test_two_messages_that_each_run_out_of_memory_are_both_rejected(monkeypatch):
    real = Group.score

    def score(self, curve, past):
        if curve.group == "large":
            raise MemoryError
        return real(self, curve, past)

    monkeypatch.setattr(Group, "score", score)
    run(transport := Memory([*waves("large", 5), plain_storm()]))
    assert [one.reason for one in transport.rejections] == ["limit"] * 5 and len(transport.results) == 1


def test_a_loop_that_fails_again_and_again_is_not_healthy_until_it_gets_on(monkeypatch, caplog):
    snapshots, answers, real = Snapshots(), [], Loop._restore

    def restore(self):
        answers.append(route(snapshots, "/-/healthy"))
        if len(answers) < 5:
            raise MemoryError
        return real(self)

    monkeypatch.setattr(Loop, "_restore", restore)
    monkeypatch.setattr(daemons, "_FIRST_PAUSE", 0)
    run(Memory([plain_storm()]), snapshots)
    assert [answer.status for answer in answers] == [200, 200, 200, 503, 503]
    assert "failed 4 times in a row, because memory ran out" in answers[-1].body
    assert route(snapshots, "/-/healthy").status == 200 and "Raise the cap on memory" in caplog.text


def test_under_a_cap_on_memory_many_groups_fit_and_then_new_ones_are_refused_while_others_go_on(programs, tmp_path):
    (folder := tmp_path / "in").mkdir()
    options = "--watch", folder, "--state", tmp_path / "state", "--poll", 0.05, "--window", 3000, "--warm-up", 2
    daemon = programs.daemon(*options, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2_048_000_000,) * 2))
    write_lines(folder / "1.jsonl", [one for group in range(30) for one in waves(f"g{group}", 6)])
    until(lambda: daemon.metric("curves_total") == 180, lambda: daemon.log)

    cap = psutil.Process(daemon.process.pid).memory_info().vms + 125 * 2**20
    resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, (min(cap, 2_048_000_000),) * 2)
    write_lines(folder / "2.jsonl", [*waves("new", 3), *waves("g0", 9)[6:], plain_storm()])
    until(lambda: daemon.metric("curves_total") == 184, lambda: daemon.log)
    rejected = stored_results(tmp_path / "state", "rejected")
    assert len(rejected) == 3 and "the system allows this process little more" in rejected[0]["detail"]
    assert "memory ran out" not in daemon.log and daemon.status("/-/healthy") == 200


def test_the_work_on_a_forecast_does_not_grow_with_the_storms_past_and_a_long_name_is_cut(monkeypatch):
    def still(start, count):
        times = [to_iso(1.6e9 + 3600 * (start + k)) for k in range(count)]
        return {"times": times, "lat": [25] * count, "lon": [-60] * count, "channels": {"wind": [90] * count}}

    members = [still(1000, 50) | {"name": f"{k}" + "x" * 1000} for k in range(200)]
    message = {"id": "still", "group": "NA", "final": False, **still(0, 1000)}
    message["forecast"] = {"issued": message["times"][-1], "members": members}
    monitor = undisturbed(history(40, reference=True, channels={"wind": [40] * 30}))
    stalls, real = [], winds._stalls
    monkeypatch.setattr(winds, "_stalls", lambda *given: stalls.append(real(*given)) or stalls[-1])
    assert monitor.send(message).outlook.ensembles[0].stall == 200
    assert sum(map(len, stalls)) < 200 * 70 + 3 * 1000
    assert {len(track.name) for track in decode(encode(message)).forecast.members} == {256}
