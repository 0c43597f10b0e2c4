"""Putting a model whose functions are all `@njit` behind the gate's `ROW_OBJECTIVE`.

Each function gets an adapter of its own, and one cached kernel calls those by address.
"""

import contextlib
import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from niching.arguments.constraints import linear_values
from niching.evaluation.compiled import is_problem
from niching.evaluation.model import Model
from niching.kernels.gate import ROW_OBJECTIVE
from niching.kernels.keeper import Compiled
from niching.kernels.points import copy_into
from niching.runtime.arguments import adapter_from, arguments_reader, held_after, types_for
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit
from niching.runtime.pointers import address_of, array_at, kernel_caller

# The data is a header, and then a row for each part: the function, the constraints and `jac`.
_JAC_CALLS, _RESIDUALS, _DERIVATIVES, _JAC_IS_RETURNED, _HEADER = range(5)
_KERNEL, _DATA, _DATA_SIZE, _FIRST, _END, _IS_JAC, _PART_COLUMNS = range(7)

_call_part = kernel_caller(ROW_OBJECTIVE)


class CompiledModel(Compiled):
    @property
    def jac_calls(self) -> int:
        return int(self.data[_JAC_CALLS])


def compiled_model(
    model: Model, func: Any, args: tuple, stack: contextlib.ExitStack
) -> CompiledModel | None:
    """It is valid while `stack` is open, and None if any part needs Python."""
    if model.keeps_feasible or model.sizes is None:
        return None
    residuals, *limited = model.sizes
    derivatives = 0 if model.jac is None else max(residuals, 1) * model.variables
    ends = np.cumsum([1 + residuals, *limited, derivatives]).tolist()
    own = (func.kernel, (func.data,)) if is_problem(func) else (func, args)
    parts: list[tuple[Any, ...]]
    parts = [(*own, min(residuals, 1), ends[0] + derivatives * (model.jac is True), False)]
    parts += [(c.fun, c.args, *span, False) for c, *span in zip(model.constraints, ends, ends[1:])]
    if callable(model.jac):
        parts.append((model.jac, args, ends[-2], ends[-1], True))
    if any(part[0] is not linear_values and types_for(*part[:2]) is None for part in parts):
        return None
    data = [0, residuals, derivatives, model.jac is True]
    for function, arguments, *place in parts:
        if function is linear_values:
            kernel, memory = _multiply, arguments[0].ravel()
        elif (kernel := _adapter(function, types_for(function, arguments))) is not None:
            memory = held_after(model.variables, arguments, stack)
        else:
            return None
        stack.callback(id, (kernel, memory))  # keeps both alive
        data += [address_of(kernel, ROW_OBJECTIVE), memory.ctypes.data, memory.size, *place]
    return CompiledModel(_evaluate_parts, np.array(data, dtype=np.float64))


@njit(allocates=False)
def _evaluate_parts(x: Floats, data: Floats, outputs: Floats) -> None:
    residuals, derivatives = int(data[_RESIDUALS]), int(data[_DERIVATIVES])
    for start in range(_HEADER, len(data), _PART_COLUMNS):
        part = data[start : start + _PART_COLUMNS]
        values = outputs[int(part[_FIRST]) : int(part[_END])]
        if part[_IS_JAC] and not math.isfinite(outputs[0]):
            values[:] = math.nan
            return
        memory = array_at(int(part[_DATA]), int(part[_DATA_SIZE]))
        _call_part(int(part[_KERNEL]), (x, memory, values))
        if start > _HEADER:
            continue
        if data[_JAC_IS_RETURNED]:  # the constraints' values come before it
            for k in range(1, derivatives + 1):
                outputs[len(outputs) - k] = values[len(values) - k]
        if residuals and not _sum_squares(outputs, residuals):
            outputs[:] = math.nan
            return
        data[_JAC_CALLS] += derivatives > 0 and math.isfinite(outputs[0])


@njit(allocates=False)
def _sum_squares(outputs: Floats, residuals: int) -> bool:
    """Returns whether any residual is finite."""
    total, is_any_finite = 0.0, False
    for k in range(1, 1 + residuals):
        total += outputs[k] * outputs[k]
        is_any_finite |= math.isfinite(outputs[k])
    outputs[0] = total
    return is_any_finite


@njit(allocates=False)
def _multiply(x: Floats, matrix: Floats, values: Floats) -> None:
    for i in range(len(values)):
        total = 0.0
        for j in range(len(x)):
            total += matrix[i * len(x) + j] * x[j]
        values[i] = total


@functools.lru_cache(maxsize=64)
def _adapter(func: Any, kinds: Any) -> Any:
    arguments_at = arguments_reader(kinds)

    def adapter(x: Floats, data: Floats, values: Floats) -> None:
        point = array_at(data.ctypes.data, len(x))
        copy_into(point, x)  # `func` may overwrite it
        count = _put(func(point, *arguments_at(data.ctypes.data + 8 * len(x))), values, 0)
        if count != len(values):
            _mark_undefined(values, count)

    return adapter_from(adapter, ROW_OBJECTIVE)


@njit(allocates=False)
def _mark_undefined(values: Floats, count: int) -> None:
    is_undefined = count > 0
    for k in range(min(count, len(values))):
        is_undefined &= not math.isfinite(values[k])
    if not is_undefined:
        raise ValueError("a function must always return as many values as it did at first")
    values[:] = math.nan


def _put(returned: Any, values: Floats, start: int) -> int:
    """Write what a function returned, flat, as far as it fits. Returns where it ends."""
    raise NotImplementedError("for compiled code only")


@overload(_put)
def _put_by_type(returned: Any, values: Floats, start: int) -> Any:
    def put_number(returned: Any, values: Floats, start: int) -> int:
        if start < len(values):
            values[start] = returned
        return start + 1

    def put_array(returned: Any, values: Floats, start: int) -> int:
        for number in returned.flat:
            if start < len(values):
                values[start] = number
            start += 1
        return start

    def put_items(returned: Any, values: Floats, start: int) -> int:
        for item in returned:
            start = _put(item, values, start)
        return start

    def put_mixed(returned: Any, values: Floats, start: int) -> int:
        return _put(returned[1:], values, _put(returned[0], values, start))

    if isinstance(returned, types.Float | types.Integer | types.Boolean):
        return put_number
    if isinstance(returned, types.Array):
        return put_array
    if isinstance(returned, types.UniTuple | types.List | types.ListType):
        return put_items
    return put_mixed if isinstance(returned, types.Tuple) and len(returned) else None
