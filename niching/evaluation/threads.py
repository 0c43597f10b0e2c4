"""Threads: whether a fork can do without ours, and how many each worker may start."""

import contextlib
import gc
import os
import queue
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import RUN, ThreadPool
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

# These packages' threads serve a notebook or a progress bar, and no objective waits for them.
IDLE_PACKAGES = ("ipykernel", "IPython", "tqdm")
# ZeroMQ runs under every notebook, and jemalloc under pandas. A fork needs neither's threads.
IDLE_LIBRARIES = ("ZMQbg", "jemalloc")
SETTLING_PAUSES = (0.0, 0.005, 0.02, 0.05)  # a thread that has ended stays listed for a moment
OPENMP, NUMBA = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
LIBRARY_VARIABLES = {  # by threadpoolctl's names
    "openmp": OPENMP,
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}
VARIABLES = (*LIBRARY_VARIABLES.values(), NUMBA, "NUMEXPR_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def is_safe_to_fork() -> bool:
    """A fork has no threads, so it waits for ever on whatever had some, such as OpenMP or a pool.
    It is safe only if every thread is known not to be missed."""
    if sys.platform != "linux" or working_threads() or _has_numba_threads():
        return False
    if not _has_library_threads():
        return True
    # OpenBLAS ends its threads before a fork, and starts them again when it needs them.
    with forking():
        if not (probe := os.fork()):
            os._exit(0)
    with contextlib.suppress(ChildProcessError):
        os.waitpid(probe, 0)
    for pause in SETTLING_PAUSES:
        time.sleep(pause)
        if not _has_library_threads():
            return True
    return False


@contextlib.contextmanager
def forking() -> Iterator[None]:
    """Python warns of any thread, after the fork. Made an error, that would orphan the child."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
        yield


def working_threads() -> list[threading.Thread]:
    """Python's other threads, but for those that are known to be idle."""
    others = (
        thread for thread in threading.enumerate() if thread is not threading.current_thread()
    )
    return [thread for thread in others if _package_of(thread) not in IDLE_PACKAGES]


def _package_of(thread: threading.Thread) -> str:
    code = getattr(thread, "_target", None) or type(thread)
    return str(getattr(code, "__module__", "")).partition(".")[0]


def _has_library_threads() -> bool:
    pythons = {str(thread.native_id) for thread in threading.enumerate()}
    try:
        tasks = [task for task in Path("/proc/self/task").iterdir() if task.name not in pythons]
        return not all((task / "comm").read_text().startswith(IDLE_LIBRARIES) for task in tasks)
    except OSError:
        return True


def _has_numba_threads() -> bool:
    """Compiling a parallel function is enough: from then on Numba kills a fork that runs one."""
    try:
        return "numba" in sys.modules and bool(sys.modules["numba"].threading_layer())
    except ValueError:
        return False


class ThreadPools:
    """The standard library's pools. One in a script cannot be pickled, so only a fork can have it,
    and has to give it new threads."""

    def __init__(self) -> None:
        kinds = ThreadPool, ThreadPoolExecutor
        found = [thing for thing in gc.get_objects() if issubclass(type(thing), kinds)]
        self._executors: list[Any] = [one for one in found if isinstance(one, ThreadPoolExecutor)]
        self._pools: list[Any] = [one for one in found if getattr(one, "_state", None) == RUN]

    @property
    def threads(self) -> set[threading.Thread]:
        threads = {thread for executor in self._executors for thread in executor._threads}
        for pool in self._pools:
            threads |= {pool._worker_handler, pool._task_handler, pool._result_handler, *pool._pool}
        return threads

    def revive(self) -> None:
        for pool in self._pools:
            ThreadPool.__init__(pool, pool._processes, pool._initializer, pool._initargs)
        for executor in self._executors:  # which starts threads as it needs them
            executor._threads, executor._work_queue = set(), queue.SimpleQueue()
            executor._idle_semaphore = threading.Semaphore(0)


def thread_limits(workers: int) -> dict[str, str]:
    """Each worker's environment. They share the cores that this process may use, quotas included.

    A variable that the user has set stands. OpenMP's stands for all, as most libraries heed it.
    """
    if workers == 1:
        return {}
    if not (share := os.environ.get(OPENMP, "")).isdecimal() or not int(share):
        from joblib import cpu_count

        share = str(max(1, cpu_count() // workers))
    return {name: os.environ.get(name, share) for name in VARIABLES}


class ForkLimits:
    """Holds a fork to `limits`, though its libraries read the environment long ago."""

    def __init__(self, limits: dict[str, str]) -> None:
        self._limits, self._libraries = dict(limits), ThreadpoolController()
        # Once loaded, Numba must not find that its variable has changed.
        self._for_numba = self._limits.pop(NUMBA, "") if "numba" in sys.modules else ""

    def impose(self) -> None:
        os.environ.update(self._limits)  # for the objective's programs, and libraries yet to load
        for library in self._libraries.lib_controllers:
            limit = self._limits.get(LIBRARY_VARIABLES.get(library.internal_api, OPENMP), "")
            if limit.isdecimal() and library.num_threads > int(limit) > 0:
                library.set_num_threads(int(limit))
        if self._for_numba.isdecimal():
            from niching.runtime.events import COMPILING_OR_LOADING, Listener

            Listener(COMPILING_OR_LOADING, end=self._hold_numba).listen()
            self._hold_numba()

    def _hold_numba(self) -> None:
        """Asking any sooner would start threads in every worker, needed or not."""
        numba = sys.modules["numba"]
        if _has_numba_threads() and numba.get_num_threads() > int(self._for_numba) > 0:
            numba.set_num_threads(int(self._for_numba))
