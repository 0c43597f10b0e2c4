"""What a result says of each solution, against answers that are known another way."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit

import niching

BOX = [(-2, 2), (-1, 3)]
WELLS = np.array([[-(2**0.5), 1 / 3], [2**0.5, 1 / 3]])
T = np.linspace(0, 4, 25)
SCATTER = np.random.default_rng(0).normal(0, 0.02, len(T))
MEASURED = 3 * np.exp(-1.2 * T) + 0.5 + SCATTER


def offsets(x):
    return np.array([x[0] ** 2 - 2, np.exp(x[1] - 1 / 3) - 1 + 0.3 * (x[0] ** 2 - 2)])


def wells(x):
    return 1 + offsets(x) @ offsets(x)


def in_order(result):
    return np.lexsort(result.xl.round(3).T[::-1])


def blurred(function, precision, seed):
    noise = np.random.default_rng(seed)
    return {
        "double": function,
        "single": lambda x: np.float32(function(x.astype(np.float32))),
        "six digits": lambda x: np.vectorize(lambda value: float(f"{value:.6g}"))(function(x)),
        "noisy": lambda x: function(x) + 1e-4 * noise.normal(size=np.shape(function(x))),
    }[precision]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("precision", "useful"),
    [("double", 1e-5), ("single", 1e-2), ("six digits", 3e-2), ("noisy", 0.1)],
)
@pytest.mark.parametrize(
    ("call", "function"),
    [
        (niching.minimize, wells),
        (niching.roots, offsets),
        (niching.least_squares, lambda x: np.append(offsets(x), 0.5)),
    ],
    ids=["minima", "roots", "fits"],
)
def test_xerr_bounds_the_error(call, function, precision, useful, seed):
    result = call(blurred(function, precision, seed), BOX, max_evals=2000, rng=seed)
    errors = np.abs(result.xl - WELLS[(result.xl[:, 0] > 0).astype(int)])
    assert not (errors > result.xerr + np.spacing(2.0)).any()
    assert len(result.xl) == 2 and (result.xerr < useful).all()


@pytest.mark.parametrize(
    ("call", "function"),
    [
        (niching.minimize, lambda x: 1 + (x[0] - 0.3) ** 4),
        (niching.minimize, lambda x: 1 + abs(x[0] - 0.3)),
        (niching.roots, lambda x: x[0] ** 2 - 0.6 * x[0] + 0.09),
        (niching.roots, lambda x: (x[0] - 0.3) ** 3),
    ],
    ids=["flat", "kink", "double root", "triple root"],
)
def test_xerr_never_understates_a_singular_solution(call, function):
    result = call(function, [(-1, 2)], max_evals=1500, rng=1)
    assert len(result.xl) == 1 and not abs(result.x[0] - 0.3) > result.xerr[0, 0] + np.spacing(1.0)


def test_xtol_is_met():
    result = niching.minimize(wells, BOX, xtol=[1e-3, 1e-2], max_evals=600, rng=1)
    assert (np.abs(result.xl[in_order(result)] - WELLS) <= [1e-3, 1e-2]).all()


@pytest.mark.parametrize(("call", "sign"), [(niching.minimize, 1), (niching.maximize, -1)])
@pytest.mark.parametrize("log", [False, True])
def test_eigenvalues_are_the_hessian_s_in_the_user_s_units(call, sign, log):
    hessian, centre = sign * np.array([[4.0, 0.01], [0.01, 2e-3]]), [1.0, 300.0]
    result = call(
        lambda x: (x - centre) @ hessian @ (x - centre) / 2,
        [(0.1, 10), (1, 1000)],
        log=log,
        max_evals=600,
        rng=1,
    )
    np.testing.assert_allclose(np.sort(result.eigenvalues[0]), np.linalg.eigvalsh(hessian), 1e-3)


def test_eigenvalues_tell_stable_equilibria_from_unstable_ones():
    result = niching.roots(lambda x: [x[1], x[0] - x[0] ** 3 - x[1] / 2], BOX, max_evals=800, rng=1)
    assert (result.eigenvalues.real < 0).all(axis=1)[in_order(result)].tolist() == [1, 0, 1]
    for (x, _), found in zip(result.xl, result.eigenvalues):
        exact = np.linalg.eigvals([[0, 1], [1 - 3 * x**2, -0.5]])
        np.testing.assert_allclose(np.sort_complex(found), np.sort_complex(exact), 1e-4)


def test_active_bounds():
    result = niching.minimize(
        lambda x: x[0] - x[1] + 3 * x[2] ** 2, [(-1, 1)] * 3, max_evals=600, rng=1
    )
    assert result.active.tolist() == [[-1, 1, 0]] and result.confirmed.all()
    np.testing.assert_allclose(result.eigenvalues[0], [6, np.nan, np.nan], 1e-3)
    assert "x0 at lower bound; x1 at upper bound" in repr(result)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def fit(bounds=((0.01, 100),) * 3, **keywords):
    keywords = {"max_evals": 1500, "rng": 1} | keywords
    return niching.least_squares(lambda p: decay(T, *p) - MEASURED, bounds, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"log": True},
        {"absolute_sigma": True},
        {"bounds": [(0, np.inf), (0, None), (-np.inf, np.inf)]},
        {"constraints": LinearConstraint([1, 1, 1], -np.inf, 50)},
        {"jac": lambda p: np.column_stack([e := np.exp(-p[1] * T), -p[0] * T * e, T**0])},
    ],
    ids=lambda keywords: "".join(keywords),
)
def test_the_covariance_is_that_of_curve_fit(keywords):
    is_absolute = "absolute_sigma" in keywords
    best, cov = curve_fit(decay, T, MEASURED, [3, 1, 1], absolute_sigma=is_absolute)
    result = fit(**keywords)
    np.testing.assert_allclose(result.xl, [best], 1e-5)
    np.testing.assert_allclose(result.cov[0], cov, 1e-3)
    np.testing.assert_allclose(result.stderr[0], np.diag(cov) ** 0.5, 1e-3)


def test_a_fixed_parameter_has_no_error_and_takes_no_degree_of_freedom():
    _, cov = curve_fit(lambda t, a, k: decay(t, a, k, 0.5), T, MEASURED)
    result = fit([(0.01, 100), (0.01, 100), (0.5, 0.5)])
    np.testing.assert_allclose(result.stderr[0], [*np.diag(cov) ** 0.5, 0], 1e-3)


def test_an_equality_is_as_good_as_a_substitution():
    _, cov = curve_fit(lambda t, a, k: decay(t, a, k, 3.5 - a), T, MEASURED)
    result = fit(constraints=NonlinearConstraint(lambda p: p[0] + p[2], 3.5, 3.5))
    np.testing.assert_allclose(result.stderr[0], np.diag(cov)[[0, 1, 0]] ** 0.5, 1e-3)


def test_a_fit_on_a_bound_has_the_errors_of_curve_fit():
    ends = [0.01, 0.01, 0.55], [100, 100, 100]
    _, cov = curve_fit(decay, T, MEASURED, [3, 1, 1], bounds=ends)
    result = fit(ends)
    assert result.active.tolist() == [[0, 0, -1]]
    np.testing.assert_allclose(result.stderr[0], np.diag(cov) ** 0.5, 1e-3)


@pytest.mark.parametrize("budget", [1, 3, 40])
def test_errors_cost_nothing_beyond_the_budget(budget):
    calls = []
    result = niching.least_squares(
        lambda p: calls.append(p) or decay(T, *p) - MEASURED, [(0, 9)] * 3, max_evals=budget, rng=1
    )
    assert len(calls) <= budget and result.cov.shape == (len(result.xl), 3, 3)
    assert budget > 3 or np.isnan(result.stderr).all()


def test_the_parameters_that_the_data_leave_open_are_named():
    result = niching.least_squares(
        lambda p: decay(T, p[0] * p[1], p[2], 0.5) - MEASURED,
        {"gain": (-4, 4), "dose": (-4, 4), "rate": (0.1, 5)},
        max_evals=5000,
        rng=1,
    )
    assert not result.isolated.any() and (result.undetermined == [True, True, False]).all()
    assert len(set(result.group)) == len(set(zip(result.group, result.xl[:, 0] > 0))) == 2
    assert np.isinf(result.stderr[:, :2]).all()
    _, cov = curve_fit(lambda t, a, k: decay(t, a, k, 0.5), T, MEASURED)
    np.testing.assert_allclose(result.stderr[:, 2], cov[1, 1] ** 0.5, 0.03)
    assert "Not determined: gain, dose." in result.message


def test_two_circles_of_roots_are_two_groups():
    result = niching.roots(
        lambda x: (x @ x - 1) * (x @ x - 3), [(-2, 2)] * 2, max_evals=5000, rng=1
    )
    radii = (result.xl**2).sum(axis=1).round()
    assert len(set(result.group)) == len(set(radii)) == len(set(zip(result.group, radii))) == 2


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[::2])
def test_labels_do_not_hide_each_other(order):
    def cost(x):
        return (x[1] ** 2 - 1) ** 2 + order[int(x[0])]

    keywords = {"categorical": ["metal"], "max_evals": 1500, "rng": 1}
    bounds = {"metal": (0, 2), "x": (-2, 2)}
    result = niching.minimize(cost, bounds, find="all", **keywords)
    expected = list(itertools.product(range(3), [-1, 1]))
    np.testing.assert_allclose(result.xl[in_order(result)], expected, atol=1e-5)
    assert result.confirmed.all() and not result.active.any()
    assert niching.minimize(cost, bounds, **keywords).xl[:, 0].tolist() == [order.index(0)] * 2


NAMED = {"ka": (-2, 2), "=V <1>": (-1, 3)}


@pytest.mark.parametrize("bounds", [NAMED, pd.DataFrame(NAMED, ["min", "max"]).T])
def test_names_are_everywhere(bounds, tmp_path):
    keywords = {"x0": {"=V <1>": 2, "ka": 1}, "journal": tmp_path / "run.csv"}
    result = niching.minimize(wells, bounds, max_evals=100, rng=1, **keywords)
    journal = niching.read_journal(tmp_path / "run.csv")
    assert result.names == tuple(result.to_frame())[:2] == tuple(journal)[:2] == tuple(NAMED)
    assert journal.iloc[0, :2].tolist() == [1, 2] and ",=" not in (tmp_path / "run.csv").read_text()
    assert "=V <1>" in repr(result) and "=V &lt;1&gt;" in result._repr_html_()
    assert "ka" in niching.roots(lambda x: 1 + x @ x, bounds, max_evals=50).message
    with niching.AskTell(bounds, max_evals=10) as run:
        assert run.result().names == tuple(NAMED)


def test_a_key_hides_a_ridge_but_not_that_its_parameters_are_open():
    result = niching.least_squares(
        lambda p: decay(T, p[0] * p[1], p[2], 0.5) - MEASURED,
        [(0.1, 9)] * 3,
        key=lambda p: [p[0] * p[1], p[2]],
        max_evals=2000,
        rng=1,
    )
    assert np.isinf(result.stderr[result.confirmed]).tolist() == [[True, True, False]]
