"""The account of how one file was read: what became of each row and each column, and what the reader assumed.

A reader notes the rows that it finds, and the rows that it skips with the reason. A row counts as used only when a
curve that holds it has passed every check. A row that is found and then neither used nor skipped is a mistake in the
reader, and shows in the account under `Reason.UNEXPLAINED`.
"""

import logging
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.transport import describe
from stormdepth.core.kernel.jit import Indices

log = logging.getLogger("stormdepth.read")

Rows = Sequence[int] | Indices  # Rows are numbered by their lines, in a file that has lines.

SET_ASIDE = "set aside: "  # This starts the role of a column that is not used. The reason follows.
_MOST_LISTED = 5  # A message names no more than this many lines or columns.
_MOST_KINDS = 30  # After this many kinds of warning about one file, the rest are only counted.
# Two warnings are of one kind if they differ only in their quotations, and in words that hold a digit.
_PARTICULARS = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'|"[^"]*"|\S*\d\S*""")


class Reason(StrEnum):
    """Why a row was skipped. The texts are the keys of `rows_skipped` in the output of `stormdepth inspect`."""

    # These are faults, and give warnings.
    UNREADABLE = "unreadable"
    WRONG_LENGTH = "too few or too many cells"
    BAD_TIME = "no valid time"
    BAD_POSITION = "no valid position"
    BAD_NUMBER = "a value that is not a number"
    NO_ID = "no id"
    CONFLICT = "contradicts an earlier row"
    BAD_CURVE = "part of an invalid curve"
    TOTALS = "a row of totals"
    UNEXPLAINED = "unexplained"
    # These rows are left out by design.
    NOTE = "a comment or a note"
    HEADER = "repeats the header"
    REPEAT = "repeats an earlier row"
    NO_VALUE = "no value"
    NOT_OBSERVED = "interpolated or a side branch"
    NOT_YET_TROPICAL = "before the storm was tropical"
    NOT_A_STORM = "an invest, an exercise or never tropical"
    OTHER_BASIN = "a copy of a storm of another basin"
    OTHER_MODEL = "not an official or ensemble forecast"
    NOT_A_TRACK = "not part of a track"


# With these reasons, data may have been lost.
_FAULTS = {
    Reason.UNREADABLE,
    Reason.WRONG_LENGTH,
    Reason.BAD_TIME,
    Reason.BAD_POSITION,
    Reason.BAD_NUMBER,
    Reason.NO_ID,
    Reason.CONFLICT,
    Reason.BAD_CURVE,
}


class BadRow(ValueError):
    """A row cannot be used. The message says what is wrong with this row, and `reason` is the kind of fault."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class RowCounts(NamedTuple):
    """What became of a file's rows. Header lines and blank lines are not rows."""

    rows: int
    used: int
    skipped: dict[str, int]  # by reason, from the commonest on


@dataclass
class _Warning:
    """All the warnings of one kind. Only the first keeps its text."""

    line: int
    text: str
    later_lines: list[int] = field(default_factory=list)
    later_count: int = 0

    def __str__(self) -> str:
        if not self.later_count:
            return self.text
        where = f", on {plural('line', len(self.later_lines))} {listed(self.later_lines)}" if self.later_lines else ""
        return f"{self.text} (and {self.later_count:,} more like this{where})"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def listed(things: Sequence[object]) -> str:
    """Join the first few things with commas.

    >>> listed(range(3)), listed(range(9))
    ('0, 1, 2', '0, 1, 2, 3, 4, ...')
    """
    return ", ".join(map(str, things[:_MOST_LISTED])) + ", ..." * (len(things) > _MOST_LISTED)


def as_typed(options: Mapping[str, str]) -> str:
    """Return options as they would be typed in a shell, given the value for each flag's name."""
    return " ".join(f"--{flag} {shlex.quote(value)}" for flag, value in options.items())


class _RowSet:
    """Rows as they were noted, one by one or in arrays. Rows that have no number are only counted."""

    def __init__(self) -> None:
        self.unnumbered = 0
        self._single: list[int] = []
        self._arrays: list[Indices] = []

    def add(self, rows: Rows) -> None:
        if isinstance(rows, np.ndarray):
            self._arrays.append(rows)
        else:
            self._single += filter(None, rows)
            self.unnumbered += rows.count(0)

    def numbers(self) -> Indices:
        return np.concatenate([np.array(self._single, np.intp), *self._arrays])


class Account:
    """The notes that a reader makes about one file.

    Attributes
    ----------
    file : str
        The path or URL to show in messages.
    format : str
        The file's format, such as "HURDAT2" or "delimited text".
    layout : str
        What a row or a column holds, if the format leaves that open.
    options : dict of str to str
        The options that select this reading again, by the names of their flags.
    columns : dict of str to str
        The role of each column, by its title. A role that starts with `SET_ASIDE` says why the column is not used.
    curves : int
        The number of curves that were read.
    remarks : list of str
        The assumptions that the reader made.
    passed_over : list of str
        Valid content that is left out by design, such as an invest.
    """

    def __init__(self, file: str) -> None:
        self.file = file
        self.format = ""
        self.layout = ""
        self.options: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self.curves = 0
        self.remarks: list[str] = []
        self.passed_over: list[str] = []
        self._found = _RowSet()
        self._headers: list[int] = []
        self._used = _RowSet()
        self._skipped: dict[Reason, _RowSet] = defaultdict(_RowSet)
        self._warnings: dict[str, _Warning] = {}

    def found(self, rows: Rows) -> None:
        """Note that the file has these rows."""
        self._found.add(rows)

    def header(self, line: int) -> None:
        """Note that a line which was `found` is a header, and so is not a row."""
        self._headers.append(line)

    def use(self, rows: Rows) -> None:
        """Note that these rows are in a curve. The row number 0 stands for a row that has no number."""
        self._used.add(rows)

    def omit(self, rows: Rows, reason: Reason) -> None:
        """Note that these rows are skipped, with no warning."""
        self._skipped[reason].add(rows)

    def skip(self, line: int, why: str, reason: Reason = Reason.UNREADABLE, rows: Rows | None = None) -> None:
        """Warn of a fault on a line, and note that it costs the `rows`, which by default are that line alone."""
        self.omit([line] if rows is None else rows, reason)
        self.warn(line, why, reason)

    def skip_row(self, line: int, error: ValueError) -> None:
        """Skip the row on a line, because of the error that reading it raised."""
        self.skip(line, f"skipped the row: {error}", getattr(error, "reason", Reason.UNREADABLE))

    def warn(self, line: int, text: str, reason: Reason = Reason.UNREADABLE) -> None:
        """Note a fault. Line 0 stands for the whole file. Faults of one kind become one warning with a count."""
        text = text[:500]
        kind = _PARTICULARS.sub("", text) if reason in (Reason.UNREADABLE, Reason.BAD_CURVE) else reason
        if kind not in self._warnings and len(self._warnings) >= _MOST_KINDS and line:
            kind = "any other"
        warning = self._warnings.get(kind)
        if warning is None:
            self._warnings[kind] = _Warning(line, text)
            return
        warning.later_count += 1
        if line and len(warning.later_lines) <= _MOST_LISTED and line not in (warning.line, *warning.later_lines):
            warning.later_lines.append(line)

    def warnings(self) -> list[tuple[int, str]]:
        """Return the line and the text of each warning, in the order of the lines."""
        return sorted((warning.line, str(warning)) for warning in self._warnings.values())

    def damage(self) -> str | None:
        """Say how many rows were skipped because they are faulty, or return None if none was."""
        if not self._skipped.keys() & _FAULTS:
            return None
        counts = self.row_counts()
        faulty = {reason: count for reason, count in counts.skipped.items() if reason in _FAULTS}
        if not faulty:
            return None
        return f"{self.file}: {sum(faulty.values()):,} of its {counts.rows:,} rows cannot be used ({'; '.join(faulty)})"

    def row_counts(self) -> RowCounts:
        """Count each row once. A row that is in a curve is used, even if another of its cells was not."""
        # A later entry wins. Of two reasons to skip a row, the one that came up first in the file wins.
        fates: dict[str, _RowSet] = {Reason.UNEXPLAINED: self._found}
        fates |= dict(reversed(self._skipped.items()))
        fates[""] = self._used
        numbers = [rows.numbers() for rows in fates.values()]
        fate_of_row = np.zeros(1 + max(rows.max(initial=0) for rows in numbers), np.uint8)
        for code, rows in enumerate(numbers, 1):
            fate_of_row[rows] = code
        fate_of_row[self._headers] = 0
        counts = Counter[str]()
        for code, (fate, row_set) in enumerate(fates.items(), 1):
            counts[str(fate)] = int(np.count_nonzero(fate_of_row == code)) + row_set.unnumbered
        total = counts.total()
        used = counts.pop("")
        return RowCounts(total, used, dict((+counts).most_common()))

    def set_aside(self) -> dict[str, list[str]]:
        """Return the titles of the columns that are not used, by the reason."""
        titles = defaultdict(list)
        for title, role in self.columns.items():
            if role.startswith(SET_ASIDE):
                titles[role.removeprefix(SET_ASIDE)].append(title)
        return titles

    def summary(self, most_remarks: int | None = _MOST_LISTED) -> list[str]:
        """Return the account as a few lines of text, without the warnings."""
        counts = self.row_counts()
        share = f"{counts.used:,} of its " if counts.skipped else "its " if counts.rows == 1 else "all its "
        tally = f"{self.curves:,} {plural('curve', self.curves)} from " if self.curves else "used "
        tally += f"{share}{counts.rows:,} {plural('row', counts.rows)}"
        if counts.skipped:
            tally += "; skipped " + ", ".join(f"{count:,} ({reason})" for reason, count in counts.skipped.items())
        reading = f"read as {self.layout or self.format}"
        lines = [f"{reading}: {as_typed(self.options)}", tally] if self.options else [f"{reading}: {tally}"]
        if set_aside := self.set_aside():
            parts = [f"{listed([title[:40] for title in titles])} ({reason})" for reason, titles in set_aside.items()]
            count = sum(map(len, set_aside.values()))
            lines.append(f"set aside {count:,} {plural('column', count)}: {'; '.join(parts)}")
        remarks = list(dict.fromkeys(self.remarks))
        lines += remarks[:most_remarks]
        if most_remarks and len(remarks) > most_remarks:
            lines.append(f"`stormdepth inspect` shows {len(remarks) - most_remarks:,} more such remarks")
        if self.passed_over:
            more = f" and {len(self.passed_over) - 3} more" if len(self.passed_over) > 3 else ""
            lines.append(f"left out {'; '.join(self.passed_over[:3])}{more}")
        return lines

    def log_warnings(self) -> None:
        for line, warning in self.warnings():
            log.warning("%s: %s", describe({"file": self.file, "line": line}), warning)

    def log(self) -> None:
        """Log the summary and the warnings."""
        for line in self.summary():
            log.info("%s: %s", self.file, line)
        self.log_warnings()
