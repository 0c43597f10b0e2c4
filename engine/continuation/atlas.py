"""The atlas: all the curves of solutions, and the tasks that find and follow them.

Many searches run at once, and leave *seeds*. One task takes those in turn, and traces a curve from
each that is a solution and on no known curve. So no curve is traced twice.
"""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from niching.engine.continuation.corrector import (
    Solution,
    correct,
    lies_on,
    node_at,
    row_weights,
)
from niching.engine.continuation.curve import (
    AT_WALL,
    BRANCH_POINT,
    NEUTRAL,
    RUNS_OFF,
    STALLED,
    Curve,
    Node,
)
from niching.engine.continuation.equations import Equations, Gradient, Residuals
from niching.engine.continuation.events import resolution, reviewed, switch
from niching.engine.continuation.gauge import Gauge
from niching.engine.continuation.scouting import Scout, Seed
from niching.engine.continuation.tracer import Tracer
from niching.engine.portfolio import Account
from niching.engine.scheduler import Task
from niching.engine.search import Search
from niching.engine.verify.site import Bench, Site
from niching.runtime.arrays import Floats

# Searches' evaluations for each of the tracer's, while it has work. In a batch, they fill workers.
SCOUTING_SHARE, BATCH_SCOUTING_SHARE = 0.1, 1.0
DOUBTS_SHARE = 0.15  # for points that are no regular solutions
QUIET_SEARCHES, QUIET_FACTOR = 300, 3.0  # see `Atlas.play`
SEED_REACH = 0.1
LEAST_REGULARITY = 1e-3  # that is enough under any noise
SWITCH_LENGTHS = 10.0  # times the way from the branch point
CREDIBLE = 1e-6  # of the least sum of squares at random points
NEGLIGIBLE, SCRAP = 1e-5, 0.02  # the length of a curve in its frame; and of one that only stalls
SAME_EVENT = 3.0  # resolutions


class Atlas:
    """
    Attributes
    ----------
    singular
        Solutions from which no curve could be traced.
    found_after
        The searches that had been made when the latest curve was found.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        has_residuals = bool(search.layout.residuals)
        self.equations: Equations = (Residuals if has_residuals else Gradient)(search)
        self.curves: list[Curve] = []
        self.singular: list[Floats] = []
        self.scout = Scout(search, self.curves, seeks_roots=has_residuals)
        self.found_after, self.is_quiet, self._doubts_cost = 0, False, 0
        self._seeds: deque[Seed] = deque()
        self._switched: list[Node] = []
        self._bench = _at_fixed_parameter(search.bench)

    @property
    def has_leads(self) -> bool:
        """Whether a known solution awaits its turn."""
        return any(seed.lengths is None for seed in self._seeds)

    def play(self, guesses: Floats, ends_when_quiet: bool) -> None:
        """It is quiet once most of many searches have come after the latest curve."""
        scheduler, scout = self._search.scheduler, self.scout
        tracing, scouting = Account(lambda: None, 1.0), Account(lambda: None, 1.0)
        share = BATCH_SCOUTING_SHARE if self._search.brief.batch > 1 else SCOUTING_SHARE
        waiting = deque(partial(scout.look_from, guess) for guess in guesses)
        opening = tracer = Task(scout.calibrate, tracing)

        def next_task() -> Task | None:
            nonlocal tracer
            if not opening.dead:
                return None if opening else opening
            if tracer.dead and self._seeds:
                return (tracer := Task(self._take_seeds, tracing))
            if not tracer.dead and scouting.spent > share * tracing.spent:
                return None
            enough = QUIET_FACTOR * self.found_after + QUIET_SEARCHES
            self.is_quiet = ends_when_quiet and len(scout.values) >= enough
            if self.is_quiet:
                return None
            return Task(
                partial(self._scout, waiting.popleft() if waiting else scout.look), scouting
            )

        with np.errstate(all="ignore"):
            scheduler.run(next_task)
        self.is_quiet &= tracer.dead and not self._seeds

    def _scout(self, look: Callable[[], Seed | None]) -> None:
        seed = look()
        if seed is not None and not self._is_known(seed.u):
            self._seeds.append(seed)

    def _is_past_end(self, u: Floats) -> bool:
        """Whether it lies farther out than where a curve was left to run off."""
        is_open, farthest = (
            self._search.space.is_open,
            np.abs(self._search.space.window).max(axis=1),
        )
        ends = [c.nodes[k].u for c in self.curves for k in (0, -1) if c.ends[k] == RUNS_OFF]
        return any((is_open & (np.abs(end) > farthest) & (u / end > 1)).any() for end in ends)

    def _note_singular(self, u: Floats) -> None:
        """Beside a known branch point, that is no news."""
        if not any(self.is_same(replace(node, u=u), node) for node in self._switched):
            self.singular.append(u)

    def _is_known(self, u: Floats, held: Floats | None = None) -> bool:
        for curve in list(self.curves):
            if held is None or (held == curve.held).all():
                for a, b in curve.arcs_near(self._search.space, u):
                    if lies_on(self.equations, a, b, u):
                        return True
        return self._is_past_end(u)

    def _take_seeds(self) -> None:
        while self._seeds:
            seed: Seed | None = self._seeds[0]
            assert seed is not None
            if seed.lengths is not None and not self._is_known(seed.u):
                seed = self._verified(seed)
            leads = []
            if seed is not None and seed.lengths is None and not self._is_known(seed.u, seed.held):
                leads = self._trace(seed)
            self._seeds.popleft()
            self._seeds.extendleft(reversed(leads))

    def _verified(self, seed: Seed) -> Seed | None:
        """The solution that it is close to, if that is regular."""
        search, before = self._search, self._search.now
        can_doubt = self._doubts_cost <= DOUBTS_SHARE * before
        if not (seed.is_regular or can_doubt):
            return None
        self._bench.trusts_derivatives = search.bench.trusts_derivatives
        self._bench.has_jumps |= search.bench.has_jumps
        row = search.evaluations(seed.u[None].copy())[1][0]
        usual = search.site(seed.u, row, seed.lengths)
        site = Site(self._bench, seed.u, row, usual.lengths, usual.spans, usual.pause)
        verdict = search.goal.verify(site, is_thorough=False)
        is_regular = verdict is not None
        if verdict is None and can_doubt:
            verdict = search.goal.verify(site, is_thorough=True)
        search.bench.has_jumps |= self._bench.has_jumps
        if not is_regular:
            self._doubts_cost += search.now - before
        if verdict is None or not verdict.is_confirmed:
            return None
        # Where the function is steep enough, rounding excuses any residual.
        is_large = search.layout.residuals and verdict.row[0] > CREDIBLE * self.scout.least_sample
        return None if is_large and not is_regular else Seed(verdict.x)

    def _trace(self, seed: Seed) -> list[Seed]:
        """Returns the seeds to which its curve leads."""
        held, gauge = self._footing(seed)
        start = self._first_node(seed.u, held, gauge)
        if start is None and seed.held is None:
            self._note_singular(seed.u)
        is_lead = seed.held is not None
        if start is None or (is_lead and start.is_nearly_singular):
            return []
        if is_lead and held.any() and not start.is_stable:
            return []
        self.curves.append(curve := Curve([start]))
        for _ in range(2):
            Tracer(self.equations, curve, gauge, self.curves).extend()
            curve.reverse()
        length = np.ptp(curve.table[:, 0] / start.frame.scales, axis=0).max()
        if length <= (SCRAP if curve.ends == [STALLED, STALLED] else NEGLIGIBLE):
            self.curves.remove(curve)
            if STALLED in curve.ends and not is_lead:
                self._note_singular(seed.u)
            return []
        curve.replace_nodes(reviewed(curve.nodes))
        self.found_after = len(self.scout.values)
        return [*self._switches(curve), *self._slides(curve)]

    def _footing(self, seed: Seed) -> tuple[Floats, Gauge]:
        """The walls that a solution presses on, and its gauge."""
        equations, u, held = self.equations, seed.u, seed.held
        if held is None:
            held = np.append(self._sides(u)[:-1] * equations.slides, 0.0)
        gauge = equations.gauge_at(u, held)
        if seed.held is None and held.any():  # it may only touch them
            frame = equations.frame(gauge, u, gauge.lengths, held)
            gradient, row = equations.values(frame, u)
            changes = 1 / row_weights(frame, equations.jacobian(frame, u, row, is_fine=True))
            is_pressed = -held[:-1] * gradient > NEUTRAL * equations.value_error(frame) * changes
            if not is_pressed[held[:-1] != 0].all():
                return self._footing(seed._replace(held=held * np.append(is_pressed, False)))
        return held, gauge._replace(lengths=np.maximum(gauge.lengths, seed.least_lengths))

    def _sides(self, u: Floats) -> Floats:
        return 1.0 * (u >= self._search.space.ceiling) - (u <= self._search.space.floor)

    def _first_node(self, u: Floats, held: Floats, gauge: Gauge) -> Node | None:
        """None if the solutions there form no single curve."""
        equations, upward = self.equations, np.eye(len(u))[-1]
        frame = equations.frame(gauge, u, gauge.lengths, held)
        here = Solution(u, *equations.values(frame, u), 0.0)
        node = node_at(equations, frame, here, upward, is_fine=True)
        if node is None or node.regularity <= min(node.doubt, LEAST_REGULARITY):
            return None
        heading = node.direction(frame)
        is_on_wall = self._sides(u) != 0
        crossed = np.flatnonzero(is_on_wall & (np.abs(heading) > node.margin))
        normal = np.eye(len(u))[crossed[-1]] if len(crossed) else heading
        solution = correct(equations, frame, u, normal, SEED_REACH, node.jacobian)
        if solution is None:
            return None
        if frame.norm(solution.u - u) < node.doubt:
            return replace(node, u=solution.u, blur=solution.blur)
        return node_at(equations, frame, solution, heading, is_fine=True)

    def _switches(self, curve: Curve) -> list[Seed]:
        """Onto the curves that cross this one."""
        seeds, nodes = [], curve.nodes
        for k, node in enumerate(nodes):
            if node.event == BRANCH_POINT and not any(
                self.is_same(node, n) for n in self._switched
            ):
                self._switched.append(node)
                beside = nodes[max(k - 3, 0) : k + 4]
                for u in switch(self.equations, node, beside):
                    lengths = SWITCH_LENGTHS * np.abs(u - node.u)
                    seeds.append(Seed(u, held=curve.held, least_lengths=lengths))
        return seeds

    def _slides(self, curve: Curve) -> list[Seed]:
        """A minimum goes on along a wall that it meets, and leaves one when it stops pressing."""
        seeds = []
        for node, end in zip((curve.nodes[0], curve.nodes[-1]), curve.ends):
            sides = self._sides(node.u)
            if self.equations.slides and end == AT_WALL and not sides[-1]:
                held = np.where(node.multipliers <= 0, 0.0, sides)
                if (held != curve.held).any():
                    seeds.append(Seed(node.u, held=held))
        return seeds

    def is_same(self, one: Node, other: Node) -> bool:
        """Whether two nodes at or near an event are too close to be told apart."""
        gap = self._search.space.difference(one.u, other.u)
        frames = one.frame, other.frame
        reach = np.max([resolution(self.equations, f) * f.scales for f in frames], axis=0)
        return bool((np.abs(gap) <= SAME_EVENT * reach).all())


def _at_fixed_parameter(bench: Bench) -> Bench:
    """Verification never moves a label, so the parameter poses as one."""
    space, is_parameter = copy.copy(bench.space), np.arange(bench.space.dim) == bench.space.dim - 1
    space.is_integer, space.is_label, space.is_real = is_parameter, is_parameter, ~is_parameter
    return replace(bench, space=space)
