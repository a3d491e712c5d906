"""Delimited text: find the separator, cut the text into blocks, and split the lines into cells.

A separator of " " stands for any run of white space. Lines are split one at a time, so that a damaged line costs only
itself and every row keeps its line number. A block of plain rows can take the fast path in `packed` instead.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from stormdepth.connectors.readers.source import Source

from . import packed
from .blocks import Block, Columns, Row, Sheet
from .cells import looks_numeric

# A quoted cell may go on for this many lines. A quote that stays open longer is a mistake, and must not swallow the
# rest of the file.
_LONGEST_CELL = 20
# A block has about this many characters. If the text is longer, its first block has a tenth as many, because that
# block is read the slow way to find the layout.
_BLOCK = 2**20
# Up to this line number, a line that starts with "#" is kept, because it may be the header.
_LAST_HEADER_LINE = 41


def _split_line(text: str, separator: str, strict: bool = False) -> list[str]:
    """Return the stripped cells of a row. Bad quoting raises csv.Error if `strict` is set, and is otherwise ignored."""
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


def _split_with_open_quote(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """Split a row whose first line leaves a quote open. Return its cells and the index of the next row's line.

    If the next line that has any quotes closes the open quote, a cell spans those lines. Otherwise the quote is a
    stray character, and the first line is split without its quotes.
    """
    for end, line in enumerate(lines[start + 1 : start + 1 + _LONGEST_CELL], start + 2):
        if '"' not in line:
            continue
        if line.count('"') % 2:
            try:
                return _split_line("\n".join(lines[start:end]), separator, strict=True), end
            except csv.Error:
                pass
        break
    return _split_line(lines[start].replace('"', ""), separator), start + 1


def _split_rows(lines: list[str], separator: str, first_line: int) -> Iterator[Row]:
    """Yield the rows of some lines, without blank rows, Markdown code fences and comments."""
    index = 0
    while index < len(lines):
        line = lines[index]
        line_number = first_line + index
        is_comment = line.startswith("#") and not line.startswith(f"#{separator}") and line_number > _LAST_HEADER_LINE
        if is_comment or line.startswith("```"):
            index += 1
            continue
        if line.count('"') % 2:
            cells, index = _split_with_open_quote(lines, index, separator)
        else:
            cells = _split_line(line, separator)
            index += 1
        if any(cells):
            yield line_number, cells


def _find_separator(source: Source) -> str:
    """Return the separator that splits the most of the first 200 lines into the same number of cells.

    A first line such as "sep=;", which is how Excel is told the separator, settles the question. A comma loses a
    tie, because it may be a decimal comma. White space wins only if it fits twice as many lines as the best other
    separator, because dates and names contain spaces too.
    """
    first_lines = [line.strip() for line in source.text[:_BLOCK].split("\n", 200)[:200] if line.strip()]

    def lines_fitted(separator: str) -> int:
        widths = Counter(len(_split_line(line, separator)) for line in first_lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    stated = re.fullmatch(r'"?sep=(.)"?', source.head[0] if source.head else "")
    if stated:
        return stated[1]
    best = max("\t;|,", key=lines_fitted)
    return best if 2 * lines_fitted(best) > lines_fitted(" ") else " "


def is_delimited(source: Source, separator: str) -> bool:
    """Return whether a text that looks like prose, a log or code is a table after all.

    The evidence is the second half of the first 400 lines, which lies below any notes at the top. Most of those
    lines must have the same number of cells, at least three, and they must average one number each. Any text can be
    split at white space, so for that separator most of the cells must be numbers instead.
    """
    lines = [line for line in source.text.split("\n", 400)[:400] if line.strip()]
    rows = [_split_line(line, separator) for line in lines[len(lines) // 2 :]]
    usual_width, usual_rows = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows for cell in row[:20]]
    number_count = sum(map(looks_numeric, cells))
    if separator == " ":
        return number_count > 0.6 * len(cells)
    return usual_width > 2 and usual_rows > 0.8 * len(rows) and number_count >= len(rows)


class _TextBlock(Block):
    """Whole lines of text, which are split only when their rows or columns are asked for."""

    def __init__(self, text: str, first_line: int, separator: str, progress: float) -> None:
        self._text = text
        self._first_line = first_line
        self._separator = separator
        self.progress = progress

    def rows(self) -> list[Row]:
        return list(_split_rows(self._text.split("\n"), self._separator, self._first_line))

    def _without_quotes(self) -> str | None:
        """Return the text without its quotes, or None if removing them would change the cells."""
        if '"' not in self._text:
            return self._text
        parts = self._text.split('"')
        is_balanced = len(parts) % 2 == 1
        quoted_text = "".join(parts[1::2])
        if not is_balanced or self._separator in quoted_text or "\n" in quoted_text:
            return None
        # An empty part between two quoted parts is a doubled quote, which stands for a quote character.
        if not all(parts[2:-1:2]):
            return None
        return "".join(parts)

    def may_have_commas(self) -> bool:
        return "," in self._text and (self._separator != "," or self._without_quotes() is None)

    def fast_columns(self, header: list[str]) -> tuple[int, Columns] | None:
        text = self._without_quotes()
        # Only the slow path can leave out comments, code fences and repeats of the header.
        if not text or "#" in text or "`" in text or self._separator.join(header) in text:
            return None
        if self._separator == " ":
            # Each run of white space becomes one space.
            text = "\n".join(map(" ".join, map(str.split, text.split("\n"))))
        columns = packed.split_columns(text, self._separator, len(header))
        return (self._first_line, columns) if columns else None


def _block_end(text: str, start: int, has_quotes: bool) -> int:
    """Return the position of the line end that closes the block from `start`, or -1 if it is the last block."""
    is_first_of_several = start == 0 and len(text) > _BLOCK
    size = _BLOCK // 10 if is_first_of_several else _BLOCK
    end = text.find("\n", start + size)
    # A block must not end inside a quoted cell that spans lines.
    for _ in range(_LONGEST_CELL):
        if end < 0 or not has_quotes or text.count('"', start, end) % 2 == 0:
            break
        end = text.find("\n", end + 1)
    return end


def sheet(source: Source) -> Sheet:
    """Return the sheet of a text file. Any text gives a sheet, whether or not it is a table."""
    text = source.text
    separator = _find_separator(source)
    has_quotes = '"' in text

    def blocks() -> Iterator[Block]:
        start = 0
        line = 1
        while start < len(text):
            end = _block_end(text, start, has_quotes)
            if end >= 0:
                block_text = text[start:end]
                start = end + 1
            else:
                block_text = text[start:].rstrip("\n")
                start = len(text)
            yield _TextBlock(block_text, line, separator, start / len(text))
            line += block_text.count("\n") + 1

    return Sheet(blocks, separator, may_have_commas="," in text and (separator != "," or has_quotes))
