"""Compare elastic_mean and elastic_depths with fdasrsf on real data. Prints the tables of docs/from-fdasrsf.md.

Usage: python benchmarks/means.py FOLDER_OF_REAL_DATA
"""

import gzip
import json
import sys
from pathlib import Path

import fdasrsf
import numpy as np
import pandas as pd
from bench import cores, real_tracks, seconds
from scipy.stats import spearmanr

from stormdepth import elastic_depths, elastic_mean


def resampled(values, count, times=None):
    times = np.arange(len(values)) if times is None else times
    return np.interp(np.linspace(times[0], times[-1], count), times, values)


def real_sets(data):
    """Yield the name and the curves of each set. The curves are taken evenly from the whole of each file."""
    yields = pd.read_csv(data / "treasury/yields-2017-2019.csv", index_col=0).dropna(axis=1)
    yield "Treasury yields", yields.to_numpy()[::10]
    rig = np.load(data / "cycles/hydraulic.npz")
    for sensor in rig.files:
        if rig[sensor].ndim == 2:
            yield f"Hydraulic rig, {sensor}", rig[sensor][3::75].astype(float)
    with gzip.open(data / "cycles/screws.jsonl.gz") as file:
        runs = list(map(json.loads, file))[3::50]
    for sensor in ("torque", "angle"):
        yield f"Screws, {sensor}", np.array([resampled(run[sensor], 80, run["seconds"]) for run in runs])
    yield "MPEG-7, x of one class", np.load(data / "outlines/mpeg7.npz")["curves"][12, :, 0]
    yield "Storms, latitude", np.array([resampled(np.asarray(track)[:, 0], 50) for track in real_tracks()[::21]])


def variances(aligned):
    """Return the variance of the aligned curves' SRVFs, which a Karcher mean minimises, and that of their values."""
    steps = np.diff(aligned)
    return np.array([(np.sign(steps) * np.sqrt(np.abs(steps))).var(axis=0).sum(), np.trapezoid(aligned.var(axis=0))])


def compare(name, curves):
    grid = np.linspace(0, 1, curves.shape[1])
    peer = fdasrsf.fdawarp(curves.T.copy(), grid)
    fit = elastic_mean(curves)
    peer_seconds = seconds(lambda: peer.srsf_align(verbose=False))
    speed = peer_seconds / np.median([seconds(lambda: elastic_mean(curves)) for _ in range(5)])
    srvf_ratio, value_ratio = variances(fit.aligned) / variances(peer.fn.T)
    pairs = zip(elastic_depths(curves), fdasrsf.elastic_depth(curves.T.copy(), grid, parallel=False), strict=True)
    amplitude, phase = (spearmanr(ours, theirs).statistic for ours, theirs in pairs)
    print(
        f"| {name} | {len(curves)} x {len(grid)} | {amplitude:.2f} | {phase:.2f} | {srvf_ratio:.2f} "
        f"| {value_ratio:.2f} | {speed:,.0f} |",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| Data | Curves x samples | Amplitude depths | Phase depths | Variance of SRVFs | Variance of values | Speed |"
    )
    print("| --- " * 7 + "|")
    with cores(1):
        for name, curves in real_sets(Path(sys.argv[1])):
            compare(name, curves)
