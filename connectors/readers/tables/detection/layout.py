"""How a table is to be read, in the terms of --id, --time, --values, --ignore and --cut."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from stormdepth.connectors.readers.tables.sheets.cells import label
from stormdepth.connectors.readers.tables.sheets.dates import read_duration
from stormdepth.core.batch.titles import simplify
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_iso

from .grid import Table

Form = Literal["long", "fixes", "wide", "columns"]
Named = tuple[int, ...] | str | None  # columns, or one of an option's own words

_DAY = 86400
_MONDAY = 4 * _DAY  # 1970 began on a Thursday
_WORDS = {"id": ("row", "header", "file"), "time": ("row", "header"), "values": (), "ignore": ()}
_FORMS = {
    "long": "a sample in each row",
    "fixes": "a fix in each row",
    "wide": "a function in each row",
    "columns": "a function in each column",
}


class Cut(NamedTuple):
    """The length of a curve: so many `seconds`, or else samples."""

    length: float
    seconds: bool

    @classmethod
    def of(cls, text: str) -> "Cut":
        """Raises ValueError."""
        try:
            cut = cls(int(text), False) if text.isdecimal() else cls(read_duration(text), True)
        except ValueError:
            cut = cls(0, False)
        if not (cut.length >= 1e-6 if cut.seconds else cut.length >= 2) or cut.length > 1e12:
            raise ValueError(f"{text!r} is not a length such as 1d, 8h or 30min, or a count of 2 or more samples")
        return cut

    def _origin(self, dated: bool) -> float:
        """Lengths of time start from midnight in UTC, and weeks from Monday."""
        return _MONDAY * (dated and self.seconds and self.length % (7 * _DAY) == 0)

    def pieces(self, along: Floats, dated: bool) -> Floats:
        """The number of the piece at each of these times, or of these counts of samples."""
        return np.asarray(np.floor((along - self._origin(dated)) / self.length + 1e-9))

    def start(self, piece: float, dated: bool) -> str | None:
        """When a piece starts, if that is a date."""
        if not (dated and self.seconds):
            return None
        start = to_iso(max(piece * self.length + self._origin(dated), -6.2135e10))
        return start.removesuffix("T00:00:00Z" * (self.length >= _DAY))


class Asked(NamedTuple):
    """What the options say. Columns are counted from 0 here, and from 1 there."""

    ids: Named = None
    time: Named = None
    values: Named = None
    ignore: Named = None


def _column(table: Table, text: str) -> int | None:
    """A title comes before a number, unless that is written as "#3"."""
    for same in (str, lambda title: label(title).casefold(), simplify):
        found = [at for at, title in enumerate(table.header) if same(title) == same(text) and same(text)]
        if found and (len(found) == 1 or same is str) and not (same is simplify and re.fullmatch(r"[\d#-]+", text)):
            return found[0]
    number = re.fullmatch(r"#?([0-9]{1,9})", text)
    return int(number[1]) - 1 if number and 1 <= int(number[1]) <= len(table.titles) else None


def _columns(table: Table, option: str, text: str | None) -> Named:
    if text is None:
        return None
    if (whole := _column(table, text)) is not None:
        return (whole,)
    if text in _WORDS[option]:
        return text
    found: list[int] = []
    for part in map(str.strip, text.split(",")):
        span = re.fullmatch(r"([0-9]{1,9})-([0-9]{0,9})", part)
        if (one := _column(table, part)) is not None:
            found.append(one)
        elif span and 1 <= int(span[1]) <= int(span[2] or len(table.titles)) <= len(table.titles):
            found += range(int(span[1]) - 1, int(span[2] or len(table.titles)))
        else:
            titles = ", ".join(map(repr, table.header[:12])) + ", ..." * (len(table.header) > 12)
            has = f"{titles}, or 1 to {len(table.titles)}" if titles else f"1 to {len(table.titles)}, with no titles"
            raise table.source.refuse(f"--{option} names the column {part!r}, and its columns are {has}", table.line)
    return tuple(dict.fromkeys(found))


def asked(table: Table) -> Asked:
    found = Asked(*(_columns(table, option, getattr(table.source.hints, option)) for option in _WORDS))
    used = [column for named in found[:3] if isinstance(named, tuple) for column in named]
    if twice := [column for column in used if used.count(column) > 1]:
        raise table.source.refuse(f"the column {table.titles[twice[0]]!r} is given to two of --id, --time and --values")
    return found


def written(table: Table, columns: Sequence[int]) -> str:
    """Some columns as they would be typed: by title, and by number where that is shorter or safer."""
    parts, at = [], 0
    while at < len(columns):
        end = at
        while end + 1 < len(columns) and columns[end + 1] == columns[end] + 1:
            end += 1
        if end - at > 4:
            parts.append(f"{columns[at] + 1}-{columns[end] + 1}")
        else:
            end, column = at, columns[at]
            title = table.header[column] if table.header else ""
            safe = [title] * (0 < len(title) < 40 and "," not in title and title.isprintable() and title[0] != "-")
            parts.append(
                next((one for one in (*safe, str(column + 1)) if _column(table, one) == column), f"#{column + 1}")
            )
        at = end + 1
    return shlex.quote(",".join(parts))


class Layout(NamedTuple):
    """With no `ids`, the rows are numbered, or are all one curve. With no `time`, samples go by their order."""

    form: Form
    ids: tuple[int, ...]
    time: Mapping[str, int]
    values: tuple[int, ...]
    channel: int | None = None  # the column that says which sensor each row is of
    labels: Mapping[str, int] = {}  # those of a curve's name and group

    def options(self, table: Table, cut: str | None = None) -> str:
        own = {"wide": "row", "columns": "header"}.get(self.form, "file")
        ids = written(table, self.ids) if self.ids else own
        time = "header" if self.form == "wide" else written(table, list(self.time.values())) if self.time else "row"
        values = written(table, self.values if self.channel is None else (self.channel, *self.values))
        return f"--id {ids} --time {time} --values {values}" + (f" --cut {shlex.quote(cut)}" if cut else "")

    def said(self, table: Table, cut: str | None = None) -> str:
        return f"{_FORMS[self.form]}: {self.options(table, cut)}"
