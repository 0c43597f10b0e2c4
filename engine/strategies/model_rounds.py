"""The rounds of the opening for small budgets: try the model's floors, and explore."""

import math
from collections import deque
from functools import partial

import numpy as np

from niching.engine.chart import stretches
from niching.engine.descents import descend
from niching.engine.evaluations import merit_of
from niching.engine.findings import LOCATED
from niching.engine.local.table import read_table
from niching.engine.local.trust_region import trust_region
from niching.engine.search import Search
from niching.engine.strategies.exactness import is_exact
from niching.engine.strategies.exploring import farthest_apart, most_telling
from niching.engine.strategies.refining import FINEST, FIRST_RADIUS, Refinement, untested_basins
from niching.engine.strategies.relief import REACH, Basin, Relief
from niching.engine.verify.verdict import Verdict
from niching.runtime.arrays import Floats
from niching.surrogates.features import features_for
from niching.surrogates.process import Hyperparameters, most_probable

DESIGN = 4  # points for each variable
TRIAL, FIRST_DESCENTS = 10, 2  # points for each variable and one more; descents, if it fails that
OVERRUN = 600  # guesses that take so many points beyond the breadth leave too many to model
RETUNING = 1.25  # growth of the table
LEAST_ROUND, ROUND_SHARE = 3, 0.04  # points; and of the table
EXPLORED_SHARE = 0.34  # of a round, at least
DESIGN_CHOICE = 4  # random points for each one of the design
RANDOM_STARTS = 10
# Heights, as shares of the table's spread.
SETTLED = 4e-3  # a basin with less to gain is left alone, for now
LOCATED_WITHIN = 4e-2
SHALLOWEST = 1e-3  # depth of a basin that is more than a ripple of the model on a plateau
CALM = 3e-3  # the model's error, even where it knows least
DEVIATIONS = 3.0
OCCUPIED = 0.05  # on the chart: a floor with a point this near has been tried


class Modelling:
    def __init__(self, search: Search, breadth: float) -> None:
        """`breadth` is the number of evaluations after which it hands over, at the latest."""
        self._breadth = breadth
        self._search, self._view, space = search, search.view, search.space
        self._seeks_roots = not search.goal.follows_values
        labels = np.where(space.is_label, space.high - space.low + 1, 0).astype(np.int64)
        self._features = features_for(space.is_periodic, labels)
        self._hyper, self._tuned_at = Hyperparameters.usual(len(self._features.owners)), 0
        self._design = DESIGN * search.dim + 2
        self._undrawn = self._design - len(search.evaluations.kept[0])
        self._floors = np.zeros((0, search.dim))
        self._pending: list[Floats] = []
        # Differences are dear under constraints, and useless on rough values.
        self._is_needed = search.is_constrained
        self._errors = deque([math.inf], maxlen=search.dim + 3)  # at the latest points explored
        self._refinements: list[Refinement] | None = None

    def run(self, guesses: list[Floats]) -> None:
        """Every turn leaves a task, so the window stays full and nothing else has a turn."""
        search = self._search
        limit = self._breadth - len(search.evaluations.kept[0])
        for x in guesses:
            search.spawn(partial(self._follow_guess, x))
        if guesses:
            search.pause()
        while search.now < self._breadth + OVERRUN:
            if (relief := self._relief(may_tune=True)) is not None:
                basins = self._hopeful_basins(relief)
                if self._gives_way(relief):
                    self._leave_to_descents(relief, basins)
                    return
                trials = self._trials(relief, basins)
                if search.now >= limit or (max(self._errors) < CALM and not trials):
                    self._hand_over(relief, basins)
                    return
                self._play_round(relief, trials)
            elif search.now < limit or self._undrawn > 0:
                self._extend_design()
            else:
                break
            search.pause()
        self._refinements = []

    def locate(self) -> list[Verdict]:
        """The basins as they are known now. It leaves the run as it was."""
        if self._refinements is not None:
            own = [one.verdict for one in self._refinements if one.verdict is not None]
            return own + untested_basins(self._search)
        if self._seeks_roots or (relief := self._relief()) is None:
            return []
        verdicts = [self._verdict(relief, basin) for basin in relief.basins(self._floors)]
        return [verdict for verdict in verdicts if verdict is not None]

    def _follow_guess(self, x: Floats) -> None:
        """Roughly to its floor, which the model will then see."""
        self._search.evaluations((x := x.copy())[None])
        for _ in trust_region(self._view, x, FIRST_RADIUS, FIRST_RADIUS, 0.0, self._seeks_roots):
            pass

    def _relief(self, may_tune: bool = False) -> Relief | None:
        """None until the design is complete, and enough points are defined and differ."""
        if self._undrawn > 0:
            return None
        table = read_table(self._view, self._seeks_roots).compressed()
        size, hyper = len(table.zs), self._hyper
        if size < self._design / 2 or not np.ptp(table.outputs, axis=0).any():
            return None
        if size >= RETUNING * self._tuned_at and (may_tune or not self._tuned_at):
            hyper = most_probable(hyper, self._features.of(table.zs), table.outputs)
            if may_tune:
                self._hyper, self._tuned_at = hyper, size
        return Relief(self._search.space, self._view, table, self._features, hyper)

    def _extend_design(self) -> None:
        search, count = self._search, max(1, self._search.scheduler.window // 2)
        zs = self._view.coordinates(search.space.draw_points(search.rng, DESIGN_CHOICE * count))
        taken = np.vstack([self._view.coordinates(search.evaluations.kept[0]), *self._pending])
        for k in farthest_apart(self._features.of(zs), self._features.of(taken), count):
            self._try(zs[k], is_random=True)
        self._undrawn -= count

    def _try(self, z: Floats, is_random: bool = False) -> None:
        """A task for each point, so that workers never wait for a round to end."""
        rows_at = partial(self._search.sample, self._view) if is_random else self._view.rows

        def evaluate() -> None:
            rows_at(z[None].copy())
            self._pending = [other for other in self._pending if other is not z]

        self._pending.append(z)
        self._search.spawn(evaluate)

    def _hopeful_basins(self, relief: Relief) -> list[Basin]:
        """Those that may be low enough to be wanted."""
        starts = self._search.space.draw_points(self._search.rng, RANDOM_STARTS)
        basins = relief.basins(np.vstack([self._floors, self._view.coordinates(starts)]))
        self._floors = np.reshape([basin.floor for basin in basins], (-1, self._search.dim))
        best = min((basin.height + basin.gain for basin in basins), default=0.0)
        tol = (self._search.goal.tol or 0.0) / relief.table.spread
        ceiling = SETTLED + (0.0 if self._seeks_roots else best + tol)
        return [
            one for one in basins if one.height - DEVIATIONS * (one.doubt + one.blur) <= ceiling
        ]

    def _trials(self, relief: Relief, basins: list[Basin]) -> list[Floats]:
        """A point for each basin that is not settled: its floor, or else one that tests it."""
        taken = np.vstack([relief.table.zs, relief.table.failures])
        floors, probes = [], []
        for basin in basins:
            gap = relief.distances(basin.floor[None], taken).min()
            enough = SETTLED + basin.noise
            if (basin.gain > enough and gap > FINEST) or gap > OCCUPIED:
                floors.append(basin.floor)
            elif basin.doubt > enough:
                ends = relief.snapped(basin.floor + np.outer([1, -1], basin.probe))
                gaps = relief.distances(ends, taken).min(axis=1)
                probes += [ends[gaps.argmax()]] * bool(gaps.max() > FINEST)
        pending = np.reshape(self._pending, (-1, self._search.dim))
        return [z for z in floors + probes if (relief.distances(z[None], pending) > REACH).all()]

    def _play_round(self, relief: Relief, trials: list[Floats]) -> None:
        search = self._search
        least = max(1, search.scheduler.window // 2)
        size = max(LEAST_ROUND, least, int(ROUND_SHARE * len(relief.table.zs)))
        trials = trials[: size - int(EXPLORED_SHARE * size)]
        for z in trials:
            self._try(z)
        if trials:  # a short round, to follow them up soon
            size = min(size, max(least, len(trials) + size // 2))
        pending = np.reshape(self._pending, (-1, search.dim))
        zs = most_telling(relief, search.rng, pending, size - len(trials))
        variances = relief.process.joint_errors(zs).diagonal().clip(0)
        self._errors.extend(np.sqrt(variances + relief.process.noise**2).tolist())
        for z in zs:
            self._try(z)

    def _verdict(self, relief: Relief, basin: Basin) -> Verdict | None:
        """None unless the basin is clear, and a point near its floor was evaluated."""
        unsure, table = max(basin.gain, 0.0) + basin.doubt, relief.table
        is_clear = unsure <= LOCATED_WITHIN + basin.noise and basin.depth >= SHALLOWEST
        if basin.point is None or self._seeks_roots or not is_clear:
            return None
        x, row = table.xs[basin.point], table.rows[basin.point]
        gaps = np.abs(self._search.space.difference(self._view.variables(basin.floor), x))
        # The model is surer of the size of its error than of its direction.
        errors = np.linalg.norm(basin.errors) * (basin.errors > 0)
        xerr = gaps + DEVIATIONS * errors * stretches(self._view.chart, x)
        slack = DEVIATIONS * (unsure + basin.noise) * relief.unit_at(basin.height)
        return Verdict(x, row, doubt=LOCATED, xerr=xerr, slack=slack)

    def _gives_way(self, relief: Relief) -> bool:
        """Once it has had a fair trial, a poor model is worth less than differences."""
        table, dim = relief.table, self._search.dim
        if table.squares or self._is_needed or len(table.zs) < TRIAL * (dim + 1):
            return False
        if not relief.is_poor:
            return False
        k = int(table.rows[:, 0].argsort()[len(table.zs) // 2])
        self._is_needed = not is_exact(self._search, table.zs[k], table.rows[k, 0])
        return not self._is_needed

    def _leave_to_descents(self, relief: Relief, basins: list[Basin]) -> None:
        search, table, self._refinements = self._search, relief.table, []
        points = sorted({one.point for one in basins} - {None}, key=lambda k: table.rows[k, 0])
        for k in points[:FIRST_DESCENTS]:
            merit = merit_of(search.layout, table.rows[k])
            search.spawn(
                partial(descend, search, self._view, table.zs[k], REACH, merit, table.rows[k])
            )

    def _hand_over(self, relief: Relief, basins: list[Basin]) -> None:
        search, table, self._refinements = self._search, relief.table, []
        search.found_at = search.now
        for basin in basins:
            self._refinements.append(one := Refinement(search, self._verdict(relief, basin)))
            x, row = (
                (self._view.variables(basin.floor), None)
                if basin.point is None
                else (table.xs[basin.point], table.rows[basin.point])
            )
            error = float(np.linalg.norm(basin.errors))
            search.spawn(partial(one.run, x, row, error, relief.evident_noise))
