"""Values of any Numba type in plain memory, where a kernel can read them by their address."""

import contextlib
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic, is_jitted

from niching.runtime.arrays import Floats
from niching.runtime.jit import njit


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


@intrinsic
def as_real(typing_context: Any, value: Any) -> Any:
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


@njit
def _hold(address: int, args: tuple) -> None:
    _store(address, args)


@njit
def _release(address: int, args: tuple) -> None:
    _drop(address, args)
