"""Build the whole curve from an increment: a message that brings one sample, or only says that a curve has ended.

Under --score-every, a sample may wait for its curve's next score. It is stored with the curve's record meanwhile, so a
crash does not lose it. Only a sample that is sure to fit its curve may wait. Any other is added at once, so that it is
refused alone and cannot spoil the samples before it.
"""

from msgspec import Raw

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode, lists_of, parse
from stormdepth.connectors.messages.increments import join_increments
from stormdepth.core.geometry import MAX_MAGNITUDE
from stormdepth.core.model import Curve
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.state.records import CurveRecord
from stormdepth.monitor.state.views import Entry


def assemble(
    increment: Curve, held: Curve | None, known: CurveRecord | None, admission: Admission | None
) -> Curve | None:
    """Add an increment to its curve, after any samples that are waiting in the curve's record.

    Parameters
    ----------
    increment : Curve
        The decoded message.
    held : Curve or None
        The curve that has the same id, if the store holds it whole. History is never added to.
    known : CurveRecord or None
        The record of that id.
    admission : Admission or None
        The kind of curve that the group holds, if the group exists.

    Returns
    -------
    Curve or None
        The whole curve, or None if the increment only ends a curve that has already ended.

    Raises
    ------
    Refusal
        If the increment has no curve to belong to, or would make its curve too large.
    """
    if held and held.version.reference:
        held = None
    if held is None and increment.geometry is None:
        if known and (known.end_time is not None or known.learned):
            return None
        raise Refusal("invalid", "it has no geometry, and no live curve has its id for it to finish")
    if held is None and known and known.end_time is not None and (increment.samples.times <= known.end_time).all():
        raise Refusal("invalid", "the sample is too late: its curve has ended, and takes no more. Send it whole")
    if admission and increment.geometry:
        increment = admission.conformed(increment)
    waiting = known.detail.waiting if held and known and known.detail else ()
    increments = [parse(bytes(sample)) for sample in (*waiting, increment.raw)]
    raw = encode(join_increments(parse(held.raw) if held else None, increments))
    if len(raw) > limits.MESSAGE_BYTES:
        limit = f"{limits.MESSAGE_BYTES:,} bytes"
        raise Refusal("too_large", f"with this sample its curve would be over {limit}. Finish it, and use a new id")
    return decode(raw)


def _fits(sample: Curve, curve: Curve) -> bool:
    if sample.geometry is not curve.geometry or sample.dated != curve.dated or sample.ignored:
        return False
    if sample.channel_names not in (None, curve.channel_names):
        return False
    if len(sample.samples.times):
        return bool(sample.samples.values.shape[1] == curve.samples.values.shape[1])
    # A sample with missing readings has not had its other readings checked.
    (row,) = lists_of(parse(sample.raw)).get("values", [[]])
    if row is None:
        return True
    return len(row) == curve.samples.values.shape[1] and all(abs(number or 0) <= MAX_MAGNITUDE for number in row)


def waiting_with(entry: Entry, increment: Curve, admission: Admission, score_every: int) -> tuple[Raw, ...] | None:
    """Return a curve's waiting samples with one more, or None if the curve must be scored now. Raises Refusal."""
    curve = entry.curve
    detail = entry.record.detail
    if curve.final or increment.final or increment.geometry is None or detail is None:
        return None
    sample = admission.conformed(increment)
    waiting = (*detail.waiting, Raw(sample.raw))
    count = len(curve.samples.times)
    # A curve's first sample is stored as the curve itself, and counts toward its first score.
    if len(waiting) + (count <= 1) >= score_every or not _fits(sample, curve):
        return None
    # A sample's own message is longer than its part of the curve's, so the curve cannot outgrow a limit unnoticed.
    if len(curve.raw) + sum(map(len, waiting)) > limits.MESSAGE_BYTES or 2 * (count + len(waiting)) > limits.SAMPLES:
        return None
    return waiting
