"""The templates and the helpers that the daemon's pages share with the report of a scan.

The templates escape every value, so that text from a message can never become markup.
"""

from functools import cache
from typing import Any, NamedTuple

import jinja2

from stormdepth.core.model import Score
from stormdepth.monitor import words
from stormdepth.monitor.drawing.canvas import MARKERS
from stormdepth.monitor.drawing.features import finding_intervals
from stormdepth.monitor.drawing.highlights import Highlight
from stormdepth.monitor.drawing.svg import svg_elements
from stormdepth.monitor.judges.reporting import JUDGE_OF, describe_findings
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.words import briefing
from stormdepth.monitor.words.notices import curve_url

from . import facts, windows


class PValueRow(NamedTuple):
    """One judge's row in the table of p-values."""

    label: str
    p_value: str  # A percentage, with enough digits to tell it from the budget.
    budget: str  # A percentage, or empty if the budget is 0.
    is_finding: bool


def p_value_rows(view: GroupView, score: Score | None) -> list[PValueRow]:
    """Return the rows of the judges that are on in the group and gave this score a p-value."""
    if score is None:
        return []
    return [
        PValueRow(label, words.percent(p_value, budget), words.percent(budget) if budget else "", is_finding)
        for finding, judge in JUDGE_OF.items()
        if finding in view.budgets
        for label, p_value, budget, is_finding in judge.table_rows(score, view.budgets)
    ]


def highlight(entry: Entry, linked: bool = True, with_intervals: bool = False) -> Highlight:
    """Prepare a curve to be drawn boldly, optionally with a link to its page and with its findings' intervals."""
    curve = entry.curve
    return Highlight(
        curve=curve,
        score=entry.score,
        style=facts.EPISODE_NAMES[entry.record.episode.level],
        label=words.title(curve) if curve.final else (curve.name or curve.id),  # A live storm needs no year.
        link=curve_url(curve.group, curve.id) if linked else None,
        intervals=finding_intervals(entry.score) if with_intervals else (),
    )


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("stormdepth.monitor.page", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "when": words.when,
        "briefing_lines": briefing.split,
        "first_sentence": briefing.first_sentence,
        "sentence_case": words.sentence_case,
        "thousands": "{:,}".format,
        "counted": words.counted,
    }
    environment.globals |= {
        "plural_with_group": words.plural_with_group,
        "more_curves": words.more_curves,
        "group_name": words.group_name,
        "coordinates": words.coordinates,
        "describe_findings": describe_findings,
        "judges": JUDGE_OF,
        "markers": MARKERS,
        "svg_elements": svg_elements,
        "curve_url": curve_url,
        "title_of": words.title,
        "year_of": windows.year,
        "episode_names": facts.EPISODE_NAMES,
    }
    return environment


def render(template: str, **values: Any) -> str:
    """Fill in a file from the folder `templates`."""
    return _environment().get_template(template).render(**values)
