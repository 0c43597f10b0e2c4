"""HillVallEA: its sample, its clustering, its core search and its archive, then whole runs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from niching.algorithms import hillvallea
from niching.algorithms.hillvallea import BEST, COUNT, FIRST_CLUSTER, SUMS, TOTAL, cluster
from niching.analysis.distinct import count_distinct
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.kernels.neighbours import build_tree
from niching.kernels.options import resolve_options
from niching.problems import cec2013
from niching.problems.tdme_suite import scalable_problem


def keeper_of(problem):
    return Keeper(Compiled(problem.kernel, problem.data), Box(problem.bounds), problem.budget)


def defaults(dim):
    return resolve_options(hillvallea.Options, None, Box([[0, 1]] * dim), "hillvallea")


def run(problem, seed=0):
    keeper = keeper_of(problem)
    return keeper.search(hillvallea.search, np.random.default_rng(seed), defaults(problem.dim))


def test_the_population_follows_the_dimension():
    sizes = [int(defaults(dim).population_size) for dim in (1, 2, 3, 5, 10, 20)]
    assert sizes == [8, 11, 13, 17, 24, 35]


def test_a_sample_is_better_spread_than_chance():
    rng, nothing = np.random.default_rng(0), hillvallea.Sample(np.empty((0, 2)), np.empty(0, int))
    xs = keeper_of(cec2013(10)).run(hillvallea.thinned_sample, rng, 500, nothing, 0.9, 1024)
    assert xs.shape == (500, 2)
    assert pdist(xs).min() > 0.015  # of uniform points, about 0.002


def test_a_large_sample_is_even_and_sparse_amid_a_cluster():
    rng, last = np.random.default_rng(0), np.linspace(0, 1, 512)[:, None]
    last = hillvallea.Sample(last, np.where(last[:, 0] < 0.5, 7, hillvallea.NO_CLUSTER))
    xs = keeper_of(cec2013(2)).run(hillvallea.sobol_sample, rng, 4096, last, 0.9)
    assert (xs < 0.5).mean() == pytest.approx(1 / 6, abs=0.02)
    assert np.diff(np.sort(xs[xs > 0.5])).max() < 0.0005  # of uniform points, about 0.0013


def test_nine_in_ten_draws_amid_a_cluster_are_rejected():
    rng, draws = np.random.default_rng(0), np.empty((4000, 1))
    last = np.linspace(0, 1, 400)[:, None]
    labels = np.where(last[:, 0] < 0.5, 7, hillvallea.NO_CLUSTER)
    arguments = rng, 0.9, 1024, build_tree(last), labels, draws, np.zeros(2, int), np.zeros(2)
    keeper_of(cec2013(2)).run(hillvallea.draw_between_clusters, *arguments)
    assert (draws < 0.5).mean() == pytest.approx(1 / 11, abs=0.02)


def clustered(problem, xs, is_elite=False):
    xs = xs[np.argsort(-problem(xs), kind="stable")]
    keeper = keeper_of(problem)
    return keeper.run(cluster, xs, problem(xs), np.full(len(xs), is_elite), 1024), keeper.evals


def test_clusters_are_the_hills():
    problem = cec2013(2)
    xs = np.random.default_rng(0).random((1000, 1))
    clustering, _ = clustered(problem, xs[problem(xs) > 0.3])
    hills = (clustering.xs[:, 0] // 0.2).astype(int)
    assert len(set(zip(hills, clustering.labels))) == len(set(clustering.labels)) == 5


def test_test_points_join_their_cluster():
    problem = cec2013(2)
    clustering, evals = clustered(problem, np.array([[0.09], [0.12]]))
    members, tally = np.array([[0.09], [0.12], [0.105]]), clustering.tallies[FIRST_CLUSTER]
    assert (evals, tally[COUNT]) == (1, 3)
    np.testing.assert_allclose(tally[[BEST, TOTAL]], [problem([0.105]), problem(members).sum()])
    np.testing.assert_allclose(tally[SUMS:], [members.sum(), (members**2).sum(), 0.105])


def test_elites_are_apart_without_a_test():
    clustering, evals = clustered(cec2013(2), np.array([[0.09], [0.12]]), is_elite=True)
    assert (len(set(clustering.labels)), evals) == (2, 0)


def test_the_core_search_travels_far_beyond_its_cluster():
    problem, rng = cec2013(4), np.random.default_rng(0)
    clustering, _ = clustered(problem, rng.normal([5, 5], 0.02, (6, 2)))
    core = hillvallea.new_amalgam(2, 20, 0.35)

    def climb(gate):
        hillvallea.start_core(gate, core, clustering.tallies[FIRST_CLUSTER], 1.0)
        while not hillvallea.has_converged(core) and core.progress["generation"] < 200:
            hillvallea.advance_core(gate, rng, core)

    keeper_of(problem).run(climb)
    assert hillvallea.has_converged(core)
    assert cdist(core.xs[:1], problem.optima).min() < 1e-4


def test_a_search_that_closes_its_gap_too_slowly_is_hopeless():
    core = hillvallea.new_amalgam(1, 8, 0.35)
    core.progress["generation"], core.fs[0] = 10, -1.0
    for history, is_hopeless in [
        ([-1, -1.001, -1.002, -1.003, -1.004], True),
        ([-1, -2, -4, -8, -16], False),
        ([-1, -1.001, -0.9, -1.003, -1.004], False),
        ([-1] * 5, False),
    ]:
        core.history[:] = history
        assert hillvallea.is_hopeless(core, 0.0, 20, 1e-5) == is_hopeless


@pytest.mark.parametrize(
    ("elites", "candidates", "expected", "is_fruitful"),
    [
        ([0.1001], [0.1, 0.35], [0.1], False),
        ([0.1], [0.3, 0.3001], [0.1, 0.3], True),
        ([0.12, 0.52], [0.3], [0.3], True),
    ],
)
def test_the_archive_keeps_the_best_of_each_global_hill(elites, candidates, expected, is_fruitful):
    problem, xs = cec2013(2), np.array([*elites, *candidates])[:, None]
    archive = hillvallea.open_archive(xs, problem(xs), np.ones(len(xs), np.int64), spare=0)
    archive.sizes[:] = len(elites), len(candidates)
    assert keeper_of(problem).run(hillvallea.admit_candidates, archive, 1e-4) == is_fruitful
    assert hillvallea.archive_elites(archive)[0].ravel().tolist() == expected


def test_three_restarts_without_a_new_hill_end_the_run():
    assert run(cec2013(2)).counts == {
        "restarts": 4,
        "sampled": 64 + 64 + 256 + 1024,
        "core_searches": 5,
    }


@pytest.mark.parametrize(
    "problem",
    [*map(cec2013, (1, 4, 6, 10, 12)), scalable_problem("schwefel", 2)],
    ids=lambda problem: problem.name,
)
def test_it_returns_each_global_optimum_once_and_nothing_else(problem):
    xs = run(problem).xs
    assert count_distinct(problem, xs) == len(xs) == problem.n_optima
