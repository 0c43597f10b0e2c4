"""Running jobs in other processes, so that an exception, a crash or a hang costs one job alone."""

import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits


class Job(NamedTuple):
    function: Callable[..., Any]  # from a module that another process can import
    arguments: tuple[Any, ...]


class Outcome(NamedTuple):
    value: Any = None
    error: str = ""  # empty if the job returned
    seconds: float = 0.0  # of CPU time


def perform_all(
    jobs: Sequence[Job], processes: int, timeout: float
) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, as they finish. `timeout` is for one job, in seconds."""
    waiting, workers = list(reversed(jobs)), [_Worker() for _ in range(processes)]
    try:
        while True:
            for worker in workers:
                if worker.job is None and waiting:
                    worker.begin(waiting.pop(), timeout)
            if not (busy := [worker for worker in workers if worker.job is not None]):
                return
            soonest = min(worker.deadline for worker in busy)
            ready = wait([worker.pipe for worker in busy], max(soonest - time.monotonic(), 0))
            for worker in busy:
                if worker.pipe in ready or time.monotonic() >= worker.deadline:
                    yield worker.finish()
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """A process that is started when it is first needed, and again after it has died."""

    def __init__(self) -> None:
        self.job: Any = None
        self._process: Any = None

    def begin(self, job: Job, timeout: float) -> None:
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self._process.start()
            theirs.close()
        self.job, self.deadline = job, time.monotonic() + timeout
        self.pipe.send(job)

    def finish(self) -> tuple[Job, Outcome]:
        job, self.job = self.job, None
        if not self.pipe.poll():
            self.stop()
            return job, Outcome(error="it ran out of time")
        try:
            return job, self.pipe.recv()
        except (EOFError, OSError):
            return job, Outcome(error=f"its process died, with the code {self.stop()}")

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self.pipe.close()
        return process.exitcode


def _serve(pipe: Connection) -> None:
    limited = set()
    while True:
        try:
            function, arguments = pipe.recv()
        except (EOFError, KeyboardInterrupt):
            return
        if function not in limited:  # its module may have loaded another BLAS
            threadpool_limits(1)
            limited.add(function)
        started, value, error = time.process_time(), None, ""
        try:
            value = function(*arguments)
        except Exception as raised:
            place = traceback.extract_tb(raised.__traceback__)[-1]
            error = f"{type(raised).__name__}: {raised} ({place.filename}:{place.lineno})"
        pipe.send(Outcome(value, error, time.process_time() - started))
