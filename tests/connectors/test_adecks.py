"""A-decks: what is read of them, and how they are watched."""

import gzip
import json
import threading

import pytest
from support.curves import cut, forecast, history, member
from support.files import a_deck, b_deck
from support.processes import PATIENCE, until

from stormdepth.connectors.feeds import Folder, open_feed
from stormdepth.connectors.feeds.playback import Selection
from stormdepth.connectors.feeds.sources.several import Several
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.readers import read_file, read_source
from stormdepth.connectors.readers.forecasts import adeck
from stormdepth.connectors.readers.source import Hints, Source
from stormdepth.core.times import to_seconds

STORM, WANTED = history()[5], Hints(forecasts=True)
TIMES = [to_seconds(time) for time in STORM["times"]]


def cycle(count, *names):
    return a_deck(forecast(STORM, count, *(member(name, STORM, count) for name in names)))


def gefs(count):
    return [f"AP{number + 1:02}" for number in range(count)]


def at(text, count):
    (item,) = read_source(Source("a.dat", text.encode(), WANTED))
    raw = item.cycles.forecast(TIMES[count - 1])
    return json.loads(bytes(raw)) if raw else None


def names(found):
    return [one["name"] for one in found["members"]]


def test_only_the_official_forecast_and_true_members_are_read_and_each_row_once():
    others = "CARQ", "AEMN", "AEMI", "OFCI", "AVNO", "DSHP", "H360", "RI25", "GF25"
    found = at(cycle(10, *others, "JTWC", "AC00", "AP01", "UE35", "EE01"), 10)
    assert names(found) == ["OFCL", "EE01", "AC00", "AP01", "UE35"]
    assert found["members"][0]["times"] == STORM["times"][10:]
    assert found["members"][0]["lon"] == pytest.approx(STORM["lon"][10:], abs=0.051)
    assert names(at(cycle(10, "EE01", "ECME", "EN01", "EP01", "EC00"), 10)) == ["EC00", "EN01", "EP01"]


def test_members_that_are_late_are_stood_in_for_until_they_come():
    first, official = cycle(10, "OFCL", *gefs(12)), cycle(11, "OFCL", *gefs(3))
    early, whole = at(first + official, 11), at(first + official + cycle(12, "CARQ") + cycle(11, *gefs(11)), 11)
    assert early["issued"] == whole["issued"] == STORM["times"][10]
    assert [one["times"][0] for one in early["members"]] == [STORM["times"][11]] + [STORM["times"][10]] * 12
    assert [one["times"][0] for one in whole["members"]] == [STORM["times"][11]] * 12
    assert at(first + cycle(12, "CARQ"), 12)["issued"] == STORM["times"][9]
    assert (at(first, 9), at(first, 15)) == (None, {"issued": STORM["times"][9], "members": []})


def test_a_bad_row_costs_only_itself_and_is_named(caplog):
    lines = (cycle(9, "OFCL") + cycle(10, "OFCL")).splitlines()
    lines[3], lines[42], lines[43] = "oops", lines[42].replace("N,", "Q,"), lines[43][:33]
    lines[44] = lines[45] = "AL, 07, " + lines[44][8:].rsplit(",", 8)[0] + ", 0N, 0W, 50,"
    assert len(at("\n".join(lines), 10)["members"][0]["lat"]) == 18
    assert [record.getMessage().split(": ")[0] for record in caplog.records] == ["a.dat:4", "a.dat:43", "a.dat:44"]


@pytest.mark.parametrize(
    ("deck", "cycles", "most"),
    [("aal012021", 18, 118), ("aep102021", 17, 118), ("aal032023", 21, 31), ("aal032004", 29, 11)],
)
def test_real_decks_give_their_members_cycle_by_cycle(deck, cycles, most, data, caplog):
    (item,) = read_file(data / f"atcf/a-decks/{deck}.dat.gz", WANTED)
    found = [json.loads(bytes(raw)) for time in item.cycles.times if (raw := item.cycles.forecast(time))]
    assert (item.message.id, len(item.cycles.times)) == (deck[1:].upper(), cycles) and len(found) >= cycles - 2
    assert max(len(set(names(one)) - {"OFCL"}) for one in found) == most and "OFCL" in names(found[3])
    assert not caplog.text


class Watch:
    def __init__(self, feed):
        self.now = TIMES[11]
        self.watcher = Watcher(feed, Selection(hints=WANTED), 48 * 3600, clock=lambda: self.now)

    def poll(self):
        return [json.loads(envelope.payload) for envelope in self.watcher.poll() if envelope.payload]

    def sent(self):
        return until(self.poll, "a message")


def test_a_deck_is_parsed_when_it_changes_and_holds_up_no_storm_meanwhile(tmp_path, monkeypatch, caplog):
    parsed, may_go, real = [], threading.Event(), adeck._index_blocks
    monkeypatch.setattr(
        adeck, "_index_blocks", lambda source: may_go.wait(PATIENCE) and (parsed.append(1) or real(source))
    )
    watch = Watch(Folder(str(tmp_path)))
    (tmp_path / "a.dat.gz").write_bytes(gzip.compress(cycle(12, "OFCL").encode()))
    (tmp_path / "b.dat").write_text(b_deck(cut(STORM, 12)))
    assert ["forecast" in message for message in watch.sent()] == [False] and not parsed
    may_go.set()
    assert names(watch.sent()[0]["forecast"]) == ["OFCL"]
    (tmp_path / "b.dat").write_text(b_deck(cut(STORM, 13)))
    assert watch.sent()[0]["forecast"]["issued"] == STORM["times"][11] and watch.poll() == [] and len(parsed) == 1
    (tmp_path / "a.dat.gz").write_bytes(gzip.compress(cycle(12, "OFCL", "AP01").encode()))
    assert names(watch.sent()[0]["forecast"]) == ["OFCL", "AP01"] and len(parsed) == 2
    watch.now += 72 * 3600
    assert watch.sent()[0].keys() & {"final", "forecast"} == set()
    (tmp_path / "b.dat").unlink()
    assert watch.poll() == [] and caplog.text.count("Give the track too") == 1


def test_a_feed_that_hangs_or_fails_holds_up_no_other_and_finishes_no_storm(tmp_path):
    class Slow(Folder):
        def poll(self):
            assert may_go.wait(PATIENCE)
            return super().poll()

    may_go, (btk, aid) = threading.Event(), (tmp_path / "btk", tmp_path / "aid")
    btk.mkdir(), aid.mkdir()
    (btk / "b.dat").write_text(b_deck(cut(STORM, 12)))
    (aid / "a.dat").write_text(cycle(12, "OFCL"))
    slow = Slow(str(aid))
    slow.interval = 0.01
    watch = Watch(Several([open_feed([str(btk)], 0.01), slow]))
    assert "forecast" not in watch.sent()[0]
    may_go.set()
    assert "forecast" in watch.sent()[0]
    btk.rename(tmp_path / "away")
    until(lambda: watch.poll() or watch.watcher.health.state == "unreachable", "the outage")
    (aid / "a.dat").write_text(cycle(12, "OFCL", "AP01"))
    assert len(watch.sent()[0]["forecast"]["members"]) == 2 and "btk" in watch.watcher.health.detail
    watch.now += 72 * 3600
    assert all(message["final"] is False for message in watch.poll())
    (tmp_path / "away").rename(btk)
    assert "final" not in watch.sent()[0]
