"""Pay for compiling and importing before the first message, so that it is not late."""

import gc
import importlib

from stormdepth.connectors.messages import Message, decode, encode

from .scorer import Scorer
from .settings import Rules, Settings


def warm_up() -> None:
    scorer = Scorer(Settings(Rules(window=2, min_samples=2)), {})
    for number in range(3):
        numbers: list[float | None] = [0, 1, number]
        for message in (
            Message(number, "track", lat=numbers, lon=numbers),
            Message(number, "function", values=numbers),
        ):
            scorer.step(decode(encode(message)), 0)
    importlib.import_module("river.drift")
    gc.collect()
    gc.freeze()  # or each full collection walks the compiler's objects, and stalls scoring
