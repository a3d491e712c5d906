"""Turn an array of samples into a message, for the readers whose files do not name a geometry."""

import numpy as np

from stormdepth.core.geometry import GEOMETRIES
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.jit import Floats

from ..messages import Message, to_message
from .source import Source


def array_message(source: Source, label: str, samples: Floats) -> Message:
    """`samples` has the shape (count, dim), and NaN where one is missing."""
    dim = samples.shape[1]
    kind = GEOMETRIES[source.hints.geometry or (Function if dim == 1 else OpenCurve).name]
    if not kind.suits(dim):
        raise source.refuse(f"--geometry {kind.name} does not suit its samples, which have {dim} numbers each")
    missing = np.isnan(samples)
    cells = np.where(missing, np.array(None), samples) if missing.any() else samples
    return to_message(kind, cells.tolist(), id=label)
