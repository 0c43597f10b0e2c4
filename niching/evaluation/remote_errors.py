"""Carrying an exception from a worker to the caller, as itself."""

import pickle
import traceback
from typing import Any

import cloudpickle


class WorkerTraceback(Exception):
    """Where in a worker an exception was raised. It is that exception's `__cause__`."""


def dismantle(error: BaseException) -> tuple[Any, ...]:
    """Not every exception survives pickling: its class may be local, or its constructor odd."""
    trace = "".join(traceback.format_exception(error))
    try:
        whole = pickle.dumps(error)
        if pickle.loads(whole).args == error.args:
            return trace, whole, None
    except Exception:
        pass
    try:
        state = cloudpickle.dumps((error.args, vars(error)))
    except Exception:
        state = cloudpickle.dumps(((str(error),), {}))
    return (
        trace,
        state,
        [(kind.__module__, kind.__name__, id(kind)) for kind in type(error).__mro__],
    )


def rebuild(trace: str, state: bytes, lineage: list[tuple[str, str, int]] | None) -> BaseException:
    if lineage is None:
        error = pickle.loads(state)
    else:
        kind = next(filter(None, (_exception_class(*ancestor) for ancestor in lineage)))
        error = kind.__new__(kind)
        error.args, error.__dict__ = pickle.loads(state)
    error.__cause__ = WorkerTraceback(f"\n{trace}")
    return error


def _exception_class(module: str, name: str, address: int) -> Any:
    kinds = [BaseException]
    for kind in kinds:
        kinds += kind.__subclasses__()
    named = [kind for kind in kinds if (kind.__module__, kind.__name__) == (module, name)]
    # A fork knows the class's address. Failing that, a class that was redefined is the newest.
    return max(named[::-1], key=lambda kind: id(kind) == address, default=None)
