"""How often and how early storms alert, fix by fix with the defaults: `python benchmarks/storms.py DATA_FOLDER`.

The years before each replay are its history, so no score knows of a later fix or storm.
"""

import csv
import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from stormdepth.connectors.feeds.playback import in_order
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_file
from stormdepth.core.storms.subtracks import BEND, POINT, TIME
from stormdepth.core.times import to_seconds
from stormdepth.monitor.judges.motion import Subtracks
from stormdepth.monitor.policy.settings import Rules

ATLANTIC, PACIFIC = "hurdat2/atlantic-1851-2024.txt", "hurdat2/pacific-1949-2024.txt"
DAY, BUDGET = 86400, 0.1
FAMOUS = ("AL252005", "EP202015", "EP182023", "AL142024")  # Wilma, Patricia, Otis and Milton
TROPICAL = ("tropical", "subtropical")


def replay(*arguments):
    """Each storm's scores, in their order."""
    command = [Path(sys.executable).with_name("stormdepth"), "replay", "--format", "jsonl", *map(str, arguments)]
    lives = defaultdict(list)
    for line in subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines():
        score = json.loads(line)
        lives[score["id"]].append(score | {"at": to_seconds(score["time"])})
    return lives


def fix_by_fix(file, since):
    return replay("--live", "--since", since, "--reference", file, "--reference-until", since - 1, file)


def rates(lives):
    """For each finding and for any: the share of all storms, alerts a season, the life gone, the share tropical."""
    seasons, rows = len({identifier[4:] for identifier in lives}), {}
    for finding in sorted({name for life in lives.values() for score in life for name in score["findings"]} | {"any"}):
        firsts = [
            ((first["at"] - life[0]["at"]) / (life[-1]["at"] - life[0]["at"]), first["stage"] in TROPICAL)
            for life in lives.values()
            if (first := next((s for s in life if finding in s["findings"] or (finding == "any" and s["findings"])), 0))
        ]
        gone, tropical = np.array(firsts).T
        rows[finding] = len(firsts) / len(lives), len(firsts) / seasons, np.median(gone), tropical.mean()
    return rows


def manoeuvres(file):
    with open(file) as text:
        return [row | {end: to_seconds(row[end]) for end in ("start", "end")} for row in csv.DictReader(text)]


def baseline(file, measure):
    """Return when each storm is within the budget by a plainer measure, ranked as motion is among 300 storms."""
    curves = [check(item.message) for item in in_order(read_file(file))]
    series = {curve.id: measure(curve) for curve in curves}
    references = [curve for curve in curves if Rules().learns(curve)]
    ends = np.array([curve.samples.times[-1] for curve in references])
    maxima = np.array([series[curve.id][1].max(initial=0) for curve in references])

    def rare(time, value):
        window = maxima[: np.searchsorted(ends, time)][-300:]
        return (1 + (window >= value).sum()) / (1 + len(window)) <= BUDGET

    return {key: [time for time, value in zip(*pair, strict=True) if rare(time, value)] for key, pair in series.items()}


def sinuosity(curve):
    path, judged = Subtracks.of(curve.samples, curve.tropical)
    return path[judged[:, POINT].astype(int), TIME], judged[:, BEND]


def age(curve):
    return curve.samples.times, curve.samples.times - curve.samples.times[0]


def timely(over, labels):
    """The storms that are over the threshold at some time from a manoeuvre's start to 24 h after its end."""
    return {row["id"] for row in labels if any(row["start"] <= at <= row["end"] + DAY for at in over[row["id"]])}


def detectors(lives, file):
    def when(holds):
        return {key: [score["at"] for score in life if holds(score)] for key, life in lives.items()}

    return {
        "Motion": when(lambda score: ((score["motion"] or {}).get("now") or 1) <= BUDGET),
        "Sinuosity": baseline(file, sinuosity),
        "Age": baseline(file, age),
        "Shape": when(lambda score: (score["p_value"] or 1) <= BUDGET),
    }


def print_timely(lives, file, labels):
    over = detectors(lives, file)
    print(f"| Timely storms | Of | {' | '.join(over)} |\n{'| --- ' * (len(over) + 2)}|")
    parts = {kind.capitalize(): [row for row in labels if row["kind"] == kind] for kind in {r["kind"] for r in labels}}
    parts = dict(sorted(parts.items(), key=lambda part: (-len(part[1]), part[0])))
    parts["Any kind, before 1995"] = [row for row in labels if int(row["year"]) < 1995]
    parts["Any kind, from 1995"] = [row for row in labels if int(row["year"]) >= 1995]
    for name, rows in (parts | {"All": labels}).items():
        counts = " | ".join(str(len(timely(times, rows))) for times in over.values())
        print(f"| {name} | {len({row['id'] for row in rows})} | {counts} |")
    shares = (sum(bool(times[key]) for key in lives) / len(lives) for times in over.values())
    print(f"| Share of all storms that alert | | {' | '.join(f'{share:.1%}' for share in shares)} |\n")


def print_rates(name, lives):
    print(f"| {name}, {len(lives):,} storms | Share | A season | Life gone | While tropical |\n{'| --- ' * 5}|")
    for finding, (share, yearly, gone, tropical) in rates(lives).items():
        print(f"| {finding.capitalize()} | {share:.1%} | {yearly:.1f} | {gone:.0%} | {tropical:.0%} |")
    print()


def main(data):
    atlantic = fix_by_fix(data / ATLANTIC, 1960)
    print_timely(atlantic, data / ATLANTIC, manoeuvres(data / "manoeuvres-atlantic.csv"))
    print_rates("Atlantic from 1960", atlantic)
    pacific = fix_by_fix(data / PACIFIC, 1985)
    print_rates("Pacific from 1985", pacific)
    for name, lives in (("Atlantic", atlantic), ("Pacific", pacific)):
        recent = {key: life for key, life in lives.items() if int(key[4:]) >= 1990}
        print(f"{name} storms from 1990 with an intensity finding: {rates(recent)['intensity'][0]:.1%}")
    for life in ((atlantic | pacific)[key] for key in FAMOUS):
        first = next(score for score in life if "intensity" in score["findings"])
        peak = max(life, key=lambda score: score["wind"])
        hours = (peak["at"] - first["at"]) / 3600
        print(
            f"{peak['name']}: found at {first['wind']:.0f} kt, {hours:.0f} h before its peak of {peak['wind']:.0f} kt"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
