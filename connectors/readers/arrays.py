"""Turn an array of samples into a message, for the readers whose files do not name a geometry."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import Message, encode, message_from_lists, to_message
from stormdepth.core.batch.screening import MARK_TOLERANCE, missing_value_marks
from stormdepth.core.batch.titles import are_coordinates
from stormdepth.core.geometry import GEOMETRIES, Geometry
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.kernel.jit import Floats

from .account import plural
from .source import Source


def geometry_of(source: Source, dim: int, titles: Sequence[str] = ()) -> type[Geometry]:
    """Return the geometry for samples of `dim` numbers each. Refuse the file if --geometry does not suit them.

    Without --geometry, one number makes a function. Several numbers are the coordinates of an open curve, unless
    their `titles` do not look like coordinates, in which case they are the variables of a multivariate curve.
    """
    if dim == 1:
        default = Function.name
    elif are_coordinates(titles):
        default = OpenCurve.name
    else:
        default = Multivariate.name
    geometry = GEOMETRIES[source.hints.geometry or default]
    if not geometry.suits(dim):
        raise source.refuse(f"--geometry {geometry.name} does not suit its samples, which have {dim} numbers each")
    return geometry


def given_marks(source: Source) -> list[str]:
    """Return the marks of a missing value that --missing gives, in lower case."""
    return [mark.strip().lower() for mark in (source.hints.missing or "").split(",")]


def blank_marks(source: Source, values: Floats) -> None:
    """Replace the numbers that mark a missing value with NaN, in an array that has a column for each variable.

    The marks are those of --missing. Without that option they are guessed, with a warning.
    """
    source.obeys("missing")
    numbers = []
    for text in given_marks(source):
        with suppress(ValueError):
            numbers.append(float(text))
    counts: Counter[str] = Counter()
    for column in values.T:
        for mark in numbers if source.hints.missing else missing_value_marks(column):
            is_mark = np.isclose(column, mark, rtol=MARK_TOLERANCE, atol=0)
            counts[f"{mark:.8g}"] += int(is_mark.sum())
            column[is_mark] = np.nan
    if counts and not source.hints.missing:
        source.account.options["missing"] = ",".join(counts)
    for mark_text, count in (+counts).items():
        text = f"{mark_text} is read as a missing value, in {count:,} {plural('cell', count)}"
        if source.hints.missing:
            source.account.remarks.append(text)
        else:
            source.account.warn(0, f"{text}, since it lies far from all the others. To keep it, give --missing none")


@lru_cache(maxsize=16)
def _variable_names(titles: tuple[str, ...]) -> msgspec.Raw:
    """Return the `channel_names` field for some column titles. Repeated titles are numbered to make them differ."""
    shortened = [title[: limits.LABEL_LENGTH - 10] for title in titles]
    names = [title if shortened.count(title) == 1 else f"{title} ({n})" for n, title in enumerate(shortened, 1)]
    return msgspec.Raw(encode(names))


def array_message(
    source: Source, label: str, samples: Floats, titles: Sequence[str] = (), kind: type[Geometry] | None = None
) -> Message:
    """Build the message for one curve.

    Parameters
    ----------
    source : Source
        The file that holds the curve.
    label : str
        The curve's id.
    samples : ndarray of shape (count, dim)
        The samples, with NaN where a value is missing.
    titles : sequence of str, optional
        The title of each of the `dim` columns.
    kind : type of Geometry, optional
        The curve's geometry. By default `geometry_of` chooses it.
    """
    geometry = kind or geometry_of(source, samples.shape[1], titles)
    missing = np.isnan(samples)
    cells = np.where(missing, np.array(None), samples) if missing.any() else samples
    if geometry is Function:  # This shortcut avoids building a list for each sample.
        return message_from_lists({"values": cells[:, 0].tolist()}, id=label)
    names = _variable_names(tuple(titles)) if titles and geometry is Multivariate else ABSENT
    return to_message(geometry, cells.tolist(), id=label, channel_names=names)
