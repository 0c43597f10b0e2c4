"""`key=`: each class of solutions once, and never a false `confirmed`."""

import itertools
import os

import numpy as np
import pytest

import niching
from niching.engine.search import Search
from niching.problems.energy_landscapes import LJ7_MINIMA, lennard_jones, sorted_distances

SQUARE = [(-2, 2)] * 2


def radius(x):
    return np.hypot(*x[:2])


def rings(x):
    return (x @ x - 1) ** 2 * ((x @ x - 3) ** 2 + 0.1)


def test_seven_atoms_have_four_structures():
    result = niching.minimize(
        lennard_jones, [(-2, 2)] * 21, jac=True, key=sorted_distances, find="all",
        max_evals=12_000, rng=0,
    )  # fmt: skip
    assert result.funl == pytest.approx(LJ7_MINIMA, abs=1e-4)
    assert result.isolated.all()
    assert (np.isfinite(result.eigenvalues).sum(axis=1) == 15).all()
    steps = 1e-5 * np.eye(21)
    hessian = [lennard_jones(result.x + h)[1] - lennard_jones(result.x - h)[1] for h in steps]
    exact = np.linalg.eigvalsh(np.array(hessian) / 2e-5)[6:]
    assert result.eigenvalues[0, :15] == pytest.approx(exact, rel=1e-3)


def test_with_no_key_mirrors_leave_room_for_the_search():
    result = niching.minimize(
        lennard_jones, [(-2, 2)] * 21, jac=True, find="all", max_evals=12_000, rng=0
    )
    assert len(result.xl) < 250
    gaps = np.abs(result.funl[:, None] - LJ7_MINIMA)
    assert (gaps.min(axis=1) < 1e-4).all() and len(set(gaps.argmin(axis=1))) >= 3


def test_three_exponentials_give_one_fit():
    times = np.linspace(0, 4, 40)

    def curve(p):
        return p[::2] @ np.exp(-np.outer(p[1::2], times))

    def by_rate(p):
        return p.reshape(3, 2)[np.argsort(p[1::2])]

    truth = np.array([1.0, 0.3, 2.0, 1.5, 1.5, 6.0])
    result = niching.least_squares(
        lambda p: curve(p) - curve(truth), [(0, 5), (0, 10)] * 3, key=by_rate, max_evals=6000, rng=1
    )
    assert result.confirmed.tolist() == [True]
    assert by_rate(result.x).ravel() == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e6])
@pytest.mark.parametrize("key", [radius, lambda x: radius(x).round(3)], ids=["exact", "rounded"])
def test_an_orbit_is_one_isolated_solution(unit, key):
    result = niching.minimize(
        lambda x: rings(x / unit), unit * np.array(SQUARE), key=lambda x: key(x / unit),
        find="all", max_evals=3000, rng=1,
    )  # fmt: skip
    assert len(result.xl) == 2
    assert result.isolated.all()
    assert radius(result.x / unit) == pytest.approx(1)
    assert result.coverage > 0.3


def test_a_circle_of_roots_is_one_root():
    result = niching.roots(
        lambda x: [(x @ x - 1) * (3 + x[0])], SQUARE, key=radius, max_evals=1500, rng=1
    )
    assert result.isolated.tolist() == [True]
    assert radius(result.x) == pytest.approx(1)


def test_a_kinked_orbit_is_isolated_too():
    result = niching.minimize(lambda x: abs(x @ x - 1), SQUARE, key=radius, max_evals=6000, rng=1)
    assert result.isolated.tolist() == [True]


def test_a_ridge_along_which_the_key_changes_is_still_a_ridge():
    result = niching.minimize(lambda x: (x @ x - 1) ** 2, SQUARE, key=np.abs, max_evals=4000, rng=1)
    assert result.confirmed.any()
    assert not result.isolated.any()


@pytest.mark.parametrize("across", [lambda y: -(y**2), lambda y: y**3, lambda y: -(y**4)])
@pytest.mark.parametrize("key", [lambda x: x[0], np.round], ids=["blind", "rounded"])
def test_a_key_that_says_too_little_confirms_no_saddle(across, key):
    result = niching.minimize(
        lambda x: x[0] ** 2 + across(x[1]), SQUARE, key=key, x0=[0, 0], find="all",
        max_evals=1500, rng=1,
    )  # fmt: skip
    assert result.confirmed.any()
    assert (np.abs(result.xl[result.confirmed, 1]) == 2).all()


def test_the_best_of_a_class_stands_for_it():
    result = niching.minimize(
        lambda x: np.cos(3 * np.pi * x[0]) + 0.1 * x[0], [(-2, 2)], key=np.sign, find="all",
        max_evals=1500, rng=1,
    )  # fmt: skip
    assert result.xl[:, 0] == pytest.approx([-5 / 3, 1 / 3], abs=0.01)


def test_close_keys_are_told_apart():
    result = niching.roots(
        lambda x: (x**2 - 1) * (x**2 - 1.00002), [(-2, 2)], key=np.abs, max_evals=3000, rng=1
    )
    assert np.sort(result.xl[:, 0] ** 2) == pytest.approx([1, 1.00002], abs=1e-9)


@pytest.mark.skipif("NICHING_SEEDS" not in os.environ, reason="it takes half a minute")
def test_charges_on_a_sphere_under_constraints():
    def energy(x):
        return (1 / sorted_distances(x)).sum()

    sphere = {"type": "eq", "fun": lambda x: (x.reshape(-1, 3) ** 2).sum(axis=1) - 1}
    with np.errstate(divide="ignore"):
        result = niching.minimize(
            energy, [(-1.5, 1.5)] * 12, constraints=sphere, key=sorted_distances, max_evals=6000,
            rng=1,
        )  # fmt: skip
    assert result.isolated.tolist() == [True]
    assert result.fun == pytest.approx(6 / np.sqrt(8 / 3))


def test_a_grid_of_integers_lists_each_class_once():
    result = niching.roots(
        lambda x: [x @ x - 41], [(0, 6)] * 3, integrality=True, key=np.sort, rng=1
    )
    triples = itertools.combinations_with_replacement(range(7), 3)
    assert sorted(map(tuple, np.sort(result.xl))) == [t for t in triples if np.dot(t, t) == 41]


def test_angles_that_turn_together():
    def gaps(x):
        return np.sort(np.cos(x - np.roll(x, 1)))

    result = niching.minimize(
        lambda x: gaps(x).sum(), [(0, 2 * np.pi)] * 3, periodic=True, key=gaps, max_evals=2000,
        rng=1,
    )  # fmt: skip
    assert result.isolated.tolist() == [True]
    assert result.fun == pytest.approx(-1.5)


def test_a_short_guess_at_a_length_hides_no_direction(monkeypatch):
    site = Search.site
    skew = np.where(np.arange(12) % 2, 1e-9, 1.0)
    monkeypatch.setattr(
        Search, "site", lambda self, x, row, _=None, *rest: site(self, x, row, skew, *rest)
    )
    result = niching.minimize(
        lennard_jones, [(-2, 2)] * 12, jac=True, key=sorted_distances, max_evals=4000, rng=0
    )
    assert result.confirmed.tolist() == [True]
    assert np.isfinite(result.eigenvalues).sum() == 6
