import csv
import io
import json
import os
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from models import draw
from support.curves import history, odd_storm, plain_storm, write_lines
from support.files import DECK
from support.processes import cli, results, until

from stormdepth.core import depth_outliers, elastic_depths

NASTY = '=HYPERLINK("x")\x1b[2J\nforged'


@pytest.fixture
def past(tmp_path):
    return write_lines(tmp_path / "past.jsonl", history())


@pytest.mark.process
def test_replay_goes_in_the_order_in_which_curves_end_and_a_file_twice_changes_nothing(tmp_path):
    file = write_lines(tmp_path / "storms.jsonl", history(40)[::-1])
    assert [score["id"] for score in results("replay", file, file)] == [f"past-{k}" for k in range(40)]


@pytest.mark.process
def test_a_live_replay_knows_nothing_of_the_future(tmp_path):
    storms, cutoff = [*history(45), odd_storm()], "2019-08-10"
    early = [
        s | {name: s[name][:count] for name in ("times", "lat", "lon")} | {"final": count == len(s["lat"])}
        for s in storms
        if (count := sum(t < cutoff for t in s["times"]))
    ]
    whole, part = (results("replay", "--live", write_lines(tmp_path / "s.jsonl", these)) for these in (storms, early))
    assert sorted(part, key=str) == sorted((score for score in whole if score["time"] < cutoff), key=str)
    assert any(score["p_value"] for score in part)
    assert [score["time"] for score in whole] == sorted(score["time"] for score in whole)


@pytest.mark.process
def test_ongoing_against_history_and_the_warning_of_hindsight(past, tmp_path):
    today = write_lines(tmp_path / "today.jsonl", [odd_storm(name="Nadine")])
    done = cli("replay", "--reference", past, "--ongoing", "--alerts", today)
    assert done.stdout.startswith("raised    Nadine, ") and "Its shape is an outlier" in done.stdout
    assert "hindsight" not in done.stderr
    assert "hindsight" in cli("replay", "--reference", today, past).stderr
    assert "hindsight" not in cli("replay", "--reference", today, "--reference-until", 2019, past).stderr


@pytest.mark.process
def test_a_recent_deck_without_ongoing_gets_a_hint(tmp_path):
    now = datetime.now(UTC)
    (tmp_path / "new.dat").write_text(
        f"AL, 07, {now - timedelta(hours=7):%Y%m%d%H}, , BEST, 0, 120N, 390W, 35, 1000, TS,\n"
    )
    (tmp_path / "old.dat").write_text(DECK)
    assert "If it has not, give --ongoing" in cli("replay", tmp_path / "new.dat").stderr
    assert (
        "--ongoing"
        not in cli("replay", "--ongoing", tmp_path / "new.dat").stderr + cli("replay", tmp_path / "old.dat").stderr
    )


@pytest.mark.process
def test_users_text_stays_text_in_every_format(tmp_path):
    file = write_lines(
        tmp_path / "a.jsonl", [plain_storm(name=NASTY + "é"), {"id": NASTY, "group": "NA", "values": [1]}]
    )
    table = cli("replay", file, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\x1b" not in table.stdout + table.stderr and len(table.stdout.splitlines()) == 3
    (row,) = csv.DictReader(io.StringIO(cli("replay", "--format", "csv", file).stdout))
    assert row["name"].startswith("'=HYPERLINK")
    assert results("replay", file)[0]["name"] == NASTY + "é"


@pytest.mark.process
def test_flags_beat_variables_which_beat_the_file_and_its_groups(past, tmp_path):
    other = write_lines(tmp_path / "other.jsonl", history(group="EP"))
    (tmp_path / "c.toml").write_text("window = 11\nwarm-up = 5\nsession_timeout = 9\n[groups.EP]\nwindow = 12\n")

    def sizes(*flags, **variables):
        scores = results("replay", "--config", tmp_path / "c.toml", *flags, past, other, env=os.environ | variables)
        return {score["group"]: score["reference_size"] for score in scores}

    assert sizes() == {"NA": 11, "EP": 12}
    assert sizes(STORMDEPTH_WINDOW="13") == {"NA": 13, "EP": 13}
    assert sizes("--window", 14, STORMDEPTH_WINDOW="13") == {"NA": 14, "EP": 14}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replay nowhere.txt", "nowhere.txt: No such file"),
        ("replay .", "Is a directory"),
        ("replay --window 20001 past.jsonl", "limit of 20,000"),
        ("replay --window 10 --warm-up 10 past.jsonl", "--warm-up must be from 0 to 9"),
        ("replay --points 1001 past.jsonl", "--points must be"),
        ("replay --geometry blob past.jsonl", "'blob' is not one of 'track', 'function'"),
        ("replay --k nan past.jsonl", "--k must be"),
        ("replay --motion-budget 1 past.jsonl", "--motion-budget is a share"),
        ("replay --budget 5 past.jsonl", "as in 0.05"),
        ("replay --live --ongoing past.jsonl", "not both"),
        ("replay --config past.jsonl past.jsonl", "past.jsonl: Invalid statement"),
        ("replay --config typo.toml past.jsonl", "'windw' is not an option"),
        ("scan past.jsonl --report past.jsonl", "would overwrite"),
        ("run", "Give --kafka"),
        ("run --kafka nowhere", "HOST:PORT"),
        ("run --watch nowhere", "no such folder"),
        ("run --watch http://user:secret@127.0.0.1:1/", "may not hold a user name"),
        ("run --kafka 127.0.0.1:1 --sasl-mechanism PLAIN", "SASL needs"),
        ("run --kafka 127.0.0.1:1 --topic a/b", "--topic may have"),
        ("publish past.jsonl", "Give --kafka"),
    ],
)
@pytest.mark.process
def test_a_mistake_exits_with_2_and_its_cause(arguments, cause, past, tmp_path):
    (tmp_path / "typo.toml").write_text("windw = 5")
    done = cli(*arguments.split(), code=2, cwd=tmp_path)
    assert cause in done.stderr and "secret" not in done.stderr


@pytest.mark.process
def test_logs_can_be_json(tmp_path):
    (tmp_path / "a.jsonl").write_text('oops\n{"id": "a", "values": [1, 2]}\n')
    lines = [
        json.loads(line) for line in cli("replay", "--log-format", "json", tmp_path / "a.jsonl").stderr.splitlines()
    ]
    assert [line["level"] for line in lines if "a.jsonl:1" in line["message"]] == ["warning"]


@pytest.mark.process
def test_scan_is_the_librarys_batch_and_its_report_stands_alone(tmp_path):
    curves = draw(np.random.default_rng(0), 1)
    np.save(tmp_path / "model.npy", curves)
    scores = results("scan", tmp_path / "model.npy", "--k", 1.8, "--report", tmp_path / "out.html")
    amplitude, phase = elastic_depths(curves)
    assert [(score["amplitude_depth"], score["phase_depth"]) for score in scores] == list(
        zip(amplitude, phase, strict=True)
    )
    assert [score["status"] == "outlier" for score in scores] == depth_outliers(amplitude, 1.8).tolist()
    report = (tmp_path / "out.html").read_text()
    assert report.count(' id="case-') == sum(bool(score["findings"]) for score in scores) and "model:99" in report
    assert re.findall(r'(?:src|href)="([^"#]+)', report) == ["data:,"]


@pytest.mark.process
def test_scan_and_replay_agree_on_which_message_stands(tmp_path):
    versions = [{"revision": 5}, {}, {"revision": 3}, {"reference": True}]
    file = write_lines(tmp_path / "a.jsonl", [plain_storm(name=str(k), **one) for k, one in enumerate(versions)])
    assert results("scan", file)[-1]["name"] == results("replay", file)[-1]["name"] == "1"


def test_the_demo_speaks_in_words_and_keeps_serving(programs, page):
    demo = programs.daemon(command="demo")
    until(lambda: "The map is at" in demo.log, "the replay")
    first, second = (alert.splitlines() for alert in demo.out.split("\n\n")[:2])
    assert first[0].startswith("Hurricane Dorian, ") and "has stalled for" in second[0]
    assert any(line.startswith("    Priority    High, because") for line in first)
    for words in ("has gained", "is unusually strong", "is forecast to make", "has an unusual track", "hairpin turn"):
        assert words in demo.out
    assert "Season 2024" in demo.log
    until(lambda: f"The most urgent storm is at {demo.url}/curve?group=NA&id=MILTON-2024" in demo.log, lambda: demo.log)
    page.goto(demo.url)
    assert "paused on 7 October 2024" in page.inner_text("header")
    assert re.match(r"(?s)Milton.*high priority", page.locator("#live li").first.inner_text())
    page.get_by_role("link", name="Milton 2024", exact=True).first.click()
    assert page.locator("#picture path.official").count()
    demo.stop()
