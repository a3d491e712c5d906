import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from support import naive
from support.curves import path

from stormdepth.core import pairwise_distances
from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.track import Track
from stormdepth.core.kernel import alignment, jit, lattice, srvf
from stormdepth.core.stats import parallel


def encoded(curves):
    steps = np.diff(curves, axis=1)
    return np.array([srvf.encode_steps(one, 2 + one.size) for one in steps])


@pytest.mark.parametrize(("points", "dim"), [(2, 1), (3, 2), (12, 1), (15, 2), (9, 3), (8, 5)])
def test_the_kernel_agrees_with_its_naive_twin(points, dim):
    random = np.random.default_rng(points)
    curves = (random.normal(0.3, 1, (20, points, dim)) * random.uniform(0.3, 3, (20, 1, 1))).cumsum(axis=1)
    bank = encoded(curves)
    row = alignment.align_row(bank[0], bank, np.arange(1, 20), points - 1, dim, alignment.NO_MISFITS, 0, True)
    twin = np.array([naive.lattice(curves[0], other) for other in curves[1:]])
    assert row[:, [0, 2, 3]] == pytest.approx(twin[:, [0, 2, 3]], rel=1e-3, abs=1e-6)
    # Skips tie, so their order in a path depends on which curve runs down the lattice.
    turned = [naive.lattice(other, curves[0])[1] for other in curves[1:]]
    assert row[:, 1] == pytest.approx(np.where(bank[1:, 0] < bank[0, 0], turned, twin[:, 1]), abs=1e-5)


def test_near_copies_do_not_drown_in_float32():
    random = np.random.default_rng(0)
    curve = random.normal(size=(15, 2)).cumsum(axis=0)
    near = curve + random.normal(0, 1e-5, curve.shape)
    bank = encoded(np.array([curve, near]))
    row = alignment.align_row(bank[0], bank, np.array([1]), 14, 2, alignment.NO_MISFITS, 0, True)
    assert row[0, 0] == pytest.approx(naive.lattice(curve, near)[0], rel=1e-3)


def test_misfits_add_up_to_the_open_end_distance_and_lie_where_the_curves_differ():
    straight = np.column_stack([np.arange(21.0), np.zeros(21)])
    bent = straight.copy()
    bent[12:15, 1] = 2
    bank, misfits = encoded(np.array([bent, straight])), np.zeros((1, 20))
    row = alignment.align_row(bank[0], bank, np.array([1]), 20, 2, misfits, 0, True)
    assert misfits.sum() == pytest.approx(row[0, alignment.AHEAD] ** 2, rel=1e-5)
    assert set(np.argsort(misfits[0])[-2:]) == {11, 14}


@pytest.mark.parametrize("geometry", ["function", "track", "curve", "outline"])
def test_distances_are_symmetric_to_the_bit_even_with_ties(geometry):
    curves = np.random.default_rng(0).integers(0, 3, (20, 24, 1 if geometry == "function" else 2))
    choices = {"origin": (1, 1)} if geometry == "track" else {}
    forward, backward = (np.array(pairwise_distances(c, geometry, **choices)) for c in (curves, curves[::-1]))
    assert (forward == backward[:, ::-1, ::-1]).all()


def test_a_result_depends_on_neither_its_lane_nor_the_threads(monkeypatch):
    random, geometry = np.random.default_rng(0), Track(50, 2, (20, -50))
    bank = np.array([geometry.encode(Samples(path(random), np.arange(30.0))) for _ in range(70)])
    alone = np.concatenate([geometry.row(bank[0], bank, np.array([k])) for k in range(70)])
    for threads in (1, 2, 3):
        monkeypatch.setattr(parallel, "_threads", lambda cells, threads=threads: threads)
        order = random.permutation(70)
        assert (parallel.distance_row(geometry, bank[0], bank, order) == alone[order]).all()


def test_the_cache_key_changes_with_any_file_of_core(tmp_path):
    core = Path(jit.__file__).parents[1]
    copy = shutil.copytree(core, tmp_path / "core", ignore=shutil.ignore_patterns("__pycache__"))
    digests = [jit.source_digest(copy)]
    assert digests == [jit.VERSION]
    for name in ("storms/subtracks.py", "geometry/sphere.py", "geometry/base.py", "kernel/lattice.py"):
        with (copy / name).open("a") as file:
            file.write("# An edit.\n")
        digests.append(jit.source_digest(copy))
    assert len(set(digests)) == 5


@pytest.mark.process
def test_compiled_code_is_cached_and_a_cache_from_another_cpu_is_not_used(tmp_path):
    script = (
        "from stormdepth.core import elastic_distance; from stormdepth.core.kernel import alignment as kernel\n"
        "d = elastic_distance([[0, 0], [1, 3], [2, 1]], [[0, 0], [2, 1], [2, 4]], 'track')[0]\n"
        "print(d, len(kernel.align_row.stats.cache_hits))"
    )

    def run(**more):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | more
        distance, hits = subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()
        return float(distance), int(hits)

    first, again, other = run(), run(), run(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert (first[1], again[1], other[1]) == (0, 1, 0)
    assert other[0] == pytest.approx(first[0], rel=1e-4)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_without_the_phase_the_other_distances_are_the_same_to_the_bit(dim):
    steps = np.random.default_rng(dim).normal(size=(70, 20, dim))
    steps[[3, 40, 41]] = steps[0] * (1 + 1e-3 * steps[[3, 40, 41]])  # near ones, in the first batch and the third
    bank = np.array([srvf.encode_steps(one, srvf.SRVF_START + one.size) for one in steps])
    whole, spare = (
        alignment.align_row(bank[0], bank, np.arange(70), 20, dim, alignment.NO_MISFITS, 0, p) for p in (True, False)
    )
    assert np.isnan(spare[:, alignment.PHASE]).all() and 0 < whole[40, alignment.AMPLITUDE] < 0.01
    assert (np.delete(whole, alignment.PHASE, axis=1) == np.delete(spare, alignment.PHASE, axis=1)).all()


def test_the_lattice_is_the_same_on_every_width_of_vector(monkeypatch):
    filled = []
    for width in (8, 16):
        monkeypatch.setattr(lattice, "_vector_width", lambda context, width=width: width)
        sides, ring, edges, choice = alignment.workspace(20, 3)
        sides[:] = np.random.default_rng(0).integers(-2, 3, sides.shape) / 12  # with many ties
        numba.njit(lambda a, b, c, d: lattice.fill_steps(a, b, c, d))(sides, ring, edges, choice)
        filled.append(np.append(edges, choice & lattice.CODE_MASK))
    assert (filled[0] == filled[1]).all() and len(set(choice & lattice.CODE_MASK)) > 10
