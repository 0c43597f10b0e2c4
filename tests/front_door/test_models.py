"""Residuals, constraints, derivatives and kinds of variable, on their way to a search and back.

A published method with `raw=True` does the searching, so that these tests see only the plumbing.
"""

import math

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import niching
from niching import least_squares, minimize, roots
from niching.arguments.variables import checked_bounds
from niching.kernels.gate import evaluate_rows
from niching.running.plan import Plan
from niching.running.source import Source

BOX = [(-6.0, 6.0), (-5.0, 5.0)]
RAW = {"method": "de_nrand", "raw": True, "rng": 1, "max_evals": 600}


def crossing(x, radius=5.0):
    return x[0] * x[0] + x[1] * x[1] - radius * radius, x[0] - x[1] - 1


def slopes(x, radius=5.0):
    return (2 * x[0], 2 * x[1]), (1 + 0 * x[0], -1 + 0 * x[0])


def both(x, radius=5.0):
    residuals = x[0] * x[0] + x[1] * x[1] - radius * radius, x[0] - x[1] - 1
    return residuals, ((2 * x[0], 2 * x[1]), (1 + 0 * x[0], -1 + 0 * x[0]))


def product(x):
    return x[0] * x[1]


def bowl(x):
    return x[0] * x[0] + x[1] * x[1]


def counted(func, calls):
    return lambda x, *args: calls.append(x.copy()) or func(x, *args)


@pytest.fixture
def instead_of_searching(monkeypatch):
    """Make a call, and return what `action` makes of its source as soon as that is open."""

    def call_with(action, call, *arguments, **keywords):
        open_source = Source.open

        def open_and_act(source, *given, **named):
            open_source(source, *given, **named)
            raise InterruptedError(action(source))

        monkeypatch.setattr(Source, "open", open_and_act)
        with pytest.raises(InterruptedError) as caught:
            call(*arguments, **keywords)
        return caught.value.args[0], caught.value.result

    return call_with


def assert_same(result, expected):
    for name in ("xl", "funl", "residuals", "violation", "nfev"):
        np.testing.assert_array_equal(result[name], expected[name])


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"func": math.sin}, TypeError, r"lambda x: math.sin\(x\[0\]\)"),
        ({"func": lambda x, y: 0}, TypeError, r"lambda x: f\(x\[0\], x\[1\]\)"),
        ({"func": numba.njit(lambda x, y: 0)}, TypeError, r"f\(\*x\)"),
        ({"func": bowl, "args": (1,)}, TypeError, "1 args, which does not fit bowl"),
        ({"seed": 1, "rng": 1}, TypeError, "only one"),
        ({"seed": -1}, ValueError, "seed"),
        ({"constraints": bowl}, TypeError, '"type": "ineq"'),
        ({"constraints": {"fun": bowl}}, ValueError, '"type" of constraint 0'),
        ({"constraints": {"type": "eq"}}, TypeError, '"fun" of constraint 0'),
        ({"constraints": {"type": "eq", "func": bowl}}, ValueError, "'func'"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, ValueError, "2 variables"),
        ({"constraints": LinearConstraint([1, np.nan], 0, 1)}, ValueError, "finite"),
        ({"constraints": NonlinearConstraint(bowl, 2, 1)}, ValueError, "no value can meet"),
        ({"constraints": NonlinearConstraint(bowl, None, 1)}, ValueError, "np.inf"),
        ({"constraints": NonlinearConstraint(bowl, [0, 0], [1] * 3)}, ValueError, "length"),
        ({"integrality": [1]}, ValueError, "each of the 2"),
        ({"periodic": [0, 2]}, ValueError, "periodic"),
        ({"log": "x0"}, TypeError, "log"),
        ({"log": True}, ValueError, "variable 0 .* positive"),
        ({"bounds": [(1, 2)], "log": True, "periodic": True}, ValueError, "both"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, ValueError, "no whole number"),
        ({"bounds": [(0, 1e18)], "integrality": True}, ValueError, "within"),
        ({"bounds": [(0, 2.5)], "integrality": True, "periodic": True}, ValueError, "whole"),
        ({"x0": [1, 2, 3]}, ValueError, r"shape \(2,\) or \(n, 2\)"),
        ({"x0": [[0, 0], [0, 7]]}, ValueError, "variable 1 .* is 7.0 in point 1"),
        ({"x0": [0, np.nan]}, ValueError, "is nan"),
        ({"jac": "exact"}, TypeError, "jac"),
        ({"jac": lambda: 0}, TypeError, "jac"),
        ({"coverage": 1}, ValueError, "below 1"),
        ({"batch": 0}, ValueError, "batch"),
        ({"timeout": 0}, ValueError, "timeout"),
        (RAW | {"x0": [0, 0]}, ValueError, "no use for x0"),
        (RAW | {"jac": True}, ValueError, "no use for jac"),
        (RAW | {"coverage": 0.9}, ValueError, "no use for coverage"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(arguments, error, text):
    with pytest.raises(error, match=text):
        minimize(**({"func": lambda x: pytest.fail("called"), "bounds": BOX} | arguments))


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"fun": lambda x: None}, TypeError, "fun must return real numbers, but gave None"),
        ({"fun": lambda x: []}, TypeError, "real numbers"),
        ({"fun": lambda x: x * 1j}, TypeError, "imaginary"),
        ({"fun": lambda x: math.sin(x)}, TypeError, r"x\[0\]"),
        ({"fun": lambda x: x[x > -4]}, ValueError, "as many values"),
        ({"fun": numba.njit(lambda x: x[: 1 + (x[0] > 4)])}, ValueError, "as many values"),
        ({"fun": lambda x: x.T, "vectorized": True}, TypeError, "a column for each point"),
        ({"fun": lambda x: [*x, 1], "jac": lambda x: np.ones((2, 3))}, TypeError, r"\(3, 2\)"),
        ({"fun": lambda x: x, "jac": True}, TypeError, "a pair"),
        ({"constraints": NonlinearConstraint(crossing, 0, [1] * 3)}, ValueError, "3 limits"),
    ],
)
def test_a_wrong_return_is_named(arguments, error, text):
    search = {"rng": 1} if "jac" in arguments else RAW
    with pytest.raises(error, match=text):
        roots(**({"fun": crossing, "bounds": BOX} | search | arguments))


@pytest.mark.parametrize(
    ("bounds", "pairs"),
    [
        ([[0, 1], [5, 10]], [[0, 1], [5, 10]]),
        (((0, 1), (5, 10)), [[0, 1], [5, 10]]),
        (np.array([[0, 1], [5, 10]]), [[0, 1], [5, 10]]),
        (([-5, 5], [-5, 5]), [[-5, 5], [-5, 5]]),
        (([0, 9], [5, 6]), [[0, 9], [5, 6]]),
        (([0, 1], [1, 5]), [[0, 1], [1, 5]]),
        (([3, 1], [5, 10]), [[3, 5], [1, 10]]),
        (([0], [5]), [[0, 5]]),
        ((0, [5, 10]), [[0, 5], [0, 10]]),
        ([np.zeros(3), np.ones(3)], [[0, 1]] * 3),
        (Bounds([0, 1], [5, 10]), [[0, 5], [1, 10]]),
        (pd.DataFrame([[5, 10], [0, 1]], index=["Max", "Min"]), [[0, 5], [1, 10]]),
        (pd.DataFrame({"a": [0, 5], "b": [1, 10]}).describe(), [[0, 5], [1, 10]]),
        (pd.DataFrame({"name": ["a", "b"], "ub": [5, 10], "lb": [0, 1]}), [[0, 5], [1, 10]]),
        (pd.DataFrame([[0, 1], [5, 10]]), [[0, 1], [5, 10]]),
    ],
)
def test_forms_of_bounds(bounds, pairs):
    assert checked_bounds(bounds, refuses_ambiguity=True).tolist() == pairs


def test_bounds_that_are_valid_both_ways_are_refused_or_draw_a_warning():
    both_ways = r"\[\(0.0, 1.0\), \(5.0, 10.0\)\].*\[\(0.0, 5.0\), \(1.0, 10.0\)\]"
    for call in (roots, least_squares):
        with pytest.raises(ValueError, match=both_ways):
            call(crossing, (np.array([0, 1]), [5, 10]))
    with pytest.warns(UserWarning, match=both_ways) as caught:
        assert minimize(bowl, ([0, 1], [5, 10]), **RAW).x[1] >= 5
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="reversed"):
        checked_bounds([(3, 1), (5, 10)])


def test_seed_is_rng_and_an_array_is_one_argument():
    shifted, search = (lambda x, shift: bowl(x - shift)), RAW | {"args": np.array([1.0, 2.0])}
    result = minimize(shifted, BOX, **search | {"rng": None, "seed": 1})
    np.testing.assert_array_equal(result["xl"], minimize(shifted, BOX, **search).xl)
    np.testing.assert_allclose(result.x, [1, 2], atol=0.5)


def constraints_of(product):
    return [
        LinearConstraint(sparse.csr_array([[1.0, 0.3], [0, 1]]), [-4, -np.inf], [np.inf, 4]),
        NonlinearConstraint(product, 1, 1e9),
        Bounds(-5.5, 5.5),
    ]


def test_every_way_to_evaluate_gives_one_result(tmp_path, monkeypatch):
    def solve(fun=crossing, product=product, **more):
        return least_squares(fun, BOX, (4.0,), constraints=constraints_of(product), **RAW | more)

    calls, constraint_calls = [], []
    expected = solve(counted(crossing, calls), counted(product, constraint_calls))
    assert expected.nfev == len(calls) == len(constraint_calls) == 600
    np.testing.assert_array_equal(expected.residuals.T, crossing(expected.xl.T, 4.0))
    np.testing.assert_allclose(expected.funl, (expected.residuals**2).sum(axis=1))
    assert (product(expected.xl.T) >= 1).all() and not expected.violation.any()
    assert_same(solve(vectorized=True), expected)
    assert_same(solve(workers=2), expected)
    assert_same(solve(workers=map), expected)

    solve(journal=tmp_path / "fit.csv", max_evals=300)
    resumed = solve(journal=tmp_path / "fit.csv")
    assert_same(resumed, expected)
    assert resumed.replayed == 300
    assert list(niching.read_journal(tmp_path / "fit.csv"))[2:6] == ["fun", "r0", "r1", "c0_0"]
    for call, func in [(minimize, bowl), (least_squares, crossing)]:
        with pytest.raises(ValueError, match="other residuals, constraints or jac"):
            call(func, BOX, journal=tmp_path / "fit.csv", **RAW)

    in_python, complete = [], niching.evaluation.model.Model.complete
    monkeypatch.setattr(
        niching.evaluation.model.Model,
        "complete",
        lambda *given: in_python.append(1) or complete(*given),
    )
    assert_same(solve(numba.njit(crossing), numba.njit(product)), expected)
    assert len(in_python) == 1


@pytest.mark.parametrize("is_returned", [False, True])
@pytest.mark.parametrize("way", ["plain", "vectorized", "compiled"])
def test_the_jacobian_reaches_the_gate(is_returned, way, instead_of_searching):
    rows, xs = np.empty((2, 8)), np.array([[0.75, 0.5], [0.25, 0.9]])
    wrap = numba.njit if way == "compiled" else lambda func: func
    fun, jac = (wrap(both), True) if is_returned else (wrap(crossing), wrap(slopes))
    _, result = instead_of_searching(
        lambda source: source.keeper(2, source.plan.method_box).run(
            evaluate_rows, xs, np.empty(2), rows
        ),
        *(roots, fun, BOX, (4.0,)),
        jac=jac,
        constraints=LinearConstraint([1, 1], ub=10),
        vectorized=way == "vectorized",
    )
    assert rows.tolist() == [[-53, -7, 2, -7, 72, 0, 12, -10], [-145, 9, -8, -9, -72, 80, 12, -10]]
    assert result.njev == result.nfev == 3


@pytest.mark.parametrize("budget", [1, 2, 50])
def test_the_probe_counts_in_the_budget(budget):
    calls = []
    result = least_squares(counted(crossing, calls), BOX, **RAW | {"max_evals": budget})
    assert result.nfev == len(calls) == budget
    assert result.residuals[0].tolist() == list(crossing(result.x))


def test_nan_marks_a_point_before_the_size_is_known():
    result = least_squares(lambda x: crossing(x) if x[0] < -5 else np.nan, BOX, **RAW)
    assert result.residuals.shape[1] == 2 and (result.xl[:, 0] < -5).all()
    for whole, spent in [(False, 600), (True, 13 * 11)]:
        result = least_squares(lambda x: np.nan, BOX, integrality=whole, **RAW)
        assert (result.success, len(result.xl), result.nfev) == (False, 0, spent)


@pytest.mark.parametrize("vectorized", [False, True])
def test_keep_feasible_spares_the_function(vectorized):
    calls, kept = [], NonlinearConstraint(product, 1, np.inf, keep_feasible=True)
    result = minimize(counted(bowl, calls), BOX, constraints=kept, vectorized=vectorized, **RAW)
    assert (product(np.column_stack(calls)) >= 1).all()
    assert 2 <= result.fun == bowl(result.x) < 3


def test_a_published_method_takes_every_kind_and_pays_once_for_a_point():
    calls, bounds = [], [(-2.5, 7.5), (0, 24), (1e-9, 1e3)]
    kinds = {"integrality": [1, 1, 0], "periodic": [0, 1, 0], "log": [0, 0, 1]}
    minimize(counted(np.sum, calls), bounds, **kinds, **RAW)
    whole, hours, sizes = np.transpose(calls)
    assert set(whole) == set(range(-2, 8)) and set(hours) == set(range(24))
    assert np.median(sizes) < 1 and len(np.unique(calls, axis=0)) == len(calls)


def test_a_constraint_is_named_by_its_column():
    limits = NonlinearConstraint(crossing, [0, -1], [0, 2e6]), {"type": "INEQ", "fun": product}
    plan = Plan(BOX, constraints=limits, **RAW, options=None, find="all", tol=None, journal=None)
    outputs = niching.evaluation.outputs.Outputs.of(plan.model, [0, 2, 1], 2)
    assert outputs.name_of(3) == "constraint 1 (product)"
    row = np.append(0, outputs.conditions(np.array([[0, -7, 2e6 + 9, -8]])))
    assert outputs.furthest_off(row) == ("value 1 of constraint 0 (crossing)", pytest.approx(9))


def test_a_journal_s_earlier_rows_become_rows_of_the_gate(tmp_path, instead_of_searching):
    least_squares(crossing, BOX, journal=tmp_path / "fit.csv", **RAW | {"max_evals": 50})
    (xs, rows), result = instead_of_searching(
        Source.prior, roots, crossing, BOX, journal=tmp_path / "fit.csv", rng=2, max_evals=30
    )
    np.testing.assert_allclose(rows[:, 1:].T, crossing(xs.T), atol=1e-12)
    assert (len(xs), result.nfev, result.replayed) == (50, 30, 30)


def test_an_array_of_args_is_unpacked_only_if_it_cannot_be_passed_whole():
    def solve(limit):
        constraint = {"type": "ineq", "fun": limit, "args": np.array([2.0, 1.0])}
        return niching.minimize(lambda x: x[0], [(0, 1)], constraints=constraint, **RAW).xl

    unpacked, whole = solve(lambda x, a, b: a * x[0] - b), solve(lambda x, p: p[0] * x[0] - p[1])
    np.testing.assert_array_equal(unpacked, whole)
    assert 0.5 <= whole.min() < 0.6


def test_a_list_of_args_that_was_meant_as_one_shows_the_fix():
    with pytest.raises(TypeError, match=r"write args=\(\[1, 2\],\)"):
        roots(lambda x, p: x - p, BOX, args=[1, 2])


def test_a_callback_of_scipy_finds_its_convergence():
    seen = []
    niching.minimize(
        sum, BOX, callback=lambda intermediate_result: seen.append(intermediate_result), **RAW
    )
    assert {(result.convergence, result["convergence"]) for result in seen} == {(0, 0)}
