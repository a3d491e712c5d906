"""Release 2's state under today's defaults, which add judges, records and priority."""

import json

import pytest
from support.curves import Monitor, cut, undisturbed, write_lines
from support.loops import Memory, members, run
from support.processes import until
from support.stores import stored_results
from support.storms import QUIET, hurricane, past_hurricanes

from . import surface
from .surface import PINS, TIMELESS
from .test_release2 import STREAM, pinned_records

RULES = QUIET | {"window": 40, "judge_budgets": {"stall": 0.04, "strength": 0.04}}


def as_format_2(stored):
    """Remove what format 3 added. The state must have been made with the new judges off."""
    old = {}
    for key, value in stored.items():
        record = json.loads(value)
        if key[0] in ("curve", "history"):
            record = {name: part for name, part in record.items() if name not in ("format", "maxima")}
        old[key] = json.dumps(record).encode()
    return old


@pytest.mark.parametrize("store", ["sqlite", "kafka"])
def test_the_window_gains_its_calibration_scores_and_records(store):
    monitor = Monitor(pinned_records(store), window=40, warm_up=20, k=5)
    assert monitor.scorer.view("NA").entries["deepening"].priority == "normal"
    score = monitor.send(hurricane("new", 140, pause=9))
    assert {"stall", "strength"} <= set(score.findings) and score.strength.p_value == 1 / 41
    assert score.stall.record.of >= 41
    for key in monitor.members():
        record = json.loads(monitor.stored["curve", "NA", key])
        assert "strength" in record["peaks"] and record["maxima"][1].keys() == {"stall", "intensity"}


def test_the_history_is_loaded_once_more_for_its_records_and_nobody_is_notified(programs, tmp_path):
    for folder in ("in", "state"):
        (tmp_path / folder).mkdir()
    (tmp_path / "state/state.db").write_bytes(PINS.read("state.db"))
    write_lines(tmp_path / "in/1.jsonl", STREAM["before"])
    options = "--watch", tmp_path / "in", "--state", tmp_path / "state", *surface.options(STREAM, tmp_path), *TIMELESS
    earlier = PINS.json("sqlite")["earlier"]
    daemon = programs.daemon(*options).ready()
    assert {name: len(stored_results(tmp_path / "state", name)) for name in earlier} == earlier
    assert daemon.metric("curve_priority", id="deepening") == 2
    write_lines(tmp_path / "in/2.jsonl", [hurricane("new", pause=9)])
    until(lambda: daemon.printed(), "the score")
    assert daemon.printed()[0]["stall"]["record"]["of"] == 45 + 6 + 1  # the history, the finished storms and itself


def test_loading_the_history_again_leaves_the_window_as_it_is():
    past = past_hurricanes()
    before = Memory([hurricane("own", final=True)])
    window = members(run(before, past=past, window=40, budget=0))
    after = Memory([*before.messages, hurricane("new", pause=9)], stored=as_format_2(before.stored))
    assert members(run(after, past=past, **RULES)) == window
    assert [score["stall"]["record"]["of"] for score in after.results] == [62]


@pytest.fixture
def upgraded():
    storms = [hurricane("live", 50, pause=6, after=12), hurricane("ended", 50, pause=6, final=True)]
    old = undisturbed([*past_hurricanes(), *storms, hurricane("stalling", 50, pause=6)], window=40, **QUIET)
    assert not old.alerts
    return Monitor(as_format_2(old.stored), **RULES | {"judge_budgets": {"stall": 0.05}})


def test_a_stall_from_before_the_upgrade_raises_no_alert_unless_it_is_current(upgraded):
    revised = hurricane("ended", 50, pause=6, final=True, name="Revised")
    live = hurricane("live", 50, pause=6, after=14)
    upgraded.send(revised, revised | {"name": "Again"}, cut(live, 31), live)
    assert [score["findings"] for score in upgraded.scores] == [["stall"]] * 4 and not upgraded.alerts
    upgraded.send(hurricane("stalling", 50, pause=7))
    assert upgraded.events == [("stalling", "raised")]


def test_a_storm_whose_old_stall_was_excused_alerts_when_it_stalls_again(upgraded):
    live = hurricane("live", 50, pause=6, after=30)
    live["lat"][32:] = [live["lat"][31]] * 16
    upgraded.send(*(cut(live, count) for count in range(31, 49)))
    assert upgraded.events == [("live", "raised")] and "has stalled" in upgraded.alerts[0]["headline"]
