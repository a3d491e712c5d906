"""Scores in words that a forecaster can read."""

import math
from collections.abc import Sequence

from stormdepth.connectors.messages import Curve, Time
from stormdepth.connectors.readers.storms import BASINS
from stormdepth.connectors.results import Alert, Score
from stormdepth.connectors.times import to_datetime, to_seconds


def title(curve: Curve) -> str:
    """Storms' names come round again, so they get their year."""
    if curve.name and curve.geometry == "track" and curve.dated and len(curve.samples.times):
        return f"{curve.name} {to_datetime(curve.samples.times[0]).year}"
    return curve.name or curve.id


def plural(group: str, geometry: str) -> str:
    if geometry == "track" and group in BASINS:
        return f"{BASINS[group]} storms"
    return "tracks" if geometry == "track" else "outlines" if geometry == "outline" else "curves"


def when(time: Time | None, year: bool = False) -> str:
    if not isinstance(time, str):
        return "" if time is None else f"{time:.15g}"
    moment = to_datetime(to_seconds(time))
    return f"{moment.day} {moment:%b}{f' {moment.year}' if year else ''} {moment:%H:%M} UTC"


def listing(parts: Sequence[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def rarity(p_value: float, others: int) -> str:
    """The share of the other references that are less isolated, rounded down."""
    passed = round((1 - p_value) * (1 + others))
    return "all" if passed >= others else f"{math.floor(100 * passed / others)}%"


def explain(score: Score, curve: Curve, others: int, analogs: Sequence[str], below: Sequence[str], batch: bool) -> str:
    """`below` names the depths that are under their whiskers."""
    assert score.p_value is not None and curve.geometry is not None
    share, peers = rarity(score.p_value, others), plural(curve.group, curve.geometry)
    peers = f"the other {others} {peers}" if batch else f"the last {score.reference_size} {peers}"
    sentences = []
    for kind in below:
        depth, whisker = getattr(score, f"{kind}_depth"), getattr(score, f"{kind}_whisker")
        what = "shape" if kind == "amplitude" else "timing"
        sentences.append(f"Its {what} is an outlier: depth {depth:.3f}, below the whisker at {whisker:.3f}.")
    if below and score.p_value > 0.1 and share != "all":  # far from most curves, yet not alone
        sentences.append(f"It has close analogs, though, and by those is stranger than only {share} of {peers}.")
    else:
        sentences.append(f"{'It is' if score.final else 'So far it is'} stranger than {share} of {peers}.")
    sentences.append(f"Its nearest analogs are {listing(analogs[:3])}.")
    if score.stretch:
        unit = "" if curve.timed else "sample "
        sentences.append(f"It matches them worst from {unit}{when(score.stretch.start)} to {when(score.stretch.end)}.")
    return " ".join(sentences)


def no_history(group: str, others: int, needed: int) -> str:
    have = "no history" if not others else f"only {others} of the {needed} references that it needs"
    return f"Not judged: group {group} has {have}. Load that group's past with --reference FILE."


def left_out(times: Sequence[Time]) -> str:
    fixes = "the fix" if len(times) == 1 else "the fixes"
    named = listing([when(time) for time in times[:5]]) + (f" and {len(times) - 5} more" if len(times) > 5 else "")
    return f"Left out {fixes} at {named}: no storm moves that fast."


def headline(alert: Alert) -> str:
    who = f"{alert.name} ({alert.id})" if alert.name else alert.id
    if alert.event == "withdrawn":
        verdict = "no longer alerts" if alert.p_value is None else "is ordinary after a revision, and no longer alerts"
    elif alert.event == "escalated":
        verdict = "has become an outlier"
    else:
        verdict = "is an outlier" if alert.status == "outlier" else "is unusual"
    return f"{who} {verdict}" + (f", as of {when(alert.time, year=True)}." if isinstance(alert.time, str) else ".")
