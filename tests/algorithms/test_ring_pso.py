import math

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from niching.algorithms import registry, rpso_sp
from niching.analysis.metrics import count_optima
from niching.experiments import rpso_archive
from niching.kernels import ring_pso
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.kernels.options import resolve_options
from niching.kernels.ring_pso import Ring
from niching.problems.rpso_suite import rpso_problem


def search(method, problem, budget, seed=0, **options):
    module, box = registry.load(method), Box(problem.bounds)
    settings = resolve_options(module.Options, options, box, method)
    keeper = Keeper(Compiled(problem.kernel, problem.data), box, budget)
    return keeper.search(module.search, np.random.default_rng(seed), settings)


def new_swarm(size, dim, width=1.0, **flight):
    keeper = Keeper(lambda xs: xs[:, 0], Box(np.array([[-width, width]] * dim)), 1)
    pbest_x, pbest_f = ring_pso.padded_rows(size, dim), np.zeros(size)
    ring = Ring(size, 3, False, **flight)
    return keeper.run(ring_pso.new_swarm, np.random.default_rng(0), ring, pbest_x, pbest_f), pbest_x


@pytest.mark.parametrize("dim", [1, 3, 11])
@pytest.mark.parametrize(
    ("size", "overlapping", "leaders"),
    [
        (3, True, [7, 2, 2, 2, 5, 5, 7, 7]),
        (3, False, [2, 2, 2, 5, 5, 5, 7, 7]),
        (2, True, [0, 2, 2, 4, 5, 5, 7, 7]),
        (1, False, [0, 1, 2, 3, 4, 5, 6, 7]),
        (20, True, [7] * 8),
    ],
)
def test_each_particle_follows_the_best_of_its_sub_swarm(size, overlapping, leaders, dim):
    swarm, pbest_x = new_swarm(8, dim)
    values = np.array([3.0, 1.0, 6.0, 0.0, 2.0, 5.0, 4.0, 7.0])
    ring_pso.find_local_bests(Ring(8, size, overlapping), swarm, pbest_x, values)
    np.testing.assert_array_equal(swarm.lbest, pbest_x[leaders])


def test_flight_follows_equations_1_and_2_with_independent_uniform_factors():
    swarm, pbest_x = new_swarm(5001, 3, width=100.0)
    moves = []
    for pbest, lbest in [(0, 0), (1, 0), (0, 1)]:
        swarm.x[:], swarm.velocity[:], pbest_x[:], swarm.lbest[:] = 0, 2, pbest, lbest
        ring_pso.fly(np.random.default_rng(1), swarm, pbest_x)
        np.testing.assert_array_equal(swarm.x, swarm.velocity)
        moves.append((swarm.x.ravel() / 0.7298 - 2) / 2.05)
    coasting, r1, r2 = moves
    np.testing.assert_allclose(coasting, 0, atol=1e-15)
    counts = np.histogram2d(r1, r2, bins=4, range=[(0, 1), (0, 1)])[0]
    np.testing.assert_allclose(counts, len(r1) / 16, rtol=0.12)


def test_a_move_through_a_wall_ends_half_way_to_it():
    swarm, pbest_x = new_swarm(1, 2)
    swarm.x[:] = pbest_x[:] = swarm.lbest[:] = 0.5
    swarm.velocity[:] = [9, -9]
    ring_pso.fly(np.random.default_rng(1), swarm, pbest_x)
    assert swarm.x.tolist() == [[0.75, -0.25]]


def test_a_reflected_move_turns_round_and_stays_in_the_box():
    swarm, pbest_x = new_swarm(1, 4, reflecting=True)
    swarm.x[:] = pbest_x[:] = swarm.lbest[:] = 0.5
    swarm.velocity[:] = np.array([0.25, 0.75, -1.75, 9]) / ring_pso.CHI
    ring_pso.fly(np.random.default_rng(1), swarm, pbest_x)
    np.testing.assert_allclose(swarm.x, [[0.75, 0.75, -0.75, -0.25]])
    np.testing.assert_allclose(swarm.velocity, [[0.25, -0.75, 1.75, -9]])


def test_the_first_speed_is_a_share_of_the_box():
    assert abs(new_swarm(500, 2, first_speed=0.25)[0].velocity).max() == pytest.approx(0.5, 0.02)


@pytest.mark.parametrize(
    ("cauchy", "own_share", "centre", "quartile"),
    [(False, 1.0, 5, 0.6745), (True, 1.0, 5, 1.0), (True, 0.0, 7, 0.6745)],
)
def test_sampling_rules_spread_by_the_gap_between_the_bests(cauchy, own_share, centre, quartile):
    swarm, pbest_x = new_swarm(10_000, 2, width=100.0)
    pbest_x[:], swarm.lbest[:] = 5, 7
    ring_pso.resample(np.random.default_rng(1), swarm, pbest_x, cauchy, own_share)
    expected = centre + 2 * quartile * np.array([-1, 0, 1])
    np.testing.assert_allclose(np.quantile(swarm.x, [0.25, 0.5, 0.75]), expected, atol=0.1)


@pytest.mark.parametrize("size", [2, 8, 50])
def test_the_radius_is_the_least_mean_distance_to_a_nearest_other(size):
    x = np.random.default_rng(size).random((size + 1, 3))
    x[-1] = x[0]  # equation (3) passes over a coinciding particle
    distances = cdist(x, x)
    mean = np.where(distances > 0, distances, np.inf).min(axis=1).mean()
    columns = np.full((3, 56), np.inf)
    for youngest in (0, size):
        assert rpso_sp.shrink_radius(x, columns, 1.01 * mean, youngest) == pytest.approx(mean)
        assert rpso_sp.shrink_radius(x, columns, 0.99 * mean, youngest) == 0.99 * mean


@pytest.mark.parametrize(
    ("x", "f", "archived"),
    [(1.5, 9, [1.5, 5]), (1.5, 2, [1, 5]), (5.5, 9, [1, 5.5]), (1.6, 2, [1, 5, 1.6])],
)
def test_the_archive_keeps_the_better_of_two_similar_points(x, f, archived):
    xs, fs = np.array([[x], [1.0], [5.0], [0.0]]), np.array([f, 3.0, 3.0, 0.0])
    end = rpso_sp.archive(xs, fs, 1, 3, 0, 0.5)
    assert xs[1:end, 0].tolist() == archived


def test_accuracy_keeps_local_optima_out_of_the_archive():
    problem = rpso_problem(6, 2)  # one global optimum and eight local
    strict, loose = (search("rpso_sp", problem, 100_000, accuracy=e) for e in (0.1, 1e6))
    assert strict.counts["restarts"] == loose.counts["restarts"] > 100
    assert strict.counts["archived"] <= 5 < loose.counts["archived"]


@pytest.mark.parametrize("population", [4, 50, 1600])
def test_rpso_sp_finds_shubert_s_optima_with_any_population(population):
    problem = rpso_problem(4, 2)
    xs = search("rpso_sp", problem, 200_000, population=population).xs
    assert count_optima(problem, xs, [1e-4]) == 18


@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.parametrize(("population", "size"), [(1, 1), (2, 5), (7, 1), (7, 2), (9, 4)])
def test_any_ring_restarts_and_keeps_true_values(population, size, overlapping):
    problem = rpso_problem(3, 2)
    options = {"population": population, "sub_swarm_size": size, "overlapping": overlapping}
    for stop_speed in (1e-7, 10):
        xs, fs, counts = search("rpso_sp", problem, 3000, stop_speed=stop_speed, **options)
        assert counts["restarts"] > 0
        np.testing.assert_array_equal(problem(xs), fs)


@pytest.mark.parametrize(("method", "paper"), [("r3pso", 0.51), ("r3pso_lhc", 0.54)])
def test_baselines_hold_about_half_of_shubert_s_optima(method, paper):
    problem = rpso_problem(4, 2)
    runs = [search(method, problem, 50_000, seed) for seed in range(20)]
    found = np.mean([count_optima(problem, run.xs, [1e-4]) for run in runs])
    assert found / 18 == pytest.approx(paper, abs=0.12)


@pytest.mark.parametrize("method", ["cpso", "gpso", "cgpso"])
def test_reconstructions_find_all_equal_maxima(method):
    problem = rpso_problem(1, 1)
    assert count_optima(problem, search(method, problem, 50_000).xs, [1e-4]) == 5


@pytest.mark.parametrize(
    ("number", "dim", "optima", "x", "value"),
    [
        (1, 1, 5, 0.05, 1 / 8),
        (2, 1, 5, 0.0, 1 / 8),
        (3, 2, 4, 0.0, 30),
        (4, 5, 1215, 0.0, -(sum(j * math.cos(j) for j in range(1, 6)) ** 5)),
        (5, 4, 1296, 1.0, 0),
        (6, 2, 1, 0.5, -40.5),
        (7, 3, 125, 0.05, 1 / 8),
    ],
)
def test_table_1(number, dim, optima, x, value):
    problem = rpso_problem(number, dim)
    assert problem([x] * dim) == pytest.approx(value)
    assert count_optima(problem, problem.optima, [1e-4]) == problem.n_optima == optima


@pytest.mark.parametrize(("number", "dim"), [(0, 1), (8, 1), (1, 2), (4, 7), (5, 0), (7, 1.5)])
def test_a_problem_that_does_not_exist_is_refused(number, dim):
    with pytest.raises(ValueError, match=r"numbered 1 to 7|dimension of f"):
        rpso_problem(number, dim)


def test_the_script_writes_every_table_and_figure(tmp_path):
    flags = ["--quick", "--jobs", "1", "--out", str(tmp_path), "--runs", "1"]
    rpso_archive.main([*flags, "--algorithms", "r3pso,rpso_sp"])
    folder = tmp_path / "rpso_archive-quick"
    assert {path.stem for path in folder.glob("*.png")} == {f"figure_{n}" for n in range(4, 11)}
    table = pd.read_csv(folder / "table_2.csv", index_col=0)
    assert table["r3pso paper"].tolist() == [100, 100, 85, 51, 78, 100, 46]
    assert table.loc["rpso f1 1D", "rpso_sp ours"] >= 80
