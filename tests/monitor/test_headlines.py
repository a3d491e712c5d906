"""Headlines and briefings."""

import csv
import json

import pytest
from support.curves import cut, undisturbed, write_lines
from support.processes import cli
from support.storms import QUIET, hurricane, lines_of, past_hurricanes, stage_at_end

from stormdepth.connectors.messages.codec import decode
from stormdepth.core.geography.places import Place
from stormdepth.monitor.words import storms

RULES = QUIET | {"judge_budgets": {"stall": 0.04, "intensity": 0.04}}


@pytest.mark.parametrize(
    ("group", "position", "wind", "stage", "kind"),
    [
        ("NA", (25, -70), 33, "tropical", "Tropical Depression"),
        ("NA", (25, -70), 63, "tropical", "Tropical Storm"),
        ("NA", (25, -70), 64, "tropical", "Category 1 Hurricane"),
        ("NA", (25, -70), 95, "tropical", "Category 2 Hurricane"),
        ("EP", (15, -110), 96, "tropical", "Category 3 Hurricane"),
        ("EP", (15, 200), 136, "tropical", "Category 4 Hurricane"),
        ("mine", (25, -70), 137, None, "Category 5 Hurricane"),
        ("EP", (15, 175), 140, "tropical", "Typhoon"),
        ("WP", (15, 130), 140, "tropical", "Typhoon"),
        ("WP", (15, 130), 50, "tropical", "Tropical Storm"),
        ("NI", (15, 88), 140, "tropical", "Tropical Cyclone"),
        ("SP", (-15, -170), 140, "tropical", "Tropical Cyclone"),
        ("mine", (-15, 60), 140, "tropical", "Tropical Cyclone"),
        ("NA", (35, -50), 45, "subtropical", "Subtropical Storm"),
        ("NA", (45, -50), 80, "extratropical", "Extratropical Cyclone"),
        ("NA", (25, -50), 25, "other", "Post-tropical Cyclone"),
        ("NA", (25, -50), None, "tropical", "Tropical Cyclone"),
    ],
)
def test_only_the_basins_of_the_saffir_simpson_scale_have_categories(group, position, wind, stage, kind):
    message = stage_at_end(hurricane("a", wind, at=position, group=group), stage)
    assert storms.kinds(decode(json.dumps(message).encode()))[0] == kind


def test_the_headline_is_about_what_is_new_and_the_briefing_begins_with_it():
    monitor = undisturbed(past_hurricanes(), **QUIET, judge_budgets=RULES["judge_budgets"] | {"strength": 0})
    storm = hurricane("a", [50] * 19 + [95], pause=9)
    scores = [monitor.send(cut(storm, count)) for count in (19, 20)]
    assert [alert["finding"] for alert in monitor.alerts] == ["stall", "intensity"]
    assert "has stalled" in scores[0].headline and "has gained 45 kt in 24 hours" in scores[1].headline
    assert [line.split(":")[0] for line in scores[1].summary.splitlines()] == [
        "Unusual",
        "Unusual",
        "Now",
        "Priority",
        "Precedents",
    ]
    assert scores[1].summary.startswith("Unusual: It has gained 45 kt in 24 hours, from 50 to 95 kt.")
    assert lines_of(scores[1])["Now"] == (
        "Category 2 hurricane, 95 kt. At 26.5°N 77.5°W, 40 km W of Marsh Harbour, Bahamas, and 20 km from land. "
        "Nearly still, and has travelled under 150 km in 54 hours. As of 5 Sep 2020 18:00 UTC."
    )


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("length", [1, 20, 45, 70, 256])
def test_a_headline_is_one_sentence_of_at_most_120_characters_whatever_the_names(length, final):
    name = ("Ab\nNow: x" * 30)[:length]
    past = past_hurricanes(name=name)
    monitor = undisturbed(past, places=(Place(name, 27.5, -77.5),), **RULES)
    score = monitor.send(hurricane("a", 140, pause=9, name=name, final=final))
    assert len(score.headline) <= 120 and "\n" not in score.headline and score.headline.endswith(".")
    assert "stalled for 63 hours" in score.headline and name[:2] in score.headline
    assert [line.startswith("Now: ") for line in score.summary.splitlines()].count(True) == (not final)


@pytest.mark.process
def test_the_terminal_and_csv_show_the_new_fields(tmp_path):
    options = "--reference", write_lines(tmp_path / "past.jsonl", past_hurricanes()), "--alerts", "--k", 50
    options += (
        "--place",
        "=Villa, by the sea = 27.5°N, 77.5 W",
        write_lines(tmp_path / "a.jsonl", [hurricane("a", pause=9)]),
    )
    first, second, *_, last, _ = cli("replay", *options).stdout.splitlines()
    assert first.startswith("raised    Hurricane a, 110 km S of =Villa, by the sea, has stalled for 63 hours; ")
    assert second.startswith("    Unusual     It has stayed") and last == "    Alert       NA/a/raised/1"

    header, row = csv.reader(cli("replay", *options, "--format", "csv").stdout.splitlines())
    cells = dict(zip(header, row, strict=True))
    assert (cells["priority"], cells["stall_hours"], cells["stall_record_rank"]) == ("high", "63.0", "1")
    assert (cells["location_place"], cells["intensity_record_of"]) == ("'=Villa, by the sea", "61")
    assert cells["headline"] in first and " Now: Category 1 hurricane" in cells["summary"]
