"""Large scans and large windows: their memory, their use of more cores, and a restart."""

import os
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from bench import CORES, cores, many_storms, report, seconds
from support.curves import write_lines
from support.dask import Dask
from support.processes import STORMDEPTH, Programs, cli, until

from stormdepth.connectors.storage.sqlite import Store
from stormdepth.connectors.transport import Batch
from stormdepth.monitor.state.records import CurveRecord, Detail, GroupRecord

_NEVER = "--dormant-after", "never"


@contextmanager
def _programs():
    with tempfile.TemporaryDirectory() as name, Programs(Path(name), quiet=True) as programs:
        (programs.folder / "in").mkdir()
        yield programs


def _peak_megabytes(program):
    """In MB."""
    status = Path(f"/proc/{program.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def scan():
    with _programs() as programs:
        file, taken = write_lines(programs.folder / "storms.jsonl", many_storms(8000)), {}
        for count in (1, 2):
            with cores(count):
                taken[count] = seconds(lambda: cli("scan", "--format", "jsonl", file))
    ratio = taken[1] / taken[2]
    report("Two cores against one: `scan` of 8,000 tracks, start to end", f"{ratio:.2f} times ({taken[2]:.0f} s)")


def cluster():
    """The scheduler and the command share the workers' cores."""
    with _programs() as programs:
        file, dask, taken, said = write_lines(programs.folder / "s.jsonl", many_storms(8000)), Dask(programs), [], []
        for core in CORES[:2]:
            dask.add_worker(preexec_fn=partial(os.sched_setaffinity, 0, [core]))
            with cores(len(dask.workers)):
                command = "scan", "--format", "jsonl", "--scheduler", dask.address, file
                taken.append(seconds(lambda command=command: said.append(cli(*command).stdout)))
    same = "the same output" if said[0] == said[1] else "ANOTHER OUTPUT"
    report(
        "The same on two one-core Dask workers, against one",
        f"{taken[0] / taken[1]:.2f} times ({taken[1]:.0f} s), {same}",
    )


def large_scan():
    """Fewer points shorten it from most of an hour. The default's 50 take 0.7 kB more for each track."""
    with _programs() as programs:
        file = write_lines(programs.folder / "storms.jsonl", many_storms(50_000))
        command = [STORMDEPTH, "scan", "--format", "csv", "--points", "4", file]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    report("`scan`'s peak memory for 50,000 tracks", f"{usage.ru_maxrss * 1024 / 1e6:,.0f} MB")


def _stored_window(folder, window):
    """Store a full window. The calibration scores are made up, since they do not affect the time."""
    folder.mkdir()
    records = {("group", "NA"): GroupRecord("track", 2, 50, (25.0, -60.0))}
    for order, storm in enumerate(many_storms(window), 1):
        scores = {"motion": 1.8 * order / window}
        records["curve", "NA", storm["id"]] = CurveRecord(
            order, "", position=order, detail=Detail(storm, 0), calibration_scores=scores
        )
    with closing(Store(folder)) as store:
        store.commit(Batch(changes=records))
    return "--watch", folder.parent / "in", "--state", folder, "--window", window


def _ready(daemon):
    until(lambda: daemon.status("/-/ready") == 200 or time.sleep(0.2), lambda: daemon.log, 900)
    return daemon


def memory():
    """After a restore, 200 finished storms and a live one, whose precedents need every reference to be indexed."""
    for window in (300, 3000, 6500):  # the last is where it comes nearest to 300 MB + 6 N² bytes
        with _programs() as programs:
            daemon = _ready(programs.daemon(*_stored_window(programs.folder / "state", window), *_NEVER))
            _report_memory(daemon, programs.folder, window)


def _report_memory(daemon, folder, window):
    write_lines(folder / "in/new.jsonl", [*many_storms(200), *many_storms(1, final=False)])
    until(lambda: daemon.metric("curves_total") == 201 or time.sleep(1), "the scores", 900)
    report(f"The daemon's peak memory at a window of {window:,}", f"{_peak_megabytes(daemon):,.0f} MB")


def restart():
    """From the command to ready. The kill comes when the cache lacks the newest 200 references."""
    with _programs() as programs:
        options = *_stored_window(programs.folder / "state", 10_000), *_NEVER

        def start(**more):
            begun, daemon = time.perf_counter(), _ready(programs.daemon(*options, **more))
            return time.perf_counter() - begun, daemon

        bare, daemon = start()
        _report_memory(daemon, programs.folder, 10_000)
        daemon.kill()
        killed, daemon = start()
        daemon.stop()
        stopped, _ = start()
    for what, cached in {"after a stop": stopped, "after a kill": killed}.items():
        report(
            f"A restart with `--state` at 10,000 {what}, against one with no cache",
            f"{bare / cached:.1f} times as fast ({cached:.0f} s, {bare:.0f} s)",
        )
