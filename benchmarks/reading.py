"""A long table of two million rows, against pandas."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bench import cores, report

# Each prints its seconds and its peak memory. The first import is not timed, but ours of pyarrow is.
_TIMED = """
import sys, time
{}
start = time.perf_counter()
curves = {}
assert len(curves) == 10_000
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
_OURS = _TIMED.format("from stormdepth.connectors.readers import read_file", "read_file(sys.argv[1])")
_PANDAS = _TIMED.format("import pandas", '[rows for _, rows in pandas.read_csv(sys.argv[1]).groupby("id")]')


def _run(code, file):
    return list(map(float, subprocess.check_output([sys.executable, "-c", code, file]).split()))


def long_table():
    random, count = np.random.default_rng(0), 2_000_000
    ids, steps = np.divmod(np.arange(count), 200)
    stamps = np.datetime64("2024-01-01T00:00:00") + np.arange(count)
    tables = {
        "one value": {"id": ids, "time": steps / 10, "value": random.normal(size=count).round(4)},
        "timestamps and three channels": {"id": np.char.add("run", ids.astype(str)), "time": stamps}
        | {name: random.normal(size=count).round(4) for name in ("flow", "heat", "speed")},
    }
    for what, columns in tables.items():
        with tempfile.TemporaryDirectory() as folder, cores(1):
            pd.DataFrame(columns).to_csv(file := Path(folder) / "long.csv", index=False)
            (ours, peak), (theirs, _) = np.median(
                [[_run(code, file) for code in (_OURS, _PANDAS)] for _ in range(5)], 0
            )
        report(
            f"Reading 2 million rows with {what}, against pandas' `read_csv` and `groupby`",
            f"{ours / theirs:.2f} times ({ours:.1f} s, {theirs:.1f} s), in {peak * 1024 / 1e6:.0f} MB",
        )
