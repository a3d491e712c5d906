"""How the kernels are compiled, and the array types that they pass round."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use, free of the GIL, and keep the code on disk.

    Numba keys its cache by CPU model and features, so a cache that moves to another machine is
    compiled again. It notices edits to the function's own file only: kernels that call each other
    share a file.
    """
    try:
        return cast(F, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # no folder is writable, so every start compiles
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))
