"""Each local solver alone, against SciPy's."""

import numpy as np
import pytest
from scipy import optimize

from niching.engine.goal import Fits, Roots
from niching.engine.local.algebra import new_square
from niching.engine.local.descent import CONVERGED, FAILED, Rules, new_descent
from niching.engine.local.lbfgs import lbfgs
from niching.engine.local.levenberg_marquardt import fit, solve
from niching.engine.local.metric import Metric, turn_to_principal_axes, update
from niching.engine.local.nelder_mead import nelder_mead
from niching.engine.local.qp import solve_box_qp
from niching.engine.local.sqp import sqp
from niching.kernels.gate import Layout

SEEDS = range(5)


def descent_by(solver, start):
    def work(search):
        descent = new_descent(search.view, search.archive.index, np.array(start), 0.1, Rules())
        search.solvers.apply(solver, descent)
        return descent

    return work


def convex(seed, dim):
    """Its minimum is on some of the bounds."""
    rng = np.random.default_rng(seed)
    matrix, centre = rng.normal(size=(dim + 2, dim)), rng.uniform(-0.3, 1.3, dim)
    return lambda x: np.cosh(matrix @ (x - centre)).sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_qp_agrees_with_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix, target, x, hessian = (
        rng.normal(size=(9, 6)),
        rng.normal(size=9),
        np.zeros(6),
        new_square(6),
    )
    hessian[:, :6], low, high = matrix.T @ matrix, np.full(6, -0.2), np.full(6, 0.3)
    assert solve_box_qp(hessian, matrix.T @ target, low, high, x)
    assert x == pytest.approx(optimize.lsq_linear(matrix, target, (low, high), "bvls").x, abs=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_lbfgs_agrees_with_l_bfgs_b(in_task, seed):
    func, start = convex(seed, 5), np.full(5, 0.5)
    ours = in_task(lambda xs: map(func, xs), 5, descent_by(lbfgs, start))
    theirs = optimize.minimize(func, start, bounds=[(0, 1)] * 5, tol=1e-14)
    assert ours.outcome == CONVERGED and ours.state["is_regular"]
    assert ours.z == pytest.approx(theirs.x, abs=1e-5)


def test_lbfgs_does_not_take_a_kink_for_a_smooth_minimum(in_task):
    ours = in_task(lambda xs: np.abs(xs - 0.4).max(axis=1), 3, descent_by(lbfgs, [0.2, 0.7, 0.9]))
    assert not ours.state["is_regular"]


@pytest.mark.parametrize("seed", SEEDS)
def test_nelder_mead_finds_a_minimax_fit_as_a_linear_program_does(in_task, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 3))
    target = matrix @ np.full(3, 0.5) + 0.05 * rng.normal(size=8)
    ours = in_task(
        lambda xs: np.abs(xs @ matrix.T - target).max(axis=1), 3, descent_by(nelder_mead, [0.2] * 3)
    )
    sides = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(16)])
    theirs = optimize.linprog([0, 0, 0, 1], sides, np.append(target, -target), bounds=(0, 1))
    assert ours.z == pytest.approx(theirs.x[:3], abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_levenberg_marquardt_agrees_with_least_squares(in_task, seed):
    t, start = np.linspace(0, 4, 12), np.full(3, 0.5)
    data = 0.8 * np.exp(-0.7 * t) + 0.02 * np.random.default_rng(seed).normal(size=12)

    def misfit(p):
        return p[0] * np.exp(-p[1] * t) + p[2] - data

    rows = lambda xs: [np.append(0.0, misfit(x)) for x in xs]  # noqa: E731
    ours = in_task(rows, 3, descent_by(fit, start), Fits(), Layout(residuals=12))
    theirs = optimize.least_squares(
        misfit, start, bounds=(0, 1), xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    assert ours.outcome == CONVERGED and ours.z == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize(("radius", "outcome"), [(0.5, CONVERGED), (-0.5, FAILED)])
def test_its_zero_is_that_of_hybr_in_any_units(in_task, radius, outcome):
    def system(x):
        return np.array([x @ x - radius, x[1] - x[0] ** 2])

    rows = lambda xs: [np.append(0.0, system(x) * [1e-30, 1e40]) for x in xs]  # noqa: E731
    ours = in_task(rows, 2, descent_by(solve, [0.9, 0.2]), Roots(), Layout(residuals=2))
    theirs = optimize.root(system, [0.9, 0.2], tol=1e-13)
    assert ours.outcome == outcome and theirs.success == (outcome == CONVERGED)
    assert not theirs.success or ours.z == pytest.approx(theirs.x, abs=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_sqp_agrees_with_slsqp(in_task, seed):
    func, start = convex(seed, 4), np.full(4, 0.3)
    ball, plane = lambda x: ((x - 0.5) ** 2).sum() - 0.1, lambda x: x[0] + x[1] - 0.9
    rows = lambda xs: [np.array([func(x), ball(x), plane(x)]) for x in xs]  # noqa: E731
    ours = in_task(rows, 4, descent_by(sqp, start), layout=Layout(0, 1, 1))
    limits = [{"type": "ineq", "fun": lambda x: -ball(x)}, {"type": "eq", "fun": plane}]
    theirs = optimize.minimize(func, start, bounds=[(0, 1)] * 4, constraints=limits, tol=1e-13)
    assert ours.outcome == CONVERGED and ours.z == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_sqp_finds_a_minimax_fit_of_six_variables_as_a_linear_program_does(in_task, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(25, 6))
    target = matrix @ np.full(6, 0.5) + 0.05 * rng.normal(size=25)
    start = descent_by(sqp, [0.2] * 6)
    ours = in_task(lambda xs: np.abs(xs @ matrix.T - target).max(axis=1), 6, start)
    sides = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(50)])
    theirs = optimize.linprog(np.eye(7)[-1], sides, np.append(target, -target), bounds=(0, 1))
    assert ours.z == pytest.approx(theirs.x[:6], abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_sqp_follows_a_crease_whose_variables_differ_in_scale(in_task, seed):
    rng = np.random.default_rng(seed)
    turn, centre = np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.uniform(0.3, 0.7, 4)

    def crease(x):
        y = turn @ ((x - centre) * [1, 30, 1e3, 1e5])
        return abs(y[0]) + y @ y

    ours = in_task(lambda xs: map(crease, xs), 4, descent_by(sqp, rng.random(4)))
    assert ours.outcome == CONVERGED and ours.z == pytest.approx(centre, abs=1e-4)


def test_the_metric_is_updated_as_bfgs_updates_an_inverse_hessian():
    rng = np.random.default_rng(0)
    factor, step = rng.normal(size=(5, 5)), rng.normal(size=5)
    change, before = 30 * np.linalg.solve(factor.T @ factor, step) + step, factor.T @ factor
    metric = Metric(np.arange(5), factor)
    update(metric, step, change, 0.2, False)
    turn_to_principal_axes(metric, 0)
    shear = np.eye(5) - np.outer(step, change) / (step @ change)
    expected = shear @ before @ shear.T + np.outer(step, step) / (step @ change)
    assert factor.T @ factor == pytest.approx(expected)
    lengths = np.sort(np.linalg.norm(factor, axis=1))
    assert lengths**2 == pytest.approx(np.linalg.eigvalsh(expected), rel=1e-4)
