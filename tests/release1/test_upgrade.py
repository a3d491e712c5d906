"""Release 1's state under today's defaults, with feeds and history that now bring channels."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest
from support.curves import Monitor, history, looping_storm, write_lines
from support.loops import Memory
from support.loops import run as run_loop
from support.processes import until
from support.releases import until_scored
from support.stores import stored_results

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import decode, encode, parse
from stormdepth.connectors.transport import Envelope
from stormdepth.core.model import digest
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime.history import History

from .surface import DAEMON, PINS, pinned

RULES = {"window": 40, "warm_up": 20, "k": 5}
LAST = {one["id"]: one for one in pinned("stream")["before"] if one["group"] == "NA"}
FINISHED = [one for one in LAST.values() if one.get("final", True) and not one.get("reference")]


def with_channels(message, **fields):
    count = len(message["lat"])
    return message | {"channels": {"stage": ["tropical"] * count, "wind": list(range(30, 30 + count))}} | fields


@pytest.fixture
def upgraded():
    records = {tuple(json.loads(key)): value for key, value in pinned("kafka")["state"]}
    return Monitor({key: value.encode() for key, value in records.items() if value}, **RULES)


def test_calibration_scores_are_worked_out_and_stored_and_an_open_episode_is_a_shape_finding(upgraded):
    score = upgraded.send(looping_storm("new", final=False))
    assert score.motion.p_value * 41 == pytest.approx(round(score.motion.p_value * 41))
    assert all("motion" in json.loads(upgraded.stored["curve", "NA", key])["peaks"] for key in upgraded.members())
    assert upgraded.scorer.view("NA").entries["undone"].record.episode.open_findings == ["shape"]
    assert Monitor(upgraded.stored, **RULES).send(looping_storm("same", final=False)).motion == score.motion


def test_history_gives_members_their_channels_with_no_score_and_no_change_of_place(upgraded):
    members = upgraded.members()
    upgraded.send(*(with_channels(one, reference=True) for one in LAST.values() if one.get("final", True)))
    assert (upgraded.scores, upgraded.members()) == ([], members)
    restarted = Monitor(upgraded.stored, **RULES).scorer.view("NA").entries
    assert {restarted[key].record.is_history for key in members} == {True, False}
    assert all(restarted[key].curve.channels.wind[0] == 30 for key in members)


def test_findings_that_come_of_the_upgrade_page_nobody_even_at_a_later_revision(upgraded):
    rising = {"wind": [30] * 15 + [99] * 15}
    upgraded.send(*(with_channels(one, reference=True) for one in LAST.values() if one.get("final", True)))
    ended = LAST["undone"] | {"final": True, "channels": rising}  # it was live, and went dormant meanwhile
    upgraded.send(ended, ended | {"name": "Revised"})
    assert all({"motion", "intensity"} <= set(score["findings"]) for score in upgraded.scores)
    assert {alert["finding"] for alert in upgraded.alerts} <= {"shape"}
    upgraded.send(ended | {"final": False})
    assert upgraded.alerts[-1]["finding"] == "motion"


def test_history_that_has_only_gained_channels_is_not_learned_anew(monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 0)
    past = [{name: one[name] for name in one.keys() - {"times"}} for one in history(reference=True)]
    monitor = Monitor(window=10)
    monitor.send(*past, *(one | {"id": f"new-{k}", "reference": False} for k, one in enumerate(past[:3])))
    members = monitor.members()
    old, new = ([encode(parse(encode(one))) for one in these] for these in (past, map(with_channels, past)))
    due = History([Envelope(one, {}, group="NA") for one in new], Settings(Rules(window=10))).due(
        {("history",): encode(digest(b"\n".join(old)))}
    )
    for envelope in due[:-2]:
        monitor.scorer.step(decode(envelope.payload), 0, envelope.rank)
    assert monitor.members() == members and due[-1].offset == (("history",), None)
    assert monitor.scorer.view("NA").entries[members[0]].curve.channels


def test_a_feed_that_comes_again_with_channels_pages_nobody(programs, tmp_path):
    for folder in ("in", "state"):
        (tmp_path / folder).mkdir()
    file = tmp_path / "state/state.db"
    file.write_bytes(gzip.decompress((PINS / "state.db.gz").read_bytes()))
    with closing(sqlite3.connect(file)) as db, db:  # as if it had all been seen long ago
        for key, value in db.execute("SELECT * FROM state WHERE value LIKE '%\"seen\"%'").fetchall():
            record = json.loads(value)
            record["detail"]["seen"] = 1e9
            db.execute("UPDATE state SET value = ? WHERE key = ?", (encode(record), key))
    alerts = stored_results(file.parent, "alerts")
    write_lines(
        tmp_path / "in/1.jsonl", [with_channels(one) if one in FINISHED else one for one in pinned("stream")["before"]]
    )
    daemon = until_scored(programs.daemon("--watch", tmp_path / "in", "--state", file.parent, *DAEMON), len(FINISHED))
    until(lambda: len(daemon.printed()) == len(FINISHED), "the scores")
    assert any("motion" in score["findings"] for score in daemon.printed()) and any(
        a["id"] == "storm-4" for a in alerts
    )
    assert stored_results(file.parent, "alerts") == alerts
    assert (
        daemon.metric("curve_alerting", id="storm-4") is None
        and daemon.metric("curve_finding", finding="motion") is None
    )
    assert daemon.metric("curve_finding", id="undone", finding="shape") == 1


def test_the_same_history_with_its_winds_gives_no_warning_that_it_has_none(caplog):
    past = history(reference=True)
    run_loop(first := Memory([]), past=past)
    stored = {key: value for key, value in first.stored.items() if key[0] != "history"}
    stored["history",] = encode(digest(b"\n".join(encode(parse(encode(one))) for one in past)))
    live = with_channels(looping_storm(final=False))
    run_loop(second := Memory([live], stored=stored), past=list(map(with_channels, past)))
    assert second.results[0]["intensity"] and "winds" not in caplog.text
    run_loop(Memory([live], stored=stored), past=past)
    assert "The history of group NA has no winds" in caplog.text
