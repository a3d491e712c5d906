"""Find a table's layout. One is taken only on evidence: where two are plausible, the refusal gives both."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from stormdepth.connectors.readers.tables.sheets.dates import looks_dated, mostly
from stormdepth.core.batch.titles import find_columns, is_label, simplify
from stormdepth.core.geometry import MAX_DIMENSIONS

from . import evidence, positions
from .clock import find_time, is_clock, roles_of
from .evidence import Evidence
from .grid import NoTable, Table, is_data
from .keys import Keys
from .layout import Form, Layout, asked

_LABELS = ("id", "date", "time", "name", "year", "day", "month", "step")  # the roles that can name a row
_UNKNOWN = " If it is an agency's track file, that format is not among those in docs/files.md."
_MELTED = re.compile(r"variable|var|key|name|column|attribute|period|slot|interval|term|tenor|maturity|timepoint|when")


class Guess:
    """What the options leave open is settled by the titles, and then by the numbers. Raises Unusable or NoTable."""

    def __init__(self, table: Table) -> None:
        self.table, self.asked = table, asked(table)
        given = {column for named in self.asked if isinstance(named, tuple) for column in named}
        count, ignored = len(table.titles), self.asked.ignore or ()
        self.named = find_columns([title * (at not in ignored) for at, title in enumerate(table.header)])
        numbered = table.counts_rows(0) and not table.counts_rows(table.width - 1)
        self.aside = {at for at, title in enumerate(table.titles) if is_label(title)} | ({0} if numbered else set())
        self.free = [at for at in range(count) if at not in given and not table.is_blank(at)]
        open_titles = [(title or "?") * (at not in given) for at, title in enumerate(table.titles)]
        self.time = roles_of(table, self.asked.time) if isinstance(self.asked.time, tuple) else {}
        if self.asked.time is None:
            self.time = find_time(table, open_titles)
        self.labels = {role: at for role in ("name", "group") if (at := self.named.get(role)) is not None}
        self.keys = Keys(table, [at for at in self.free if at not in self.aside], self.named)

    def _values(self, *taken: int | None) -> tuple[int, ...]:
        if isinstance(self.asked.values, tuple):
            return tuple(at for at in self.asked.values if self.table.is_numeric(at) or self.table.is_blank(at))
        table = self.table
        numeric = [at for at in self.free if at not in taken and table.is_numeric(at)]
        roles = {at for role, at in self.named.items() if role not in ("status", "number", "step", "time")}
        steps = {at for at in numeric if at == self.named.get("step") and self.keys.is_whole(at)}
        steps |= {at for at in numeric[:50] if is_clock(table, at) or self.keys.is_note(at)}
        # A title such as "target" or "index" sets a column aside only if there is another.
        last = [at for at in numeric[-1:] if table.header and table.header[at] and at > 0 and at not in roles]
        others = self.aside | roles | steps
        return tuple([at for at in numeric if at not in others] or last)

    def _titles(self, columns: Sequence[int]) -> list[str]:
        return [self.table.header[at] for at in columns] if self.table.header else []

    def layout(self) -> Layout:
        ids, time, cut = self.asked.ids, self.asked.time, self.table.source.hints.cut
        if ids == "row" or time == "header":
            return self._wide()
        if ids == "header":
            return self._columns()
        if (fixes := self._fixes()) is not None:
            return fixes
        values = self._values(*self.time.values())
        axis = len(values) > 3 and positions.give_axis(self._titles(values))
        if (time is not None or cut or not axis) and (long := self._long(forced=bool(cut) or ids == "file")):
            return long
        if not self.table.header or not self.named:
            before = self.table.header
            self.table.promote_positions()
            if self.table.header is not before:
                return Guess(self.table)._wide()
        return self._rows_or_columns()

    def _fixes(self) -> Layout | None:
        table, named, values, hints = self.table, self.named, self.asked.values, self.table.source.hints
        position = tuple(named[role] for role in ("lat", "lon") if role in named)
        if values is not None and (set(values) != set(position) or hints.geometry not in (None, "track")):
            return None
        if len(position) == 1 and values is None and len(self._values()) < 8:
            missing = "longitude" if "lat" in named else "latitude"
            raise table.source.refuse(f"it has no column named {missing}; name its columns with --values", table.line)
        if len(position) < 2:
            return None
        others = self._values(*self.time.values())
        if len(others) >= 8 and (not self.time or positions.give_axis(self._titles(others))) and values is None:
            return None  # stations, each with its position and its curve
        if not self.time and self.asked.time is None:
            raise table.source.refuse(
                "it has latitude and longitude, but no column named time or date; name one with --time, "
                "or give --time row if the fixes are evenly timed and in order",
                table.line,
            )
        ids = self.asked.ids if self.asked.ids is not None else self.keys.of_tracks(self.time, position)
        ids = ids if isinstance(ids, tuple) else ()
        places = {self.keys.count((*ids, *position)), self.keys.count(ids)}
        if values is None and others and len(places) == 1 and 4 * min(places) <= self.keys.rows:
            return None  # stations again, with a row for each reading
        return Layout("fixes", ids, self.time, position, labels=self.labels)

    def _melted(self) -> int | None:
        """The column into which pandas' `melt` has put the titles of a wide table, if those were its times."""
        table = self.table
        for at in self.free[:20] if table.header and self.asked.time is None else ():
            if not _MELTED.fullmatch(simplify(table.header[at])):
                continue
            labels, others = list(dict.fromkeys(table.cells(at))), [one for one in self.time.values() if one != at]
            by_day = all(mostly(looks_dated, table.cells(column)) for column in others)
            values = [column for column in self._values(at, *others) if not self.keys.is_named(column)]
            enough = len(labels) > 2 or table.partial
            if enough and len(values) == 1 and (not others or (by_day and positions.give_axis(labels))):
                return at
        return None

    def _long(self, forced: bool) -> Layout | None:
        keys, given, melted = self.keys, self.asked.ids, self._melted()
        time = self.time if melted is None else {"time": melted}
        ids = given if isinstance(given, tuple) else () if given else keys.first(time, forced)
        if not time and self.asked.time is None and ids:
            time = keys.time_within(ids)
        words = set(self.asked.values) - set(self._values()) if isinstance(self.asked.values, tuple) else set()
        ids, channel = keys.completed(ids, time) if given is None else ids, min(words, default=None)
        if self.asked.values is None:
            ids, channel = keys.channel_among(ids, time, fixed=given is not None)
        labels = {role: at for role, at in self.labels.items() if at not in (channel, *time.values())}
        layout = Layout("long", ids, time, self._values(*ids, *time.values(), channel), channel, labels)
        sure = bool(given) or melted is not None or any(map(keys.is_named, ids))
        if forced or (given and self.asked.time is not None):
            return layout
        if not self._is_long(layout, sure, bool(self.time) or melted is not None):
            return None
        table, count = self.table, len(layout.values)
        dated = any(mostly(looks_dated, table.cells(at)) for at in time.values())
        if not (table.header or table.source.hints.geometry or self.asked.values) and count > (1 if dated else 3):
            raise table.source.refuse(
                f"it has no header to say what its {count} columns of values are. If it is {layout.said(table)}, pass "
                f"that; for tracks, give the latitude and longitude as --values, with --geometry track.{_UNKNOWN}"
            )
        return layout

    def _is_long(self, layout: Layout, sure_of_id: bool, sure_of_time: bool) -> bool:
        """Its keys repeat, and its times do not repeat within a key."""
        table, keys, ids, values = self.table, self.keys, layout.ids, layout.values
        clock, curves, titles = tuple(layout.time.values()), keys.count(ids), self._titles(values)
        if not ids or not values or (curves == keys.rows and not (table.partial and sure_of_id and clock)):
            return False
        stem = positions.shared_stem(titles)
        counted_off = len(values) > 7 and stem and not positions.name_sensors(titles)
        if counted_off and (len(values) > MAX_DIMENSIONS or evidence.weigh(table, values).along):
            return False
        if (sure_of_id and sure_of_time) or 2 * curves > keys.rows:
            return sure_of_id and sure_of_time
        if not clock:
            in_runs = sum(a != b for a, b in pairwise(keys.of_rows(ids))) + 1 == curves
            return sure_of_id and in_runs and (len(values) == 1 or evidence.weigh(table, values).upright)
        # With no name for the id, a wide table with a column of classes or notes must not pass for long.
        if keys.count((*ids, *clock, *([] if layout.channel is None else [layout.channel]))) <= 0.8 * keys.rows:
            return False
        several = curves > 1 or table.partial
        narrow = len(values) <= (3 if several else 1) or (several and not stem)
        return sure_of_id or 1.5 * keys.count(clock) <= keys.rows or (narrow and sure_of_time and bool(titles))

    def _label_column(self) -> int | None:
        table, header, free = self.table, self.table.header, self.free
        if named := [self.named[role] for role in _LABELS if self.named.get(role) in free]:
            return named[0]
        corner = header and not is_data(header[0]) and is_data(header[-1]) and not (header[0] and 0 in self.aside)
        if 0 in free and (corner or mostly(looks_dated, table.cells(0))):
            return 0
        numbered = 0 in free and (table.counts_rows(0) or header[:1] == [""])
        texts = [at for at in free[: 1 + numbered] if not table.is_numeric(at)]
        titled = [at for at in free[:4] if self.keys.is_named(at)]
        return next(iter([*texts, *titled]), 0 if numbered else None)

    def _wide(self) -> Layout:
        table, given, label = self.table, self.asked.ids, self._label_column()
        ids = given if isinstance(given, tuple) else () if given or label is None else (label,)
        values = self._values(*ids)
        if self.asked.values is None:
            values = evidence.on_the_axis(table, values) if table.header else evidence.without_class(table, values)
        if ids and given is None:
            spare = [at for at in self.free if at not in (*values, *self.aside, *self.labels.values())]
            ids = self.keys.made_unique(ids, spare)
        if len(values) < 2:
            raise NoTable("a curve in a row takes two or more columns of numbers")
        if table.source.hints.cut:
            raise table.source.refuse("--cut is for a series that runs down the rows, and this has a curve in each row")
        return Layout("wide", ids, {}, values, labels=self.labels)

    def _columns(self) -> Layout:
        """With no title for it, the time is a first column that only rises."""
        table, first, time = self.table, next(iter(self.free), 0), self.time
        if not time and self.asked.time is None and table.is_numeric(first) and first not in self.named.values():
            cells = evidence.numbers(table, [first])[:, 0]
            time = {"time": first} if len(cells) > 7 and (cells[1:] > cells[:-1]).all() else {}
        return Layout("columns", (), time, self._values(*time.values()))

    def _rows_or_columns(self) -> Layout:
        """A table with no id that repeats: a curve in each row, one in each column, or one long series."""
        table, by_column = self.table, self._columns()
        values, clock = by_column.values, tuple(by_column.time.values())
        if not values:
            raise NoTable("it has no column of numbers that could be a curve's values")
        if not table.header and self.asked.values is None:
            evidence.check_rows_alike(table, self.free, values)
        titles, weighed = self._titles(values), evidence.weigh(table, values)
        dated = bool(clock) and (len(clock) > 1 or mostly(looks_dated, table.cells(clock[0])))
        has_id = self.asked.ids is not None or any(self.keys.is_named(at) for at in self.free[:3] if at not in values)
        if clock and not has_id and self.keys.count(clock) > 0.9 * self.keys.rows:
            form = self._with_times_down_the_side(titles, weighed, dated)
        else:
            form = self._with_no_times(titles, weighed, has_id)
        if form is None or len(values) < 2:
            raise self._doubt(by_column, dated, weighed.unlike)
        return self._wide() if form == "wide" else by_column

    def _with_times_down_the_side(self, titles: list[str], weighed: Evidence, dated: bool) -> Form | None:
        """A date often names a curve, as in a table of yields. A time that is no date seldom does."""
        columns, stem, axis = set(self.time.values()), positions.shared_stem(titles), positions.give_axis(titles)
        periods = any(self.named.get(role) in columns for role in ("date", "year", "month", "day"))
        stopwatch = bool(columns) and not (dated or periods)
        if positions.name_curves(titles) or (stopwatch and mostly(looks_dated, titles)):
            return "columns"
        alike = len(titles) > 2 and not weighed.unlike and not positions.name_sensors(titles)
        if (stopwatch or self.asked.time is not None or not columns) and weighed.upright and alike:
            return "columns"
        if axis:
            return "wide"
        if weighed.enough and titles and not stem and 2 * sum(map(positions.has_number, titles)) < len(titles):
            return None  # as Open, High, Low and Close, which may well be alike
        if weighed.along and not weighed.unlike and not (stopwatch and weighed.down):
            return "wide"
        lettered = len(titles) > 3 and len(stem or "") == 1 and not positions.name_sensors(titles)  # as v1, v2, ...
        if periods and lettered and not (weighed.down and weighed.unlike):
            return "wide"
        nothing_against = not (stopwatch or weighed.down or (weighed.unlike and weighed.enough))
        return "wide" if nothing_against and (stem or not weighed.enough or not titles) else None

    def _with_no_times(self, titles: list[str], weighed: Evidence, has_id: bool) -> Form | None:
        stem = positions.shared_stem(titles)
        if positions.give_axis(titles) or self.asked.ids or self.asked.values or (has_id and stem):
            return "wide"
        if weighed.upright:
            return "columns" if positions.name_curves(titles) else None
        records = weighed.unlike and (weighed.down or bool(titles and not stem))
        return "wide" if not records and (weighed.along or stem or not titles or not weighed.enough) else None

    def _doubt(self, by_column: Layout, dated: bool, unlike: bool) -> Exception:
        table, values = self.table, by_column.values
        series = by_column._replace(form="long")
        readings = [
            f"one long series with no id, to be cut into curves: {series.options(table, '1d' if dated else '100')}"
        ]
        # A column of whole numbers that comes in runs may be an id that has no such title.
        for at in values[:20] if len(values) > 1 else ():
            runs = Counter(table.cells(at))
            if 1 < len(runs) <= self.keys.rows / 4 and all(cell.isdigit() for cell in runs):
                keyed = series._replace(ids=(at,), values=tuple(other for other in values if other != at))
                readings.insert(0, keyed.said(table))
                break
        if len(values) > 1:
            first = tuple(by_column.time.values())
            readings += [by_column.said(table), Layout("wide", first, {}, values).said(table)]
        else:
            readings.append(f"one curve: {series.options(table)}")
        why = (
            "its columns hold different quantities, and none is known as an id" if unlike else "its layout is not clear"
        )
        unknown = _UNKNOWN * (not table.header)
        return table.source.refuse(f"{why}. It could be {'; or '.join(readings)} (pass one of these).{unknown}")
