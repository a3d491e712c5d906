"""The claims that the docs make about real data."""

import json
import re
import shutil

import numpy as np
import odds
import outlook
import precedents
import priority
import pytest
import storms
from support.curves import write_lines
from support.processes import ROOT, cli, results, until

from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_file


@pytest.fixture(scope="module")
def basins(data):
    """Each storm's scores, fix by fix with the defaults."""
    return storms.both_basins(data)


@pytest.mark.long
@pytest.mark.process
def test_the_budgets_hold_fix_by_fix(basins):
    for lives in basins:
        judged = [life for life in lives.values() if any(score["p_value"] for score in life)]
        assert 0.03 <= np.mean([any((score["p_value"] or 1) <= 0.05 for score in life) for life in judged]) <= 0.08
        assert 0.08 <= storms.rates(lives)["motion"][0] <= 0.12
        assert 0.03 <= storms.rates(storms.since(lives, 1990))["intensity"][0] <= 0.07
        assert all(0.025 <= storms.rates(lives)[finding][0] <= 0.05 for finding in ("stall", "strength"))


@pytest.mark.long
@pytest.mark.process
def test_alerts_come_in_time(basins, data, atlantic):
    lives, labels = basins[0], storms.manoeuvres(data / "manoeuvres-atlantic.csv")
    detectors = storms.detectors(lives, atlantic)
    timely = {name: len(storms.timely(over, labels)) for name, over in detectors.items()}
    assert len(storms.timely(detectors["Stall"], [row for row in labels if row["kind"] == "stall"])) >= 8
    for labelled, named, right in storms.names(lives, labels):
        assert right >= 0.75 * named > 0.15 * labelled
    assert timely["Motion"] >= 56 and timely["Motion"] == max(timely.values())
    assert storms.rates(lives)["motion"][2] < 0.65
    for life in (lives[key] for key in ("AL142012", "AL132018", "AL172020")):  # Nadine, Leslie, Paulette
        assert life[-1]["at"] - next(score["at"] for score in life if "shape" in score["findings"]) >= 48 * 3600
    for life in ((lives | basins[1])[key] for key in storms.FAMOUS):
        assert "intensity" in max(life, key=lambda score: score["wind"])["findings"]


@pytest.mark.long
@pytest.mark.process
def test_few_storms_have_high_priority(basins):
    assert 35 <= len(priority.first_high(storms.since(basins[0], 1990))) <= 1.6 * 35
    for score in (score for lives in basins for life in lives.values() for score in life):
        assert bool(score["findings"]) == bool(score["priority"]) == (0 < len(score["headline"] or "") <= 120)


@pytest.mark.process
def test_the_famous_storms_reach_high_priority_in_time(recent_atlantic):
    latest = {
        "Harvey 2017": "2017-08-28T06",
        "Dorian 2019": "2019-09-02T00",
        "Beryl 2024": "2024-07-01T12",
        "Milton 2024": "2024-10-07T12",
    }
    lives = storms.replay("--live", recent_atlantic, *(word for storm in latest for word in ("--only", storm)))
    first_high = {f"{score['name']} {key[4:]}": score["time"][:13] for key, score in priority.first_high(lives).items()}
    assert first_high.keys() == latest.keys() and all(first_high[storm] <= time for storm, time in latest.items())


@pytest.mark.slow
def test_precedents_match_in_wind_and_beat_persistence(atlantic):
    every_fix, major = precedents.trial(atlantic)
    assert every_fix.error[-1] < 0.85 * every_fix.persistence_error[-1]
    assert major.wind_gap < 20 and major.error[-1] < 0.9 * major.persistence_error[-1]


@pytest.mark.long
@pytest.mark.process
def test_the_official_forecast_foresees_stalls_and_motion(data):
    results = outlook.trial(data, outlook.FILES["2012 to 2018"])
    for one in (results["stall"], results["motion"]):
        assert len(one.leads) >= 0.7 * one.events > 0 and np.median(one.leads) >= 30
        assert one.false <= 1.5 * len(one.leads)


@pytest.mark.long
@pytest.mark.process
def test_the_odds_of_motion_have_skill(data):
    found = odds.cases(odds.trial(data, odds.FILES["2020 to 2024"]), "motion")
    found = found.where(found.is_new)
    assert odds.skill(found.odds, found.happened) >= 0.4 and abs(found.odds.mean() - found.happened.mean()) <= 0.04


@pytest.mark.long
@pytest.mark.process
def test_no_real_ensemble_raises_an_outlook(data, recent_atlantic, tmp_path):
    """Bret has no b-deck here, so his track is the archive's."""
    bret = [json.loads(encode(item.message)) for item in read_file(recent_atlantic) if item.message.id == "AL032023"]
    files = [*data.glob("atcf/a-decks/*202?.dat.gz"), write_lines(tmp_path / "bret.jsonl", bret)]
    files += [data / f"atcf/b-decks/{name}.dat" for name in ("bal012021", "bep102021")]
    history = "--reference", recent_atlantic, "--reference", data / storms.PACIFIC, "--reference-until", 2020
    lives = storms.replay("--live", *history, *files)
    assert len(lives) == 3
    for life in lives.values():
        judged = [score for score in life if score["outlook"] and score["outlook"]["members"] >= 10]
        assert len({score["outlook"]["issued"] for score in judged}) >= 5
        assert not any("outlook" in score["findings"] for score in life)


@pytest.mark.process
def test_miltons_working_decks_alert_before_his_peak(data, recent_atlantic):
    decks = sorted(data.glob("atcf/live/al142024/*.dat"))
    first, *_ = results(
        "replay", "--ongoing", "--alerts", "--reference", recent_atlantic, "--reference-until", 2023, *decks
    )
    assert (first["finding"], first["name"]) == ("intensity", "Milton") and first["wind"] < 155


@pytest.mark.process
def test_the_forecasters_page_ends_in_the_alert_that_its_command_gives(atlantic):
    command, alert = re.findall(r"(?s)```\w+\n(.*?)```", (ROOT / "docs/forecaster.md").read_text())[-2:]
    done = cli(*(atlantic if word == "hurdat2.txt" else word for word in command.split()[1:]))
    assert alert in done.stdout and re.search(r"motion: \d+ \(.*%\); at a median \d+% of life, and", done.stderr)


def test_dons_snapshots_alert_once_for_each_finding(programs, data, recent_atlantic, tmp_path):
    (tmp_path / "btk").mkdir()
    options = (
        "--dormant-after",
        "never",
        "--budget",
        0.1,
        "--poll",
        0.02,
        "--reference",
        recent_atlantic,
        "--reference-until",
        2022,
    )
    daemon, sent, previous = programs.daemon("--watch", tmp_path / "btk", *options).ready(), 0, None
    for snapshot in sorted(data.glob("atcf/live/al052023/*.dat")):
        shutil.copy(snapshot, tmp_path / "btk/bal052023.dat")
        message = read_file(snapshot)[0].message
        sent, previous = sent + (message != previous), message
        until(lambda sent=sent: daemon.metric("curves_total") == sent, snapshot.name)
    alerts = [(line["event"], line["finding"]) for line in daemon.printed() if "event" in line]
    assert alerts == [("raised", "motion"), ("escalated", "shape")]
    assert daemon.metric("curve_alerting", id="AL052023") == 1


@pytest.mark.process
def test_treasury_outliers_are_the_spike_and_the_flat_curves(data):
    flagged = sorted(
        s["id"] for s in results("scan", data / "treasury/yields-2017-2019.csv") if s["status"] == "outlier"
    )
    assert flagged[0] == "2017-09-05" and flagged[1] >= "2018-12" and len(flagged) > 26


@pytest.mark.process
def test_drift_is_reported_when_the_treasury_curves_flatten(data):
    log = cli("replay", data / "treasury/yields-2017-2019.csv", "--judge-budget", "degradation=0").stderr
    (day,) = re.findall(r"Drift in group default, as of ([\d-]+)", log)
    assert "2018-12" <= day < "2019-03"


@pytest.mark.long
@pytest.mark.process
def test_each_mpeg7_class_has_at_most_one_outlier(data, tmp_path):
    classes = enumerate(np.load(data / "outlines/mpeg7.npz")["curves"])
    outlines = [
        {"group": c, "id": k, "points": one.T.tolist(), "closed": True}
        for c, shapes in classes
        for k, one in enumerate(shapes)
    ]
    scores = results("scan", write_lines(tmp_path / "mpeg7.jsonl", outlines), "--threshold", 0.95)
    groups = [score["group"] for score in scores if score["status"] == "outlier"]
    assert len(scores) == 1300 and 16 < len(groups) == len(set(groups))


@pytest.mark.long
@pytest.mark.process
def test_the_long_atlantic_storms_are_ranked_and_mapped(atlantic, tmp_path):
    done = cli("scan", atlantic, "--min-samples", 25, "--threshold", 0.95, "--report", tmp_path / "map.html")
    assert "Faith" in done.stdout.splitlines()[1]
    report = (tmp_path / "map.html").read_text()
    assert 'class="land"' in report and "Faith 1966" in report
