"""Compile functions with Numba, cache their machine code on disk, and name the array types that they use."""

import logging
import pickle
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from hashlib import blake2b
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock, SoftFileLock
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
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

SAVING = threading.Lock()  # This is held while a function is written to the cache. A process must not end meanwhile.
_LONGEST_COMPILATION = 20  # A process waits at most this many seconds for a function that another is compiling.

_reported_faults: list[object] = []
_caches: list["_Cache"] = []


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

    def has_code(self) -> bool:
        """Return whether the function has been compiled from the present source, for any types of argument."""
        try:
            return any(key[-1] == VERSION for key in self._cache_file._load_index())
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return False

    def compile_in_turn(self, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
        """Let only one process at a time compile the function, so that the others can load the result."""
        with global_compiler_lock, ExitStack() as stack:
            lock = FileLock(f"{self._cache_file._index_path}.lock")
            # A soft lock is all that some systems have, and a process that is killed would leave that one held.
            if not isinstance(lock, SoftFileLock):
                with suppress(OSError, NotImplementedError):  # A timeout is an OSError too.
                    stack.enter_context(lock.acquire(_LONGEST_COMPILATION, poll_interval=0.01))
            # Numba would compile the function once more for each constant that compiled code passes to it.
            return compile_or_load(tuple(map(numba.types.unliteral, signature)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            with SAVING:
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


def is_cached(kernel: Any) -> bool | None:
    """Return whether the cache has code for a compiled function, or None if there is no cache."""
    return kernel._cache.has_code() if isinstance(kernel._cache, _Cache) else None


def count_cached() -> tuple[int, int]:
    """Return how many functions have code in the cache, and how many have been defined."""
    return sum(cache.has_code() for cache in _caches), len(_caches)


def jit(function: F) -> F:
    """Compile a function at its first call, and keep the machine code on disk if there is room.

    The compiled function releases the GIL, and divides by zero as NumPy does, without an exception. Numba keys its
    cache by the CPU's model and features, so the function is compiled again if the cache moves to another kind of
    machine. It is also compiled again after any edit to `core`.
    """
    kernel: Any = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    try:
        kernel._cache = _Cache(function)
    except RuntimeError:
        kernel._cache = _NoCache()
    else:
        kernel.compile = partial(kernel._cache.compile_in_turn, kernel.compile)
        _caches.append(kernel._cache)
    return cast(F, kernel)
