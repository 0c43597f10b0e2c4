"""Workers in simulated time: how many of them an `AskTell` keeps busy."""

import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.random import Generator

import niching
from niching.runtime.arrays import Floats

DURATIONS = (0.5, 1.5)  # of an evaluation, drawn uniformly


class Shift(NamedTuple):
    result: niching.Result
    elapsed: float  # in mean durations
    busy: float  # workers, on average over that time


def simulate(
    run: niching.AskTell, function: Callable[[Floats], Any], workers: int, rng: Generator
) -> Shift:
    """Each free worker takes the oldest point that awaits a value, and that no other has."""
    now = worked = 0.0
    order = itertools.count()
    queue: deque[Floats] = deque()
    running: list[tuple[float, int, Floats]] = []
    finished: list[Floats] = []
    while True:
        # Values are told only when a worker needs a point. That changes nothing but our own time.
        if len(queue) < workers - len(running):
            if finished:
                run.tell(finished, [function(x) for x in finished])
                finished = []
            if run.done:
                return Shift(run.result(), now, worked / now if now else 0.0)
            queue = _untaken(run.ask(), Counter(x.tobytes() for _, _, x in running))
        while queue and len(running) < workers:
            heapq.heappush(running, (now + rng.uniform(*DURATIONS), next(order), queue.popleft()))
        if not running:
            raise RuntimeError("the run is not done, but asks for no points")
        worked, now = worked + len(running) * (running[0][0] - now), running[0][0]
        finished.append(heapq.heappop(running)[2])


def _untaken(points: Floats, taken: Counter[bytes]) -> deque[Floats]:
    left: deque[Floats] = deque()
    for x in points:
        if taken[key := x.tobytes()]:
            taken[key] -= 1
        else:
            left.append(x)
    return left
