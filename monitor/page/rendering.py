"""What the daemon's pages and the report share. Everything is escaped, so users' text stays text."""

from functools import cache
from typing import Any, NamedTuple

import jinja2

from stormdepth.core.model import Score
from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.drawing.features import finding_intervals
from stormdepth.monitor.drawing.overlay import Shown
from stormdepth.monitor.judges.reporting import JUDGE_OF, describe_findings, judge_scores
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

from . import facts


class Rarity(NamedTuple):
    """One judge's p-value beside its budget, in figures that differ if they do."""

    what: str
    share: str
    budget: str
    stands: bool


def rarities(view: GroupView, score: Score | None) -> list[Rarity]:
    """Return a row for each judge that is on in the group and gave this score a p-value."""
    if score is None:
        return []
    rows = []
    for judge, result in judge_scores(score):
        budget = view.budgets.get(judge.finding)
        if budget is not None:
            share = words.percent(result.p_value, budget)
            limit = words.percent(budget) if budget else ""
            rows.append(Rarity(judge.label(score), share, limit, judge.finding in score.findings))
    return rows


def shown(entry: Entry, linked: bool = True, marked: bool = False) -> Shown:
    """If `marked`, with its odd parts."""
    brief, curve = facts.brief(entry), entry.curve
    label = brief["title"] if curve.final else curve.name or curve.id
    odd = finding_intervals(entry.score) if marked else ()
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
        "described": words.plural_with_group,
        "group_name": words.group_name,
        "coordinates": words.coordinates,
        "reasons": describe_findings,
        "judges": JUDGE_OF,
    }
    return environment


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)
