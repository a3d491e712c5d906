"""Which columns of a table tell its curves apart. One may not be enough: a machine and a cycle, a meter and a date."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from math import isfinite
from statistics import median

from stormdepth.connectors.readers.tables.sheets.cells import MISSING
from stormdepth.connectors.readers.tables.sheets.dates import looks_dated, looks_timed, mostly
from stormdepth.core.batch.titles import counts_curves, find_columns, simplify
from stormdepth.core.geometry import MAX_DIMENSIONS

from .grid import Table

Ids = tuple[int, ...]

_THINGS = re.compile(
    r"(mmsi|imo|callsign|icao|icao24|tail|registration|aircraft|vessel|ship|buoy|drifter|float|platform|vehicle|device"
    r"|tag|animal|individual|individuallocalidentifier|machine|meter|station|engine|asset|patient|participant|member"
    r"|ensemble|serial)(name|no|nr|num|number|code)?"
)
_SENSORS = re.compile(
    r"(sensor|variable|var|channel|signal|metric|measure|measurement|parameter|quantity|field|axis|tag)(name|id|no)?"
)
_NOTES = re.compile(r"notes?|comments?|remarks?|flag|quality|qc|weekday|dayofweek|dow")
_LAST_RESORT = re.compile(r"units?|state|mode|phase|source")  # these more often describe a row than name its curve


class Keys:
    """Counts in a table's sample. `free` are the columns that may be taken, and `named` has the roles of the titles."""

    def __init__(self, table: Table, free: Sequence[int], named: Mapping[str, int]) -> None:
        self._table, self._free, self._named = table, free[:50], named
        self._group = (named["group"],) if "group" in named else ()
        self.rows, self.count = len(table.cells(0)), cache(self._count)

    def of_rows(self, columns: Ids) -> list[tuple[str, ...]]:
        return list(zip(*map(self._table.cells, columns), strict=True)) if columns else [()] * self.rows

    def _count(self, columns: Ids) -> int:
        return len(set(self.of_rows(columns)))

    def _title(self, column: int) -> str:
        return self._table.header[column] if self._table.header else ""

    def is_named(self, column: int) -> bool:
        """Whether its title says that it is an id."""
        title = self._title(column)
        thing = _THINGS.fullmatch(simplify(title)) or (simplify(title) == "unit" and column in self._free[:1])
        return "id" in find_columns([title]) or counts_curves(title) or bool(thing)

    def is_note(self, column: int) -> bool:
        return bool(_NOTES.fullmatch(simplify(self._title(column))))

    def _is_text(self, column: int) -> bool:
        """Words, and not notes or dates."""
        cells = self._table.cells(column)
        if self.is_note(column):
            return False
        if 2 * sum(cell.lower() in MISSING for cell in cells[:40]) > len(cells[:40]):
            return False
        return not (self._table.is_numeric(column) or mostly(looks_dated, cells) or mostly(looks_timed, cells))

    def is_whole(self, column: int) -> bool:
        return all(cell.removesuffix(".0").isdigit() for cell in set(self._table.cells(column)) - {""})

    def _is_sensor(self, column: int) -> bool:
        return bool(_SENSORS.fullmatch(simplify(self._title(column))))

    def _describes(self, column: int) -> bool:
        return column == self._named.get("status") or bool(_LAST_RESORT.fullmatch(simplify(self._title(column))))

    def _in_order(self, ids: Ids) -> Ids:
        """The thing comes before its cycle or its date, wherever their columns stand."""
        cells = self._table.cells
        return tuple(sorted(ids, key=lambda at: (counts_curves(self._title(at)) or mostly(looks_dated, cells(at)), at)))

    def _repeats(self, ids: Ids) -> bool:
        """Whether a key has two rows or more, as a rule. The first rows of a long table need not show that."""
        return 2 * self.count(ids) <= self.rows or self._table.partial

    def _candidates(self, *taken: int) -> list[int]:
        """The usual names first. Then other ids and words from the left, and last those that count repetitions."""
        free = [at for at in self._free if at not in taken and at != self._named.get("group")]
        usual = [at for role in ("id", "name") if (at := self._named.get(role)) is not None and at in free]
        titled = [at for at in free if self.is_named(at) and (self.is_whole(at) or not self._table.is_numeric(at))]
        others = [at for at in free if self._is_text(at) or (at in titled and not counts_curves(self._title(at)))]
        vague = [at for at in others if at not in titled and self._describes(at)]
        varied = [at for at in others if at not in vague and (self.count((at,)) > 1 or self._table.partial)]
        return list(dict.fromkeys([*usual, *sorted(varied, key=self._is_sensor), *titled, *others]))

    def first(self, time: Mapping[str, int], sure_only: bool = False) -> Ids:
        """The likeliest id. With no title or words to go by, it is the first column."""
        found = self._candidates(*time.values())
        found = [at for at in found if self.count((at,)) < self.rows or self._table.partial] or found
        rest = [at for at in self._free[:1] if at not in time.values() and not sure_only and self.is_whole(at)]
        return tuple([*found, *rest][:1])

    def _steps(self, ids: Ids, column: int) -> list[float]:
        """From each row to the next of the same key."""
        curves: dict[tuple[str, ...], list[float]] = defaultdict(list)
        numbers = self._table.numbers.read_all(self._table.cells(column)).tolist()
        for key, number in zip(self.of_rows(ids), numbers, strict=True):
            curves[key] += [number] * isfinite(number)
        return [b - a for curve in curves.values() for a, b in pairwise(curve)]

    def time_within(self, ids: Ids) -> dict[str, int]:
        """A column with no such title that is the time: the curves share its values, or it only rises or falls."""
        later = [at for at in self._free if at > max(ids)] + [at for at in self._free if at < min(ids)]
        numeric = [at for at in later if self._table.is_numeric(at)]
        for at in later[:3] if len(numeric) > 1 else ():
            if at in numeric and self.count((*ids, at)) > 0.95 * self.rows:
                rising = [step > 0 for step in self._steps(ids, at)]
                if 1.5 * self.count((at,)) <= self.rows or abs(2 * sum(rising) - len(rising)) > 0.9 * len(rising):
                    return {"time": at}
            if at not in numeric or self.is_named(at):
                ids = (*ids, at)
            elif not self._table.header:
                break
        return {}

    def completed(self, ids: Ids, time: Mapping[str, int]) -> Ids:
        """With the columns that count repetitions, and those without which a curve would have a time twice."""
        table, clock = self._table, tuple(time.values())
        spare = [at for at in self._free if at not in (*ids, *clock)]
        for at in (at for at in spare if ids and counts_curves(self._title(at))):
            if self.count(ids) - table.partial < self.count((*ids, at)) <= self.rows / 2:
                ids = (*ids, at)
        days = [at for at in spare if not table.is_numeric(at) and mostly(looks_dated, table.cells(at))]
        whole = [at for at in [at for at in spare if table.is_numeric(at)][:-1] if self.is_whole(at)]
        for at in dict.fromkeys([*self._candidates(*clock), *days, *whole]) if clock else ():
            distinct = self.count((*self._group, *ids, *clock))
            if distinct > 0.9 * self.rows:
                break
            if self.count((*self._group, *ids, at, *clock)) > 1.2 * distinct and self._repeats((*ids, at)):
                ids = (*ids, at)
        return self._in_order(ids)

    def channel_among(self, ids: Ids, time: Mapping[str, int], fixed: bool) -> tuple[Ids, int | None]:
        """In a tidy table, one column says which sensor each row is of. `fixed` ids stay as they are."""
        clock = tuple(time.values())
        if not fixed:
            found = [at for at in ids if self._is_sensor(at) and len(ids) > 1]
        else:
            needed = not clock or self.count((*ids, *clock)) < 0.9 * self.rows
            found = [at for at in self._free if needed and at not in clock and self._is_sensor(at)]
        channel = next((at for at in found if 1 < self.count((at,)) <= MAX_DIMENSIONS), None)
        return tuple(at for at in ids if at != channel), channel

    def made_unique(self, ids: Ids, spare: Sequence[int]) -> Ids:
        """For a table with a curve in each row. A few rows that repeat are slips, and change nothing."""
        more = ids
        for at in spare[:20]:
            distinct = self.count((*self._group, *more))
            if distinct < 0.9 * self.rows and self.count((*self._group, *more, at)) > distinct:
                more = (*more, at)
        return self._in_order(more) if self.count((*self._group, *more)) >= 0.9 * self.rows else ids

    def _storm_number(self) -> int | None:
        titles = [simplify(title) for title in self._table.header]
        loose = ("stormnumber",) * ("name" in self._named) + ("number", "num", "no")
        at = self._named.get("number", next((titles.index(title) for title in loose if title in titles), None))
        return at if at is not None and self.is_whole(at) and self.count((at,)) < self.rows else None

    def of_tracks(self, time: Mapping[str, int], position: Ids) -> Ids:
        """A storm's number comes before its name, which changes as it grows."""
        clock, own, number = tuple(time.values()), self._named.get("id"), self._storm_number()
        if own is not None and (self._table.counts_rows(own) or self.count((own,)) == self.rows > 9):
            own = None  # it numbers the fixes, not the tracks
        if number is not None and own in (None, number):
            return number, *self._group
        titled = [at for at in self._free if self.is_named(at) and at not in (*clock, self._named.get("id"))]
        if own is None and not titled and "name" in self._named:
            return (self._named["name"],)
        ids = tuple(titled[:1] if own is None else [own])
        for at in dict.fromkeys([*titled, *self._group, *self._candidates(*clock, *position)]):
            if not self.count(ids) < self.count((*ids, at)) <= self.rows / 2:
                continue
            moments = self.count((*ids, *clock))
            clashing = bool(clock) and moments < 0.7 * self.count((*ids, *clock, *position))
            counter = counts_curves(self._title(at))
            if (
                (clashing and self.count((*ids, at, *clock)) > moments)
                or counter
                or (not (ids or at in self._group or self._describes(at)) and self._leaps(at, position))
            ):
                ids = (*ids, at)
        return ids

    def _leaps(self, column: int, position: Ids) -> bool:
        """Whether the position moves far more where this column changes than from one of a key's rows to its next."""
        changes = [a != b for a, b in pairwise(self._table.cells(column))]
        for at in position:
            across = [abs(step) for step, changed in zip(self._steps((), at), changes, strict=False) if changed]
            within = [abs(step) for step in self._steps((column,), at)]
            if across and within and median(across) > max(5 * median(within), 0.5):
                return True
        return False
