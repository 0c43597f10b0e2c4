"""Regenerate Tables 2-9 and Figures 1-2 of the TDME paper (Wehr and Saleska, 2024).

With no flags: 50 runs of TDME and HillVallEA on each of the 86 problems, and of JADE, SaDE, rcDE
and TDME on the problems of Table 6. Problems 1-56 are category A, 57-71 are B and 72-86 are C.
"""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from niching.algorithms.tdme import StagnationWarning
from niching.analysis.distinct import ACCURACY, count_distinct
from niching.experiments.published import read_published
from niching.experiments.tdme_figures import draw_agreement, draw_factors, draw_seeding
from niching.harness.experiment import Experiment
from niching.harness.store import Run
from niching.harness.tasks import Task
from niching.problems.problem import Problem
from niching.problems.tdme_suite import (
    compositions,
    crowded_problems,
    single_optimum_problems,
    tdme_categories,
    tdme_suite,
)
from niching.problems.tdme_variants import rotated_in_one_plane, with_wider_wells, without_bias

PAIR = ["hillvallea", "tdme"]
SINGLE_OPTIMUM_METHODS = {"jade": {"population": 50}, "sade": {}, "rcde": {}}
# The paper lets the runs of Table 6 go on. Only TDME can recover from a local optimum.
SINGLE_BUDGET, SINGLE_BUDGET_OF_TDME = 600_000, 3_000_000

SUITE, CATEGORIES = tdme_suite(), tdme_categories()
CEC = SUITE[:20]
SINGLE_OPTIMUM = single_optimum_problems()
PROBLEMS = {problem.name: problem for problem in [*SUITE, *SINGLE_OPTIMUM]}
# Altered problems, each under the name of the problem that it stands for.
ALTERED = {
    "rotated-rastrigin-10D": rotated_in_one_plane(PROBLEMS["rotated-rastrigin-10D"]),
    **{name: with_wider_wells(PROBLEMS[name]) for name in ("shekel-5", "shekel-7", "shekel-10")},
}
UNBIASED = {
    name: without_bias(PROBLEMS[name])
    for name in ("reflected-griewank-20D", "reflected-griewank-50D", "reflected-schwefel-5D")
}
VARIANTS = ALTERED | UNBIASED
PROBLEMS |= {variant.name: variant for variant in VARIANTS.values()}

PEAK_RATIO_TABLES: dict[str, tuple[str, Sequence[Problem]]] = {
    "table2_cec": ("Table 2: the CEC 2013 problems", CEC),
    "table3_original": ("Table 3, left: CF1-CF4 on their original domains", compositions(False)),
    "table3_expanded": ("Table 3, right: CF1-CF4 on expanded domains", compositions(True)),
    "table4_crowded": ("Table 4: Shubert and Vincent in 4 to 6 dimensions", crowded_problems()),
    "table5_category_b": ("Table 5: category B", CATEGORIES["B"]),
    "table7_category_c": ("Table 7: category C", CATEGORIES["C"]),
}
SUMMARY_SETS = {
    "CEC 2013": CEC,
    **{f"Category {letter}": problems for letter, problems in CATEGORIES.items()},
    "All": SUITE,
}


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "tdme_benchmark", __doc__, [*SINGLE_OPTIMUM_METHODS, *PAIR], list(PROBLEMS.values()),
        argv=argv,
    )  # fmt: skip
    niching = [method for method in experiment.algorithms if method not in SINGLE_OPTIMUM_METHODS]
    single = [method for method in experiment.algorithms if method != "hillvallea"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StagnationWarning)
        runs = experiment.perform(suite_tasks(experiment, niching, SUITE))
        singles = experiment.perform(single_optimum_tasks(experiment, single, SINGLE_OPTIMUM))
        altered = experiment.perform(single_optimum_tasks(experiment, single, ALTERED.values()))
        unbiased = experiment.perform(suite_tasks(experiment, niching, UNBIASED.values()))
        experiment.figure("figure1_seeding", draw_seeding(experiment.arguments.seed))
    if runs:
        write_suite_results(experiment, runs)
    if singles:
        write_evaluations(experiment, "table6_evaluations", "Table 6", singles)
    if altered:
        title = "Altered problems, beside the published figures of the problems that they stand for"
        write_evaluations(experiment, "altered_problems", title, altered)
    if runs or singles:
        caption = "Standard deviations over our runs, and the number of runs that found all optima."
        experiment.table(
            "deviations", deviations(runs, singles), caption, ",.1f", [*runs, *singles]
        )
    if unbiased:
        caption = "Mean peak ratio (%) without the bias, beside the figures published with it."
        table = beside_published(peak_ratios(score(unbiased)), "tdme")
        experiment.table("unbiased_problems", table, caption, ".1f", unbiased)
    experiment.examine([*runs, *singles], peak_ratio_by_valleys)


def suite_tasks(
    experiment: Experiment, methods: list[str], problems: Iterable[Problem]
) -> list[Task]:
    """Runs end once they hold all optima, except the CEC runs that other experiments share."""
    return [
        task
        for problem in problems
        for task in experiment.tasks(
            methods, [problem], stop_at=None if problem in CEC else ACCURACY
        )
    ]


def single_optimum_tasks(
    experiment: Experiment, methods: list[str], problems: Iterable[Problem]
) -> list[Task]:
    return [
        task
        for problem in problems
        for method in methods
        for task in experiment.tasks(
            [method], [problem], options=SINGLE_OPTIMUM_METHODS.get(method, {}), stop_at=ACCURACY,
            budget=SINGLE_BUDGET_OF_TDME if method == "tdme" else SINGLE_BUDGET,
        )
    ]  # fmt: skip


def runs_on(problems: Sequence[Problem], runs: Sequence[Run]) -> list[Run]:
    """The runs on `problems`, in the problems' order."""
    return [run for problem in problems for run in runs if run.problem == problem.name]


def peak_ratio_by_valleys(run: Run) -> float:
    return count_distinct(PROBLEMS[run.problem], run["xs"]) / run.n_optima


def score(runs: Sequence[Run]) -> pd.DataFrame:
    """A row per run. `evals` is when it first held all optima, if it ended with all."""
    rows = []
    for run in runs:
        found = count_distinct(PROBLEMS[run.problem], run["xs"])
        held_at = run.scores.converged_at[run.accuracies.index(ACCURACY)] or run.evals
        success = found == run.n_optima
        ratio, evals = 100 * found / run.n_optima, held_at if success else np.nan
        rows.append((run.problem, run.label, ratio, 100.0 * success, evals))
    return pd.DataFrame(rows, columns=["problem", "algorithm", "peak_ratio", "success", "evals"])


def deviations(runs: Sequence[Run], singles: Sequence[Run]) -> pd.DataFrame:
    """What `fidelity.py` needs to tell a gap from chance."""
    parts = {
        name: score(part).groupby(["problem", "algorithm"], sort=False).agg(
            **{"peak ratio": ("peak_ratio", "std"), "evaluations": ("evals", "std")},
            successes=("evals", "count"),
        )
        for name, part in {"suite": runs, "Table 6": singles}.items()
        if part
    }  # fmt: skip
    return pd.concat(parts, names=["set"])


def peak_ratios(scores: pd.DataFrame) -> pd.DataFrame:
    """A row per problem and a column per algorithm."""
    return scores.pivot_table("peak_ratio", "problem", "algorithm", sort=False)


def published_peak_ratios() -> pd.DataFrame:
    """The paper's figures on the 86 problems: `algorithm`, `problem` and `value`, from 0 to 1."""
    percentages = read_published("tdme").melt("problem", var_name="algorithm")
    return percentages.assign(value=percentages.value / 100)


def beside_published(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """Columns (algorithm, source), from a row per problem and a column per algorithm."""
    originals = {variant.name: original for original, variant in VARIANTS.items()}
    published = read_published(name).set_index("problem").astype(float)
    published = published.reindex(ours.rename(originals).index).set_axis(ours.index)
    sources = {"ours": ours, "published": published}
    columns = {
        (algorithm, source): frame[algorithm]
        for algorithm in dict.fromkeys([*published, *ours])
        for source, frame in sources.items()
        if algorithm in frame
    }
    return pd.DataFrame(columns, index=ours.index)


def with_factors(table: pd.DataFrame) -> pd.DataFrame:
    """Adds TDME's peak ratio over HillVallEA's, from each source that has both."""
    table = table.copy()
    for source in ("ours", "published"):
        if all((method, source) in table for method in PAIR):
            table["factor", source] = table["tdme", source] / table["hillvallea", source]
    return table


def write_suite_results(experiment: Experiment, runs: Sequence[Run]) -> None:
    scores = score(runs)
    ratios = beside_published(peak_ratios(scores), "tdme")
    for name, (title, problems) in PEAK_RATIO_TABLES.items():
        if chosen := runs_on(problems, runs):
            table = ratios.loc[list(dict.fromkeys(run.problem for run in chosen))].copy()
            table.loc["Mean"] = table.mean(skipna=False)
            spec = ".3f" if name == "table4_crowded" else ".1f"
            formats = dict.fromkeys(table, spec) | {"factor": ".2f"}
            caption = f"{title}. Mean peak ratio (%); the factor is TDME's over HillVallEA's."
            experiment.table(name, with_factors(table), caption, formats, chosen)

    caption = (
        "Table 8: the share of runs that found all optima, and the median evaluations that those "
        "runs needed. Problems that no run solved, ours or the paper's, are left out."
    )
    experiment.table("table8_successes", successes_table(scores), caption, ",.0f", runs)
    caption = (
        "Table 9: mean peak ratio (%), and TDME's wins/ties/losses against HillVallEA. A tie is "
        "within one point or, where there are over 1,000 optima, within one optimum."
    )
    formats = dict.fromkeys(ratios, ".1f") | {"factor": ".2f"}
    experiment.table("table9_summary", summary_table(ratios), caption, formats, runs)
    experiment.figure("figure2_factors", draw_factors(with_factors(ratios)["factor"]))
    if methods := [method for method in PAIR if (method, "ours") in ratios]:
        experiment.figure("ours_against_published", draw_agreement(ratios, methods, CATEGORIES))


def successes_table(scores: pd.DataFrame) -> pd.DataFrame:
    cells = ["problem", "algorithm"]
    ours = scores.groupby(cells).agg(success=("success", "mean"), median=("evals", "median"))
    published = read_published("tdme_successes").set_index(cells)
    sources = {"ours": ours.unstack(), "published": published.unstack()}
    problems = pd.Index(scores.problem.unique(), name="problem")
    columns = {
        (algorithm, heading, source): frame[measure, algorithm]
        for algorithm in scores.algorithm.unique()
        for measure, heading in [("success", "% of runs"), ("median", "median")]
        for source, frame in sources.items()
        if (measure, algorithm) in frame
    }
    table = pd.DataFrame(columns).reindex(problems)
    return table[table.max(axis=1) > 0]


def write_evaluations(experiment: Experiment, name: str, title: str, runs: Sequence[Run]) -> None:
    means = score(runs).pivot_table(index="problem", columns="algorithm", dropna=False, sort=False)
    table = beside_published(means["evals"], "tdme_evaluations")
    for algorithm, shares in means["success"].items():
        position = table.columns.get_loc((algorithm, "ours")) + 1
        table.insert(position, (algorithm, "% of runs"), shares)
    caption = (
        f"{title}: mean evaluations to come within {ACCURACY:g} of the one optimum, over the runs "
        f"that do so within {SINGLE_BUDGET:,} ({SINGLE_BUDGET_OF_TDME:,} for TDME), and the share "
        "of our runs that do."
    )
    experiment.table(name, table, caption, ",.0f", runs)


def summary_table(ratios: pd.DataFrame) -> pd.DataFrame:
    """Both ours and the published figures are taken over the problems that were run."""
    parts = {
        name: ratios[ratios.index.isin([problem.name for problem in problems])]
        for name, problems in SUMMARY_SETS.items()
    }
    parts = {name: part for name, part in parts.items() if len(part)}
    table = pd.DataFrame({name: part.mean(skipna=False) for name, part in parts.items()}).T
    table = with_factors(table)
    for source in table["factor"]:
        pairs = (part.xs(source, axis=1, level=1) for part in parts.values())
        table["wins/ties/losses", source] = [record_of_tdme(pair) for pair in pairs]
    table.insert(0, ("problems", ""), [len(part) for part in parts.values()])
    return table.rename_axis("set")


def record_of_tdme(ratios: pd.DataFrame) -> str:
    optima = np.array([PROBLEMS[name].n_optima for name in ratios.index])
    lead = (ratios["tdme"] - ratios["hillvallea"]).round(9) / np.where(
        optima > 1000, 100 / optima, 1
    )
    return f"{(lead > 1).sum()}/{(lead.abs() <= 1).sum()}/{(lead < -1).sum()}"


if __name__ == "__main__":
    main()
