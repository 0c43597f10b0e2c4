"""Putting a user's `@njit` function, and its arguments, behind the gate's one signature."""

import contextlib
import functools
import sys
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic, is_jitted

from niching.kernels.gate import OBJECTIVE
from niching.kernels.keeper import Compiled
from niching.kernels.points import copy_into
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


def types_for(func: Any, args: tuple) -> Any:
    """The Numba type of `args`, or None if compiled code cannot call `func` with them."""
    if not is_jitted(func) or any(isinstance(argument, list | set) for argument in args):
        return None  # Numba copies lists and sets in and out at each call
    try:
        return numba.typeof(args)
    except (ValueError, NumbaError):
        return None


def held_after(zeros: int, args: tuple, stack: contextlib.ExitStack) -> Floats:
    """An array of so many zeros, after which lie `args` until `stack` is closed.

    Arguments are read from memory, so that new values of the same types compile nothing.
    """
    context = cpu_target.target_context
    size = context.get_abi_sizeof(context.get_value_type(numba.typeof(args)))
    data = np.zeros(zeros + 1 + size // 8)
    _hold(data[zeros:].ctypes.data, args)
    stack.callback(lambda: _release(data[zeros:].ctypes.data, args))
    return data


def arguments_reader(kinds: Any) -> Any:
    """Make `arguments_at(address)`, which reads what `held_after` stored."""

    @intrinsic
    def arguments_at(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = builder.load(_pointer(context, builder, values[0], kinds), align=8)
            context.nrt.incref(builder, kinds, arguments)
            return arguments

        return kinds(types.int64), generate

    return arguments_at


def adapter_from(function: Any, signature: Any) -> Any:
    kernel = numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    try:
        kernel.compile(signature.args)
    except NumbaError:
        return None  # called from Python, the user's function shows its own error
    return kernel


@functools.lru_cache(maxsize=64)
def _adapter(func: Any, kinds: Any) -> Any:
    arguments_at = arguments_reader(kinds)

    def adapter(x: Floats, data: Floats) -> float:
        address = data.ctypes.data + 8 * (_HISTORY + int(data[_ROOM]))
        point = array_at(address, len(x))
        copy_into(point, x)  # `func` may overwrite it
        value = _as_real(func(point, *arguments_at(address + 8 * len(x))))
        _keep(data, x, value)
        return value

    return adapter_from(adapter, OBJECTIVE)


@intrinsic
def _as_real(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.cast(builder, values[0], value, types.float64)

    is_real = isinstance(value, types.Float | types.Integer | types.Boolean)
    return (types.float64(value), generate) if is_real else None


def _pointer(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    return builder.inttoptr(address, context.get_value_type(kind).as_pointer())


@intrinsic
def _store(typing_context: Any, address: Any, kinds: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        context.nrt.incref(builder, kinds, values[1])
        builder.store(values[1], _pointer(context, builder, values[0], kinds), align=8)

    return types.void(types.int64, kinds), generate


@intrinsic
def _drop(typing_context: Any, address: Any, kinds: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        held = builder.load(_pointer(context, builder, values[0], kinds), align=8)
        context.nrt.decref(builder, kinds, held)

    return types.void(types.int64, kinds), generate


@njit(allocates=False)
def _keep(data: Floats, x: Floats, value: float) -> None:
    if data[_KEPT] < data[_ROOM]:
        start = _HISTORY + int(data[_KEPT])
        copy_into(data[start:], x)
        data[start + len(x)] = value
        data[_KEPT] += len(x) + 1


@njit
def _hold(address: int, args: tuple) -> None:
    _store(address, args)


@njit
def _release(address: int, args: tuple) -> None:
    _drop(address, args)
