"""Put a table's layout in the file's account: the options that select it, and the role of every column."""

from collections import Counter
from collections.abc import Mapping
from itertools import repeat

from stormdepth.connectors.readers.account import SET_ASIDE

from .detection.grid import Table
from .detection.layout import DESCRIPTIONS, Layout, resolve_options


def _why_unused(table: Table, layout: Layout, column: int) -> str:
    if table.is_blank(column):
        return table.sheet.unread.get(table.titles[column], "it is empty")
    if layout.form == "fixes":
        return "a track has no use for it"
    if table.source.hints.values:
        return "--values does not name it"
    if not table.is_numeric(column):
        return "it does not hold numbers"
    return "it counts the rows" if table.is_row_number(column) else "it does not seem to hold samples; see --values"


def account_for(table: Table, layout: Layout, more_roles: Mapping[int, str]) -> None:
    """Note how a table is read. `more_roles` has the roles that a reader has found beyond those of the layout."""
    source = table.source
    account = source.account
    source.obeys("id", "time", "values", "ignore")
    roles = dict.fromkeys(resolve_options(table).ignore, f"{SET_ASIDE}--ignore names it") | {**more_roles}
    roles |= {column: role for role, column in layout.labels.items()}
    roles |= dict.fromkeys(layout.ids, "id") | dict.fromkeys(layout.time.values(), "time")
    roles |= dict(zip(layout.values, ("lat", "lon") if layout.form == "fixes" else repeat("value"), strict=False))
    if layout.variable_column is not None:
        roles[layout.variable_column] = "variable"
    title_counts = Counter(table.titles)
    for column, title in enumerate(table.titles):
        key = title if title and title_counts[title] == 1 else f"{title} (column {column + 1})".strip()
        account.columns[key] = roles.get(column) or SET_ASIDE + _why_unused(table, layout, column)
    if not account.layout:  # A known format, such as an agency's, has already described itself.
        account.layout = DESCRIPTIONS[layout.form]
        account.options = layout.options(table, source.hints.cut) | account.options
