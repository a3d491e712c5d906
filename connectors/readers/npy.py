"""NumPy's .npy files, of shape (curves, samples) or (curves, samples, dim). Pickles are never loaded."""

import io
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib import format as npy_format

from stormdepth.core.geometry import MAX_DIMENSIONS
from stormdepth.core.kernel.jit import Floats

from .arrays import array_message
from .source import Item, Source


def recognises(source: Source) -> bool:
    return source.data.startswith(b"\x93NUMPY")


def _array(source: Source) -> Floats:
    file = io.BytesIO(source.data)
    try:
        first = npy_format.read_magic(file) == (1, 0)
        header = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
        shape, fortran, dtype = header(file)
    except Exception as error:  # the header is Python text, and its parser fails in many ways
        raise source.refuse(f"its .npy header is damaged ({str(error)[:100]})") from None
    if dtype.hasobject:
        raise source.refuse("it holds pickled objects, which are never loaded; pad the curves with NaN to one length")
    if dtype.kind not in "iuf":
        raise source.refuse(f"it holds {dtype}, not real numbers")
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise source.refuse(f"its shape is {shape}, not (curves, samples) or (curves, samples, dim)")
    if math.prod(shape) * dtype.itemsize > len(source.data) - file.tell():
        raise source.refuse(f"it is too short for its shape, {shape}")
    flat = np.frombuffer(source.data, dtype, math.prod(shape), file.tell())
    with np.errstate(all="ignore"):
        return flat.reshape(shape, order="F" if fortran else "C").astype(float)


def read(source: Source) -> Iterator[Item]:
    array = np.atleast_3d(_array(source))
    if array.shape[1] <= 3 < array.shape[2] or array.shape[1] <= MAX_DIMENSIONS < array.shape[2]:
        source.skip(0, f"its shape, {array.shape}, is read as (curves, dim, samples)")
        array = array.transpose(0, 2, 1)
    if array.shape[2] > MAX_DIMENSIONS:
        raise source.refuse(f"its samples have {array.shape[2]} coordinates; the limit is {MAX_DIMENSIONS}")
    if array.shape[2] > 1 and not source.hints.geometry:
        source.layout = f"shapes in {array.shape[2]} dimensions; if those are sensors, give --geometry multivariate"
    for index, samples in enumerate(array):
        yield Item(array_message(source, source.row_id(index), samples), source.location(0))
