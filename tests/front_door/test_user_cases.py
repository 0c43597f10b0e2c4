"""Inputs that trouble people who look for all optima, through the default call."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds

from niching import maximize, minimize
from niching.problems import cec2013

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = [(-6, 6), (-6, 6)]
HIMMELBLAU = [(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]


def himmelblau(x):
    a, b = x.tolist()
    return (a * a + b - 11) ** 2 + (a + b * b - 7) ** 2


def rastrigin(x):
    return sum(v * v - 10 * math.cos(2 * math.pi * v) + 10 for v in x.tolist())


def rosenbrock(x):
    return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x.tolist()))


def solve(func, bounds, **arguments):
    """Minimise, and check what holds for any answer."""
    seen = []

    def recorded(x):
        seen.append(x.copy())
        return func(x)

    arguments = {"rng": 1, "max_evals": 5000 * len(bounds)} | arguments
    result = minimize(recorded, bounds, **arguments)
    low, high = np.transpose(bounds)
    assert result.nfev == len(seen) <= (arguments["max_evals"] or math.inf)
    assert ((low <= seen) & (seen <= high)).all()
    assert result.funl.tolist() == sorted(result.funl)
    return result


def assert_optima(result, expected, within=1e-5):
    expected = np.reshape(expected, (len(expected), -1))
    assert result.success
    assert result.isolated.all()
    assert len(result.xl) == len(expected), result
    assert np.abs(expected[:, None] - result.xl).max(axis=2).min(axis=1).max() <= within, result


def test_every_local_minimum_of_rastrigin():
    half = [0.994959, 1.989912, 2.984856, 3.979784, 4.974691]
    grid = list(itertools.product([0, *half, *np.negative(half)], repeat=2))
    result = solve(rastrigin, [(-5.12, 5.12)] * 2, find="all", max_evals=None)
    assert_optima(result, grid)
    assert "turning up" not in result.message


def test_global_leaves_out_local_minima_unless_tol_takes_them_in():
    assert_optima(solve(rastrigin, [(-5.12, 5.12)] * 2), [(0, 0)])
    near = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)]
    assert_optima(solve(rastrigin, [(-5.12, 5.12)] * 2, tol=1.5), near, 0.01)
    assert_optima(solve(himmelblau, SQUARE, tol=0), HIMMELBLAU)


def test_message_says_when_optima_were_still_turning_up():
    short = solve(rastrigin, [(-5.12, 5.12)] * 2, find="all", max_evals=1000)
    assert "still turning up" in short.message
    assert "still turning up" in solve(lambda x: math.sin(300 * x[0]), [(0, 10)]).message
    assert "still turning up" not in solve(himmelblau, SQUARE).message


@pytest.mark.parametrize("seed", range(3))
def test_message_warns_when_local_minima_use_up_a_short_run(seed):
    rugged = cec2013(12)
    short = maximize(rugged, rugged.bounds, max_evals=2000, rng=seed)
    assert len(short.xl) < rugged.n_optima and "raise it" in short.message
    assert "ran out" not in solve(himmelblau, SQUARE, max_evals=5000, rng=seed).message


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("find", ["all", "global"])
def test_close_roots_stay_apart(power, find):
    roots = [0.5, 0.5001, 4, 4.05, 9.3]
    result = solve(
        lambda x: abs(math.prod(x[0] - root for root in roots)) ** power,
        [(0, 10)],
        find=find,
        max_evals=None,
    )
    assert_optima(result, roots, 1e-6)


def test_close_minima_in_a_curved_valley():
    def fold(x):
        across, along = x[0] + x[1], x[0] - x[1]
        return (across - 3 * along**2) ** 2 + (along * (along - 0.003)) ** 2

    assert_optima(solve(fold, [(-2, 2.3)] * 2), [(0, 0), (0.0015135, -0.0014865)])


def shoulders(t):
    return abs(math.sin(t) - t)


@pytest.mark.parametrize(
    ("func", "bounds", "expected"),
    [
        (lambda x: shoulders(x[0]), [(-10, 10)], [0]),
        (lambda x: shoulders(x[0] + x[1]) + (x[0] - x[1]) ** 2, [(-10, 10)] * 2, [(0, 0)]),
        (lambda x: x[0] ** 3, [(-1, 1)], [-1]),
        (lambda x: x[0] * x[1], [(-1, 1)] * 2, [(-1, 1), (1, -1)]),
        (lambda x: -x[0] * x[1], [(0, 1)] * 2, [(1, 1)]),
        (rosenbrock, [(-5, 5)] * 2, [(1, 1)]),
        (lambda x: 10 * abs(x[1] - x[0] ** 2) + abs(1 - x[0]), [(-2, 2)] * 2, [(1, 1)]),
        (lambda x: -math.exp(-20 * (x - 1) @ (x - 1)), [(-4, 4)] * 2, [(1, 1)]),
    ],
    ids=["shoulder", "slanted", "inflection", "saddle", "corner", "valley", "crease", "tails"],
)
def test_no_false_or_repeated_minima(func, bounds, expected):
    assert_optima(solve(func, bounds, find="all"), expected, 1e-3)


def test_terraces_are_not_minima():
    result = solve(lambda x: np.floor(np.abs(x)).sum(), [(-5, 5)] * 2, find="all")
    assert result.funl.tolist() == [0]


def test_optima_on_the_boundary_are_exact():
    assert_optima(solve(lambda p: min(p[0], 1 - p[0]), [(0, 1)]), [0, 1], 0)
    assert_optima(solve(lambda x: x @ x, [(1, 2)] * 2), [(1, 1)], 0)
    assert_optima(solve(lambda x: -x.sum(), [(0.1, 0.7), (-0.3, 0.9)]), [(0.7, 0.9)], 0)


@pytest.mark.parametrize(
    ("func", "bounds"),
    [
        (np.var, [(0, 1)] * 6),
        (lambda x: 0, [(0, 1)] * 2),
        (lambda x: (x @ x - 1) ** 2, [(-2, 2)] * 2),
        (lambda x: abs(x[0] - 2 * x[1]), [(-1, 1)] * 2),
        (lambda x: (x[0] - 0.3) ** 2, [(0, 1)] * 2),
        (lambda x: max(abs(x[0]) - 1, 0), [(-3, 3)]),
    ],
    ids=["variance", "constant", "ring", "crease", "unused", "dead-zone"],
)
@pytest.mark.parametrize("find", ["all", "global"])
def test_a_continuum_is_named_and_bounded(func, bounds, find):
    result = solve(func, bounds, find=find, max_evals=6000)
    assert result.success
    assert "not isolated" in result.message
    assert 1 <= len(result.xl) <= 10
    assert not result.isolated.any()
    assert result.funl.max() < 1e-9


def test_an_isolated_minimum_beside_a_ridge():
    result = solve(lambda x: (x @ x) * (x @ x - 1) ** 2, [(-2, 2)] * 2)
    np.testing.assert_allclose(result.xl[result.isolated], [[0, 0]], atol=1e-5)
    assert not result.isolated.all()


def test_a_flat_minimum_is_still_isolated():
    assert_optima(solve(lambda x: (x**4).sum() + 1, [(-1, 2)] * 3), [(0, 0, 0)], 2e-3)


def test_a_fixed_variable_is_passed_exactly():
    assert_optima(solve(rosenbrock, [(1, 1), (0, 2)]), [(1, 1)])
    everything_fixed = solve(rosenbrock, [(0.1, 0.1), (2, 2)])
    assert_optima(everything_fixed, [(0.1, 2)], 0)
    assert everything_fixed.nfev == 1


@pytest.mark.parametrize(
    "pair",
    [(7, 1), (math.inf, math.inf), (math.nan, 1), (-1e308, 1e308), (1, 2, 3), ("0", "1"), 4],
)
def test_bad_bounds_name_the_variable(pair):
    with pytest.raises(ValueError, match="variable 1"):
        minimize(pytest.fail, [(1, 2), pair])


def test_bounds_in_other_forms():
    expected = minimize(himmelblau, SQUARE, rng=1, max_evals=500).xl
    for bounds in (Bounds([-6, -6], 6), np.array(SQUARE), zip([-6, -6], [6, 6])):
        np.testing.assert_array_equal(
            minimize(himmelblau, bounds, rng=1, max_evals=500).xl, expected
        )


def test_very_different_scales():
    c = np.array([4e-19, 3e-20, 2e29])
    result = solve(lambda x: ((x / c - 1) ** 2).sum(), list(zip(c / 10, 10 * c)))
    np.testing.assert_allclose(result.xl, [c], rtol=1e-6)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1000), (1e-12, 0), (1e12, 0), (1e200, 0)])
def test_offset_or_scaled_values(scale, offset):
    assert_optima(solve(lambda x: scale * himmelblau(x) + offset, SQUARE), HIMMELBLAU)


def test_a_box_far_wider_than_its_features():
    result = solve(lambda x: himmelblau(x) + 0.1 * x[0], [(-1000, 1000)] * 2)
    assert_optima(result, HIMMELBLAU[2:3], 0.01)


def test_a_penalty_over_most_of_the_box():
    assert_optima(solve(lambda x: rastrigin(x) if x @ x < 2.5 else 1e20, SQUARE), [(0, 0)])


@pytest.mark.parametrize("undefined", [math.nan, math.inf, -math.inf])
def test_undefined_in_places(undefined):
    result = solve(lambda x: (x[0] - 1) ** 2 if x[0] >= 0 else undefined, [(-2, 2)], find="all")
    assert_optima(result, [1])


def test_minimum_on_the_edge_of_the_undefined():
    result = solve(lambda x: x.sum() if x @ x < 1 else math.nan, [(-2, 2)] * 2, find="all")
    assert_optima(result, [(-(0.5**0.5),) * 2], 2e-3)


def test_undefined_everywhere():
    result = solve(lambda x: math.nan, SQUARE, max_evals=1000)
    assert not result.success
    assert result.xl.shape == (0, 2)
    assert np.isnan(result.fun) and np.isnan(result.x).all()
    assert "NaN" in result.message


@pytest.mark.parametrize(("sigma", "within"), [(1e-6, 2e-3), (0.3, 0.15)])
def test_noise_makes_no_false_minima(sigma, within):
    noise = np.random.default_rng(0)
    result = solve(lambda x: himmelblau(x) + sigma * noise.normal(), SQUARE, find="all")
    assert_optima(result, HIMMELBLAU, within)
    assert ("noisy" in result.message) == (sigma > 0.1)


def test_roughness_is_not_taken_for_luck():
    def fractal(x):
        return sum(0.5**k * (1 - math.cos(3**k * (x[0] - 0.3))) for k in range(30))

    seen = []
    result = solve(lambda x: seen.append(fractal(x)) or seen[-1], [(-1, 2)])
    assert result.fun <= min(seen) + 1e-6


def test_single_precision():
    result = solve(lambda x: np.float32(himmelblau(x.astype(np.float32)) + 1), SQUARE, find="all")
    assert_optima(result, HIMMELBLAU, 2e-3)


def test_the_function_overwrites_x():
    def shifted(x):
        x -= 1
        return x @ x

    result = solve(shifted, [(-3, 3)] * 2)
    assert_optima(result, [(1, 1)])
    assert result.fun == shifted(result.x.copy())


def test_the_function_keeps_x():
    kept, copies = [], []
    minimize(lambda x: kept.append(x) or copies.append(x.copy()) or x @ x, SQUARE, max_evals=500)
    np.testing.assert_array_equal(kept, copies)


@pytest.mark.parametrize("kind", [int, np.float32, np.int64, np.array, lambda v: np.array([v])])
def test_accepted_return_types(kind):
    assert solve(lambda x: kind(abs(x[0]) + 2), [(0, 5)], max_evals=300).fun == 2


@pytest.mark.parametrize(
    ("value", "named"),
    [(np.ones(2), r"shape \(2,\)"), (None, "None"), (1j, "complex"), ("1.5", "str: '1.5'")],
)
def test_refused_return_types(value, named):
    calls = []
    with pytest.raises(TypeError, match=named):
        minimize(lambda x: calls.append(x) or value, SQUARE)
    assert len(calls) == 1


@pytest.mark.parametrize("error", [ValueError("too far"), StopIteration(), SystemExit(3)])
def test_the_caller_gets_the_function_s_exception(error):
    def partial(x):
        if x[0] > 0.5:
            raise error
        return x[0]

    with pytest.raises(type(error)) as caught:
        minimize(partial, [(0, 1)])
    assert caught.value is error


def test_the_function_keeps_its_floating_point_settings():
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        minimize(lambda x: np.sqrt(x[0]), [(-1, 1)])


@pytest.mark.parametrize("budget", [1, 2, 3, 10, 50, 101, 333])
@pytest.mark.parametrize("find", ["all", "global"])
def test_small_budgets(budget, find):
    result = solve(himmelblau, SQUARE, max_evals=budget, find=find)
    assert result.funl.tolist() == [himmelblau(x) for x in result.xl] != []
    assert budget > 10 or (not result.success and "too small" in result.message)


@pytest.mark.parametrize("func", [himmelblau, lambda x: 1.0])
def test_the_seed_decides_and_global_state_is_untouched(func):
    before = np.random.get_state()  # noqa: NPY002
    first, again = (solve(func, SQUARE, max_evals=2000, rng=7) for _ in range(2))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    np.testing.assert_array_equal(first.xl, again.xl)
    assert (first.nfev, first.message) == (again.nfev, again.message)
    assert not np.array_equal(first.xl, solve(func, SQUARE, max_evals=2000, rng=8).xl)


def test_maximize():
    result = maximize(lambda x: 5 - himmelblau(x), SQUARE, rng=1, max_evals=5000)
    assert_optima(result, HIMMELBLAU)
    np.testing.assert_allclose(result.funl, 5)
    assert "4 global maxima" in result.message
