"""How often and how late storms alert, fix by fix: `python benchmarks/storms.py HURDAT2_FILE FIRST_YEAR`."""

import json
import subprocess
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np


def main(file, since):
    command = [Path(sys.executable).with_name("stormdepth"), "replay", "--live", "--format", "jsonl", "--since", since]
    lives = defaultdict(list)
    for line in subprocess.check_output([*command, file], text=True).splitlines():
        score = json.loads(line)
        lives[score["id"]].append((datetime.fromisoformat(score["time"]).timestamp() / 3600, score))
    rows = []
    for life in (life for life in lives.values() if any(score["p_value"] for _, score in life)):
        (start, _), (end, last) = life[0], life[-1]
        first = next((hour for hour, score in life if score["status"] in ("unusual", "outlier")), np.nan)
        rare = any((score["p_value"] or 1) <= 0.05 for _, score in life)
        rows.append(
            (
                (end - start) / 24,
                rare,
                any(s["status"] == "outlier" for _, s in life),
                end - first,
                (first - start) / (end - start),
            )
        )
        if end - first >= 0 and int(last["id"][-4:]) > 2010:
            print(f"{last['name']} {last['id'][-4:]}: {end - first:.0f} h ahead")
    days, rare, outlier, lead, share = np.array(rows).T
    alerted = ~np.isnan(lead)
    print(f"{len(rows)} judged; {rare.mean():.1%} at or under the budget; {outlier.sum():.0f} below the whisker")
    print(f"{alerted.sum()} alerted, a median {np.nanmedian(lead):.0f} h ahead, at {np.nanmedian(share):.0%} of life")
    print(f"{(lead == 0).sum()} alerted only at their last fix")
    for low, high in ((0, 7), (7, 14), (14, 99)):
        these = (low <= days) & (days < high)
        print(f"{low} to {high} days: {alerted[these].mean():.1%} of {these.sum()} alerted")


if __name__ == "__main__":
    main(*sys.argv[1:])
