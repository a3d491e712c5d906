"""A known-good reference: `--frozen`, `scan --reference`, and a budget that stands alone."""

import csv
import os

import numpy as np
import pytest
from support.curves import Monitor, history, looping_storm, undisturbed, wave, write_lines
from support.processes import cli, results, until
from support.stores import stored_results

BUDGET = ("--budget", 0.05, "--alert-on", "none")


def waves(ids, seed=0, cycles=1.5, **fields):
    random = np.random.default_rng(seed)
    return [{"id": str(k), "values": wave(random, cycles=cycles).tolist()} | fields for k in ids]


GOOD = waves(range(40), reference=True)


@pytest.mark.parametrize("options", [pytest.param((), marks=pytest.mark.long), BUDGET], ids=["whisker", "budget"])
def test_a_fault_that_lasts_three_windows_is_flagged_to_its_end_across_a_restart(programs, tmp_path, options):
    (tmp_path / "in").mkdir()
    faulty, good = waves(range(100, 220), 1, cycles=3), write_lines(tmp_path / "good.jsonl", waves(range(40)))
    options = ["--reference", good, "--window", 40, *options]
    for part in (0, 1):
        write_lines(tmp_path / f"in/{part}.jsonl", faulty[60 * part : 60 * part + 60])
        daemon = programs.daemon("--watch", tmp_path / "in", "--state", tmp_path / "state", "--frozen", *options)
        until(lambda daemon=daemon: daemon.metric("finished_curves_total") == 60, lambda daemon=daemon: daemon.log)
        daemon.stop()
    scores = stored_results(tmp_path / "state", "scores")
    assert len(scores) == 120 == len(stored_results(tmp_path / "state", "alerts"))
    assert [one["id"] for one in scores if one["findings"] != ["shape"]] == ["119"]  # The 20th raises a degradation.
    assert all(one["phase_depth"] and one["reference_size"] == 40 for one in scores)
    rolling = results("replay", *sorted(tmp_path.glob("in/*")), *options)
    assert sum(bool(one["findings"]) for one in rolling[-40:]) < 10


def test_a_curve_with_a_references_id_does_not_cost_that_reference():
    monitor, other = Monitor(frozen=True), Monitor(frozen=True)
    monitor.send(*GOOD, *waves(range(45), 1, cycles=3))
    other.send(*GOOD, *waves(range(100, 145), 1, cycles=3))
    assert monitor.members("default") == [f"{k} (reference)" for k in range(40)]
    figures = [[(score["amplitude_depth"], score["p_value"]) for score in one.scores] for one in (monitor, other)]
    assert figures[0] == figures[1] and len(monitor.alerts) == 45
    restarted = Monitor(monitor.stored, frozen=True)
    restarted.send(*GOOD, *waves([44], 2, reference=True))
    assert restarted.members("default") == [*monitor.members("default"), "44 (reference)"] and not restarted.scores


def test_a_reference_that_comes_again_is_judged_against_the_others_and_can_be_deleted():
    monitor = Monitor(frozen=True)
    score = monitor.send(*GOOD, GOOD[3] | {"reference": False})
    assert score.analogs[0].distance > 0 and monitor.members("default") == [one["id"] for one in GOOD]
    monitor.send({"id": "4", "deleted": True})
    assert len(monitor.members("default")) == 39


@pytest.mark.process
def test_a_frozen_group_with_no_history_says_so_and_the_file_can_freeze_one_group(tmp_path):
    file = write_lines(tmp_path / "a.jsonl", [*waves(range(40)), *waves(range(40), group="cold")])
    (tmp_path / "c.toml").write_text("[groups.cold]\nfrozen = true\n")
    done = cli("replay", file, "--config", tmp_path / "c.toml", "--format", "csv")
    sizes = {row["group"]: row["reference_size"] for row in csv.DictReader(done.stdout.splitlines())}
    assert sizes == {"default": "40", "cold": "0"} and done.stderr.count("group cold needs 30 more curves") == 1


@pytest.mark.process
def test_scan_judges_each_curve_against_the_reference_alone(tmp_path):
    new = [*waves(range(30), 1, cycles=3), *waves(["fine"], 2)]
    files = write_lines(tmp_path / "new.jsonl", new), write_lines(tmp_path / "good.jsonl", waves(range(40)))
    scores = results("scan", files[0], "--reference", files[1], *BUDGET)
    replayed = results("replay", files[0], "--reference", files[1], "--frozen", *BUDGET)
    for field in ("id", "status", "p_value", "amplitude_depth", "phase_depth", "reference_size"):
        assert [one[field] for one in scores] == [one[field] for one in replayed]
    assert [one["status"] for one in scores] == ["unusual"] * 30 + ["normal"]
    assert (
        "31 curves, against 40 references; 30 unusual" in cli("scan", files[0], "--reference", files[1], *BUDGET).stderr
    )
    from_variable = results("scan", files[0], env=os.environ | {"STORMDEPTH_REFERENCE": str(files[1])})
    assert from_variable == results("scan", files[0])


@pytest.mark.process
def test_scan_of_storms_against_a_reference_has_every_judge(tmp_path):
    new, past = write_lines(tmp_path / "new.jsonl", [looping_storm()]), write_lines(tmp_path / "past.jsonl", history())
    (score,) = results("scan", new, "--reference", past)
    functions = write_lines(tmp_path / "other.jsonl", waves([1], group="NA"))
    assert "no curve has the geometry" in cli("scan", functions, "--reference", past, code=2).stderr
    assert "motion" in score["findings"] and score["reference_size"] == 60
    assert (
        "has no curve of group other, only of NA"
        in cli("scan", new, "--reference", past, "--group", "other", code=2).stderr
    )


@pytest.mark.parametrize("command", ["scan", "replay"])
@pytest.mark.process
def test_a_whisker_that_flags_over_a_tenth_is_said_once(tmp_path, command):
    random, t = np.random.default_rng(0), np.linspace(0, 6, 60)
    noisy = [
        {"id": k, "values": (np.sin(t) + random.normal(0, 0.3 if k % 5 else 0.6, 60)).tolist()} for k in range(150)
    ]
    file = write_lines(tmp_path / "a.jsonl", noisy)
    assert cli(command, file).stderr.count("give --alert-on none") == 1
    assert "warning" not in cli(command, file, *BUDGET).stderr


def test_options_that_can_flag_nothing_are_said():
    for rules, said in (
        ({"budget": 0}, "nothing in group default can alert"),
        ({"budget": 0.001}, "no p-value is under 0.00333"),
        ({"window": 40}, "no curve can be flagged by it. Give it 50 references"),
        ({"frozen": True}, "no curve can be flagged by it. Give it 49 references"),
    ):
        monitor = undisturbed(GOOD, alert_on="none", **rules)
        assert [said in text for text in monitor.scorer.view("default").warnings.values()] == [True]
