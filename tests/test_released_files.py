"""Files that earlier releases wrote, byte for byte. They open whole, and still spare their cost."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import niching
from niching.harness.store import read_run

DATA = Path(__file__).parent / "data"
BOX = [(-6, 6), (-5, 5)]
ROOTS = np.array([(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)])
MOST_CHECKS = 2  # rows that are evaluated again, to see whether the function has changed


def equations(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


def himmelblau(x):
    return (equations(x) ** 2).sum(axis=0)


JOURNALS = {  # each was written with rng=1 and a budget of its rows
    "journal_v1_himmelblau.csv": (niching.minimize, himmelblau, 400),
    "journal_v2_himmelblau.csv": (niching.minimize, himmelblau, 200),
    "journal_v2_roots.csv": (niching.roots, equations, 150),
}


def count_roots(points, reach):
    return (np.abs(points[:, None] - ROOTS).max(axis=2) < reach).any(axis=0).sum()


@pytest.mark.parametrize("name", JOURNALS)
def test_a_journal_opens_whole(name):
    frame, (call, _, rows) = niching.read_journal(DATA / name), JOURNALS[name]
    residuals = ["r0", "r1"] if call is niching.roots else []
    assert list(frame) == ["x0", "x1", "fun", *residuals] and len(frame) == rows
    points = frame[["x0", "x1"]].to_numpy().T
    np.testing.assert_allclose(frame.fun, himmelblau(points), rtol=1e-9, atol=1e-20)
    if residuals:
        np.testing.assert_allclose(frame[residuals].T, equations(points), atol=1e-13)


@pytest.mark.parametrize("search", [{"rng": 1}, {}, {"rng": 2}, {"rng": 1, "batch": 8}], ids=str)
@pytest.mark.parametrize("name", JOURNALS)
def test_a_journal_spares_its_evaluations_whatever_the_search(tmp_path, name, search):
    (call, func, rows), path, calls = JOURNALS[name], shutil.copy(DATA / name, tmp_path), []
    result = call(
        lambda x: calls.append(x) or func(x), BOX, max_evals=rows + 300, journal=path, **search
    )
    assert rows <= result.replayed and result.nfev <= rows + 300
    assert 0 <= len(calls) - (result.nfev - result.replayed) <= MOST_CHECKS
    assert count_roots(result.xl, 1e-5) == len(result.xl) == 4
    assert Path(path).read_bytes().startswith((DATA / name).read_bytes())


@pytest.mark.parametrize("name", JOURNALS)
def test_a_journal_shows_its_answer_with_no_budget_to_spare(tmp_path, name):
    (call, func, rows), path, calls = JOURNALS[name], shutil.copy(DATA / name, tmp_path), []
    result = call(lambda x: calls.append(x) or func(x), BOX, max_evals=rows, journal=path, rng=1)
    assert len(calls) <= MOST_CHECKS and result.nfev == result.replayed == rows
    assert count_roots(result.xl, 1e-3) == 4


def test_a_stored_run_of_an_earlier_search_opens_whole():
    run = read_run(DATA / "run_v1_hopscotch.npz")
    assert (run.method, run.problem, run.evals, run.size) == ("hopscotch", "F4", 3000, 4)
    assert len(run.options) == 13 and run.options["hop"] == 3.4
    assert run.scores.found == [4] * 5 and run["trace"][-1].tolist() == [3000, *[4] * 6]
    assert count_roots(run["xs"], 1e-5) == 4
    np.testing.assert_allclose(run["fs"], 200 - himmelblau(run["xs"].T))
