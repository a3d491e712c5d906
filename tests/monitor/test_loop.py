"""The commit order, drift, logs and the snapshots, with transports that fail on request."""

import logging

import numpy as np
import pytest
from models import draw
from support.curves import history, odd_storm, stream, undisturbed, wave
from support.loops import Memory, count, run

from stormdepth.connectors import limits
from stormdepth.connectors.outputs import prometheus
from stormdepth.monitor.page.routes import route
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime import loop
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.scoring.group import Group
from stormdepth.monitor.telemetry.logs import RateLimit
from stormdepth.monitor.telemetry.snapshots import Snapshots


def test_a_failed_commit_loses_and_repeats_nothing_whether_or_not_it_took_effect():
    messages = stream(150, groups=2)
    transport = Memory(messages, {2: "before", 5: "after"})
    assert count(run(transport), "store_failures_total") == 2
    assert transport.results == undisturbed(messages).scores


def test_a_message_that_breaks_the_scorer_is_rejected_and_spoils_nothing(monkeypatch):
    messages, real = history(50), Group.score
    expected = undisturbed(messages[:45] + messages[46:]).scores
    monkeypatch.setattr(
        Group, "score", lambda self, curve, past: 1 / 0 if curve.id == "past-45" else real(self, curve, past)
    )
    transport = Memory(messages)
    run(transport)
    assert [(one.reason, one.position) for one in transport.rejections] == [("internal", {"offset": 45})]
    assert transport.results == expected


def test_two_such_messages_in_one_batch_do_not_take_turns_for_ever(monkeypatch):
    real, failures = Group.score, []

    def score(self, curve, past):
        if curve.id in ("past-3", "past-4") and len(failures) < 10:
            failures.append(curve.id)
            raise ZeroDivisionError
        return real(self, curve, past)

    monkeypatch.setattr(Group, "score", score)
    transport = Memory(history(6))
    run(transport)
    assert failures == ["past-3", "past-4"]
    assert [one.position for one in transport.rejections] == [{"offset": 3}, {"offset": 4}]


def test_history_is_not_loaded_again_even_when_its_ids_are_forgotten(monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 5)
    past, first = history(reference=True), Memory([odd_storm()])
    run(first, past=past, window=10)
    again = Memory([odd_storm()], stored=first.stored)
    run(again, past=past, window=10)
    assert again.commits == 0


def watched(messages, snapshots, stored=None, **rules):
    transport = Memory(messages, stored=stored)
    Loop(Settings(Rules(**rules)), snapshots).run(transport, transport.stop)
    return transport


def test_a_finished_alert_stays_in_the_metrics_for_15_minutes_across_restarts():
    now, messages = [0.0], [*history(reference=True), odd_storm()]
    stored = watched(messages, Snapshots(lambda: now[0])).stored
    snapshots, now[0] = Snapshots(lambda: now[0]), 890
    watched(messages, snapshots, stored)
    assert count(snapshots, "curve_alerting", group="NA", id="odd") == 2
    now[0] = 910
    assert count(snapshots, "curve_alerting", group="NA", id="odd") is None


def test_curve_series_are_capped_with_the_alerting_first(monkeypatch):
    monkeypatch.setattr(prometheus, "CURVE_SERIES", 3)
    snapshots, live = Snapshots(), [storm | {"id": f"a{k}", "final": False} for k, storm in enumerate(history(9))]
    watched([*history(reference=True), *live, odd_storm("z", final=False)], snapshots)
    assert (count(snapshots, "curve_series_omitted"), count(snapshots, "curve_alerting", group="NA", id="z")) == (7, 2)


def test_health_fails_only_when_a_loop_is_stuck():
    now = [0.0]
    snapshots = Snapshots(lambda: now[0])
    snapshots.health.beat("loop")
    snapshots.health.source("kafka", "it is down")
    assert (route(snapshots, "/-/healthy").status, route(snapshots, "/-/ready").body) == (200, "it is down\n")
    now[0] = 601
    assert route(snapshots, "/-/healthy").status == 503


def test_a_whisker_at_zero_is_said_once(caplog):
    watched([{"id": k, "values": [0, 1e6 * (k % 7) ** 4 + k]} for k in range(90)], Snapshots(), k=50)
    assert caplog.text.count("no curve can be an outlier") == 1


@pytest.mark.parametrize("model", [1, 3])
@pytest.mark.slow
def test_no_drift_in_curves_from_one_model(model, long):
    size = 5000 if long else 1500
    curves, snapshots = draw(np.random.default_rng(model), model, size, 0), Snapshots()
    watched([{"id": k, "values": curve.tolist()} for k, curve in enumerate(curves)], snapshots)
    assert (
        count(snapshots, "finished_curves_total", group="default"),
        count(snapshots, "drifts_total", group="default"),
    ) == (
        size - 30,
        0,
    )


def test_drift_when_the_model_changes(caplog):
    random, snapshots = np.random.default_rng(0), Snapshots()
    watched([{"id": k, "values": wave(random, cycles=1.5 + (k >= 600)).tolist()} for k in range(1000)], snapshots)
    assert count(snapshots, "drifts_total", group="default") == 1
    assert "Drift in group default, as of 6" in caplog.text


def test_repeats_in_the_log_are_limited_and_counted():
    now = [0.0]
    limit = RateLimit(lambda: now[0])
    lines = [
        logging.makeLogRecord({"name": loop.log.name, "pathname": "a", "lineno": 1, "levelno": 30}) for _ in range(26)
    ]
    assert sum(map(limit.filter, lines[:25])) == 10
    now[0] = 61
    assert limit.filter(lines[25]) and lines[25].dropped == 15
