"""The rules that every judge shares: conformal p-values, and the selection of the k smallest values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stormdepth.core.stats.conformal import conformal_p_value, conformal_threshold
from stormdepth.core.stats.top_k import NO_INDEX, offer_item, offer_value, smallest_k

tied_values = st.lists(st.integers(0, 6).map(float), min_size=1, max_size=30)


@given(tied_values, st.floats(0, 0.99), st.integers(-1, 14))
def test_a_score_exceeds_the_threshold_exactly_when_its_p_value_is_within_the_budget(calibration, budget, doubled):
    score = doubled / 2
    is_within_budget = conformal_p_value(score, np.array(calibration)) <= budget
    assert (score > conformal_threshold(sorted(calibration), budget)) == is_within_budget


def test_the_p_values_of_exchangeable_scores_are_uniform():
    scores = np.random.default_rng(0).normal(size=20)
    p_values = [conformal_p_value(score, np.delete(scores, index)) for index, score in enumerate(scores)]
    assert sorted(p_values) == pytest.approx(np.arange(1, 21) / 20)


@given(tied_values, st.integers(1, 8), st.integers(NO_INDEX, 5))
def test_the_k_smallest_are_those_of_a_stable_sort(values, k, skip):
    expected = [index for index in np.argsort(values, kind="stable") if index != skip][:k]
    indices, smallest = smallest_k(np.array(values), k, skip)
    assert indices.tolist() == expected
    assert smallest.tolist() == [values[index] for index in expected]


@given(tied_values, st.integers(1, 8))
def test_offered_values_leave_the_k_smallest(values, k):
    smallest = np.full(k, np.inf)
    for value in values:
        offer_value(smallest, value)
    assert smallest.tolist() == (sorted(values) + [np.inf] * k)[:k]


@given(tied_values, st.integers(1, 8), st.randoms(use_true_random=False))
def test_offered_items_are_ranked_by_value_and_tie_breaker_in_whatever_order_they_come(values, k, random):
    tie_breakers = np.array(random.sample(range(100), len(values)))
    kept_values = np.zeros(k)
    kept_items = np.zeros(k, np.int64)
    count = 0
    for item in random.sample(range(len(values)), len(values)):
        count = offer_item(kept_values, kept_items, count, tie_breakers, values[item], item, True)
    assert kept_items[:count].tolist() == np.lexsort((tie_breakers, values))[:k].tolist()
