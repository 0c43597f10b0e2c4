"""The bound on what a run has missed, where the basins' volumes are known."""

import numba
import numpy as np
import pytest

import niching
from niching.engine.coverage import Coverage

# Cells along the first variable, each the basin of one minimum: some wide, and many narrow.
WIDTHS = np.concatenate([np.full(4, 0.2), np.full(10, 0.01), np.full(100, 0.001)])
EDGES = np.append(0, np.cumsum(np.random.default_rng(0).permutation(WIDTHS)))


@numba.njit
def cells(x, depths):
    cell = min(np.searchsorted(EDGES, x[0], side="right"), len(WIDTHS)) - 1
    across = (x[0] - EDGES[cell]) / (EDGES[cell + 1] - EDGES[cell]) - 0.5
    return depths[cell] * (across**2 - 0.25) + (x[1] - 0.3) ** 2


@pytest.mark.parametrize(
    "volumes", [WIDTHS, np.full(50, 0.02), np.append(0.9, np.full(1000, 1e-4))]
)
def test_the_bound_is_seldom_too_high_at_any_moment(volumes):
    rng, errors = np.random.default_rng(1), 0
    for _ in range(100):
        coverage, is_seen, was_wrong = Coverage(), np.zeros(len(volumes), bool), False
        for basins in rng.choice(len(volumes), (30, 20), p=volumes / volumes.sum()):
            misses = []
            for basin in basins:
                misses.append(not is_seen[basin])
                is_seen[basin] = True
            coverage.note(np.array(misses))
            was_wrong |= coverage.bound > volumes[is_seen].sum()
        errors += was_wrong
    assert errors <= 5 and coverage.bound > 0.7


@pytest.mark.parametrize("ending", [{"max_evals": 2000}, {"coverage": 0.8}])
def test_a_run_seldom_claims_more_than_the_basins_that_it_returns(ending):
    errors, claims = 0, []
    for seed in range(40 if "max_evals" in ending else 12):  # the others are long runs
        arguments = cells, [(0, 1)] * 2, (np.ones(len(WIDTHS)),)
        result = niching.minimize(*arguments, find="all", rng=seed, **ending)
        seen = np.unique(np.searchsorted(EDGES, result.xl[:, 0]) - 1)
        errors += result.coverage > np.diff(EDGES)[seen].sum()
        claims.append(result.coverage)
    assert errors <= 2 and np.median(claims) > 0.25


def test_coverage_ends_a_run_on_four_easy_minima():
    def himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    result = niching.minimize(himmelblau, [(-6, 6)] * 2, coverage=0.98, rng=1)
    assert len(result.xl) == 4 and result.confirmed.all()
    assert result.coverage >= 0.98 and result.nfev < 5000
