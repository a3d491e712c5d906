"""What holding a curve costs in memory. It is reckoned, not measured, so that a limit falls alike in every run."""

from stormdepth.core.model import Curve
from stormdepth.core.storms.subtracks import LONGEST_GAP, MOST_STEPS, STEP

from .records import CurveRecord

_OBJECTS = 6000  # its record, its last score, and its places in the queues
_PAST_SCORE = 300
_FORECAST_MEMBER = 1000
_MEMBER = 4000  # its row of distances in a window of 300
_STRETCHES = 1000  # for each 6 hours of a member's track
_COORDINATE = 4000  # its encodings, at 100 points


def weight(curve: Curve, record: CurveRecord | None, member: bool) -> int:
    """In bytes."""
    (count, dim), times = curve.samples.values.shape, curve.samples.times
    total = _OBJECTS + len(curve.raw) + 8 * count * (1 + dim + len(curve.channels or ()))
    if record and record.detail:
        total += _PAST_SCORE * len(record.detail.past_scores)
    if forecast := curve.forecast:
        tracks = filter(None, (forecast.official, *forecast.members))
        total += sum(_FORECAST_MEMBER + 48 * len(track.samples.times) for track in tracks)
    if member:
        total += _MEMBER + _COORDINATE * dim
        if curve.is_dated_track:
            total += _STRETCHES * int(min(min(float(times[-1] - times[0]), count * LONGEST_GAP) / STEP, MOST_STEPS))
    return int(total)
