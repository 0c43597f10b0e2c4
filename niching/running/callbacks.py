"""Calling a user's callback in whichever of SciPy's styles it was written."""

import contextvars
from collections.abc import Callable
from typing import Any

from niching.arguments.inputs import describe, signature_of, takes
from niching.kernels.interrupts import interruptible
from niching.result import Result
from niching.running.run import Run

CONVERGENCE = 0.0  # of SciPy's population, to one point. A search for many never does that.


def watch_for(callback: Any) -> Callable[[Run], bool] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {describe(callback)}")
    show, context = _in_its_style(callback), contextvars.copy_context()

    @interruptible
    def is_told_to_stop(result: Result) -> bool:
        vars(result)["convergence"] = CONVERGENCE
        try:
            return bool(context.run(show, result))
        except StopIteration:
            return True

    return lambda run: is_told_to_stop(run.current())


def _in_its_style(callback: Any) -> Callable[[Result], Any]:
    """`differential_evolution` takes `callback(intermediate_result)` or `(x, convergence)`."""
    signature = signature_of(callback, follow_wrapped=True)
    if signature is None:
        return callback
    names = list(signature.parameters)
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    if takes(signature, 1) and names[1:2] != ["convergence"]:
        return callback
    if takes(signature, 2):
        return lambda result: callback(result.x, CONVERGENCE)
    raise TypeError(f"callback must take one argument, the result so far, not {signature}")
