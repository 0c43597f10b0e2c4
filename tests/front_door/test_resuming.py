"""Whole runs on a journal: what it shows is never lost, and the counts agree."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import niching

BOX = [(-6, 6), (-6, 6)]


def equations(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


def himmelblau(x):
    return (equations(x) ** 2).sum(axis=0)


def failing(func, outage):
    count = itertools.count(1)
    return lambda x: func(x) * (np.nan if next(count) in outage else 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize(
    ("call", "func"), [(niching.minimize, himmelblau), (niching.roots, equations)]
)
def test_after_an_outage_the_run_is_the_one_that_it_would_have_been(path, call, func):
    keywords = {"rng": 1, "max_evals": 600, "journal": path}
    broken = call(failing(func, range(30, 999)), BOX, **keywords)
    assert "The last 571 evaluations all failed" in broken.message
    with pytest.raises(RuntimeError, match="now fails at every point"):
        call(failing(func, range(999)), BOX, **keywords)
    mended, expected = call(func, BOX, **keywords), call(func, BOX, rng=1, max_evals=600)
    np.testing.assert_array_equal(mended.xl, expected.xl)
    assert (mended.nfev, mended.replayed) == (600, 29) and "571 failures" in mended.message
    assert call(func, BOX, **keywords).replayed == 600


def test_an_outage_that_passed_loses_no_later_row_though_workers_are_busy(path):
    keywords = {"rng": 1, "batch": 8, "journal": path}
    niching.minimize(failing(himmelblau, range(30, 90)), BOX, max_evals=400, **keywords)
    with ThreadPoolExecutor(3) as threads:
        result = niching.minimize(himmelblau, BOX, max_evals=900, workers=threads, **keywords)
    frame = niching.read_journal(path).dropna()
    np.testing.assert_allclose(frame.fun, himmelblau(frame.to_numpy().T), atol=1e-20)
    assert (result.replayed, result.nfev, len(frame)) == (340, 900, 900)


def test_a_region_that_is_undefined_is_no_outage():
    result = niching.minimize(
        lambda x: himmelblau(x) if x[0] > 2 else np.nan, BOX, rng=1, max_evals=1500
    )
    assert len(result.xl) == 2 and "failed" not in result.message


@pytest.mark.parametrize("budget", [600, 620])
def test_another_seed_keeps_the_roots_and_invents_none(path, budget):
    for rng, max_evals in [(1, 600), (2, budget)]:
        found = niching.roots(equations, BOX, rng=rng, max_evals=max_evals, journal=path)
        none = niching.roots(
            lambda x: np.exp(-3 * x @ x), BOX, rng=rng, max_evals=max_evals, journal=f"{path}2"
        )
        assert (len(found.xl), len(none.xl)) == (4, 0)
    assert (found.nfev, found.replayed) == (budget, 600)


@pytest.mark.parametrize(
    ("first", "then", "replayed"),
    [
        ({}, {}, 200),
        ({"method": "crowding_de"}, {"method": "crowding_de"}, 200),
        ({"integrality": [1, 0]}, {"integrality": [1, 0], "rng": 2}, 200),
        ({"x0": [1, 1]}, {"integrality": [1, 0]}, None),
    ],
)
def test_the_counts_agree(path, first, then, replayed):
    calls, shared = [], {"rng": 1, "journal": path}
    niching.minimize(himmelblau, BOX, max_evals=200, **shared | first)
    whole = (niching.read_journal(path).x0 % 1 == 0).sum()
    result = niching.minimize(
        lambda x: calls.append(x) or himmelblau(x), BOX, max_evals=500, **shared | then
    )
    paid = len(niching.read_journal(path)) - 200
    assert result.nfev - result.replayed == paid == len(calls) - 2
    assert result.replayed == replayed if replayed else 0 < result.replayed <= whole


def test_with_xtol_a_program_of_six_digits_is_never_given_an_input_twice(path):
    for max_evals in (300, 600):
        niching.minimize(himmelblau, BOX, xtol=1e-5, max_evals=max_evals, journal=path)
    inputs = [f"{x:.6g} {y:.6g}" for x, y, _ in niching.read_journal(path).to_numpy()]
    assert len(set(inputs)) == len(inputs) == 600


def test_names_and_open_bounds(path):
    bounds = {"ka": (None, None), "kb": (0, np.inf)}
    first = niching.minimize(himmelblau, bounds, max_evals=300, journal=path)
    again = niching.minimize(himmelblau, bounds, max_evals=300, journal=path)
    np.testing.assert_array_equal(again.xl, first.xl)
    assert again.replayed == 300 and list(niching.read_journal(path)) == ["ka", "kb", "fun"]


def test_ask_and_tell_says_that_it_cannot_check_its_journal(path):
    assert "trust" not in niching.minimize(himmelblau, BOX, max_evals=50, journal=path).message
    with niching.AskTell(BOX, max_evals=50, journal=path) as run:
        assert run.done and "taken on trust" in run.result().message
