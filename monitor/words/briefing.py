"""The briefing, which is a score's `summary`: a few short lines that each begin with a label and a colon."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

Label = Literal["Unusual", "Now", "Ended", "Priority", "Forecast", "Precedents", "Note"]
_LABELS: tuple[Label, ...] = get_args(Label)  # A briefing has its lines in this order.


class Line(NamedTuple):
    """One line of a briefing. A summary that an earlier release stored is a single line with no label."""

    label: Label | Literal[""]
    text: str


def join(lines: Iterable[Line]) -> str | None:
    """Return the briefing, or None if no line has any text. A line break in a user's text becomes a space.

    >>> print(join([Line("Note", "Ignored\\nthis."), Line("Now", ""), Line("Unusual", "It stalled.")]))
    Unusual: It stalled.
    Note: Ignored this.
    """
    distinct = dict.fromkeys(line for line in lines if line.text)
    ordered = sorted(distinct, key=lambda line: _LABELS.index(line.label))
    return "\n".join(f"{label}: {' '.join(text.splitlines())}" for label, text in ordered) or None


def split(summary: str | None) -> list[Line]:
    """Return the lines of a briefing.

    >>> split("Unusual: It stalled.\\nNow: Still."), split("Not judged: too few.")
    ([Line(label='Unusual', text='It stalled.'), Line(label='Now', text='Still.')], [Line(label='', text='Not judged: too few.')])
    """  # noqa: E501
    lines = []
    for line in (summary or "").splitlines():
        label = next((label for label in _LABELS if line.startswith(f"{label}: ")), None)
        lines.append(Line(label, line.removeprefix(f"{label}: ")) if label else Line("", line))
    return lines


def first_sentence(text: str) -> tuple[str, str]:
    """Return a line's first sentence, and the rest of the line.

    >>> first_sentence("It is near St. John's at 1.5 kt. That is rare.")
    ("It is near St. John's at 1.5 kt.", 'That is rare.')
    """
    first, *rest = re.split(r"(?<=\.)(?<!\b[SMF]t\.) (?=[A-Z\d])", text, maxsplit=1)
    return first, "".join(rest)


def on_one_line(summary: str | None) -> str:
    """Return a briefing for a log or a cell of a table, where a line break would do harm."""
    return " ".join((summary or "").splitlines())
