"""Every message in a watched file is sent once, however the file grows, is rewritten or is rotated."""

import gc
import gzip
import json
import random
import tracemalloc
from collections import Counter

import pytest
from support.curves import cut, history, plain_storm, write_lines
from support.feeds import Watching, Writer, append, number_of

from stormdepth.connectors import limits
from stormdepth.connectors.feeds import message_files
from stormdepth.connectors.feeds.sources import folder as folders
from stormdepth.connectors.feeds.watcher import reset_stored


def sample(number):
    return {"id": "a", "time": number, "value": number}


def cycle(start, seed=0):
    times = [f"2024-01-01T{start}:{second:02}Z" for second in range(8)]
    return {"id": "press-1", "times": times, "values": [seed + k % 3 for k in range(8)]}


def table(*curves):
    rows = [
        f"{one['id']},{time},{value}"
        for one in curves
        for time, value in zip(*map(one.get, ("times", "values")), strict=True)
    ]
    return "\n".join(["id,time,value", *rows, ""])


@pytest.fixture
def watch(tmp_path):
    (tmp_path / "in").mkdir()
    watching = Watching(tmp_path / "in")
    yield watching
    watching.watcher.close()


@pytest.mark.parametrize("name", ["log.jsonl", "log"])
def test_a_log_that_never_rests_is_followed_line_by_line_and_the_feed_is_active(watch, name):
    for number in range(160):
        append(watch.folder / name, sample(number))
        assert watch.poll() == [sample(number)]
    assert watch.watcher.health.state == "active"


def test_the_last_lines_of_a_log_that_leaves_the_folder_are_still_sent(watch, tmp_path):
    append(log := watch.folder / "log.jsonl", sample(0))
    watch.poll()
    append(log, sample(1))
    log.rename(tmp_path / "old.jsonl")
    append(log, sample(2))
    assert watch.two_polls() == [sample(1), sample(2)]


def test_an_appended_line_and_a_restart_parse_nothing_that_was_sent(watch, monkeypatch):
    append(log := watch.folder / "log.jsonl", *map(sample, range(500)))
    assert len(watch.poll()) == 500
    parsed, real = [], message_files.json_lines.to_message
    monkeypatch.setattr(message_files.json_lines, "to_message", lambda *given: parsed.append(1) or real(*given))
    append(log, sample(500))
    assert watch.poll() == [sample(500)]
    watch.restart()
    append(log, sample(501))
    assert watch.two_polls() == [sample(501)] and len(parsed) == 2


def test_a_line_is_sent_only_when_it_is_whole_and_one_that_stays_cut_is_reported(watch):
    line = json.dumps(sample(1) | {"name": "Zürich"}, ensure_ascii=False).encode()
    for size in range(len(line)):
        (watch.folder / "log.jsonl").write_bytes(line[:size])
        assert watch.two_polls() == [] and not watch.watcher.health.unreadable
    watch.now += 30
    assert watch.poll() == [] and "its last line is not a whole message" in watch.watcher.health.damaged[0]
    for ending, sent in ((b"", ["Zürich"]), (b"\r\n", [])):
        (watch.folder / "log.jsonl").write_bytes(line + ending)
        assert [one["name"] for one in watch.two_polls()] == sent and not watch.watcher.health.damaged


def test_a_bad_line_is_refused_once_with_its_place(watch):
    append(log := watch.folder / "log.jsonl", sample(0))
    watch.poll()
    append(log, "no message", sample(1))
    (refused,) = [one for one in watch.watcher.poll() if one.payload and not isinstance(one.payload, bytes)]
    assert (refused.location, refused.payload.reason) == ({"file": str(log), "line": 2}, "invalid")
    append(log, sample(2))
    assert watch.two_polls() == [sample(2)]


@pytest.mark.parametrize(
    "text",
    [json.dumps, lambda one: json.dumps(one, indent=1), table, lambda one: table(one).strip()],
    ids=["a line", "indented", "a table", "a table that ends in a digit"],
)
def test_each_cycle_that_overwrites_a_file_is_sent_whatever_its_date(watch, text):
    starts, sent = ["10:00", "09:01", "09:02", "09:03", "10:04"], []
    for seed, start in enumerate(starts):
        (watch.folder / "cycle").write_text(text(cycle(start, seed)))
        sent += watch.two_polls()
        watch.now += 2
    (watch.folder / "cycle").unlink()
    assert [one["times"][0][11:16] for one in sent + watch.two_polls()] == starts


def test_a_shorter_version_of_the_same_cycle_in_a_table_still_waits(watch):
    (file := watch.folder / "a.csv").write_text(table(cycle("10:00")))
    watch.two_polls()
    file.write_text(table(cycle("10:00")).rsplit("press-1", 2)[0])
    assert watch.two_polls() == []
    watch.now += 600
    assert [len(one["times"]) for one in watch.poll()] == [6]


@pytest.mark.parametrize("as_array", [False, True])
def test_every_curve_under_one_id_in_a_replaced_file_is_sent_and_none_twice(watch, as_array):
    def sent(*seeds):
        curves = [{"id": "press-1", "values": [seed, 1]} for seed in seeds]
        (watch.folder / "a").write_text(json.dumps(curves)) if as_array else write_lines(watch.folder / "a", curves)
        return [one["values"][0] for one in watch.two_polls()]

    assert [sent(0), sent(1, 2, 3), sent(2, 3, 4), sent(2), sent(2, 3, 4, 5)] == [[0], [1, 2, 3], [4], [], [5]]
    assert [sent(6), sent(5)] == [[6], [5]]


def test_a_table_that_never_rests_is_read_without_the_curve_that_is_being_written(watch, monkeypatch):
    monkeypatch.setattr(folders, "_LONGEST_WAIT", 0)
    monkeypatch.setattr(folders, "_REST", 1e9)
    text, sent = table(*(cycle("10:00", k) | {"id": f"c{k}"} for k in range(4))), []
    for size in range(len(text) // 2, len(text), 37):
        (watch.folder / "a.csv").write_text(text[:size])
        sent += watch.poll()
    assert [(one["id"], len(one["times"])) for one in sent] == [("c0", 8), ("c1", 8), ("c2", 8)]
    (watch.folder / "a.csv").write_text(text)
    assert [(one["id"], len(one["times"])) for one in watch.two_polls()] == [("c3", 8)]


def test_a_live_curve_in_a_log_goes_dormant_after_a_rotation_and_a_restart_unless_it_has_ended(watch):
    one, other = (cut(plain_storm(name), 10) for name in "ab")
    watch.now = 1596440000
    append(log := watch.folder / "log.jsonl", one, other)
    assert watch.poll() == [one, other]
    log.rename(watch.folder / "log.jsonl.1")
    append(log, plain_storm("b"))
    assert watch.two_polls() == [plain_storm("b")]
    watch.restart()
    watch.now += 30 * 86400
    assert [(sent["id"], "final" in sent) for sent in watch.two_polls()] == [("a", False)]
    assert watch.watcher.health.state == "quiet"


@pytest.mark.parametrize("is_running", [True, False])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_reset_sends_a_groups_history_and_live_curves_again_once(watch, is_running, pack):
    past, live = (
        history(2, reference=True),
        [{"id": "live", "group": "NA", "final": False, "values": [k]} for k in (1, 2)],
    )
    file = write_lines(watch.folder / "log", [*past, plain_storm(), *live, plain_storm(group="EP", reference=True)])
    file.write_bytes(pack(file.read_bytes()))
    watch.two_polls()
    if is_running:
        watch.store(watch.watcher.reset("NA", {"live"}).items())
    else:
        watch.store(reset_stored(watch.stored, "NA", {"live"}).items())
        watch.restart()
    assert watch.two_polls() == [*past, live[1]]
    watch.restart()
    assert watch.two_polls() == []


@pytest.mark.parametrize("text", [json.dumps, table])
def test_the_curves_of_files_that_have_been_sent_are_not_held(watch, text):
    def write(numbers):
        for number in numbers:
            curve = {"id": f"c{number}", "times": list(range(1000)), "values": [k * 0.37 + number for k in range(1000)]}
            (watch.folder / f"{number}.txt").write_text(text(curve))

    write([0])
    watch.two_polls()
    write(range(1, 41))
    tracemalloc.start()
    count = len(watch.two_polls())
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 40 and held < 40 * 16_000  # One curve's samples take 64 kB as Python's numbers.


def test_a_table_that_reuses_the_ids_of_an_earlier_one_gives_one_warning(watch, caplog):
    for seed in range(3):
        (watch.folder / f"{seed}.csv").write_text(table(cycle("10:00", seed)))
        assert len(watch.two_polls()) == 1
    assert caplog.text.count("for different curves") == 1


def test_a_folder_over_the_limit_says_so_and_its_newest_files_are_still_read(watch, monkeypatch):
    monkeypatch.setattr(limits, "FEED_FILES", 3)
    for number in range(6):
        append(watch.folder / f"{number}.jsonl", sample(number))
        assert watch.two_polls() == [sample(number)]
    assert watch.watcher.health.state == "stale" and "has 6 files, and the limit is 3" in watch.watcher.health.detail


@pytest.mark.parametrize("seed", range(25))
def test_each_line_is_sent_once_whatever_happens_to_the_files_and_the_watcher(watch, seed):
    dice = random.Random(seed)
    writer, sent, required = Writer(watch.folder, dice), Counter(), set()
    for _ in range(60):
        writer.change()
        if dice.random() < 0.3:
            sent.update(map(number_of, watch.poll(lambda envelopes: envelopes[: dice.randint(0, len(envelopes))])))
            watch.restart()
        for _ in range(polls := dice.choice([0, 1, 2, 2])):
            sent.update(map(number_of, watch.poll()))
        if polls == 2:
            required |= writer.readable()
        assert not required - sent.keys() and not [number for number, count in sent.items() if count > 1]
    for file in watch.folder.iterdir():
        file.unlink()
    for _ in range(3):
        watch.poll()
        watch.now += 600
    assert len(required) > 50 and watch.stored == {}


@pytest.mark.parametrize("copied", [False, True], ids=["renamed", "copied and truncated"])
def test_a_line_that_repeats_one_from_before_a_rotation_is_sent_too(watch, copied):
    untimed = {"id": "b", "value": 1}
    append(log := watch.folder / "log.jsonl", sample(0), untimed)
    assert watch.poll() == [sample(0), untimed]
    if copied:
        (watch.folder / "log.jsonl.1").write_bytes(log.read_bytes())
        log.write_bytes(b"")
    else:
        log.rename(watch.folder / "log.jsonl.1")
    append(log, sample(1), untimed)
    assert watch.two_polls() == [sample(1), untimed]
    watch.restart()
    assert watch.two_polls() == []
