"""`run --watch`, with its state in SQLite."""

import json
import os
import resource
import shutil
import socket
import sqlite3
from contextlib import closing

import pytest
from support.curves import stream, undisturbed, write_lines
from support.processes import ROOT, cli, launcher, until
from support.stores import stored_results


@pytest.fixture
def options(tmp_path):
    (tmp_path / "in").mkdir()
    return "--watch", tmp_path / "in", "--state", tmp_path / "state", "--poll", 0.05


def test_one_folder_can_still_come_from_a_variable_or_the_file(programs, tmp_path):
    (folder := tmp_path / "my decks").mkdir()
    (tmp_path / "c.toml").write_text(f'watch = "{folder}"')
    for daemon in (
        programs.daemon(env=os.environ | {"STORMDEPTH_WATCH": str(folder)}),
        programs.daemon("--config", tmp_path / "c.toml"),
    ):
        until(lambda daemon=daemon: f"The feed {folder} is quiet" in daemon.log, lambda daemon=daemon: daemon.log)


def test_two_daemons_cannot_share_a_state_folder(programs, options):
    programs.daemon(*options).ready()
    assert "another stormdepth is using" in cli("run", *options, "--listen", "127.0.0.1:0", code=1).stderr


def test_a_full_disk_loses_nothing(programs, options, tmp_path):
    messages, daemon = stream(300), programs.daemon(*options).ready()
    write_lines(tmp_path / "in/1.jsonl", messages[:100])
    until(lambda: daemon.metric("curves_total") == 100, "the first file")
    full = (tmp_path / "state/state.db-wal").stat().st_size + 20_000
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (full, resource.RLIM_INFINITY))
    write_lines(tmp_path / "in/2.jsonl", messages[100:])
    until(lambda: daemon.metric("store_failures_total"), "a failed commit")
    assert daemon.status("/-/healthy") == 200
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    until(lambda: daemon.metric("curves_total") == 300, "the second file")
    daemon.stop()
    assert stored_results(tmp_path / "state") == undisturbed(messages).scores
    assert [line for line in daemon.printed() if "event" not in line] == undisturbed(messages).scores


def test_slow_clients_hold_up_neither_scoring_nor_scrapes(programs, options, tmp_path):
    # Without a timeout, a server that waited for these clients would wait for ever.
    patient = launcher("from stormdepth.monitor.page import server; server._REQUEST_SECONDS = 1e6")
    daemon = programs.daemon(*options, launcher=patient).ready()
    clients = [socket.create_connection(("127.0.0.1", int(daemon.url.rpartition(":")[2]))) for _ in range(20)]
    for number, client in enumerate(clients):
        client.sendall(b"GET / HTTP/1.0\r\n" + b"\r\n" * (number % 2))
    write_lines(tmp_path / "in/1.jsonl", stream(50))
    until(lambda: daemon.metric("curves_total") == 50, "scores")
    for client in clients:
        client.close()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_sample_of_each_format_opens_whole(programs, options, tmp_path, version):
    sample = json.loads((ROOT / f"tests/samples/format-{version}.json").read_text())
    (tmp_path / "state").mkdir()
    shutil.copy(ROOT / f"tests/samples/format-{version}.db", tmp_path / "state/state.db")
    write_lines(tmp_path / "in/1.jsonl", sample["before"] + sample["after"])
    daemon = programs.daemon(*options, *sample["options"], "--expire-after", "never", "--dormant-after", "never")
    until(lambda: daemon.metric("curves_total") == len(sample["scores"]), "scores")
    daemon.stop()
    scores = [[s["id"], s["status"], s["reference_size"]] for s in daemon.printed() if "event" not in s]
    assert sorted(scores) == sorted(sample["scores"])
    assert [line["alert_id"] for line in daemon.printed() if "event" in line] == sample["alerts"]


@pytest.mark.process
def test_a_newer_format_or_a_damaged_file_is_refused(options, tmp_path):
    (tmp_path / "state").mkdir()
    file = shutil.copy(ROOT / "tests/samples/format-1.db", tmp_path / "state/state.db")
    with closing(sqlite3.connect(file)) as db, db:
        db.execute("""UPDATE state SET value = CAST('{"version": 4}' AS BLOB) WHERE key = '["format"]'""")
    assert (
        "state format 4, and this release reads up to 3"
        in cli("run", *options, "--listen", "127.0.0.1:0", code=2).stderr
    )
    file.write_bytes(b"not a database" * 100)
    assert "is damaged" in cli("run", *options, "--listen", "127.0.0.1:0", code=2).stderr
