"""What the options and the titles say about a table's columns, before any layout is tried."""

from collections.abc import Sequence

from stormdepth.core.batch.titles import find_columns, is_label

from .grid import Table
from .keys import Keys
from .layout import resolve_options
from .time_columns import assign_parts, find_time_columns, is_numeric_time

# A title with one of these roles may still stand over values: "stage" may be a river's level, and "T" a temperature.
_AMBIGUOUS_ROLES = ("status", "number", "step", "time")


class ColumnRoles:
    """The facts about a table's columns from which every guess at its layout starts.

    Attributes
    ----------
    table : Table
        The table.
    options : ColumnOptions
        The user's options.
    given_ids : tuple of int
        The columns that --id names.
    by_title : dict of str to int
        The column of each role that a title names, such as "id", "time" or "lat". Ignored columns are left out.
    unassigned : list of int
        The columns that no option names and that are not blank.
    set_aside : set of int
        The columns that seem to hold classes or row numbers. They are the last choice for ids and values.
    time : dict of str to int
        The column of each part of the time, from --time or from the titles and cells. It may be empty.
    labels : dict of str to int
        The columns of a curve's "name" and "group", where the table has them.
    keys : Keys
        The counter of distinct values, which finds the ids.

    Raises
    ------
    Unusable
        If the options do not fit the table.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.options = resolve_options(table)
        assigned = {column for value in self.options if isinstance(value, tuple) for column in value}
        self.given_ids = self.options.ids if isinstance(self.options.ids, tuple) else ()
        self.by_title = find_columns(self.options.without_ignored(table.header))
        self.labels: dict[str, int] = {role: self.by_title[role] for role in ("name", "group") if role in self.by_title}

        self.set_aside = {column for column, title in enumerate(table.titles) if is_label(title)}
        # If the last column counts up too, the counting is probably just what the values do.
        if table.is_row_number(0) and not table.is_row_number(table.width - 1):
            self.set_aside.add(0)
        self.unassigned = [
            column for column in range(len(table.titles)) if column not in assigned and not table.is_blank(column)
        ]

        self.time: dict[str, int] = {}
        if isinstance(self.options.time, tuple):
            self.time = assign_parts(table, self.options.time)
        elif self.options.time is None:
            # An empty title hides a column from the search, so a column without a title gets a dummy title.
            titles = ["" if column in assigned else (title or "?") for column, title in enumerate(table.titles)]
            self.time = find_time_columns(table, titles)

        possible_ids = [column for column in self.unassigned if column not in self.set_aside]
        self.keys = Keys(table, possible_ids, self.by_title)

    def value_columns(self, *taken: int | None) -> tuple[int, ...]:
        """Return the columns that hold samples, once the columns `taken` serve as ids or times.

        If --values is given, its columns are returned, except those of words. Otherwise the result is every column
        of numbers that has no other role.
        """
        table = self.table
        if isinstance(self.options.values, tuple):
            return tuple(column for column in self.options.values if table.is_numeric(column) or table.is_blank(column))

        numeric = [column for column in self.unassigned if column not in taken and table.is_numeric(column)]
        with_role = {column for role, column in self.by_title.items() if role not in _AMBIGUOUS_ROLES}
        excluded = self.set_aside | with_role
        step_column = self.by_title.get("step")
        if step_column is not None and step_column in numeric and self.keys.has_whole_numbers(step_column):
            excluded.add(step_column)
        # A table may give its time twice, for example as a date and as the seconds elapsed.
        excluded |= {
            other for other in numeric[:50] if is_numeric_time(table, other) or self.keys.has_note_title(other)
        }
        values = tuple(column for column in numeric if column not in excluded)
        if values or not numeric:
            return values

        # A title such as "target" or "index" excludes a column only if another column can hold the values.
        last = numeric[-1]
        return (last,) if table.header and table.header[last] and last > 0 and last not in with_role else ()

    def titles_of(self, columns: Sequence[int]) -> list[str]:
        """Return the titles of some columns, or an empty list if the table has no header."""
        return [self.table.header[column] for column in columns] if self.table.header else []
