"""Read curves from pandas and Polars frames.

A frame is first turned into a list of `Column` objects, so that the rest of the code does not depend on either library.
The columns' titles then decide their roles, and a time index or a time column gives the times.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.sphere import MAX_WRITTEN_LONGITUDE
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_seconds

from .titles import counts_curves, find_columns, is_label

# If more than this share of the rows contradict an earlier row, they are not mistakes, but rows of other curves.
MAX_CONFLICTS = 0.2
_KEY_CANDIDATES = 5  # Only this many leading columns are tested for being a numeric id without a telling title.


class Given(NamedTuple):
    """One curve as the caller gave it, before any check.

    Attributes
    ----------
    values : ndarray of shape (samples, dim)
        The samples, with NaN for missing numbers.
    times : ndarray or None
        The time of each sample, if the curve came with times.
    names : tuple of str, or None
        The titles of the columns, if they can be used to match the columns with those of other curves.
    dated : bool
        Whether the times came from dates, and so are seconds since 1970.
    repeats : int
        The number of rows that were left out because an earlier row has the same time and other values.
    """

    values: Floats
    times: Floats | None = None
    names: tuple[str, ...] | None = None
    dated: bool = False
    repeats: int = 0


class Column(NamedTuple):
    """A column of a frame, or a level of a pandas index.

    The cells are floats, dates or durations. Anything else is kept as Python objects.
    """

    title: str
    cells: NDArray[Any]
    in_index: bool = False

    @property
    def numeric(self) -> bool:
        return self.cells.dtype.kind == "f"

    @property
    def temporal(self) -> bool:
        """Whether the cells are dates or durations."""
        return self.cells.dtype.kind in "mM"

    @property
    def seconds(self) -> Floats:
        """The cells as times. Dates become seconds since 1970, durations become seconds, and numbers are kept."""
        if self.numeric:
            return self.cells
        durations = self.cells - np.datetime64(0, "s") if self.cells.dtype.kind == "M" else self.cells
        return np.asarray(durations / np.timedelta64(1, "s"))


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def is_frame(data: Any) -> bool:
    """Return whether the data is a pandas or Polars frame or series, without importing either library."""
    if _is_pandas(data):
        return True
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(data, (polars.DataFrame, polars.LazyFrame, polars.Series))


def is_series(frame: Any) -> bool:
    """Return whether something that `is_frame` accepts is a single series."""
    return hasattr(type(frame), "to_frame")


def is_grouped(data: Any) -> bool:
    """Return whether the data is the result of pandas' `groupby` or Polars' `group_by`."""
    return type(data).__name__.endswith("GroupBy")


def _cells(series: Any) -> NDArray[Any]:
    """Convert a series to the cells of a `Column`."""
    import narwhals as nw

    if _is_pandas(series):
        if series.dtype.kind == "c":
            raise ValueError("numbers must be real")
        if str(series.dtype).startswith("period"):
            series = series.dt.to_timestamp()
        if series.dtype == object:  # A column of numbers has this type after it has held pd.NA.
            series = series.where(series.notna(), None).convert_dtypes()
    column = nw.from_native(series, series_only=True)
    if column.dtype.is_numeric() or column.dtype == nw.Boolean or column.null_count() == len(column):
        numbers = series.to_numpy(float, na_value=np.nan) if _is_pandas(series) else series.cast(float)
        return np.asarray(numbers, float)
    if column.dtype == nw.Datetime and getattr(column.dtype, "time_zone", None):
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    cells = np.asarray(column.to_numpy())
    if cells.dtype.kind in "mM":
        return cells
    objects = cells.astype(object)
    if isinstance(objects[0], str):  # These may be numbers or dates that were read as text.
        with suppress(ValueError, TypeError):
            return times_from_objects(objects)
    return objects


def times_from_objects(objects: NDArray[Any]) -> NDArray[Any]:
    """Convert Python's dates, durations or numbers, or such things written as text, to the cells of a `Column`."""
    with suppress(ValueError, TypeError):
        return objects.astype(float)
    if isinstance(objects[0], timedelta):
        return objects.astype("timedelta64[us]")
    return np.array([round(to_seconds(str(date)) * 1e6) for date in objects], "datetime64[us]")


def _index_title(level: Any) -> str:
    """Return the title of a level of a pandas index.

    An unnamed level of increasing floats is taken for the time. Any other unnamed level gets no title.
    """
    if level.name:
        return str(level.name)
    return "time" if level.dtype.kind == "f" and level.is_monotonic_increasing else ""


def columns_of(data: Any) -> list[Column]:
    """Return the columns of a frame or a series. The levels of a pandas index come first."""
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    frame = data.to_frame() if is_series(data) else data
    if not _is_pandas(frame):
        return [Column(series.name, _cells(series)) for series in frame.get_columns()]
    levels = [frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)]
    index_columns = [Column(_index_title(level), _cells(level), in_index=True) for level in levels]
    data_columns = [Column(str(title), _cells(frame.iloc[:, position])) for position, title in enumerate(frame.columns)]
    return index_columns + data_columns


def _time_column(columns: list[Column], geometry_type: type[Geometry]) -> Column | None:
    """Return the column that holds the times, or None. Dates and durations are preferred to plain numbers."""
    roles = find_columns([column.title for column in columns])
    titled_as_time = [columns[roles[role]] for role in ("time", "date", "step") if role in roles]
    for column in (*titled_as_time, *columns):
        if column.temporal:
            return column
    for column in titled_as_time:
        # For an open curve or an outline, a column of numbers outside the index is a coordinate, whatever its title.
        if column.numeric and (column.in_index or geometry_type.drawing != "shape"):
            return column
    return None


def _key_columns(columns: list[Column]) -> list[Column]:
    """Return the columns whose titles say that they identify a curve."""
    return [column for column in columns if "id" in find_columns([column.title]) or counts_curves(column.title)]


def _without(columns: list[Column], *excluded: Column | None) -> list[Column]:
    """Return the columns other than those excluded. Columns are compared by identity, because they hold arrays."""
    return [column for column in columns if not any(column is other for other in excluded)]


def _numeric_data(columns: list[Column]) -> list[Column]:
    """Return the columns of numbers that are not part of an index."""
    return [column for column in columns if column.numeric and not column.in_index]


def _position_columns(columns: list[Column]) -> list[Column]:
    """Return the column of latitudes and the column of longitudes, in that order."""
    roles = find_columns([column.title for column in columns])
    if "lat" in roles and "lon" in roles:
        return [columns[roles["lat"]], columns[roles["lon"]]]
    if len(columns) != 2:
        listed = ", ".join(column.title for column in columns[:10])
        raise ValueError(f"no columns are named lat and lon, among {listed}")
    titles = [column.title.lower() for column in columns]
    if sorted(titles) == ["x", "y"]:
        return [columns[titles.index("y")], columns[titles.index("x")]]
    if "lat" not in roles and "lon" not in roles and titles != ["0", "1"]:
        first, second = (column.title for column in columns)
        warnings.warn(f"{first!r} is taken as latitude and {second!r} as longitude; name them so", stacklevel=2)
    return columns[::-1] if roles.get("lat") == 1 or roles.get("lon") == 0 else columns


def one_curve(columns: list[Column], geometry_type: type[Geometry]) -> Given:
    """Read a frame that has one sample in each row. If the rows have times, they may come in any order.

    Of several rows with one time, the first is kept, as it is in a file. Raises ValueError if the frame has no suitable
    columns, or if many rows share their times.
    """
    time_column = _time_column(columns, geometry_type)
    numeric = _numeric_data(_without(columns, time_column))
    labels = [column for column in numeric if is_label(column.title)]
    # Ids and labels are left out, unless the frame has nothing else.
    value_columns = _without(numeric, *_key_columns(numeric), *labels) or numeric
    if not value_columns:
        raise ValueError("it has no column of numbers")
    if geometry_type.geographic:
        value_columns = _position_columns(value_columns)
    values = np.column_stack([column.cells for column in value_columns])
    if geometry_type.geographic:  # Longitudes may run on past 360 where a track crosses Greenwich.
        values[:, 1] = np.where(np.abs(values[:, 1]) <= MAX_WRITTEN_LONGITUDE, np.fmod(values[:, 1], 360), values[:, 1])
    titles = tuple(column.title for column in value_columns)
    has_distinct_titles = len(titles) > 1 and len(set(titles)) == len(titles)
    names = titles if has_distinct_titles and not geometry_type.geographic else None
    if time_column is None:
        return Given(values, None, names)
    order = np.argsort(time_column.seconds, kind="stable")
    times = time_column.seconds[order]
    values = values[order]
    is_repeat = np.append(False, np.diff(times) == 0)[: len(times)]
    is_copy = ((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))).all(axis=1)
    conflicts = np.flatnonzero(is_repeat[1:] & ~is_copy)
    if len(conflicts) > MAX_CONFLICTS * len(times):
        repeated_time = time_column.cells[order][conflicts[0]]
        raise ValueError(f"two rows have the time {repeated_time}; is it more than one curve?")
    dated = time_column.cells.dtype.kind == "M"
    return Given(values[~is_repeat], times[~is_repeat], names, dated, len(conflicts))


def _rows_by_key(keys: list[Column]) -> list[list[int]]:
    """Group the row numbers by their cells in the key columns, in the order of each group's first row."""
    rows: dict[tuple[str, ...], list[int]] = {}
    texts = [column.cells.astype(str).tolist() for column in keys]
    for row, key in enumerate(zip(*texts, strict=True)):
        rows.setdefault(key, []).append(row)
    return list(rows.values())


def _guess_key(columns: list[Column], time_column: Column) -> list[Column]:
    """Return a list of the one column that seems to identify the curves, or an empty list, when no title says which.

    The first choice is a named level of the index or a column of text. If some times repeat, the second choice is a
    column of whole numbers within each of which no time repeats.
    """
    candidates = _without(columns, time_column)
    for column in candidates:
        if (column.in_index and column.title) or column.cells.dtype == object:
            return [column]
    row_count = len(time_column.cells)
    if len(_rows_by_key([time_column])) < row_count:
        for column in _numeric_data(candidates[:_KEY_CANDIDATES]):
            if not (column.cells % 1).any() and len(_rows_by_key([column, time_column])) == row_count:
                return [column]
    return []


def _are_numbered(columns: list[Column]) -> bool:
    """Return whether there are over three columns and most of their titles hold a digit, as in "v1", "v2" and so on."""
    with_digits = sum(any(map(str.isdigit, column.title)) for column in columns)
    return len(columns) > 3 and 2 * with_digits > len(columns)


def many_curves(data: Any, geometry_type: type[Geometry]) -> Iterator[Any]:
    """Yield the curves of a frame or a series, each in a form that `arrays.given` accepts.

    A series has a curve in each cell. A long frame has a curve for each value of its key columns, and the curves come
    in the order of their first rows. A wide frame has a function in each row. Any other frame raises ValueError.
    """
    if is_series(data):
        yield from data.to_list()
        return
    columns = columns_of(data)
    row_count = len(columns[0].cells) if columns else 0
    time_column = _time_column(columns, geometry_type)
    titled_keys = _key_columns(columns)
    keys = titled_keys
    if time_column and not keys:
        keys = _guess_key(columns, time_column)
    if keys:
        rows_of_curves = _rows_by_key(keys)
        if 2 * len(rows_of_curves) <= row_count:  # The frame is long if a key has at least two rows on average.
            for rows in rows_of_curves:
                yield [column._replace(cells=column.cells[rows]) for column in _without(columns, *keys)]
            return
    numeric = _numeric_data(_without(columns, time_column, *titled_keys))
    value_columns = [column for column in numeric if not is_label(column.title)]
    # A time column suggests that each row is a sample and not a curve, unless the other columns are numbered.
    rows_are_samples = time_column is not None and not time_column.in_index and not _are_numbered(value_columns)
    if geometry_type.name != "function" or not value_columns or rows_are_samples:
        raise ValueError(
            "no column of this frame says which rows make one curve; pass frame.groupby(...), or a list of frames"
        )
    yield from np.column_stack([column.cells for column in value_columns])


def _grouping_titles(data: Any) -> set[str | None]:
    """Return the titles of the columns by which a frame was grouped."""
    if hasattr(data, "ngroups"):  # Only pandas has this attribute.
        keys = data.keys if isinstance(data.keys, list) else [data.keys]
    else:
        keys = [key for argument in data.by for key in np.ravel(argument).tolist()]
    return {key if isinstance(key, str) else getattr(key, "name", None) for key in keys}


def groups(data: Any) -> Iterator[list[Column]]:
    """Yield the columns of each group of a `groupby` or `group_by`, without the columns that it was grouped by."""
    grouping_titles = _grouping_titles(data)
    if getattr(data, "maintain_order", True) is False:
        raise ValueError("Polars would give these groups in any order; use group_by(..., maintain_order=True)")
    for _, frame in data:
        yield [column for column in columns_of(frame) if column.title not in grouping_titles]
