"""The watcher sends each change in a local or HTTP feed once, and reports a feed that is stale or unreachable."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support.curves import Monitor, plain_storm, write_lines
from support.processes import until

from stormdepth.connectors.feeds import Folder, Web, open_feed
from stormdepth.connectors.feeds.playback import Selection, in_order
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_file
from stormdepth.core.times import to_seconds

HOUR = 3600


def deck(fixes, status="TS"):
    """Return a b-deck with this many fixes, six hours apart. `status` is the status of the last fix."""
    rows = [
        f"AL, 07, 202109{12 + k // 4}{k % 4 * 6:02}, , BEST, 0, {120 + 5 * k}N, {400 + 9 * k}W, 35, 1000, "
        for k in range(fixes)
    ]
    return ("TS,\n".join(rows) + f"{status},\n").encode()


class Watch:
    """A watcher with a fake clock, which starts at the time of a deck's twelfth fix."""

    def __init__(self, feed):
        self.now = to_seconds("2021-09-14T18:00")
        self.offsets = {}
        self.watcher = Watcher(feed, Selection(), 48 * HOUR, clock=lambda: self.now)

    def poll(self, hours=0):
        """Advance the clock, and return the messages that the watcher then sends."""
        self.now += hours * HOUR
        envelopes = self.watcher.poll() + self.watcher.poll()  # A new file is read only by the second poll.
        self.offsets |= dict(envelope.offset for envelope in envelopes if envelope.offset)
        return [json.loads(envelope.payload) for envelope in envelopes if envelope.payload]

    def sent(self, hours=0):
        """Poll, and return the number of fixes in each message and whether the message is final."""
        return [(len(message["lat"]), message.get("final", True)) for message in self.poll(hours)]

    @property
    def state(self):
        return self.watcher.health.state


@pytest.fixture
def watch(tmp_path):
    return Watch(Folder(str(tmp_path)))


def test_a_storm_is_sent_when_it_changes_and_once_more_when_it_goes_dormant(watch, tmp_path):
    assert (watch.sent(), watch.state) == ([], "quiet")
    (tmp_path / "a.dat").write_bytes(deck(12))
    assert (watch.sent(), watch.state) == ([(12, False)], "active")
    (tmp_path / "a.dat").write_bytes(deck(12).replace(b" 35,", b" 40,"))
    assert watch.sent() == [(12, False)]
    (tmp_path / "a.dat").write_bytes(deck(12).replace(b" 35,", b"  40,"))
    assert (watch.sent(13), watch.state) == ([], "stale")
    assert (watch.sent(35), watch.state) == ([(12, True)], "stale")
    assert watch.sent(100) == []


def test_a_feed_that_freezes_stays_stale_across_a_restart_until_it_moves(watch, tmp_path):
    (tmp_path / "a.dat").write_bytes(deck(12))
    watch.poll()
    assert (watch.sent(49), watch.sent(24 * 200), watch.state) == ([(12, True)], [], "stale")
    restarted = Watch(Folder(str(tmp_path)))
    restarted.now = watch.now
    restarted.watcher.restore({key: encode(offset) for key, offset in watch.offsets.items()})
    assert (restarted.sent(), restarted.state) == ([], "stale")
    assert "AL072021 was still tropical at its last fix, of 2021-09-14" in restarted.watcher.health.detail
    (tmp_path / "b.dat").write_bytes(deck(13, "EX").replace(b"AL, 07", b"AL, 08"))
    assert (restarted.sent(), restarted.state) == ([(13, True)], "quiet")


@pytest.mark.parametrize(("status", "days", "state"), [("TS", 3, "stale"), ("EX", 3, "quiet"), ("TS", 300, "quiet")])
def test_a_feed_that_is_first_seen_frozen_is_stale_and_an_archive_is_not(watch, tmp_path, status, days, state):
    (tmp_path / "a.dat").write_bytes(deck(12, status))
    assert (watch.sent(24 * days), watch.state) == ([(12, True)], state)


@pytest.mark.parametrize(("before", "state"), [(b" 60,", "quiet"), (b" 25,", "stale")], ids=["dying", "forming"])
def test_a_depression_that_has_been_stronger_may_well_be_over(watch, tmp_path, before, state):
    (tmp_path / "a.dat").write_bytes(deck(12, "TD").replace(b" 35,", before, 11).replace(b" 35,", b" 30,"))
    assert (watch.sent() + watch.sent(49), watch.state) == ([(12, False), (12, True)], state)


def test_one_of_two_feeds_that_freezes_is_not_hidden_by_the_other(tmp_path):
    for name, content in (("nhc", deck(12)), ("jtwc", deck(24).replace(b"AL, 07", b"WP, 07"))):
        (tmp_path / name).mkdir()
        (tmp_path / name / "b.dat").write_bytes(content)
    watch = Watch(open_feed([str(tmp_path / "nhc"), str(tmp_path / "jtwc")], 0.01))
    watch.now += 72 * HOUR
    until(lambda: watch.poll() is None or len(watch.offsets) == 2, "both storms")
    assert watch.state == "stale" and "AL072021" in watch.watcher.health.detail


def test_silence_after_a_storm_has_died_is_not_stale(watch, tmp_path):
    (tmp_path / "a.dat").write_bytes(deck(12, "EX"))
    assert (watch.sent(20), watch.state) == ([(12, False)], "active")


def test_a_half_written_file_sends_nothing(watch, tmp_path):
    whole = deck(12)
    (tmp_path / "a.dat").write_bytes(whole)
    watch.poll()
    for size in range(0, len(whole) - 22, 7):
        (tmp_path / "a.dat").write_bytes(whole[:size])
        assert watch.sent() == []
    (tmp_path / "a.dat").write_bytes(deck(13))
    assert watch.sent() == [(13, False)]


def test_a_number_cut_short_is_not_believed_at_once(watch, tmp_path):
    (tmp_path / "a.csv").write_text("id,time,lat,lon\na,2021-09-14,10,-45.5\na,2021-09-15,11,-4")
    assert watch.sent() == []
    assert watch.sent(0.01) == [(2, False)]


def test_a_withdrawn_fix_is_removed_after_a_wait(watch, tmp_path):
    (tmp_path / "a.dat").write_bytes(deck(12))
    watch.poll()
    (tmp_path / "a.dat").write_bytes(deck(11))
    assert (watch.sent(), watch.sent(0.2)) == ([], [(11, False)])


def test_a_log_of_messages_goes_on_from_where_it_was_even_after_a_restart(watch, tmp_path):
    messages = [{"id": "ab"[k % 2], "values": [k, 1]} for k in range(6)]
    write_lines(tmp_path / "log.jsonl", messages[:4])
    assert watch.poll() == messages[:4]
    write_lines(tmp_path / "log.jsonl", messages)
    restarted = Watch(Folder(str(tmp_path)))
    restarted.watcher.restore({key: encode(offset) for key, offset in watch.offsets.items()})
    assert watch.poll() == restarted.poll() == messages[4:]


def test_the_file_that_is_written_last_wins_whatever_its_name(watch, tmp_path):
    for name, message in (("9", {"values": [1]}), ("10", {"values": [2]}), ("0", {"deleted": True})):
        write_lines(tmp_path / name, [{"id": "a"} | message])
        assert watch.poll() == [{"id": "a"} | message]


def test_a_rotated_log_is_not_sent_again(watch, tmp_path):
    file = write_lines(tmp_path / "log", [{"id": "a", "values": [k]} for k in range(3)])
    watch.poll()
    file.rename(tmp_path / "log.1")
    assert watch.poll() + watch.poll(1) == []


def test_an_outdated_file_does_not_finish_a_curve(watch, tmp_path):
    for name, count in (("z", 8), ("a", 9)):
        times = [f"2021-09-14T{hour:02}:00Z" for hour in range(count)]
        write_lines(
            tmp_path / name, [{"id": "a", "final": False, "times": times, "lat": [1] * count, "lon": [1] * count}]
        )
        assert watch.sent() == [(count, False)]
    assert watch.sent(100) == [(9, True)]


def test_the_offset_of_a_vanished_curve_is_deleted(watch, tmp_path):
    file = write_lines(tmp_path / "a.jsonl", [plain_storm()])
    watch.poll()
    file.unlink()
    assert watch.poll() + watch.poll(1) == []
    assert set(watch.offsets.values()) == {None}


def test_a_live_storm_whose_file_goes_is_missed_across_a_restart_until_it_would_be_dormant(watch, tmp_path):
    (tmp_path / "a.dat").write_bytes(deck(12))
    watch.poll()
    (tmp_path / "a.dat").unlink()
    assert watch.poll(1) + watch.poll(1) == []
    restarted = Watch(Folder(str(tmp_path)))
    restarted.watcher.restore({key: encode(offset) for key, offset in watch.offsets.items()})
    assert (restarted.poll(), restarted.state) == ([], "stale") and "a.dat is gone" in restarted.watcher.health.detail
    assert (restarted.poll(49), restarted.state, list(restarted.offsets.values())) == ([], "quiet", [None])


def test_gert_goes_dormant_and_revives_as_one_storm_and_an_outage_finishes_nothing(data, atlantic, tmp_path):
    folder = tmp_path / "btk"
    monitor = Monitor(budget=0.1)
    past = in_order(Selection(1990, 2022).apply(read_file(atlantic)))
    monitor.send(*(json.loads(encode(item.message)) | {"reference": True} for item in past))
    folder.mkdir()
    watch = Watch(Folder(str(folder)))
    for snapshot in sorted(data.glob("atcf/live/al062023/*.dat")):
        end = read_file(snapshot)[0].end
        if snapshot.stem == "014":
            assert end - watch.now == 234 * HOUR
            folder.rename(tmp_path / "away")
            assert (watch.poll(100), watch.state) == ([], "unreachable")
            (tmp_path / "away").rename(folder)
            assert monitor.send(*watch.poll()).final and "AL062023" in monitor.members()
        (folder / "bal062023.dat").write_bytes(snapshot.read_bytes())
        watch.now = end
        for message in watch.poll():
            assert not monitor.send(message).final and "AL062023" not in monitor.members()
    monitor.send(*watch.poll(48))
    assert {score["id"] for score in monitor.scores} == {"AL062023"}
    assert [score["final"] for score in monitor.scores].count(True) == 2
    assert monitor.members().count("AL062023") == 1
    assert [event for _, event in monitor.events] in ([], ["raised"], ["raised", "escalated"])
    assert len({alert["finding"] for alert in monitor.alerts}) == len(monitor.alerts)


class Site(BaseHTTPRequestHandler):
    """A directory listing like NHC's. `server.faults` maps a path to the way in which its answer fails."""

    def do_GET(self):
        server = self.server
        links = "".join(f'<a href="{name}">x</a>' for name in [*server.files, "?C=M;O=A", "../", "/elsewhere/b.dat"])
        body = server.files.get(self.path.removeprefix("/btk/"), f"<title>Index of /btk</title>{links}".encode())
        fault = server.faults.get(self.path)
        tag = f'"{hash(body)}"'
        if fault == "page":
            body = b"<html><a href='help'>We are down for maintenance</a></html>"
            tag = '"page"'
        if isinstance(fault, int):
            status = fault
        elif not fault and self.headers["If-None-Match"] == tag:
            status = 304
        else:
            status = 200
        if status != 200:
            body = b""
        server.asked.append((self.path, status))
        if fault == "hang":
            server.released.wait(10)
            return
        self.send_response(status)
        self.send_header("ETag", tag)
        self.send_header("Retry-After", "2000" if fault == 429 else "")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site():
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.files = {"bal072021.dat": deck(12)}
        server.faults = {}
        server.asked = []
        server.released = threading.Event()
        server.watch = Watch(Web(f"http://127.0.0.1:{server.server_port}/btk/", timeout=1))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def test_a_listing_is_polled_with_conditional_requests(site):
    assert site.watch.sent() == [(12, False)]
    assert site.asked == [("/btk/", 200), ("/btk/bal072021.dat", 200), ("/btk/", 304), ("/btk/bal072021.dat", 304)]
    site.files["bal072021.dat"] = deck(13)
    assert site.watch.sent() == [(13, False)]


@pytest.mark.parametrize("fault", [500, 404, "page", "cut", "hang"])
@pytest.mark.parametrize("path", ["/btk/", "/btk/bal072021.dat"])
def test_a_failing_server_finishes_no_storm(site, path, fault):
    site.watch.poll()
    site.faults[path] = fault
    assert site.watch.sent(100) == []
    assert site.watch.state == ("stale" if (fault, path[-1]) == ("page", "t") else "unreachable")
    site.faults.clear()
    assert site.watch.sent() == [(12, True)]


def test_polling_backs_off_and_heeds_retry_after(site):
    pauses = []
    for fault in (500, 500, None, 429):
        site.faults["/btk/"] = fault
        site.watch.watcher.poll()
        pauses.append(site.watch.watcher.pause)
    assert pauses == [600, 1200, 300, 2000]


def with_storms(site, count):
    """Replace the site's files with the decks of this many storms."""
    site.files = {f"bal{k:02}2021.dat": deck(12).replace(b"AL, 07", b"AL, %02d" % k) for k in range(1, count + 1)}


@pytest.mark.parametrize("fault", ["cut", "hang", 503, 500])
def test_when_one_download_breaks_off_only_that_file_waits(site, fault):
    with_storms(site, 3)
    site.faults["/btk/bal012021.dat"] = fault
    assert [message["id"] for message in site.watch.poll()] == ["AL022021", "AL032021"]
    assert [fault.partition("/btk/")[2][:13] for fault in site.watch.watcher.health.unreadable] == ["bal012021.dat"]
    site.faults.clear()
    assert [message["id"] for message in site.watch.poll()] == ["AL012021"]


def test_several_broken_downloads_end_a_poll_and_starve_no_other_file(site):
    with_storms(site, 7)
    site.files["aal002021.txt"] = b"a note"
    site.faults = {f"/btk/bal{k:02}2021.dat": "cut" for k in range(1, 7)}
    assert site.watch.watcher.poll() == [] and len(site.asked) == 5
    assert [message["id"] for message in site.watch.poll()] == ["AL072021"]


def test_a_pause_that_one_file_asks_for_is_heeded_and_loses_nothing(site):
    with_storms(site, 3)
    site.faults["/btk/bal022021.dat"] = 429
    assert [message["id"] for message in site.watch.poll()] == ["AL012021"]
    assert len(site.asked) == 3 and 1990 < site.watch.watcher.pause <= 2000
