import numpy as np
import pandas as pd
import pytest

from niching.experiments import simulator_optima, simulators
from niching.harness.frugal_rivals import RIVALS
from niching.problems import simulator_suite

PROBLEMS = {p.name: p for fits in (False, True) for p in simulator_suite.simulators(fits=fits)}


def test_each_stored_minimum_is_below_its_surroundings():
    rng = np.random.default_rng(0)
    for problem in PROBLEMS.values():
        for x, value in zip(problem.optima, problem.values):
            near = rng.normal(x, 0.005 * np.ptp(problem.bounds, axis=1), (20, problem.dim))
            assert min(map(problem, np.clip(near, *problem.bounds.T))) >= value, problem.name


def test_a_survey_finds_the_six_humps_of_the_camel():
    camel = PROBLEMS["six-hump-camel"]
    assert camel.score(simulator_optima.survey(camel, 60, seed=3)[0]) == (1, 0, 0)
    assert camel.values.min() == pytest.approx(-1.0316285)


def test_outputs_have_six_digits_and_the_noise_that_is_asked_for():
    branin, x = PROBLEMS["branin"], np.array([0.0, 0.0])
    assert branin.printed(0, np.random.default_rng(0))(x) == 55.6021
    noisy = branin.printed(1e-3, np.random.default_rng(0))
    assert np.std([noisy(x) for _ in range(500)]) == pytest.approx(1e-3 * branin.spread, rel=0.1)


@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_locates_two_wells_within_its_budget(name):
    if not (rival := RIVALS[name]).is_installed:
        pytest.skip(f"needs {rival.needs}")
    calls = []

    def wells(x):
        calls.append(x)
        residuals = np.array([4 * (x[0] - 0.25) * (x[0] - 0.75), x[1] - 0.5])
        return residuals if rival.is_for_fits else residuals @ residuals

    found = rival.search(wells, 2, 100, np.random.default_rng(0))
    assert len(calls) <= 100
    for well in [(0.25, 0.5), (0.75, 0.5)]:
        assert np.abs(found - well).max(axis=1).min() < 0.03


def test_the_tables_are_written_and_the_rivals_runs_are_kept(tmp_path):
    flags = ["--quick", "--jobs", "1", "--runs", "1", "--problems", "branin,tone"]
    simulators.main([*flags, "--out", str(tmp_path)])
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs" / "rivals").iterdir()}
    first = (tmp_path / "simulators-quick" / "minima.csv").read_text()
    assert "RBF loop" in first
    assert pd.read_csv(tmp_path / "simulators-quick" / "workers.csv")["times as fast"][0] == 1
    simulators.main([*flags, "--out", str(tmp_path), "--part", "minima"])
    assert (tmp_path / "simulators-quick" / "minima.csv").read_text() == first
    assert kept
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
