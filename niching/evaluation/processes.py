"""Starting processes safely, and seeing to it that they end with all that they started."""

import contextlib
import multiprocessing
import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from niching.evaluation.threads import forking
from niching.kernels import interrupts

IS_POSIX = os.name == "posix"

# A pipe shows that its owner has died only if no fork holds a copy of the owner's end.
_private_ends: weakref.WeakSet[Any] = weakref.WeakSet()
_starting = threading.Lock()


def _after_fork() -> None:
    global _starting
    _starting = threading.Lock()
    for end in list(_private_ends):
        end.close()


if IS_POSIX:
    os.register_at_fork(after_in_child=_after_fork)


class Child:
    """A process that runs `target(pipe, *args)` in a session of its own, and our end of the pipe.

    It is a fork, or else a new interpreter that loky starts, with `env` added to its environment.
    Neither runs the user's script again.
    """

    def __init__(
        self, forks: bool, target: Callable[..., None], *args: Any, env: Any = None
    ) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        _private_ends.add(self.pipe)
        job = {"target": _begin, "args": (target, theirs, args), "daemon": False}
        if forks:
            self.process: Any = multiprocessing.get_context("fork").Process(**job)  # type: ignore[arg-type]
        else:
            from joblib.externals.loky.backend.process import LokyProcess

            self.process = LokyProcess(**job, env=env)
        # Until it has left our process group, a terminal's Ctrl-C would reach it too.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if IS_POSIX else None
        try:
            with _as_a_parent(), forking() if forks else contextlib.nullcontext():
                self.process.start()
        finally:
            theirs.close()
            if mask is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def tell(self, message: Any) -> None:
        """If it has died, reading from it will show that."""
        with contextlib.suppress(ConnectionError):
            self.pipe.send(message)

    def reap(self) -> int | None:
        """Wait for it to end, and return its exit code."""
        self.pipe.close()
        self.process.join()
        return self.process.exitcode


@contextlib.contextmanager
def _as_a_parent() -> Iterator[None]:
    """A pool's or Dask's worker is a daemon, which may have no children lest they outlive it.
    The watchdog sees to it that ours do not."""
    with _starting:
        process = multiprocessing.current_process()
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


def _begin(target: Callable[..., None], pipe: Any, args: tuple[Any, ...]) -> None:
    _private_ends.add(pipe)
    interrupts.let_go()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if IS_POSIX:
        os.setsid()
        os.set_inheritable(pipe.fileno(), False)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        # Or the objective's programs would inherit the ignoring.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    target(pipe, *args)


def kill_family(pid: int) -> None:
    """Kill a child with its process group, and its descendants, which may have left the group."""
    family = []
    with contextlib.suppress(psutil.Error):
        head = psutil.Process(pid)
        family = [head, *head.children(recursive=True)]
    if IS_POSIX:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()


def keep_watch(pipe: Any) -> None:
    """Run as a child: once the parent is gone, kill the families in the last list that it sent.

    A worker cannot do that for itself while compiled code holds its interpreter.
    """
    pids = []
    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send(None)  # on watch
        while True:
            pids = pipe.recv()
    for pid in pids:
        kill_family(pid)
