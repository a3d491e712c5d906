"""Pay for compiling and importing before the first message, so that it is not late."""

import gc
import importlib

from stormdepth.connectors.messages.channels import write_attributes
from stormdepth.connectors.messages.codec import decode, encode, to_message
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.shape import Outline
from stormdepth.core.geometry.track import Track
from stormdepth.core.storms.novelty import NEIGHBOURS
from stormdepth.core.storms.subtracks import STEP
from stormdepth.core.times import to_iso
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.scoring.scorer import Scorer


def warm_up() -> None:
    """Enough dated tracks for every judge to speak, and a few curves of each other kind."""
    scorer = Scorer(Settings(Rules(window=NEIGHBOURS + 2, min_samples=2)), {})
    times = [to_iso(step * STEP) for step in range(15)]
    common = {"group": "tracks", "times": times, "channels": write_attributes({"wind": [30] * len(times)})}
    for number in range(NEIGHBOURS + 2):
        fixes = [(step * step * number / 999, step) for step in range(len(times))]
        track = to_message(Track, fixes, id=number, final=number <= NEIGHBOURS, **common)
        for message in (track, to_message(Function, [(0,), (1,), (number,)], id=number)):
            scorer.step(decode(encode(message)), 0)
    scorer = Scorer(Settings(Rules(window=4, warm_up=2, budget=0.9)), {})
    for number, final in ((1, True), (2, True), (3, True), (4, True), (99, True), (-99, False)):
        rows = [(0, 1), (1, 0), (number, 2)]
        scorer.step(decode(encode(to_message(Multivariate, rows, id=number, final=final))), 0)
        scorer.step(decode(encode(to_message(Outline, rows, id=number, group="outlines"))), 0)
    importlib.import_module("river.drift")
    gc.collect()
    gc.freeze()  # or each full collection walks the compiler's objects, and stalls scoring
