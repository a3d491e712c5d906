import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.curves import path, wave

from stormdepth.core import elastic_depths
from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.track import Track
from stormdepth.core.reference.window import Window
from stormdepth.core.stats.distance_matrix import DistanceMatrix, nearest_rank


def samples(values):
    return Samples(np.reshape(values, (len(values), -1)).astype(float), np.arange(len(values), dtype=float))


@settings(max_examples=60)
@given(st.integers(2, 120), st.sampled_from([1, 2, 5, 10_000]), st.floats(-0.05, 0.05), st.integers(0, 999))
@pytest.mark.slow
def test_order_statistics_give_the_same_ranks_as_sorting(capacity, levels, trend, seed):
    random, ranked, members = np.random.default_rng(seed), DistanceMatrix(capacity), []
    matrix = np.zeros((capacity, capacity, 4), np.float32)
    for step in range(250):
        if members and (len(members) == capacity or random.random() < 0.2):
            gone = members.pop(random.integers(len(members)) * (random.random() < 0.3))
            ranked.remove(np.array(members, np.intp), gone)
        slot = min(set(range(capacity)) - set(members))
        row = np.abs(random.integers(0, levels, (len(members), 4)) + round(trend * step * levels)).astype(np.float32)
        ranked.insert(np.array(members, np.intp), slot, row)
        matrix[slot, members], matrix[members, slot] = row, row[:, [0, 1, 3, 2]]
        members.append(slot)
        if random.random() < 0.8:  # history is loaded without a reading in between
            rows = np.sort(matrix[np.ix_(members, members)].astype(float), axis=1)
            medians, isolation = ranked.statistics(np.array(members), lambda slot: matrix[slot, members])
            assert (medians == np.median(rows[..., :2], axis=1).T).all()
            assert (isolation == rows[:, min(nearest_rank(len(members)), len(members) - 1), 2]).all()


def test_a_new_curve_reads_only_a_few_old_rows():
    random, window = np.random.default_rng(0), Window(Function, 400)
    for key in range(1200):
        window.put(key, samples(wave(random, 12)))
        window.statistics()
    assert window._matrix.medians.refills / 1200 < 8  # of 400 rows, one of them its own
    assert window.pairs == sum(min(count, 399) for count in range(1200))


def test_tracks_wait_for_their_centre_but_never_for_more_than_a_rows_work():
    random, window, tracks = np.random.default_rng(0), Window(Track, 50, warm_up=30), []
    for key in range(70):
        before = window.pairs
        tracks.append(path(random))
        window.put(key, samples(tracks[-1]))
        assert window.pairs - before <= 50
    assert window.pairs == sum(min(count, 49) for count in range(70))
    batch = elastic_depths(tracks[20:], "track", origin=window.geometry.origin)
    assert (np.array(window.statistics()[:2]) == batch).all()
