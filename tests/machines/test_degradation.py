"""A lasting fault raises one alert of high priority, which is withdrawn when the machine recovers."""

import json
import re
from itertools import count

import numpy as np
import pytest
from machines import RIG_FAULTS, Rig, false_degradations, high_alerts, named_sensor
from support import loops
from support.curves import Monitor
from support.cycles import pulse

from stormdepth.core.times import to_iso
from stormdepth.monitor.policy import degradation as rule
from stormdepth.monitor.state import retention
from stormdepth.monitor.telemetry.snapshots import Snapshots

WINDOWS = pytest.mark.parametrize("frozen", [True, False], ids=["frozen", "rolling"])


class Press(Monitor):
    """A monitor that has some good cycles as history. The ids of later cycles count up from 1."""

    def __init__(self, good=120, **rules):
        self.rules = {"window": 120} | rules
        super().__init__(**self.rules)
        self.random, self.numbers = np.random.default_rng(0), count(1)
        self.send(*(self.cycle(0, f"good {k}", reference=True) for k in range(good)))

    def cycle(self, height, identifier=None, **fields):
        values = {"force": pulse(self.random, height).tolist(), "flow": pulse(self.random).tolist()}
        return {"id": identifier or next(self.numbers), "group": "press", "values": values} | fields

    def run(self, *heights):
        return self.send(*map(self.cycle, heights))

    def restart(self, **rules):
        self.scorer = Monitor(self.stored, **self.rules | rules).scorer

    @property
    def degradations(self):
        return [(alert["id"], alert["event"]) for alert in self.alerts if alert["finding"] == "degradation"]


@WINDOWS
def test_a_fault_is_reported_once_stays_a_fault_and_is_withdrawn_after_the_repair(frozen):
    press = Press(frozen=frozen)
    press.run(*[0] * 20, *np.linspace(2, 8, 7))
    (alert,) = high_alerts(press)
    assert (alert["id"], alert["finding"], alert["findings"]) == ("27", "degradation", ["shape", "degradation"])
    assert alert["headline"] == "press has degraded in force; 7 of 7 cycles have been unusual since cycle 21."
    assert re.search(r"in force, and has grown from 2\.\d above normal to [67]\.\d above normal", alert["summary"])
    assert [one["priority"] for one in press.alerts if 20 < int(one["id"]) < 27] == ["normal"] * 6

    press.restart()
    press.run(*[8] * 150)  # This is longer than the window.
    assert {score["priority"] for score in press.scores[-150:]} == {"low"}
    assert "since cycle 21: 157 of the 157 cycles" in press.scores[-1]["summary"]
    assert not set(press.members("press")) & set(map(str, range(21, 200)))

    press.run(*[0] * 25)
    assert press.degradations == [("27", "raised"), ("27", "withdrawn")]
    assert "press has recovered" in next(one for one in press.alerts if one["event"] == "withdrawn")["summary"]
    assert (press.members("press")[-1] == "202") is not frozen
    press.run(*[-3] * 7)
    assert len(high_alerts(press)) == 2


@WINDOWS
def test_a_rolling_window_that_has_long_stopped_learning_says_what_to_do(frozen):
    press = Press(frozen=frozen)

    def advice():
        return [text for text in press.scorer.view("press").warnings.values() if "degradation=0" in text]

    press.run(*[3] * 49)
    assert not advice()
    press.run(3)
    assert [text.split(",")[0] for text in advice()] == ["Group press has learned no curve since cycle 1"] * (
        not frozen
    )
    press.run(*[0] * 25)
    assert not advice()


def test_a_run_of_nearly_unusual_cycles_names_its_sensor_and_its_growth():
    press = Press(good=30, frozen=True)  # With so few references, no p-value is within the budget.
    press.run(*np.linspace(2, 8, 20))
    (alert,) = high_alerts(press)
    expected = "press has degraded in force; 20 of 20 cycles have been unusual or nearly so since cycle 1."
    assert alert["headline"] == expected
    assert re.search(r"in force, and has grown from 2\.\d above normal to 7\.\d above normal", alert["summary"])


def test_a_slow_drift_from_frozen_references_is_reported_once():
    press = Press(frozen=True)
    press.run(*np.linspace(0, 1.5, 400))
    assert [event for _, event in press.degradations] == ["raised"] and named_sensor(high_alerts(press)[0]) == "force"


@WINDOWS
def test_a_fault_in_every_second_cycle_is_reported_once(frozen):
    press = Press(frozen=frozen)
    press.run(*[3, 0] * 40)
    assert [event for _, event in press.degradations] == ["raised"] and int(press.degradations[0][0]) <= 19


def test_a_short_burst_is_no_degradation_and_a_lone_odd_cycle_is_learned():
    press = Press()
    press.run(-4, *[0] * 12, *[3] * 5, *[0] * 30)
    assert not press.degradations and "1" in press.members("press") and "15" not in press.members("press")


def test_one_cycle_counts_once_however_often_it_is_sent():
    press = Press(frozen=True)
    for _ in range(10):
        press.send(press.cycle(3, "same"), press.cycle(3, "growing", final=False))
    assert not press.degradations


def test_dated_cycles_under_one_id_each_count():
    press = Press(frozen=True)
    for minute, height in enumerate([3] * 10 + [0] * 25):
        press.send(press.cycle(height, "press-1", times=[to_iso(60 * minute + second) for second in range(24)]))
    assert press.degradations == [("press-1", "escalated"), ("press-1", "withdrawn")]
    assert "since cycle press-1 at 1 Jan 1970 00:00 UTC" in high_alerts(press)[0]["headline"]


@pytest.mark.parametrize("way", ["reset", "delete", "turn off"])
def test_an_operator_can_end_a_degradation(way):
    press = Press()
    press.run(*[3] * 8)
    if way == "reset":
        press.reset("press")
    elif way == "delete":
        press.send({"id": 7, "group": "press", "deleted": True})
    else:
        press.restart(judge_budgets={"degradation": 0})
    press.run(3)
    assert press.degradations == [("7", "raised"), ("7", "withdrawn")] and press.members("press")[-1] == "9"


def test_the_alert_stays_in_the_metrics_for_as_long_as_the_fault(monkeypatch):
    monkeypatch.setattr(retention, "KEPT_FINISHED", 5)
    press, snapshots = Press(), Snapshots(lambda: 86400)

    def gauges():
        snapshots.post("test", [press.scorer.view("press")])
        degraded = loops.count(snapshots, "group_degraded", group="press")
        return degraded, loops.count(snapshots, "curve_priority", group="press", id="7")

    assert gauges() == (0, None)
    press.run(*[3] * 20)
    assert gauges() == (1, 3)
    press.run(*[0] * 25)
    assert gauges() == (0, None)


def test_a_restart_at_any_cycle_changes_nothing():
    steady, restarted = Press(), Press()
    for height in [0, 3, 0, 3, 3, *[4] * 6, *[0] * 14]:
        steady.run(height)
        restarted.run(height)
        restarted.restart()
    assert json.dumps(restarted.alerts) == json.dumps(steady.alerts) and len(steady.degradations) == 2


def test_chance_alone_makes_no_run_even_if_twice_the_budget_is_flagged():
    p_values = np.random.default_rng(0).uniform(0, 0.5, 100_000).tolist()
    ends = [end for end in range(1, len(p_values)) if p_values[end - 1] <= 0.05]
    assert len(ends) > 9000 and not any(rule.degraded(p_values[max(end - 20, 0) : end], 0.02) for end in ends)


@pytest.mark.long
@WINDOWS
def test_100_000_healthy_cycles_give_at_most_one_degradation(frozen):
    raised, flagged = false_degradations(100_000, 7, frozen=frozen)
    assert raised <= 1 and 0.005 < flagged < 0.04


@pytest.mark.slow
@WINDOWS
def test_the_hydraulic_rigs_faults_each_raise_one_alert_and_its_healthy_cycles_none(data, frozen):
    rig = Rig(data, cooler=100)
    monitor = rig.monitor(frozen=frozen)
    monitor.send(*rig.messages(rig.healthy))
    assert len(monitor.scores) == 93 and not high_alerts(monitor)
    for fault, state in RIG_FAULTS.items():
        (alert,), (cycle,), has_recovered = rig.through_fault(monitor, fault, 14)
        assert cycle <= 10 and has_recovered and rig.shows(named_sensor(alert), rig.having(*state)[:10]), fault
