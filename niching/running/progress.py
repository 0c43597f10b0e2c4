"""The progress bar, which comes unasked once a run has kept a person waiting."""

import contextlib
import importlib.util
import math
import multiprocessing
import sys
import threading
from collections.abc import Callable
from time import monotonic
from typing import Any, Self

PATIENCE = 10.0  # seconds
REDRAW = 0.2  # seconds
ADVICE = "Ctrl-C stops the run, and keeps its result as `.result` of the KeyboardInterrupt."
SOONER = " To end sooner, pass coverage=0.95 or a smaller max_evals."
LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {unit}"

_nesting = threading.local()


class Progress:
    """A context manager, inside which a run calls `update` as often as it likes.

    Parameters
    ----------
    wanted
        True shows a bar at once, and False never. None shows it after `PATIENCE` seconds, on a
        terminal or in a notebook, unless this run is a part of another's evaluation.
    total
        The budget of evaluations.
    max_time
        The run's limit in seconds, which caps the time left.

    Attributes
    ----------
    is_possible
        False if there will never be a bar, so that a run need not poll for its sake.
    """

    def __init__(
        self, wanted: bool | None, total: int, label: str, max_time: float = math.inf
    ) -> None:
        self._wanted, self._total, self._label, self._max_time = wanted, total, label, max_time
        self.is_possible = _is_watched() if wanted is None else wanted
        self._bar: Any = None
        self._evals = 0
        self._summary: Callable[[], str] = str
        self._due = math.inf

    def __enter__(self) -> Self:
        self._start = monotonic()
        # (seconds, evaluations) at two earlier times, each twice as late as the one before.
        self._marks = [(0.0, 0), (0.0, 0)]
        if self.is_possible:
            self._due = self._start
        if self._wanted:
            self._bar = _new_bar(self._label)
            self._draw(0.0)
        _nesting.depth = getattr(_nesting, "depth", 0) + 1
        return self

    def __exit__(self, *exception: object) -> None:
        _nesting.depth, self._due = getattr(_nesting, "depth", 1) - 1, math.inf
        if self._bar is not None:
            with contextlib.closing(self._bar):
                self._draw(monotonic() - self._start, is_over=True)

    def update(self, evals: int, summary: Callable[[], str]) -> None:
        """`summary` words the solutions so far. It is called only when the bar is drawn."""
        self._evals, self._summary = evals, summary
        if (now := monotonic()) < self._due:
            return
        self._due, elapsed = now + REDRAW, now - self._start
        if elapsed >= 2 * self._marks[1][0]:
            self._marks = [self._marks[1], (elapsed, evals)]
        if self._bar is None and elapsed >= PATIENCE:
            print(ADVICE + SOONER, file=sys.stderr)
            self._bar = _new_bar(self._label)
        if self._bar is not None:
            self._draw(elapsed)

    def _draw(self, elapsed: float, is_over: bool = False) -> None:
        bar, share = self._bar, self._evals / self._total
        if 0 < self._max_time < math.inf:
            share = max(share, elapsed / self._max_time)
        times, left = bar.format_interval(elapsed), self._time_left(elapsed)
        if not is_over and left < math.inf:
            times += f", {bar.format_interval(left)} left"
        count = f"{self._evals}/{self._total}" if self._total < 10**12 else str(self._evals)
        bar.n = min(share, 1.0)
        bar.unit = ", ".join(filter(None, [f"{count} [{times}]", self._summary()]))
        bar.refresh()

    def _time_left(self, elapsed: float) -> float:
        """At the pace of the run's later part: compiling and a journal's replay come first."""
        then, evals = self._marks[0]
        left = max(self._max_time - elapsed, 0.0)
        if self._evals <= evals:
            return left
        return min(
            left, max(self._total - self._evals, 0) * (elapsed - then) / (self._evals - evals)
        )


def _is_watched() -> bool:
    if getattr(_nesting, "depth", 0) or multiprocessing.parent_process() is not None:
        return False
    return _is_notebook() or is_terminal(sys.stderr)


def is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _new_bar(label: str) -> Any:
    has_widgets = _is_notebook() and importlib.util.find_spec("ipywidgets") is not None
    base = importlib.import_module("tqdm.notebook" if has_widgets else "tqdm").tqdm
    # tqdm's monitor is a thread, beside which workers could not safely fork.
    bar: Any = type("Bar", (base,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar(total=1.0, desc=label, unit="", bar_format=LAYOUT, dynamic_ncols=not has_widgets)
