"""Processes that evaluate a user's function.

loky starts them wherever forking is unsafe. Its executor is not used: it cannot end one
evaluation without losing the others, and its workers outlive a parent that is killed.
`benchmarks/workers.py` compares the time that the two take.
"""

import contextlib
import math
import signal
import sys
import time
import warnings
from multiprocessing.connection import wait
from typing import Any

import numpy as np

from niching.evaluation.call import Call, GoOn
from niching.evaluation.processes import Child, keep_watch, kill_family
from niching.evaluation.remote_errors import rebuild
from niching.evaluation.streams import WAKE_SECONDS, Arrivals, Requests, Streaming
from niching.evaluation.threads import (
    VARIABLES,
    ForkLimits,
    ThreadPools,
    is_safe_to_fork,
    thread_limits,
    working_threads,
)
from niching.evaluation.worker_side import (
    CHUNK_SECONDS,
    COMPILING,
    Belongings,
    Reply,
    serve_afresh,
    serve_as_fork,
)
from niching.kernels.interrupts import interruptible, raise_held
from niching.runtime.arrays import Floats

PARTING_SECONDS = 0.5  # for idle workers to write out their files
PIPES_PER_WAIT = 60 if sys.platform == "win32" else sys.maxsize  # Windows refuses over 63
GLANCE_SECONDS = 0.002  # the wait on each group of pipes, if there are several


class _Worker(Child):
    is_ready = False
    chunk: tuple[tuple[Any, Floats], ...] = ()  # the requests that it is working on
    deadline = math.inf


class _Launcher:
    """Chooses how the workers of one run start.

    A fork is ready in milliseconds, and knows all that the script has set up. A new interpreter
    has to import the function's modules, and is sent a pickled copy of the function.
    """

    def __init__(self, call: Call, count: int, is_timed: bool) -> None:
        self._call, self._is_timed = call, is_timed
        self._limits, pools = thread_limits(count), None
        self.forks = is_safe_to_fork()
        if not self.forks and not _can_send(call):
            self.forks, pools = True, ThreadPools()
            self._limits = dict.fromkeys(VARIABLES, "1")  # then OpenMP waits for no other thread
            _warn_of_threads([one for one in working_threads() if one not in pools.threads])
        if self.forks:
            self._belongings, self._threads = Belongings(), (ForkLimits(self._limits), pools)

    def start_worker(self) -> _Worker:
        if not self.forks:
            return _Worker(False, serve_afresh, self._is_timed, env=self._limits)
        self._belongings.flush()
        inherited = self._belongings, *self._threads
        return _Worker(True, serve_as_fork, self._call, self._is_timed, *inherited)

    def equip(self, worker: _Worker) -> None:
        """Apart from starting it, since a large function is not sent until the worker reads."""
        if not self.forks:
            worker.tell(self._call.pickled)


def _can_send(call: Call) -> bool:
    """Whether the function pickles. If not, only a fork can have it, and that only on Linux."""
    try:
        return bool(call.pickled)
    except Exception as error:
        if sys.platform == "linux":
            return False
        raise TypeError(
            f"the objective cannot be sent to worker processes ({error}). Open files, locks and "
            "loaded libraries cannot travel: make them inside the function, or in a module."
        ) from error


def _warn_of_threads(threads: list[Any]) -> None:
    if threads:
        warnings.warn(
            "the objective cannot be pickled, so the workers are forks, which lack this process's "
            f"threads ({', '.join(thread.name for thread in threads[:3])}). If it waits for one, "
            "it will wait for ever: then define it in a module, with all that it uses.",
            stacklevel=2,
        )


class Pool(Streaming):
    """Its workers start with the first evaluation. Call `close` when done."""

    def __init__(self, call: Call, count: int, timeout: float | None = None) -> None:
        self._call, self._count = call, count
        self._timeout = math.inf if timeout is None else timeout
        self.overlaps = count > 1
        self._workers: dict[Any, _Worker] = {}  # by pipe
        self._idle: list[_Worker] = []
        self._watchdog: Child | None = None
        self._chunk_size, self._checked_at = 1, time.monotonic()

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        while True:
            if requests and len(self._workers) < self._count and go_on():
                self._fill_vacancies()
            size = min(self._chunk_size, -(-len(requests) // self._count))
            while requests and self._idle and go_on():
                self._send(self._idle.pop(), requests, size)
            is_busy = any(worker.chunk for worker in self._workers.values())
            if not is_busy and not (requests and go_on()):
                return
            failure = None
            for pipe in _readable(list(self._workers)):
                try:
                    yield from self._receive(self._workers[pipe], requests)
                except Exception as error:  # the values that are in must not go with it
                    failure = failure or error
            if failure is not None:
                raise failure
            yield from self._check_on_workers()

    def _fill_vacancies(self) -> None:
        new_watchdog = None
        if self._watchdog is None:
            self._launcher = _Launcher(self._call, self._count, self._timeout < math.inf)
            self._watchdog = new_watchdog = Child(self._launcher.forks, keep_watch)
        started = []
        while len(self._workers) < self._count:
            raise_held()
            started.append(worker := self._launcher.start_worker())
            self._workers[worker.pipe] = worker
            self._update_watchdog()
        for worker in started:
            self._launcher.equip(worker)
        if new_watchdog is not None:
            _await_watch(new_watchdog)

    def _update_watchdog(self) -> None:
        if self._watchdog is not None:
            self._watchdog.tell([worker.process.pid for worker in self._workers.values()])

    def _send(self, worker: _Worker, requests: Requests, size: int) -> None:
        worker.chunk = tuple(requests.popleft() for _ in range(min(size, len(requests))))
        worker.tell(np.array([point for _, point in worker.chunk]))
        worker.deadline = time.monotonic() + self._timeout

    def _receive(self, worker: _Worker, requests: Requests) -> Arrivals:
        try:
            reply = worker.pipe.recv()
        except (EOFError, ConnectionError):
            raise self._death_of(worker) from None
        if not isinstance(reply, Reply):
            is_paused = reply == COMPILING or not worker.chunk
            worker.deadline = math.inf if is_paused else time.monotonic() + self._timeout
            return
        chunk, done = worker.chunk, len(reply.values)
        worker.is_ready, worker.chunk, worker.deadline = True, (), math.inf
        self._idle.append(worker)
        requests.extendleft(reversed(chunk[done:]))
        if done and self._timeout == math.inf:  # a timeout is for one evaluation
            fitting = int(CHUNK_SECONDS * done / max(reply.seconds, 1e-9))
            self._chunk_size = max(1, min(fitting, 2 * self._chunk_size))
        for (ticket, _), value in zip(chunk, reply.values):
            yield ticket, value
        if reply.failure is not None:
            raise rebuild(*reply.failure)

    def _check_on_workers(self) -> Arrivals:
        """End the overdue, and notice a death that some other holder of the pipe has hidden."""
        now = time.monotonic()
        if now < self._checked_at + WAKE_SECONDS / 2:
            return
        self._checked_at = now
        for worker in list(self._workers.values()):
            if now > worker.deadline and not worker.pipe.poll():
                self._dismiss(worker)
                yield worker.chunk[0][0], math.nan
            elif worker.process.exitcode is not None and not worker.pipe.poll():
                raise self._death_of(worker)

    def _dismiss(self, worker: _Worker) -> int | None:
        kill_family(worker.process.pid)
        del self._workers[worker.pipe]
        self._update_watchdog()
        return worker.reap()

    def _death_of(self, worker: _Worker) -> RuntimeError:
        wait([worker.process.sentinel], PARTING_SECONDS)  # or the exit code could be our doing
        cause = _cause_of_death(self._dismiss(worker))
        if not worker.chunk:
            moment = "between evaluations" if worker.is_ready else "while it started"
            return RuntimeError(f"a worker died ({cause}) {moment}")
        where = f"x = {worker.chunk[0][1].tolist()}"
        if len(worker.chunk) > 1:
            where += f" or one of the next {len(worker.chunk) - 1} points"
        return RuntimeError(f"a worker died ({cause}) while it evaluated the objective at {where}")

    def close(self) -> None:
        """An idle worker ends when its pipe closes. Whatever is left after that is killed."""
        workers, deadline = list(self._workers.values()), time.monotonic() + PARTING_SECONDS
        for worker in workers:
            if worker.chunk or not worker.is_ready:
                kill_family(worker.process.pid)
            worker.pipe.close()
        for worker in workers:
            wait([worker.process.sentinel], max(0.0, deadline - time.monotonic()))
            self._dismiss(worker)
        if self._watchdog is not None:
            kill_family(self._watchdog.process.pid)
            self._watchdog.reap()


def _await_watch(watchdog: Child) -> None:
    """Until it has left our process group, a signal to that group would kill it along with us."""
    while not _readable([watchdog.pipe]):
        pass
    with contextlib.suppress(EOFError, ConnectionError):  # the run can do without it
        watchdog.pipe.recv()


@interruptible
def _readable(pipes: list[Any]) -> list[Any]:
    raise_held()
    if len(pipes) <= PIPES_PER_WAIT:
        return wait(pipes, WAKE_SECONDS)
    groups = [pipes[i : i + PIPES_PER_WAIT] for i in range(0, len(pipes), PIPES_PER_WAIT)]
    return [pipe for group in groups for pipe in wait(group, GLANCE_SECONDS)]


def _cause_of_death(exit_code: int | None) -> str:
    names = {-number: number.name for number in signal.Signals}
    if exit_code not in names:
        return f"exit code {exit_code}"
    hints = {"SIGSEGV": ", a segmentation fault", "SIGKILL": ", perhaps for want of memory"}
    return names[exit_code] + hints.get(names[exit_code], "")
