"""pandas and Polars frames as curves. Columns are taken by their titles, and a time index gives the times."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_seconds

from .titles import counts_curves, find_columns, is_label


class Given(NamedTuple):
    """One curve as its owner holds it: `values` has NaN for what is missing, and `names` are its columns' titles."""

    values: Floats
    times: Floats | None = None
    names: tuple[str, ...] | None = None


class Column(NamedTuple):
    """Numbers, or with the dtype of dates or durations, or objects for anything else."""

    title: str
    cells: NDArray[Any]
    in_index: bool = False

    @property
    def numeric(self) -> bool:
        return self.cells.dtype.kind == "f"

    @property
    def temporal(self) -> bool:
        return self.cells.dtype.kind in "mM"

    @property
    def seconds(self) -> Floats:
        if self.numeric:
            return self.cells
        since = self.cells - np.datetime64(0, "s") if self.cells.dtype.kind == "M" else self.cells
        return np.asarray(since / np.timedelta64(1, "s"))


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def is_frame(data: Any) -> bool:
    """Whether it is a frame or a series. No library is imported to find out."""
    polars = sys.modules.get("polars")
    return _is_pandas(data) or bool(polars and isinstance(data, (polars.DataFrame, polars.LazyFrame, polars.Series)))


def is_series(frame: Any) -> bool:
    return hasattr(type(frame), "to_frame")


def _cells(series: Any) -> NDArray[Any]:
    import narwhals as nw

    if _is_pandas(series):
        if series.dtype.kind == "c":
            raise ValueError("numbers must be real")
        series = series.dt.to_timestamp() if str(series.dtype).startswith("period") else series
        if series.dtype == object:  # as when a column of numbers has had pd.NA in it
            series = series.where(series.notna(), None).convert_dtypes()
    column = nw.from_native(series, series_only=True)
    if column.dtype.is_numeric() or column.dtype == nw.Boolean or column.null_count() == len(column):
        return np.asarray(series.to_numpy(float, na_value=np.nan) if _is_pandas(series) else series.cast(float), float)
    if column.dtype == nw.Datetime and getattr(column.dtype, "time_zone", None):
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    cells = np.asarray(column.to_numpy())
    if cells.dtype.kind in "mM":
        return cells
    texts = cells.astype(object)
    if isinstance(texts[0], str):  # numbers or dates that were read as text
        with suppress(ValueError, TypeError):
            return texts.astype(float)
        with suppress(ValueError, TypeError):
            return np.array([round(to_seconds(text) * 1e6) for text in texts], "datetime64[us]")
    return texts


def columns_of(data: Any) -> list[Column]:
    """Those of a pandas index come first."""
    data = data.collect() if type(data).__name__ == "LazyFrame" else data
    frame = data.to_frame() if is_series(data) else data
    if not _is_pandas(frame):
        return [Column(series.name, _cells(series)) for series in frame.get_columns()]
    levels = [frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)]
    # Whole numbers with no name only number the rows.
    titles = [
        str(level.name or "time" * (level.dtype.kind == "f" and level.is_monotonic_increasing)) for level in levels
    ]
    columns = [Column(title, _cells(level), in_index=True) for title, level in zip(titles, levels, strict=True)]
    return columns + [Column(str(title), _cells(frame.iloc[:, at])) for at, title in enumerate(frame.columns)]


def _clock(columns: list[Column], kind: type[Geometry]) -> Column | None:
    """To a shape, a column of numbers is a coordinate, whatever its title."""
    roles = find_columns([column.title for column in columns])
    named = [columns[roles[role]] for role in ("time", "date", "step") if role in roles]
    counted = [column for column in named if column.numeric and (column.in_index or kind.drawing != "shape")]
    return next((column for column in (*named, *columns) if column.temporal), next(iter(counted), None))


def _keys(columns: list[Column]) -> list[Column]:
    """The columns whose titles say that they tell curves apart."""
    return [one for one in columns if "id" in find_columns([one.title]) or counts_curves(one.title)]


def _without(columns: list[Column], *others: Column | None) -> list[Column]:
    return [column for column in columns if not any(column is other for other in others)]


def _position(columns: list[Column]) -> list[Column]:
    """Latitude, then longitude."""
    roles = find_columns([column.title for column in columns])
    if len(columns) == 2 and not {"lat", "lon"} <= roles.keys():
        titles = [column.title.lower() for column in columns]
        if sorted(titles) == ["x", "y"]:
            return [columns[titles.index("y")], columns[titles.index("x")]]
        if not {"lat", "lon"} & roles.keys() and titles != ["0", "1"]:
            first, second = (column.title for column in columns)
            warnings.warn(f"{first!r} is taken as latitude and {second!r} as longitude; name them so", stacklevel=2)
        return columns[::-1] if roles.get("lat") == 1 or roles.get("lon") == 0 else columns
    if not {"lat", "lon"} <= roles.keys():
        raise ValueError(f"no columns are named lat and lon, among {', '.join(one.title for one in columns[:10])}")
    return [columns[roles["lat"]], columns[roles["lon"]]]


def one_curve(columns: list[Column], kind: type[Geometry]) -> Given:
    """A sample in each row. The rows may come in any order, if they have times."""
    clock = _clock(columns, kind)
    values = [one for one in _without(columns, clock) if one.numeric and not one.in_index]
    values = _without(values, *_keys(values), *(one for one in values if is_label(one.title))) or values
    if not values:
        raise ValueError("it has no column of numbers")
    values = _position(values) if kind.geographic else values
    table, titles = np.column_stack([column.cells for column in values]), tuple(column.title for column in values)
    names = titles if len(set(titles)) == len(titles) > 1 and not kind.geographic else None
    if clock is None:
        return Given(table, None, names)
    order = np.argsort(clock.seconds, kind="stable")
    if (same := np.diff(clock.seconds[order]) == 0).any():
        raise ValueError(f"two rows have the time {clock.cells[order][same.argmax()]}; is it more than one curve?")
    return Given(table[order], clock.seconds[order], names)


def _rows_of(keys: list[Column]) -> list[list[int]]:
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.cells.astype(str).tolist() for column in keys), strict=True)):
        rows.setdefault(key, []).append(row)
    return list(rows.values())


def _split(columns: list[Column], keys: list[Column]) -> Iterator[list[Column]]:
    for rows in _rows_of(keys):
        yield [column._replace(cells=column.cells[rows]) for column in _without(columns, *keys)]


def many_curves(data: Any, kind: type[Geometry]) -> Iterator[Any]:
    """Each curve's columns if an id repeats, in the order of their first rows. Otherwise each row is a function."""
    if is_series(data):  # its cells are curves
        yield from data.to_list()
        return
    columns = columns_of(data)
    clock, count = _clock(columns, kind), len(columns[0].cells) if columns else 0
    keys = _keys(columns)
    if clock and not keys:  # an outer level of the index, a name, or a number under which no time comes twice
        others, repeated = _without(columns, clock), len(_rows_of([clock])) < count
        keys = [one for one in others if (one.in_index and one.title) or one.cells.dtype == object][:1]
        whole = (one for one in others[:5] if repeated and one.numeric and not (one.in_index or (one.cells % 1).any()))
        keys = keys or [one for one in whole if len(_rows_of([one, clock])) == count][:1]
    if keys and 2 * len(_rows_of(keys)) <= count:
        yield from _split(columns, keys)
        return
    values = [one for one in _without(columns, clock, *_keys(columns)) if one.numeric and not one.in_index]
    values = [column for column in values if not is_label(column.title)]
    numbered = 2 * sum(any(map(str.isdigit, column.title)) for column in values) > len(values) > 3
    if kind.name != "function" or not values or (clock and not clock.in_index and not numbered):
        raise ValueError(
            "no column of this frame says which rows make one curve; pass frame.groupby(...), or a list of frames"
        )
    yield from np.column_stack([column.cells for column in values])


def groups(data: Any) -> Iterator[list[Column]]:
    """The frames of a `groupby` or a `group_by`, without the columns that they were grouped by."""
    by = data.keys if hasattr(data, "ngroups") else [part for one in data.by for part in np.ravel(one).tolist()]
    titles = {
        key if isinstance(key, str) else getattr(key, "name", None) for key in (by if isinstance(by, list) else [by])
    }
    if getattr(data, "maintain_order", True) is False:
        raise ValueError("Polars would give these groups in any order; use group_by(..., maintain_order=True)")
    for _, frame in data:
        yield [column for column in columns_of(frame) if column.title not in titles]


def is_grouped(data: Any) -> bool:
    return type(data).__name__.endswith("GroupBy")
