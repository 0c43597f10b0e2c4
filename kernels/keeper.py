"""The Python side of the gate: it owns the gate's memory and answers a kernel's requests."""

import ctypes
import math
import time
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple

import numpy as np

from niching.kernels.box import Box
from niching.kernels.gate import (
    GENERAL,
    METER,
    OBJECTIVE,
    POLL,
    REPORT,
    ROW_OBJECTIVE,
    WATCHER,
    WORST,
    Gate,
    Layout,
)
from niching.kernels.interrupts import held, raise_held
from niching.kernels.ledger import Ledger
from niching.kernels.rows import Limits, evaluate_generally, outputs_width
from niching.runtime.arrays import Floats
from niching.runtime.pointers import address_of

POLL_SECONDS = 0.05
STAGE_FLOATS = 2**18  # a larger batch reaches Python in pieces of this size

# Takes points (n, variables), which it must copy to keep or change, and yields their values in
# order, or with a layout their outputs (see rows.py). Yielding fewer than n stops the run.
PythonObjective = Callable[[Floats], Iterable[float | Floats]]
PLAIN = Layout()


class Compiled(NamedTuple):
    """An `@njit` objective or watcher, and the flat array that is its last argument.

    An objective must not write to its point. With a layout, it is a `gate.ROW_OBJECTIVE`.
    """

    kernel: Any
    data: Floats


class Solutions(NamedTuple):
    """Points (n, dim) in the searched box and their values (n,) as maximised, best first."""

    xs: Floats
    fs: Floats
    counts: dict[str, float]  # whatever else the algorithm counted


class Keeper:
    """Builds a gate, and runs kernels on it.

    Parameters
    ----------
    layout, limits
        What the objective gives besides its value. By default the constraints' values are the
        layout's inequalities and equalities as they stand.
    ledger
        Answers repeated points, which then cost nothing.
    history
        How many evaluations to keep for a plot.
    watcher
        A compiled observer of every report; see `gate.WATCHER`.
    on_report
        Called with views of each reported `(xs, fs)`, valid during the call only.
    on_poll
        Called at least every `POLL_SECONDS`, or after each evaluation that is slower.

    Any of the last three stops the run by returning true. So does an exception in Python code:
    the kernel winds down, its solutions are kept in `solutions`, and the error is raised again.

    Attributes
    ----------
    failures, earlier_failures
        About how many evaluations of a Python objective have failed in a row: up to now, and at
        most before that.
    """

    def __init__(
        self,
        objective: Compiled | PythonObjective,
        box: Box,
        budget: int,
        *,
        maximize: bool = True,
        layout: Layout = PLAIN,
        limits: Limits | None = None,
        ledger: Ledger | None = None,
        history: int = 0,
        watcher: Compiled | None = None,
        on_report: Callable[[Floats, Floats], bool | None] | None = None,
        on_poll: Callable[[], bool | None] | None = None,
    ) -> None:
        self.box, self.layout, self.ledger = box, layout, ledger
        self.limits = limits or Limits.at_zero(layout.inequalities + layout.equalities)
        self.solutions = Solutions(np.empty((0, box.dim)), np.empty(0), {})
        self.objective, self._watcher = objective, watcher
        self._on_report, self._on_poll = on_report, on_poll
        self._error: BaseException | None = None
        self._poll_interval, self._polled_at = 1, time.monotonic()
        self.failures = self.earlier_failures = 0

        variables = len(box.bounds)
        width = outputs_width(layout, self.limits, variables)
        rows = 1 if isinstance(objective, Compiled) else STAGE_FLOATS // max(variables, width) or 1
        self._points = np.tile(box.bounds[:, 0], (rows, 1))
        self._values = np.empty(rows if width == 1 else (rows, width))
        self._best_point = np.zeros(box.dim)

        self._meter = meter = np.zeros(1, METER)[0]
        meter["budget"], meter["sign"] = budget, 1.0 if maximize else -1.0
        meter["best_value"], meter["best_point"] = WORST, self._best_point.ctypes.data
        meter["frame"] = box.frame.ctypes.data
        meter["stage_points"], meter["stage_dim"] = self._points.ctypes.data, variables
        meter["stage_values"], meter["stage_rows"] = self._values.ctypes.data, rows
        meter["python_watches"] = on_report is not None
        if isinstance(objective, Compiled):
            signature = OBJECTIVE if width == 1 else ROW_OBJECTIVE
            meter["objective"] = address_of(objective.kernel, signature)
            meter["data"], meter["data_size"] = _locate(objective.data)
        if watcher is not None:
            meter["watcher"] = address_of(watcher.kernel, WATCHER)
            meter["memory"], meter["memory_size"] = _locate(watcher.data)
        self._gate = Gate(box.dim, box.lower, box.upper, meter)
        self._is_plain = width == 1 and ledger is None and box.is_plain
        self._history, self._history_rows = np.zeros(1), history
        if history or not self._is_plain:
            self._open_general_path(width, history)

    def _open_general_path(self, width: int, history: int) -> None:
        meter, layout = self._meter, self.layout
        self._row, self._best_row = np.full((2, 1 + sum(layout)), np.nan)
        self._best_row[0] = WORST
        self._history = np.zeros(1 + history * self._history_width)
        meter["general"], meter["stage_width"] = address_of(evaluate_generally, GENERAL), width
        for name, count in layout._asdict().items():
            meter[name] = count
        meter["limits"] = _locate(self.limits.table)[0]
        meter["row"], meter["best_row"] = self._row.ctypes.data, self._best_row.ctypes.data
        meter["history"], meter["history_size"] = _locate(self._history)
        if self.ledger is not None:
            meter["ledger"], meter["ledger_size"] = _locate(self.ledger.data)

    @property
    def evals(self) -> int:
        return int(self._meter["evals"])

    @property
    def budget(self) -> int:
        """Raise it between kernels to give a later stage evaluations of its own."""
        return int(self._meter["budget"])

    @budget.setter
    def budget(self, budget: int) -> None:
        self._meter["budget"] = budget

    @property
    def stopped(self) -> bool:
        """Whether something other than the budget closed the gate."""
        return bool(self._meter["stopped"])

    @property
    def best(self) -> tuple[Floats, float]:
        """The best point evaluated so far and its value, which is `WORST` if there is none."""
        return self._best_point.copy(), float(self._meter["best_value"])

    @property
    def best_row(self) -> Floats:
        """The best point's row, as `gate.evaluate_rows` gives it."""
        return self._best_row.copy() if self._meter["general"] else np.array([self.best[1]])

    @property
    def repeats(self) -> int:
        """The points that the ledger answered."""
        return int(self._meter["repeats"])

    @property
    def history(self) -> Floats:
        """The first evaluations: each point, the function's value, inequalities and equalities."""
        return self._history[1 : 1 + int(self._history[0])].reshape(-1, self._history_width)

    @property
    def _history_width(self) -> int:
        return len(self.box.bounds) + 1 + self.layout.inequalities + self.layout.equalities

    def search(self, search: Callable[..., Any], *arguments: Any) -> Solutions:
        """Run `search(gate, *arguments)`, which returns `(xs, fs)` or `(xs, fs, counts)`."""
        with held():
            xs, fs, *counts = self._call(search, arguments)
            order = np.argsort(-fs, kind="stable")[: np.count_nonzero(fs > WORST)]
            self.solutions = Solutions(xs[order], fs[order], counts[0]._asdict() if counts else {})
            self._raise_caught_error()
        return self.solutions

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Run any `kernel(gate, *arguments)`, and return what it returns."""
        with held():
            returned = self._call(kernel, arguments)
            self._raise_caught_error()
        return returned

    def stop(self, error: BaseException | None = None) -> None:
        """Close the gate. An error is raised once the running kernel has wound down."""
        self._meter["stopped"], self._error = True, self._error or error

    def _call(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        server = self._serve()
        next(server)
        callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(server.send)
        self._meter["python"] = ctypes.cast(callback, ctypes.c_void_p).value
        try:
            return kernel(self._gate, *arguments)
        finally:
            server.close()

    def _raise_caught_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _serve(self) -> Generator[int, int, None]:
        # ctypes swallows whatever escapes a callback, so errors are kept for later.
        objective: Any = self.objective
        points, values = self._points, self._values
        # Written as a memoryview, a number takes a third of the time.
        slots: Any = values.data if values.ndim == 1 else values
        firsts, done = values.reshape(len(values), -1)[:, 0].data, 0
        try:
            while True:
                request = yield done
                done = 0
                raise_held()
                if request == POLL:
                    stop = self._poll()
                elif request == REPORT:
                    stop = self._show_report()
                else:
                    for value in objective(points[:request]):
                        slots[done] = value
                        done += 1
                        raise_held()
                    stop = done < request
                    if done and (self.failures or not math.isfinite(firsts[done - 1])):
                        self._count_failures(firsts[:done])
                if stop:
                    self._meter["stopped"] = True
        except GeneratorExit:
            raise
        except BaseException as error:
            self.stop(error)
        while True:
            yield done
            done = 0

    def _count_failures(self, values: Iterable[float]) -> None:
        """A sum of squares that overflows is no failure."""
        for value in values:
            if math.isnan(value) or (math.isinf(value) and not self.layout.residuals):
                self.failures += 1
            else:
                self.earlier_failures, self.failures = max(self.earlier_failures, self.failures), 0

    def _poll(self) -> bool | None:
        if self._is_plain and self.evals >= self._history_rows:
            self._meter["general"] = 0  # it served only to keep the history
        now = time.monotonic()
        # Growth is gradual, and capped, because a function may be quick only in places.
        growth = min(2.0, POLL_SECONDS / max(now - self._polled_at, 1e-9))
        self._poll_interval = max(1, min(int(self._poll_interval * growth), 4096))
        self._polled_at = now
        self._meter["next_poll"] = self.evals + self._poll_interval
        return self._on_poll is not None and self._on_poll()

    def _show_report(self) -> bool | None:
        count, dim = int(self._meter["reported_count"]), self.box.dim
        xs = floats_at(int(self._meter["reported_xs"]), count * dim).reshape(count, dim)
        fs = floats_at(int(self._meter["reported_fs"]), count)
        return self._on_report is not None and self._on_report(xs, fs)


def _locate(array: Floats) -> tuple[int, int]:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise TypeError("a kernel's data must be a contiguous float64 array")
    return array.ctypes.data, array.size


def floats_at(address: int, size: int) -> Floats:
    """A read-only view of memory that a kernel owns."""
    return np.frombuffer(_memory_at(address, 8 * size, 0x100)) if size else np.empty(0)


# 0x100 above is PyBUF_READ. Unlike a ctypes array, this makes no new type for each size.
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
