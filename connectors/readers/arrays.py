"""Turn an array of samples into a message, for the readers whose files do not name a geometry."""

from collections.abc import Sequence
from functools import lru_cache

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import Message, encode, to_message, with_lists
from stormdepth.core.batch.titles import are_coordinates
from stormdepth.core.geometry import GEOMETRIES, Geometry
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.kernel.jit import Floats

from .source import Source


def geometry_of(source: Source, dim: int, titles: Sequence[str] = ()) -> type[Geometry]:
    """Several numbers a sample are coordinates, unless they have titles that do not say so."""
    usual = Function if dim == 1 else OpenCurve if are_coordinates(titles) else Multivariate
    kind = GEOMETRIES[source.hints.geometry or usual.name]
    if not kind.suits(dim):
        raise source.refuse(f"--geometry {kind.name} does not suit its samples, which have {dim} numbers each")
    return kind


@lru_cache(maxsize=16)
def _names(titles: tuple[str, ...]) -> msgspec.Raw:
    short = [title[: limits.LABEL_LENGTH - 10] for title in titles]
    names = [title if short.count(title) == 1 else f"{title} ({at + 1})" for at, title in enumerate(short)]
    return msgspec.Raw(encode(names))


def array_message(
    source: Source, label: str, samples: Floats, titles: Sequence[str] = (), kind: type[Geometry] | None = None
) -> Message:
    """`samples` has the shape (count, dim), and NaN where one is missing."""
    kind, missing = kind or geometry_of(source, samples.shape[1], titles), np.isnan(samples)
    cells = np.where(missing, np.array(None), samples) if missing.any() else samples
    if kind is Function:  # with no list for each sample
        return with_lists({"values": cells[:, 0].tolist()}, id=label)
    names = _names(tuple(titles)) if titles and kind is Multivariate else ABSENT
    return to_message(kind, cells.tolist(), id=label, channel_names=names)
