"""Measure how storms alert, fix by fix with the defaults: `python benchmarks/storms.py DATA_FOLDER`.

The years before each replay are its history, so no score knows of a later fix or storm.
"""

import csv
import json
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import baselines
import numpy as np
import priority

from stormdepth.core.times import to_seconds

ATLANTIC = "hurdat2/atlantic-1851-2024.txt"
PACIFIC = "hurdat2/pacific-1949-2024.txt"
DAY = 86400
MOTION_BUDGET = 0.1
STALL_BUDGET = 0.04
FAMOUS = ("AL252005", "EP202015", "EP182023", "AL142024")  # Wilma, Patricia, Otis and Milton
TROPICAL = ("tropical", "subtropical")


def replay(*arguments):
    """Return each storm's scores, in their order."""
    command = [Path(sys.executable).with_name("stormdepth"), "replay", "--format", "jsonl", *map(str, arguments)]
    lives = defaultdict(list)
    for line in subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines():
        score = json.loads(line)
        lives[score["id"]].append(score | {"at": to_seconds(score["time"])})
    return lives


def fix_by_fix(file, since):
    return replay("--live", "--since", since, "--reference", file, "--reference-until", since - 1, file)


def both_basins(data):
    """Return the scores of the Atlantic from 1960, and those of the Pacific from 1985."""
    with ThreadPoolExecutor() as pool:
        return list(pool.map(fix_by_fix, (data / ATLANTIC, data / PACIFIC), (1960, 1985)))


def since(lives, year):
    return {key: life for key, life in lives.items() if int(key[4:]) >= year}


def first_with(life, finding):
    """Return a storm's first score that has a finding, or None. The finding "any" stands for every finding."""
    return next((s for s in life if finding in s["findings"] or (finding == "any" and s["findings"])), None)


def rates(lives):
    """Return, for each finding: the share of all storms, alerts a season, the life gone, and the share tropical."""
    seasons = len({identifier[4:] for identifier in lives})
    rows = {}
    for finding in sorted({name for life in lives.values() for score in life for name in score["findings"]} | {"any"}):
        firsts = [
            ((first["at"] - life[0]["at"]) / (life[-1]["at"] - life[0]["at"]), first["stage"] in TROPICAL)
            for life in lives.values()
            if (first := first_with(life, finding))
        ]
        gone, tropical = np.array(firsts).T
        rows[finding] = len(firsts) / len(lives), len(firsts) / seasons, np.median(gone), tropical.mean()
    return rows


def manoeuvres(file):
    with open(file) as text:
        return [row | {end: to_seconds(row[end]) for end in ("start", "end")} for row in csv.DictReader(text)]


def timely(over, labels):
    """Return the storms that are within the budget at some time from a manoeuvre's start to 24 hours after its end."""
    return {row["id"] for row in labels if any(row["start"] <= at <= row["end"] + DAY for at in over[row["id"]])}


def times_within(lives, finding, budget):
    """Return, for each storm, the times at which a judge's p-value of the present was within a budget."""
    return {
        key: [score["at"] for score in life if ((score[finding] or {}).get("now") or 1) <= budget]
        for key, life in lives.items()
    }


def detectors(lives, file):
    """Return, for the judges of a track and their baselines, the times at which each storm was within the budget."""
    return {
        "Motion": times_within(lives, "motion", MOTION_BUDGET),
        "Sinuosity": baselines.times_within(file, baselines.sinuosity, MOTION_BUDGET),
        "Age": baselines.times_within(file, baselines.age, MOTION_BUDGET),
        "Shape": {key: [s["at"] for s in life if (s["p_value"] or 1) <= MOTION_BUDGET] for key, life in lives.items()},
        "Stall": times_within(lives, "stall", STALL_BUDGET),
        "Slowness": baselines.times_within(file, baselines.slowness, STALL_BUDGET),
        "Wind": baselines.times_within(file, baselines.wind, STALL_BUDGET),
    }


def names_against_labels(scores, labels):
    """Count the scores whose most unusual 72 hours overlap a label: all, those with a name, and those named right."""
    counts = np.zeros(3, int)
    for score in scores:
        start, end = (to_seconds(score["motion"][field]) for field in ("start", "end"))
        kinds = {
            row["kind"] for row in labels if row["id"] == score["id"] and row["start"] < end and start < row["end"]
        }
        if kinds:
            counts += 1, score["motion"]["manoeuvre"] is not None, score["motion"]["manoeuvre"] in kinds
    return counts.tolist()


def names(lives, labels):
    """Return `names_against_labels` for the storms' first motion findings, and for their last."""
    found = [[score for score in life if "motion" in score["findings"]] for life in lives.values()]
    return [names_against_labels([scores[index] for scores in found if scores], labels) for index in (0, -1)]


def print_table(titles, rows):
    for row in (titles, ["---"] * len(titles), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def print_timely(lives, over, labels):
    parts = {kind.capitalize(): [row for row in labels if row["kind"] == kind] for kind in {r["kind"] for r in labels}}
    parts = dict(sorted(parts.items(), key=lambda part: (-len(part[1]), part[0]))) | {"Any kind": labels}
    rows = [
        [name, len({row["id"] for row in part}), *(len(timely(times, part)) for times in over.values())]
        for name, part in parts.items()
    ]
    shares = [f"{np.mean([bool(times[key]) for key in lives]):.1%}" for times in over.values()]
    print_table(["Caught in time", "Storms listed", *over], [*rows, ["Share of all storms flagged", "", *shares]])


def print_rates(name, lives):
    rows = [
        [finding.capitalize(), f"{share:.1%}", f"{yearly:.1f}", f"{gone:.0%}", f"{tropical:.0%}"]
        for finding, (share, yearly, gone, tropical) in rates(lives).items()
    ]
    print_table([f"{name}, {len(lives):,} storms", "Share", "A season", "Life passed", "While tropical"], rows)


def main(data):
    atlantic, pacific = both_basins(data)
    print_rates("Atlantic from 1960", atlantic)
    print_rates("Pacific from 1985", pacific)
    for name, lives in (("Atlantic", atlantic), ("Pacific", pacific)):
        shares = (f"{finding} {row[0]:.1%}" for finding, row in rates(since(lives, 1990)).items())
        print(f"{name} from 1990: {', '.join(shares)}")
    for life in ((atlantic | pacific)[key] for key in FAMOUS):
        peak = max(life, key=lambda score: score["wind"])
        hours = (peak["at"] - first_with(life, "intensity")["at"]) / 3600
        print(f"{peak['name']}: intensity {hours:.0f} h before its peak")
    print()

    labels = manoeuvres(data / "manoeuvres-atlantic.csv")
    over = detectors(atlantic, data / ATLANTIC)
    print_timely(atlantic, over, labels)
    rows = [[when, *counts] for when, counts in zip(("First alert", "End"), names(atlantic, labels), strict=True)]
    print_table(["Names of manoeuvres", "Labelled", "Named", "Named right"], rows)

    recent = since(atlantic, 1990)
    print_table(
        ["Atlantic from 1990", "Storms", "A season", "Retired names", "Share retired"], priority.rows(recent, over)
    )
    print("Retired, and no alert:", ", ".join(priority.retired_without_alert(recent)))
    print("\nThe first high-priority headline of each storm:")
    for score in priority.first_high(recent).values():
        print(score["time"], score["headline"])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
