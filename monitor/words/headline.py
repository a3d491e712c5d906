"""The headline: one sentence that says who, what, where and how rare, and that fits on a phone's screen."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from stormdepth.core.geography.places import Offset
from stormdepth.core.model import Curve

from . import days, storms, title

LONGEST = 120  # in characters


class Ahead(NamedTuple):
    """Where and when something is forecast to happen."""

    lat: float
    lon: float
    when: str  # as in "by 7 Aug 2020"


class Claim(NamedTuple):
    """What a headline says of one finding."""

    what: str  # What follows the curve's name, as in "has stalled for 36 hours".
    rarities: Sequence[str] = ()  # Ways to say how rare that is, the best first, as in "last matched by Mitch in 1998".
    # For an event of a dated curve that is over, its start and its end in seconds since 1970.
    over: tuple[float, float] | None = None
    brief: str = ""  # A shorter form of `what`, for a headline that would otherwise lose the storm's kind.
    ahead: Ahead | None = None  # Given if the claim is about a forecast.
    subject: str = ""  # What the headline begins with, if that is not the curve's name.


def _clause(curve: Curve, kind: str, claim: Claim, where: str) -> str:
    """Say who did what, where and when. `kind` is a word such as "Hurricane", and it and `where` may be empty."""
    if claim.subject:
        return f"{claim.subject} {claim.what}"
    name = curve.name or curve.id
    if claim.ahead:
        place = f", {where}," if claim.what.endswith("hours") and where else f" {where}{',' * (',' in where)}"
        return f"{kind} {name} {claim.what}{place} {claim.ahead.when}"
    what = f"{claim.what} on {days(*claim.over)}" if claim.over else claim.what
    if curve.final and not claim.over:
        return f"{title(curve)} {what}"
    if not where:
        return f"{kind} {name} {what}"
    if curve.final:
        return f"{name} {what}, {where}"
    return f"{kind} {name}, {'now ' if claim.over else ''}{where}, {what}"


def _sentences(curve: Curve, claim: Claim, offset: Offset | None, endings: Sequence[str]) -> Iterator[str]:
    """Yield the possible headlines, from the best on.

    The category is the first detail to go, then the longer ways to say how rare the finding is, then the longer form of
    the claim, and then the storm's kind. The place's country goes late, because many towns share their names.
    """
    kinds = [] if curve.final else storms.kinds(curve)
    places = [storms.whereabouts(offset), storms.whereabouts(offset, with_region=False)] if offset else []
    claims = [claim, claim._replace(what=claim.brief)] if claim.brief else [claim]
    for where, these_kinds in product([*places, ""], [kinds, [""]]):
        for form, ending, kind in product(claims, endings, these_kinds):
            yield " ".join(f"{_clause(curve, kind, form, where)}{ending}".split())  # A name may hold a line break.


def headline(curve: Curve, claim: Claim, offset: Offset | None) -> str:
    """Return the fullest sentence that fits into LONGEST characters.

    Parameters
    ----------
    curve : Curve
        The curve that has the finding.
    claim : Claim
        The finding that the headline is about.
    offset : Offset or None
        For a live storm, where it is now. For a forecast, or a storm that has ended, where the event is.
    """
    endings = [f"; {rarity}." for rarity in claim.rarities] or ["."]
    for sentence in _sentences(curve, claim, offset, endings):
        if len(sentence) <= LONGEST:
            return sentence
    # Only a name can be this long, whether the curve's or a variable's. The longer parts of the sentence are cut short.
    subject = _shortened(claim.subject or curve.name or curve.id, LONGEST // 3)
    return _shortened(f"{subject} {claim.what}", LONGEST - len(endings[-1])) + endings[-1]


def _shortened(text: str, length: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
