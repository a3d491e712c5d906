"""`Layout`, which says how a table is to be read, and its translation from and to the command's options.

The options are --id, --time, --values, --ignore and --cut. They count columns from 1, and the code counts from 0.
Every layout can be written as options that select it again, so the user can check a guess and correct it.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from stormdepth.connectors.readers.account import as_typed
from stormdepth.connectors.readers.tables.sheets.cells import clean_label
from stormdepth.core.batch.titles import simplify

from .grid import Table

Form = Literal["long", "fixes", "wide", "columns"]
# An option gives columns, or a keyword such as "row". It is None if the user left it out.
OptionValue = tuple[int, ...] | str | None

_KEYWORDS = {"id": ("row", "header", "file"), "time": ("row", "header"), "values": (), "ignore": ()}
DESCRIPTIONS = {
    "long": "a sample in each row",
    "fixes": "a position in each row",
    "wide": "a function in each row",
    "columns": "a function in each column",
}


class ColumnOptions(NamedTuple):
    """The options --id, --time, --values and --ignore, resolved against a table's columns.

    Instead of columns, --id may say that a curve is each "row", each column under its title in the "header", or the
    whole "file". --time may say that the samples follow the order of each "row", or that the "header" has their times.
    """

    ids: OptionValue = None
    time: OptionValue = None
    values: OptionValue = None
    ignore: tuple[int, ...] = ()

    def without_ignored(self, header: list[str]) -> list[str]:
        """Return a header in which the titles of the ignored columns are empty."""
        return ["" if column in self.ignore else title for column, title in enumerate(header)]


def _find_column(table: Table, text: str) -> int | None:
    """Return the column that a text names, by title or by number, or None if it names none.

    An exact title comes first. Next comes a title that matches apart from case, and then apart from units and
    punctuation, provided that only one title does. A column's number comes last, so "#3" is the way to name the
    third column when another has the title "3".
    """
    if text and text in table.header:
        return table.header.index(text)
    simplifications: list[Callable[[str], str]] = [lambda title: clean_label(title).casefold()]
    # Without its punctuation, "#3" or the range "1-2" would match the title "3" or "12".
    if not re.fullmatch(r"[\d#-]+", text):
        simplifications.append(simplify)
    for simplified in simplifications:
        wanted = simplified(text)
        matches = [column for column, title in enumerate(table.header) if simplified(title) == wanted]
        if wanted and len(matches) == 1:
            return matches[0]
    number = re.fullmatch(r"#?([0-9]{1,9})", text)
    return int(number[1]) - 1 if number and 1 <= int(number[1]) <= len(table.titles) else None


def _find_range(table: Table, text: str) -> range | None:
    """Return the columns of a range such as "3-7", or "3-" for all from the third. Return None for other text."""
    match = re.fullmatch(r"([0-9]{1,9})-([0-9]{0,9})", text)
    if not match:
        return None
    first = int(match[1])
    last = int(match[2] or len(table.titles))
    return range(first - 1, last) if 1 <= first <= last <= len(table.titles) else None


def _resolve(table: Table, option: str, text: str | None) -> OptionValue:
    if text is None:
        return None
    # The whole text is tried first, because a title may contain a comma or be the same as a keyword.
    if (column := _find_column(table, text)) is not None:
        return (column,)
    if text in _KEYWORDS[option]:
        return text
    columns: list[int] = []
    for part in map(str.strip, text.split(",")):
        column = _find_column(table, part)
        part_columns = _find_range(table, part) if column is None else [column]
        if part_columns is None:
            titles = "".join(f"{title!r}, " for title in table.header[:12]) + "..., " * (len(table.header) > 12)
            columns_text = f"{titles}or 1 to {len(table.titles)}" if titles else f"1 to {len(table.titles)}, untitled"
            message = f"--{option} names the column {part!r}, and its columns are {columns_text}"
            raise table.source.refuse(message, table.header_line)
        columns.extend(part_columns)
    return tuple(dict.fromkeys(columns))


def resolve_options(table: Table) -> ColumnOptions:
    """Resolve the user's options. Raise Unusable if they name a column that is absent, or give a column two roles."""
    ids, time, values, ignore = (_resolve(table, name, getattr(table.source.hints, name)) for name in _KEYWORDS)
    uses = Counter(column for value in (ids, time, values) if isinstance(value, tuple) for column in value)
    for column in (column for column, count in uses.items() if count > 1):
        raise table.source.refuse(f"the column {table.titles[column]!r} is given to two of --id, --time and --values")
    return ColumnOptions(ids, time, values, ignore if isinstance(ignore, tuple) else ())


def _column_text(table: Table, column: int) -> str:
    """Return a text that names this column and no other: its title if that is easy to type, or else its number."""
    title = table.header[column] if table.header else ""
    is_easy_to_type = 0 < len(title) < 40 and "," not in title and title.isprintable() and not title.startswith("-")
    if is_easy_to_type and _find_column(table, title) == column:
        return title
    number = str(column + 1)
    return number if _find_column(table, number) == column else f"#{number}"


def option_text(table: Table, columns: Sequence[int]) -> str:
    """Write columns as the value of an option. Six or more neighbours become a range."""
    parts = []
    for _, pairs in groupby(enumerate(columns), lambda pair: pair[1] - pair[0]):
        run = [column for _, column in pairs]
        parts += [f"{run[0] + 1}-{run[-1] + 1}"] if len(run) >= 6 else [_column_text(table, column) for column in run]
    return ",".join(parts)


class Layout(NamedTuple):
    """How a table's rows and columns make curves.

    Attributes
    ----------
    form : {"long", "fixes", "wide", "columns"}
        The arrangement of the table. The docstring of the `tables` package shows an example of each.
    ids : tuple of int
        The columns that together identify a curve. If there are none, the rows of a wide table are numbered, and
        the rows of a long table are all one curve.
    time : mapping of str to int
        The columns that together give a sample's time, by their part in it, such as "date" and "hour". If there are
        none, the samples are taken in the order in which they come.
    values : tuple of int
        The columns that hold the samples. For fixes, they are the latitude and the longitude.
    variable_column : int, optional
        In a long table with a row for each sensor's reading, this column names the sensor. Each sensor becomes one
        variable of a multivariate curve.
    labels : mapping of str to int
        The columns that give a curve's "name" and "group", where the table has them.
    """

    form: Form
    ids: tuple[int, ...]
    time: Mapping[str, int]
    values: tuple[int, ...]
    variable_column: int | None = None
    labels: Mapping[str, int] = {}

    def options(self, table: Table, cut: str | None = None) -> dict[str, str]:
        """Return the value of each option that selects this layout."""
        ids = option_text(table, self.ids) or {"wide": "row", "columns": "header"}.get(self.form, "file")
        time = option_text(table, list(self.time.values())) or ("header" if self.form == "wide" else "row")
        value_columns = self.values if self.variable_column is None else (self.variable_column, *self.values)
        return {"id": ids, "time": time, "values": option_text(table, value_columns)} | ({"cut": cut} if cut else {})

    def describe(self, table: Table, cut: str | None = None) -> str:
        """Return this layout in words, followed by the options that select it."""
        return f"{DESCRIPTIONS[self.form]}: {as_typed(self.options(table, cut))}"
