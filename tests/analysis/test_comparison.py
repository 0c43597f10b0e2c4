from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from niching.algorithms.registry import METHODS
from niching.analysis import comparison
from niching.analysis.styles import contrasting_styles, method_title, styles


def scores(**by_algorithm):
    return pd.DataFrame(
        {"algorithm": name, "problem": f"F{number}", "value": value}
        for name, problems in by_algorithm.items()
        for number, runs in enumerate(problems)
        for value in runs
    )


def test_the_effect_size_counts_wins_and_half_the_ties():
    assert comparison.rank_test(np.array([1.0, 2, 3]), np.array([2.0, 0]))[0] == 4.5 / 6


def test_few_tied_runs_get_the_exact_chance():
    assert comparison.rank_test(np.ones(3), np.zeros(3)) == pytest.approx((1, 2 / 20))
    assert comparison.rank_test(np.ones(1), np.zeros(1)) == (1, 1)
    assert comparison.rank_test(np.ones(50), np.ones(50)) == (0.5, 1)


@pytest.mark.parametrize(("is_higher", "marks"), [(True, "+=−"), (False, "−=+")])
def test_marks_follow_the_direction_of_the_measure(is_higher, marks):
    base = np.arange(10.0)
    frame = scores(old=[base] * 3, new=[base + 20, base + 0.5, base - 20])
    tests = comparison.against_baseline(frame, "value", "old", is_higher)
    table = comparison.marked_table(tests, ".1f")
    assert table.old.tolist() == ["4.5 ± 3.0"] * 3 + ["4.5", ""]
    assert "".join(cell[-1] for cell in table.new.iloc[:3]) == marks
    assert table.new.iloc[-1] == "1/1/1" and comparison.can_tell_apart(tests)


def test_many_problems_bring_no_false_verdict():
    rng = np.random.default_rng(0)
    frame = scores(old=rng.random((100, 12)), new=rng.random((100, 12)))
    tests = comparison.against_baseline(frame, "value", "old").dropna()
    assert (tests.p < 0.05).any() and set(tests.verdict) == {"equal"}


def test_too_few_runs_are_noticed():
    frame = scores(old=[[0, 1, 2]], new=[[5, 6, 7]])
    assert not comparison.can_tell_apart(comparison.against_baseline(frame, "value", "old"))


def test_a_run_length_is_the_first_time_that_a_target_is_held():
    class Run(dict):
        n_optima, scores = 4, SimpleNamespace(converged_at=[45, None])

    run = Run(trace=np.array([[1, 1, 0, 0], [10, 3, 2, 0], [20, 3, 1, 1], [50, 5, 4, 3]]))
    assert comparison.run_lengths(run, [0.5, 1]).tolist() == [10, 45, 50, np.inf]


@pytest.mark.parametrize(
    "labels",
    [
        ["nmmso", "nmmso@HEAD", "rpso_sp", "mine"],
        [f"nmmso[swarm_size={size}]" for size in range(20)],
        METHODS[:8],
    ],
)
def test_no_two_curves_share_a_colour(labels):
    assert len({style.colour for style in contrasting_styles(labels).values()}) == len(labels)


def test_a_variant_is_named_after_its_method_and_looks_different():
    assert method_title("nmmso@HEAD[tol=1]") == "NMMSO@HEAD[tol=1]"
    assert len({style.colour for style in styles(["nmmso@HEAD", "nmmso"]).values()}) == 2
