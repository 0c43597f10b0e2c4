"""The default call, when evaluations are scarce."""

import math

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import niching
from niching.engine.strategies import model_rounds, modelling

SQUARE = [(-2, 2), (-2, 2)]
WELLS = np.array([(-1.0, 0.5), (1.0, 0.5)])


def two_wells(x):
    return (x[0] ** 2 - 1) ** 2 + math.cosh(x[1] - 0.5)


def tilted(x):
    return two_wells(x) + 0.5 * (1.5 * x[0] - 0.5 * x[0] ** 3)  # with the same two minima


def assert_at(result, places, within=0.1):
    gaps = np.abs(result.xl[:, None] - np.array(places)).max(axis=2)
    assert len(result.xl) == len(places), result.xl
    assert (gaps.min(axis=0) < within).all(), result.xl


def recorded(function):
    def record(x):
        record.points.append(x.copy())
        return function(x)

    record.points = []
    return record


def test_located_basins_are_a_success_with_error_bars_and_no_confirmation():
    result = niching.minimize(tilted, SQUARE, find="all", max_evals=36, rng=0)
    assert_at(result, WELLS)
    assert result.success
    assert not result.confirmed.any()
    assert "normal on a small budget" in result.message
    assert (np.abs(result.xl - WELLS) <= result.xerr).all()
    assert (result.xerr < 0.5).all()
    assert result.funl.tolist() == [tilted(x) for x in result.xl]


def test_only_basins_that_may_tie_with_the_best_are_global():
    assert_at(niching.minimize(two_wells, SQUARE, max_evals=50, rng=0), WELLS)
    assert_at(niching.minimize(tilted, SQUARE, max_evals=50, rng=0), WELLS[:1])


def test_more_evaluations_lose_nothing_and_end_in_confirmation():
    for budget in (70, 100, 160, 400, 800):
        result = niching.minimize(tilted, SQUARE, find="all", max_evals=budget, rng=1)
        assert_at(result, WELLS, within=0.05)
    assert_at(result, WELLS, within=1e-6)
    assert result.confirmed.all()


@pytest.mark.parametrize("seed", range(4))
def test_a_tie_survives_refinement_though_one_floor_is_hit_exactly(seed):
    result = niching.minimize(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], max_evals=300, rng=seed)
    assert_at(result, [(-1,), (1,)], within=1e-5)


def test_an_ordinary_budget_builds_no_model(monkeypatch):
    monkeypatch.setattr(model_rounds, "Modelling", None)
    assert niching.minimize(tilted, SQUARE, max_evals=2 * modelling.SMALL_BUDGET + 1).success
    call = {"bounds": SQUARE, "max_evals": 2 * modelling.SMALL_BUDGET, "rng": 1}
    assert niching.minimize(tilted, **call).success
    with pytest.raises(TypeError):
        niching.minimize(lambda x: round(float(tilted(x)), 5), **call)


def test_noise():
    rng = np.random.default_rng(0)
    noisy = lambda x: tilted(x) + 0.01 * rng.normal()  # noqa: E731
    assert_at(niching.minimize(noisy, SQUARE, find="all", max_evals=80, rng=0), WELLS, 0.2)


@pytest.mark.parametrize("failure", [math.nan, 1e30])
def test_failed_points(failure):
    failing = lambda x: failure if x[1] < -0.5 or hash(x[0]) % 11 == 0 else tilted(x)  # noqa: E731
    assert_at(niching.minimize(failing, SQUARE, find="all", max_evals=70, rng=0), WELLS)


def test_an_active_constraint_is_met():
    below = NonlinearConstraint(lambda x: x[1] + 0.1 * (x[0] ** 2 - 1) ** 2, -math.inf, 0)
    result = niching.minimize(tilted, SQUARE, constraints=below, find="all", max_evals=60, rng=0)
    assert_at(result, [(-1, 0), (1, 0)])
    assert all(below.fun(x) <= 0 for x in result.xl)


def test_an_equality_is_met():
    line = NonlinearConstraint(lambda x: x[1] + (x[0] ** 2 - 1) / 4, 0.5, 0.5)
    result = niching.minimize(tilted, SQUARE, constraints=line, find="all", max_evals=100, rng=0)
    assert_at(result, WELLS)


@pytest.mark.parametrize(
    ("function", "bounds", "kinds", "places"),
    [
        (lambda x: tilted([x[0], x[1] / 4]), [(-2, 2), (-8, 8)], {"integrality": [0, 1]},
         [(-1, 2), (1, 2)]),
        (lambda x: (x[0] - [-1, 1, 0][int(x[1])]) ** 2 + x[1], [(-2, 2), (0, 2)],
         {"categorical": [0, 1]}, [(-1, 0), (1, 1), (0, 2)]),
        (lambda x: x[0] ** 2 - math.cos(2 * x[1] - 0.4), [(-2, 2), (0, 2 * math.pi)],
         {"periodic": [0, 1]}, [(0, 0.2), (0, 0.2 + math.pi)]),
        (lambda x: tilted([x[0], math.log10(x[1]) + 2.5]), [(-2, 2), (1e-4, 1)], {"log": [0, 1]},
         [(-1, 0.01), (1, 0.01)]),
    ],
    ids=["integer", "label", "angle", "logarithm"],
)  # fmt: skip
def test_kinds_of_variable(function, bounds, kinds, places):
    assert_at(niching.minimize(function, bounds, find="all", max_evals=60, rng=0, **kinds), places)


def test_residuals_are_modelled_one_by_one():
    times = np.linspace(0, 4, 60)
    curve = lambda x: np.exp(-x[0] * times) + np.exp(-x[1] * times)  # noqa: E731
    misfit = lambda x: curve(x) - curve([0.5, 2])  # noqa: E731
    result = niching.least_squares(misfit, [(0.1, 3)] * 2, max_evals=70, rng=0)
    assert_at(result, [(0.5, 2), (2, 0.5)], within=1e-4)


def test_a_near_miss_is_no_root():
    system = lambda x: [(x[0] + 1) * ((x[0] - 1) ** 2 + 0.01), x[1] - 0.5]  # noqa: E731
    assert_at(niching.roots(system, SQUARE, max_evals=100, rng=0), WELLS[:1], within=1e-6)


def test_a_guess_is_followed_into_a_well_that_no_design_would_see():
    needle = lambda x: x @ x - 9 * math.exp(-400 * np.sum((x - 1.5) ** 2))  # noqa: E731
    result = niching.minimize(needle, SQUARE, x0=[1.46, 1.53], max_evals=40, rng=0)
    assert np.abs(result.x - 1.5).max() < 0.01


def test_a_journal_is_extended_with_no_waste(tmp_path):
    call = {"find": "all", "journal": tmp_path / "run.csv", "rng": 0}
    niching.minimize(tilted, SQUARE, max_evals=25, **call)
    longer = niching.minimize(tilted, SQUARE, max_evals=45, **call)
    assert longer.replayed == 25
    direct = niching.minimize(tilted, SQUARE, max_evals=45, find="all", rng=0)
    assert np.array_equal(longer.xl, direct.xl)


def test_another_run_s_rows_are_modelled(tmp_path):
    call = {"find": "all", "journal": tmp_path / "run.csv"}
    niching.minimize(tilted, SQUARE, max_evals=36, rng=0, **call)
    assert_at(niching.minimize(tilted, SQUARE, max_evals=38, rng=1, **call), WELLS)


def test_a_batch_is_spread_out():
    function = recorded(tilted)
    result = niching.minimize(function, SQUARE, find="all", max_evals=48, batch=8, rng=0)
    assert_at(result, WELLS)
    points = np.array(function.points)
    for lag in range(1, 8):
        assert np.linalg.norm(points[lag:] - points[:-lag], axis=1).min() > 0.05


def test_looking_at_the_answer_changes_nothing():
    seen, call = [], {"find": "all", "max_evals": 30, "rng": 0}
    watched = niching.minimize(tilted, SQUARE, callback=lambda now: seen.append(now), **call)
    assert len(seen) > 3
    assert np.array_equal(watched.xl, niching.minimize(tilted, SQUARE, **call).xl)


@pytest.mark.parametrize("value", [1.0, math.nan])
def test_a_function_that_shows_nothing(value):
    result = niching.minimize(lambda x: value, SQUARE, max_evals=200, rng=0)
    assert result.nfev == 200
    assert (len(result.xl) > 0) == (value == 1)


def test_a_narrow_valley_is_left_to_descents_unless_its_values_are_rounded(monkeypatch):
    times, left = np.linspace(0, 8, 25), []
    measured = 3 * np.exp(-0.3 * times) + 5 * np.exp(-1.7 * times)

    def misfit(p):
        return np.sum((p[::2] @ np.exp(-np.outer(p[1::2], times)) - measured) ** 2)

    leave = model_rounds.Modelling._leave_to_descents
    monkeypatch.setattr(
        model_rounds.Modelling, "_leave_to_descents", lambda *a: left.append(leave(*a))
    )
    bounds = [(0, 10), (0, 5)] * 2
    niching.minimize(lambda p: float(f"{misfit(p):.6g}"), bounds, max_evals=100, rng=0)
    assert not left
    assert niching.minimize(misfit, bounds, max_evals=440, rng=0).fun < 1e-8 and left
