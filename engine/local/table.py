"""The table of evaluations as models take it: on a chart, with outputs of about unit size."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.evaluations import SMALLEST, UNDEFINED
from niching.engine.local.model_descent import Roles
from niching.engine.view import View
from niching.kernels.gate import FEASIBLE
from niching.runtime.arrays import Bools, Floats

USUAL = 0.75  # this quantile of the outputs is their size. Many of the points are low on purpose.
PENALTY = 1e6  # values beyond such a jump mark failures
LARGEST = 1e12
MOST_RESIDUALS = 24  # of more, only the principal components are modelled


class Table(NamedTuple):
    """
    Attributes
    ----------
    zs, xs, rows
        Of the points that are defined.
    outputs
        The value above the least, or `squares` residuals; then the constraints.
    spread
        The change in value for which a unit of the outputs' objective stands.
    failures
        The places of the other points.
    """

    zs: Floats
    xs: Floats
    rows: Floats
    outputs: Floats
    roles: Roles
    spread: float
    is_feasible: Bools
    failures: Floats

    @property
    def squares(self) -> int:
        return self.roles.squares

    def compressed(self) -> "Table":
        """A rotation keeps the sum of squares, and a few components hold nearly all of it."""
        if self.squares <= MOST_RESIDUALS or not len(self.zs):
            return self
        residuals, constraints = np.split(self.outputs, [self.squares], axis=1)
        ways = residuals / np.linalg.norm(residuals, axis=1, keepdims=True).clip(1 / LARGEST)
        axes = np.linalg.svd(ways, full_matrices=False)[2][:MOST_RESIDUALS]
        outputs = np.hstack([residuals @ axes.T, constraints])
        return self._replace(outputs=outputs, roles=self.roles._replace(squares=len(axes)))


def read_table(view: View, seeks_roots: bool) -> Table:
    """With `seeks_roots` each residual has a scale of its own, which moves no root."""
    (xs, rows), layout = view.evaluations.kept, view.evaluations.layout
    zs, first = view.coordinates(xs), 1 + layout.residuals
    is_defined = np.isfinite(rows).all(axis=1) & (rows[:, 0] < _least_penalty(rows[:, 0]))
    failures, zs, xs, rows = zs[~is_defined], zs[is_defined], xs[is_defined], rows[is_defined]
    constraints = rows[:, first : first + layout.inequalities + layout.equalities]
    inequalities, equalities = np.split(constraints, [layout.inequalities], axis=1)
    is_feasible = (inequalities <= 0).all(axis=1) & (np.abs(equalities) <= FEASIBLE).all(axis=1)
    if layout.residuals:
        residuals = rows[:, 1:first] / (_sizes(rows[:, 1:first]) if seeks_roots else 1.0)
        size = float(_sizes(np.hypot.reduce(residuals, axis=1, keepdims=True))[0])
        own, spread = residuals / size, max(size * size, SMALLEST)
    else:
        heights = rows[:, :1] - rows[:, 0].min(initial=UNDEFINED)
        own = heights / (spread := float(_sizes(heights)[0]))
    outputs = np.hstack([own, constraints / _sizes(constraints)]).clip(-LARGEST, LARGEST)
    roles = Roles(layout.residuals, layout.inequalities, layout.equalities)
    return Table(zs, xs, rows, outputs, roles, spread, np.asarray(is_feasible), failures)


def _sizes(columns: Floats) -> Floats:
    if not columns.size:
        return np.ones(columns.shape[1])
    sizes = np.sort(np.abs(columns), axis=0)
    usual, most = sizes[int(USUAL * len(sizes))], sizes[-1]
    return np.where(usual > 0, usual, np.where(most > 0, most, 1.0))


def _least_penalty(values: Floats) -> float:
    """A penalty is one value, far above all the rest."""
    levels = np.unique(values[values < UNDEFINED])
    is_jump = len(levels) > 2 and levels[-1] - levels[-2] > PENALTY * (levels[-2] - levels[0])
    return float(levels[-1]) if is_jump else math.inf
