"""Optimising a function that is evaluated elsewhere."""

import queue
import threading
import weakref
from collections.abc import Mapping, Set
from typing import Any, Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from niching.arguments.inputs import MAX_EVALS, as_number, checked_count, describe
from niching.arguments.keywords import SearchKeywords, checked_keywords, spelled_out
from niching.evaluation.call import GoOn, Value
from niching.evaluation.model import Model
from niching.evaluation.streams import Arrivals, Requests, Streaming
from niching.journal.lookup import NEAR
from niching.result import Result
from niching.running.plan import Plan
from niching.running.run import Run
from niching.runtime.arrays import Floats


class AskTell:
    """A run that hands out points and waits for their values.

    The run is the same as that of `minimize`, with the same points and the same result. With a
    `journal`, a new process that makes the same object goes on where the last one stopped.

    Parameters
    ----------
    goal
        `"optima"`, or `"roots"` or `"fits"` for the runs of `roots` and `least_squares`, in
        which each value is a vector of residuals.
    maximize
        Find maxima.
    jac
        True if each value is told as a pair, with its derivatives. A callable is called here, in
        `tell`, and so are the `constraints`.

    The other arguments are those of `minimize`.

    Examples
    --------
    >>> with AskTell([(-2, 2)], max_evals=500, rng=1) as run:
    ...     while not run.done:
    ...         points = run.ask()
    ...         run.tell(points, (points[:, 0] ** 2 - 1) ** 2)
    >>> sorted(run.result().xl[:, 0].round(5).tolist())
    [-1.0, 1.0]
    """

    @spelled_out
    def __init__(
        self,
        bounds: Any,
        *,
        goal: Literal["optima", "roots", "fits"] = "optima",
        maximize: bool = False,
        absolute_sigma: bool = False,
        **keywords: Unpack[SearchKeywords],
    ) -> None:
        aim: dict[str, Any] = {"goal": goal, "maximize": maximize, "absolute_sigma": absolute_sigma}
        given = checked_keywords(AskTell.__init__, keywords) | aim
        self._plan = plan = Plan(bounds, **given, progress=False)
        if plan.model is not None:
            plan.model.check_arguments(())
            if plan.model.keeps_feasible:
                raise ValueError(
                    "AskTell cannot honour keep_feasible, as it checks constraints only in tell(). "
                    "Drop it, and tell NaN for any point that you cannot evaluate."
                )
        self._relay, self._lock = _Relay(plan), threading.RLock()
        self._close = weakref.finalize(self, self._relay.close)
        self._relay.wait()

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        with self._lock:
            return not self._relay.wait()

    def ask(self, count: int | None = None) -> Floats:
        """The points (n, D) that await values, or the first `count` of them.

        They can be evaluated in any order, or all at once. Asking again gives the same points,
        less those that were told, and then any new ones. When the run is over, n is 0.
        """
        count = None if count is None else checked_count(count, "count", MAX_EVALS)
        with self._lock:
            return self._relay.points_of(self._relay.wait()[:count])

    def tell(self, points: ArrayLike, values: Any) -> None:
        """Give the values of any of the asked points, or of one.

        Each value is what the function would have returned there. A failure is worth NaN.
        """
        plan = self._plan
        with self._lock:
            rows = self._relay.wait()
            if not rows:
                raise ValueError("the run is over, and awaits no values")
            told, values = _paired(points, values, len(plan.box.bounds), plan.model is not None)
            rows = [rows[match] for match in _match(told, self._relay.points_of(rows), plan)]
            answers = _completed(plan.model, self._relay.points_of(rows), values)
            self._relay.answer(list(zip(rows, answers)))

    def result(self) -> Result:
        """The answer once the run is over. Until then, the algorithm's current solutions."""
        with self._lock:
            return self._relay.run.current() if self._relay.wait() else self._relay.run.result()

    def close(self) -> None:
        """End the run now, and let go of its journal. Its result stays readable."""
        with self._lock:
            self._close()
            self._relay.wait()  # for an error in closing the journal

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("an AskTell cannot be pickled or copied; give it a journal to save it")

    def __repr__(self) -> str:
        run, state = self._relay.run, "done" if self.done else f"{len(self.ask())} points asked"
        return f"<AskTell {run.plan.method}: {run.evals} of {run.plan.max_evals} values, {state}>"


class _Relay(Streaming):
    """The run has a thread, so that any thread may ask and tell. It and the caller take turns."""

    def __init__(self, plan: Plan) -> None:
        self.run = Run(plan, watch=lambda _: False)
        self._awaited: dict[int, Floats] = {}
        self._answers: queue.SimpleQueue[list[tuple[int, Value]]] = queue.SimpleQueue()
        self._callers_turn = threading.Event()
        self._is_closed = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._perform, name="niching.AskTell", daemon=True)
        self._thread.start()

    def wait(self) -> list[int]:
        """The tickets of the points that await values, once the run can go no further."""
        self._callers_turn.wait()
        error, self._error = self._error, None
        if error is not None:
            raise error
        return list(self._awaited)

    def points_of(self, tickets: list[int]) -> Floats:
        points = [self._awaited[ticket] for ticket in tickets]
        return np.array(points).reshape(-1, len(self.run.plan.box.bounds))

    def answer(self, answers: list[tuple[int, Value]]) -> None:
        self._callers_turn.clear()
        self._answers.put(answers)
        self.wait()

    def close(self) -> None:
        self._is_closed = True
        self._answers.put([])
        if threading.current_thread() is not self._thread:  # garbage is collected on any thread
            self._thread.join()

    def _perform(self) -> None:
        try:
            with self.run.plan.open_journal() as journal:
                self.run.perform(self, journal)
        except BaseException as error:
            self._error = error
        self._awaited = {}
        self._callers_turn.set()

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        while requests or self._awaited:
            if self._is_closed:
                self.run.stop("Closed")
                return
            self._awaited.update((ticket, point.copy()) for ticket, point in requests)
            requests.clear()
            self._callers_turn.set()
            answers = self._answers.get()
            for ticket, _ in answers:
                del self._awaited[ticket]
            yield from answers


def _paired(points: Any, values: Any, variables: int, has_parts: bool) -> tuple[Floats, list[Any]]:
    """The points (n, variables) and a value for each. A value that `has_parts` is a sequence."""
    told = np.array(points, dtype=np.float64, ndmin=1)
    if told.ndim == 1 and (variables == 1 or len(told) in (0, variables)):
        told = told.reshape(-1, variables)
    if isinstance(values, Mapping | Set):
        raise TypeError(
            f"values must be in the points' order, as in a list, not a {type(values).__name__}"
            + ". For a dict by row, pass points[list(values)] and list(values.values())."
            * isinstance(values, Mapping)
        )
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if has_parts and len(told) == 1 and len(listed) > 1:
        listed = [listed]
    if told.shape != (len(listed), variables):
        raise ValueError(
            f"{len(listed)} values need points of shape {(len(listed), variables)}, "
            f"not {describe(told)}" + ". Each point has a row of values." * has_parts
        )
    return told, listed


def _completed(model: Model | None, points: Floats, values: list[Any]) -> list[Value]:
    if model is None:
        return [as_number(value) for value in values]
    sizes = model.sizes
    try:
        return [model.complete(point, value) for point, value in zip(points, values)]
    except BaseException:
        model.sizes = sizes  # values that are refused teach it nothing
        raise


def _match(told: Floats, asked: Floats, plan: Plan) -> list[int]:
    """For each told point, its own row of `asked`."""
    rows_at: dict[bytes, list[int]] = {}
    for row in reversed(range(len(asked))):
        rows_at.setdefault(asked[row].tobytes(), []).append(row)
    exact = [rows.pop() if (rows := rows_at.get(point.tobytes())) else None for point in told]
    is_taken = np.zeros(len(asked), bool)
    is_taken[[row for row in exact if row is not None]] = True
    matches, widths = [], np.nan_to_num(np.ptp(plan.box.bounds, axis=1), posinf=0.0)
    # The range is no measure of a logarithmic variable, nor of one in which every step counts.
    is_log = False if plan.kinds.log is None else plan.kinds.log
    units = np.where((widths == 0) | is_log, np.abs(asked) + 1e-300, widths)
    units[:, plan.kinds.integrality] = 1.0
    for point, match in zip(told, exact):
        if match is None:
            gaps = np.where(is_taken, np.inf, np.abs((asked - point) / units).max(axis=1))
            match = int(gaps.argmin())
            if not gaps[match] <= NEAR:
                raise ValueError(
                    f"the point {point.tolist()} awaits no value: it was not asked for, or has "
                    "been told already. None of these values was taken."
                )
            is_taken[match] = True
        matches.append(match)
    return matches
