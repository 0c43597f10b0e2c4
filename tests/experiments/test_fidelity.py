"""The judge of agreement, and a guard for each published figure that once came out wrong."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import niching
from niching.analysis.agreement import compared, judge
from niching.analysis.metrics import count_optima
from niching.experiments import conclusions, five_papers, niching_gas, rpso_archive
from niching.problems import cec2013, hump
from niching.problems.lsea_suite import TABLE_II, lsea_problem
from niching.problems.rpso_suite import rpso_problem

RESULTS = Path(__file__).parents[2] / "docs" / "results"


def verdict(pairs, sd=0.0, runs=50, whole=100):
    ours, published = (pd.Series(side, dtype=float).rename("F{}".format) for side in zip(*pairs))
    return judge(compared(ours, published, sd, runs, 0.1, whole))


def test_a_gap_must_be_both_real_and_sizeable():
    assert verdict([(66.7, 66.0)] * 20)[:5] == ("agrees", 20, 0, 20, 0)
    assert verdict([(60, 70)] * 20, sd=30)[:5] == ("agrees", 20, 0, 0, 0)
    assert verdict([(60, 70)] * 20, sd=3)[:5] == ("differs", 20, 0, 20, 20)
    assert verdict([(60, 70), *[(50, 50)] * 19], sd=3).verdict == "mostly agrees"
    assert verdict([(30, 50), *[(50, 50)] * 99], sd=45).verdict != "differs"  # one in a hundred
    assert verdict([(0.7, 0)]).verdict == "agrees"


def test_one_large_gap_decides_and_is_named():
    judged = verdict([*[(50, 51)] * 90, (4, 100), (80, 95)], sd=3)
    assert (judged.verdict, judged.largest_gap) == ("differs", "F90: 4 against 100")
    never = verdict([(np.inf, 2000), *[(50, 50)] * 30], whole=0)
    assert (never.verdict, never.largest_gap) == ("differs", "F0: never against 2,000")


def test_trivial_figures_carry_nothing():
    assert verdict([(60, 70), *[(100, 100), (0, 0)] * 50])[:3] == ("differs", 1, 100)
    assert verdict([(100, 100)]).verdict == "agrees trivially"


def test_few_runs_pass_nothing():
    assert verdict([(20, 70)] * 5, sd=30, runs=2).verdict == "too few runs"


def test_a_conclusion_follows_our_tables(tmp_path):
    folder = shutil.copytree(RESULTS / "tdme_benchmark", tmp_path / "tdme")
    assert conclusions.of_tdme(folder)[1].holds
    table = pd.read_csv(path := folder / "table9_summary.csv", index_col="set")
    table.loc["Category B", "factor ours"] = 0.9
    table.to_csv(path)
    assert not conclusions.of_tdme(folder)[1].holds


def test_the_manual_s_table_follows_from_its_other_tables(tmp_path):
    shutil.copytree(
        RESULTS, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("five_pap*")
    )
    five_papers.main(["--judge", "--out", str(tmp_path)])
    for name in (f"five_papers/{table}.csv" for table in five_papers.CAPTIONS):
        assert (tmp_path / name).read_text() == (RESULTS / name).read_text()


def test_a_missing_table_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        five_papers.main(["--judge", "--out", str(tmp_path)])
    assert "table2_convergence.csv" in capsys.readouterr().err


def solve(problem, method, budget=None, **options):
    return niching.maximize(
        problem, problem.bounds, method=method, options=options, raw=True, rng=1,
        max_evals=budget or problem.budget,
    ).xl  # fmt: skip


def test_lsea_finds_shubert_s_optima_in_three_dimensions():
    problem = lsea_problem("f5 3D")
    xs = solve(problem, "lsea", surrogate="compiled")
    assert count_optima(problem, xs, TABLE_II["f5 3D"][:1])[0] >= 0.89 * problem.n_optima


@pytest.mark.parametrize(
    ("method", "case", "least"),
    [("sharing", 0, 7), ("clustering", 0, 8), ("clearing", -1, 33), ("modified_clearing", -1, 45)],
)
def test_the_gas_find_about_as_many_humps_as_published(method, case, least):
    case = niching_gas.CASES[case]
    problem = hump(case.dim, case.peaks, case.radius, seed=1, spacing=case.spacing)
    xs = solve(problem, method, 10**6, **niching_gas.hump_options(method, case))
    assert problem.peaks_found(xs) >= least


def test_ipop_has_room_for_few_restarts():
    problem = cec2013(7)
    assert 2 <= count_optima(problem, solve(problem, "ipop_cma_es"))[-1] <= 8  # published: 4 of 36


@pytest.mark.parametrize(("number", "accuracy", "published"), [(4, 0.1, 94), (5, 1e-4, 210)])
def test_rpso_sp_finds_about_as_many_as_published_in_4d(number, accuracy, published):
    problem = rpso_problem(number, 4)
    xs = solve(problem, "rpso_sp", rpso_archive.LONG_BUDGET, **rpso_archive.ARCHIVE_OPTIONS)
    assert count_optima(problem, xs, [accuracy])[0] == pytest.approx(published, rel=0.25)


@pytest.mark.parametrize("method", ["nea1", "n_vmo", "dels", "a_nsga2"])
def test_a_reconstruction_finds_the_equal_maxima_as_its_entry_does(method):
    problem = cec2013(2)
    assert count_optima(problem, solve(problem, method), [1e-3])[0] == 5
