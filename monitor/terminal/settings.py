"""Check a command's scoring options, and turn them into the scorer's `Settings`. A wrong value raises Unusable."""

import logging
from dataclasses import replace
from math import inf

from stormdepth.connectors.errors import Unusable
from stormdepth.core.geography.places import Place
from stormdepth.core.geometry.track import Track
from stormdepth.monitor import words
from stormdepth.monitor.judges import JUDGES
from stormdepth.monitor.judges.reporting import check_budget_names
from stormdepth.monitor.policy.settings import Rules, Settings, check_budget

from .options import LimitedScoringOptions, RunOptions, ScoringOptions
from .rule_options import RuleOptions

log = logging.getLogger("stormdepth")

_HOUR = 3600  # In seconds.


def scoring_settings(options: ScoringOptions) -> Settings:
    """Return settings with the rules of each group. Live curves never expire."""
    default = _rules(options.default_rules, where="")
    group_options = options.read_group_rules()
    groups = {name: _rules(rule_options, where=f"for group {name}, ") for name, rule_options in group_options.items()}
    _warn_of_judges_turned_off(options.default_rules, default, where="")
    for name, rule_options in group_options.items():
        if rule_options.budgets != options.default_rules.budgets:
            _warn_of_judges_turned_off(rule_options, groups[name], where=f"For group {name}, ")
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
    places = tuple(Place(*place) for place in options.places)
    return replace(rules, budget=shape_budget, judge_budgets=budgets, places=places)


def _warn_of_judges_turned_off(options: RuleOptions, rules: Rules, where: str) -> None:
    """Warn if a budget of 0 also turns off judges that the user did not name, because their budgets follow it."""
    off = [judge for judge in JUDGES if not judge.budget_for(Track, rules)]
    followers = [judge for judge in off if judge.finding not in options.budgets]
    if not followers:
        return
    zeros = [str(budget) for budget in options.budgets.values() if not budget.value]
    if len(off) == len(JUDGES):
        effect = f"every judge is off ({', '.join(judge.finding for judge in off)})"
        effect += "" if rules.alert_on == "none" else ", and only the whisker can flag a curve"
    else:
        names = words.listing([judge.finding for judge in followers])
        effect = f"the {names} {'judges are' if len(followers) > 1 else 'judge is'} off too"
    settable = [judge.finding for judge in followers if judge.budget_source is None]
    advice = f" To keep a judge on, give it a budget, as in --judge-budget {settable[0]}=0.04." if settable else ""
    log.warning("%s", words.sentence_case(f"{where}with {words.listing(zeros)}, {effect}.{advice}"))
