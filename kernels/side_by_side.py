"""Overlapping the evaluations of independent jobs, with the outcome of running them in order.

A kernel cannot yield, so each job has a thread, and a gate of its own. Only one thread runs at
a time: a job runs until it asks for values, and goes on when all of them are in. The objective,
the journal and the clock are used from the caller's thread alone.
"""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from niching.kernels import interrupts
from niching.kernels.gate import Gate
from niching.kernels.keeper import Keeper, keeper_of
from niching.kernels.rows import FREE_REPEATS, REPEATS_PER_EVALUATION
from niching.runtime.arrays import Floats

MAX_THREADS = 512  # further jobs wait for one of these to end

Outcome = TypeVar("Outcome")
Ticket = tuple[int, int]  # a job's number, and a row of its request


def can_overlap(gate: Gate) -> bool:
    """Whether the objective gains by having more points at once.

    Such an objective says so in `overlaps`, and has a `stream`: see `niching.evaluation.streams`.
    """
    keeper = keeper_of(gate)
    # Near its limit of repeats, the gate may close in mid-round, at a point that only order gives.
    is_stale = 2 * keeper.repeats > FREE_REPEATS + REPEATS_PER_EVALUATION * keeper.evals
    return getattr(keeper.objective, "overlaps", False) and not is_stale


def side_by_side(gate: Gate, jobs: Sequence[Callable[[Gate], Outcome]]) -> list[Outcome]:
    """`[job(gate) for job in jobs]`, with the same values, count of evaluations and best point.

    That holds if no job reads what another writes, draws from a shared generator or reports, and
    if each keeps to a cap on the growth of `used(gate) + repeats(gate)`. The caps must add up
    to no more than `remaining(gate)`.
    """
    keeper = keeper_of(gate)
    if len(jobs) < 2 or keeper.stopped or not can_overlap(gate):
        return [job(gate) for job in jobs]
    return _Round(keeper, jobs).conduct(gate)


class _Lane:
    """A job in its thread. `resume` lets it run until it has `points` to ask for, or has ended."""

    def __init__(self, number: int, job: Callable[[Gate], Any], trunk: Keeper) -> None:
        self.number, self.keeper = number, trunk.branch(self._ask)
        self.points: Floats | None = None
        self.values: dict[int, Any] = {}  # by row
        self.outcome: Any = None
        self.error: BaseException | None = None
        self._its_turn, self._our_turn = threading.Lock(), threading.Lock()
        self._its_turn.acquire()
        self._our_turn.acquire()
        run = contextvars.copy_context().run
        self._thread = threading.Thread(target=run, args=(self._perform, job), daemon=True)
        self._thread.start()

    def resume(self) -> None:
        self._its_turn.release()
        self._our_turn.acquire()
        if self.points is None:
            self._thread.join()

    def _perform(self, job: Callable[[Gate], Any]) -> None:
        self._its_turn.acquire()
        try:
            with interrupts.deputy():
                self.outcome = self.keeper.run(job)
        except BaseException as error:
            self.error = error
        self.points = None
        self._our_turn.release()

    def _ask(self, points: Floats) -> list[Any]:
        self.points, self.values = points, {}
        self._our_turn.release()
        self._its_turn.acquire()
        values: list[Any] = []
        while len(values) in self.values:
            values.append(self.values[len(values)])
        return values


class _Round:
    def __init__(self, keeper: Keeper, jobs: Sequence[Callable[[Gate], Any]]) -> None:
        self._keeper, self._jobs = keeper, jobs
        self._outcomes: list[Any] = []  # a place for each job that has started
        self._lanes: dict[int, _Lane] = {}  # the jobs that have not ended
        self._awaited: dict[int, int] = {}  # for each of them, how many values are still out
        self._answered: deque[_Lane] = deque()
        self._requests: deque[tuple[Ticket, Floats]] = deque()
        self._sharers: dict[bytes, list[Ticket]] = {}  # with a ledger: who awaits each point
        self._is_recording = keeper.ledger is not None and keeper.ledger.has_room
        self._unspent = keeper.budget - keeper.evals
        self._best_job = -1  # the best point is from before this round
        self._job_error: BaseException | None = None

    def conduct(self, gate: Gate) -> list[Any]:
        keeper, objective = self._keeper, self._keeper.objective
        try:
            self._advance()
            for ticket, value in objective.stream(self._requests, lambda: not keeper.stopped):  # type: ignore[union-attr]
                self._deliver(ticket, value)
                interrupts.raise_held()
                self._advance()
        except BaseException as error:
            keeper.stop(error)  # as at any gate: the caller winds down, and then it is raised
        if self._lanes or len(self._outcomes) < len(self._jobs):
            self._wind_down()
        if self._job_error is not None:
            raise self._job_error
        return self._outcomes + [job(gate) for job in self._jobs[len(self._outcomes) :]]

    def _advance(self) -> None:
        """Run every job that can go on."""
        while not self._keeper.stopped:
            number = len(self._outcomes)
            if self._answered:
                self._resume(self._answered.popleft())
            elif number < len(self._jobs) and len(self._lanes) < MAX_THREADS:
                self._lanes[number] = _Lane(number, self._jobs[number], self._keeper)
                self._outcomes.append(None)
                self._resume(self._lanes[number])
            else:
                return
            if self._job_error is not None:
                raise self._job_error

    def _resume(self, lane: _Lane) -> None:
        lane.resume()
        if self._keeper.take_best(lane.keeper, wins_ties=lane.number < self._best_job):
            self._best_job = lane.number
        if lane.points is None:
            del self._lanes[lane.number]
            self._keeper.take_history(lane.keeper)
            self._outcomes[lane.number] = lane.outcome
            self._job_error = self._job_error or lane.error
        elif not self._keeper.stopped:
            self._post(lane, lane.points)

    def _post(self, lane: _Lane, points: Floats) -> None:
        ledger, awaited = self._keeper.ledger, 0
        for row, point in enumerate(points):
            ticket = lane.number, row
            if ledger is not None and (outputs := ledger.recall(point)) is not None:
                lane.values[row] = outputs if len(outputs) > 1 else outputs[0]
                self._keeper.count(repeats=1)
                lane.keeper.budget += 1  # its own gate takes every point for a paid one
                continue
            if self._is_recording and _name_of(point) in self._sharers:
                self._sharers[_name_of(point)].append(ticket)
            elif self._unspent > 0:
                self._unspent -= 1
                self._requests.append((ticket, point))
                if self._is_recording:
                    self._sharers[_name_of(point)] = [ticket]
            else:
                break  # the caps were too large, but the budget holds
            awaited += 1
        self._awaited[lane.number] = awaited
        if not awaited:
            self._answered.append(lane)

    def _deliver(self, ticket: Ticket, value: Any) -> None:
        ledger, tickets = self._keeper.ledger, [ticket]
        if ledger is not None and self._is_recording:
            point = self._lanes[ticket[0]].points[ticket[1]]  # type: ignore[index]
            tickets = self._sharers.pop(_name_of(point))
            ledger.add(point, value)
        for number, row in tickets:
            self._lanes[number].values[row] = value
            self._awaited[number] -= 1
            if not self._awaited[number]:
                self._answered.append(self._lanes[number])
        self._keeper.count(evals=1, repeats=len(tickets) - 1)

    def _wind_down(self) -> None:
        """Each job gets the values that are in, and then finds its gate closed."""
        self._keeper.stop()
        while self._lanes:
            lane = next(iter(self._lanes.values()))
            lane.keeper.stop()
            self._resume(lane)


def _name_of(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # the ledger takes -0.0 for 0.0
