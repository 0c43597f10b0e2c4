"""Which evaluator serves a call's `workers` and `timeout`."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from niching.arguments.inputs import checked_count, describe
from niching.evaluation.call import Call
from niching.evaluation.streams import Batched, Evaluator

MAX_WORKERS = 1024


def checked_workers(workers: Any) -> Any:
    """A count of processes, or a map-like callable."""
    workers = getattr(workers, "map", workers)
    if callable(workers):
        return workers
    if isinstance(workers, int | np.integer) and workers == -1:
        from joblib import cpu_count

        return cpu_count()
    try:
        return checked_count(workers, "workers", MAX_WORKERS)
    except (TypeError, ValueError) as error:
        rule = f"workers must be a count up to {MAX_WORKERS}, -1 for every core, or like map"
        raise type(error)(f"{rule}, not {describe(workers)}") from None


@contextlib.contextmanager
def open_evaluator(call: Call, workers: Any, timeout: float | None = None) -> Iterator[Evaluator]:
    """With a `timeout`, even one worker is a process, since nothing else can be ended at will."""
    if callable(workers):
        from niching.evaluation.mapped import Mapped

        if timeout is not None:
            raise ValueError(
                "timeout needs workers to be a number: an evaluation in your own map or cluster "
                "cannot be ended from here. Let the function time itself, and return NaN."
            )
        yield Mapped(workers, call)
    elif workers == 1 and timeout is None:
        yield Batched(call.all_at_once if call.vectorized else call.one_by_one, call.vectorized)
    else:
        from niching.evaluation.workers import Pool

        with contextlib.closing(Pool(call, workers, timeout)) as pool:
            yield pool
