"""The generator's answers, checked by SciPy in natural units, and the oracle on made-up results."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from niching.problems.any_units import disguised
from niching.problems.nist import nist_fits
from niching.problems.oracle import NOWHERE, judge, owner

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"
EVERY_COMBINATION = range(280)


def answer(xl, **fields):
    flags = {"confirmed": np.ones(len(xl), bool), "isolated": np.ones(len(xl), bool)}
    return SimpleNamespace(xl=np.array(xl), **flags | fields)


def exact(problem):
    return np.clip(problem.solutions, *problem.bounds.T)


def first(is_suitable):
    return next(filter(is_suitable, map(disguised, itertools.count())))


def test_a_number_gives_one_problem_and_its_noise():
    for number in range(10):
        one, other = disguised(number), disguised(number)
        x = one.bounds.mean(axis=1)
        assert str(one) == str(other)
        assert np.array_equal(one.function()(x), other.function()(x))
    with pytest.raises(ValueError, match="whole number"):
        disguised(-1)


def test_the_exact_answer_is_right_and_one_beside_it_is_false():
    for problem in map(disguised, EVERY_COMBINATION):
        xl = exact(problem)[problem.wanted]
        assert judge(problem, answer(xl, isolated=np.full(len(xl), not problem.is_ridge))).is_right
        aside = problem.units * np.linalg.solve(problem.mixing, np.eye(problem.dim)[0])
        if "twins" not in problem.shape.name:
            assert judge(problem, answer(xl + 0.15 * aside)).false == len(xl), problem


def test_the_users_function_is_zero_or_least_at_each_solution():
    rng = np.random.default_rng(0)
    for problem in map(disguised, EVERY_COMBINATION):
        function, sign = problem.function(), -1 if problem.call == "maximize" else 1
        slack, unit = problem.shape.slack or (lambda y: 0), abs(problem.scales)
        for x in exact(problem):
            allowed = 20 * problem.error_near(x) + 1e-13
            assert slack(problem.natural(x)) > -allowed
            if problem.goal == "roots":
                assert abs(function(x) / unit).max() < allowed, problem
            elif problem.limit != "equality":
                near = x + 0.02 * problem.units * rng.uniform(-1, 1, (20, problem.dim))
                near = [
                    p for p in np.clip(near, *problem.bounds.T) if slack(problem.natural(p)) >= 0
                ]
                values = [function(p) / unit for p in (x, *near)]
                heights = [v @ v if problem.goal == "fits" else sign * v[0] for v in values]
                assert heights[0] <= min(heights) + allowed, problem


def test_descents_end_at_no_other_minimum_not_even_on_a_wall():
    rng, checked = np.random.default_rng(0), 0
    for problem in map(disguised, range(400)):
        is_smooth = "kink" not in problem.shape.name and "shoulder" not in problem.shape.name
        if problem.goal == "roots" or problem.width > 100 or problem.shape.slack or not is_smooth:
            continue
        box = np.sort((problem.bounds - problem.offsets[:, None]) / problem.units[:, None])
        for _ in range(5):
            z = optimize.minimize(
                lambda z, p=problem: np.square(p.shape.terms(p.mixing @ z)).sum(),
                np.clip(rng.uniform(*1.5 * box.T), *box.T), bounds=box, tol=1e-14,
            ).x  # fmt: skip
            x = np.clip(problem.offsets + problem.units * z, *problem.bounds.T)
            assert owner(problem, x) != NOWHERE, problem
            checked += 1
    assert checked > 100


def test_the_oracle_names_each_fault():
    problem = first(lambda p: p.wanted.tolist() == [True, False] and not p.is_ridge)
    best, local = exact(problem)
    no, off = np.array([False]), best + 1e-5 * problem.units
    assert judge(problem, answer([best, best])).faults == {"repeated": 1}
    assert judge(problem, answer([local])).faults == {"missed": 1, "inferior": 1}
    assert judge(problem, answer([best], confirmed=no)).faults == {"missed": 1, "unconfirmed": 1}
    assert judge(problem, answer([best], isolated=no)).faults == {"wrongly_ridge": 1}
    for share, faults in {2e-5: {}, 5e-6: {"beyond_xerr": 1}, np.nan: {}}.items():
        assert judge(problem, answer([off], xerr=share * abs(problem.units[None]))).faults == faults
    ridge = first(lambda p: p.is_ridge and len(p.solutions) == 1)
    assert judge(ridge, answer([*exact(ridge)] * 2)).faults == {"wrongly_isolated": 2}


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the reference data")
def test_nists_certified_fits_are_minima_of_our_formulas():
    fits = nist_fits(REFERENCE)
    assert len(fits) == 27
    for fit in fits:
        best = fit.certified
        assert fit.grade(answer([best], stderr=fit.deviations[None])) == (True, 11, 11, 0, 0)
        refined = optimize.least_squares(lambda u, f=fit: f.residuals(u * f.certified), best / best)
        assert abs(refined.x - 1).max() < 1e-5, fit.name
        assert fit.grade(answer([best * 1.05])).false == 1, fit.name
