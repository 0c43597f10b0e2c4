"""Putting a user's `@njit` function, and its arguments, behind the gate's one signature."""

import contextlib
import functools
import sys
from typing import Any

from niching.kernels.gate import OBJECTIVE
from niching.kernels.keeper import Compiled
from niching.kernels.points import copy_into
from niching.runtime.arguments import adapter_from, arguments_reader, as_real, held_after, types_for
from niching.runtime.arrays import Floats
from niching.runtime.pointers import array_at


class Adapted(Compiled):
    """Its data is room for a copy of the point, and then the arguments."""


def is_problem(func: Any) -> bool:
    """Whether it is a built-in problem, which it cannot be if they were never imported."""
    module = sys.modules.get("niching.problems.problem")
    return module is not None and isinstance(func, module.Problem)


def compiled_objective(
    func: Any, args: tuple, variables: int, stack: contextlib.ExitStack
) -> Compiled | None:
    """`func` with no Python in the loop while `stack` is open, or None if it needs Python."""
    if is_problem(func):
        return Compiled(func.kernel, func.data)
    kinds = types_for(func, args)
    adapter = None if kinds is None else _adapter(func, kinds)
    return None if adapter is None else Adapted(adapter, held_after(variables, args, stack))


@functools.lru_cache(maxsize=64)
def _adapter(func: Any, kinds: Any) -> Any:
    arguments_at = arguments_reader(kinds)

    def adapter(x: Floats, data: Floats) -> float:
        address = data.ctypes.data
        point = array_at(address, len(x))
        copy_into(point, x)  # `func` may overwrite it
        return as_real(func(point, *arguments_at(address + 8 * len(x))))

    return adapter_from(adapter, OBJECTIVE)
