"""The trust region, and descents on a model, each alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen

from niching.engine.chart import confine, to_coordinates, to_variables
from niching.engine.local.model_descent import Problem, Roles, descend_model
from niching.engine.local.trust_region import trust_region
from niching.engine.space import Space
from niching.kernels.gate import Layout
from niching.surrogates.process import Expansion


class Table:
    """Stands in for `Evaluations`."""

    def __init__(self, function, chart, layout):
        self.function, self.chart, self.layout, self.xs, self.rows = function, chart, layout, [], []

    def __call__(self, xs):
        self.xs += list(confine(self.chart, xs).copy())
        self.rows += [np.atleast_1d(self.function(x)) for x in xs]

    @property
    def kept(self):
        return np.array(self.xs), np.array(self.rows)


def solve(function, start, layout=None, known=0, **kinds):
    """The last point, and the evaluations that it took after so many random ones."""
    space = Space(np.full(len(start), -2.0), np.full(len(start), 2.0), log=False, **kinds)
    table = Table(function, space.whole, layout or Layout())
    view = SimpleNamespace(
        evaluations=table, chart=space.whole,
        variables=lambda z: to_variables(space.whole, z[None])[0],
        coordinates=lambda xs: to_coordinates(space.whole, xs),
    )  # fmt: skip
    table(np.vstack([start, space.draw_points(np.random.default_rng(0), known)]))
    *_, last = trust_region(view, np.array(start, float), 0.1, 1e-6)
    return last.x, len(table.xs) - 1 - known


def test_a_curved_valley():
    assert solve(rosen, [0.0, 0.0])[0] == pytest.approx([1, 1], abs=1e-3)


def test_residuals_need_fewer_evaluations_than_their_sum():
    x, count = solve(lambda x: [rosen(x), 10 * (x[1] - x[0] ** 2), 1 - x[0]], [0, 0], Layout(2))
    assert x == pytest.approx([1, 1], abs=1e-6)
    assert count < 0.7 * solve(rosen, [0.0, 0.0])[1]


def test_old_points_save_new_ones():
    bowl = lambda x: np.sum(np.cumsum(x - 0.3) ** 2)  # noqa: E731
    (x, count), (_, alone) = solve(bowl, np.ones(4), known=30), solve(bowl, np.ones(4))
    assert x == pytest.approx(0.3, abs=1e-5)
    assert count < alone


def test_a_bound_holds_and_an_integer_stays():
    x, _ = solve(lambda x: np.sum((x - [3, 0.5, 0]) ** 2), [1, 1, 1], integrality=np.arange(3) == 2)
    assert x == pytest.approx([2, 0.5, 1], abs=1e-5)


@pytest.mark.parametrize("layout", [Layout(inequalities=1), Layout(equalities=1)])
def test_a_curved_constraint(layout):
    x, _ = solve(lambda x: [x[0] + x[1], x @ x - 2], [-0.2, -1.0], layout, known=8)
    assert x == pytest.approx([-1, -1], abs=1e-3)


def test_descents_on_a_model_keep_to_their_basins():
    def expand(zs):
        curvature = lambda weights: (-400 * weights * np.cos(20 * zs))[:, :, None]  # noqa: E731
        return Expansion(np.cos(20 * zs), -20 * np.sin(20 * zs)[:, :, None], curvature)

    starts, problem = np.array([[0.02], [0.3], [0.33], [0.97]]), Problem(expand, Roles(0, 0, 0))
    ends = descend_model(problem, starts, np.zeros(1), np.ones(1), 0.1, 1e-8)
    assert ends.zs[:, 0] == pytest.approx([np.pi / 20, np.pi / 20, 3 * np.pi / 20, 1])
