"""Classify a message by comparing it with what is known of its id. Nothing here changes any state."""

from enum import Enum, auto
from typing import NamedTuple

from stormdepth.connectors.messages.codec import encode
from stormdepth.core.model import Curve, Version, digest
from stormdepth.monitor.state.records import CurveRecord


class Kind(Enum):
    """What a message means for its curve."""

    STALE = auto()  # It has an older revision than the stored curve, or it deletes a curve that is not known.
    OVERRULED_HISTORY = auto()  # It is history with the id of a monitored curve, which history never overwrites.
    REPEAT = auto()  # It says exactly what the stored curve says.
    HISTORY = auto()  # It is learned without a score.
    NEW = auto()
    REVISION = auto()  # It adds to a known curve, or corrects it.
    DELETION = auto()


class Update(NamedTuple):
    """A classified message. Only `kind` is set for a message that is stale or overruled."""

    kind: Kind
    version: Version = Version()  # The version that the curve has after this message.
    digest: str = ""
    samples_digest: str = ""
    adds_only_attributes: bool = False  # It repeats a finished curve, but adds winds, stages or pressures.


def classify(curve: Curve, known: CurveRecord | None) -> Update:
    """Decide what a whole curve means, given the record of its id.

    >>> from stormdepth.connectors.messages.codec import decode
    >>> curve = decode(b'{"id": 1, "values": [1, 2], "revision": 2}')
    >>> first = classify(curve, None)
    >>> stored = CurveRecord(order=1, digest=first.digest, revision=2)
    >>> older = decode(b'{"id": 1, "values": [1, 3], "revision": 1}')
    >>> first.kind.name, classify(curve, stored).kind.name, classify(older, stored).kind.name
    ('NEW', 'REPEAT', 'STALE')
    """
    if known and curve.version.reference and not known.is_history:
        return Update(Kind.OVERRULED_HISTORY)
    version = curve.version.over(known.version if known else None)
    if version is None or (known is None and curve.geometry is None):
        return Update(Kind.STALE)
    samples_digest = curve.samples_digest(len(curve.samples.times))
    whole_digest, digest_without_attributes = _digests(curve, samples_digest)
    if known and known.digest == whole_digest:
        kind = Kind.REPEAT
    elif version.reference:
        kind = Kind.HISTORY
    elif curve.geometry is None:
        kind = Kind.DELETION
    else:
        kind = Kind.REVISION if known and known.digest else Kind.NEW  # A record with no digest holds only an episode.
    adds_only_attributes = (
        curve.final and known is not None and kind is not Kind.REPEAT and known.digest == digest_without_attributes
    )
    return Update(kind, version, whole_digest, samples_digest, adds_only_attributes)


def _digests(curve: Curve, samples_digest: str) -> tuple[str, str]:
    """Return a digest of all that a message says, and one without its storm attributes, faults and forecast.

    Stored digests depend on the order of these bytes, so it must never change.
    """
    geometry = curve.geometry.name if curve.geometry else None
    basics = encode(
        [geometry, samples_digest, curve.name, curve.final, curve.version.reference, curve.dated, curve.strays]
    )
    extras = [values.tobytes() for values in curve.channels or ()]
    extras += [fault.encode() for fault in curve.ignored]
    if curve.misdated:
        extras.append(encode(curve.misdated))
    if curve.forecast:
        extras.append(curve.forecast.digest.encode())
    return digest(b"".join([basics, *extras])), digest(basics)
