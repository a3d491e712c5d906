"""Nothing erases a group's history in silence, and there is a way back."""

import json
import logging
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.curves import START, Monitor, history, junk, odd_storm, path, plain_storm, track, undisturbed, wave
from support.loops import Memory, count, members, run

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_file
from stormdepth.core.times import to_seconds
from stormdepth.monitor.policy.settings import Rules, Settings

PAST = history(reference=True)
WAVES = [{"id": f"w{k}", "group": "NA", "values": wave(np.random.default_rng(k)).tolist()} for k in range(70)]
UNDATED = [one | {"reference": True} for one in WAVES[:60]]


def ids(messages):
    return [one["id"] for one in messages]


def restart(first, **more):
    """The same store, with no new message."""
    again = Memory(first.messages, stored=first.stored)
    return again, run(again, **more)


def test_a_flood_is_logged_and_counted_and_a_season_is_only_counted(caplog):
    snapshots = run(Memory(junk(10)), past=PAST, window=40)
    assert count(snapshots, "history_displaced_total", group="NA") == 10 and "pushed" not in caplog.text
    snapshots = run(Memory(junk(50)), past=PAST, window=40)
    assert [count(snapshots, name, group="NA") for name in ("history_displaced_total", "history_curves")] == [40, 0]
    assert "pushed all of the history out of group NA" in caplog.text and "`stormdepth reset NA`" in caplog.text


def test_frozen_and_only_group_prevent_it():
    assert members(run(Memory(junk(50)), past=PAST, window=40, frozen=True)) == ids(PAST[-40:])
    transport, others = Memory(junk(50)), history(group="EP", reference=True)
    snapshots = run(transport, past=PAST + others, settings=Settings(only=frozenset({"EP"})))
    assert [view.name for view in snapshots.groups()] == ["EP"] and transport.results == []
    assert count(snapshots, "rejected_total", reason="group") == 50 and "--only-group" in transport.rejections[0].detail


@pytest.mark.parametrize("remembered", [100, 0], ids=["ids remembered", "ids forgotten"])
@pytest.mark.parametrize(("past", "new"), [(PAST, junk(3)), (UNDATED, WAVES[60:63])], ids=["dated", "undated"])
def test_a_smaller_window_says_what_it_drops_and_a_larger_one_refills(past, new, remembered, caplog, monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", remembered)
    run(first := Memory(new), past=past, window=40)
    shrunk, _ = restart(first, window=5)
    assert f"--window 5 drops the 35 oldest curves of group NA, from {past[23]['id']}" in caplog.text
    for window in (40, 50, 100):
        shrunk, snapshots = restart(shrunk, past=past, window=window)
        assert members(snapshots) == members(restart(shrunk, window=window)[1]) == ids(past + new)[-window:]
        assert shrunk.results == []
    fresh = undisturbed(past + new, window=100).scorer.view("NA").statistics
    assert snapshots.groups()[0].statistics.amplitude == pytest.approx(fresh.amplitude, abs=1e-3)


@pytest.mark.parametrize("past", [PAST, UNDATED], ids=["dated", "undated"])
def test_history_that_is_published_again_comes_back_in_its_order(past):
    monitor = Monitor(Monitor(undisturbed(past, window=40).stored, window=5).stored, window=30)
    monitor.send(*past, *past)
    assert monitor.members() == Monitor(monitor.stored, window=30).members() == ids(past[-30:])


def test_a_watched_storm_that_was_dropped_comes_back_from_the_history_and_is_still_a_repeat():
    monitor = Monitor(Monitor(undisturbed(history()).stored, window=5).stored)
    monitor.send(*PAST, *history())
    assert (monitor.members(), monitor.scores) == (ids(PAST), [])


def test_a_restart_does_not_fill_the_gap_that_a_deletion_has_left():
    run(first := Memory([{"id": "past-50", "group": "NA", "deleted": True}]), past=PAST, window=40)
    assert len(members(restart(first, past=PAST, window=40)[1])) == 39


def test_a_newer_file_puts_old_storms_in_their_places():
    def added(name, days):
        return track(name, path(np.random.default_rng(5)), START - timedelta(days=days), reference=True)

    run(first := Memory([plain_storm()]), past=PAST, window=40)
    newer = [added("1970", 18_000), *PAST[:51], added("between", 349.5), *PAST[51:], added("recent", 100)]
    again, snapshots = restart(first, past=newer, window=40)
    assert members(snapshots) == members(restart(again, window=40)[1]) == [*ids(newer[-39:]), "plain"]


@settings(max_examples=25)
@given(st.permutations(range(14)), st.integers(2, 16), st.sets(st.integers(0, 13)))
def test_history_in_any_order_with_restarts_anywhere_stands_by_its_dates(order, window, restarts):
    monitor = Monitor(window=window)
    for turn, at in enumerate(order):
        monitor = Monitor(monitor.stored, window=window) if turn in restarts else monitor
        monitor.send(PAST[at])
    view, restored = monitor.scorer.view("NA"), Monitor(monitor.stored, window=window).scorer.view("NA")
    assert list(view.references) == list(restored.references) == ids(PAST[:14][-window:])
    assert (view.statistics.amplitude == restored.statistics.amplitude).all()


def test_the_reanalysis_of_the_seventies_pushes_out_no_later_storm(atlantic):
    storms = [item for item in read_file(atlantic) if item.end > to_seconds("1965-01-01")]
    newer = [as_history(item) for item in sorted(storms, key=lambda item: item.end)]
    run(first := Memory([]), past=[one for one in newer if not one["id"].endswith("1970")], window=60, budget=0)
    expected = members(restart(first, window=60)[1])
    assert members(restart(first, past=newer, window=60, budget=0)[1]) == expected and expected[-1].endswith("2024")


def as_history(item):
    return json.loads(encode(item.message)) | {"reference": True}


@pytest.mark.parametrize("way", ["deleted", "expired"])
def test_an_emptied_group_forgets_its_geometry_and_gets_its_history(way):
    wrong = {"id": "x", "group": "NA", "values": [1, 2], "final": way == "deleted"}
    run(first := Memory([wrong]))
    first, _ = restart(first, past=PAST)
    assert {one.reason for one in first.rejections} == {"geometry"}
    first.messages += [{"id": "x", "group": "NA", "deleted": True}] * (way == "deleted")
    assert members(restart(first, past=PAST, settings=Settings(expire_after=0))[1]) == ids(PAST)


def test_an_emptied_group_no_longer_counts_and_still_knows_a_stale_revision(monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 1)
    monitor = undisturbed([plain_storm(group="a", revision=2)])
    with pytest.raises(Refusal, match="already 1 groups"):
        monitor.send(plain_storm(group="b"))
    monitor.send({"id": "plain", "group": "a", "deleted": True, "revision": 3})
    monitor = Monitor(monitor.stored)
    assert monitor.send(plain_storm(group="a", revision=2)) is None
    assert monitor.send(track("short", path(np.random.default_rng(0))[:2], group="b")).status == "too_short"
    assert monitor.send(plain_storm(group="c")) and monitor.scorer.groups == ["c"]
    assert [key for key in monitor.stored if key[0] == "group"] == [("group", "c")]


@pytest.mark.parametrize(("past", "probe"), [(PAST, odd_storm()), (UNDATED, WAVES[-1])], ids=["tracks", "functions"])
def test_points_go_when_the_option_is_taken_away(past, probe):
    coarse, plain = undisturbed(past, points=8), undisturbed(past)
    depths = [Monitor(one.stored).send(probe).phase_depth for one in (coarse, plain)]
    assert depths[0] == depths[1] != coarse.send(probe).phase_depth


def test_points_that_release_1_stored_from_the_option_go_too():
    stored = undisturbed(PAST).stored
    stuck = stored | {("group", "NA"): stored["group", "NA"].replace(b'"points":50', b'"points":8')}
    assert stuck != stored and Monitor(stuck).send(odd_storm()) == Monitor(stored).send(odd_storm())


def test_one_line_sums_up_a_start(caplog):
    caplog.set_level(logging.INFO)
    run(first := Memory([odd_storm(final=False)]), past=PAST, window=40)
    assert "Restored: nothing. History: NA (60 curves loaded, 40 in the window)" in caplog.text
    options = Settings(Rules(window=40, frozen=True), {"WP": Rules(window=9, frozen=True)}, finish_after=7200)
    restart(first, past=PAST, settings=options)
    assert caplog.text.count("Started") == 2 and caplog.messages[-1].endswith(
        "Restored: NA (40 in the window, 1 live). History: NA (60 curves loaded before, 40 in the window). Options: "
        "--window 40 --warm-up 30 --k 2.0 --alert-on amplitude --frozen --finish-after 2 --memory 512; "
        "for WP --window 9"
    )


def test_history_that_deletes_its_own_first_curve_is_loaded_once():
    past = [PAST[0], {"id": "past-0", "group": "NA", "deleted": True, "reference": True}, *PAST[1:5]]
    assert members(run(Memory([]), past=past)) == ids(PAST[1:5])


def test_a_stray_sample_that_has_ended_binds_its_group_to_nothing(monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 2)
    monitor = undisturbed([{"id": "x", "group": name, "time": 1, "value": 3, "final": True} for name in "ab"])
    assert monitor.send(plain_storm(group="a")) and monitor.send(plain_storm(group="c"))
    assert Monitor(monitor.stored).scorer.groups == ["a", "c"]


def test_a_curve_that_is_refused_pushes_out_no_idle_group(monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 1)
    monitor = undisturbed([{"id": "x", "group": "a", "time": 1, "value": 3, "final": True}])
    monkeypatch.setattr(limits, "LIVE_CURVES", 0)
    with pytest.raises(Refusal, match="0 live curves"):
        monitor.send(plain_storm(group="b", final=False))
    assert monitor.scorer.groups == ["a"]
