"""Notifications from real daemons, to receivers that are down, slow and up."""

import json
import subprocess

import pytest
from support.curves import history, odd_storm, write_lines
from support.processes import cli, get, need, results, until
from support.receivers import Hook, mail_server, paged, without

SECRET = "hunter2-token"
GROUPS = ("NA", "EP", "WP", "SP")  # Each of two partitions is the home of at least one.


def storms(numbers, groups=("NA",)):
    return [odd_storm(f"odd-{number}", group=group, final=False) for number in numbers for group in groups]


@pytest.fixture
def past(tmp_path):
    curves = [storm | {"group": group} for group in GROUPS for storm in history(32)]
    return "--reference", write_lines(tmp_path / "past.jsonl", curves)


@pytest.fixture
def watch(tmp_path):
    (tmp_path / "in").mkdir()
    return "--watch", tmp_path / "in", "--state", tmp_path / "state", "--dormant-after", "never", "--poll", 0.05


def down_then_slow_then_up(start, send, expected):
    """`start` takes a daemon's options, and `send` the numbers of storms that each raise one alert."""
    with Hook() as hook, Hook().up() as healthy:
        secret_url = hook.url.replace("//", f"//user:{SECRET}@") + f"/{SECRET}?key={SECRET}"
        options = "--webhook", secret_url, "--webhook", healthy.url
        daemon = start(*options).ready()
        send(range(4))
        until(lambda: len(healthy.ids()) == 4, "the other receiver")
        until(lambda: daemon.metric("notifications_total", receiver="webhook-1", result="failed"), "a failure")
        assert daemon.metric("notifications_pending", receiver="webhook-1") == 4
        pages = {path: get(daemon.url + path)[1] for path in ("/", "/alerts", "/metrics", "/api/overview")}
        assert "Notifications to webhook-1 are failing: 4 waiting, because no connection" in pages["/"]
        subprocess.run(
            [need("promtool", "prometheus"), "check", "metrics"], input=pages["/metrics"], text=True, check=True
        )

        hook.may_answer.clear()
        hook.up()
        until(lambda: hook.requests, "a request that gets no answer")
        send(range(4, 8))
        until(lambda: daemon.metric("curves_total") == 8 and len(healthy.ids()) == 8, "scores and the other receiver")
        assert hook.received == []
        daemon.kill()
        assert SECRET not in daemon.log + daemon.out + json.dumps(pages)

        hook.may_answer.set()
        daemon = start(*options).ready()
        send(range(8, 10))
        until(lambda: len(hook.ids()) == len(healthy.ids()) == 10, "every alert")
        assert hook.ids() == healthy.ids() == [alert["alert_id"] for alert in expected]
        assert without("link", hook.received[-10:]) == expected == without("logged", paged(daemon.url)[0])
        assert get(hook.received[-1]["link"])[0] == 200 and hook.requests[0][1]["Authorization"].startswith("Basic ")
        until(lambda: daemon.metric("notifications_pending") == 0, "nothing to be pending")
        daemon.stop()

        count = len(hook.received)  # A clean stop repeats nothing, and a new receiver hears nothing of the past.
        with Hook().up() as new:
            daemon = start(*options, "--webhook", new.url).ready()
            send([10])
            until(lambda: new.received and len(hook.received) > count, "the next alert")
            assert new.ids() == [alert["alert_id"] for alert in hook.received[count:]] == ["NA/odd-10/raised/1"]


@pytest.fixture
def expected(past, tmp_path):
    return results("replay", "--alerts", *past, write_lines(tmp_path / "all.jsonl", storms(range(10))))


@pytest.mark.services
def test_every_alert_arrives_in_order_with_sqlite(programs, past, watch, expected, tmp_path):
    def send(numbers):
        write_lines(tmp_path / f"in/{numbers[0]:02}.jsonl", storms(numbers))

    down_then_slow_then_up(lambda *options: programs.daemon(*watch, *past, *options), send, expected)


def test_every_alert_arrives_in_order_with_kafka(programs, broker, topic, past, expected):
    broker.create(f"{topic}.alerts")
    on = "--kafka", broker.address, "--topic", topic, "--session-timeout", 3
    down_then_slow_then_up(
        lambda *options: programs.daemon(*on, *past, *options),
        lambda numbers: broker.send(topic, storms(numbers)),
        expected,
    )
    assert broker.config(f"{topic}.alerts")["retention.ms"] == str(400 * 86400 * 1000)


def test_of_two_daemons_the_survivor_delivers_what_the_other_could_not(programs, broker, topic, past):
    def send(numbers):
        broker.send(topic, storms(numbers, GROUPS), key=lambda storm: storm["group"])

    with Hook() as hook:
        on = "--kafka", broker.address, "--topic", topic, "--partitions", 2, "--session-timeout", 3
        first, second = daemons = [programs.daemon(*on, *past, "--webhook", hook.url) for _ in range(2)]
        until(
            lambda: all(one.metric("ready") and 0 < (one.metric("reference_curves") or 0) < 128 for one in daemons),
            "both",
        )
        send(range(2))
        until(lambda: sum(one.metric("notifications_pending") or 0 for one in daemons) == 8, "the alerts to wait")
        hook.may_answer.clear()
        hook.up()
        until(lambda: len(hook.requests) >= 2, "each daemon to wait for an answer")
        send(range(2, 4))
        until(lambda: len(paged(first.url)[0]) == len(paged(second.url)[0]) == 16, "both to list all alerts")
        listed, cursor = paged(first.url)
        assert paged(second.url) == (listed, cursor)
        first.kill()
        hook.may_answer.set()
        send([4])
        until(lambda: len(hook.ids()) == 20, "every alert")
        for group in GROUPS:
            assert [key for key in hook.ids() if key[:2] == group] == [f"{group}/odd-{k}/raised/1" for k in range(5)]
        assert {alert["id"] for alert in paged(second.url, after=cursor)[0]} == {"odd-4"}


def test_people_get_a_readable_email_and_one_summary_of_a_flood(programs, past, watch, tmp_path):
    name = "<b>Évé</b> & @all\r\nBcc: x@example.org"
    with mail_server() as (url, emails):
        (tmp_path / "urls").write_bytes(f"\ufeff# The duty desk\r\n\r\n {url} \r\n".encode())
        options = "--notify-file", tmp_path / "urls", "--page-url", "https://storms.example/live"
        daemon = programs.daemon(*watch, *past, *options).ready()
        write_lines(tmp_path / "in/1.jsonl", [odd_storm(name=name, final=False)])
        (email,) = until(lambda: list(emails), "an email")
        (alert,) = paged(daemon.url)[0]
        text = email.get_body("plain").get_content()
        assert email["Subject"] == alert["headline"] and "<b>Évé</b>" in alert["headline"] and email["Bcc"] is None
        assert all(line in " ".join(text.split()) for line in alert["summary"].splitlines())
        assert "https://storms.example/live/curve?group=NA&id=odd" in text and email.get_body(["html"]) is None

        write_lines(tmp_path / "in/2.jsonl", storms(range(30)))
        until(lambda: daemon.metric("notifications_total", result="summarised") == 30, lambda: daemon.log)
        assert [email["Subject"] for email in emails[1:]] == ["30 alerts from stormdepth"]
        summary = " ".join(emails[1].get_body("plain").get_content().split())
        assert "10 more are not quoted here. All alerts are listed at https://storms.example/live/alerts" in summary


@pytest.mark.process
def test_the_test_command_says_what_happened_to_each_receiver(tmp_path):
    with Hook().up() as good, Hook().up() as moved, Hook() as down, mail_server() as (url, emails):
        moved.status = 302
        (tmp_path / "urls").write_text(
            f"{url}\njson://user:{SECRET}@{down.url[7:]}/{SECRET}\n{url.replace('mailto', 'mailtos', 1)}"
        )
        options = "--webhook", good.url, "--webhook", moved.url, "--notify-file", tmp_path / "urls"
        done = cli("notify", "--test", *options, code=1)
    lines = done.stdout.splitlines()
    assert lines[:3] == [
        "webhook-1: the test alert was accepted.",
        "webhook-2: the test alert failed, because it answered with HTTP status 302.",
        "mailto-1: the test alert was accepted.",
    ]
    assert lines[3].startswith("json-1: the test alert failed, because Apprise could not send it (A Connection error")
    assert "STARTTLS" in lines[4]
    assert good.received[0]["headline"] == emails[0]["Subject"] and SECRET not in done.stdout + done.stderr
