"""RS-CMSA-ESII and RS-CMSA: the taboo regions, the archive, and whole runs."""

import numpy as np
import pytest
from scipy.stats import norm

import niching
from niching.algorithms import rs_cmsa, rs_cmsa_esii
from niching.analysis.metrics import count_optima
from niching.kernels import rs_cmsa_subpopulation as cmsa
from niching.kernels import rs_cmsa_taboo as taboo
from niching.kernels.box import Box
from niching.kernels.keeper import Keeper
from niching.problems import cec2013


def keeper_for(function, dim, budget=10**6):
    return Keeper(function, Box(np.array([[-1, 1]] * dim)), budget)


def level(xs):
    return np.zeros(len(xs))


def two_hills(xs):
    return -((xs[:, 0] ** 2 - 0.25) ** 2)


def archive_of(xs, fs, distances):
    archive = taboo.new_archive(len(xs[0]), len(xs) + 1)
    for k, (x, value, distance) in enumerate(zip(xs, fs, distances)):
        taboo.store(archive, k, np.array(x, float), float(value), float(distance))
    return archive


def test_the_regions_in_force_are_the_critical_ones_of_better_points():
    rng = np.random.default_rng(0)
    xs, fs, distances = rng.normal(size=(301, 3)), rng.normal(size=301), rng.lognormal(-1, 2, 301)
    root, mean = np.tril(rng.normal(size=(3, 3))) * 0.3 + np.eye(3), rng.normal(size=3)
    whitened = np.linalg.solve(0.7 * root, (xs - mean).T).T
    lengths = np.linalg.norm(whitened, axis=1)
    critical = (norm.cdf(lengths + distances) - norm.cdf(lengths - distances) > 0.01) & (fs > 0)

    archive, factor = archive_of(xs, fs, distances), np.pad(root.T, [(0, 0), (0, 5)])
    regions, _ = taboo.enforce_regions(archive, 301, mean, 0.7, factor.copy(order="C"), 0.0)
    assert 20 < regions == critical.sum() < 120
    assert np.allclose(archive.centres[:regions], whitened[critical])
    assert np.allclose(archive.tightness[:regions], distances[critical] ** -2)


@pytest.mark.parametrize(("mean", "target"), [(-9.0, -1), (-3.0, 0), (2.5, -1), (6.0, 1)])
def test_a_merge_target_is_the_only_point_within_reach(mean, target):
    archive = archive_of([[0], [5]], [0, 0], [1, 1])
    assert taboo.enforce_regions(archive, 2, np.array([mean]), 1.0, np.eye(1, 8), 1.0)[1] == target


@pytest.mark.parametrize("dim", [1, 3, 20])
@pytest.mark.parametrize("length", [0.0, 5.0, 50.0])
def test_the_skipped_rejections_were_all_but_certain(dim, length):
    rng, (_, pool) = np.random.default_rng(0), rs_cmsa_esii.new_searcher(dim, 1.0)
    archive = taboo.new_archive(dim, 1)
    archive.centres[0, 0], archive.tightness[0] = length, 1000.0**-2
    radius = 1000 * taboo.first_useful_scale(archive, 1, pool.reach)
    zs = rng.normal(size=(50_000, dim)) * rng.lognormal(0, pool.tau_sigma, (50_000, 1))
    gaps = np.linalg.norm(zs - archive.centres[0], axis=1)
    assert np.sum(gaps > radius) <= 10 and radius < 4 * gaps.max()


@pytest.mark.parametrize(("height", "is_taboo"), [(1.0, True), (-1.0, False)])
def test_offspring_keep_out_of_a_better_point_s_region(height, is_taboo):
    archive, rng = archive_of([[0.2, 0.0]], [height], [1.0]), np.random.default_rng(0)
    (sub, pool), keeper, gaps = rs_cmsa_esii.new_searcher(2, 1.0), keeper_for(level, 2), []
    for _ in range(100):
        sub.mean[:] = 0.0
        keeper.run(cmsa.begin, sub, 0.1)  # a standard deviation of 0.2
        sub.elite_fs[0] = 0.0
        keeper.run(cmsa.evolve, rng, sub, pool, archive, 1)
        gaps += np.linalg.norm(pool.xs[: pool.offspring] - [0.2, 0], axis=1).tolist()
    assert (min(gaps) > 0.18) == is_taboo


def test_one_generation_follows_the_update_rules():
    (sub, pool), keeper = rs_cmsa_esii.new_searcher(4, 1.0), keeper_for(two_hills, 4)
    assert (pool.offspring, len(pool.weights), len(sub.elite_fs), pool.window) == (12, 2, 2, 20)
    sub.mean[:] = 0.9
    keeper.run(cmsa.begin, sub, 0.2)
    keeper.run(cmsa.evolve, np.random.default_rng(0), sub, pool, taboo.new_archive(4, 1), 0)

    xs, fs, logs, weights = pool.xs[:12], pool.fs[:12], pool.logs[:12], pool.weights
    parents = np.argsort(-fs)[:2]
    zs = (xs[parents] - 0.9) / np.exp(logs[parents, None])
    covariance = (1 - 1 / pool.tau_c) * 4 * np.eye(4) + zs.T * weights @ zs / pool.tau_c
    assert np.abs(xs).max() < 1  # repaired, not clamped
    assert np.allclose(sub.mean, weights @ xs[parents])
    assert sub.state["sigma"] == pytest.approx(0.2 * np.exp(weights @ logs[parents] - logs.mean()))
    assert np.allclose(np.triu(sub.covariance[:, :4]), np.triu(covariance))
    assert np.allclose(sub.history[:, 0], [fs.max(), np.median(fs)])
    assert np.array_equal(sub.elite_xs, xs[parents])


def test_a_start_is_outside_every_region_however_large():
    archive, x = archive_of([[0, 0], [1, 1]], [0, 0], [30, 5]), np.empty(2)
    radius = keeper_for(level, 2).run(
        taboo.draw_start, np.random.default_rng(0), archive, 2, 0.0, 0.7, x
    )
    assert 0.6 / 30 < radius < 0.71 / 30
    assert np.all(np.linalg.norm(archive.xs[:2] - x, axis=1) / 2 >= radius * np.array([30, 5]))


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_a_newcomer_s_distance_is_a_quantile(count):
    distances = np.random.default_rng(count).random(count)
    archive = archive_of(np.zeros((count, 1)), distances, distances)
    expected = np.quantile(distances, 0.1, method="hazen")
    assert taboo.distance_quantile(archive, count, 0.1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("known", "result", "xs", "distances"),
    [
        (0.5, -0.5, [0.5, -0.5], [2, 2]),  # new
        (0.5, 0.5001, [0.5], [2 * np.e]),  # found again
        (0.5, 0.9, [0.5], [2 / np.sqrt(np.e)]),  # not global
        (0.9, -0.5, [-0.5], [1]),  # better than all before
    ],
)
def test_a_result_updates_the_archive(known, result, xs, distances):
    archive = archive_of([[known]], two_hills(np.array([[known]])), [2.0])
    sub, pool = rs_cmsa_esii.new_searcher(1, 1.0)
    sub.elite_xs[0] = result
    sub.elite_fs[:] = two_hills(sub.elite_xs)
    count = keeper_for(two_hills, 1).run(
        rs_cmsa_esii.file_result, np.random.default_rng(0), sub, pool.vector, archive, 1, 1e-5
    )
    assert archive.xs[:count, 0].tolist() == xs
    assert np.allclose(archive.distances[:count], distances)


@pytest.mark.parametrize("centre", [-0.8, 0.1, 0.7])
@pytest.mark.parametrize(("depth", "expected"), [(0.03, True), (-0.01, False)])
def test_golden_sections_find_a_narrow_valley(centre, depth, expected):
    keeper, end = keeper_for(lambda xs: np.abs(xs[:, 0] - centre) - depth, 1), np.ones(1)
    assert keeper.run(rs_cmsa.dips_below, -end, end, 0.0, np.empty(1)) == expected


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("number", [1, 6, 7, 12])
def test_it_returns_every_optimum_and_little_else(version, number):
    problem = cec2013(number)
    result = niching.maximize(
        problem,
        problem.bounds,
        method="rs_cmsa_esii",
        options={"version": version},
        max_evals=problem.budget,
        rng=1,
        raw=True,
    )
    assert count_optima(problem, result.xl, [1e-4])[0] == problem.n_optima >= len(result.xl) - 1


@pytest.mark.parametrize("budget", [1, 25, 700])
def test_the_first_version_spends_any_budget_on_any_values(budget):
    for function in (level, two_hills, lambda xs: np.full(len(xs), np.nan)):
        keeper = keeper_for(function, 3, budget)
        options = rs_cmsa_esii.Options(version=1)
        found = keeper.search(rs_cmsa_esii.search, np.random.default_rng(0), options)
        assert keeper.evals == budget and np.array_equal(found.fs, function(found.xs))
        assert found.fs.max(initial=-np.inf) >= keeper.best[1] - 1e-5
