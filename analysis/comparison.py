"""Comparing algorithms problem by problem, over their runs.

`scores` is always a table with a row per run: `algorithm`, `problem`, and one column a measure.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from niching.analysis.ranks import ALPHA, holm
from niching.runtime.arrays import Floats

MARKS = {"better": "+", "equal": "=", "worse": "−"}
EXACT_SPLITS = 1000  # up to so many ways to split the runs in two, all are tried
TARGETS = np.linspace(0.2, 1, 5)  # of a problem's optima, for the run-length distribution


def rank_test(runs: Floats, baseline: Floats) -> tuple[float, float]:
    """Vargha and Delaney's A, and the two-sided p of the Wilcoxon rank-sum test.

    A is the chance that one of `runs` is above one of `baseline`, with a tie counting half.
    """
    if np.ptp(np.concatenate([runs, baseline])) == 0:
        return 0.5, 1.0
    # With few runs and many ties, the normal approximation finds differences that are not there.
    splits, method = math.comb(len(runs) + len(baseline), len(runs)), "asymptotic"
    if min(len(runs), len(baseline)) > 1 and splits <= EXACT_SPLITS:
        method = stats.PermutationMethod(EXACT_SPLITS)
    u, p = stats.mannwhitneyu(runs, baseline, method=method)
    return u / (len(runs) * len(baseline)), 1.0 if min(len(runs), len(baseline)) == 1 else p


def against_baseline(
    scores: pd.DataFrame, measure: str, baseline: str, higher_is_better: bool = True
) -> pd.DataFrame:
    """A row per problem and algorithm. Holm's correction is over all the tests together."""
    sign, rows = 1 if higher_is_better else -1, []
    for problem, on_problem in scores.groupby("problem", sort=False):
        # Rounded, so that equal means of ratios tie whatever the order of their sums.
        samples = dict(list(on_problem[measure].round(10).groupby(on_problem.algorithm)))
        for name in (name for name in scores.algorithm.unique() if name in samples):
            runs, effect, p = samples[name], math.nan, math.nan
            if name != baseline and baseline in samples:
                effect, p = rank_test(sign * runs.to_numpy(), sign * samples[baseline].to_numpy())
            rows.append((problem, name, len(runs), runs.mean(), runs.std(), effect, p))
    tests = pd.DataFrame(rows, columns=["problem", "algorithm", "runs", "mean", "s.d.", "A", "p"])
    tested = tests.p.notna()
    tests["p (Holm)"] = pd.Series(holm(tests.p[tested]), tests.index[tested])
    verdicts = np.where(
        tests["p (Holm)"] < ALPHA, np.where(tests.A > 0.5, "better", "worse"), "equal"
    )
    return tests.assign(verdict=np.where(tested, verdicts, ""))


def can_tell_apart(tests: pd.DataFrame) -> bool:
    """Whether, with this many runs and tests, two sets of runs that do not overlap would differ."""
    runs = np.arange(tests.runs.max())
    return rank_test(runs + len(runs), runs)[1] * tests.p.count() < ALPHA


def marked_table(tests: pd.DataFrame, spec: str) -> pd.DataFrame:
    """As a paper prints it: a row per problem, and mean ± deviation with a mark in each cell."""
    spreads = ["" if math.isnan(sd) else f" ± {sd:{spec}}" for sd in tests["s.d."]]
    cells = [
        f"{mean:{spec}}{spread} {MARKS.get(verdict, '')}".strip()
        for mean, spread, verdict in zip(tests["mean"], spreads, tests.verdict)
    ]
    table = tests.assign(cell=cells).pivot(index="problem", columns="algorithm", values="cell")
    table = table.loc[tests.problem.unique(), tests.algorithm.unique()].rename_axis(columns=None)
    means = tests.pivot(index="problem", columns="algorithm", values="mean").dropna().mean()
    counts = {
        name: "/".join(str((verdicts == word).sum()) for word in MARKS) if any(verdicts) else ""
        for name, verdicts in tests.groupby("algorithm").verdict
    }
    totals = pd.DataFrame(
        [means.dropna().map(f"{{:{spec}}}".format), pd.Series(counts)], ["Mean", "/".join(MARKS)]
    )
    return pd.concat([table, totals])[table.columns].rename_axis("problem")


def mean_with_interval(samples: Floats) -> tuple[Floats, Floats]:
    """The mean of the rows, and half its 95% confidence interval, which is 0 for a single row."""
    if len(samples) < 2:
        return samples.mean(axis=0), np.zeros(samples.shape[1:])
    quantile = stats.t.ppf(1 - ALPHA / 2, len(samples) - 1)
    return samples.mean(axis=0), quantile * stats.sem(samples, axis=0)


def peak_ratio_curve(run: Any) -> tuple[Floats, Floats]:
    """Evaluations, and the peak ratio that a stored run then had, over its accuracies."""
    trace = run["trace"]
    return trace[:, 0], trace[:, 2:].mean(axis=1) / run.n_optima


def run_lengths(run: Any, targets: Sequence[float] | Floats = TARGETS) -> Floats:
    """Evaluations until a run first held each share of the optima, at each accuracy, or infinity.

    That of all optima is exact. The others are the next checkpoint of the trace.
    """
    trace, wanted = run["trace"], np.ceil(np.round(np.multiply(targets, run.n_optima), 9))
    is_held = trace[:, 2:, None] >= wanted
    lengths = np.where(is_held.any(axis=0), trace[is_held.argmax(axis=0), 0], np.inf)
    all_held = [np.inf if evals is None else evals for evals in run.scores.converged_at]
    return np.minimum(lengths, np.array(all_held)[:, None]).ravel()
