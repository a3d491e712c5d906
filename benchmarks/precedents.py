"""How well the precedents' mean foretells a storm's next moves: `python benchmarks/precedents.py DATA_FOLDER`.

Atlantic storms of 2012 to 2021, against the 300 before them, at each tropical fix that has a day behind it and
72 h ahead. Persistence goes on at the velocity of the last 12 h, and stands in where no precedent lasted.
"""

import sys
from pathlib import Path

import numpy as np

from stormdepth.connectors.feeds.playback import Selection, in_order
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_file
from stormdepth.core.storms import precedents
from stormdepth.core.storms.novelty import SubtrackIndex
from stormdepth.core.storms.subtracks import AGE, EAST, FIX, NORTH, regular_path
from stormdepth.monitor.policy.settings import Rules


def trial(file):
    """The number of cases, and the mean errors in km at 24, 48 and 72 h: the precedents', then persistence's."""
    items, bank, errors, ahead = in_order(read_file(file)), SubtrackIndex(precedents.SEGMENTS), [], precedents.AHEAD
    past = [check(item.message) for item in Selection(until=2011).apply(items)]
    for curve in list(filter(Rules().learns, past))[-300:]:
        bank.add(curve.id, precedents.moments(regular_path(curve.samples), curve.tropical))
    for curve in (check(item.message) for item in Selection(2012, 2021).apply(items)):
        path = regular_path(curve.samples)
        steps = path[:, EAST : NORTH + 1]
        for now in range(precedents.SEGMENTS, len(path) - ahead[-1]):
            if curve.tropical[int(path[now, FIX])] and path[now + ahead[-1], AGE] >= ahead[-1] + precedents.SEGMENTS:
                true = np.array([steps[now + 1 : now + 1 + count].sum(axis=0) for count in ahead])
                persistence = np.outer(ahead, steps[now - 1 : now + 1].mean(axis=0))
                mean = precedents.precedents(bank, path[: now + 1], curve.id).mean_moves()
                errors.append(np.linalg.norm([np.where(np.isnan(mean), persistence, mean), persistence] - true, axis=2))
    return len(errors), np.mean(errors, axis=0)


if __name__ == "__main__":
    cases, (ours, plain) = trial(Path(sys.argv[1]) / "hurdat2/atlantic-1851-2024.txt")
    print(f"| Mean error over {cases:,} fixes | 24 h | 48 h | 72 h |\n| --- | --- | --- | --- |")
    for name, row in (("The precedents' mean", ours), ("Persistence", plain)):
        print(f"| {name} | {' | '.join(f'{error:,.0f} km' for error in row)} |")
    print(f"| Gain | {' | '.join(f'{gain:.0%}' for gain in 1 - ours / plain)} |")
