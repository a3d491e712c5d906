"""Scoring steps in a process of their own, with whichever stormdepth is on its path.

The first line of input holds the rules. Each later one is a list of messages, or of tracks to align
with each other, and is answered with their time.
"""

import json
import sys
import time

import numpy as np

from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.core import pairwise_distances

try:
    from stormdepth.monitor.policy.settings import Rules, Settings
    from stormdepth.monitor.scoring.scorer import Scorer
except ImportError:  # release 1
    from stormdepth.monitor.scorer import Scorer
    from stormdepth.monitor.settings import Rules, Settings

rules = json.loads(input())
scorer = Scorer(Settings(Rules(**{key: rules[key] for key in rules.keys() & Rules.__dataclass_fields__})), {})
for line in sys.stdin:
    given = json.loads(line)
    tracks = [np.array(one) for one in given if isinstance(one, list)]
    messages, start = [encode(one) for one in given if isinstance(one, dict)], time.perf_counter()
    if tracks:
        pairwise_distances(tracks, "track")
    for message in messages:
        encode(scorer.step(decode(message), 0).score)
    scorer.drain()
    print(time.perf_counter() - start, flush=True)
