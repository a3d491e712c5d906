"""Read NumPy's .npy files of shape (curves, samples) or (curves, samples, dim). Pickles are never loaded."""

import io
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib import format as npy_format

from stormdepth.core.geometry import MAX_DIMENSIONS
from stormdepth.core.kernel.jit import Floats

from .arrays import array_message, blank_marks
from .source import Item, Source

FORMAT = "NumPy array"


def recognises(source: Source) -> bool:
    """Return whether the file starts with NumPy's signature."""
    return source.data.startswith(b"\x93NUMPY")


def _load_array(source: Source) -> Floats:
    """Return the array as floats. Its header is checked first, so that a false shape cannot exhaust the memory."""
    file = io.BytesIO(source.data)
    try:
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(file)
    except Exception:  # The header is Python source text, and its parser raises many kinds of error.
        raise source.refuse("its .npy header is damaged") from None
    if dtype.hasobject:
        raise source.refuse("it holds pickled objects, which are never loaded; pad the curves with NaN to one length")
    if dtype.kind not in "iuf":
        raise source.refuse(f"it holds {dtype}, not real numbers")
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise source.refuse(f"its shape is {shape}, not (curves, samples) or (curves, samples, dim)")
    if math.prod(shape) * dtype.itemsize > len(source.data) - file.tell():
        raise source.refuse(f"it is too short for its shape, {shape}")
    flat = np.frombuffer(source.data, dtype, count=math.prod(shape), offset=file.tell())
    with np.errstate(all="ignore"):
        return flat.reshape(shape, order="F" if fortran_order else "C").astype(float)


def read(source: Source) -> Iterator[Item]:
    """Yield a curve for each index of the first axis."""
    array = np.atleast_3d(_load_array(source))
    _, length, dim = array.shape
    if length <= 3 < dim or length <= MAX_DIMENSIONS < dim:  # The last two axes are evidently the other way round.
        source.account.warn(0, f"its shape, {array.shape}, is read as (curves, dim, samples)")
        array = array.transpose(0, 2, 1)
        dim = length
    if dim > MAX_DIMENSIONS:
        raise source.refuse(f"its samples have {dim} coordinates; the limit is {MAX_DIMENSIONS}")
    if dim > 1 and not source.hints.geometry:
        source.account.layout = f"shapes in {dim} dimensions; if those are sensors, give --geometry multivariate"
    array = np.ascontiguousarray(array)
    blank_marks(source, array.reshape(-1, dim))
    source.account.found(range(1, len(array) + 1))
    for index, samples in enumerate(array):
        yield Item(array_message(source, source.row_id(index), samples), source.location(0), rows=[index + 1])
