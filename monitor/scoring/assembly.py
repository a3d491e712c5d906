"""From a message that brings one sample of a curve, or only its end, to the whole curve."""

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode, parse
from stormdepth.connectors.messages.increments import join_increments
from stormdepth.core.model import Curve
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.state.records import CurveRecord


def assembled(piece: Curve, held: Curve | None, known: CurveRecord | None, admission: Admission | None) -> Curve | None:
    """None if it changes nothing. History is never added to. Raises Refusal."""
    held = None if held is None or held.version.reference else held
    if held is None and piece.geometry is None:
        if known and (known.until is not None or known.learned):
            return None
        raise Refusal("invalid", "it has no geometry, and no live curve has its id for it to finish")
    if held is None and known and known.until is not None and (piece.samples.times <= known.until).all():
        raise Refusal("invalid", "the sample is too late: its curve has ended, and takes no more. Send it whole")
    if admission and piece.geometry:
        piece = admission.conformed(piece)
    raw = encode(join_increments(parse(held.raw) if held else None, [parse(piece.raw)]))
    if len(raw) > limits.MESSAGE_BYTES:
        limit = f"{limits.MESSAGE_BYTES:,} bytes"
        raise Refusal("too_large", f"with this sample its curve would be over {limit}. Finish it, and use a new id")
    return decode(raw)
