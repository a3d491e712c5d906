from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import naive
from support.curves import START, path, track, with_loop

from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.core.geometry import Samples
from stormdepth.core.kernel import alignment, srvf
from stormdepth.core.storms import precedents, reference_rows
from stormdepth.core.storms.manoeuvres import manoeuvre, stalled_hours
from stormdepth.core.storms.novelty import SubtrackIndex
from stormdepth.core.storms.subtracks import (
    MOST_STEPS,
    POINT,
    STEP,
    TIME,
    X,
    Z,
    cut_subtracks,
    recent_path,
    regular_path,
)


def samples(fixes, hours=None):
    fixes = np.array(fixes, float)
    return Samples(fixes, STEP * np.arange(len(fixes)) if hours is None else 3600.0 * np.asarray(hours))


def amplitude(f, g):
    """The kernel on one pair. It has a twin of its own."""
    one, other = (srvf.encode_steps(np.diff(points, axis=0), srvf.SRVF_START + 2 * len(f) - 2) for points in (f, g))
    return alignment.align_row(one, other[None], np.arange(1), len(f) - 1, 2, alignment.NO_MISFITS, 0, True)[
        0, alignment.AMPLITUDE
    ]


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([-40, -172]), st.sampled_from([1, -1]))
def test_nonconformity_is_that_of_the_slow_twin_as_references_come_and_go(seed, lon, hemisphere):
    random, bank, references = np.random.default_rng(seed), SubtrackIndex(12), {}
    for step in range(150):
        fixes = path(random, random.integers(10, 24), random.random() < 0.1, lon) * [hemisphere, 1]
        key, hours = str(random.integers(55)), np.append(0, random.choice([3, 6, 6, 7.5, 12], len(fixes) - 1).cumsum())
        ours, theirs = cut_subtracks(regular_path(samples(fixes, hours)), 12), list(naive.subtracks(hours, *fixes.T))
        assert (6 * ours[:, POINT]).tolist() == [end for end, *_ in theirs]
        others = [reference for name, reference in references.items() if reference and name != key]
        if step % 12 == 0 and theirs and len(others) > 6:
            expected = [naive.nonconformity(subtrack, others, amplitude) for subtrack in theirs]
            assert [bank.nonconformity(subtrack, key) for subtrack in ours] == pytest.approx(expected, abs=1e-4)
            assert bank.most_nonconforming(ours, key) == pytest.approx((max(expected), np.argmax(expected)), abs=1e-4)
            assert bank.most_nonconforming(ours, key, max(expected) + 1e-3) is None
        references[key] = theirs if step % 7 else []
        bank.add(key, ours) if step % 7 else bank.remove(key)


def test_a_path_is_the_same_from_denser_fixes_and_ends_at_the_last_fix_when_asked():
    fixes = path(np.random.default_rng(0))
    dense = np.column_stack([np.interp(np.arange(0, 29.6, 0.5), np.arange(30), column) for column in fixes.T])
    three_hourly = samples(dense, 3 * np.arange(60))
    assert cut_subtracks(regular_path(three_hourly), 12) == pytest.approx(
        cut_subtracks(regular_path(samples(fixes)), 12)
    )
    assert (regular_path(three_hourly)[-1, TIME], recent_path(three_hourly)[-1, TIME]) == (174 * 3600, 177 * 3600)


def test_no_subtrack_has_a_gap_in_it():
    hours = np.array([*range(0, 79, 6), 102, 133, *range(138, 217, 6)])  # 24 h is no gap, and 31 h is one
    track = samples(path(np.random.default_rng(0), len(hours)), hours)
    assert (6 * cut_subtracks(regular_path(track), 12)[:, POINT]).tolist() == [72, 78, 84, 90, 96, 102, 210, 216]
    assert recent_path(track)[0, TIME] == 138 * 3600


def test_the_work_on_a_track_of_centuries_is_bounded():
    assert len(regular_path(samples([[10, 10], [11, 11]], [0, 7e7]))) == MOST_STEPS + 1


WEST = np.column_stack([np.full(13, 15.0), -40 - np.arange(13.0)])


@pytest.mark.parametrize("mirror", [(1, 1), (-1, 1)], ids=["north", "south"])
@pytest.mark.parametrize(
    ("fixes", "name"),
    [
        (WEST, None),
        (path(np.random.default_rng(0), 13), None),  # it recurves
        (with_loop(WEST[:5], 2), "loop"),
        (with_loop(WEST[:10], 9)[:13], None),  # the loop is not yet closed
        ([*WEST[:11], *(np.add(WEST[8:10][::-1], [0.2, 0]))], None),  # it has not yet come far back
        ([*WEST[:7], *(np.add(WEST[:6][::-1], [0.2, 0]))], "hairpin"),
        ([*WEST[:6], *(WEST[6] + 0.1 * np.array([[0, 0], [1, 0], [0, 1], [0, 0], [1, 1], [0, 0], [1, 0]]))], "stall"),
        (WEST - np.outer(np.arange(13), [0.5, 0]), "equatorward"),
        (WEST[::-1], "eastward"),
        (np.add(WEST[::-1], [25, 0]), None),
    ],
)
def test_manoeuvres_have_their_names(fixes, name, mirror):
    whole = regular_path(samples(np.array(fixes) * mirror))
    assert manoeuvre(whole, 0, len(whole) - 1) == name


def test_a_stall_is_as_long_as_the_storm_has_stayed():
    assert [stalled_hours(recent_path(samples([*WEST[::2], *[WEST[-1]] * count]))) for count in (5, 6, 9)] == [
        0,
        36,
        54,
    ]


WESTWARD = np.column_stack([np.full(20, 20.0), -50 - np.arange(20.0)])


def storm(key, fixes, day=0, tropical=20, wind=None):
    stage = (["tropical"] * tropical + ["other"] * 20)[: len(fixes)]
    channels = {"stage": stage, "wind": wind and [*wind, *wind[-1:] * 20][: len(fixes)]}
    return decode(encode(track(key, fixes, START + timedelta(days=day), channels=channels)))


def precedents_of(live, references):
    bank = SubtrackIndex(precedents.SEGMENTS)
    for reference in references:
        bank.add(reference.id, precedents.moments(reference))
    return precedents.precedents(bank, live, recent_path(live.samples))


def test_precedents_are_the_like_storms_and_tell_what_those_did():
    recurving = np.vstack([WESTWARD[:7], WESTWARD[6] + np.outer(np.arange(1, 14), [1, 1])])
    references = []
    for number in range(10):
        references.append(storm(f"eastbound-{number}", WESTWARD[::-1]))
        references.append(storm(f"out-of-season-{number}", WESTWARD, day=180))
    for number in range(5):
        references.append(storm(f"recurved-{number}", recurving, day=365 * number, tropical=15 if number else 20))
        references.append(storm(f"ended-{number}", WESTWARD[:6], day=365 * number))
    found = precedents_of(storm("live", WESTWARD[:5]), references)
    assert sorted(key.partition("-")[0] for key in found.keys) == ["ended"] * 5 + ["recurved"] * 5
    assert (found.recurved, found.died, found.landed) == (5, [5, 5, 9], [0, 0, 0])
    assert 9 * 111 < found.mean_moves()[2, 1] < 12.1 * 111  # of the five that lasted


def test_precedents_match_in_wind_and_in_its_change():
    winds = {"rising": [60, 70, 80, 100, 120], "steady": [120], "windless": None, "weak": [25]}
    references = [storm(key, WESTWARD[:5], wind=wind) for key, wind in winds.items()]
    found = precedents_of(storm("live", WESTWARD[:5], wind=winds["rising"]), references)
    assert found.keys == ["rising", "windless", "steady", "weak"]


def test_a_storm_that_was_far_away_is_no_precedent_and_landfalls_are_counted():
    toward_florida = WESTWARD + np.array([8, -21])  # Its twelfth fix is over Florida.
    references = [storm("near", toward_florida), storm("far", WESTWARD[:6])]
    found = precedents_of(storm("live", toward_florida[:5]), references)
    assert (found.keys, found.landed) == (["near"], [0, 1, 1])
    assert precedents_of(storm("live", toward_florida[:5]), references[1:]) is None


def filled_index(count):
    random, index = np.random.default_rng(0), SubtrackIndex(12)
    tracks = [path(random, 20, random.random() < 0.1).round(1) for _ in range(count)]
    tracks += tracks[:40]  # Copies tie with each other.
    subtracks = [cut_subtracks(regular_path(samples(fixes, 6 * np.arange(20))), 12) for fixes in tracks]
    for key, rows in enumerate(subtracks):
        index.add(str(key), rows)
    return index, subtracks


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_an_ensembles_shortcuts_change_no_members_result(share):
    index, subtracks = filled_index(150)
    random = np.random.default_rng(1)
    centre = path(random, 32)
    members = [centre + random.normal(0, 0.25, centre.shape).cumsum(axis=0) for _ in range(60)]
    tracks = [cut_subtracks(regular_path(samples(fixes, 6 * np.arange(32))), 12) for fixes in members]
    scores = [[index.nonconformity(subtrack, "new") for subtrack in track] for track in tracks]
    floor = np.quantile(np.max(scores, axis=1), share)
    expected = [(max(own), np.argmax(own)) if max(own) > floor else None for own in scores]
    assert index.most_nonconforming_of_each([*tracks, subtracks[0][:0]], "new", floor) == [*expected, None]


def test_the_spatial_index_narrows_the_search_and_changes_no_score(monkeypatch):
    monkeypatch.setattr(reference_rows, "_INDEXED_FROM", 100)
    index, subtracks = filled_index(1000)

    def scores():
        return [index.most_nonconforming(subtracks[key], str(key)) for key in range(0, 1040, 13)]

    expected = scores()
    index.build_spatial_index()
    assert scores() == expected and len(index.spans_near(subtracks[0][:, X : Z + 1], 30, "0")) < 500
    index.remove("3")
    assert len(index.spans_near(subtracks[0][:, X : Z + 1], 30, "0")) == 1039
