"""A site: a point under test, and how well the function's values are known there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.engine.chart import EPSILON
from niching.engine.evaluations import NO_WEIGHTS, Evaluations
from niching.engine.space import Space
from niching.engine.verify.noise import COARSEST, SINGLE, measure_jumps, measure_noise
from niching.engine.verify.verdict import Verdict
from niching.kernels.gate import FEASIBLE
from niching.runtime.arrays import Bools, Floats

ULPS = 256.0  # points this near cannot be told apart: solvers do not place a kink more exactly
ZERO_ANCHOR = 1e-8  # of its length: a smaller variable is resolved as if it were this large
VANISHES, TIGHTER, TIGHTENINGS = 1e-2, 1e-4, 60  # shares of an output and of an anchor
FIRST_STEP = 1e-4  # of each length
DEVIATIONS = 3.0  # in the error of one value
LEVEL_DEVIATIONS, LEVEL_ROUNDINGS = 6.0, 30.0  # within which two values are level
NOISY = 1e4  # roundings of an output
ALIKE = 0.1  # of a value: after a short move that changes it by less, the noise is as it was
TINY = 1e-300


class Aim(NamedTuple):
    """Where local solvers may stop short of their limit: at such a row, or at such a value."""

    is_enough: Callable[[Floats], bool] = lambda _: False
    value: float = -math.inf
    weights: Floats = NO_WEIGHTS  # of the residuals, in that value


@dataclass
class Bench:
    """What all the sites of a run share.

    Attributes
    ----------
    settle
        `settle(site, start, scales, step, is_pinned, aim)` runs the local solvers to their
        limit, and returns a point and its row.
    has_jumps
        Noise has been found that a very short line does not show, so every site looks for it.
    rounds_inputs
        The function has been seen to round its variables to single precision.
    """

    evaluations: Evaluations
    space: Space
    rng: Generator
    settle: Callable[..., tuple[Floats, Floats]]
    trusts_derivatives: bool = False
    has_jumps: bool = False
    rounds_inputs: bool = False

    def __post_init__(self) -> None:
        layout = self.layout = self.evaluations.layout
        first = 1 + layout.residuals
        self.outputs = first + layout.inequalities + layout.equalities  # a row less derivatives
        self.residuals = np.arange(1, first)
        self.inequalities = np.arange(first, first + layout.inequalities)
        self.equalities = np.arange(first + layout.inequalities, self.outputs)
        self.constraints = np.arange(first, self.outputs)
        self.reals = np.flatnonzero(self.space.is_real)
        # Two directions that no axis, diagonal or simple ratio of variables is square to.
        phases = np.arange(self.space.dim) * [[2.4], [1.3]] + [[0.3], [1.1]]
        self.obliques = (
            (0.7 + 0.3 * np.cos(3 * phases)) * np.sign(np.cos(phases)) * self.space.is_real
        )


class Site:
    """
    Parameters
    ----------
    lengths
        For each variable, a guess at the distance over which the function changes. It gives the
        first steps, and the resolution of a variable that is zero.
    spans
        The size of the box, which limits how far a test looks.
    pause
        Is called between long pieces of work.

    Attributes
    ----------
    grain
        How coarsely the function itself may round each variable.
    walls, is_kinked
        What a poll has found: the distance along each axis to the first clear change, and whether
        the value rises as at a kink.
    lowest
        The feasible point of least value that was evaluated from here, and its row.
    """

    def __init__(
        self,
        bench: Bench,
        x: Floats,
        row: Floats,
        lengths: Floats,
        spans: Floats,
        pause: Callable[[], None],
    ) -> None:
        self.bench, self.space, self.lengths, self.spans = bench, bench.space, lengths, spans
        self.steps, self.pause = FIRST_STEP * lengths, pause
        self.walls, self.is_kinked = np.zeros(len(x)), False
        self.x, self.row, self.grain, self.has_sought_jumps = x, row, np.zeros(len(x)), False
        self.move(x, row)

    def move(self, x: Floats, row: Floats, is_near: bool = False) -> None:
        """Unless it `is_near`, the errors are measured again when they are next needed."""
        is_beside = (np.abs(self.space.difference(x, self.x)) <= self.steps).all()
        is_alike = is_beside and abs(row[0] - self.row[0]) < ALIKE * abs(row[0])
        self.x, self.row, self.lowest = x, row, (x, row)
        if not is_near:
            self.grain, self._is_anchored = self.grain * is_alike, False
            self._anchor(ZERO_ANCHOR * self.lengths)
            self.has_sought_jumps &= bool(is_beside)
            for name in ("rounding", "neighbours") + ("noise",) * (not is_alike):
                vars(self).pop(name, None)

    def _anchor(self, anchors: Floats) -> None:
        self.ulps = EPSILON * np.maximum(np.abs(self.x), anchors) * self.space.is_real
        self.resolution = np.maximum(ULPS * self.ulps, self.quanta)

    def _tighten_anchors(self) -> None:
        """A tiny variable is resolved coarsely, lest a solution at zero be approached for ever.

        But it may have a huge coefficient. So the coarseness may excuse only what vanishes at zero.
        """
        anchors, residuals = ZERO_ANCHOR * self.lengths, self.bench.residuals
        is_tiny = (np.abs(self.x) < anchors) & self.space.is_real
        if self._is_anchored or not is_tiny.any():
            return
        self._is_anchored, watched = True, residuals if len(residuals) else [0]
        sizes = np.abs(self.outputs[watched])

        def change(is_moved: Bools) -> Floats:
            way = self.inward(self.bench.obliques[1] * self.resolution * is_moved)
            return np.abs(self.outputs_at((self.x + way)[None])[0] - self.outputs)[watched]

        excess, harmless = change(is_tiny), NOISY * EPSILON * sizes
        if (excess <= harmless)[sizes > 0].all():
            return
        at_zero = np.abs(self.outputs_at(np.where(is_tiny, 0.0, self.x)[None])[0, watched])
        persists = (sizes > 0) & ~(at_zero <= VANISHES * sizes)
        harmless += np.nan_to_num(change(~is_tiny), posinf=0.0) / VANISHES
        for _ in range(TIGHTENINGS):
            if (excess <= harmless)[persists].all() or (np.abs(self.x) >= anchors).all():
                return
            self._anchor(anchors := np.maximum(TIGHTER * anchors, TINY / EPSILON))
            excess = change(is_tiny & (np.abs(self.x) < anchors))

    @property
    def quanta(self) -> Floats:
        """The least change of each real variable that the function is known to see, or 0."""
        own = SINGLE * np.abs(self.x) * self.bench.rounds_inputs
        return np.maximum(own, self.space.quantum) * self.space.is_real

    def elsewhere(self, x: Floats, row: Floats) -> "Site":
        site = Site(self.bench, x, row, self.lengths, self.spans, self.pause)
        if self.is_noisy and abs(row[0] - self.row[0]) < ALIKE * abs(row[0]):
            site.noise = self.noise
        return site

    def evaluate(self, xs: Floats) -> Floats:
        """The rows at `xs` (n, dim), which first move to the nearest that exist."""
        merits, rows = self.bench.evaluations(xs)
        if len(xs) and merits[best := merits.argmin()] < self.lowest[1][0]:
            self.lowest = xs[best], rows[best]
        return rows

    def outputs_at(self, xs: Floats) -> Floats:
        return self.evaluate(xs)[:, : self.bench.outputs]

    @property
    def outputs(self) -> Floats:
        return self.row[: self.bench.outputs]

    @property
    def sides(self) -> Floats:
        """-1 for a real variable on its lower bound, 1 on its upper, and otherwise 0."""
        space = self.space
        return (1.0 * (self.x >= space.ceiling) - (self.x <= space.floor)) * space.is_real

    def room(self, ways: Floats) -> Floats:
        """For each of `ways` (n, dim), the multiple of it that reaches a bound."""
        gaps = np.where(ways > 0, self.space.ceiling, self.space.floor) - self.x
        return np.where(ways != 0, gaps / ways, math.inf).min(axis=-1)

    def inward(self, ways: Floats) -> Floats:
        """With each component reversed that would leave the box, if the reverse has more room."""
        ahead, behind = self.space.ceiling - self.x, self.x - self.space.floor
        own, other = np.where(ways > 0, ahead, behind), np.where(ways > 0, behind, ahead)
        return np.where((np.abs(ways) > own) & (other > own), -ways, ways)

    @cached_property
    def noise(self) -> Floats:
        """The standard deviation of each output."""
        self._tighten_anchors()
        noise = measure_noise(self)
        self.has_sought_jumps |= self.bench.has_jumps
        return measure_jumps(self, noise) if self.bench.has_jumps else noise

    def seek_jumps(self) -> bool:
        """Look for noise at wider spacings, once. Returns whether there is any."""
        before = self.noise
        if self.has_sought_jumps:
            return False
        self.noise, self.has_sought_jumps = measure_jumps(self, before), True
        return bool((self.noise > before).any())

    @cached_property
    def neighbours(self) -> tuple[Floats, Floats]:
        """The points one unit away along each integer that has an order, and their rows."""
        units = np.eye(len(self.x))[self.space.is_integer & ~self.space.is_label]
        points = self.x + np.vstack([units, -units])
        return points, self.evaluate(points)

    @property
    def integer_rounding(self) -> Floats:
        """Whole numbers are exact, but the terms that are computed from them are not."""
        if not self.space.has_integers:
            return np.zeros(self.bench.outputs)
        rows = self.neighbours[1]
        changes = np.abs(rows[:, : self.bench.outputs] - self.outputs).reshape(
            2, -1, self.bench.outputs
        )
        sizes = np.abs(self.x[self.space.is_integer & ~self.space.is_label]).clip(1)
        return EPSILON * sizes @ np.nan_to_num(np.fmin(*changes), posinf=0.0)

    @cached_property
    def rounding(self) -> Floats:
        """For each output, its own rounding and its change over the resolution of the variables.

        A jump or a pole beside the point is no rounding. So this is the lesser change of two
        sides, and for a residual only growth counts.
        """
        self._tighten_anchors()
        noise = self.noise  # first, as it may change the resolution
        way, residuals = self.bench.obliques[1] * self.resolution, self.bench.residuals
        own = EPSILON * np.abs(self.outputs) + self.integer_rounding + TINY
        if not way.any():
            return own
        outputs = self.outputs_at(self.x + self.inward(np.array([way, -way])))
        changes = np.abs(outputs - self.outputs)
        changes[:, residuals] = np.abs(outputs[:, residuals]) - np.abs(self.outputs[residuals])
        changes[~np.isfinite(outputs[:, 0])] = math.nan
        return own + np.fmax(np.fmin(*changes) - LEVEL_DEVIATIONS * noise, 0.0)

    @property
    def is_noisy(self) -> bool:
        """Whether some output scatters by far more than double precision explains."""
        explained = self.rounding + np.abs(self.outputs) * NOISY * EPSILON
        return bool((self.noise > explained)[min(len(self.bench.residuals), 1) :].any())

    @property
    def relative_rounding(self) -> float:
        """The noise of the value over its size, if that comes from rounded outputs, or else 0."""
        share = float(self.noise[0] / abs(self.row[0]))
        return (
            share if self.grain.any() and share < COARSEST and not self.bench.rounds_inputs else 0.0
        )

    @property
    def errors(self) -> Floats:
        """A bound on the error of each output."""
        return DEVIATIONS * self.noise + self.rounding

    @property
    def tolerances(self) -> Floats:
        """For each output, the least difference between two points that means anything."""
        roundings = LEVEL_DEVIATIONS if self.bench.rounds_inputs else LEVEL_ROUNDINGS
        return LEVEL_DEVIATIONS * self.noise + roundings * self.rounding

    def is_feasible(self, row: Floats) -> bool:
        """Each constraint is met to `FEASIBLE`, and to within what moving by rounding changes."""
        bench = self.bench
        if not len(bench.constraints):
            return bool(row[0] < math.inf)
        limits = np.minimum(self.tolerances[bench.constraints], FEASIBLE)
        excess = np.append(row[bench.inequalities], np.abs(row[bench.equalities]))
        return bool(row[0] < math.inf and (excess <= limits).all())

    def settle(
        self, start: Floats, scales: Floats, step: float, aim: Aim,
        is_pinned: Bools | None = None,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        is_pinned = self.space.is_integer | (False if is_pinned is None else is_pinned)
        return self.bench.settle(self, start, scales, step, is_pinned, aim)

    def verdict(self, **findings: Any) -> Verdict:
        known: dict[str, Any] = {"slack": float(self.tolerances[0]), "noise": float(self.noise[0])}
        known |= {"has_sought_jumps": self.has_sought_jumps, "steps": self.steps.copy()}
        if findings.get("xerr") is not None:
            findings["xerr"] = findings["xerr"] + np.maximum(self.grain, self.quanta)
        return Verdict(self.x, self.row, **known | findings)
