"""How well the outlook foresees motion findings: `python benchmarks/outlook.py DATA_FOLDER`.

NHC's advisories of 2021 to 2023, each with its official forecast, against both basins' history up to 2020.
"""

import sys
from pathlib import Path

import numpy as np
from storms import ATLANTIC, PACIFIC, replay


def trial(data):
    """The storms, and by finding the time at which each first had it."""
    history = "--reference", data / ATLANTIC, "--reference", data / PACIFIC, "--reference-until", 2020
    lives = replay(*history, data / "advisories-2021-2023.jsonl.gz")
    motion, outlook = (
        {key: score["at"] for key, life in lives.items() for score in reversed(life) if finding in score["findings"]}
        for finding in ("motion", "outlook")
    )
    leads = [
        (motion[key] - outlook[key]) / 3600 for key in motion.keys() & outlook.keys() if outlook[key] < motion[key]
    ]
    return len(lives), len(motion), len(outlook), leads


if __name__ == "__main__":
    storms, moved, foretold, leads = trial(Path(sys.argv[1]))
    print(f"Of {storms} storms, {moved} alerted on motion, and the outlook foresaw {len(leads)} of those.")
    print(f"It was a median {np.median(leads):.0f} h earlier ({min(leads):.0f} to {max(leads):.0f} h).")
    print(f"Of {foretold} outlooks, {len(leads)} came true.")
