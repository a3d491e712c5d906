"""Work out which scoring options hold for each group.

A value can be set at four levels. From the weakest to the strongest they are: the top of the config file, a group's
table in that file, an environment variable, and a flag. For budgets, the strongest level is found judge by judge.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict, cast

import click
from click.core import ParameterSource

from .config_file import SCORING_OPTIONS, Table, group_tables
from .value_types import NamedBudget, NamedPosition

# Each of these options sets the budget of one judge. At the same level, --judge-budget beats them.
_BUDGET_ALIASES = {"budget": "shape", "motion_budget": "motion", "intensity_budget": "intensity"}


class RuleValues(TypedDict, total=False):
    """The scoring options other than budgets and places, as arguments for `Rules`. One that is unset has no key."""

    window: int
    warm_up: int
    frozen: bool
    score_every: int
    k: float
    threshold: float
    points: int
    scale: float | Literal["auto"]
    min_samples: int
    alert_on: Literal["amplitude", "phase", "both", "none"]


class Budget(NamedTuple):
    """A judge's budget, and the option that set it."""

    value: float
    option: str  # For error messages, as in "motion-budget" or "judge-budget motion".

    def __str__(self) -> str:
        """Return the option as it would be typed."""
        return f"--{self.option}{'=' if ' ' in self.option else ' '}{self.value:g}"


@dataclass(frozen=True)
class RuleOptions:
    """The scoring options that hold for a group. Their types have been checked, but not their ranges or judges."""

    values: RuleValues
    budgets: Mapping[str, Budget]  # By the judge's name. A judge that is not here has its default.
    places: tuple[NamedPosition, ...]


def default_rule_options(context: click.Context) -> RuleOptions:
    """Return the scoring options for the groups that have no table in the config file."""
    return _resolve(context, {})


def group_rule_options(context: click.Context) -> dict[str, RuleOptions]:
    """Return the scoring options of each group that has a table. Raises click.BadParameter for a malformed value."""
    return {group: _resolve(context, table) for group, table in group_tables(context).items()}


def _resolve(context: click.Context, table: Table) -> RuleOptions:
    """Merge a group's table with the other three levels."""
    levels = (
        _values_from(context, ParameterSource.DEFAULT, ParameterSource.DEFAULT_MAP),
        _values_of_table(context, table),
        _values_from(context, ParameterSource.ENVIRONMENT),
        _values_from(context, ParameterSource.COMMANDLINE),
    )
    values = {}
    budgets = {}
    for level, named_budgets in zip(levels, _named_budgets_by_level(context, table), strict=True):
        for name, value in level.items():
            if name in _BUDGET_ALIASES:
                budgets[_BUDGET_ALIASES[name]] = Budget(value, name.replace("_", "-"))
            else:
                values[name] = value
        for judge, budget in named_budgets:
            budgets[judge] = Budget(budget, f"judge-budget {judge}")
    places = values.pop("place", ())
    return RuleOptions(cast(RuleValues, values), budgets, places)


def _values_from(context: click.Context, *sources: ParameterSource) -> dict[str, Any]:
    """Return the scoring options, but for --judge-budget, whose value click took from one of these sources."""
    values = {}
    for name in SCORING_OPTIONS:
        value = context.params.get(name)
        if name != "judge_budget" and value is not None and context.get_parameter_source(name) in sources:
            values[name] = value
    return values


def _values_of_table(context: click.Context, table: Table) -> dict[str, Any]:
    """Convert a table's values, but for --judge-budget.

    A value is skipped, and so not checked, if the command lacks the option or if a flag or a variable overrides it.
    """
    values = {}
    for name, text in table.items():
        source = context.get_parameter_source(name)
        if name != "judge_budget" and source in (ParameterSource.DEFAULT, ParameterSource.DEFAULT_MAP):
            values[name] = _parameter(context, name).type_cast_value(context, text)
    return values


def _named_budgets_by_level(context: click.Context, table: Table) -> list[Iterable[NamedBudget]]:
    """Return the values of --judge-budget at each of the four levels, the weakest first.

    Click keeps only the strongest level of an option, so a flag for one judge would hide what the file says about all
    the others. Each level is therefore read here.
    """
    parameter = _parameter(context, "judge_budget")
    is_typed = context.get_parameter_source("judge_budget") == ParameterSource.COMMANDLINE
    levels = (
        (context.default_map or {}).get("judge_budget"),
        table.get("judge_budget"),
        parameter.value_from_envvar(context),
        context.params["judge_budget"] if is_typed else None,
    )
    return [parameter.type_cast_value(context, level or ()) for level in levels]


def _parameter(context: click.Context, name: str) -> click.Parameter:
    return next(parameter for parameter in context.command.params if parameter.name == name)
