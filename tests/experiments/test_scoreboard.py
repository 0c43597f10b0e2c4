import os
import time

import numpy as np
import pandas as pd
import pytest

import niching
from niching.experiments import any_units, scoreboard
from niching.harness.guarded import Job, perform_all
from niching.harness.simulated_workers import simulate

VERSION_1 = '{"format": 1, "rows": {"units": [["1000000", 0, {"score": 0.0, "error": "lost"}]]}}'


def test_an_exception_or_a_crash_costs_one_job():
    jobs = [Job(int, ("x",)), Job(os._exit, (3,)), Job(abs, (-2,))]
    raised, crashed, returned = (outcome for _, outcome in perform_all(jobs, 1, 600))
    assert "ValueError" in raised.error
    assert "code 3" in crashed.error
    assert (returned.value, returned.error) == (2, "")


def test_a_hang_is_ended():
    ((_, outcome),) = perform_all([Job(time.sleep, (600,))], 1, 0.1)
    assert "out of time" in outcome.error


def test_a_run_is_set_beside_an_earlier_one(tmp_path, capsys):
    earlier, saved = tmp_path / "earlier.json", tmp_path / "now.json"
    earlier.write_text(VERSION_1)
    flags = ["--rows", "units", "--beside", str(earlier), "--each"]
    scoreboard.main([*flags, "--scale", "0.005", "--jobs", "1", "--save", str(saved)])
    table = capsys.readouterr().out
    assert "before" in table
    assert "crashed" not in table
    scoreboard.main([*flags, "--show", str(saved)])
    assert capsys.readouterr().out == table
    scoreboard.main(["--show", str(earlier), "--each"])
    assert "1 crashed, first 1000000 (run 0): lost" in capsys.readouterr().out


@pytest.mark.parametrize(("text", "cause"), [("[]", "not written by"), ('{"format": 2}', "later")])
def test_another_file_is_refused(tmp_path, capsys, text, cause):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(SystemExit):
        scoreboard.main(["--beside", str(tmp_path / "other.json")])
    assert cause in capsys.readouterr().err


def test_the_error_is_that_of_runs_and_not_of_differences_between_problems():
    row = scoreboard.Row("row", 2, dict)
    scores = {("a", 0): 0.0, ("a", 1): 0.2, ("b", 0): 0.8, ("b", 1): 1.0}
    runs = {key: {"score": score} for key, score in scores.items()}
    assert scoreboard.estimate(row, runs) == pytest.approx((0.5, np.sqrt(0.02 / 4)))


def test_simulated_workers_do_the_run_of_minimize():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + x[1] ** 2

    shared = {"bounds": [(-2, 2)] * 2, "max_evals": 300, "batch": 8, "rng": 1}
    alone, four = (
        simulate(niching.AskTell(**shared), wells, workers, np.random.default_rng(0))
        for workers in (1, 4)
    )
    assert alone.busy == pytest.approx(1)
    assert 1.5 < four.busy <= 4
    assert four.elapsed * four.busy == pytest.approx(four.result.nfev, rel=0.1)
    assert np.array_equal(four.result.xl, niching.minimize(wells, **shared).xl)


def test_any_units_writes_its_table_and_describes_a_problem(tmp_path, capsys):
    any_units.main(["--runs", "2", "--first", "6", "--jobs", "1", "--out", str(tmp_path)])
    assert pd.read_csv(tmp_path / "any_units" / "generated.csv").runs[0] == 2
    any_units.main(["--show", "6", "--out", str(tmp_path)])
    assert "Problem 6: maximize" in capsys.readouterr().out
