"""Compile functions with Numba, cache their machine code on disk, and name the array types that they use."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]  # Distances are kept in single precision.
Indices = NDArray[np.intp]

F = TypeVar("F", bound=Callable[..., Any])


def source_digest(folder: Path) -> str:
    """Return a digest of the names and the contents of all Python files under a folder."""
    digest = blake2b(digest_size=8)
    for name in sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*.py")):
        digest.update(name.encode() + b"\0" + (folder / name).read_bytes() + b"\0")
    return digest.hexdigest()


# Compiled functions embed constants and other compiled functions from all over `core`, but Numba notices only edits
# to a function's own file. This digest is therefore part of every cache key.
VERSION = source_digest(Path(__file__).parents[1])

_reported_faults: list[object] = []


def _warn_of_no_cache(reason: object) -> None:
    """Log that the cache cannot be written, but only once in each process."""
    if not _reported_faults:
        _reported_faults.append(reason)
        logging.getLogger("stormdepth").warning(
            "Running without the kernel's cache, so each start compiles: %s. NUMBA_CACHE_DIR moves it.", reason
        )


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, with VERSION in its keys. A full disk or a damaged file costs only the time to compile."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), VERSION

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            cause = getattr(error, "strerror", None) or "it is damaged"
            _warn_of_no_cache(f"{self.cache_path}: {cause}")
            # Numba writes the index before the code, so the index may point to code from an older source. Empty it.
            with suppress(OSError):
                self.flush()


class _NoCache(NullCache):  # type: ignore[misc]
    """A cache that stores nothing, for use when no folder can be written."""

    def save_overload(self, sig: Any, data: Any) -> None:
        _warn_of_no_cache("no folder for it can be written")


def jit(function: F) -> F:
    """Compile a function at its first call, and keep the machine code on disk if there is room.

    The compiled function releases the GIL, and divides by zero as NumPy does, without an exception. Numba keys its
    cache by the CPU's model and features, so the function is compiled again if the cache moves to another kind of
    machine. It is also compiled again after any edit to `core`.
    """
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        kernel._cache = _Cache(function)
    except RuntimeError:
        kernel._cache = _NoCache()
    return cast(F, kernel)
