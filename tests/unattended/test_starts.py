"""What a start makes of a damaged state, a passing fault, a full disk and another system."""

import os
import resource
import shutil
import socket
import sqlite3
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest
from support.curves import history, odd_storm, write_lines
from support.processes import ROOT, cli, launcher, run, until
from support.stores import stored_results

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.feeds.offsets import read_offsets
from stormdepth.connectors.storage.sqlite import Store
from stormdepth.core.stats.parallel import usable_cores
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.scoring.scorer import Scorer

SAMPLE = ROOT / "tests/samples/format-2.db"


def python(script, **more):
    return run(sys.executable, "-c", script, **more)


@pytest.fixture
def options(tmp_path):
    for name in ("in", "state"):
        (tmp_path / name).mkdir()
    return "--watch", tmp_path / "in", "--state", tmp_path / "state", "--listen", "127.0.0.1:0"


def open_state(folder):
    with closing(Store(folder)) as store:
        stored = store.load()
        read_offsets(stored), Scorer(Settings(), stored)


@pytest.mark.parametrize(
    "damage",
    [
        *(
            f"UPDATE state SET key = {key} WHERE key LIKE '%past-20\"]'"
            for key in (
                '\'["curve","NA","past\'',
                "'[\"curve\"]'",
                "'[]'",
                '\'["curwe","NA","past-20"]\'',
                '\'["curve","NB","past-20"]\'',
                '\'["curve","NA","past-2X"]\'',
                "CAST(x'5bff' AS TEXT)",
                "NULL",
            )
        ),
        *(
            f"UPDATE state SET value = x'7bff' WHERE key LIKE '[\"{kind}%'"
            for kind in ("curve", "group", "sent", "format")
        ),
        "UPDATE state SET value = replace(value, 'track', 'trick') WHERE key LIKE '[\"group%'",
        "DELETE FROM state",
        "DROP TABLE state",
    ],
)
def test_a_damaged_state_is_named_with_the_way_to_the_backup(damage, tmp_path):
    with closing(sqlite3.connect(shutil.copy(SAMPLE, tmp_path / "state.db"))) as db, db:
        db.execute(damage)
    with pytest.raises(Damaged, match=r"is damaged \(.*Restore a backup.*operations.md#backup-and-restore"):
        open_state(tmp_path)


def test_any_flipped_byte_opens_or_is_named(tmp_path):
    whole, random, named = SAMPLE.read_bytes(), np.random.default_rng(0), 0
    keys = [at for at in range(len(whole)) if whole.startswith(b'["', at)]
    for at in [*random.choice(keys, 40) + random.integers(-4, 20, 40), *random.integers(0, 4096, 20)]:
        (folder := tmp_path / str(at)).mkdir(exist_ok=True)
        (folder / "state.db").write_bytes(whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :])
        try:
            open_state(folder)
        except Damaged:
            named += 1
    assert named > 10


@pytest.mark.process
def test_a_state_of_no_bytes_exits_with_2_and_keeps_its_log(options, tmp_path):
    (tmp_path / "state/state.db").touch()
    (tmp_path / "state/state.db-wal").write_text("the last commits")
    assert "state.db is damaged (it has no bytes). Restore a backup" in cli("run", *options, code=2).stderr
    assert (tmp_path / "state/state.db-wal").exists()


def test_a_kill_while_the_state_is_first_made_is_no_damage(tmp_path):
    (tmp_path / "state.new").write_text("half")
    open_state(tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["state.db"]


@pytest.mark.process
def test_only_a_lasting_fault_exits_with_2_under_systemd(options, tmp_path):
    under_systemd = {"env": os.environ | {"INVOCATION_ID": "1"}}
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = "--listen", f"127.0.0.1:{taken.getsockname()[1]}"
        assert "Address already in use" in cli("run", *options, *busy, code=1).stderr
    for late in ("--watch", "--reference", "--config"):
        cli("run", *options, late, tmp_path / "not-yet-mounted", code=1, **under_systemd)
    for wrong in (("--window", 0), ("--reference", tmp_path)):
        cli("run", *options, *wrong, code=2, **under_systemd)
    assert "RestartPreventExitStatus=2\n" in (ROOT / "deploy/systemd/stormdepth.service").read_text()


@pytest.mark.process
def test_with_its_cache_on_a_full_disk_or_damaged_a_kernel_runs_and_says_so_once(tmp_path):
    script = (
        "import numpy as np; from stormdepth.core.kernel import alignment as kernel\n"
        "from stormdepth.core.stats import order_statistics\n"
        "order_statistics._quickselect(np.ones(2, 'f'), 0, 1, 0)\n"
        "print(kernel._chord_span(9), len(kernel._chord_span.stats.cache_hits))"
    )
    env = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    full = python(script, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)), **env)
    assert full.stdout == "6 0\n" and full.stderr.count("Running without the kernel's cache") == 1
    python(script, **env)
    for file in tmp_path.rglob("*.nb[ci]"):
        file.write_bytes(file.read_bytes()[:50])
    assert [python(script, **env).stdout for _ in range(2)] == ["6 0\n", "6 1\n"]


@pytest.mark.process
def test_a_daemon_has_compiled_every_kernel_before_its_first_message():
    script = """
import gc, numba
from stormdepth.monitor.runtime.warm import warm_up
from support import curves
warm_up()
gc.unfreeze()
def compiled():
    kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return {(one.__name__, len(one.overloads)) for one in kernels}
before = compiled()
shapes = [
    {"id": k, "group": f"{field}{closed}", "closed": closed}
    | {field: curves.path(curves.np.random.default_rng(k), loops=3 * (k > 11)).tolist()}
    for k in range(13) for field, closed in [("points", True), ("points", False), ("values", False)]
]
curves.undisturbed(curves.mixed(500, groups=2) + shapes, warm_up=10, budget=0.1)
print(sorted(compiled() - before))
"""
    assert python(script, cwd=ROOT / "tests").stdout == "[]\n"


@pytest.mark.process
def test_without_posix_modules_all_but_the_state_folder_works(options, tmp_path):
    windows = launcher("import sys, os; sys.modules.update(fcntl=None, resource=None); del os.sched_getaffinity")
    file = write_lines(tmp_path / "a.jsonl", history(3))
    run(*windows, "replay", file)
    assert "needs a file lock" in run(*windows, "run", *options, code=2).stderr
    python("import sys; sys.modules.update(fcntl=None); import stormdepth.monitor.commands.demo")


def test_with_watch_a_message_that_crashes_the_scorer_bars_only_its_content(programs, options, tmp_path):
    fragile = launcher(
        "from stormdepth.monitor.scoring.group import Group\nreal = Group.score\n"
        "Group.score = lambda self, curve, past: 1 / 0 if curve.name == 'Bad' else real(self, curve, past)"
    )
    daemon = programs.daemon(*options[:4], "--poll", 0.05, "--dormant-after", "never", launcher=fragile)
    write_lines(tmp_path / "in/a.jsonl", [odd_storm(name="Bad", final=False)])
    until(lambda: daemon.metric("rejected_total", reason="internal"), "the rejection")
    write_lines(tmp_path / "in/a.jsonl", [odd_storm(name="Mended", final=False)])
    until(lambda: daemon.metric("curves_total"), "the next version")
    assert [score["name"] for score in stored_results(tmp_path / "state")] == ["Mended"]


def test_a_first_start_says_that_it_compiles_and_its_helpers_end_with_it(programs, options, tmp_path):
    daemon = programs.daemon(*options[:4], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    until(lambda: "Compiled " in daemon.log, lambda: daemon.log)
    helpers = psutil.Process(daemon.process.pid).children()
    assert "That is needed only once" in daemon.log and len(helpers) == 2 * (usable_cores() > 1)
    daemon.kill()
    until(lambda: not any(one.is_running() and one.status() != "zombie" for one in helpers), "the helpers to end")
    assert "Compil" not in programs.daemon(*options[:4]).ready().log
