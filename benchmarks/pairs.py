"""Distances, beside fdasrsf's."""

import os
from pathlib import Path

import fdasrsf
import numpy as np
import processor
from bench import cores, in_turns, many_storms, real_tracks, report, seconds
from fdasrsf.curve_functions import elastic_distance_curve
from models import draw

from stormdepth.core import elastic_distance, pairwise_distances
from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.track import Track
from stormdepth.core.kernel import alignment, srvf
from stormdepth.core.stats.parallel import distance_row
from stormdepth.monitor import ElasticDepthDetector


def _latitudes(count):
    grid = np.linspace(0, 1, 50)
    return [np.interp(grid, np.linspace(0, 1, len(track)), track[:, 0]) for track in real_tracks()[:count]]


def _peer_row(curves):
    grid = np.linspace(0, 1, len(curves[0]))
    return lambda: [fdasrsf.elastic_distance(curves[0], other, grid) for other in curves[1:]]


def _versus(what, sets, geometry, peer, peer_pairs, rounds=5):
    with cores(1):
        ours, theirs = in_turns(lambda: [pairwise_distances(one, geometry) for one in sets], peer, rounds=rounds)
    ours, theirs = ours / sum(len(one) * (len(one) - 1) / 2 for one in sets), theirs / peer_pairs
    report(what, f"{theirs / ours:,.0f} times ({ours * 1e6:,.2f} µs, {theirs * 1e3:,.1f} ms)")


def _bank(tracks):
    geometry = Track(50, 2, (25, -60))
    return geometry, np.array([geometry.encode(Samples(track, np.arange(float(len(track))))) for track in tracks])


def tracks():
    _versus("A pair of tracks, against fdasrsf", [real_tracks()], "track", _peer_row(_latitudes(41)), 40)


def functions():
    sets = [draw(np.random.default_rng(model), model) for model in range(1, 8)]
    rows = [_peer_row(one[::-11]) for one in sets]
    _versus("A pair of the paper's functions", sets, "function", lambda: [row() for row in rows], 7 * 9)


def shapes():
    if not os.environ.get("STORMDEPTH_TEST_DATA"):
        report("Open curves and outlines", "not run: STORMDEPTH_TEST_DATA is not set")
        return
    every = np.load(Path(os.environ["STORMDEPTH_TEST_DATA"]) / "outlines/mpeg7.npz")["curves"]
    random = np.random.default_rng(0)
    for geometry, name, closed, count in (("curve", "open curves", 0, 200), ("outline", "outlines", 1, 60)):
        classes = random.integers(65, size=(count, 2))
        classes[::2, 1] = classes[::2, 0]  # half of the pairs are of one class
        chosen = [(every[a, random.integers(10)], every[b, random.integers(10, 20)]) for a, b in classes]

        def peer(pairs=chosen[: count // 20], closed=closed):
            return [elastic_distance_curve(f.copy(), g.copy(), closed=closed)[0] for f, g in pairs]

        _versus(f"A pair of {name}", [every[:, 0].transpose(0, 2, 1)], geometry, peer, count // 20, rounds=3)
        ratio = np.median(np.divide([elastic_distance(f.T, g.T, geometry)[0] for f, g in chosen], peer(chosen)))
        report(f"Distance of {count} pairs of MPEG-7 {name}, over fdasrsf's", f"median {ratio:.3f}")


def accuracy():
    geometry, bank = _bank(real_tracks()[:60])
    roots = bank[:, srvf.SRVF_START :].reshape(len(bank), 2, -1).transpose(0, 2, 1) * bank[:, srvf.NORM, None, None]
    steps = np.repeat(roots * np.linalg.norm(roots, axis=2, keepdims=True) / 6, 6, axis=1)
    fine = np.array([srvf.encode_steps(np.ascontiguousarray(one), srvf.SRVF_START + one.size) for one in steps])
    errors = [
        geometry.row(bank[i], bank, np.arange(i))[:, 0] / Track(6 * 49 + 1, 2).row(fine[i], fine, np.arange(i))[:, 0]
        - 1
        for i in range(1, len(bank))
    ]
    error = np.median(np.abs(np.concatenate(errors)))
    report("Error on tracks, against segments split in six", f"median {error:.2%}")


def share():
    geometry, bank = _bank(real_tracks()[:512])
    with cores(1):
        rates, members = processor.rates(), np.arange(1, 497)
        taken = min(seconds(lambda: geometry.row(bank[0], bank, members)) for _ in range(300))
    work, cell = processor.cell_work(), taken / (len(members) / alignment.LANES * 49**2)
    limit = max(count / rate for count, rate in zip(work, rates, strict=True))
    detail = f"{work[0]} loads at {rates[0] / 1e9:.1f} and {work[1]} multiply-adds at {rates[1] / 1e9:.1f} a ns"
    detail += f"; {cell * 1e9:.1f} ns a cell"
    report("The kernel's share of the core's limit", f"{limit / cell:.0%} ({detail})")


def long_row():
    geometry, bank = _bank([np.array([storm["lat"], storm["lon"]]).T.copy() for storm in many_storms(10_001)])

    def row(count):
        with cores(count):
            distance_row(geometry, bank[-1], bank, np.arange(10_000))

    two, one = in_turns(lambda: row(2), lambda: row(1), rounds=60)
    report("Two cores against one: a row of 10,000", f"{one / two:.2f} times")


def alternatives():
    curves, detector = _latitudes(301), ElasticDepthDetector(window=300)
    for curve in curves:
        detector.learn_one({"values": curve})

    def ours():
        for curve in curves[:50]:
            detector.score_one({"values": curve})
            detector.learn_one({"values": curve})

    with cores(1):
        step, row = in_turns(ours, _peer_row(curves), rounds=2) / [50, 1]
        batch = seconds(lambda: fdasrsf.elastic_depth(np.array(curves[:40]).T, np.linspace(0, 1, 50), parallel=False))
    batch *= (301 * 300) / (40 * 39)
    report(
        "One new function at a window of 300, against a row of `fdasrsf.elastic_distance`",
        f"{row / step:,.0f} times ({step * 1e3:.2f} ms, {row:.1f} s)",
    )
    report(
        "The same against `fdasrsf.elastic_depth`, timed on 40 curves and scaled by pairs",
        f"{batch / step:,.0f} times ({batch:.0f} s)",
    )
