"""Read the TOML file of --config.

The top of the file sets options for the whole command. A table such as `[groups.NA]` sets scoring options for one
group, and the table `[map]` stands for --map. Every value is turned into the text that would be typed, so that click
checks it exactly as it checks a flag.
"""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import click

from stormdepth.connectors.errors import system_fault

# A table of the file. Its keys are the options' names with underscores, and a repeatable option holds a list.
Table = dict[str, str | list[str]]

SCORING_OPTIONS = (  # A group's table may hold these options and no others.
    "window",
    "warm_up",
    "k",
    "threshold",
    "budget",
    "points",
    "scale",
    "min_samples",
    "alert_on",
    "judge_budget",
    "motion_budget",
    "intensity_budget",
    "place",
    "frozen",
    "score_every",
)
# Each of these takes a list or a single value.
_REPEATABLE = ("reference", "watch", "only", "only_group", "judge_budget", "place", "webhook", "map")
_LIST_EXAMPLES = {"judge_budget": "motion=0.05", "place": "Miami=25.8,-80.2"}  # People may write these as tables.
# A list for one of these is joined with commas.
_COMMA_SEPARATED = ("id", "time", "values", "ignore", "cut", "missing")
_FIELDS_AND_OPTIONS = {"id", "group", "time", "values", "points", "reference"}  # Under [map], these are fields.
_GROUP_TABLES = "stormdepth.groups"  # The key in click's `Context.meta`.


def load(context: click.Context, path: str, allowed: Collection[str]) -> None:
    """Make the top of the file the command's defaults, and keep the groups' tables for `group_tables`.

    Parameters
    ----------
    context : click.Context
        The command's context, before its other options have been read.
    path : str
        The file.
    allowed : collection of str
        The options that the top of the file may set. A command ignores those that it lacks, so that one file can
        serve all commands.

    Raises
    ------
    click.UsageError
        If the file is not TOML, or holds anything but options and the groups' tables.
    Unusable or Unavailable
        If the file cannot be read.
    """
    try:
        with open(path, encoding="utf-8-sig") as file:
            content = tomllib.loads(file.read())
    except OSError as error:
        raise system_fault(error, f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise click.UsageError(f"{path}: {error}") from None
    groups = content.pop("groups", {})
    if not isinstance(groups, dict):
        raise click.UsageError(f"{path}: groups should be tables, as in [groups.NA]")
    context.default_map = _read_table(path, content, allowed, "of stormdepth")
    context.meta[_GROUP_TABLES] = {
        name: _read_table(path, table, SCORING_OPTIONS, f"of group {name}") for name, table in groups.items()
    }


def group_tables(context: click.Context) -> Mapping[str, Table]:
    """Return the table of each group that the file names. The result is empty if no file was given."""
    tables: Mapping[str, Table] = context.meta.get(_GROUP_TABLES, {})
    return tables


def _read_table(path: str, table: Any, allowed: Collection[str], where: str) -> Table:
    """Check a table's keys, and turn its values into text. `where` names the table in error messages."""
    if not isinstance(table, dict):
        raise click.UsageError(f"{path}: {where} should be a table, as in [groups.NA]")
    options: Table = {}
    for name, value in table.items():
        key = name.replace("-", "_")
        if key == "map" and isinstance(value, dict):
            if misplaced := [field for field in value if field.replace("-", "_") in set(allowed) - _FIELDS_AND_OPTIONS]:
                raise click.UsageError(f"{path}: {misplaced[0]} is an option, so it goes above [map].")
            value = list(_assignments(path, value))
        if key in _LIST_EXAMPLES and isinstance(value, dict):
            example = f'{name} = ["{_LIST_EXAMPLES[key]}"]'
            raise click.UsageError(f"{path}: {name!r} {where} should be a list, as in {example}")
        if key not in allowed or isinstance(value, dict):
            hint = "; a secret comes from a variable or a file of its own" if "password" in key else ""
            if key in ("times", "values", "value", "lat", "lon", "final"):
                hint = "; a field of a message goes under [map]"
            raise click.UsageError(f"{path}: {name!r} is not an option {where}{hint}")
        options[key] = _as_typed(key, value)
    return options


def _assignments(path: str, table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield each line of the `[map]` table as FIELD=EXPRESSION. TOML reads `values.torque` as a table in a table."""
    for field, expression in table.items():
        if isinstance(expression, dict):
            yield from _assignments(path, expression, f"{prefix}{field}.")
        elif isinstance(expression, str):
            yield f"{prefix}{field}={expression}"
        else:
            raise click.UsageError(f"{path}: {prefix}{field} in [map] should be an expression in quotes.")


def _as_typed(key: str, value: object) -> str | list[str]:
    if key in _REPEATABLE:
        parts = value if isinstance(value, list) else [value]
        return [str(part) for part in parts]
    if key in _COMMA_SEPARATED and isinstance(value, list):
        return ",".join(map(str, value))
    return str(value)
