import numpy as np
import pytest

from niching.algorithms import hopscotch
from niching.analysis.distinct import count_distinct
from niching.engine import archive
from niching.engine.admission import admit
from niching.engine.index import PENDING
from niching.engine.strategies.basins import measure_basin
from niching.engine.strategies.hopping import Expedition
from niching.engine.strategies.lattice import empty_lattice
from niching.engine.strategies.moves import MoveTrials
from niching.engine.strategies.scanning import find_dips
from niching.engine.strategies.starts import draw_remote
from niching.experiments import hopscotch_study
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.kernels.options import resolve_options
from niching.problems import cec2013
from niching.problems.fresh import fresh_problem
from niching.problems.tdme_suite import scalable_problem

TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
CENTRE, PERIOD = np.array([0.4, 0.55, 0.6]), 0.05


def ripples(xs):
    """Cusps on a rotated lattice, in a shallow bowl whose top is CENTRE."""
    z = (xs - CENTRE) @ TURN / PERIOD
    return -(np.abs(np.sin(np.pi * z)) ** 0.7).sum(axis=1) - 1e-3 * (z * z).sum(axis=1)


def solve(objective, bounds, budget, seed=1, **options):
    box = Box(np.array(bounds, dtype=float))
    options = resolve_options(hopscotch.Options, options, box, "hopscotch")
    keeper = Keeper(objective, box, budget)
    solutions = keeper.search(hopscotch.search, np.random.default_rng(seed), options)
    assert keeper.evals == budget
    return solutions


def found(problem, budget, seed=1, **options):
    xs = solve(Compiled(problem.kernel, problem.data), problem.bounds, budget, seed, **options).xs
    return count_distinct(problem, xs), len(xs)


def lattice_of(moves, spacing=1.0):
    lattice = empty_lattice(len(moves[0]), spacing)
    for move in moves:
        lattice = lattice.with_move(np.array(move, dtype=float))
    return lattice


@pytest.mark.parametrize(("number", "budget"), [(1, 5000), (4, 2000), (6, 20_000), (9, 30_000)])
def test_it_returns_every_global_optimum_and_nothing_else(number, budget):
    problem = cec2013(number)
    assert found(problem, budget) == (problem.n_optima, problem.n_optima)


def test_hopping_finds_the_weierstrass_peaks_that_climbing_misses():
    problem = cec2013(17)
    assert max(found(problem, 400_000, seed)[0] for seed in (1, 2)) == 8
    assert found(problem, 400_000, hop=0)[0] <= 6


def test_scanning_solves_schwefel():
    problem = scalable_problem("schwefel", 20)
    assert found(problem, 100_000)[0] == 1
    assert found(problem, 100_000, scan=0, mirrors=False)[0] == 0


def test_blending_fills_in_a_rotated_and_bent_grid():
    problem = fresh_problem("shubert", 3)
    assert found(problem, 40_000, gaps=0)[0] > 1.5 * found(problem, 40_000, gaps=0, blend=0)[0]


def test_a_symmetry_gives_each_further_optimum_for_a_few_evaluations():
    def shuffled(xs):  # any order of the five variables, with any signs
        return -((np.sort(np.abs(xs)) - [0.1, 0.3, 0.45, 0.7, 0.9]) ** 2).sum(axis=1)

    arguments = shuffled, [(-1, 1)] * 5, 15_000
    assert len(solve(*arguments, blend=0).xs) > 2000
    assert len(solve(*arguments, blend=0, mirrors=False).xs) < 1000


def test_images_of_peaks_that_are_soon_beaten_do_not_use_up_the_budget():
    def rastrigin(xs):
        return (10 * np.cos(2 * np.pi * xs) - 10 - xs * xs).sum(axis=1)

    for seed in range(4):
        assert solve(rastrigin, [(-5.12, 5.12)] * 20, 20_000, seed).fs.max() > -1.5


def test_the_tips_of_pyramids_are_found_on_a_small_budget():
    def pyramids(xs):
        return -np.abs(xs[:, None] - tips).sum(axis=2).min(axis=1)

    tips = np.array([(-3.1, 1.2), (0.4, -2.6), (2.2, 3.3), (3.9, -0.7)])
    answers = [solve(pyramids, [(-5, 5)] * 2, 2000, seed).xs for seed in range(10)]
    assert np.mean([len(xs) for xs in answers]) > 3.3
    assert np.abs(np.vstack(answers)[:, None] - tips).max(axis=2).min(axis=1).max() < 1e-4


def test_a_full_archive_takes_no_more_guesses(monkeypatch):
    def corners(xs):  # 2**14 optima
        return -((np.abs(xs) - 0.5) ** 2).sum(axis=1)

    arguments = corners, [(-1, 1)] * 14, 20_000
    unlimited = len(solve(*arguments).xs)
    monkeypatch.setattr(archive, "FULL", 14 * 300)
    assert 300 < len(solve(*arguments).xs) < unlimited / 2


def test_local_optima_and_tol_widen_the_answer():
    problem = cec2013(1)
    trap = Compiled(problem.kernel, problem.data), problem.bounds, 5000
    assert solve(*trap, local_optima=True).fs[:5].round(3).tolist() == [200, 200, 160, 160, 140]
    assert solve(*trap, tol=50).fs.round(3).tolist() == [200, 200, 160, 160]


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e6)])
def test_the_scale_of_the_values_does_not_matter(scale, offset):
    problem = cec2013(4)
    xs = solve(lambda xs: scale * (problem(xs) - 200) + offset, problem.bounds, 10_000).xs
    assert len(xs) == 4
    assert np.abs(xs[:, None] - problem.optima).max(axis=2).min(axis=0).max() < 1e-3


def test_astronomically_low_values_hide_no_valley():
    def twins(xs):
        return -np.expm1(3 * (np.abs(xs[:, 0]) - 0.5) ** 2)

    xs = solve(twins, [(-10, 10)], 3000).xs
    assert sorted(xs[:, 0].round(2)) == [-0.5, 0.5]


@pytest.mark.parametrize("strategy", ["explore", "scan", "blend", "hop"])
@pytest.mark.parametrize("dim", [1, 3])
def test_any_strategy_may_have_nearly_all_the_budget(strategy, dim):
    def holed(xs):
        return np.where(xs[:, 0] > 0.8, np.nan, np.cos(40 * xs).sum(axis=1) - xs.sum(axis=1))

    shares = dict.fromkeys(["explore", "scan", "blend", "hop"], 0) | {strategy: 100}
    xs, fs, _ = solve(holed, [(0, 1)] * dim, 15_000, survey=0.01, **shares)
    assert len(xs) and np.array_equal(holed(xs), fs)


def test_a_lattice_is_refined_to_the_moves_common_measure():
    moves = np.array([[2, 0, 0], [1, 1, 0], [0, 1, 1], [3, 2, 2]]) @ TURN
    noise = 1e-3 * np.random.default_rng(1).standard_normal(moves.shape)
    assert not lattice_of((moves + noise)[:3]).holds(TURN[0])
    lattice = lattice_of(moves + noise)
    assert all(lattice.holds(axis) for axis in TURN)
    assert np.linalg.norm(lattice.basis, axis=1) == pytest.approx(1, abs=0.01)


def test_a_lattice_refuses_a_move_that_would_make_it_far_finer():
    lattice = lattice_of([[1, 0], [0, 1], [1, 4 / 3]])
    assert len(lattice.moves) == 2 and not lattice.holds(np.array([0, 1 / 3]))


def enter(search, x, value):
    admit(search, x, np.array([value]), PENDING, 0.0, 0.0)


def pits(xs):
    return -ripples(xs)


def test_trials_leave_out_a_move_that_ends_on_a_shoulder(in_task):
    steps = [[1, 0, 0], [0, 1, 0.1], [0, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 1]]

    def judge(search):
        trials = MoveTrials(search.view, search.rng, empty_lattice(3, PERIOD), depth=2.0)
        for move in PERIOD * np.array(steps) @ TURN.T:
            trials.add(move)
            lattice = trials.rebuild(CENTRE)
        return lattice

    multiples = in_task(pits, 3, judge).basis @ TURN / PERIOD
    assert multiples.shape == (3, 3)
    assert multiples == pytest.approx(multiples.round(), abs=1e-9)


def test_an_expedition_learns_the_lattice_and_hops_to_the_bottom(in_task):
    start = CENTRE + PERIOD * TURN @ [4, -3, 2]

    def travel(search):
        enter(search, CENTRE, pits(CENTRE[None])[0])
        basin = measure_basin(search, search.view, start, pits(start[None])[0])
        assert 0.1 * PERIOD < basin.sigma < 0.3 * PERIOD
        trip = Expedition(search, search.view, basin)
        trip.travel(0.1)
        return trip

    trip = in_task(pits, 3, travel)
    assert np.linalg.norm(trip.lattice.basis, axis=1) == pytest.approx([PERIOD] * 3, rel=0.01)
    assert trip.z == pytest.approx(CENTRE, abs=1e-3)


def test_a_lone_smooth_basin_has_no_scale_to_hop_at(in_task):
    def measure(search):
        return measure_basin(search, search.view, np.full(3, 0.5), 0.0)

    assert in_task(lambda xs: ((xs - 0.5) ** 2).sum(axis=1), 3, measure) is None


def test_a_line_scan_finds_each_dip(in_task):
    def waves(xs):
        return -np.sin(10 * np.pi * xs[:, 1]) - xs[:, 0]

    zs, _, _ = in_task(waves, 2, lambda s: find_dips(s.view, np.full(2, 0.3), 1, 40, 0.4))
    assert zs[:, 0].tolist() == [0.3] * 5
    assert zs[:, 1] == pytest.approx(0.05 + 0.2 * np.arange(5), abs=1e-4)


def test_remote_starts_keep_away_from_known_solutions(in_task):
    def distances(search):
        search.options = search.options._replace(focus=False)
        enter(search, CENTRE, 0.0)
        return np.linalg.norm(draw_remote(search, search.view, 50, 20.0)[0] - CENTRE, axis=1)

    assert in_task(pits, 3, distances).min() > 0.6


def test_the_study_writes_its_tables(tmp_path):
    flags = "--quick --jobs 1 --runs 1 --algorithms hopscotch --problems F5,fresh-hills-5D-2"
    hopscotch_study.main([*flags.split(), "--out", str(tmp_path)])
    tables = {path.stem: path.read_text() for path in tmp_path.glob("hopscotch_study*/*.csv")}
    assert {"86_problems", "fresh", "ablation", "small_budget", "cleaning"} <= set(tables)
    assert tables["cec2013"].splitlines()[1].startswith("F5,1")
    assert tables["local_optima_3000"].splitlines()[1].startswith("F5,6")


def test_only_distinct_peaks_are_counted():
    xs = np.array([[0.1], [0.1001], [0.3], [0.35]])
    assert hopscotch_study.count_peaks(cec2013(2), xs) == 2
