"""The GAs' kernels against plain NumPy, and the GAs against what their paper reports."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import niching
from niching.algorithms import clearing, clustering, modified_clearing, scga, sharing
from niching.algorithms.probabilistic_crowding import chance_of_winning
from niching.algorithms.registry import load
from niching.experiments.niching_gas import METHODS
from niching.kernels.box import Box
from niching.kernels.columns import nearest, new_columns
from niching.kernels.genetic import GA, Settings, stochastic_remainder
from niching.kernels.keeper import Keeper
from niching.kernels.options import resolve_options
from niching.kernels.strips import find_leaders
from niching.problems.humps import decreasing_peaks, equal_peaks, hump


def with_gate(kernel, dim, *arguments):
    box = Box(np.tile([0.0, 1.0], (dim, 1)))
    return Keeper(lambda points: points[:, 0], box, 10**6).run(kernel, *arguments)


def ga_of(xs, fs, floor=0.0):
    fs = np.array(fs, dtype=float)
    xs, size = np.array(xs, dtype=float).reshape(len(fs), -1), len(fs)
    return GA(
        xs, fs, np.zeros(size), np.arange(size), xs.copy(), fs.copy(), np.array([floor]),
        np.zeros(1, np.int64), Settings(0, 0.5, 0.5, 0.1, 20.0, 15.0, False),
    )  # fmt: skip


def run(method, problem, seed=1, max_evals=10**7, **options):
    return niching.maximize(
        problem, problem.bounds, method=method, options=options, max_evals=max_evals, rng=seed,
        raw=True,
    )  # fmt: skip


def test_nearest_searches_exactly_its_range():
    rng = np.random.default_rng(0)
    xs, columns = rng.random((37, 3)), new_columns(3, 37)
    columns[:, :37] = xs.T
    for start, stop in np.sort(rng.choice(38, (100, 2)), axis=1):
        x = rng.random(3)
        gaps = np.append(np.linalg.norm(xs[start:stop] - x, axis=1), np.inf)
        assert nearest(columns, x, start, stop) == pytest.approx(
            (start + gaps.argmin(), gaps.min())
        )


@pytest.mark.parametrize(("dim", "radius"), [(1, 0.02), (3, 0.2), (10, 1.0), (2, 1e300)])
def test_leaders_match_a_direct_search(dim, radius):
    rng = np.random.default_rng(dim)
    xs, candidates = rng.random((203, dim)).round(2), rng.permutation(203)[:150]
    expected, near = np.full(203, -1), cdist(xs, xs) < 1.0001 * radius
    for i in candidates:
        if expected[i] < 0:
            expected[near[i] & (expected < 0)] = i
    assert np.array_equal(with_gate(find_leaders, dim, xs, candidates, 1.0001 * radius), expected)


@pytest.mark.parametrize(
    ("dim", "radius", "alpha"), [(1, 0.1, 1.0), (10, 1.1, 1.0), (25, 2.0, 2.5)]
)
def test_niche_counts_match_the_formula(dim, radius, alpha):
    xs = np.random.default_rng(dim).random((501, dim))
    xs[:5] = xs[5]
    expected = np.maximum(1 - (cdist(xs, xs) / radius) ** alpha, 0).sum(axis=1)
    np.testing.assert_allclose(with_gate(sharing.niche_counts, dim, xs, radius, alpha), expected)


def test_stochastic_remainder_rounds_each_expected_count_up_or_down():
    rng, expected = np.random.default_rng(0), np.array([3.5, 0, 0.2, 1.8, 2, 0.5])
    counts = []
    for _ in range(1000):
        chosen = np.full(8, -1)
        stochastic_remainder(rng, 7 * expected, chosen)
        counts.append(np.bincount(chosen, minlength=6))
    assert np.all(np.abs(counts - expected) < 1)
    np.testing.assert_allclose(np.mean(counts, axis=0), expected, atol=0.07)


def test_selection_is_even_when_nobody_has_fitness():
    chosen = np.full(6, -1)
    stochastic_remainder(np.random.default_rng(0), np.zeros(6), chosen)
    assert sorted(chosen) == list(range(6))


@pytest.mark.parametrize(("capacity", "winners"), [(1, [1, 3, 4]), (2, [1, 2, 3, 4])])
def test_clearing_keeps_the_best_of_each_niche(capacity, winners):
    ga = ga_of([0.1, 0.15, 0.2, 0.28, 0.7, 0.9], [-7, -1, -2, -3, -4, -9], floor=-9.0)
    assert with_gate(clearing.clear, 1, ga, 0.1, capacity).tolist() == winners
    assert np.flatnonzero(ga.fitness).tolist() == winners


def test_cleared_individuals_near_a_winner_are_thrown_into_its_shell():
    xs = np.vstack([[0.5, 0.5], [0.95, 0.95], np.full((200, 2), 0.52)])
    ga = ga_of(xs, [2, 0] + [1] * 200)
    winners = with_gate(clearing.clear, 2, ga, 0.1, 1)
    with_gate(modified_clearing.relocate_cleared, 2, np.random.default_rng(0), ga, winners, 0.1)
    gaps = np.linalg.norm(ga.xs[2:] - 0.5, axis=1)
    assert np.array_equal(ga.xs[:2], xs[:2])
    assert 0.15 <= gaps.min() < 0.16 and 0.29 < gaps.max() <= 0.3
    assert np.array_equal(ga.fs[2:], ga.xs[2:, 0])  # evaluated again


def clustering_options(dim, **given):
    return resolve_options(clustering.Options, given, Box(np.tile([0, 1], (dim, 1))), "clustering")


def test_clustering_shares_fitness_by_equation_1():
    ga = ga_of([0.1, 0.12, 0.17, 0.6], [4, 3, 2, 1])
    options = clustering_options(1, clusters=2)
    centroids, count = clustering.find_centroids(ga, options)
    clustering.share_in_clusters(ga, centroids, count, options)
    np.testing.assert_allclose(sorted(centroids[0, :count]), [0.13, 0.6])
    expected = ga.fs / ([3, 3, 3, 1] * (1 - np.array([0.03, 0.01, 0.04, 0]) / 0.2))
    np.testing.assert_allclose(ga.fitness / ga.fitness[3], expected)


def test_centroids_end_at_least_the_minimum_distance_apart():
    rng = np.random.default_rng(0)
    options = clustering_options(2, clusters=100, min_distance=0.12, max_distance=0.13)
    centroids, count = clustering.find_centroids(
        ga_of(rng.random((400, 2)), rng.random(400)), options
    )
    assert count > 10 and pdist(centroids[:, :count].T).min() >= 0.12


def test_seeds_are_conserved():
    seeds = with_gate(scga.find_seeds, 1, ga_of([0.1, 0.12, 0.5, 0.9], [9, 8, 7, 6]), 0.05)
    children = ga_of([0.11, 0.09, 0.51, 0.3, 0.7], [5, 4, 8, 2, 3])
    with_gate(scga.conserve, 1, children, *seeds, 0.05)
    # The first seed ousts its worst relative, the second is outdone, the third has no relatives.
    assert children.xs.ravel().tolist() == [0.11, 0.1, 0.51, 0.9, 0.7]
    assert children.fs.tolist() == [5, 9, 8, 6, 3]


def test_probabilistic_crowding_weighs_heights_above_the_floor():
    ga = ga_of([0.5], [0], floor=-10.0)
    pairs = [(-7.0, -9.0), (-10.0, -10.0), (-np.inf, -10.0), (-10.0, -np.inf)]
    assert [chance_of_winning(ga, *pair) for pair in pairs] == [0.75, 0.5, 0, 1]


TABLE_2 = {
    "clearing": (0.56, 0.1, 15, 20, {"radius": 0.1, "capacity": 1}),
    "clustering": (0.7, 0.08, 5, 10, {"clusters": 10, "min_distance": 0.04, "max_distance": 0.1}),
    "deterministic_crowding": (1, 1, 5, 10, {}),
    "probabilistic_crowding": (1, 1, 5, 10, {}),
    "rts": (0.7, 0.8, 5, 15, {"window": 20}),
    "sharing": (0.8, 0.08, 15, 20, {"radius": 0.1, "alpha": 1}),
    "scga": (0.9, 0.05, 5, 10, {"species_distance": 0.02}),
    "modified_clearing": (0.5, 0.09, 15, 20, {"radius": 0.1, "capacity": 1}),
}


@pytest.mark.parametrize("method", METHODS)
def test_defaults_on_the_unit_line_are_table_2(method):
    options = resolve_options(load(method).Options, None, Box(np.array([[0, 1]])), method)
    *operators, own = TABLE_2[method]
    assert options.population == 50
    assert [options.crossover, options.mutation, options.eta_m, options.eta_c] == operators
    assert {name: getattr(options, name) for name in own} == own


@pytest.mark.parametrize(
    "method", ["clearing", "modified_clearing", "deterministic_crowding", "rts"]
)
def test_the_best_four_hold_all_five_peaks(method):
    problems = [equal_peaks()] + [decreasing_peaks()] * (method != "deterministic_crowding")
    for problem in problems:
        for seed in range(5):
            assert problem.peaks_found(run(method, problem, seed, generations=200).xl) == 5


def test_modified_clearing_finds_humps_that_clearing_misses():
    problem = hump(10, 20, 0.6, seed=1)
    plain, modified = (
        problem.peaks_found(run(method, problem, max_evals=60_000, population=300, radius=0.6).xl)
        for method in ("clearing", "modified_clearing")
    )
    assert modified > plain


@pytest.mark.parametrize("method", METHODS)
def test_generations_end_a_run_and_an_odd_population_is_rounded_up(method):
    extra = {"elitist": False} if "clearing" in method else {}
    evals = run(method, equal_peaks(), population=9, generations=3, **extra).nfev
    assert 40 < evals <= 70 if method == "modified_clearing" else evals == 40


@pytest.mark.parametrize("method", METHODS)
def test_negative_values_are_searched_like_positive_ones(method):
    def points(offset):
        def steps(x):  # whole numbers, so that the offset is exact
            return np.round(1000 * np.sin(5 * np.pi * x[0]) ** 6) + offset

        return niching.maximize(steps, [(0, 1)], method=method, max_evals=600, rng=1, raw=True).xl

    assert np.array_equal(points(0), points(-5000))


@pytest.mark.parametrize("method", METHODS)
def test_the_front_door_finds_himmelblaus_minima(method):
    def himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 - 50

    result = niching.minimize(himmelblau, [(-6, 6)] * 2, method=method, max_evals=8000, rng=1)
    assert result.funl == pytest.approx([-50] * 4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extreme", [0, 1])
def test_extreme_options_spend_the_budget_inside_the_box(method, extreme):
    ends = {
        "population": (2, 40), "crossover": (0, 1), "exchange": (0, 1), "mutation": (0, 1e9),
        "eta_c": (1e300, 0), "eta_m": (1e300, 0), "capacity": (1, 10**7), "window": (1, 10**7),
        "clusters": (1, 10**7), "confined_mutation": (True, False),
    }  # fmt: skip
    names = set(load(method).Options._fields) - {"generations", "elitist"}
    options = {name: ends.get(name, (5e-324, 1e308))[extreme] for name in names}
    problem = hump(3, 4, 0.4)
    result = run(method, problem, max_evals=333, **options)
    assert result.nfev == 333
    assert np.array_equal(problem(result.xl), result.funl)
    assert result.xl.min() >= 0 and result.xl.max() <= 1
