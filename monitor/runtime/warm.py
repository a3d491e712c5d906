"""Pay for compiling and importing before the first message, so that it is not late."""

import gc
import importlib

from stormdepth.connectors.messages import decode, encode, to_message
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.track import Track

from ..scoring.scorer import Scorer
from ..scoring.settings import Rules, Settings


def warm_up() -> None:
    scorer = Scorer(Settings(Rules(window=2, min_samples=2)), {})
    for number in range(3):
        for kind, rows in ((Track, [(0, 0), (1, 1), (number, number)]), (Function, [(0,), (1,), (number,)])):
            scorer.step(decode(encode(to_message(kind, rows, id=number, group=kind.name))), 0)
    importlib.import_module("river.drift")
    gc.collect()
    gc.freeze()  # or each full collection walks the compiler's objects, and stalls scoring
