"""Roots, fits, constraints and kinds of variable, through the default call."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from niching import least_squares, minimize, roots

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = [(-6, 6), (-6, 6)]


def assert_points(result, expected, within=1e-6):
    expected = np.reshape(expected, (len(expected), -1))
    assert result.success and result.isolated.all() and result.confirmed.all(), result
    assert len(result.xl) == len(expected), result
    assert np.abs(expected[:, None] - result.xl).max(axis=2).min(axis=1).max() <= within, result


def test_a_root_in_a_sliver_of_the_range():
    flows = np.array([-13897.52, *[678.69] * 19, -426.40])
    result = roots(lambda r: flows @ (1 + r[0]) ** -np.arange(21.0), [(-0.99, 3)], rng=1)
    assert_points(result, [-0.614149, -0.010998], 2e-6)


def test_roots_beside_poles_and_on_a_nearly_flat_ring():
    mu = 9.54e-4

    def force(p):
        x, y = p.tolist()
        near, far = (1 - mu) / math.hypot(x + mu, y) ** 3, mu / math.hypot(x - 1 + mu, y) ** 3
        return x - near * (x + mu) - far * (x - 1 + mu), y - near * y - far * y

    on_axis = [(-1.0003975, 0), (0.932363, 0), (1.068833, 0)]
    expected = [*on_axis, (0.5 - mu, 0.75**0.5), (0.5 - mu, -(0.75**0.5))]
    assert_points(roots(force, [(-2, 2)] * 2, rng=1), expected, 2e-5)


def test_a_range_of_many_decades():
    gas, critical_t, critical_p, omega, t = 8.314462618, 369.83, 4.248e6, 0.152, 300
    kappa = 0.37464 + 1.54226 * omega - 0.26992 * omega**2
    alpha = (1 + kappa * (1 - math.sqrt(t / critical_t))) ** 2
    a, b = (
        0.45724 * (gas * critical_t) ** 2 / critical_p * alpha,
        0.0778 * gas * critical_t / critical_p,
    )

    def excess(v):
        return gas * t / (v[0] - b) - a / (v[0] ** 2 + 2 * b * v[0] - b * b) - 1e5

    result = roots(excess, [(6e-5, 0.1)], rng=1)
    np.testing.assert_allclose(np.sort(result.xl[:, 0]), [8.77e-5, 2.62e-4, 0.02454], rtol=5e-3)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x[0] ** 2 + 1,
        lambda x: x[0] ** 2 + 1e-7,
        lambda x: 1 / (x[0] - 0.1234) if x[0] != 0.1234 else math.nan,
        lambda x: x[0] + math.copysign(0.01, x[0]),
        lambda x: math.exp(-200 * x[0] ** 2),
        lambda x: math.tanh(20 * x[0]) - 1,
    ],
    ids=["none", "near-miss", "pole", "jump", "underflow", "saturation"],
)
def test_what_is_no_root(fun):
    result = roots(fun, [(-3, 3)], rng=1, max_evals=3000)
    assert not result.success and result.xl.shape == (0, 1) and result.residuals.shape == (0, 1)
    assert "smallest residual" in result.message


def test_a_near_miss_counts_within_tol():
    assert_points(roots(lambda x: x[0] ** 2 + 1e-7, [(-3, 3)], tol=1e-6, rng=1), [0], 1e-3)


@pytest.mark.parametrize(
    ("fun", "bounds", "expected", "within"),
    [
        (lambda x: (x[0] - 1) ** 2 * (x[0] + 2) ** 3, [(-3, 3)], [1, -2], 1e-4),
        (lambda x: np.polyval(np.poly([1, 1, 1, -0.5]), x[0]), [(-3, 3)], [1, -0.5], 1e-4),
        (lambda x: 1e18 * (x[0] ** 2 - 2), [(-3, 3)], [2**0.5, -(2**0.5)], 1e-14),
        (lambda x: np.cbrt(x[0] - 0.3), [(-3, 3)], [0.3], 1e-9),
        (lambda x: math.tan(x[0]), [(-4, 4)], [0, math.pi, -math.pi], 1e-12),
        (lambda x: (x[0] - 0.5) * (x[0] - 0.50001), [(0, 10)], [0.5, 0.50001], 1e-10),
        (lambda x: [x @ x - 1, x[1] - 1], SQUARE, [(0, 1)], 1e-6),
        (lambda x: [x @ x - 2, x[0] - x[1], x[0] * x[1] - 1], SQUARE, [(1, 1), (-1, -1)], 1e-10),
        (lambda x: [1e9 * (x[0] ** 2 - 4), (x[1] - x[0]) / 1e9], SQUARE, [(2, 2), (-2, -2)], 1e-10),
        (lambda x: [x[0] * (x[0] - 6), x[1]], [(0, 6), (0, 1)], [(0, 0), (6, 0)], 1e-12),
        (lambda x: np.float32([x @ x - 2, x[0] - x[1]]), SQUARE, [(1, 1), (-1, -1)], 1e-5),
        (lambda x: x.astype(np.float32) ** 2 - np.float32(2), [(0, 3)], [2**0.5], 1e-5),
    ],
    ids=[
        "multiple", "cancelling", "steep", "vertical", "tangent", "close", "touching", "tall",
        "ill-scaled", "on-bounds", "single-output", "single-input",
    ],
)  # fmt: skip
def test_each_true_root_comes_once(fun, bounds, expected, within):
    result = roots(fun, bounds, rng=1, max_evals=4000 * len(bounds))
    assert_points(result, expected, within)
    np.testing.assert_array_equal(result.residuals, [np.ravel(fun(x)) for x in result.xl])


@pytest.mark.parametrize("fun", [lambda x: x @ x - 4, lambda x: max(x @ x - 4, 0)])
def test_a_curve_or_a_region_of_roots_is_not_isolated(fun):
    result = roots(fun, SQUARE, rng=1, max_evals=5000)
    assert result.success and "not isolated" in result.message
    assert 1 <= len(result.xl) <= 10 and not result.isolated.any()
    assert np.abs(result.residuals).max() < 1e-10


def test_fits_that_are_relabellings_of_each_other():
    t, truth = np.arange(100.0), np.array([(1, 0.5), (2, 0.2), (3, 0.1)])

    def growth(p):
        return p[:3] @ -np.expm1(-np.outer(p[3:], t))

    measured, bounds = growth(truth.T.ravel()), [(0, 10)] * 3 + [(0, 1)] * 3
    result = least_squares(lambda p: growth(p) - measured, bounds, rng=1, max_evals=12_000)
    assert_points(result, [np.transpose(order).ravel() for order in itertools.permutations(truth)])


def test_an_optimum_on_the_seam_of_an_angle_comes_once():
    def torsion(x):
        return 1.5 * (1 + math.cos(3 * x[0])) + 0.6 * (1 + math.cos(x[0]))

    result = minimize(torsion, [(-math.pi, math.pi)], periodic=True, find="all", rng=1)
    np.testing.assert_allclose(
        np.sort(np.abs(result.xl[:, 0])), [1.0865, 1.0865, math.pi], atol=1e-3
    )


def test_an_equality():
    result = minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 0.25) ** 2, [(-3, 3)] * 3,
        constraints=LinearConstraint([1, 0, 1], 1, 1), rng=1, max_evals=10_000,
    )  # fmt: skip
    assert_points(result, [(a, b, 1 - a) for a in (1, -1) for b in (0.5, -0.5)], 1e-5)
    assert result.violation.max() <= 1e-8


def test_optima_on_a_boundary_in_a_corner_and_in_separate_regions():
    calls = []
    outside = NonlinearConstraint(lambda x: calls.append(x) or x[0] * x[1], 1, np.inf)
    result = minimize(lambda x: x @ x, SQUARE, constraints=outside, rng=1, max_evals=3000)
    assert_points(result, [(1, 1), (-1, -1)], 1e-5)
    assert len(calls) <= 3000
    diamond = LinearConstraint([[1, 1], [1, -1]], -1, 1)
    result = minimize(lambda x: -x @ x, SQUARE, constraints=diamond, rng=1, max_evals=3000)
    assert_points(result, [(1, 0), (-1, 0), (0, 1), (0, -1)], 1e-7)


def test_local_optima_a_kink_and_a_ridge_under_constraints():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 4)
    call = {"constraints": disc, "rng": 1, "max_evals": 6000}
    result = minimize(lambda x: 0.3 * x[0] - x[0] ** 2 + x[1] ** 2, SQUARE, find="all", **call)
    assert_points(result, [(2, 0), (-2, 0)], 1e-5)
    assert_points(minimize(lambda x: np.abs(x - 0.5).sum(), SQUARE, **call), [(0.5, 0.5)], 1e-5)
    assert not minimize(lambda x: -x @ x, SQUARE, **call).isolated.any()


def test_with_no_feasible_point_it_names_the_constraint():
    near, far = LinearConstraint([1, 0], -1, 1), NonlinearConstraint(lambda x: x @ x, 100, np.inf)
    result = minimize(
        np.sum, SQUARE, constraints=[LinearConstraint([1, 1], -20, 20), far], rng=1, max_evals=500
    )
    assert not result.success and not len(result.xl)
    assert "No feasible point" in result.message and "constraint 1" in result.message
    result = roots(
        lambda x: x**2 - [0.25, 4],
        SQUARE,
        constraints=[near, LinearConstraint([0, 1], 0, 9)],
        rng=1,
        max_evals=2000,
    )
    assert_points(result, [(0.5, 2), (-0.5, 2)])


@pytest.mark.parametrize("budget", [None, 1331])
def test_a_small_space_of_integers_is_enumerated(budget):
    seen, weights = [], np.array([3, 5, 7])
    expected = [x for x in itertools.product(range(11), repeat=3) if weights @ x == 75]
    call = {"integrality": True, "rng": 1, "max_evals": budget}
    result = minimize(
        lambda x: seen.append(tuple(x)) or abs(weights @ x - 75), [(0, 10)] * 3, **call
    )
    assert_points(result, expected, 0)
    assert len(set(seen)) == len(seen) == result.nfev == 1331 and result.coverage == 1
    assert_points(roots(lambda x: weights @ x - 75, [(0, 10)] * 3, **call), expected, 0)


def test_a_large_space_of_integers_pays_for_no_point_twice():
    seen = []

    def wells(x):
        seen.append(tuple(x))
        return (abs(x[0]) - 700) ** 2 + (x[1] - 31) ** 2 + abs(x[2] + 5)

    result = minimize(wells, [(-1000, 1000)] * 3, integrality=True, rng=1, max_evals=4000)
    assert_points(result, [(700, 31, -5), (-700, 31, -5)], 0)
    assert len(set(seen)) == len(seen) == result.nfev


def test_all_kinds_of_variable_at_once():
    def mixed(x):
        return (abs(x[0]) - 3) ** 2 + 1 + math.cos(x[1]) + math.log(x[2] / 1e-5) ** 2

    kinds = {"integrality": [1, 0, 0], "periodic": [0, 1, 0], "log": [0, 0, 1]}
    result = minimize(
        mixed, [(-9, 9), (-math.pi, math.pi), (1e-9, 1)], rng=1, max_evals=6000, **kinds
    )
    assert sorted(result.xl[:, 0]) == [-3, 3]
    np.testing.assert_allclose(np.abs(result.xl[:, 1:]), [[math.pi, 1e-5]] * 2, rtol=1e-4)


def test_x0_is_tried_first_and_finds_a_needle():
    seen = []

    def needle(x):
        seen.append(x)
        return 0.01 * x @ x - math.exp(-1e4 * (x - 4) @ (x - 4))

    result = minimize(needle, SQUARE, x0=[4.005, 3.99], rng=1, max_evals=400)
    assert seen[0] == pytest.approx([4.005, 3.99])
    assert_points(result, [(4, 4)], 1e-4)


def test_jac_spares_evaluations_and_a_wrong_one_is_reported():
    def wells(x):
        return ((x * x - 1) ** 2 * np.arange(1, 7)).sum() + 0.2 * (np.diff(x) ** 2).sum()

    def slope(x):
        springs = np.diff(x, prepend=x[0], append=x[-1])
        return 4 * x * (x * x - 1) * np.arange(1, 7) - 0.4 * np.diff(springs)

    call = {"bounds": [(-2, 2.2)] * 6, "find": "all", "rng": 1, "max_evals": 600}
    call["options"] = {"mirrors": False, "blend": 0}
    helped, alone = minimize(wells, jac=slope, **call), minimize(wells, **call)
    assert len(helped.xl) > len(alone.xl) and "jac" not in helped.message
    misled = minimize(wells, jac=lambda x: slope(x)[::-1], **call | {"max_evals": 4000})
    assert "jac disagrees" in misled.message
    assert np.abs([slope(x) for x in misled.xl[misled.confirmed]]).max() < 1e-3


@pytest.mark.parametrize("is_right", [True, False])
def test_a_jacobian_is_used_or_reported(is_right):
    def jacobian(x):
        return [2 * x, [1, -1 if is_right else 1]]

    result = roots(
        lambda x: [x @ x - 25, x[0] - x[1] - 1], SQUARE, jac=jacobian, rng=1, max_evals=500
    )
    assert_points(result, [(4, 3), (-3, -4)])
    assert ("jac disagrees" in result.message) != is_right


@pytest.mark.parametrize("method", ["nmmso", "hillvallea"])
def test_published_methods_take_roots_constraints_and_kinds(method):
    call = {"method": method, "rng": 1, "max_evals": 8000}
    assert_points(
        roots(lambda x: [x @ x - 25, x[0] - x[1] - 1], SQUARE, **call), [(4, 3), (-3, -4)]
    )
    outside = NonlinearConstraint(lambda x: x[0] * x[1], 3, np.inf)
    result = minimize(lambda x: x @ x, SQUARE, constraints=outside, integrality=[1, 0], **call)
    assert_points(result, [(2, 1.5), (-2, -1.5)])


def test_a_singular_root_on_a_kink_in_many_variables():
    def fun(x):
        return [x @ x - 4, abs(x[0] + 2 * x[1]) + x[2:] @ x[2:]]

    result = roots(fun, [(-3, 3)] * 12, max_evals=60_000, rng=1)
    expected = np.array([[-2, 1], [2, -1]]) * 2 / 5**0.5
    np.testing.assert_allclose(sorted(result.xl[:, :2].tolist()), expected, atol=1e-6)
