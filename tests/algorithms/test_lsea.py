import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import niching
from niching.algorithms import lsea
from niching.algorithms.lsea import found_niches, no_niches, update_niche, with_room
from niching.analysis.metrics import count_optima
from niching.analysis.tracker import Tracker
from niching.experiments import lsea_surrogates
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.kernels.options import resolve_options
from niching.problems.lsea_suite import TABLE_II, lsea_problem


def search(keeper, seed=0, **options):
    settings = resolve_options(lsea.Options, options, keeper.box, "lsea")
    return keeper.search(lsea.search, np.random.default_rng(seed), settings)


def keeper_of(problem, budget, **hooks):
    return Keeper(Compiled(problem.kernel, problem.data), Box(problem.bounds), budget, **hooks)


def evals_to_converge(label, seed, **options):
    problem = lsea_problem(label)
    tracker = Tracker(problem, problem.budget, [1e-4], stop_at=1e-4)
    keeper = keeper_of(problem, problem.budget, watcher=tracker.watcher)
    search(keeper, seed, **options)
    return keeper.evals


class Line:
    """Niches founded at given places on a function of one variable."""

    def __init__(self, function, places, history_size=50):
        self.keeper = Keeper(lambda xs: map(function, xs[:, 0]), Box(np.array([[0, 10]])), 1000)
        self.niches = with_room(no_niches(1, history_size), 100)
        self.niches.log_x[: len(places), 0] = places
        self.keeper.run(found_niches, self.niches, len(places))

    def compare(self):
        """The evaluations that it took."""
        before, rows = self.keeper.evals, np.zeros((1, 1))
        scratch = lsea.Scratch(np.zeros(11, np.int64), np.zeros(11), rows, np.zeros(1), rows)
        self.keeper.run(lsea.compare_niches, self.niches, 1e-3, scratch)
        return self.keeper.evals - before

    def histories(self):
        niches = self.niches
        rows = [niches.history[i, : niches.length[i]] for i in range(niches.counts[0])]
        return [niches.log_x[history, 0].tolist() for history in rows]


def test_a_valley_keeps_niches_apart_and_joins_both_histories():
    line = Line(lambda x: abs(x - 4), [1, 9])
    assert line.compare() == 1  # although each is the other's nearest
    assert line.histories() == [[1, 5], [9, 5]]
    assert line.compare() == 0  # neither has moved since


def test_a_higher_midpoint_merges_niches_and_becomes_their_peak():
    line = Line(lambda x: -abs(x - 4), [1, 9])
    line.compare()
    assert line.histories() == [[5, 1, 9]]
    assert line.niches.peak_x[0, 0] == 5


def test_a_midpoint_above_only_the_lower_peak_merges_too():
    line = Line(lambda x: x, [1, 9])
    line.compare()
    assert line.histories() == [[9, 5, 1]]


def test_peaks_within_the_tolerance_merge_for_nothing():
    line = Line(lambda x: abs(x - 1.0002), [1, 1.0009])
    assert line.compare() == 0
    assert line.histories() == [[1.0009, 1]]


def test_a_low_niche_between_two_hills_does_not_join_them():
    line = Line(lambda x: abs(x - 5), [1, 5, 8])
    assert line.compare() == 2
    assert [history[0] for history in line.histories()] == [1, 8]


def test_a_history_keeps_its_fittest_distinct_points():
    line = Line(lambda x: x, [3, 1, 5, 5, 4, 2], history_size=3)
    for row in range(6):
        update_niche(line.niches, 0, row)
    assert line.histories()[0] == [5, 4, 3]


def test_the_first_points_are_a_latin_hypercube():
    batches = []
    objective = lambda xs: batches.append(xs.copy()) or xs[:, 0]  # noqa: E731
    search(Keeper(objective, Box(np.array([[0, 100]] * 3)), 150), surrogate=None)
    for column in batches[0].T:
        assert sorted(column.astype(int)) == list(range(100))


@pytest.mark.parametrize("dim", [1, 2, 50])
def test_proposals_stay_within_their_radius_and_the_box(dim):
    keeper = Keeper(lambda xs: xs[:, 0], Box(np.array([[0, 1]] * dim)), 1)
    rng, xs = np.random.default_rng(0), np.zeros((2, 300, dim))
    for centre, points in zip((0.5, 1.0), xs):
        for x in points:
            keeper.run(lsea.draw_near, rng, np.full(dim, centre), 0.3, x)
        assert np.linalg.norm(points - centre, axis=1).max() <= 0.3
    assert xs.max() <= 1
    if dim < 50:
        assert xs[0].std() == pytest.approx(0.1, rel=0.12)


@pytest.mark.parametrize(("label", "paper"), [("f1", 278), ("f2", 285), ("f3", 489), ("f4", 393)])
def test_kriging_converges_as_fast_as_published_and_faster_than_no_model(label, paper):
    guided, plain = (
        np.median([evals_to_converge(label, seed, surrogate=model) for seed in range(15)])
        for model in ("compiled", None)
    )
    assert guided < 1.25 * paper < plain


def test_the_default_model_and_its_twin_make_the_same_run():
    default = search(keeper_of(lsea_problem("f3"), 400))
    twin = search(keeper_of(lsea_problem("f3"), 400), surrogate="compiled")
    np.testing.assert_array_equal(default.xs, twin.xs)
    assert default.counts == twin.counts
    assert default.counts["fits"] > 40


def test_failed_fits_are_counted_and_the_search_goes_on():
    problem = lsea_problem("f1")
    xs, _, counts = search(keeper_of(problem, 700), surrogate=KNeighborsRegressor(8))
    assert 0 < counts["failed_fits"] < counts["fits"]
    assert count_optima(problem, xs, [0.01]) == 5


def failing_with(error):
    fits = itertools.count()

    class Failing(LinearRegression):
        def fit(self, xs, fs):
            if next(fits) == 30:
                raise error
            return super().fit(xs, fs)

    return Failing()


def test_ctrl_c_during_a_fit_ends_the_run_and_keeps_its_solutions():
    problem = lsea_problem("f3")
    for objective in (problem, Compiled(problem.kernel, problem.data)):
        keeper = Keeper(objective, Box(problem.bounds), 10**6)
        with pytest.raises(KeyboardInterrupt):
            search(keeper, surrogate=failing_with(KeyboardInterrupt))
        assert keeper.evals < 10_000
        assert keeper.solutions.fs[0] > 190


def test_an_exit_during_a_fit_is_not_swallowed():
    with pytest.raises(SystemExit, match="7"):
        search(keeper_of(lsea_problem("f3"), 1000), surrogate=failing_with(SystemExit(7)))


def test_the_smallest_options_work():
    options = {"history_size": 2, "candidates": 1, "initial_sample": 1, "crossover_interval": 1}
    keeper = keeper_of(lsea_problem("f1"), 2000)
    assert search(keeper, surrogate="compiled", tolerance=0, **options).fs[0] > 0.99
    assert keeper.evals == 2000


def test_an_unknown_surrogate_is_refused_before_any_evaluation():
    with pytest.raises(ValueError, match="option 'surrogate' of lsea must be 'sklearn', 'comp"):
        niching.minimize(pytest.fail, [(0, 1)], method="lsea", options={"surrogate": "gp"})


def test_scikit_learn_is_not_loaded_until_a_model_needs_it():
    code = "import sys, niching.algorithms.lsea; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("label", TABLE_II)
def test_table_ii_s_rules_find_each_known_optimum(label):
    problem, (accuracy, radius, budget) = lsea_problem(label), TABLE_II[label]
    assert (problem.radius, problem.budget) == (radius, budget)
    assert (
        len(problem.optima) == count_optima(problem, problem.optima, [accuracy]) == problem.n_optima
    )


def test_an_unknown_problem_is_refused():
    with pytest.raises(ValueError, match=r"f5 2D.*there is no 'f5'"):
        lsea_problem("f5")


def test_the_script_writes_every_table_and_figure(tmp_path):
    flags = ["--quick", "--jobs", "1", "--out", str(tmp_path), "--runs", "1"]
    lsea_surrogates.main([*flags, "--problems", "1,11", "--algorithms", "lsea,gpso"])
    folder = tmp_path / "lsea_surrogates-quick"
    assert {path.stem for path in folder.glob("*.png")} == {
        f"figure_{n}" for n in (1, 2, 9, 10, 11)
    }
    assert {path.stem for path in folder.glob("*.md")} == {
        "table_3",
        "table_4",
        "table_5",
        "agreement",
    }
    evals = pd.read_csv(folder / "table_4.csv", index_col=0).query("source != 'ours, s.d.'")["f1"]
    assert evals["lsea"] == 278
    assert 150 < evals["lsea (sklearn)"] == evals["lsea (compiled)"] < 600
