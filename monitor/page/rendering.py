"""What the daemon's pages and the report share. Everything is escaped, so users' text stays text."""

from functools import cache
from typing import Any, NamedTuple

import jinja2

from stormdepth.core.model import Score
from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.drawing.features import odd_parts
from stormdepth.monitor.drawing.overlay import Shown
from stormdepth.monitor.scoring.group import Entry, GroupView

from . import facts

_QUESTIONS = {
    "shape": "Its whole shape",
    "motion": "Its strangest 72 h",
    "intensity": "Its greatest gain of wind",
    "outlook": "Its official forecast",
}


class Rarity(NamedTuple):
    """One judge's p-value beside its budget, in figures that differ if they do."""

    what: str
    share: str
    budget: str
    stands: bool


def rarities(view: GroupView, score: Score | None) -> list[Rarity]:
    found = []
    for finding, budget in view.budgets.items():
        p_value = getattr(score if finding == "shape" else getattr(score, finding, None), "p_value", None)
        if score and p_value is not None:
            share, limit = words.percent(p_value, budget), words.percent(budget) if budget else ""
            below = ", below the whisker" * (finding == "shape" and score.status == "outlier")
            found.append(Rarity(_QUESTIONS[finding] + below, share, limit, finding in score.findings))
    return found


def reasons(findings: list[str], score: Score) -> str:
    """An episode's findings, each in a few words."""
    details = {
        "motion": score.motion and score.motion.manoeuvre and words.MANOEUVRES[score.motion.manoeuvre],
        "intensity": score.intensity and f"{score.intensity.gain:+.0f} kt in 24 h",
        "outlook": "forecast only",
        "shape": score.standout and words.briefly(score.standout),
    }
    return ", ".join(f"{name} ({details[name]})" if details.get(name) else name for name in findings)


def shown(entry: Entry, linked: bool = True, marked: bool = False) -> Shown:
    """If `marked`, with its odd parts."""
    brief, curve = facts.brief(entry), entry.curve
    label = brief["title"] if curve.final else curve.name or curve.id
    odd = odd_parts(entry.score) if marked else ()
    return Shown(curve, entry.score, brief["episode"], label, brief["link"] if linked else None, odd)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("stormdepth.monitor.page", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "when": words.when,
        "percent": words.percent,
        "clock": lambda at: words.when(to_iso(round(at))),
    }
    environment.globals |= {
        "described": words.described,
        "group_name": words.group_name,
        "coordinates": words.coordinates,
        "reasons": reasons,
    }
    return environment


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)
