"""Look up the judges' declarations on behalf of the options, the alerts, the page, the metrics and the exports."""

from collections.abc import Iterable, Iterator, Sequence

from stormdepth.core.model import Curve, JudgeScore, Score
from stormdepth.monitor.state.records import LifetimeMaxima

from . import JUDGES
from .base import Judge

JUDGE_OF = {judge.finding: judge for judge in JUDGES}  # A stored episode may also name a judge that is not here.


def check_budget_names(names: Iterable[str]) -> None:
    """Raise ValueError unless each name is a judge whose budget can be set."""
    settable = [judge.finding for judge in JUDGES if judge.budget_source is None]
    for name in names:
        if name not in JUDGE_OF:
            raise ValueError(f"there is no judge named {name!r}; choose from {', '.join(settable)}")
        if source := JUDGE_OF[name].budget_source:
            raise ValueError(f"{name} has no budget of its own; it shares the budget of {source}")


def judge_scores(score: Score) -> Iterator[tuple[type[Judge], JudgeScore]]:
    """Yield each judge that gave this score a p-value, with that p-value and its interval."""
    for judge in JUDGES:
        if result := judge.read(score):
            yield judge, result


def interval_label(finding: str) -> str:
    """Return the name, for a figure's key, of the interval that a finding is about."""
    wording = JUDGE_OF[finding].wording
    return wording.interval or wording.label


def is_forecast_only(findings: Sequence[str]) -> bool:
    """Return whether there are findings, and all of them are about a forecast."""
    return bool(findings) and all(finding in JUDGE_OF and JUDGE_OF[finding].judges_forecast for finding in findings)


def describe_findings(findings: Sequence[str], score: Score) -> str:
    """Return an episode's findings in a few words each, as in "motion (a loop), intensity (+60 kt in 24 h)"."""
    parts = []
    for finding in findings:
        detail = JUDGE_OF[finding].detail(score) if finding in JUDGE_OF else ""
        parts.append(f"{finding} ({detail})" if detail else finding)
    return ", ".join(parts)


def lifetime_maxima(curve: Curve) -> LifetimeMaxima | None:
    """Return what the judges keep of a learned curve after it has left the window, or None if they keep nothing."""
    by_finding = {judge.finding: maximum for judge in JUDGES if (maximum := judge.lifetime_maximum(curve))}
    return LifetimeMaxima(curve.name, by_finding) if by_finding else None
