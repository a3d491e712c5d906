"""One sample a message, and the end of a silent curve."""

import random

import numpy as np
import pytest
from support.curves import (
    Monitor,
    cut,
    ended,
    forecast,
    history,
    member,
    odd_storm,
    plain_storm,
    samples,
    undisturbed,
    wave,
    write_lines,
)
from support.loops import Memory, members, run
from support.processes import cli, results, until

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.feeds import Folder
from stormdepth.connectors.feeds.playback import Selection
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state import retention
from stormdepth.monitor.telemetry.snapshots import Snapshots


def function(key, cycles=1.5):
    return {"id": key, "times": list(range(30)), "values": wave(np.random.default_rng(key), 30, cycles).tolist()}


def vectors(key, cycles=1.5):
    one = function(key, cycles)
    return one | {"values": [[x, 2 - x * x] for x in one["values"]], "channel_names": ["flow", "heat"]}


WIND = {"stage": ["tropical"] * 50, "wind": [30] * 40 + [90] * 10}
KINDS = {
    "track": (history(reference=True, channels={"wind": [30] * 30}), odd_storm(name="Odd", channels=WIND)),
    "function": ([function(k) | {"reference": True} for k in range(40)], function(99, 4)),
    "multivariate": ([vectors(k) | {"reference": True} for k in range(40)], vectors(99, 4)),
}


def spoilt(sample):
    return sample | (
        {"lat": sample["lat"] + 0.3} if "lat" in sample else {"value": np.add(sample["value"], 1).tolist()}
    )


@pytest.mark.parametrize("frozen", [False, True], ids=["rolling", "frozen"])
@pytest.mark.parametrize("ends_early", [False, True], ids=["ends last", "ends before the late ones"])
@pytest.mark.parametrize("kind", KINDS)
def test_late_twice_or_corrected_the_score_is_that_of_the_whole(kind, ends_early, frozen):
    (past, whole), dice = KINDS[kind], random.Random(0)
    *parts, last = samples(whole)
    right = dice.sample(parts + parts[::3], len(parts + parts[::3]))
    sent = [*map(spoilt, parts[::5]), last, *right]
    sent.insert(-6 if ends_early else len(sent), ended(whole))
    monitor, scores = undisturbed(past, frozen=frozen), []
    for start in range(0, len(sent), 25):
        monitor = Monitor(monitor.stored, frozen=frozen)
        monitor.send(*sent[start : start + 25])
        scores += monitor.scores
    assert scores[-1] == undisturbed([*past, whole], frozen=frozen).scores[0] and scores[-1]["status"] == "outlier"
    count = len(monitor.scores)
    assert monitor.send(*parts, last, ended(whole), whole) is None and len(monitor.scores) == count


def test_each_sample_gets_the_score_of_the_curve_so_far_and_the_last_can_end_it():
    past, whole = KINDS["function"]
    *parts, last = samples(whole)
    grown = [
        whole | {"times": whole["times"][:k], "values": whole["values"][:k], "final": k == 30} for k in range(1, 31)
    ]
    ours, theirs = undisturbed([*past, *parts, last | {"final": True}]), undisturbed(past + grown)
    assert (ours.scores, ours.alerts) == (theirs.scores, theirs.alerts) and ours.alerts
    assert not ours.send(last | {"time": 30}).final and "99" not in ours.members("default")


def test_a_sample_goes_into_a_curve_that_came_whole_and_never_into_history():
    monitor = undisturbed([{"id": "a", "values": [1, 2], "final": False}, function(1) | {"reference": True}])
    monitor.send({"id": "a", "time": 0.5, "value": 7}, {"id": "a", "time": 1, "value": None}, *samples(function(1))[:1])
    entries = monitor.scorer.view("default").entries
    assert entries["a"].curve.samples.values.tolist() == [[1], [7]] and len(entries["1"].curve.samples.times) == 1


def test_channels_are_taken_by_name_in_any_order():
    head = {"id": "a", "channel_names": ["flow", "heat"]}
    monitor = undisturbed([head | {"time": 0, "value": [1, 2]}, {"id": "a", "time": 1, "value": [3, 4]}])
    monitor.send({"id": "a", "channel_names": ["heat", "flow"], "time": 2, "value": [6, 5]})
    assert monitor.scorer.view("default").entries["a"].curve.samples.values.ravel().tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"value": 1}, "needs its time"),
        ({"time": 5}, "or one sample with its time"),
        ({"time": 5, "lat": 1}, "has only lat"),
        ({"time": 5, "lat": 1, "lon": [1]}, "lat should be a list here"),
        ({"time": 5, "lat": 1, "lon": 1}, "the curve has values, and this sample has lat and lon"),
        ({"time": 5, "value": "high"}, "value: Expected"),
        ({"time": 5, "value": [1, 2]}, "is one number, and others are lists"),
        ({"time": [5], "value": 1}, "time: Expected"),
        ({"time": "soon", "value": 1}, "is not an ISO 8601 time"),
        ({"time": "2020-01-01", "value": 1}, "times are numbers, and this sample's is a date"),
        ({"time": 5, "value": 1, "reference": True}, "is sent whole"),
        ({"id": "b", "final": True}, "no live curve has its id"),
    ],
)
def test_a_bad_sample_is_refused_and_costs_the_curve_nothing(fields, cause):
    monitor = undisturbed([{"id": "a", "time": 0, "value": 1}])
    with pytest.raises(Refusal, match=cause):
        monitor.send({"id": "a"} | fields)
    assert monitor.scorer.drain() == ({}, set())


def test_a_whole_curve_may_still_have_anything_under_the_new_names():
    assert Monitor().send({"id": "a", "values": [1, 2], "time": {"zone": 1}, "value": "high"}).final


def test_a_sample_that_is_too_late_does_not_start_a_stub(monkeypatch):
    monkeypatch.setattr(retention, "KEPT_FINISHED", 1)
    monitor = undisturbed([one for k in (1, 2) for one in (*samples(function(k)), ended(function(k)))], frozen=True)
    with pytest.raises(Refusal, match="too late: its curve has ended"):
        monitor.send(samples(function(1))[3])
    assert monitor.send(samples(function(2))[3]) is None


def test_a_silent_curve_is_finished_once_and_not_while_its_messages_may_be_waiting():
    (past, whole), now = KINDS["function"], [0.0]
    options = {"past": past, "settings": Settings(finish_after=3600)}
    run(first := Memory(samples(whole)), Snapshots(lambda: now[0]), **options)
    now[0] = 4000
    behind, caught_up = (Memory(first.messages, stored=first.stored) for _ in range(2))
    behind.read_until = lambda: 3000
    for transport in (behind, caught_up):
        snapshots = run(transport, Snapshots(lambda: now[0]), **options)
    assert behind.results == [] and caught_up.results == undisturbed([*past, whole]).scores
    assert members(snapshots, "default")[-1] == "99"


def test_on_kafka_a_backlog_is_read_before_any_curve_counts_as_silent(programs, broker, topic):
    options, whole = ("--kafka", broker.address, "--topic", topic), function(1)
    first = programs.daemon(*options).ready()
    broker.send(topic, samples(whole)[:10])
    broker.read(f"{topic}.scores", 10)
    first.stop()
    broker.send(topic, samples(whole)[10:])
    programs.daemon(*options, "--finish-after", 0.0003)
    scores = broker.read(f"{topic}.scores", 31)
    assert [score["final"] for score in scores] == [False] * 30 + [True] and scores[-1] == undisturbed([whole]).scores[
        0
    ]


@pytest.mark.process
def test_files_of_samples_are_replayed_scanned_and_taken_as_history(tmp_path):
    past, whole = KINDS["track"]
    names = {"past": past, "whole": [whole], "parts": [*samples(whole)[::-1], ended(whole)]}
    names["past parts"] = [sample for one in past for sample in samples(one)]
    files = {name: write_lines(tmp_path / name, messages) for name, messages in names.items()}
    replayed = results("replay", "--live", "--reference", files["past parts"], files["parts"])
    assert len(replayed) == 51 and replayed[-1] == undisturbed([*past, whole]).scores[0]
    assert results("scan", files["past parts"], files["parts"]) == results("scan", files["past"], files["whole"])
    assert '"Odd"' in cli("replay", "--ongoing", "--format", "geojson", files["parts"]).stdout


def test_a_watched_log_of_samples_sends_what_is_new_and_all_after_an_edit(tmp_path):
    watcher, parts = Watcher(Folder(str(tmp_path)), Selection(), 0), samples(odd_storm())

    def sent(messages):
        write_lines(tmp_path / "log", messages)
        return [one.payload for one in until(watcher.poll, "the file") if one.payload]

    assert [len(sent(parts[:count])) for count in (5, 8)] == [5, 3]
    assert sent([*parts[:8], ended(parts[0])]) == [b'{"id":"odd","group":"NA","final":true}']
    assert len(sent([spoilt(parts[0]), *parts[1:8], ended(parts[0])])) == 9


@pytest.mark.parametrize("fields", [{}, {"reference": True}], ids=["in a frozen group", "as history"])
def test_a_stray_sample_does_not_replace_a_storm_that_came_whole(fields):
    monitor = undisturbed([*history(reference=True), plain_storm(**fields)], frozen=not fields, k=9, budget=0)
    with pytest.raises(Refusal, match="too late"):
        monitor.send(samples(plain_storm())[3])


def test_a_sample_that_comes_again_does_not_bring_back_its_forecast():
    storm = plain_storm()
    first, second = (
        samples(storm)[k - 1] | {"forecast": forecast(storm, k, member("OFCL", storm, k))["forecast"]} for k in (13, 14)
    )
    monitor = undisturbed([*history(reference=True), cut(storm, 12), first])
    assert monitor.send(second).outlook.issued == storm["times"][13] and monitor.send(first) is None


def test_an_end_that_gives_its_time_waits_for_the_last_sample_and_a_wrong_fix_is_taken_back():
    past, whole = KINDS["track"]
    *parts, last = samples(whole)
    slip = {"id": "odd", "group": "NA", "time": "2030-01-01T00:00:00Z"}
    monitor = undisturbed([*past, *parts, ended(whole) | {"time": last["time"]}, last])
    assert monitor.scores[-1] == (expected := undisturbed([*past, whole]).scores[0])
    monitor.send(slip | {"lat": 1, "lon": 1}, slip | {"value": None}, ended(whole))
    assert monitor.scores[-1] == expected


def test_a_sample_that_lacks_one_channel_is_no_fault_and_one_too_many_says_so(monkeypatch, caplog):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 200)
    run(store := Memory([{"id": "a", "time": k, "value": [k, None if k else 1]} for k in range(20)]))
    assert "ignored" not in caplog.text and "its curve would be over 200 bytes" in store.rejections[0].detail
