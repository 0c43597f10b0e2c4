"""Kernels by `numba.jit` as it comes, for a Numba whose internals we do not know.

Numba's own cache has two faults, which are mended from outside. It overlooks an edit to a helper,
so each state of a module and its imports gets a folder. And two processes can garble its index,
so they take turns.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

from niching.runtime.files import cache_home
from niching.runtime.fingerprint import digest, fingerprint

PATIENCE = 600.0  # seconds of waiting for another process, which may have been suspended

_choosing = threading.Lock()


def stock_kernel(function: Any, options: dict[str, Any]) -> Any:
    # A closure's kernels would be new to the cache in each process.
    with contextlib.suppress(OSError, KeyError, RuntimeError):  # it has no file, or we no folder
        if function.__closure__ is None:
            return _cached(function, options)
    return numba.jit(function, **options)


def _cached(function: Any, options: dict[str, Any]) -> Any:
    root = Path(numba.config.CACHE_DIR or cache_home(), "stock")
    state = fingerprint(function.__module__), numba.__version__, numba.config.BOUNDSCHECK
    folder = root / digest(repr(state))
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # Numba would choose another, and miss edits there
        raise PermissionError(folder)
    with _choosing:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            kernel = numba.jit(function, cache=True, **options)
        finally:
            numba.config.CACHE_DIR = usual
    kernel.compile = _in_turn(root)(kernel.compile)
    return kernel


@contextlib.contextmanager
def _in_turn(root: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # there are no locks, or no end
            stack.enter_context(_lock(root, os.getpid()))
        yield


@functools.cache
def _lock(root: Path, process: int) -> FileLock:
    """A fork has its own. Threads share it, as Numba makes those take turns."""
    return FileLock(root / "compiling.lock", timeout=PATIENCE, thread_local=False)
