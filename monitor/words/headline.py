"""The headline: one sentence that says who, what, where and how rare, and that fits on a phone's screen."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stormdepth.core.geography.places import Offset
from stormdepth.core.model import Curve

from . import days, storms, title

LONGEST = 120  # in characters


class Claim(NamedTuple):
    """What a headline says of one finding."""

    what: str  # What follows the curve's name, as in "has stalled for 36 hours".
    rarities: Sequence[str] = ()  # Ways to say how rare that is, the best first, as in "last matched by Mitch in 1998".
    # For an event of a dated curve that is over, its start and its end in seconds since 1970.
    over: tuple[float, float] | None = None


def _clauses(curve: Curve, claim: Claim, where: str) -> Iterator[str]:
    """Yield ways to say who did what, where and when, from the fullest on."""
    name = curve.name or curve.id
    what = f"{claim.what} on {days(*claim.over)}" if claim.over else claim.what
    if curve.final:
        yield f"{name} {what}, {where}" if where and claim.over else f"{name if claim.over else title(curve)} {what}"
        return
    if where:
        where = f", now {where}," if claim.over else f", {where},"
    for subject in [f"{kind} {name}" for kind in storms.kinds(curve)] or [name]:
        yield f"{subject}{where} {what}"


def headline(curve: Curve, claim: Claim, offset: Offset | None) -> str:
    """Return the fullest sentence that fits into LONGEST characters.

    Parameters
    ----------
    curve : Curve
        The curve that has the finding.
    claim : Claim
        The finding that the headline is about.
    offset : Offset or None
        For a live storm, where it is now. For a storm that has ended, where the event happened.
    """
    places = [storms.whereabouts(offset), storms.whereabouts(offset, with_region=False), ""] if offset else [""]
    endings = [f"; {rarity}." for rarity in claim.rarities] or ["."]
    sentence = ""
    for where in places:
        for ending in endings:
            for clause in _clauses(curve, claim, where):
                sentence = " ".join(f"{clause}{ending}".split())  # A name may hold a line break.
                if len(sentence) <= LONGEST:
                    return sentence
    # Only a name can be this long, whether the curve's or a variable's. The longer parts of the sentence are cut short.
    subject = _shortened(curve.name or curve.id, LONGEST // 3)
    return _shortened(f"{subject} {claim.what}", LONGEST - len(endings[-1])) + endings[-1]


def _shortened(text: str, length: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
