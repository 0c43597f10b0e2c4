"""How a task gets values, and the table in which they are kept. The engine minimises.

A *row* is what one evaluation gives: the value, then residuals, inequalities (met where they are
not positive), equalities and derivatives, as the gate's `Layout` counts them. A *merit* ranks
points by one number: the value if the point is feasible, and otherwise worse than any value.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from niching.engine.chart import confine
from niching.kernels.gate import FEASIBLE, Gate, Layout, evaluate_rows, layout_of, row_width
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit
from niching.runtime.pointers import call_c

UNDEFINED = math.inf  # as a value, or a merit
INFEASIBLE = 1e290  # merits above this grow with the logarithm of the violation
LARGEST, SMALLEST = 1e289, 1e-300  # a sum of squares is kept between these, or is exactly 0
TABLE_ROWS, TABLE_FLOATS = 20_000, 2**22
NO_WEIGHTS = np.zeros(0)
OUT_OF_BUDGET = -1  # what a task tells the scheduler, in place of a number of points

PORT = np.dtype(
    [
        ("pause", "i8"),  # a C function that hands a count of points to the scheduler
        ("points", "i8"),  # their address
        ("is_closed", "?"),  # the run is over, and every further point is undefined
        ("kept", "i8"),  # rows of the table in use
        ("best_merit", "f8"),
    ],
    align=True,
)


class Cancelled(BaseException):
    """The run has ended while this task awaited values."""


class Evaluations(NamedTuple):
    meter: Any  # the gate's, in an array: Numba takes microseconds to unpack a large record
    port: Any  # a PORT record
    chart: Floats  # any chart of the space, for the values that its variables can take
    table: Floats  # the first evaluations: each point, and then its row
    best: Floats  # likewise, the one of least merit
    weights: Floats  # of the residuals in the value that a task gets, if any. The table has none.

    @property
    def dim(self) -> int:
        return len(self.chart)

    @property
    def layout(self) -> Layout:
        meter = self.meter[0]
        return Layout(*(int(meter[name]) for name in Layout._fields))

    @property
    def width(self) -> int:
        return len(self.best) - self.dim

    @property
    def kept(self) -> tuple[Floats, Floats]:
        """The table's points and rows."""
        entries = self.table[: self.port["kept"]]
        return entries[:, : self.dim], entries[:, self.dim :]

    def run(self, kernel: Any, *arguments: Any) -> Any:
        """Call a kernel that evaluates. It cannot be unwound, so it is left to run out instead."""
        returned = kernel(*arguments)
        if self.port["is_closed"]:
            raise Cancelled
        return returned

    def __call__(self, xs: Floats) -> tuple[Floats, Floats]:
        """The merits and rows at `xs` (n, dim), which first move to the nearest that exist."""
        rows = np.empty((len(xs), self.width))
        return self.run(evaluate, self, xs, rows), rows


def new_evaluations(gate: Gate, chart: Floats) -> Evaluations:
    port, size = np.zeros(1, PORT)[0], gate.dim + row_width(layout_of(gate))
    port["best_merit"] = UNDEFINED
    table = np.empty((min(TABLE_ROWS, TABLE_FLOATS // size), size))
    return Evaluations(gate.meter.base, port, chart, table, np.full(size, math.nan), NO_WEIGHTS)


@njit(inline="always")
def gate_of(evaluations: Evaluations) -> Gate:
    """Its box is left empty: only the chart knows the bounds."""
    nothing = evaluations.best[:0]
    return Gate(len(evaluations.chart), nothing, nothing, evaluations.meter[0])


@njit
def evaluate(evaluations: Evaluations, xs: Floats, rows: Floats) -> Floats:
    """Hand out the points, wait for their turn, fill in their rows and return their merits."""
    port, merits, done = evaluations.port, np.empty(len(xs)), 0
    confine(evaluations.chart, xs)
    if len(xs) and not port.is_closed:
        port.points = xs.ctypes.data
        call_c(port.pause, len(xs))
    if len(xs) and not port.is_closed:
        done = evaluate_rows(gate_of(evaluations), xs, merits, rows)
        take_in(evaluations, xs[:done], rows, merits)
        if done < len(xs):
            call_c(port.pause, OUT_OF_BUDGET)
    for i in range(done, len(xs)):
        merits[i] = UNDEFINED
        for k in range(rows.shape[1]):
            rows[i, k] = math.nan if k else UNDEFINED
    return merits


@njit(allocates=False)
def take_in(evaluations: Evaluations, xs: Floats, rows: Floats, merits: Floats) -> None:
    """Turn the gate's rows, which are for maximising, into ours, and note them."""
    port, layout, dim = evaluations.port, layout_of(gate_of(evaluations)), xs.shape[1]
    for i in range(len(xs)):
        row = rows[i]
        if layout.residuals:
            row[0] = _sum_of_squares(layout, row, evaluations.weights[:0])
        else:
            row[0] = -row[0]
            for k in range(len(row) - layout.derivatives, len(row)):
                row[k] = -row[k]
        merits[i] = merit_of(layout, row)
        if port.kept < len(evaluations.table):
            copy_into(evaluations.table[port.kept], xs[i])
            copy_into(evaluations.table[port.kept, dim:], row)
            port.kept += 1
        if merits[i] < port.best_merit:
            port.best_merit = merits[i]
            copy_into(evaluations.best, xs[i])
            copy_into(evaluations.best[dim:], row)
        if len(evaluations.weights):
            row[0] = _sum_of_squares(layout, row, evaluations.weights)
            merits[i] = merit_of(layout, row)


def reweighed(layout: Layout, row: Floats, weights: Floats) -> Floats:
    """A copy, whose value has those weights of the residuals."""
    value = _sum_of_squares(layout, row, weights) if layout.residuals else row[0]
    return np.append(value, row[1:])


@njit(allocates=False)
def _sum_of_squares(layout: Layout, row: Floats, weights: Floats) -> float:
    """Residuals in extreme units must neither look undefined, nor look like a root."""
    total, is_zero = 0.0, True
    for k in range(1, len(row) - layout.derivatives):
        if not math.isfinite(row[k]):
            return UNDEFINED
        if k <= layout.residuals:
            term = row[k] * weights[k - 1] if len(weights) else row[k]
            total, is_zero = total + term * term, is_zero and row[k] == 0
    return 0.0 if is_zero else min(max(total, SMALLEST), LARGEST)


@njit(allocates=False)
def merit_of(layout: Layout, row: Floats) -> float:
    """An inequality is met strictly, since any tolerance would depend on its units."""
    first, violation = 1 + layout.residuals, 0.0
    if row[0] == UNDEFINED or not layout.inequalities + layout.equalities:
        return row[0]
    for k in range(first, first + layout.inequalities + layout.equalities):
        is_inequality = k < first + layout.inequalities
        violation = max(violation, row[k] if is_inequality else abs(row[k]) - FEASIBLE)
    if violation > 0:
        return INFEASIBLE * (1e3 + math.log(violation))  # the logarithm of a float exceeds -745
    return min(row[0], LARGEST)
