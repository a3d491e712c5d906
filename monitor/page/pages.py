"""Put facts and drawings into the templates. Everything is escaped, so users' text stays text."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2

from stormdepth.core.model import Curve, Score

from ..runtime.snapshots import Snapshots
from ..scoring import words
from ..scoring.group import Entry, GroupView
from ..scoring.judges.shape import KINDS
from . import facts, plots
from .overlay import Shown, overlay

_DRAWN = 40
_MAPPED = 10  # in a report; more tracks than this hide each other


def _rarity(score: Score | None) -> str:
    if score is None or score.p_value is None:
        return "not judged yet"
    return f"stranger than {words.rarity(score.p_value, max(score.reference_size - score.final, 1))}"


def _coordinates(position: tuple[float, float] | None) -> str:
    return words.coordinates(*position) if position else ""


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("stormdepth.monitor.page", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"when": words.when, "rarity": _rarity, "coordinates": _coordinates}
    environment.globals |= {"plural": words.plural}
    return environment


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


def script() -> str:
    return _render("refresh.js")


def _shown(entry: Entry, linked: bool = True) -> Shown:
    brief = facts.brief(entry)
    label = brief["title"] if entry.curve.final else entry.curve.name or entry.curve.id
    return Shown(entry.curve, brief["episode"], label, brief["link"] if linked else None)


def _references(view: GroupView) -> list[Curve]:
    return [view.entries[member].curve for member in view.members]


def overview_page(snapshots: Snapshots, views: Sequence[GroupView], view: GroupView | None) -> str:
    values: dict[str, Any] = {"health": facts.health(snapshots), "names": [one.name for one in views], "group": None}
    if view:
        shown = [_shown(entry) for entry in [*facts.live(view)[:_DRAWN], *facts.lately_ended(view, snapshots.clock())]]
        picture = overlay(view.geometry, "Live and alerting curves over the references", shown, _references(view))
        kinds = [kind for kind in KINDS if view.rules.alerts_on(kind)]
        values |= {
            "view": view,
            "group": facts.group(view),
            "picture": picture,
            "boxplots": [plots.depth_boxplot(view, k, shown) for k in kinds],
        }
    return _render("overview.html", **values)


def curve_page(snapshots: Snapshots, view: GroupView, entry: Entry) -> str:
    score, detail = entry.score, entry.record.detail
    analogs = [(analog, view.entries.get(analog.id)) for analog in (score and score.analogs) or ()]
    own = _shown(entry, linked=False)._replace(stretch=score.stretch if score else None)
    shown = [own, *(_shown(held)._replace(style="analog") for _, held in analogs if held)]
    return _render(
        "curve.html",
        health=facts.health(snapshots),
        view=view,
        held=entry.curve,
        curve=facts.curve(view, entry),
        analogs=[(analog, held and facts.brief(held)) for analog, held in analogs],
        picture=overlay(view.geometry, "The curve with its analogs", shown, [] if analogs else _references(view)),
        life=plots.life(detail.past_scores if detail else (), view.rules.budget_for(view.geometry)),
        boxplot=plots.depth_boxplot(view, "amplitude", [own]),
    )


def missing_page(snapshots: Snapshots) -> str:
    return _render("missing.html", health=facts.health(snapshots))


def report_page(views: Sequence[GroupView], files: Sequence[str]) -> str:
    sections = []
    for view in views:
        flagged = [entry for entry in view.entries.values() if entry.record.episode.level]
        flagged.sort(
            key=lambda entry: (-entry.record.episode.level, (entry.score and entry.score.amplitude_depth) or 2)
        )
        shown = [_shown(entry, linked=False) for entry in flagged]
        outliers = [one for one in shown if one.style == "outlier"]
        drawn = shown[:_MAPPED] if view.geometry.drawing == "map" else (outliers or shown)[: 2 * _DRAWN]
        sections.append(
            {
                "view": view,
                "flagged": [facts.brief(entry) for entry in flagged],
                "outliers": len(outliers),
                "drawn": len(drawn),
                "picture": overlay(view.geometry, "The outliers over the other curves", drawn, _references(view)),
                "plots": [
                    *(plots.depth_boxplot(view, kind, shown) for kind in KINDS),
                    plots.amplitude_and_phase(view, shown),
                ],
            }
        )
    return _render("report.html", sections=sections, files=files)
