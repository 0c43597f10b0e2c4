"""rcDE and TDME: each mechanism of Algorithms 1-6, then whole runs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import niching
from niching.algorithms import rcde, tdme
from niching.analysis.distinct import count_distinct
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.problems import cec2013
from niching.problems.tdme_suite import scalable_problem

OPTIONS = tdme.Options()


def keeper_of(problem, budget=10**6):
    return Keeper(Compiled(problem.kernel, problem.data), Box(problem.bounds), budget)


def run(problem, budget, seed=0, **options):
    keeper = keeper_of(problem, budget)
    return keeper.search(tdme.search, np.random.default_rng(seed), tdme.Options(**options))


def log_of(problem, points, lifetime=0):
    log = tdme.with_room(tdme.empty_log(problem.dim), len(points) + 1)
    for x in np.array(points, dtype=float):
        tdme.record(log, -1, x, problem(x), 1e-6, 4)
    log.lifetimes[:] = lifetime
    return log


def test_genes_cross_over_at_a_uniform_rate_with_a_scale_of_their_own():
    keeper, rng = keeper_of(scalable_problem("griewank", 50)), np.random.default_rng(0)
    xs, children = np.outer([-1.0, 0, 1, 0], np.ones(50)), np.empty((2000, 50))

    def breed_all(gate):
        for child in children:
            rcde.breed(gate, rng, xs, (0, 1, 2, 3), 0.5, child)

    keeper.run(breed_all)
    crossed, quartiles = children != -1, [0, 0.25, 0.5, 0.75, 1]
    assert crossed.any(axis=1).all()
    np.testing.assert_allclose(np.quantile(crossed.mean(axis=1), quartiles), quartiles, atol=0.05)
    scales = np.quantile(children[crossed], quartiles)
    np.testing.assert_allclose(scales, np.linspace(0.5, 1, 5), atol=0.01)
    assert len(np.unique(children[crossed])) == crossed.sum()


def test_offspring_are_reflected_off_the_bounds():
    xs, child = np.array([[0.5], [1.0], [0.6], [0.4]]), np.empty(1)
    keeper_of(cec2013(2)).run(rcde.breed, np.random.default_rng(0), xs, (0, 1, 2, 3), 0.5, child)
    assert 0.8 <= child[0] <= 0.9


def test_rcde_needs_the_published_evaluations_on_rosenbrock():
    problem = scalable_problem("rosenbrock", 10)  # Table 6: 51,468
    early, late = (
        niching.maximize(problem, problem.bounds, method="rcde", max_evals=n, rng=1, raw=True).fun
        for n in (36_000, 67_000)
    )
    assert early < -1e-5 < late


def test_a_margin_reaches_a_fifth_further_than_the_nearest_seed():
    rng = np.random.default_rng(0)
    seeds, xs = rng.random((70, 2)), rng.random((3000, 2))
    divided = tdme.partition(seeds[:3], seeds[3:], 0.2)
    distances = cdist(xs, seeds)
    owners = distances.argmin(axis=1)
    expected = np.where(distances[:, 1] <= 1.2 * distances.min(axis=1), owners, tdme.OUTSIDE)
    assert len(set(expected)) > 3
    shortcuts = 0
    for x, region in zip(xs, expected):
        if tdme.is_well_inside(divided, 1, x):
            shortcuts += 1
            assert region == 1
        assert tdme.locate(divided, 1, x) == region
    assert shortcuts > 0


def test_a_species_starts_at_its_seed_and_fills_its_territory():
    seeds, xs = np.array([[-4.0, 0], [0, 0], [3, 3]]), np.empty((2, 2000, 2))
    keeper_of(cec2013(4)).run(tdme.populate, np.random.default_rng(0), seeds, xs)
    for species, members in enumerate(xs):
        np.testing.assert_array_equal(members[0], seeds[species])
        assert (cdist(members, seeds).argmin(axis=1) == species).all()
    np.testing.assert_allclose([xs[0].min(0), xs[0].max(0)], [[-6, -6], [-2, 6]], atol=0.3)


@pytest.mark.parametrize(
    ("values", "is_shared"),
    [
        ([0, 1, 2, 3, 4], True),
        ([0, 3, 5, 4, 2], True),
        ([1, 1, 1, 1, 1], True),
        ([0, 3, 2, 3, 4], False),  # no point is below both ends, so HillVallEA would accept it
        ([2, 1, 3, 4, 5], False),
        ([0, 1, 3, 2, 4], False),
    ],
)
def test_a_basin_allows_no_rise_after_a_fall(values, is_shared):
    keeper = Keeper(lambda xs: [values[round(x[0])] for x in xs], Box([[0, 4], [0, 4]]), 10)
    log = tdme.with_room(tdme.empty_log(2), 1)
    tdme.record(log, -1, np.array([4.0, 4.0]), float(values[4]), 0.1, 4)
    assert keeper.run(tdme.shares_basin, log, 0, np.zeros(2), float(values[0])) == is_shared
    assert keeper.evals == 3


def test_an_entry_must_be_close_as_well_as_in_the_same_basin():
    problem = cec2013(2)
    log, keeper = log_of(problem, [[0.1], [0.3]]), keeper_of(problem)
    for x, proximity, entry in [(0.305, 0.01, 1), (0.32, 0.01, -1), (0.32, 1.0, 1), (0.7, 1.0, -1)]:
        x = np.array([x])
        assert keeper.run(tdme.find_entry, log, x, problem(x), proximity) == entry


def test_a_point_found_again_haunts_for_twice_as_long_until_it_is_bettered():
    log, lifetimes = log_of(cec2013(2), [[0.1]]), []
    for value in (0.5, 1.0, 1.0, 0.5, 2.0, 2.0):
        tdme.record(log, 0, np.array([value]), value, 0.01, 4)
        lifetimes.append(log.lifetimes[0])
    assert lifetimes == [0, 4, 8, 16, 0, 4]
    assert (log.size[0], log.xs[0, 0], log.fs[0]) == (1, 2.0, 2.0)


def seedings(problem, log, count):
    keeper, rng = keeper_of(problem), np.random.default_rng(0)
    last = tdme.Seeding(np.empty(0), np.empty(0), 30, False)
    return [
        last := keeper.run(tdme.seed_cohort, rng, OPTIONS, log, last, True) for _ in range(count)
    ]


def test_ghosts_of_both_kinds():
    problem = cec2013(2)
    cohorts = seedings(problem, log_of(problem, [[0.5]], lifetime=4), 6)
    assert [0.5 in seeding.ghosts for seeding in cohorts] == [True] * 4 + [False] * 2
    assert [seeding.potential for seeding in cohorts] == list(range(31, 37))
    assert all(
        len(seeding.live) + len(seeding.ghosts) == seeding.potential for seeding in cohorts[4:]
    )
    assert all((np.abs(seeding.live - 0.5) > 0.1).all() for seeding in cohorts)
    assert len(cohorts[-1].ghosts) > 0
    assert len(seedings(problem, log_of(problem, [[0.5]]), 1)[0].ghosts) == 0  # found only once


def test_meta_evolution_alternates_and_breeds_from_the_five_best():
    problem, best = cec2013(4), [[3, 2], [3.1, 2], [3, 2.1], [2.9, 2], [3, 1.9]]
    cohorts = seedings(problem, log_of(problem, [[-6, 6], *best]), 4)
    assert [seeding.by_evolution for seeding in cohorts] == [True, False, True, False]
    assert [np.abs(seeding.live - [3, 2]).max() < 0.31 for seeding in cohorts] == [True, False] * 2
    assert not seedings(problem, log_of(problem, best[:4]), 1)[0].by_evolution


def fate(spread, values, regions=0, best=0.0, earlier_mean=None):
    def judge(gate):
        divided = tdme.partition(np.zeros((1, 2)), np.ones((2, 2)), 0.2)
        cohort = tdme.new_cohort(gate, np.random.default_rng(0), OPTIONS, divided, 4)
        cohort.xs[:], cohort.fs[:], cohort.regions[:] = 0, values, regions
        cohort.xs[0, 0, 1], cohort.means[:] = spread, earlier_mean or 0
        return tdme.fate_of(gate, OPTIONS, cohort, 0, 100 if earlier_mean else 0, best)

    return keeper_of(cec2013(4), budget=4000).run(judge)


def test_the_three_ways_a_species_ends():
    assert fate(0.011, [0, 0, 0, -9e-8]) == tdme.CONVERGED
    assert fate(0.013, [0, 0, 0, -9e-8]) == fate(0.011, [0, 0, 0, -2e-7]) == tdme.ALIVE
    assert fate(0.011, [0, 0, 0, -0.9], best=100.0) == tdme.CONVERGED
    assert fate(1, 0, regions=2) == tdme.MIGRATED
    assert fate(1, 0, regions=[2, 2, 2, 1]) == tdme.ALIVE
    # Five budgets are 5,000 generations, so 100 of them must close a fiftieth of the gap.
    assert fate(1, 0, best=50.0, earlier_mean=-0.9) == tdme.STAGNATED
    assert fate(1, 0, best=50.0, earlier_mean=-1.1) == tdme.ALIVE


@pytest.mark.filterwarnings("ignore:every species of")
def test_the_population_size_follows_the_landscape():
    assert run(cec2013(7), 30_000).counts["population_size"] == 8
    assert run(scalable_problem("rosenbrock", 10), 300_000).counts["population_size"] == 24


def test_five_stagnant_cohorts_bring_one_warning():
    keeper = Keeper(lambda xs: np.zeros(len(xs)), Box([[0, 1]] * 2), 5000)
    with pytest.warns(tdme.StagnationWarning, match="stagnation_generations") as caught:
        keeper.search(tdme.search, np.random.default_rng(0), tdme.Options(stagnation_generations=3))
    assert len(caught) == 1


def test_local_optima_are_returned_too():
    xs = run(cec2013(1), 20_000).xs
    assert cdist([[0], [5], [12.5], [22.5], [30]], xs).min(axis=1).max() < 0.03


@pytest.mark.parametrize(
    "problem",
    [cec2013(7), cec2013(11), scalable_problem("reflected-rosenbrock", 2)],
    ids=lambda problem: problem.name,
)
def test_all_optima_are_found_where_the_paper_always_finds_them(problem):
    assert count_distinct(problem, run(problem, problem.budget).xs) == problem.n_optima
