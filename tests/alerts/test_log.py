"""The alert log, its routes, and the choices of the couriers, in the test's own process."""

import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import feedparser
import msgspec
import pytest
from release1.surface import PINS as RELEASE_1
from release2.surface import PINS as RELEASE_2
from support.processes import until
from support.receivers import Hook
from support.releases import Pins

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.outputs.receivers import Service, open_receivers
from stormdepth.connectors.storage import alert_log
from stormdepth.connectors.storage.alert_log import AlertLog, Cursor, Logged
from stormdepth.connectors.storage.sqlite import Store
from stormdepth.connectors.transport import Transport
from stormdepth.core.model import Alert
from stormdepth.monitor.page.routes import route
from stormdepth.monitor.policy.floods import FloodRule
from stormdepth.monitor.runtime.delivery import Deliveries, Notifications
from stormdepth.monitor.telemetry.snapshots import Snapshots


def alert(identifier, priority="normal", event="raised", group="NA", **fields):
    common = {"name": None, "final": False, "time": "2019-09-03T00:00:00Z", "status": "unusual", "reference_size": 30}
    words = {"headline": priority and f"{identifier} has stalled.", "summary": "Unusual: It stalled.\nNow: Still."}
    identity = {
        "id": identifier,
        "group": group,
        "event": event,
        "alert_id": f"{identifier}/{event}",
        "finding": "stall",
    }
    return Alert(**common | words | identity | {"priority": priority} | fields)


@pytest.fixture
def snapshots():
    snapshots = Snapshots()
    snapshots.page_url = "http://127.0.0.1:9807/"
    return snapshots


def listed(snapshots, query=""):
    return json.loads(route(snapshots, f"/api/alerts?{query}").body)


def ids(snapshots, query=""):
    return [one["id"] for one in listed(snapshots, query)["alerts"]]


def test_filters_and_paging(snapshots):
    assert listed(snapshots) == {"alerts": [], "next": "0"}
    snapshots.alerts.add([alert("a", "low"), alert("b", "high", group="EP"), alert("c"), alert("d", "high")], 1e9)
    assert (ids(snapshots, "priority=high"), ids(snapshots, "priority=low,Normal")) == (["b", "d"], ["a", "c"])
    assert (ids(snapshots, "group=NA&priority=high&after=&limit="), ids(snapshots, "group=none")) == (["d"], [])
    first = listed(snapshots, "group=NA&limit=2")
    assert first["alerts"][0]["logged"] == "2001-09-09T01:46:40Z"
    rest = listed(snapshots, f"group=NA&after={first['next']}")
    assert [one["id"] for one in rest["alerts"]] == ["d"] and listed(snapshots, f"after={rest['next']}")[
        "next"
    ] == rest["next"]


@pytest.mark.parametrize(
    "query", ["after=x", "after=-1", f"after={'9' * 30}", "limit=0", "limit=ten", "priority=urgent"]
)
def test_a_wrong_parameter_is_named(snapshots, query):
    reply = route(snapshots, f"/api/alerts?{query}")
    assert reply.status == 400 and json.loads(reply.body)["error"].startswith(f"{query.split('=')[0]} takes")


def test_paging_loses_nothing_if_a_partition_is_late_or_a_clock_is_set_back(snapshots):
    def copy(*records):
        snapshots.alerts.copy([Logged(*place, msgspec.json.encode(alert(name))) for name, *place in records])

    copy(("a", 0, 0, 50.0), ("b", 0, 2, 40.0), ("c", 0, 4, 70.0))
    first = listed(snapshots, "limit=1")
    copy(("early", 2, 0, 10.0), ("between", 1, 7, 60.0))
    snapshots.alerts.copy([Logged(1, 8, 61.0, b"no alert")])
    assert first["alerts"][0]["id"] == "a" and ids(snapshots, f"after={first['next']}") == [
        "early",
        "b",
        "between",
        "c",
    ]


def test_the_oldest_alerts_go_first_and_the_page_says_how_many_there_are(snapshots, monkeypatch):
    monkeypatch.setattr(alert_log, "KEPT_ALERTS", 120)
    snapshots.alerts.add([alert(str(number)) for number in range(130)], 1e9)
    assert ids(snapshots, "limit=5000") == [str(number) for number in range(10, 130)]
    assert snapshots.alerts.has_dropped(Cursor([5])) and not snapshots.alerts.has_dropped(Cursor([11]))
    page = route(snapshots, "/alerts?from=50").body
    assert "51 to 100 of 120" in page and 'href="alerts?from=100"' in page and ">79 has stalled." in page
    assert "Raised 9 Sep 2001 01:46 UTC · Atlantic" in page and 'class="time">3 Sep 2019 00:00 UTC<' in page


def test_the_feed_is_valid_and_users_text_stays_text(snapshots):
    assert not feedparser.parse(route(snapshots, "/alerts.atom").body).bozo
    text = '<script>x</script> & "q" ]]> \x00\x1b\ufffe'
    hostile = alert(text, headline=text, summary=f"Unusual: {text}", group=text)
    snapshots.alerts.add([hostile, hostile, alert("a", None, "withdrawn", time=3.0, name=text)], 1e9)
    reply = route(snapshots, "/alerts.atom")
    feed = feedparser.parse(reply.body.encode(), response_headers={"content-type": reply.content_type})
    assert (feed.bozo, feed.version, len({entry.id for entry in feed.entries})) == (False, "atom10", 3)
    assert feed.entries[1].title == text[:-4] and feed.entries[0].title.endswith("(a) no longer alerts.")
    assert feed.entries[0].link == "http://127.0.0.1:9807/curve?group=NA&id=a"
    content = ElementTree.fromstring(reply.body).findall("{*}entry/{*}content")[1].text
    assert (
        content.startswith("<p><b>Unusual:</b> &lt;script&gt;x") and "<script>x" not in route(snapshots, "/alerts").body
    )


@pytest.mark.parametrize("pins", [Pins(RELEASE_1), RELEASE_2], ids=["release 1", "release 2"])
def test_the_alerts_of_an_earlier_release_are_in_the_log_and_notify_nobody(snapshots, pins, tmp_path):
    (tmp_path / "state.db").write_bytes(pins.read("state.db"))
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        stored = [json.loads(body) for (body,) in db.execute("SELECT body FROM alerts ORDER BY id")]
    snapshots.alerts = AlertLog(tmp_path / "state.db")
    assert route(snapshots, "/api/alerts").status == 503
    for _ in range(2):
        with closing(Store(tmp_path)) as store:
            store.load()
    assert stored and listed(snapshots, "limit=1000")["alerts"] == [one | {"logged": None} for one in stored]
    assert not feedparser.parse(route(snapshots, "/alerts.atom").body).bozo
    assert "before the last upgrade" in route(snapshots, "/alerts").body
    deliveries(snapshots, "http://127.0.0.1:1/", start=True).stop(wait=True)
    assert [receiver.pending for receiver in snapshots.receivers()] == [0]


class Logging(Transport):
    def __init__(self, log):
        self.end_of_alerts = log.end

    poll = commit = None


def deliveries(snapshots, url, stored=None, least="normal", start=False):
    notifications = Notifications(open_receivers([url], None), least, snapshots)
    records = {key: msgspec.json.encode(value) for key, value in (stored or {}).items()}
    made = Deliveries(notifications, "main", Logging(snapshots.alerts), records)
    if start:
        made.start()
    return made


@pytest.mark.parametrize(("least", "expected"), [("low", "aabbbccb"), ("normal", "bbcc"), ("high", "bb")])
def test_a_withdrawal_goes_to_those_who_heard_of_its_episode(snapshots, least, expected):
    episodes = [alert("a", "low"), alert("a", None, "withdrawn"), alert("b", "low"), alert("b", "high", "escalated")]
    episodes += [alert("b", None, "withdrawn"), alert("c"), alert("c", None, "withdrawn"), alert("b", "low")]
    with Hook().up() as hook:
        running = deliveries(snapshots, hook.url, least=least, start=True)
        snapshots.alerts.add([*episodes, alert("z", "high")], 1e9)
        until(lambda: "z/raised" in hook.ids(), "the last alert")
        running.stop(wait=True)
    assert "".join(one["id"] for one in hook.received) == f"{expected}z"


def test_a_corrected_url_gets_what_the_wrong_one_missed(snapshots):
    stored = deliveries(snapshots, "http://127.0.0.1:1/wrong").changes()
    snapshots.alerts.add([alert("missed")], 1e9)
    with Hook().up() as hook:
        running = deliveries(snapshots, hook.url, stored, start=True)
        until(hook.ids, "the alert")
        running.stop(wait=True)
    changes = running.changes()
    assert hook.ids() == ["missed/raised"] and len(changes) == 2 and changes[next(iter(stored))] is None


def test_an_endless_flood_gives_few_messages():
    rule, waiting, last_sent, sent = FloodRule(), 0, 0, []
    for now in range(3600):  # An alert comes every three seconds, for an hour.
        waiting += now % 3 == 0
        form = rule.decide(now, waiting, now - last_sent, now % 3, False) if waiting else "wait"
        if form != "wait":
            (rule.note_single if form == "single" else rule.note_summary)(now)
            waiting = waiting - 1 if form == "single" else 0
            assert now - last_sent <= 302
            last_sent = now
            sent.append(form)
    assert sent[:11] == ["single"] * 10 + ["summary"] and len(sent) < 30


def test_a_chat_that_renders_markup_gets_no_mention_and_no_link():
    with Hook().up() as hook:
        service = Service(hook.url.replace("http", "mmost").replace("/hook", "/token"), "mmost", 1)
        service.tell("@channel", "[click](http://evil) <@U1> http://h/curve?id=%40a")
    assert hook.received[0]["text"].split() == [
        "@\u200bchannel",
        "[click]\u200b(http://evil)",
        "<\u200b@\u200bU1>",
        "http://h/curve?id=%40a",
    ]


@pytest.mark.parametrize(
    ("webhook", "lines", "message"),
    [
        ("ftp://SECRET@host/", "", "--webhook number 1 is not a URL"),
        ("http://user:SECRET@[bad/", "", "--webhook number 1 is not a URL"),
        (None, "# one\nnosuch://SECRET\n", "urls:2: Apprise does not accept this line"),
        (None, "SECRET\n", "urls:1: Apprise does not accept this line"),
        (None, "# none\n", "urls: it has no Apprise URL"),
    ],
)
def test_a_wrong_receiver_is_refused_without_its_secret(webhook, lines, message, tmp_path):
    (tmp_path / "urls").write_text(lines)
    with pytest.raises(Unusable, match=message) as refusal:
        open_receivers([webhook] if webhook else [], None if webhook else str(tmp_path / "urls"))
    assert "SECRET" not in str(refusal.value).replace(str(tmp_path), "")
