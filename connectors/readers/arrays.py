"""Turn an array of samples into a message, for the readers whose files do not name a geometry."""

import numpy as np

from stormdepth.core.jit import Floats

from ..messages import Message
from .source import Source


def to_message(source: Source, label: str, samples: Floats) -> Message:
    """`samples` has the shape (count, dim), and NaN where one is missing."""
    dim = samples.shape[1]
    geometry = source.hints.geometry or ("function" if dim == 1 else "curve")
    if not {"function": dim == 1, "track": dim == 2}.get(geometry, dim > 1):
        raise source.refuse(f"--geometry {geometry} does not suit its samples, which have {dim} numbers each")
    missing = np.isnan(samples)
    cells = np.where(missing, np.array(None), samples) if missing.any() else samples
    if geometry == "function":
        return Message(id=label, values=cells[:, 0].tolist())
    if geometry == "track":
        return Message(id=label, lat=cells[:, 0].tolist(), lon=cells[:, 1].tolist())
    return Message(id=label, points=cells.tolist(), closed=geometry == "outline" or None)
