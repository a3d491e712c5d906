"""Rewrite a table that has several rows of titles, as pandas writes a pivot, with a row for each of its values.

sensor,flow,flow,heat,heat            time,sensor,run,value
run,A,B,A,B                 becomes   0,flow,A,5.1
time,,,,                              0,flow,B,5.3
0,5.1,5.3,180,184                     0,heat,A,180

Each row of titles is called a level, and the columns to the left of the titles are the index.
"""

from collections.abc import Iterator
from itertools import accumulate, takewhile
from math import prod

from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Source
from stormdepth.core.batch.titles import find_columns

from .detection import positions
from .detection.header import is_data
from .sheets.blocks import Row, Sheet


def _or_left(left: str, title: str) -> str:
    return title or left


def _levels(rows: list[list[str]], index_count: int, has_index_names: bool) -> list[list[str]] | None:
    """Return the titles of each level, or None if the rows are not levels. A spreadsheet leaves repeats blank.

    The levels must be needed to tell the columns apart. If no row of index names follows, every title of each level
    must also occur with every title of the others, as a header over a row of data would not.
    """
    levels = [list(accumulate(cells[index_count:], _or_left)) for cells in rows]
    count = len(levels[0])
    sizes = [len(set(level)) for level in levels]
    is_caption = rows[0][0] and not all(rows[0][index_count:]) and sizes[0] == 1
    if count < 3 or is_caption or not all(level[0] for level in levels) or not all(rows[-1][index_count:]):
        return None
    if not len(set(zip(*levels[:-1], strict=True))) < len(set(zip(*levels, strict=True))) == count:
        return None
    has_words = any(not any(map(is_data, level)) for level in levels)
    return levels if has_words and (has_index_names or sizes[-1] < count == prod(sizes)) else None


def _melt(source: Source, sheet: Sheet, header: list[Row], index: list[str], levels: list[list[str]]) -> Sheet:
    """Return the rewritten sheet. A level or an index that has no name gets a title that says what it holds."""
    names = ["" if cells[: len(index)] == index else cells[len(index) - 1] for _, cells in header[: len(levels)]]
    varying = [(name, level) for name, level in zip(names, levels, strict=True) if len(set(level)) > 1]
    value_title = next((level[0] for level in levels if len(set(level)) == 1), "value")
    titles = [name for name, _ in varying]
    index_is_time = bool(find_columns(index).keys() & {"time", "step", "hour"})
    for number, (name, level) in enumerate(varying):
        if not name and not index_is_time and positions.form_an_axis(level) and (any(index) or len(varying) == 1):
            titles[number] = "time"
        elif len(varying) > 1 and not any(map(positions.has_digit, level)) and "sensor" not in titles:
            is_fewest = len(set(level)) == min(len(set(other)) for _, other in varying)
            titles[number] = "sensor" if is_fewest and "id" not in find_columns([name]) else name
    has_time = bool(find_columns(titles).keys() & {"time", "step", "hour", "date"})
    index = [title or ("id" if has_time or number < len(index) - 1 else "time") for number, title in enumerate(index)]
    width = len(index) + len(levels[0])
    first_line, *_, last_line = dict(header)
    source.account.remarks.append(f"lines {first_line} to {last_line} are read as its header; see --header")

    def rewrite(line: int, cells: list[str]) -> Iterator[list[str]]:
        if line < first_line:
            source.account.omit([line], Reason.NOTE)
        elif line > last_line and len(cells) != len(header[0][1]):
            source.skip(line, f"skipped the row: it has {len(cells)} cells, unlike the header", Reason.WRONG_LENGTH)
        elif line > last_line:
            for cell, *labels in zip(cells[len(index) : width], *(level for _, level in varying), strict=True):
                yield [*cells[: len(index)], *labels, cell, *cells[width:]]

    titles = [*index, *(title or "curve" for title in titles), value_title, *header[0][1][width:]]
    return sheet.rewritten(rewrite)._replace(header=titles)


def with_one_header(source: Source, sheet: Sheet, top: list[Row]) -> Sheet:
    """Return the sheet, rewritten if its first rows, `top`, include two or three levels of titles.

    Raises Unusable if there seem to be levels, but the index is not to their left.
    """
    if sheet.header or source.hints.header is not None or len(top) < 4:
        return sheet
    # Any columns to the right of the numbers, such as remarks, have no part in the levels.
    width = max((column + 1 for _, cells in top[-3:] for column, cell in enumerate(cells) if is_data(cell)), default=0)
    for start in range(min(10, len(top) - 3)):
        for depth in (2, 3):
            *rows, following = (cells[:width] for _, cells in top[start : start + depth + 1])
            if width < 4 or any(len(cells) != width for cells in (*rows, following)):
                continue
            names = list(takewhile(bool, following))
            has_names = 0 < len(names) < 4 and not any(following[len(names) :]) and not any(map(is_data, names))
            # After pandas' `reset_index`, the names of the index are in the first level, above empty cells.
            index = names if has_names else rows[0][: len(list(takewhile(lambda cell: not cell, rows[-1])))] or [""]
            if levels := _levels(rows, len(index), has_names):
                return _melt(source, sheet, top[start : start + depth + has_names], index, levels)
            if not any(following[:-1]) and _levels([cells[::-1] for cells in rows], 1, has_index_names=True):
                raise source.refuse("it has several rows of titles; put its index first, or choose one with --header")
        if is_data(top[start][1][0]):  # The data have begun.
            break
    return sheet
