"""Estimate the memory that a curve takes. An estimate, unlike a measurement, makes a limit act alike in every run."""

from stormdepth.core.model import Curve
from stormdepth.core.storms.subtracks import LONGEST_GAP, MOST_STEPS, STEP

from .records import CurveRecord

# All of these are in bytes.
_PER_CURVE = 6000  # The record, the latest score and the entries in the store's queues.
_PER_PAST_SCORE = 300
_PER_WAITING_SAMPLE = 120
_PER_FORECAST_TRACK = 1000
_PER_FORECAST_FIX = 48
_PER_REFERENCE = 4000  # Its lists of the nearest references, and of the distances around its median.
_PER_PAIR = 10  # Two distances in single precision, and the spare room into which the window grows.
_PER_REFERENCE_DIMENSION = 4000  # The encodings of one coordinate, at 100 points.
_PER_REFERENCE_STEP = 1000  # The subtracks that end in each 6 hours of a track.


def distance_bytes(references: int) -> int:
    """Return the bytes that the distances between a group's references are taken to cost."""
    return _PER_PAIR * references * (references - 1) // 2


def estimated_bytes(curve: Curve, record: CurveRecord | None, is_reference: bool) -> int:
    """Return the bytes that holding this curve is taken to cost."""
    count, dim = curve.samples.values.shape
    columns = 1 + dim + len(curve.channels or ())
    total: int = _PER_CURVE + len(curve.raw) + 8 * count * columns
    if record and record.detail:
        total += _PER_PAST_SCORE * len(record.detail.past_scores)
        total += _PER_WAITING_SAMPLE * len(record.detail.waiting) + sum(map(len, record.detail.waiting))
    if forecast := curve.forecast:
        tracks = (*forecast.officials, *forecast.members)
        total += sum(_PER_FORECAST_TRACK + _PER_FORECAST_FIX * len(track.samples.times) for track in tracks)
    if is_reference:
        total += _PER_REFERENCE + _PER_REFERENCE_DIMENSION * dim
        if curve.is_dated_track:
            times = curve.samples.times
            seconds = min(float(times[-1] - times[0]), count * LONGEST_GAP)
            total += _PER_REFERENCE_STEP * int(min(seconds / STEP, MOST_STEPS))
    return total
