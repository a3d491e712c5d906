"""Print the made-up cases of docs/trial.md: how many clean curves are flagged, and how many faults are found."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import numpy as np
from support.curves import Monitor
from support.cycles import CLEAN, FAULTS, SENSORS, cycle, message

from stormdepth.monitor import ElasticOutlierDetector

SETTINGS = {"Plain": {}, "Noisy, more warped": {"noise": 0.04, "warp": 1.6}}


def clean():
    print("| Clean curves | Flagged |\n| --- | --- |")
    for name, make in CLEAN.items():
        random = np.random.default_rng(1)
        draws = ([make(random) for _ in range(200)] for _ in range(100))
        flags = [ElasticOutlierDetector().fit(curves[:100]).predict(curves[100:]) == -1 for curves in draws]
        print(f"| {name.capitalize()} | {np.mean(flags):.1%} |", flush=True)


def faults():
    print(f"\n| Found and named | {' | '.join(FAULTS)} | All |\n|{' --- |' * (len(FAULTS) + 2)}")
    for name, setting in SETTINGS.items():
        right = np.zeros((5, len(FAULTS), len(SENSORS), 10), bool)
        for seed, found in enumerate(right):
            random, monitor = np.random.default_rng(seed), Monitor(budget=0.05, alert_on="none", frozen=True)
            monitor.send(*(message(k, cycle(random, **setting), reference=True) for k in range(150)))
            for at in np.ndindex(found.shape):
                score = monitor.send(message(str(at), cycle(random, list(FAULTS)[at[0]], at[1], **setting)))
                found[at] = bool(score.standout) and score.standout.channel == SENSORS[at[1]]
        shares = " | ".join(f"{share:.0%}" for share in right.mean(axis=(0, 2, 3)))
        print(f"| {name} | {shares} | {right.mean():.1%} |", flush=True)


if __name__ == "__main__":
    clean()
    faults()
