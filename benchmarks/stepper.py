"""Time scoring steps in a process of their own, with whichever release of stormdepth is on the path.

The first line of input holds the window, the judges that are off, and --score-every, which release 2 lacks.
 Each later line is a list of messages to score,
or of tracks to align with each other, and is answered with the seconds that the work took.
"""

import json
import sys
import time

import numpy as np

import stormdepth
from stormdepth.core import pairwise_distances
from stormdepth.monitor.scoring.scorer import Scorer

options = json.loads(input())
if hasattr(stormdepth, "__version__"):
    from stormdepth.connectors.messages.codec import decode, encode
    from stormdepth.monitor.policy.settings import Rules, Settings

    budgets = {"judge_budgets": dict.fromkeys(options["off"], 0), "score_every": options["score_every"]}
else:  # Release 2 has no `__version__`, and has these names in other modules.
    from stormdepth.connectors.messages import decode, encode
    from stormdepth.monitor.scoring.settings import Rules, Settings

    budgets = {f"{judge}_budget": 0 for judge in options["off"]}

scorer = Scorer(Settings(Rules(window=options["window"], **budgets)), {})
for line in sys.stdin:
    given = json.loads(line)
    tracks = [np.array(one) for one in given if isinstance(one, list)]
    messages = [encode(one) for one in given if isinstance(one, dict)]
    start = time.perf_counter()
    if tracks:
        pairwise_distances(tracks, "track")
    for message in messages:
        encode(scorer.step(decode(message), 0).score)
    scorer.drain()
    print(time.perf_counter() - start, flush=True)
