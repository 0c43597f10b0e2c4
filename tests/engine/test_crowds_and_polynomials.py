"""The strategies for many solutions: gaps between minima, and equations that are polynomials."""

import numpy as np
import pytest

import niching
from niching.harness import contest
from niching.problems.crowded import crowded_suite
from niching.problems.hard_systems import large_systems
from niching.surrogates.polynomial import Polynomial, count_terms, degree_along

PLACES = np.cos(np.linspace(0, np.pi, 11))


def share_found(arrange, problem, budget, **options):
    tally = problem.score(arrange(problem).call(max_evals=budget, rng=1, options=options).xl)
    assert not tally.false and not tally.repeated
    return tally.share


def test_gaps_complete_hansens_527_minima():
    hansen = crowded_suite()[0]
    assert share_found(contest.minima_of, hansen, 40_000) > 0.99
    assert share_found(contest.minima_of, hansen, 40_000, gaps=0) < 0.95


def test_twelve_roots_of_seven_quadrics_from_few_values():
    quadrics = large_systems()[0]
    assert share_found(contest.roots_of, quadrics, 1400) == 1
    assert share_found(contest.roots_of, quadrics, 1400, polynomials=0) < 0.6


@pytest.mark.parametrize(
    ("function", "degree"),
    [(lambda t: 3e20 * t**5 - t, 5), (lambda t: 0 * t, 0), (np.abs, None), (np.tan, None)],
)
def test_a_line_shows_the_degree(function, degree):
    assert degree_along(PLACES, np.column_stack([function(PLACES), 0 * PLACES])) == degree


def test_a_model_has_the_roots_of_its_equations_and_knows_when_it_is_wrong():
    rng = np.random.default_rng(0)
    x, y = (points := rng.uniform(-1, 1, (count_terms(2, 2) + 4, 2))).T
    model = Polynomial(points, np.column_stack([x * x + y * y - 0.5, 1e9 * (y - x)]), 2)
    roots = model.roots_from(rng.uniform(-1, 1, (20, 2)), -np.ones(2), np.ones(2))
    assert model.is_exact
    assert np.unique(roots.round(6), axis=0).tolist() == [[-0.5, -0.5], [0.5, 0.5]]
    assert not Polynomial(points, np.column_stack([x * x * y, y]), 2).is_exact


def test_a_root_of_the_model_alone_is_not_returned():
    """The equations are a polynomial everywhere but around one of its roots."""

    def notched(x):
        return [x[0] ** 2 - 1 if abs(x[0] - 1) > 1e-4 else 1e-3, x[1] - x[0]]

    result = niching.roots(notched, [(-3, 3)] * 2, max_evals=3000, rng=1)
    assert result.xl == pytest.approx(np.array([[-1, -1]]))
