"""What becomes of a reference when a curve that must not replace it comes with the same id.

Counters start again, and files number their rows alike. In a frozen window both curves are kept, under two ids.
"""

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import with_changes
from stormdepth.core.model import Curve, digest

_SUFFIX = " (reference)"


def is_copy(curve: Curve, member: Curve) -> bool:
    """Whether a curve is the member itself, come again."""
    count = len(member.samples.times)
    same = len(curve.samples.times) == count and curve.samples_digest(count) == member.samples_digest(count)
    return curve.final and curve.geometry is member.geometry and same


def rename_reference(reference: Curve) -> Curve:
    """The same curve as history, under an id that is not in the way."""
    own = reference.id if len(reference.id + _SUFFIX) <= limits.LABEL_LENGTH else digest(reference.id.encode())
    return with_changes(reference, id=own + _SUFFIX, reference=True, revision=None)
