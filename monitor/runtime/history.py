"""Which of the --reference curves a store has yet to be given."""

from collections.abc import Iterable

from msgspec.structs import replace

from stormdepth.connectors.channels import ABSENT
from stormdepth.connectors.messages import encode, parse
from stormdepth.connectors.playback import identity
from stormdepth.connectors.transport import Envelope
from stormdepth.core.model import digest

from ..scoring.records import HISTORY_KEY
from ..scoring.scorer import Scorer


def _stamp(payloads: Iterable[bytes]) -> str:
    return digest(b"\n".join(payloads))


def unloaded(history: list[Envelope], loaded: bytes | None, scorer: Scorer) -> list[Envelope]:
    """The history, unless it is what was `loaded` before: its ids may have been forgotten since.

    If it differs only by its channels, as after an upgrade from release 1, only the members need it.
    """
    payloads = [envelope.payload for envelope in history if isinstance(envelope.payload, bytes)]
    if not history or encode(stamp := _stamp(payloads)) == loaded:
        return []
    if loaded:
        bare = [replace(parse(payload), channels=ABSENT, forecast=ABSENT) for payload in payloads]
        if encode(_stamp(map(encode, bare))) == loaded:
            history = [one for one, message in zip(history, bare, strict=True) if scorer.is_member(identity(message))]
    return [*history, Envelope(None, {}, (HISTORY_KEY, stamp))]
