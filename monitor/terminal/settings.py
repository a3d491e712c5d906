"""Check a command's scoring options, and turn them into the scorer's `Settings`. A wrong value raises Unusable."""

from dataclasses import replace
from math import inf

from stormdepth.connectors.errors import Unusable
from stormdepth.monitor.judges.reporting import check_budget_names
from stormdepth.monitor.policy.settings import Rules, Settings, check_budget

from .options import LimitedScoringOptions, RunOptions, ScoringOptions
from .rule_options import RuleOptions

_HOUR = 3600  # In seconds.


def scoring_settings(options: ScoringOptions) -> Settings:
    """Return settings with the rules of each group. Live curves never expire."""
    default = _rules(options.default_rules, where="")
    groups = {
        name: _rules(rule_options, where=f"for group {name}, ")
        for name, rule_options in options.read_group_rules().items()
    }
    return Settings(default, groups, expire_after=inf)


def limited_settings(options: LimitedScoringOptions) -> Settings:
    """Return the `scoring_settings`, with the limits of --only-group and --memory."""
    return replace(scoring_settings(options), only=frozenset(options.only_group), memory=options.memory)


def daemon_settings(options: RunOptions) -> Settings:
    """Return the `limited_settings`, with the time after which a silent live curve is dropped or finished."""
    finish_after = None
    if options.finish_after is not None and options.finish_after != inf:
        finish_after = _HOUR * options.finish_after
    return replace(limited_settings(options), expire_after=_HOUR * options.expire_after, finish_after=finish_after)


def _rules(options: RuleOptions, where: str) -> Rules:
    """Return one group's rules. An error message begins with `where`."""
    try:
        check_budget_names(options.budgets)
    except ValueError as error:
        raise Unusable(f"{where}--judge-budget: {error}") from None
    try:
        rules = Rules(**options.values)
        # `Rules` checks budgets too, but cannot know which option set each of them.
        for budget in options.budgets.values():
            check_budget(budget.option, budget.value)
    except ValueError as error:
        raise Unusable(f"{where}--{error}") from None
    budgets = {judge: budget.value for judge, budget in options.budgets.items()}
    shape_budget = budgets.pop("shape", None)
    return replace(rules, budget=shape_budget, judge_budgets=budgets)
