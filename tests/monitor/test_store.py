"""The curve store on its own: what it reports of a window's changes, and how messages are classified."""

import json

import pytest

from stormdepth.connectors.messages.codec import decode
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.scoring.update import Kind, classify
from stormdepth.monitor.state.records import NO_RECORD, CurveRecord
from stormdepth.monitor.state.store import CurveStore

RULES = Rules(window=3)


def curve(identifier, day=1, **fields):
    times = [f"2020-01-{day:02}T00:00Z", f"2020-01-{day:02}T06:00Z"]
    return decode(json.dumps({"id": identifier, "group": "g", "values": [0, 1], "times": times} | fields).encode())


def put(store, new):
    """Place a curve and write its record. Returns the ids that left and entered the window."""
    key = new.group, new.id
    position, learned, former, change = store.place(new, store.record(key) or NO_RECORD, RULES)
    store.set_calibration("g", {"toy": {new.id: 7.0} if change.entered else {}})
    record = CurveRecord(store.next_order(), "digest", position=position, learned=learned, former_position=former)
    store.write(key, record, new)
    return change.left, change.entered and change.entered.id


def test_the_store_reports_what_entered_and_left_and_the_view_follows():
    store = CurveStore()
    view = store.open_group("g")
    assert [put(store, curve(name, day)) for name, day in [("a", 2), ("b", 4), ("c", 6), ("d", 8)]] == [
        (None, "a"),
        (None, "b"),
        (None, "c"),
        ("a", "d"),
    ]
    assert put(store, curve("a", 2, name="Revised")) == (None, None)  # It has had its turn.
    assert put(store, curve("early", 1, reference=True)) == (None, None)
    assert put(store, curve("between", 7, reference=True)) == ("b", "between")
    assert (list(view.references), view.history_count) == (["c", "between", "d"], 1)
    assert put(store, curve("c", 6, final=False)) == ("c", None)
    assert list(view.references) == ["between", "d"] and list(store.live) == [("g", "c")]


def test_a_calibration_score_is_stored_for_as_long_as_its_curve_is_a_reference():
    store = CurveStore()
    view = store.open_group("g")
    for name in "abcd":
        put(store, curve(name))
    records, _ = store.drain()
    stored = {key[2]: record.calibration_scores for key, record in records.items()}
    assert stored == {"a": None} | {name: {"toy": 7.0} for name in "bcd"}
    assert list(view.calibration("toy").by_id) == list("bcd")
    store.set_calibration("g", {"toy": {"c": 9.0}})
    assert store.drain() == ({("curve", "g", "c"): store.record(("g", "c"))}, {"g"})
    assert store.record(("g", "c")).calibration_scores == {"toy": 9.0}


@pytest.mark.parametrize(
    ("before", "fields", "kind"),
    [
        (None, {}, Kind.NEW),
        (None, {"reference": True}, Kind.HISTORY),
        (None, {"deleted": True, "values": None, "times": None}, Kind.STALE),
        ({}, {"deleted": True, "values": None, "times": None}, Kind.DELETION),
        ({}, {}, Kind.REPEAT),
        ({"revision": 1}, {"revision": 2}, Kind.REPEAT),
        ({}, {"values": [0, 2]}, Kind.REVISION),
        ({"revision": 2}, {"revision": 1, "values": [0, 2]}, Kind.STALE),
        ({}, {"reference": True}, Kind.OVERRULED_HISTORY),
        ({"reference": True}, {}, Kind.REVISION),
    ],
)
def test_a_message_is_classified_by_what_is_known_of_its_id(before, fields, kind):
    known = None
    if before is not None:
        first = classify(curve("a", **before), None)
        known = CurveRecord(1, first.digest, revision=first.version.revision, is_history=first.version.reference)
    assert classify(curve("a", **fields), known).kind is kind
