"""A scan stores no distances, and may share its rows over a cluster. No result depends on either."""

import re
import tracemalloc

import numpy as np
import pytest
from support.curves import history, odd_storm, path, wave, write_lines
from support.dask import Dask
from support.processes import PATIENCE, cli, free_port, launcher, until

from stormdepth.core.geometry import GEOMETRIES, OPEN, Choices, Samples
from stormdepth.core.reference import batch_window
from stormdepth.core.reference.window import Window
from stormdepth.core.stats import parallel

# A word of progress after each row.
CHATTY = launcher("from stormdepth.monitor.terminal import output; output._LOG_EVERY = 0")


def curves(kind, count):
    random = np.random.default_rng(count)
    make = {
        "track": lambda: path(random, 12),
        "function": lambda: wave(random, 12)[:, None].round(1),
        "multivariate": lambda: np.column_stack([wave(random, 8), wave(random, 8)]),
        "curve": lambda: path(random, 8),
    }[kind]
    made = [make() for _ in range(count)]
    made[count // 2 :: 7] = made[:1] * len(made[count // 2 :: 7])  # copies, for their ties
    return [Samples(one, np.arange(float(len(one)))) for one in made]


def assert_same(ours, theirs):
    for own, other in zip(ours, theirs, strict=True):
        assert np.array_equal(own, other)


@pytest.mark.parametrize(("threads", "grain", "widest"), [(1, 10**9, 384), (3, 1, 384), (2, 50_000, 3)])
@pytest.mark.parametrize(
    ("kind", "count"), [("track", 3), ("track", 260), ("function", 130), ("multivariate", 61), ("curve", 20)]
)
def test_a_batch_window_equals_a_window(kind, count, threads, grain, widest, monkeypatch):
    *members, query, expected = curves(kind, count + 2)
    (window := Window(GEOMETRIES[kind], count)).fill(enumerate(members))
    monkeypatch.setattr(parallel, "_threads", lambda cells: threads)
    monkeypatch.setattr(parallel.Executor, "grain", grain)
    monkeypatch.setattr(batch_window, "_WIDEST", widest)
    (ours := batch_window.BatchWindow(GEOMETRIES[kind], count, 1, OPEN, parallel.Executor())).fill(enumerate(members))
    assert_same(ours.statistics(), window.statistics())
    for index in range(count):
        assert_same(ours.score_reference(ours.index(index)), window.score_reference(index))
    ours.expect([expected])
    for curve in (query, expected):
        assert_same(ours.score_query(curve, False), window.score_query(curve, False))


def test_a_batch_window_aligns_few_rows_again_and_takes_far_less_than_a_matrix():
    count, members = 3000, curves("track", 3000)
    ours = batch_window.BatchWindow(GEOMETRIES["track"], count, 1, Choices(points=4), parallel.Executor())
    batch_window.BatchWindow(GEOMETRIES["track"], 9, 1, Choices(points=4), parallel.Executor()).fill(
        enumerate(members[:9])
    )  # compile
    tracemalloc.start()
    ours.fill(enumerate(members))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ours.pairs < 1.1 * count**2 / 2 and peak < 2 * count**2


@pytest.mark.services
def test_on_a_cluster_the_output_is_the_same_though_its_workers_are_killed(programs, tmp_path):
    dask, file = Dask(programs), write_lines(tmp_path / "storms.jsonl", [*history(500), odd_storm()])
    options, past = ("--format", "jsonl", "--points", 120), write_lines(tmp_path / "past.jsonl", history(40, seed=1))
    scan = programs.start(*CHATTY, "scan", file, *options, "--scheduler", dask.address)
    until(lambda: "has no workers. Waiting" in scan.log, lambda: scan.log)
    only = dask.add_worker()
    until(lambda: re.search(r"Aligning group NA: \d\d%, \d\d:\d\d left", scan.log), lambda: scan.log)
    only.kill()  # and with it the only copy of the curves
    assert scan.process.poll() is None and "NA: 100%" not in scan.log
    dask.add_worker()
    expected = cli("scan", file, *options).stdout
    assert scan.process.wait(PATIENCE) == 0 and scan.out == expected and "Traceback" not in scan.log
    against = "scan", file, "--format", "jsonl", "--reference", past
    assert cli(*against, "--scheduler", dask.address).stdout == cli(*against).stdout

    scan = programs.start(*CHATTY, "scan", file, "--points", 300, "--scheduler", dask.address)
    until(lambda: "Aligning" in scan.log, lambda: scan.log)
    dask.scheduler.kill()
    assert scan.process.wait(PATIENCE) == 1
    assert f"the Dask scheduler at {dask.address} has stopped answering" in scan.log
    assert "Traceback" not in scan.log


def test_a_scheduler_that_cannot_be_had_is_named(programs, tmp_path):
    file, address = write_lines(tmp_path / "storms.jsonl", history(3)), f"127.0.0.1:{free_port()}"
    hasty = launcher("from stormdepth.connectors import dask_executor; dask_executor._SCHEDULER_WAIT = 1")
    for command, given, code, cause in [
        (hasty, address, 1, f"no Dask scheduler answers at {address}"),
        (hasty, "http://127.0.0.1:1", 2, "It should be as in tcp://"),
        (launcher("import sys; sys.modules['distributed'] = None"), address, 2, "pip install '.[dask]'"),
    ]:
        scan = programs.start(*command, "scan", file, "--scheduler", given)
        assert scan.process.wait(PATIENCE) == code and cause in scan.log and "Traceback" not in scan.log
