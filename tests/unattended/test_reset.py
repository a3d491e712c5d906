"""`stormdepth groups` and `stormdepth reset`, on SQLite and on Kafka."""

import json
import re

from support.curves import Monitor, history, junk, odd_storm, plain_storm, samples, undisturbed, write_lines
from support.processes import cli, results, until
from support.stores import stored_results

from stormdepth.connectors.feeds import Folder
from stormdepth.connectors.feeds.playback import Selection
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.kafka.clients import home_partition

PAST, WINDOW = history(), ("--window", 40)
FRESH = undisturbed([*history(reference=True), odd_storm(final=False)], window=40)


def events(alerts):
    return [alert["alert_id"] for alert in alerts if alert["id"] == "odd"]


def test_a_reset_withdraws_each_open_alert_once_and_leaves_other_groups():
    others = [*history(group="EP", reference=True), odd_storm(group="EP")]
    monitor = undisturbed([*others, *history(reference=True), odd_storm(name="Odd"), *junk(40)], window=40)
    before, raised = dict(monitor.stored), {alert["id"] for alert in monitor.alerts if alert["group"] == "NA"}
    monitor = Monitor(before, window=40)
    monitor.reset("NA")
    monitor.reset("NA")
    assert sorted(monitor.events) == [(key, "withdrawn") for key in sorted(raised)] and "odd" in raised
    assert {key[2] for key in monitor.stored if key[1] == "NA"} == raised
    assert all(monitor.stored[key] == before[key] for key in before if key[1] == "EP")
    monitor = Monitor(monitor.stored, window=40)
    monitor.send(*history(reference=True), odd_storm(final=False))
    assert monitor.scores == FRESH.scores and events(monitor.alerts) == ["NA/odd/raised/2"]


def test_on_sqlite_with_the_daemon_running_and_with_it_stopped(programs, tmp_path):
    (tmp_path / "in").mkdir()
    state, past = ("--state", tmp_path / "state"), write_lines(tmp_path / "past.jsonl", PAST[:50])
    options = (
        "--watch",
        tmp_path / "in",
        *state,
        "--reference",
        past,
        "--dormant-after",
        "never",
        "--poll",
        0.05,
        *WINDOW,
    )
    assert "there is no state.db" in cli("groups", *state, code=2).stderr
    write_lines(tmp_path / "in/1.jsonl", [*history(reference=True)[50:], odd_storm(final=False)])
    daemon = programs.daemon(*options)
    until(lambda: daemon.metric("curves_total"), "the storm")
    write_lines(tmp_path / "in/2.jsonl", junk(40))
    until(lambda: "pushed all of the history out" in daemon.log, "the flood")
    assert cli("groups", *state).stdout.split("\n")[1].split()[:5] == ["NA", "track", "40", "0", "1"]
    assert "in its window: 40, of which history: 0; live: 1" in cli("reset", "NA", *state, code=2).stderr
    assert "has no group na. It has NA." in cli("reset", "na", *state, "--yes", code=2).stderr
    for turn in (2, 3):
        assert "Group NA is reset" in cli("reset", "NA", *state, "--yes").stderr
        if turn == 3:
            assert results("groups", *state) == []
            daemon = programs.daemon(*options)
        until(lambda turn=turn, daemon=daemon: f"NA/odd/raised/{turn}" in daemon.out, "the live storm's return")
        daemon.stop()
        assert f"NA/odd/withdrawn/{turn - 1}" in daemon.out
        scores = stored_results(state[1])
        assert scores[-1] == FRESH.scores[0] and len(scores) == 40 + turn
    assert len(events(stored_results(state[1], "alerts"))) == 5
    assert results("groups", *state) == [
        {"group": "NA", "geometry": "track", "window": 40, "history": 40, "live": 1, "alerting": 1}
        | {"oldest": "past-20", "newest": "past-59"}
    ]


def test_on_kafka_the_junk_is_not_replayed_from_any_partition(programs, broker, topic, tmp_path):
    on = "--kafka", broker.address, "--topic", topic
    options = *on, "--partitions", 2, "--reference", write_lines(tmp_path / "past.jsonl", PAST), *WINDOW
    assert f"has no topic {topic}" in cli("groups", *on, code=2).stderr
    daemon, home = programs.daemon(*options).ready(), home_partition("NA", 2)
    broker.send(topic, [odd_storm(final=False), *junk(40)], partition=home)
    until(lambda: daemon.metric("history_curves") == 0, "the flood")
    assert "Group NA is reset" in cli("reset", "NA", *on, "--yes").stderr
    until(lambda: daemon.metric("history_curves") == 40, "the history")
    assert daemon.metric("curve_alerting") is None
    broker.send(topic, [odd_storm(final=False)], partition=1 - home)
    assert broker.read(f"{topic}.scores", 42)[-1] == FRESH.scores[0]
    daemon.stop()

    broker.send(topic, junk(80)[40:], partition=1 - home)
    assert "A daemon carries it out, once" in cli("reset", "NA", *on, "--yes").stderr
    broker.send(topic, [plain_storm(final=False)], partition=1 - home)
    forged = json.dumps({"group": "NA", "token": "x"}).encode()
    broker.send(topic, [forged], partition=home)
    daemon = programs.daemon(*options)
    until(lambda: "plain" in [score["id"] for score in broker.read(f"{topic}.scores")], "the storm after the reset")
    until(lambda: daemon.metric("consumer_lag_messages") == 0, "no lag")
    assert sum(map(int, re.findall(r"Skipped (\d+) messages? of group NA, sent before", daemon.log))) == 40
    assert daemon.log.count("has been reset") == 1 and len(broker.read(f"{topic}.rejected", 1)) == 1
    assert events(broker.read(f"{topic}.alerts")) == [
        f"NA/odd/{e}/{k}" for k in (1, 2) for e in ("raised", "withdrawn")
    ]
    assert cli("groups", *on, "--format", "csv").stdout.split()[1] == "NA,track,40,40,1,0,past-20,past-59"


def test_what_the_daemon_has_finished_or_dropped_is_not_sent_again(tmp_path):
    write_lines(tmp_path / "log", [sample for one in junk(3) for sample in samples(one)])
    watcher = Watcher(Folder(str(tmp_path)), Selection(), None)
    until(watcher.poll, "the file")
    watcher.reset("NA", live={"junk-1"})
    assert [json.loads(one.payload) for one in watcher.poll() if one.payload] == samples(junk(3)[1])
