"""Who works next: the budget is shared among strategies by what each has been finding.

A strategy is an endless loop that spawns tasks and pauses. It is resumed when its turn has come
and all that it spawned has been started. A *chore* is the same, but is due whenever it has work
and has spent less than its share. Nothing is reserved in advance.
"""

from collections import deque
from collections.abc import Callable, Iterable

from niching.engine.scheduler import PAIR, Scheduler, Task

PROMISING = 6.0  # the share of a task that is on the track of something grows by this
FADING = 4.0  # a strategy's record weighs its share of the evaluations so far, to this power
HEAD_START = 100  # evaluations, lest the first turns fade at once
BENEFIT_OF_DOUBT, LASTING_DOUBT = 0.7, 2.0  # finds that each strategy is credited with
LEAST_LUCK = 0.1
IDLE_COST, IDLE_SHARE = 10.0, 0.002  # in evaluations, and of all so far: a turn with no work
IDLE_GROWTH = 10.0  # of a chore's share, in a run that has found nothing since its very beginning
NAP = 1.05  # an idle chore looks again when the archive changes, or the run has grown by this


class Account:
    """The tasks of one strategy or chore."""

    def __init__(self, loop: Callable[[], object], share: float) -> None:
        self.share, self.spent, self.finds, self.running = share, 0, 0, 0
        self.ready: deque[Task | Callable[[], object]] = deque()
        self._loop: Task = Task(loop, self)
        self._is_loop_paused, self._spent_before_loop, self.is_idle = True, 0, False

    @property
    def has_work(self) -> bool:
        return bool(self.ready) or self._is_loop_paused

    def next_task(self) -> Task:
        self.is_idle, self.running = False, self.running + 1
        if self.ready:
            work = self.ready.popleft()
            return work if isinstance(work, Task) else Task(work, self)
        self._is_loop_paused, self._spent_before_loop = False, self.spent
        return self._loop

    def charge(self, points: int) -> None:
        self.spent += points

    def take_back(self, task: Task) -> None:
        self.running -= 1
        is_fruitless = not self.ready and self.spent == self._spent_before_loop
        self.is_idle = task is self._loop and is_fruitless
        if task.dead:
            return
        if task is self._loop:
            self._is_loop_paused = True
        else:
            self.ready.append(task)

    def reward(self) -> None:
        """The current task is on the track of something."""


class Chore(Account):
    """
    Parameters
    ----------
    delay
        Evaluations that count as spent from the start.
    urgency
        Gives a further share of the evaluations that are made while its work is put off.
    """

    def __init__(
        self, loop: Callable[[], object], share: float, delay: float = 0.0,
        urgency: Callable[[], float] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(loop, share)
        self.credit, self.urgency, self.version, self.wakes_at = -delay, urgency, -1, 0.0

    def take_back(self, task: Task) -> None:
        """What has been begun is finished first."""
        super().take_back(task)
        if self.ready and self.ready[-1] is task:
            self.ready.rotate()


class Strategy(Account):
    """Of those with work, the one with the least debt has the next turn.

    Parameters
    ----------
    fee
        A first debt, which keeps a costly strategy out of a small budget.
    fitness
        How well the function suits it, as far as that is known.
    """

    def __init__(
        self, loop: Callable[[], object], share: float, fee: float, fitness: Callable[[], float]
    ) -> None:
        super().__init__(loop, share)
        self.fee, self.fitness, self.debt, self.weight = fee, fitness, 0.0, share
        self.recent_spent = self.recent_finds = self.expected = 0.0
        self.successes = self.reviewed_spent = self.reviewed_finds = 0
        self.idle_at, self.is_promising = -1, False
        self.review: Callable[[Strategy], None]

    def owed(self) -> float:
        return self.fee / self.fitness() if self.fee else self.debt

    def charge(self, points: int) -> None:
        self.spent += points
        self.debt += points / self.weight

    def take_back(self, task: Task) -> None:
        super().take_back(task)
        self.review(self)

    def reward(self) -> None:
        self.is_promising = True


class Portfolio:
    """
    Parameters
    ----------
    progress
        Gives the archive's version, and the search's `idleness`.

    Attributes
    ----------
    is_ending
        No strategy has another turn, and no share limits the chores.
    """

    def __init__(
        self, scheduler: Scheduler, progress: Callable[[], tuple[int, float]],
        strategies: Iterable[Strategy], chores: Iterable[Chore],
    ) -> None:  # fmt: skip
        self._scheduler, self._progress, self._chores = scheduler, progress, list(chores)
        self._strategies = [strategy for strategy in strategies if strategy.share > 0]
        for strategy in self._strategies:
            strategy.review = self._review
        self._looked_at = 0
        self._clock, self.is_ending = 0.0, False  # the clock is the debt of the latest turn

    def due_task(self) -> Task | None:
        """That of an urgent chore which is due, and has none running."""
        return self.next_task(is_full=True)

    def next_task(self, is_full: bool = False) -> Task | None:
        now, (version, idleness) = self._scheduler.issued, self._progress()
        elapsed, self._looked_at = now - self._looked_at, now
        allowance = 1 + now * (1 + IDLE_GROWTH * idleness**2)
        is_held_back = False
        for chore in self._chores:
            is_asleep = chore.is_idle and chore.version == version and now < chore.wakes_at
            if is_asleep and not chore.running:
                continue
            if self.is_ending or chore.spent <= chore.credit + chore.share * allowance:
                may_start = not is_full or (chore.urgency is not None and not chore.running)
                if chore.has_work and may_start and not is_asleep:
                    chore.version, chore.wakes_at = version, NAP * now + 1
                    return chore.next_task()
                is_held_back |= chore.urgency is not None and chore.running > 0
            elif chore.urgency is not None:
                chore.credit += elapsed * chore.urgency()
        if is_full:
            return None
        awake = [one for one in self._strategies if one.has_work and one.idle_at != now]
        # Tasks take turns by requests, so a wider one would starve a test that is due.
        if self.is_ending or not awake or (is_held_back and self._scheduler.window == PAIR):
            return None
        strategy = min(awake, key=Strategy.owed)
        self._clock = max(self._clock, strategy.owed())
        strategy.debt, strategy.fee = self._clock, 0.0
        return strategy.next_task()

    def _review(self, strategy: Strategy) -> None:
        """Enter a turn, and weigh the strategy by its luck: its finds, over the common rate's."""
        now = self._scheduler.issued
        spent, finds = (
            strategy.spent - strategy.reviewed_spent,
            strategy.finds - strategy.reviewed_finds,
        )
        if strategy.is_idle:
            strategy.idle_at = now
            strategy.debt += (IDLE_COST + IDLE_SHARE * now) / strategy.weight
        if not (spent or finds):
            return
        strategy.reviewed_spent, strategy.reviewed_finds = strategy.spent, strategy.finds
        fading = ((now + HEAD_START) / (now + HEAD_START + spent)) ** FADING
        all_spent, all_finds = spent + 1.0, float(finds)
        for other in self._strategies:
            other.recent_spent *= fading
            other.recent_finds *= fading
            all_spent += other.recent_spent
            all_finds += other.recent_finds
        rate = all_finds / all_spent
        strategy.recent_spent += spent
        strategy.recent_finds += finds
        strategy.successes += finds > 0
        strategy.expected += min(1.0, spent * rate)
        lately = (strategy.recent_finds + BENEFIT_OF_DOUBT) / (
            strategy.recent_spent * rate + BENEFIT_OF_DOUBT
        )
        ever = (strategy.successes + LASTING_DOUBT) / (strategy.expected + LASTING_DOUBT)
        weight = strategy.share * strategy.fitness() * max(lately * min(ever, 1.0), LEAST_LUCK)
        # The turn was charged as it went, at the old weight.
        bonus = PROMISING if strategy.is_promising else 1.0
        strategy.debt += spent * (1 / (bonus * weight) - 1 / strategy.weight)
        strategy.weight, strategy.is_promising = weight, False
