"""Keep a frozen reference safe when another curve arrives with the same id.

Ids are often reused: a machine's counter starts again, and two files number their rows alike. In a frozen window the
new curve must not replace the reference, so the reference moves to another id and both are kept.
"""

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import with_changes
from stormdepth.core.model import Curve, digest

_SUFFIX = " (reference)"


def is_same_curve(curve: Curve, reference: Curve) -> bool:
    """Return whether a curve is the reference itself, sent again."""
    count = len(reference.samples.times)
    if not curve.final or curve.geometry is not reference.geometry or len(curve.samples.times) != count:
        return False
    return curve.samples_digest(count) == reference.samples_digest(count)


def rename_reference(reference: Curve) -> Curve:
    """Return the same curve as history, under the id "<id> (reference)". An id that is too long becomes a digest."""
    fits = len(reference.id + _SUFFIX) <= limits.LABEL_LENGTH
    stem = reference.id if fits else digest(reference.id.encode())
    return with_changes(reference, id=stem + _SUFFIX, reference=True, revision=None)
