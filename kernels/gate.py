"""The gate: all that an algorithm knows of its objective.

An algorithm always maximises, inside the box from `gate.lower` to `gate.upper`::

    while is_open(gate):
        ...
        evaluate_batch(gate, xs, fs)
        ...
        report(gate, xs, fs)
    return xs, fs

The gate closes exactly on the budget, or earlier when it is told to stop. From then on every
point is worth `WORST` and costs nothing, so an algorithm can finish its iteration with no
special case, provided that it never gives up a solution for a worse one. An undefined value
(NaN or infinite) is `WORST` too, and solutions of that value are dropped from the answer.

Under constraints, an infeasible point is worth less than every feasible one, and the less the
further off it is. With integers, a repeated point costs nothing, so `used` can stand still.

`keeper.py` holds the Python side. Residuals, constraints, derivatives and kinds of variable
take the general path of `rows.py`, which is called by address so that no algorithm compiles it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types

from niching.kernels.box import FRAME_COLUMNS
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit
from niching.runtime.pointers import MATRIX, VECTOR, array_at, call_c, kernel_caller, stack_array

WORST = -math.inf
FEASIBLE = 1e-8  # the largest violation of a constraint that counts as none
LEAST_FEASIBLE = -(2.0**400)  # under constraints, a lower feasible value is raised to this
VIOLATION_WEIGHT = 2.0**427  # takes FEASIBLE past that, and is undone exactly

OBJECTIVE = types.float64(VECTOR, VECTOR)  # (x, data) -> value
ROW_OBJECTIVE = types.void(VECTOR, VECTOR, VECTOR)  # (x, data, outputs); see rows.py
WATCHER = types.boolean(MATRIX, VECTOR, types.int64, VECTOR)  # (xs, fs, evals, memory) -> stop?
_call_objective = kernel_caller(OBJECTIVE)
_call_watcher = kernel_caller(WATCHER)

# A request to Python is one of these, or a number of staged points to evaluate.
POLL, REPORT = 0, -1

# Arrays are held by address: a gate of two arrays is passed far faster than one of nine.
METER = np.dtype(
    [
        ("evals", "i8"),
        ("budget", "i8"),
        ("stopped", "i8"),
        ("next_poll", "i8"),
        ("sign", "f8"),  # -1 turns minimisation into maximisation
        ("best_value", "f8"),
        ("best_point", "i8"),  # (dim,)
        ("python", "i8"),  # C function: request -> points evaluated
        ("objective", "i8"),  # OBJECTIVE, or 0 if Python evaluates
        ("data", "i8"),
        ("data_size", "i8"),
        ("watcher", "i8"),  # WATCHER, or 0
        ("memory", "i8"),
        ("memory_size", "i8"),
        ("python_watches", "i8"),
        ("reported_xs", "i8"),
        ("reported_fs", "i8"),
        ("reported_count", "i8"),
        ("frame", "i8"),  # (dim, FRAME_COLUMNS): see Box.frame
        ("stage_points", "i8"),  # (stage_rows, stage_dim): points as the objective takes them
        ("stage_values", "i8"),  # (stage_rows, stage_width)
        ("stage_rows", "i8"),
        ("stage_dim", "i8"),
        ("general", "i8"),  # GENERAL, or 0 on the plain path. The rest is for that kernel.
        ("stage_width", "i8"),
        ("residuals", "i8"),
        ("inequalities", "i8"),
        ("equalities", "i8"),
        ("derivatives", "i8"),
        ("limits", "i8"),  # (inequalities + equalities, 3)
        ("row", "i8"),  # scratch
        ("best_row", "i8"),
        ("ledger", "i8"),
        ("ledger_size", "i8"),
        ("repeats", "i8"),
        ("history", "i8"),
        ("history_size", "i8"),
    ],
    align=True,
)
# (meter, xs, fs, rows) -> points evaluated. Rows of no width are not wanted.
GENERAL = types.int64(from_dtype(METER), types.float64[:, :], types.float64[:], types.float64[:, :])
_call_general = kernel_caller(GENERAL)


class Layout(NamedTuple):
    """How many numbers of each kind follow the value in a row of `evaluate_rows`."""

    residuals: int = 0
    inequalities: int = 0  # met where they are not positive
    equalities: int = 0  # met where they are zero
    derivatives: int = 0  # the value's gradient, or the residuals' Jacobian row by row


class Gate(NamedTuple):
    dim: int
    lower: Floats
    upper: Floats
    meter: Any  # a METER record, for this module, `rows.py` and the keeper only


@njit(allocates=False)
def used(gate: Gate) -> int:
    """Evaluations made so far."""
    return gate.meter.evals


@njit(allocates=False)
def repeats(gate: Gate) -> int:
    """Points that were answered from memory so far, at no cost."""
    return gate.meter.repeats


@njit(allocates=False)
def remaining(gate: Gate) -> int:
    """Evaluations left."""
    return 0 if gate.meter.stopped else gate.meter.budget - gate.meter.evals


@njit(allocates=False)
def is_open(gate: Gate) -> bool:
    return remaining(gate) > 0


@njit(allocates=False)
def layout_of(gate: Gate) -> Layout:
    meter = gate.meter
    return Layout(meter.residuals, meter.inequalities, meter.equalities, meter.derivatives)


@njit(allocates=False)
def row_width(layout: Layout) -> int:
    return 1 + layout.residuals + layout.inequalities + layout.equalities + layout.derivatives


@njit(allocates=False)
def is_feasible(f: float) -> bool:
    """Whether a value from a gate with constraints is that of a defined and feasible point."""
    return f >= LEAST_FEASIBLE


@njit(allocates=False)
def violation_of(f: float) -> float:
    """The largest violation at a point of that value: 0 if feasible, infinite if undefined."""
    return 0.0 if is_feasible(f) else -f / VIOLATION_WEIGHT


@njit(allocates=False)
def row_violation(layout: Layout, row: Floats) -> float:
    """The largest violation in a defined row, however small."""
    first = 1 + layout.residuals
    largest = 0.0
    for k in range(layout.inequalities + layout.equalities):
        largest = max(largest, row[first + k] if k < layout.inequalities else abs(row[first + k]))
    return largest


@njit(allocates=False)
def evaluate(gate: Gate, x: Floats) -> float:
    """The value at `x`, a point in the box."""
    meter = gate.meter
    if not is_open(gate):
        return WORST
    if meter.general:
        xs, fs = x[np.newaxis, :], stack_array(1)
        _call_general(meter.general, (meter, xs, fs, fs[np.newaxis, :0]))
        return fs[0]
    _stage(meter, x, 0)
    if meter.objective:
        point = array_at(meter.stage_points, meter.stage_dim)
        data = array_at(meter.data, meter.data_size)
        return _record(meter, x, _call_objective(meter.objective, (point, data)))
    if call_c(meter.python, 1) == 0:
        return WORST
    return _record(meter, x, array_at(meter.stage_values, 1)[0])


@njit(allocates=False)
def evaluate_batch(gate: Gate, xs: Floats, fs: Floats) -> int:
    """Fill `fs` (n,) with the values at `xs` (n, dim); a slow function may run them in parallel.

    Returns how many were evaluated before the gate closed. The rest are `WORST`.
    """
    meter = gate.meter
    if meter.general:
        return _call_general(meter.general, (meter, xs, fs, fs[np.newaxis, :0]))
    values = array_at(meter.stage_values, meter.stage_rows)
    done = 0
    while done < len(xs) and is_open(gate):
        if meter.objective:
            fs[done] = evaluate(gate, xs[done])
            done += 1
            continue
        count = min(len(xs) - done, remaining(gate), meter.stage_rows)
        for row in range(count):
            _stage(meter, xs[done + row], row)
        for row in range(call_c(meter.python, count)):
            fs[done] = _record(meter, xs[done], values[row])
            done += 1
    for i in range(done, len(xs)):
        fs[i] = WORST
    return done


@njit(allocates=False)
def evaluate_rows(gate: Gate, xs: Floats, fs: Floats, rows: Floats) -> int:
    """`evaluate_batch`, which also fills `rows` (n, row_width) as `layout_of(gate)` says.

    A row starts with the value, to which no feasibility rule is applied. With residuals it is
    minus their sum of squares. It is `WORST` if it, a residual or a constraint is undefined.
    Derivatives are by the searched coordinates, and may be undefined where the value is not.
    """
    if gate.meter.general:
        return _call_general(gate.meter.general, (gate.meter, xs, fs, rows))
    done = evaluate_batch(gate, xs, fs)
    for i in range(len(xs)):
        rows[i, 0] = fs[i]
    return done


@njit(allocates=False)
def report(gate: Gate, xs: Floats, fs: Floats) -> None:
    """Show the current solutions: what the algorithm would return if it ended now.

    `xs` (n, dim) and `fs` (n,) must be contiguous. Nothing is copied, so this is cheap.
    """
    meter = gate.meter
    if meter.stopped:
        return
    if meter.watcher:
        memory = array_at(meter.memory, meter.memory_size)
        if _call_watcher(meter.watcher, (xs, fs, meter.evals, memory)):
            meter.stopped = True
    if meter.python_watches:
        meter.reported_xs, meter.reported_fs = xs.ctypes.data, fs.ctypes.data
        meter.reported_count = len(fs)
        call_c(meter.python, REPORT)


@njit(allocates=False, forceinline=True)
def _stage(meter: Any, x: Floats, row: int) -> None:
    """Write `x` in the objective's own coordinates. Whatever `x` is, that lies in the box."""
    point = array_at(meter.stage_points + 8 * row * meter.stage_dim, meter.stage_dim)
    for j in range(len(x)):
        frame = array_at(meter.frame + 8 * FRAME_COLUMNS * j, FRAME_COLUMNS)
        variable, origin, scale, low, high = int(frame[0]), frame[1], frame[2], frame[3], frame[4]
        coordinate = origin + scale * x[j]
        point[variable] = min(coordinate, high) if coordinate > low else low


@njit(allocates=False, forceinline=True)
def _record(meter: Any, x: Floats, objective_value: float) -> float:
    value = meter.sign * objective_value if math.isfinite(objective_value) else WORST
    meter.evals += 1
    if value > meter.best_value:
        meter.best_value = value
        best_point = array_at(meter.best_point, len(x))
        for j in range(len(x)):
            best_point[j] = x[j]
    if meter.evals >= meter.next_poll and not meter.stopped:
        call_c(meter.python, POLL)
    return value
