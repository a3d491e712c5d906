"""Compile and import everything that scoring needs before the first message arrives, so that its score is not late."""

import gc
import importlib
import threading

from stormdepth.connectors.messages.channels import write_attributes
from stormdepth.connectors.messages.codec import decode, encode, to_message
from stormdepth.connectors.messages.forecasts import OFFICIAL, WrittenForecast, WrittenMember, write_forecast
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.shape import Outline
from stormdepth.core.geometry.track import Track
from stormdepth.core.reference.window import MAX_WINDOW
from stormdepth.core.storms.novelty import NEIGHBOURS
from stormdepth.core.storms.subtracks import STEP
from stormdepth.core.times import to_iso
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.scoring.scorer import Scorer

# The drift detector takes a second to import, and only finished curves need it. So that the start does not wait for it,
# it is imported in the background after this many seconds, unless a finished curve has come by then.
_DRIFT_IMPORT_DELAY = 15
_FIXES = 15


def warm_up() -> None:
    """Score made-up curves of each geometry with scorers that are then thrown away."""
    for rehearse in (*SHAPES_FIRST, *STORMS_FIRST):
        rehearse()
    timer = threading.Timer(_DRIFT_IMPORT_DELAY, importlib.import_module, ["river.drift"])
    timer.daemon = True
    timer.start()
    gc.collect()
    gc.freeze()  # Otherwise every full collection would walk the compiler's objects, and stall scoring.


def _score(scorer: Scorer, message: object) -> None:
    scorer.step(decode(encode(message)), 0)


def _score_tracks(rules: Rules, count: int, **fields: object) -> None:
    """Score some made-up tracks. The last is live."""
    scorer = Scorer(Settings(rules), {})
    for number in range(count):
        fixes = [(step * step * number / 999, step) for step in range(_FIXES)]
        _score(scorer, to_message(Track, fixes, id=number, final=number < count - 1, **fields))


def _score_shapes_of_tracks() -> None:
    judges_off = dict.fromkeys(("motion", "intensity", "route", "delay"), 0.0)
    _score_tracks(Rules(window=3, judge_budgets=judges_off), 6)


def _score_storms(rules: Rules) -> None:
    """Score enough dated tracks with winds for every storm judge to run."""
    times = [to_iso(step * STEP) for step in range(_FIXES)]
    winds = write_attributes({"wind": [70] * _FIXES})
    ahead = [to_iso((_FIXES + step) * STEP) for step in range(_FIXES)]
    member = WrittenMember(OFFICIAL, list(ahead), [9.0] * _FIXES, [9.0] * _FIXES, winds)
    forecast = write_forecast(WrittenForecast(times[-1], [member]))
    _score_tracks(rules, NEIGHBOURS + 2, group="NA", times=times, channels=winds, forecast=forecast)


def _score_storms_without_shapes() -> None:
    """Calibrate the storm judges only. The warm-up is so long that no whole track is aligned."""
    _score_storms(Rules(window=MAX_WINDOW, warm_up=MAX_WINDOW - 1))


def _score_whole_storms() -> None:
    _score_storms(Rules(window=NEIGHBOURS + 2))


def _score_functions() -> None:
    scorer = Scorer(Settings(Rules(window=4, min_samples=2)), {})
    for number in range(6):
        _score(scorer, to_message(Function, [(0,), (1,), (number,)], id=number))


def _score_multivariate_curves_and_outlines() -> None:
    """Score a few curves with so large a budget that the code which explains a finding runs too."""
    scorer = Scorer(Settings(Rules(window=4, warm_up=2, budget=0.9)), {})
    for number, final in ((1, True), (2, True), (3, True), (4, True), (99, True), (-99, False)):
        rows = [(0, 1), (1, 0), (number, 2)]
        _score(scorer, to_message(Multivariate, rows, id=number, final=final))
        _score(scorer, to_message(Outline, rows, id=number, group="outlines"))


def _score_trips() -> None:
    """Score enough trips on one route for the route judge to run."""
    scorer = Scorer(Settings(Rules(window=5, min_samples=2)), {})
    for number in range(5):
        _score(scorer, to_message(Track, [(0, 0), (0, 1)], id=number))


# Together these two lists run everything. They start with different functions, so two processes can share the work.
SHAPES_FIRST = (_score_shapes_of_tracks, _score_functions, _score_multivariate_curves_and_outlines)
STORMS_FIRST = (_score_storms_without_shapes, _score_whole_storms, _score_trips)
