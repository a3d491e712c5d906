"""The HTTP server outlasts slow clients, and renders a page once for each state."""

import socket
import urllib.error
import urllib.request
from contextlib import ExitStack

import pytest
from prometheus_client import generate_latest
from support.curves import history, odd_storm, plain_storm, undisturbed
from support.loops import Memory, run
from support.processes import PATIENCE, get, launcher

from stormdepth.connectors import limits
from stormdepth.monitor.page import reply_cache, server
from stormdepth.monitor.telemetry.snapshots import Snapshots


@pytest.fixture
def monitor():
    return undisturbed([*history(40, reference=True), odd_storm(final=False)])


@pytest.fixture
def snapshots(monitor):
    snapshots = Snapshots(lambda: 1.6e9)
    snapshots.post("main", [monitor.scorer.view("NA")])
    return snapshots


@pytest.fixture
def rendered(monkeypatch):
    targets, real = [], reply_cache.route
    monkeypatch.setattr(
        reply_cache, "route", lambda snapshots, target: targets.append(target) or real(snapshots, target)
    )
    return targets


def connect(url):
    return socket.create_connection(("127.0.0.1", int(url.rstrip("/").rpartition(":")[2])), PATIENCE)


@pytest.mark.parametrize("limit", [limits.CONNECTIONS, 50])
def test_the_metrics_and_the_probes_answer_while_500_connections_send_slowly(programs, tmp_path, limit):
    patient = launcher(
        f"from stormdepth.connectors import limits; limits.CONNECTIONS = {limit}\n"
        "from stormdepth.monitor.page import server; server._REQUEST_SECONDS = 1e6"
    )
    (tmp_path / "in").mkdir()
    daemon = programs.daemon("--watch", tmp_path / "in", launcher=patient).ready()
    with ExitStack() as stack:
        for _ in range(500):
            stack.enter_context(connect(daemon.url)).sendall(b"G")
        assert [daemon.status(path) for path in ("/metrics", "/-/healthy", "/")] == [200] * 3
    daemon.stop()


def test_a_request_that_never_ends_or_is_too_long_is_cut_off(snapshots, monkeypatch):
    monkeypatch.setattr(server, "_REQUEST_SECONDS", 0.2)
    url = server.serve("127.0.0.1:0", snapshots)
    with connect(url) as client, pytest.raises(ConnectionError):
        while True:
            client.sendall(b"G")
            client.settimeout(0.05)
            try:
                client.recv(1)
            except TimeoutError:
                continue
    assert get(f"{url}search?q={'a' * limits.REQUEST_BYTES}")[0] in (0, 400, 431) and get(url)[0] == 200


def test_a_page_is_rendered_once_for_each_state_and_an_unchanged_one_gets_304(snapshots, monitor, rendered):
    url = server.serve("127.0.0.1:0", snapshots)
    with urllib.request.urlopen(url) as response:
        again = urllib.request.Request(url, headers={"If-None-Match": response.headers["ETag"]})
    assert [get(again) for _ in range(3)] == [(304, "")] * 3 and rendered == ["/"]
    monitor.send(plain_storm(name="Newcomer", final=False))
    snapshots.post("main", [monitor.scorer.view("NA")])
    assert "Newcomer" in get(again)[1]
    snapshots.health.source("kafka", "it is down")
    assert "it is down" in get(url)[1] and rendered == ["/"] * 3


def test_in_a_backlog_open_pages_get_a_small_share_of_the_time_and_afterwards_are_fresh(
    snapshots, monitor, monkeypatch
):
    now, renders = [0.0], []

    def slow_route(_, target):
        now[0] += 0.02
        renders.append(now[0])
        return reply_cache.Reply(f"{now[0]}")

    monkeypatch.setattr(reply_cache, "route", slow_route)
    cache, view, oldest = reply_cache.ReplyCache(snapshots, lambda: now[0]), monitor.scorer.view("NA"), 0
    snapshots.health.note_backlog("main", True)
    for request in range(6000):  # A hundred pages each ask every five seconds, for five minutes.
        now[0] += 0.05
        snapshots.post("main", [view])
        oldest = max(oldest, now[0] - float(cache.reply_to(f"/{request % 100}").data))
    assert 0.02 * len(renders) / now[0] < 0.07 and oldest < 61
    snapshots.health.note_backlog("main", False)
    assert float(cache.reply_to("/7").data) == now[0]


def test_the_metrics_are_written_as_prometheus_client_would_write_them():
    odd = odd_storm('a "b"\\c\n', name="Ünï\n", final=False)
    metrics = run(Memory([*history(40), odd, {"id": 1}, plain_storm(group='x"\\')])).metrics

    def ours(text):
        return [line for line in text.decode().split("\n") if "stormdepth_" in line]

    assert ours(metrics.as_text()) == ours(generate_latest(metrics)) and len(ours(metrics.as_text())) > 150
