"""Read the .ts format of sktime and aeon, in which the UCR and UEA archives of time series are published.

Lines that start with @ describe the file, and each line after @data is a curve. Colons separate its variables, and
commas their samples. If the file has classes or targets, that of the curve comes after a last colon:

    20.1,20.7,?,23.2:5.0,5.1,5.3,5.2:good
"""

import re
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from stormdepth.core.geometry import GEOMETRIES
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_iso, to_seconds

from .account import SET_ASIDE, BadRow, Reason
from .arrays import array_message, blank_marks, geometry_of
from .source import Item, Source

FORMAT = "sktime's .ts format"

_SETTING = re.compile(r"(?im)^[ \t]*@(\w+)[ \t]+(\w+)")
_COLON_OUTSIDE_BRACKETS = re.compile(r":(?![^(]*\))")
_TIMED_SAMPLE = re.compile(r"\(([^(),]*),([^(),]*)\)")  # With @timeStamps true, a sample is written as (time,value).

_Variable = dict[float | str, float]  # the value at each time. A date is in ISO 8601, which sorts rightly as text.


def recognises(source: Source) -> bool:
    """Return whether the file has the settings of this format. A long description may come before them."""
    start = source.text[:50_000]
    return "@" in start and bool({"problemname", "classlabel", "targetlabel"} & _settings(start).keys())


def _settings(text: str) -> dict[str, str]:
    return {name.lower(): value.lower() for name, value in _SETTING.findall(text)}


def _number(text: str) -> float:
    try:
        return float("nan" if text.strip() in ("?", "") else text)
    except ValueError:
        raise BadRow(Reason.BAD_NUMBER, f"{text[:30]!r} is not a number") from None


def _time(text: str) -> float | str:
    try:
        return float(text) if re.fullmatch(r"\s*-?[\d.]+\s*", text) else to_iso(to_seconds(text.strip()))
    except ValueError:
        raise BadRow(Reason.BAD_TIME, f"{text[:30]!r} is not a time") from None


def _parse_curve(line: str, timed: bool, labelled: bool) -> tuple[list[float | str], Floats]:
    """Return a line's times and its samples, with a column for each variable, or raise ValueError."""
    parts = _COLON_OUTSIDE_BRACKETS.split(line) if timed else line.split(":")
    if labelled:
        parts.pop()
    variables: list[_Variable] = [
        {_time(time): _number(value) for time, value in _TIMED_SAMPLE.findall(part)}
        if timed
        else dict(enumerate(map(_number, part.split(","))))
        for part in parts
    ]
    times = sorted({time for variable in variables for time in variable}, key=lambda time: (type(time) is str, time))
    if not times:
        raise BadRow(Reason.WRONG_LENGTH, "it has no samples, or lacks the class that the file's header promises")
    return times, np.array([[variable.get(time, np.nan) for variable in variables] for time in times])


def read(source: Source) -> Iterator[Item]:
    """Yield a curve for each line of data. Several variables make a multivariate curve."""
    account = source.account
    settings = _settings(source.text[:50_000])
    timed = settings.get("timestamps") == "true"
    labelled = "true" in (settings.get("classlabel"), settings.get("targetlabel"))
    curves: list[tuple[int, int, list[float | str], Floats]] = []
    index = 0
    for number, line in source.rows():
        if line.lstrip().startswith("@"):
            account.header(number)
        elif line.lstrip().startswith(("#", "%")):
            account.omit([number], Reason.NOTE)
        else:
            try:
                curves.append((number, index, *_parse_curve(line, timed, labelled)))
            except ValueError as error:
                account.skip_row(number, error)
            index += 1
    if not curves:
        return

    dim = int(np.bincount([samples.shape[1] for *_, samples in curves]).argmax())
    for number, *_, samples in curves:
        if samples.shape[1] != dim:
            account.skip_row(number, BadRow(Reason.WRONG_LENGTH, f"it has {samples.shape[1]} variables, not {dim}"))
    curves = [curve for curve in curves if curve[-1].shape[1] == dim]
    account.columns = {f"variable {column + 1}": "value" for column in range(dim)}
    if labelled:
        account.columns["class"] = f"{SET_ASIDE}a class or a target"
    geometry = GEOMETRIES["multivariate"] if dim > 1 and not source.hints.geometry else geometry_of(source, dim)
    values = np.vstack([samples for *_, samples in curves])
    blank_marks(source, values)
    start = 0
    for number, index, times, _ in curves:
        message = array_message(source, source.row_id(index), values[start : start + len(times)], kind=geometry)
        start += len(times)
        yield Item(replace(message, times=[*times]) if timed else message, source.location(number), rows=[number])
