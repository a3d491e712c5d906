"""Delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from stormdepth.connectors.readers.source import Source

from . import packed
from .blocks import Block, Columns, Row, Sheet
from .cells import looks_numeric

_LONGEST_CELL = 20  # lines; a quote left open for longer is a slip, and must not swallow the file
_BLOCK = 2**20  # characters. Of a longer text, the first is a tenth of that: it is read slowly, to find the layout.


def _split(text: str, separator: str, strict: bool = False) -> list[str]:
    if separator == " " and '"' not in text:
        return text.split()
    cells = text.split(separator)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=strict))
        except csv.Error:
            if strict:
                raise
    return [cell.strip() for cell in cells]


def _rows(lines: list[str], separator: str, first: int) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        start, line = index, lines[index]
        index += 1
        if line.startswith("```") or (
            line.startswith("#") and not line.startswith(f"#{separator}") and first + start > 41
        ):
            continue
        cells = _split(line, separator)
        if line.count('"') % 2:  # a quoted cell may hold line ends
            ahead = enumerate(lines[index : index + _LONGEST_CELL], index + 1)
            end, closing = next(((end, text) for end, text in ahead if '"' in text), (index, ""))
            if closing.count('"') % 2:
                try:
                    cells, index = _split("\n".join(lines[start:end]), separator, strict=True), end
                except csv.Error:
                    cells = _split(line.replace('"', ""), separator)
            else:
                cells = _split(line.replace('"', ""), separator)
        if any(cells):
            yield first + start, cells


def _separator(source: Source) -> str:
    """The one that cuts most lines into the same number of cells. Commas lose ties: they may be decimal."""

    first = [line.strip() for line in source.text[:_BLOCK].split("\n", 200)[:200] if line.strip()]

    def merit(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in first)
        return max((lines for width, lines in widths.items() if width > 1), default=0)

    if stated := re.fullmatch(r'"?sep=(.)"?', source.head[0] if source.head else ""):  # as Excel is told
        return stated[1]
    best = max("\t;|,", key=merit)
    return best if 2 * merit(best) > merit(" ") else " "


def is_delimited(source: Source, separator: str) -> bool:
    """Whether the last of its first lines are rows of one width that hold numbers."""
    lines = [line for line in source.text.split("\n", 400)[:400] if line.strip()]
    rows = [_split(line, separator) for line in lines[len(lines) // 2 :]]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    numbers = sum(looks_numeric(cell) for cells in rows for cell in cells[:20])
    if separator == " ":
        return numbers > 0.6 * sum(min(len(cells), 20) for cells in rows)
    return width > 2 and count > 0.8 * len(rows) and numbers >= len(rows)


class _Lines(Block):
    """Text that is not yet split."""

    def __init__(self, text: str, line: int, separator: str, share: float) -> None:
        self._text, self._line, self._separator, self.share = text, line, separator, share

    def rows(self) -> list[Row]:
        return list(_rows(self._text.split("\n"), self._separator, self._line))

    def _unquoted(self) -> str | None:
        """None if any quotes are needed."""
        if '"' not in self._text:
            return self._text
        parts = self._text.split('"')
        inside = "".join(parts[1::2])
        needless = len(parts) % 2 and self._separator not in inside and "\n" not in inside and all(parts[2:-1:2])
        return "".join(parts) if needless else None

    def may_have_commas(self) -> bool:
        return "," in self._text and (self._separator != "," or self._unquoted() is None)

    def columns(self, header: list[str]) -> tuple[int, Columns] | None:
        text, separator, width = self._unquoted(), self._separator, len(header)
        if not text or "#" in text or "`" in text or separator.join(header) in text:
            return None
        if separator == " ":
            text = "\n".join(map(" ".join, map(str.split, text.split("\n"))))
        columns = packed.split(text, separator, width)
        return (self._line, columns) if columns else None


def sheet(source: Source) -> Sheet:
    text, separator = source.text, _separator(source)

    quoted = '"' in text

    def blocks() -> Iterator[Block]:
        start, line = 0, 1
        while start < len(text):
            end = text.find("\n", start + (_BLOCK if start or len(text) <= _BLOCK else _BLOCK // 10))
            for _ in range(_LONGEST_CELL):  # a quoted cell may hold line ends
                if end < 0 or not quoted or text.count('"', start, end) % 2 == 0:
                    break
                end = text.find("\n", end + 1)
            part = text[start:end] if end >= 0 else text[start:].rstrip("\n")
            start = end + 1 if end >= 0 else len(text)
            yield _Lines(part, line, separator, start / len(text))
            line += part.count("\n") + 1

    return Sheet(blocks, separator, commas="," in text and (separator != "," or quoted))
