"""Delimited text: find the separator, cut the text into blocks, and split the lines into cells.

A separator of " " stands for any run of white space. Lines are split one at a time, so that a damaged line costs only
itself and every row keeps its line number. A block of plain rows can take the fast path in `arrow` instead.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

from stormdepth.connectors.readers.source import Source

from . import arrow
from .blocks import Block, Columns, Row, Sheet
from .cells import looks_numeric

# A quoted cell may go on for this many lines. A quote that stays open longer is a mistake, and must not swallow the
# rest of the file.
_LONGEST_CELL = 20
# A block has about this many characters. If the text is longer, its first block has a tenth as many, because that
# block is read the slow way to find the layout.
_BLOCK = 2**20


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


def _split_rows(text: str, separator: str, first_line: int) -> Iterator[Row]:
    """Yield the rows of some lines, without the blank rows."""
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        line = lines[index]
        line_number = first_line + index
        if line.count('"') % 2 and not line.startswith("# "):
            cells, index = _split_with_open_quote(lines, index, separator)
        else:
            cells = _split_line(line, separator)
            index += 1
        if any(cells):
            yield line_number, cells


def _find_separator(source: Source) -> str:
    """Return the separator that splits the most of the first 200 lines into the same number of cells.

    --separator settles the question, and so does a first line such as "sep=;", which is written for Excel. A comma
    loses a tie, because it may be a decimal comma. White space wins only if it fits twice as many lines as the best
    other separator, because dates and names contain spaces too.
    """
    source.obeys("separator")
    if source.hints.separator:
        return source.hints.separator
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


def _fast_columns(text: str, separator: str, first_line: int, header: list[str]) -> tuple[int, Columns] | None:
    # Only the slow path can leave out comments, totals and repeats of the header, or read a quote after a space.
    if "#" in text or "`" in text or "total" in text[-1000:].lower() or ('"' in text and ' "' in text):
        return None
    if separator == " ":  # Each run of white space becomes one space.
        text = "\n".join(map(" ".join, map(str.split, text.split("\n"))))
    has_header = separator.join(header) in (text.replace('"', "") if '"' in text else text)
    columns = None if has_header else arrow.split_columns(text, separator, len(header))
    return (first_line, columns) if columns else None


def sheet(source: Source) -> Sheet:
    """Return the sheet of a text file. Any text gives a sheet, whether or not it is a table."""
    source.account.format = "delimited text"
    text = source.text
    separator = _find_separator(source)
    has_quotes = '"' in text

    def blocks() -> Iterator[Block]:
        start = 0
        line = 1
        while start < len(text):
            end = text.find("\n", start + (_BLOCK // 10 if start == 0 and len(text) > _BLOCK else _BLOCK))
            for _ in range(_LONGEST_CELL if has_quotes else 0):  # A block must not end inside a cell that spans lines.
                if end < 0 or text.count('"', start, end) % 2 == 0:
                    break
                end = text.find("\n", end + 1)
            block = text[start:end] if end >= 0 else text[start:].rstrip("\n")
            start = end + 1 if end >= 0 else len(text)
            place = block, separator, line
            yield Block(partial(_split_rows, *place), start / len(text), partial(_fast_columns, *place))
            line += block.count("\n") + 1

    # Between commas, a number with a comma must be in quotes.
    number = r'"([-+]?[\d.]+,[\d.,]+)"' if separator == "," else r"(?<![\w:.,])([\d.]+,[\d.,]+)(?![\w:])"
    may_have_any = len(text) > _BLOCK and "," in text and (has_quotes or separator != ",")
    matches = islice(re.finditer(number, text), 10**4) if may_have_any else ()
    return Sheet(blocks, separator, numbers_with_commas=[match[1] for match in matches])
