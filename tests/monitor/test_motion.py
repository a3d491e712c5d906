"""The motion judge and the briefing, from messages to words."""

import re

import numpy as np
import pytest
from support.curves import (
    Monitor,
    cut,
    fixes_of,
    history,
    looping_storm,
    path,
    plain_storm,
    season,
    track,
    undisturbed,
    write_lines,
)
from support.processes import cli, results

from stormdepth.core.storms import novelty


@pytest.fixture
def monitor():
    return undisturbed(history(reference=True), k=50, budget=0, judge_budgets={"motion": 0.1})


def test_a_loop_alerts_once_while_it_is_turning_and_says_so(monitor):
    storm = looping_storm()
    monitor.send(*(cut(storm, count) for count in range(1, 39)), storm)
    (alert,) = monitor.alerts
    assert (alert["event"], alert["finding"], alert["findings"], alert["status"]) == (
        "raised",
        "motion",
        ["motion"],
        "unusual",
    )
    assert storm["times"][16] <= alert["time"] == alert["motion"]["end"] <= storm["times"][23]
    closed, later, last = monitor.scores[24], monitor.scores[-2], monitor.scores[-1]
    assert "has made a loop;" in closed["headline"] and closed["motion"]["now"] == 1 / 61
    assert "has made an unusual turn;" in alert["headline"] and alert["motion"]["manoeuvre"] is None
    assert "Aug 2020. None of the last 60 Atlantic storms ever moved as strangely" in later["summary"]
    assert later["motion"]["now"] > 0.1 and later["summary"].startswith("Unusual: It made a loop on ")
    assert (last["motion"]["manoeuvre"], last["findings"], last["precedents"]) == ("loop", ["motion"], None)
    assert [score["motion"] is None for score in monitor.scores[11:13]] == [True, False]


def test_shape_escalates_an_episode_that_motion_raised():
    monitor = undisturbed(
        [*history(reference=True), cut(looping_storm(), 17), looping_storm()],
        k=50,
        budget=0.04,
        judge_budgets={"motion": 0.1},
    )
    assert [(alert["event"], alert["finding"]) for alert in monitor.alerts] == [
        ("raised", "motion"),
        ("escalated", "shape"),
    ]


@pytest.mark.parametrize("undoing", ["positions", "stage"])
def test_a_revision_withdraws_it(monitor, undoing):
    storm = cut(looping_storm(), 24)
    stages = {"stage": ["tropical"] * 14 + ["extratropical"] + [None] * 9}
    monitor.send(storm, storm | {"channels": stages} if undoing == "stage" else cut(history()[5], 24, id="looping"))
    assert [(alert["event"], alert["finding"]) for alert in monitor.alerts] == [
        ("raised", "motion"),
        ("withdrawn", "motion"),
    ]
    assert (monitor.scores[-1]["motion"]["now"] is None) == (undoing == "stage")


def test_a_score_does_not_depend_on_how_the_track_came():
    past, random = season(260), np.random.default_rng(0)
    patient, abrupt = undisturbed(past), undisturbed(past)
    storm = looping_storm(group="basin-0")
    for count in range(10, 38):
        if count % 5 == 0:  # a past fix moves
            storm["lat"][random.integers(count)] += 0.4
        if count % 7 == 0:  # the window changes
            for one in (patient, abrupt):
                one.send(looping_storm(f"other-{count}", group="basin-0"))
        fresh = abrupt.send(cut(storm, count, id=f"fresh-{count}"))
        ours = patient.send(cut(storm, count))
        assert (ours.motion, ours.precedents, ours.summary) == (fresh.motion, fresh.precedents, fresh.summary)


def test_a_new_fix_aligns_only_its_new_subtrack(monitor, monkeypatch):
    monitor.send(cut(looping_storm(), 30))
    aligned, real = [], novelty.SubtrackIndex.nonconformity
    monkeypatch.setattr(novelty, "_ceilings", None)
    monkeypatch.setattr(novelty.SubtrackIndex, "nonconformity", lambda *given: aligned.append(given) or real(*given))
    monitor.send(cut(looping_storm(), 31), cut(looping_storm(), 31, name="Renamed"))
    assert len(aligned) == 1


def test_the_date_line_and_the_hemisphere_change_nothing():
    def verdict(north, shift):
        moved = [
            one
            | {
                "lat": [north * lat for lat in one["lat"]],
                "lon": [(lon + shift + 180) % 360 - 180 for lon in one["lon"]],
            }
            for one in [*history(reference=True), plain_storm(final=False), looping_storm(final=False)]
        ]
        return [(score["motion"], score["precedents"]) for score in undisturbed(moved).scores]

    assert verdict(1, 0) == verdict(1, -130) == verdict(-1, 0)


def test_a_gap_is_no_manoeuvre(monitor):
    """The storm is next seen three days later, and back where it was a day before it vanished."""
    fixes = fixes_of(history()[7])
    whole = track("gap", np.vstack([fixes[:16], [fixes[15]] * 11, fixes[11:]]))
    broken = whole | {name: whole[name][:16] + whole[name][27:] for name in ("times", "lat", "lon")}
    monitor.send(*(cut(broken, count) for count in range(1, 36)))
    assert monitor.alerts == [] and not any("travelled under" in score["summary"] for score in monitor.scores)
    assert [score["motion"]["now"] is None for score in monitor.scores[15:29]] == [False] + [True] * 12 + [False]
    assert monitor.send(whole | {"id": "seen"}).findings == ("motion",)


def test_too_few_neighbours_are_said_and_every_reference_gets_a_calibration_score_once_there_are_enough():
    monitor = undisturbed(history(29, reference=True), warm_up=5, k=50, budget=0, judge_budgets={"motion": 0.1})
    score = monitor.send(looping_storm(final=False))
    assert (score.motion, score.status) == (
        None,
        "normal",
    ) and "needs 30 dated references of 72 hours, not 29" in score.summary
    assert (
        monitor.send(history(30, reference=True)[-1], looping_storm(name="Again", final=False)).motion.p_value == 1 / 31
    )


def test_undated_tracks_and_a_budget_of_zero_have_no_motion():
    undated = {name: part for name, part in looping_storm(final=False).items() if name != "times"}
    assert undisturbed([*history(reference=True), undated]).scores[0]["motion"] is None
    off = undisturbed([*history(reference=True), looping_storm(final=False)], budget=0).scores[0]
    assert off["motion"] is None and len(off["precedents"]) == 10


@pytest.mark.slow
def test_the_budget_holds_for_a_whole_life():
    random = np.random.default_rng(0)
    monitor = undisturbed([track(k, path(random, random.integers(8, 40))) for k in range(900)])
    assert 0.07 < np.mean(["motion" in score["findings"] for score in monitor.scores[100:]]) < 0.13


def test_every_live_storm_has_a_briefing_and_none_is_called_normal(monitor):
    channels = {"stage": ["subtropical"] * 20, "wind": [45] * 20, "pressure": [None] * 19 + [990]}
    storm = cut(history()[7], 20, id="plain", channels=channels)
    score = monitor.send(storm)
    assert (score.latitude, score.longitude, score.wind, score.stage) == (
        storm["lat"][-1],
        storm["lon"][-1],
        45,
        "subtropical",
    )
    unusual, now, precedents, _ = score.summary.splitlines()
    assert unusual == "Unusual: Nothing so far." and "normal" not in score.summary
    assert now.startswith(
        f"Now: Subtropical storm, 45 kt, 990 hPa. At {score.latitude:.1f}°N {-score.longitude:.1f}°W, "
    )
    assert precedents.startswith("Precedents: 10 past storms were like it, led by ")
    assert re.search(r"Within 72 hours, \d+ had died or ceased to be tropical \(\w+ within 24 hours", precedents)
    assert len({precedent.id for precedent in score.precedents}) == 10


def test_a_stall_is_said_even_with_no_history():
    fixes = np.array([[-15, 179.0], [-15.9, 179.9], *[[-16.8, -179.2]] * 8])
    monitor = Monitor()
    assert (
        "Fiji, and 40 km from land. Moving south-east at 12 kt."
        in monitor.send(track("a", fixes[:3], final=False)).summary
    )
    assert (
        "Nearly still, and has travelled under 150 km in 48 hours."
        in monitor.send(track("a", fixes, final=False)).summary
    )


def test_a_revision_of_the_wind_alone_is_a_change_and_a_wrong_form_costs_a_warning(monitor):
    winds = [plain_storm(final=False, channels={"wind": [wind] * 20}) for wind in (40, 40.0, 45)]
    monitor.send(*winds, plain_storm(final=False, channels=["HU"]))
    assert [score["wind"] for score in monitor.scores] == [40, 45, None]
    assert "Ignored channels: Expected `object | null`, got `array`." in monitor.scores[-1]["summary"]


def test_an_invest_is_judged_and_never_learned(monitor):
    assert monitor.send(looping_storm("AL952020")).findings == ("motion",) and "AL952020" not in monitor.members()


@pytest.mark.process
def test_scan_judges_motion_and_replay_sums_it_up(tmp_path):
    storm = looping_storm(channels={"stage": ["tropical"] * 38})
    file = write_lines(tmp_path / "storms.jsonl", [*history(), storm])
    assert "None of the other 60 Atlantic storms ever moved as strangely" in results("scan", file)[-1]["summary"]
    alone = write_lines(tmp_path / "storm.jsonl", [storm])
    done = cli("replay", "--live", "--format", "csv", "--alerts", "--reference", write_lines(file, history()), alone)
    assert "motion: 1; at a median 43% of life, and 1 of 1 while tropical." in done.stderr
    assert ",event,alert_id,finding,findings," in done.stdout and ",motion_p_value," in done.stdout
