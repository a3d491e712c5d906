"""Build the whole curve from an increment: a message that brings one sample, or only says that a curve has ended."""

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode, parse
from stormdepth.connectors.messages.increments import join_increments
from stormdepth.core.model import Curve
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.state.records import CurveRecord


def assemble(
    increment: Curve, held: Curve | None, known: CurveRecord | None, admission: Admission | None
) -> Curve | None:
    """Add an increment to its curve.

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
    raw = encode(join_increments(parse(held.raw) if held else None, [parse(increment.raw)]))
    if len(raw) > limits.MESSAGE_BYTES:
        limit = f"{limits.MESSAGE_BYTES:,} bytes"
        raise Refusal("too_large", f"with this sample its curve would be over {limit}. Finish it, and use a new id")
    return decode(raw)
