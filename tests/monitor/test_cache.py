"""The distances that are kept for a restart spare work, and change no result."""

import numpy as np
import pytest
from support.curves import Monitor, history, stream, undisturbed, wave, write_lines
from support.processes import launcher, until
from support.stores import stored_results

from stormdepth.connectors.storage import distance_cache
from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.core.reference import window as windows
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime import cache_writer
from stormdepth.monitor.scoring.scorer import Scorer

RULES = {"window": 60, "warm_up": 5}
WAVES = [{"id": f"past-{k}", "group": "NA", "values": wave(np.random.default_rng(k % 70)).tolist()} for k in range(140)]


@pytest.fixture(autouse=True)
def small_windows_too(monkeypatch):
    monkeypatch.setattr(cache_writer, "_LEAST_WORK", 1)
    monkeypatch.setattr(distance_cache, "_SPARE", 0)


def restarted(stored, folder, **rules):
    monitor = Monitor(stored, **RULES | rules)
    monitor.scorer = Scorer(Settings(Rules(**RULES | rules)), stored, load_distances=DistanceCache(folder).load)
    return monitor


def kept(messages, folder):
    cache_writer.CacheWriter(DistanceCache(folder), (monitor := undisturbed(messages, **RULES)).scorer).save()
    return monitor


@pytest.mark.parametrize("since", [0, 9, 45], ids=["a stop", "a kill", "a kill long after"])
@pytest.mark.parametrize("messages", [history(140), WAVES], ids=["tracks", "functions"])
def test_only_the_members_that_have_come_since_are_aligned(messages, since, tmp_path):
    monitor = kept(messages[:75], tmp_path)
    changes = [messages[0] | {"id": "past-70"}, {"id": "past-71", "group": "NA", "deleted": True}]
    monitor.send(*messages[75 : 75 + since], *changes * bool(since))
    ours, theirs = restarted(monitor.stored, tmp_path), Monitor(monitor.stored, **RULES)
    assert ours.scorer.pairs <= {0: 0, 9: 10 * 59, 45: theirs.scorer.pairs}[since]
    for one in (ours, theirs):
        one.send(messages[1] | {"id": "live", "final": False}, *messages[75 + since :])
    assert ours.scores == theirs.scores and len(ours.scores) > 20


@pytest.mark.parametrize("fault", ["cut", "flipped", "empty", "longer", "kernel", "rounding", "points", "window"])
def test_a_cache_that_is_damaged_or_of_something_else_is_not_used(fault, tmp_path, monkeypatch, caplog):
    monitor = undisturbed(history(70), **RULES)
    if fault == "rounding":  # as on another processor
        monitor.scorer.windows()[0][1]._matrix.arrays(60)[0][:] *= 1 + 2**-20
    cache_writer.CacheWriter(DistanceCache(tmp_path), monitor.scorer).save()
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    spoilt = {
        "cut": whole[:-9],
        "flipped": whole[:9000] + b"\x7f\x01" + whole[9002:],
        "empty": b"",
        "longer": whole * 2,
    }
    file.write_bytes(spoilt.get(fault, whole))
    monkeypatch.setattr(windows, "VERSION", "next" if fault == "kernel" else windows.VERSION)
    rules = {fault: 40} if fault in ("points", "window") else {}
    ours, theirs = restarted(monitor.stored, tmp_path, **rules), Monitor(monitor.stored, **RULES | rules)
    assert ours.scorer.pairs == theirs.scorer.pairs > 0 and ("is damaged" in caplog.text) == (fault in spoilt)
    assert ours.send(*history(80)[70:]) == theirs.send(*history(80)[70:])


def test_it_leaves_the_disk_to_the_state_and_goes_with_its_group(tmp_path, monkeypatch, caplog):
    monitor = kept(history(20), tmp_path)
    monitor.reset("NA")
    cache_writer.CacheWriter(DistanceCache(tmp_path), monitor.scorer).save()
    monkeypatch.setattr(distance_cache, "_SPARE", 2**60)
    kept(stream(60), tmp_path)
    assert list(tmp_path.iterdir()) == [] and caplog.text.count("a restart will be slower") == 1


def test_a_daemon_keeps_it_at_a_stop(programs, tmp_path):
    (tmp_path / "in").mkdir()
    eager = launcher("from stormdepth.monitor.runtime import cache_writer; cache_writer._LEAST_WORK = 1")
    options, storms = ("--watch", tmp_path / "in", "--state", tmp_path / "state", "--poll", 0.05), history(51)
    for name, messages in (("1", storms[:50]), ("2", storms[50:])):
        daemon = programs.daemon(*options, launcher=eager).ready()
        write_lines(tmp_path / "in" / name, messages)
        until(lambda daemon=daemon, sent=messages: daemon.metric("curves_total") == len(sent), "the scores")
        aligned = until(lambda daemon=daemon: daemon.metric("distances_total"), "the count")
        daemon.stop()
    assert aligned == 50 and stored_results(tmp_path / "state") == undisturbed(storms).scores
