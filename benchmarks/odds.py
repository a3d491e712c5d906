"""Fit and check the odds from ECMWF's ensembles: `python benchmarks/odds.py DATA_FOLDER [RELIABILITY_PLOT]`.

The calibration is fitted to the ensembles of 2012, and checked on those of 2020 to 2024. Each ensemble is judged when
it is published, eight hours after its cycle, and so with the track up to the fix that follows its cycle.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import outlook
from forecast_tables import FINDINGS, HOUR, replay_table
from scipy.optimize import minimize
from storms import print_table

from stormdepth.core.storms.forecasts import ENSEMBLE_HOURS
from stormdepth.monitor.judges.outlook.odds import CALIBRATIONS, Calibration

DELAY_HOURS = 8
FILES = {"2012": "ecmwf-ensembles-2012.csv.gz", "2020 to 2024": "ecmwf-ensembles-2020-2024.csv.gz"}
# Ten successive ensembles of a storm look at the same five days, so together they count as one independent case.
OVERLAP = 10
PRIOR_SPREAD = np.array([1, 0.5])  # The standard deviations of the intercept about 0, and of the slope about 1.


class Cases(NamedTuple):
    """Arrays with an entry for each ensemble."""

    storm: np.ndarray
    share: np.ndarray  # of the members that have the finding
    odds: np.ndarray
    happened: np.ndarray
    is_new: np.ndarray  # The storm did not have the finding yet.

    def where(self, kept):
        return Cases(*(column[kept] for column in self))


def outcomes(lives, finding):
    """Yield each score that has an outlook, and whether the judge was within its budget in the next five days."""
    for life in lives.values():
        within = [score["at"] for score in life if ((score[finding] or {}).get("now") or 1) <= FINDINGS[finding]]
        for score in life:
            if score["outlook"]:
                yield score, any(0 < at - score["at"] <= ENSEMBLE_HOURS * HOUR for at in within)


def cases(lives, finding):
    rows = []
    for score, happened in outcomes(lives, finding):
        odds = (score["outlook"]["odds"] or {}).get(finding)
        if odds is not None:
            share = score["outlook"]["ensembles"][0][finding] / score["sent"]
            rows.append((score["id"], share, odds, happened, finding not in score["findings"]))
    return Cases(*map(np.array, zip(*rows, strict=True)))


def floor(official_lives, finding):
    """Return how often a finding came within five days of an official forecast that did not foresee it."""
    known = (
        (score["findings"] + score["outlook"]["findings"], came) for score, came in outcomes(official_lives, finding)
    )
    return np.mean([came for findings, came in known if finding not in findings])


def skill(probabilities, happened):
    """Return the Brier skill score against the sample's own base rate."""
    return 1 - np.mean((probabilities - happened) ** 2) / happened.var()


def fit(least, found):
    """Return the most probable intercept and slope. The prior keeps a fit to a few storms near the plain share."""

    def cost(weights):
        odds = np.array([Calibration(least, *weights).probability(share) for share in found.share])
        misfit = -np.log(np.where(found.happened, odds, 1 - odds)).sum() / OVERLAP
        return misfit + np.sum(((weights - [0, 1]) / PRIOR_SPREAD) ** 2) / 2

    return minimize(cost, [0, 1]).x


def skill_range(found):
    """Return the central 90% of the skill scores, when whole storms are drawn again with replacement."""
    random = np.random.default_rng(0)
    by_storm = [np.flatnonzero(found.storm == storm) for storm in np.unique(found.storm)]
    draws = (
        np.concatenate([by_storm[k] for k in random.integers(len(by_storm), size=len(by_storm))]) for _ in range(2000)
    )
    scores = [skill(found.odds[draw], found.happened[draw]) for draw in draws if found.happened[draw].any()]
    return np.percentile(scores, [5, 95])


def row(found):
    counts = len(found.odds), f"{found.happened.sum()}, in {len(set(found.storm[found.happened]))}"
    means = f"{found.happened.mean():.3f}", f"{found.odds.mean():.3f}"
    if not found.happened.any():
        return *counts, *means, "", ""
    low, high = skill_range(found)
    skills = (
        f"{skill(found.odds, found.happened):.2f} ({low:.2f} to {high:.2f})",
        f"{skill(found.share, found.happened):.2f}",
    )
    return *counts, *means, *skills


def plot(by_finding, file):
    import matplotlib.pyplot as plt

    figure, all_axes = plt.subplots(1, len(by_finding), figsize=(10, 4.3), sharey=True, layout="constrained")
    for axes, (finding, found) in zip(all_axes, by_finding.items(), strict=True):
        bins = np.digitize(found.odds, [0.05, 0.25, 0.5])
        parts = [found.where(bins == index) for index in np.unique(bins)]
        points = np.array([(part.odds.mean(), part.happened.mean()) for part in parts])
        axes.plot([0, 1], [0, 1], color="0.6", linestyle="--", label="Perfect odds")
        axes.plot(*points.T, "o", label="Measured, with the number of ensembles", clip_on=False)
        for index, (point, part) in enumerate(zip(points, parts, strict=True)):
            offset = (6, 4) if index else (-2, 14)
            axes.annotate(len(part.odds), point, xytext=offset, textcoords="offset points")
        axes.set(title=finding.capitalize(), xlabel="Mean of the odds given", xlim=(0, 1), ylim=(0, 1), aspect=1)
    all_axes[0].set_ylabel("Share that came true")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(file, dpi=100)


def trial(data, name):
    return replay_table(data, name, DELAY_HOURS)


def main(data, picture=None):
    with ProcessPoolExecutor() as pool:
        lives = dict(zip(FILES, pool.map(trial, [data] * len(FILES), FILES.values()), strict=True))
    official = replay_table(data, outlook.FILES["1998 to 2011"], outlook.DELAY_HOURS)
    earlier, later = ({finding: cases(lives[period], finding) for finding in FINDINGS} for period in FILES)
    for finding, found in earlier.items():
        least = round(floor(official, finding), 3)
        weights = fit(least, found).round(2) if found.happened.any() else "nothing"
        print(f"For {finding}, the floor is {least} and the fit gives {weights}. In use is {CALIBRATIONS[finding]}.")
    new = {finding: found.where(found.is_new) for finding, found in later.items()}
    rows = [[finding.capitalize(), *row(found)] for finding, found in new.items()]
    rows.append(["Motion, with storms that already had it", *row(later["motion"])])
    titles = [
        "Odds of",
        "Ensembles",
        "Came true, in storms",
        "Share true",
        "Mean odds",
        "Skill",
        "Skill of the plain share",
    ]
    print_table(titles, rows)
    rows = [
        [finding.capitalize(), *outlook.row(outlook.result(lives["2020 to 2024"], finding))] for finding in FINDINGS
    ]
    print_table(["Half of the ensemble", "Foreseen", "Median lead", "Did not come true"], rows)
    if picture:
        plot(new, picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
