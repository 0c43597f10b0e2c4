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
from niching.runtime.jit import njit
from niching.runtime.pointers import array_at

# An adapter's data: these two counts, room for a history, a copy of the point, the arguments.
_KEPT, _ROOM, _HISTORY = range(3)


class Adapted(Compiled):
    @property
    def history(self) -> Floats:
        """The first evaluations: each point followed by its value, flat."""
        return self.data[_HISTORY : _HISTORY + int(self.data[_KEPT])]


def is_problem(func: Any) -> bool:
    """Whether it is a built-in problem, which it cannot be if they were never imported."""
    module = sys.modules.get("niching.problems.problem")
    return module is not None and isinstance(func, module.Problem)


def compiled_objective(
    func: Any, args: tuple, variables: int, history: int, stack: contextlib.ExitStack
) -> Compiled | None:
    """`func` with no Python in the loop while `stack` is open, or None if it needs Python.

    A user's function also keeps a `history` of that many evaluations.
    """
    if is_problem(func):
        return Compiled(func.kernel, func.data)
    kinds = types_for(func, args)
    adapter = None if kinds is None else _adapter(func, kinds)
    if adapter is None:
        return None
    room = history * (variables + 1)
    data = held_after(_HISTORY + room + variables, args, stack)
    data[_ROOM] = room
    return Adapted(adapter, data)


@functools.lru_cache(maxsize=64)
def _adapter(func: Any, kinds: Any) -> Any:
    arguments_at = arguments_reader(kinds)

    def adapter(x: Floats, data: Floats) -> float:
        address = data.ctypes.data + 8 * (_HISTORY + int(data[_ROOM]))
        point = array_at(address, len(x))
        copy_into(point, x)  # `func` may overwrite it
        value = as_real(func(point, *arguments_at(address + 8 * len(x))))
        _keep(data, x, value)
        return value

    return adapter_from(adapter, OBJECTIVE)


@njit(allocates=False)
def _keep(data: Floats, x: Floats, value: float) -> None:
    if data[_KEPT] < data[_ROOM]:
        start = _HISTORY + int(data[_KEPT])
        copy_into(data[start:], x)
        data[start + len(x)] = value
        data[_KEPT] += len(x) + 1
