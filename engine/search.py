"""A search: the parts of one run, and what every task may ask of them."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from niching.engine.archive import Archive
from niching.engine.calibrator import Calibrator
from niching.engine.chart import stretches
from niching.engine.coverage import Coverage
from niching.engine.evaluations import new_evaluations
from niching.engine.goal import Goal
from niching.engine.index import REFUTED
from niching.engine.keys import KeyTable
from niching.engine.local.solvers import Solvers
from niching.engine.options import Brief, Options
from niching.engine.scheduler import Scheduler
from niching.engine.space import Space
from niching.engine.verify.noise import SINGLE
from niching.engine.verify.settling import Settler
from niching.engine.verify.site import Bench, Site
from niching.engine.verify.stencil import linearise
from niching.engine.verify.verdict import Verdict
from niching.engine.view import View
from niching.kernels.gate import Gate
from niching.runtime.arrays import Floats

MAX_RIVALS = 32
RIVAL_VISITS = 3  # an unwanted entry that so many descents have reached is worth avoiding
RECENT = 40
WHOLE_BOX_SHARE = 0.1  # of the turns after the search has narrowed, on smooth ground
MATURE = 400  # evaluations for each variable
NOISY_DIFFERENCE, LONGEST_DIFFERENCE = 3e-7, 0.03  # of a length


class Search:
    """
    Attributes
    ----------
    chart
        The main chart: the whole box, or the part of it in which the features have proved to be.
    found_at
        The time of the latest find.
    ruggedness
        The share of recent descents that were rough, or ended at a new and unwanted minimum.
    faults, vindications
        How often a closer look has shown that a quick solver ended too soon, and that it did not.
    leads
        The points and values at which recent descents ended, if those are not wanted.
    locate
        Gives the basins that a model of the evaluations shows. It evaluates nothing.
    ends
        The entry, or `NOBODY`, and the point at which recent descents from anywhere ended.
    """

    def __init__(
        self, gate: Gate, rng: Generator, space: Space, goal: Goal, options: Options, brief: Brief
    ) -> None:
        self.rng, self.space, self.goal, self.options, self.brief = rng, space, goal, options, brief
        self.gate, self.dim, self.chart = gate, space.dim, space.whole
        self.evaluations = evaluations = new_evaluations(gate, space.whole)
        self.layout = evaluations.layout
        self.is_constrained = self.layout.inequalities + self.layout.equalities > 0
        self.scheduler = Scheduler(evaluations, brief.batch, brief.announce, brief.budget)
        self.archive, self.coverage = Archive(goal, space.whole), Coverage()
        self.calibrator = Calibrator(space.dim, goal)
        self.keys = KeyTable(space.key)  # of the archive's entries
        moved = np.flatnonzero(space.is_integer & ~(space.is_label & goal.wants_all))
        self.solvers = Solvers(evaluations, goal.ladder(self.layout), moved, rng)
        ladder = goal.settling_ladder(self.layout, self.dim)
        settler = Settler(self.solvers, ladder, self.archive.index)
        self.bench = Bench(evaluations, space, rng, settler)
        self.found_at, self.ruggedness, self.turns, self._finds = 0, 0.0, 0, 0
        self.faults, self.vindications = 0, 0
        self.leads: deque[tuple[Floats, float]] = deque(maxlen=RECENT)
        self.ends: deque[tuple[int, Floats]] = deque(maxlen=RECENT)
        self.rough_values: deque[float] = deque(maxlen=RECENT)
        self.locate: Callable[[], list[Verdict]] = list
        self._view = View(evaluations, self.chart, self.calibrator.calibration)

    @property
    def now(self) -> int:
        """The points handed out so far, repeats included, so that all work takes time."""
        return self.scheduler.issued

    @property
    def view(self) -> View:
        """On the main chart. A task keeps the one that it began with."""
        view, calibration = self._view, self.calibrator.calibration
        if view.chart is not self.chart or view.calibration is not calibration:
            self._view = self.view_on(self.chart)
        return self._view

    def choose_view(self) -> View:
        """For a strategy that looks anywhere. The more rugged the ground, the likelier it is that
        the search has narrowed to only one of several regions."""
        share = WHOLE_BOX_SHARE + self.ruggedness
        is_whole = self.chart is not self.space.whole and self.rng.random() < share
        return self.view_on(self.space.whole) if is_whole else self.view

    def view_on(self, chart: Floats) -> View:
        return View(self.evaluations, chart, self.calibrator.calibration)

    def spawn(self, work: Callable[[], object]) -> None:
        """Leave a task for one of the current strategy's next turns."""
        account: Any = self.scheduler.current.account
        account.ready.append(work)

    def pause(self, is_promising: bool = False) -> None:
        """Let the other strategies have their turns."""
        if is_promising:
            account: Any = self.scheduler.current.account
            account.reward()
        self.scheduler.give_way()

    def sample(self, view: View, zs: Floats) -> tuple[Floats, Floats]:
        """The merits and rows of random points, from which the calibration learns."""
        merits, rows = view.rows(zs)
        if view.chart is self.chart:
            self.calibrator.check_derivatives(view, self.rng, zs, rows)
            self.calibrator.note_sample(rows[:, 0])
            self.bench.trusts_derivatives = self.calibrator.calibration.trusts_derivatives
        return merits, rows

    def site(
        self,
        x: Floats,
        row: Floats,
        lengths: Floats | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> Site:
        usual = stretches(self.chart, x)
        lengths = usual if lengths is None else np.minimum(lengths, usual)
        return Site(self.bench, x, row, lengths, stretches(self.space.whole, x), pause)

    def learn_noise(self, site: Site) -> bool:
        """Returns whether that changes the calibration much.

        The function counts as noisy if its differences need longer steps than the usual ones.
        """
        steps, bench = None, self.bench
        if site.is_noisy:
            linear, lengths = (
                linearise(site, bench.reals, self.goal.differenced(bench)),
                site.lengths[bench.reals],
            )
            has_effect = linear.changes.any(axis=1)
            if (linear.steps / lengths)[has_effect].min(
                initial=1.0
            ) > NOISY_DIFFERENCE or self.calibrator.calibration.is_noisy:
                steps = np.zeros(self.dim)
                steps[bench.reals] = np.minimum(
                    linear.steps * has_effect, LONGEST_DIFFERENCE * lengths
                )
        self.calibrator.note_rounding(site.relative_rounding, SINGLE * bench.rounds_inputs)
        return self.calibrator.note_noise(float(site.row[0]), float(site.noise[0]), steps)

    @property
    def maturity(self) -> float:
        """From 0 to 1. A young run's best is soon beaten, and its pauses mean nothing."""
        return min(self.scheduler.issued / (MATURE * self.dim), 1.0)

    @property
    def idleness(self) -> float:
        """The share of the run since the latest find, if it is mature."""
        now = self.scheduler.issued
        return (now - self.found_at) / max(now, MATURE * self.dim)

    @property
    def distrust(self) -> float:
        """The chance that a quick solver has ended too soon, as far as that is known."""
        return self.faults / (self.faults + self.vindications + 0.5)

    @property
    def clutter(self) -> float:
        """The share of the minima so far that are not wanted. It is low at first."""
        archive = self.archive
        return (archive.size - archive.count - len(archive.withheld) - archive.refuted) / (
            archive.size + 2
        )

    def take_stock(self) -> None:
        """After a change to the archive: credit the current strategy, and follow the best."""
        archive = self.archive
        if archive.finds > self._finds:
            account: Any = self.scheduler.current.account
            account.finds += archive.finds - self._finds
            self._finds, self.found_at = archive.finds, self.now
        if math.inf > archive.best != self.calibrator.calibration.best:
            self.calibrator.note_best(archive.best)
        if not 0.5 < archive.scale / (scale := self.calibrator.calibration.scale) < 2:
            archive.scale = scale
            archive.regrade()

    def rivals(self, view: View) -> tuple[Floats, Floats]:
        """The places on that view to keep away from, and their values."""
        entries = self.archive.entries
        is_rival = (entries["visits"] >= RIVAL_VISITS) & (entries["status"] != REFUTED)
        is_rival[self.archive.wanted] = True
        chosen = is_rival.nonzero()[0]
        if len(chosen) > MAX_RIVALS:
            chosen = chosen[(self.rng.random(MAX_RIVALS) * len(chosen)).astype(np.int64)]
        return view.coordinates(self.archive.index.xs[chosen]), entries["value"][chosen]

    def random_solution(self, view: View) -> tuple[Floats, float]:
        entry = self.archive.wanted[int(self.rng.random() * self.archive.count)]
        index = self.archive.index
        return view.coordinates(index.xs[entry]), float(index.entries["value"][entry])
