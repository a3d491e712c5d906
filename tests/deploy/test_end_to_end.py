"""Kafka, the daemon, Prometheus with the shipped rules, Alertmanager with the shipped routes, and a webhook."""

import json
import time
from datetime import datetime

import pytest
from support.alerting import alerting
from support.curves import (
    cut,
    fixes_of,
    forecast,
    history,
    member,
    odd_storm,
    plain_storm,
    track,
    with_loop,
    write_lines,
)
from support.loops import Memory, run
from support.processes import ask, cli, free_port, get, until
from support.storms import OPEN_SEA, QUIET, hurricane, past_hurricanes, stage_at_end

from stormdepth.connectors import limits
from stormdepth.connectors.outputs import prometheus
from stormdepth.monitor.page.server import serve
from stormdepth.monitor.telemetry.snapshots import Snapshots


def test_a_storm_notifies_once_for_each_finding_with_its_name_and_link_and_an_ordinary_one_never(
    programs, broker, tmp_path
):
    on, port = ("--kafka", broker.address, "--topic", "stack"), free_port()
    past = write_lines(tmp_path / "past.jsonl", history(channels={"wind": [30] * 30}))
    programs.daemon(*on, "--reference", past, "--judge-budget", "stall=0", "--judge-budget", "strength=0", port=port)

    def publish(*messages):
        cli("publish", *on, write_lines(tmp_path / "now.jsonl", messages))

    with alerting(programs, port) as stack:
        publish(odd_storm("AL052020", name="Five", final=False), plain_storm(name="Plain", final=False))
        until(lambda: len(stack.notified()) >= 2, "the first two findings")
        broker.send("stack", [odd_storm("AL052020", name="Edouard", final=False)])
        until(lambda: "Edouard" in get(stack.alerts)[1], "the new name to arrive")
        rising = {"wind": [30] * 45 + [60] * 5}
        broker.send("stack", [odd_storm("AL052020", name="Edouard", final=False, channels=rising)])
        until(lambda: len(stack.notified()) >= 3, "the third")
        fay = cut(history()[5], 12, id="AL062020", name="Fay")
        looping = fay | track("AL062020", with_loop(fixes_of(history()[5])), datetime.fromisoformat(fay["times"][0]))
        publish(forecast(looping, 12, member("OFCL", looping, 12)))  # by its notification, a repeat would have come
        until(lambda: "Fay" in json.dumps(stack.notified()), "the second storm")
    assert sorted(
        (path, alert["annotations"]["summary"], alert["labels"]["severity"]) for path, alert in stack.notified()
    ) == [
        ("/forecasters", "Edouard (AL052020) is strengthening unusually fast", "warning"),
        ("/forecasters", "Fay (AL062020) is forecast to do something unusual", "info"),
        ("/forecasters", "Five (AL052020) is an outlier", "critical"),
        ("/forecasters", "Five (AL052020) is moving unusually", "warning"),
    ]
    headlines = [alert["annotations"]["headline"] for _, alert in stack.notified()]
    assert [headline.split()[0].strip(",") for headline in headlines[:2]] == ["Five", "Five"]
    assert headlines[-1].startswith("Fay is forecast to make a loop ")
    status, page = get(stack.notified()[0][1]["annotations"]["link"])
    assert status == 200 and "<h1>Edouard 2020" in page


@pytest.mark.services
def test_a_storm_that_revives_notifies_once_and_mishaps_before_the_first_scrape_notify_too(programs, monkeypatch):
    """The daemon's clock is the test's, so that a storm can be dormant for days."""
    monkeypatch.setattr(prometheus, "CURVE_SERIES", 10)
    monkeypatch.setattr(limits, "LIVE_CURVES", 20)
    port, late, storm = free_port(), [0.0], odd_storm()
    snapshots, store = Snapshots(lambda: time.time() + late[0]), Memory([])
    serve(f"127.0.0.1:{port}", snapshots)
    snapshots.health.wait("start", None)

    def send(*messages):
        store.messages += messages
        store.stop.clear()
        run(store, snapshots, history(reference=True) + history(group="EP", reference=True), window=40, budget=0)

    def notified():
        return [(alert["labels"]["alertname"], alert["labels"].get("id")) for _, alert in stack.notified()]

    def firing():
        return {one["labels"].get("id") for one in json.loads(get(stack.alerts)[1])}

    crowd = [{"id": k, "values": [1], "final": False} for k in range(21)]
    flood = [one | {"id": f"flood-{k}"} for k, one in enumerate(history(40, group="EP"))]
    send(cut(storm, 45), odd_storm("ended"), *crowd, *flood)
    names = "HistoryDisplaced", "LimitReached", "SeriesOmitted", "RejectedMessages"
    expected = {(f"Stormdepth{name}", None) for name in names} | {("StormdepthOutlier", "odd")}
    with alerting(programs, port) as stack:
        until(lambda: {*expected, ("StormdepthOutlier", "ended")} <= set(notified()), notified)
        send(cut(storm, 45, final=True))
        late[0] = 10 * 86400
        until(lambda: "ended" not in firing(), "the alert of a storm that was never live to end")
        assert "odd" in firing() and ask(stack.prometheus, "query", query='stormdepth_curve_dormant{id="odd"}')
        send(cut(storm, 46), odd_storm("later", final=False))
        until(lambda: ("StormdepthOutlier", "later") in notified(), "another storm, which a repeat would not trail")
    assert notified().count(("StormdepthOutlier", "odd")) == 1


@pytest.mark.services
def test_high_priority_pages_once_and_a_remnant_at_sea_notifies_nobody(programs):
    port = free_port()
    snapshots = Snapshots()
    store = Memory([])
    serve(f"127.0.0.1:{port}", snapshots)
    snapshots.health.wait("start", None)

    def send(*messages):
        store.messages += messages
        store.stop.clear()
        run(store, snapshots, past_hurricanes(), **QUIET, judge_budgets={"stall": 0.04})

    def notified():
        return sorted(
            (path, alert["labels"]["alertname"], alert["labels"].get("id")) for path, alert in stack.notified()
        )

    def priority_is(value):
        return ask(stack.prometheus, "query", query=f'stormdepth_curve_priority{{id="coastal"}} == {value}')

    coastal = hurricane("coastal", [50] * 20 + [90, 30, 90], pause=11)
    send(stage_at_end(hurricane("remnant", pause=9, at=OPEN_SEA), "other"), cut(coastal, 20))
    with alerting(programs, port) as stack:
        until(notified, "the stall")
        send(cut(coastal, 21))
        until(lambda: len(notified()) == 2, "the page")
        send(cut(coastal, 22))
        until(lambda: priority_is(1), "the priority to fall")
        send(coastal, hurricane("later", 50, pause=9))
        until(lambda: "later" in str(notified()), "another storm, which a repeat would not trail")
    assert notified() == [
        ("/forecasters", "StormdepthStall", "coastal"),
        ("/forecasters", "StormdepthStall", "later"),
        ("/on-call", "StormdepthHighPriority", "coastal"),
    ]
