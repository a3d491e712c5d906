"""Measure how well NHC's official forecasts foresee findings: `python benchmarks/outlook.py DATA_FOLDER`.

Every lead is counted from the forecast's publication, three hours after its cycle.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from forecast_tables import FINDINGS, HOUR, replay_table
from storms import first_with, print_table

DELAY_HOURS = 3
FILES = {"1998 to 2011": "nhc-official-1998-2011.csv.gz", "2012 to 2018": "nhc-official-2012-2018.csv.gz"}


class Result(NamedTuple):
    """How one kind of outlook did. Each storm counts once, by its first outlook and its first finding."""

    events: int  # the storms that had the finding
    leads: list[float]  # for each of those that had the outlook first, the hours between the two
    false: int  # the storms that had the outlook, and never the finding


def result(lives, finding):
    events = false = 0
    leads = []
    for life in lives.values():
        observed = first_with(life, finding)
        foreseen = next((score for score in life if score["outlook"] and finding in score["outlook"]["findings"]), None)
        events += observed is not None
        false += foreseen is not None and observed is None
        if foreseen and observed and foreseen["published"] < observed["at"]:
            leads.append((observed["at"] - foreseen["published"]) / HOUR)
    return Result(events, leads, false)


def row(one):
    return f"{len(one.leads)} of {one.events}", f"{np.median(one.leads):.0f} h" if one.leads else "", one.false


def trial(data, name):
    """Return the result for each finding."""
    lives = replay_table(data, name, DELAY_HOURS)
    return {finding: result(lives, finding) for finding in FINDINGS}


def main(data):
    with ProcessPoolExecutor() as pool:
        trials = dict(zip(FILES, pool.map(trial, [data] * len(FILES), FILES.values()), strict=True))
    rows = [[f.capitalize(), period, *row(trials[period][f])] for f in FINDINGS for period in FILES]
    print_table(["Outlook", "Forecasts of", "Foreseen", "Median lead", "Did not come true"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
