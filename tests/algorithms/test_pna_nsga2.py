import numpy as np
import pytest
from scipy.spatial.distance import cdist

import niching
from niching.algorithms import pna_nsga2
from niching.analysis.metrics import count_optima
from niching.kernels.box import Box
from niching.kernels.keeper import Keeper


def test_the_niches_are_counted_in_whole_numbers():
    cells = [pna_nsga2.cells_per_side(100 * dim, dim) for dim in (1, 2, 3, 5, 10, 20)]
    assert cells == [100, 14, 6, 3, 1, 1]
    assert [pna_nsga2.cells_per_side(size, 3) for size in (124, 125, 1000)] == [4, 5, 10]


@pytest.mark.parametrize("seed", range(3))
def test_the_fronts_are_those_of_the_rule_of_domination(seed):
    rng, bar, cells = np.random.default_rng(seed), 0.3, 3
    xs, crowding = rng.random((60, 2)), np.empty(60)
    xs[1], fs = xs[0], -np.sort(-rng.random(60).round(1))  # with twins, and equal values
    pna_nsga2.measure_crowding(xs.T.copy(), crowding)
    np.testing.assert_allclose(crowding, 1 / cdist(xs, xs).sum(axis=1))

    f, c = fs[:, None], crowding[:, None]
    is_pareto = (f >= fs) & (c <= crowding) & ((f > fs) | (c < crowding))
    is_near = cdist(xs, xs, "chebyshev") <= 1 / cells
    dominates = np.where((f >= bar) & (fs >= bar), is_pareto & is_near, f > fs)
    expected, front = np.full(60, -1), 0
    while (left := expected < 0).any():
        expected[left & ~dominates[left].any(axis=0)], front = front, front + 1
    keeper = Keeper(lambda points: [], Box(np.array([[0.0, 1.0]] * 2)), 0)
    fronts = keeper.run(pna_nsga2.sort_into_fronts, xs.T.copy(), fs, crowding, bar, cells)
    assert fronts.tolist() == expected.tolist()


def test_the_rising_bar_leaves_only_global_optima_and_keeps_most():
    problem = niching.problems.cec2013(10)
    result = niching.maximize(
        problem, problem.bounds, method="pna_nsga2", max_evals=100_000, rng=1, raw=True
    )
    assert count_optima(problem, result.xl, [1e-4])[0] >= 8  # of 12
    assert result.funl.min() > problem.height - 1e-3
