"""Performing one task, wherever that happens: here, in a worker process, or on a cluster."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from niching.analysis.tracker import Tracker
from niching.harness.methods import load_code
from niching.harness.store import encode_run
from niching.harness.tasks import Task
from niching.kernels.keeper import Solutions
from niching.runtime.arrays import Floats

WARM_UP_EVALS = 50

_warm: set[tuple[Any, ...]] = set()


class Trial:
    """A task, ready to search. This is what a task's `measure` receives."""

    def __init__(self, task: Task, budget: int) -> None:
        self.task, self.problem, self.budget = task, task.problem, budget
        self.tracker = Tracker(task.problem, budget, task.accuracies, task.stop_at)
        self.seconds = 0.0

    @property
    def evals(self) -> int:
        """Evaluations made so far."""
        return self.keeper.evals

    def search(self, on_report: Callable[[Floats, Floats], bool | None] | None = None) -> Solutions:
        """Run the algorithm as published. For `on_report`, see `Keeper`."""
        code = load_code(self.task.method)
        self.keeper = code.keeper.Keeper(
            code.keeper.Compiled(self.problem.kernel, self.problem.data),
            code.box.Box(self.problem.bounds),
            self.budget,
            watcher=code.keeper.Compiled(*self.tracker.watcher),
            on_report=on_report,
        )
        search, options = code.algorithm.search, self.task.all_options()
        with _thread_pools().limit(limits=1):
            started = time.thread_time()
            solutions = self.keeper.search(search, self.task.rng(), options)
            self.seconds = time.thread_time() - started
        return solutions


def warm_up(task: Task) -> None:
    """Compile or load the task's kernels, so that no run's time includes that."""
    key = (task.method, task.problem.kernel, *map(type, task.all_options()))
    if key not in _warm:
        trial = Trial(task, min(task.budget, WARM_UP_EVALS))
        xs, fs, _ = trial.search()
        trial.tracker.finish(xs, fs, trial.evals)
        _warm.add(key)
        _thread_pools.cache_clear()  # the algorithm may have loaded another BLAS


def perform(task: Task, code_digest: str) -> bytes:
    """The task's run, as the content of its file. `code_digest` is the requester's."""
    if task.code_digest() != code_digest:
        raise CodeMismatchError(
            f"a worker's code for {task.label} on {task.problem.name} differs from the client's"
        )
    warm_up(task)
    trial = Trial(task, task.budget)
    extras = {}
    if task.measure is None:
        trial.search()
    else:
        extras = {name: np.asarray(array) for name, array in task.measure(trial).items()}
    xs, fs, counts = trial.keeper.solutions
    fs = np.asarray(task.problem(xs))  # the algorithm's word is not taken for it
    record = task.settings() | {
        "run": task.run,
        "code": code_digest,
        "evals": trial.evals,
        "seconds": trial.seconds,
        "size": len(fs),
        "n_optima": int(task.problem.n_optima),
        "scores": trial.tracker.finish(xs, fs, trial.evals)._asdict(),
        "counts": {name: float(count) for name, count in counts.items()},
    }
    return encode_run(record, {"xs": xs, "fs": fs, "trace": trial.tracker.trace} | extras)


class CodeMismatchError(RuntimeError):
    """A worker runs other code than the process that asked for the run."""


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
