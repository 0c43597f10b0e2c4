"""Measure hopscotch against the records, on problems that it was not tuned for, and part by part.

With no flags: 50 runs on CEC 2013 and on the 86 problems, the fresh problems against three
champions, small budgets and local optima against five other algorithms, the default call against
the bare search, and the ablation.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import niching
from niching.algorithms.tdme import StagnationWarning
from niching.analysis.distinct import ACCURACY, count_distinct
from niching.analysis.metrics import count_optima, score_frame
from niching.experiments.published import read_published, read_published_by_problem
from niching.experiments.tdme_benchmark import CATEGORIES, CEC, SUITE, score, suite_tasks
from niching.harness.ablations import ABLATIONS
from niching.harness.experiment import Experiment
from niching.harness.tasks import Task
from niching.problems.fresh import fresh_problem, fresh_suite
from niching.problems.problem import Problem
from niching.result import Result
from niching.runtime.arrays import Floats

OURS = "hopscotch"
CHAMPIONS = ["rs_cmsa_esii", "hillvallea", "tdme"]
RIVALS = [*CHAMPIONS, "nea2", "nmmso"]
CALLS = 10  # runs of the public call on each problem; they are short, and are not stored
RECORD = "RS-CMSA-ESII (CEC 2020)"
MEASURES = {"peak_ratio": "peak ratio", "static_f1": "static F1", "dynamic_f1": "dynamic F1"}

# Tuning used instance 1 of the other three families, and never ran these two.
HELD_OUT = ("vincent", "funnels")
FRESH = {
    problem: family
    for instance in (2, 3, 4, 5)
    for family, problems in fresh_suite(instance).items()
    for problem in problems
}
PROBLEMS = {problem.name: problem for problem in [*SUITE, *FRESH]}

ABLATION_SETS = {
    "F14-F20": [f"F{number}" for number in range(14, 21)],
    "expanded": ["CF2-10D-expanded", "CF3-5D-expanded", "CF4-5D-expanded"],
    "grids": ["shubert-4D", "vincent-4D"],
    "B and C": ["schwefel-20D", "reflected-rosenbrock-10D", "reflected-griewank-10D"],
    "hills": ["fresh-hills-5D-2"],
}
WITH_LOCAL_OPTIMA = [
    *map(PROBLEMS.__getitem__, ["F1", "F5", "F6", "F9", "schwefel-2D", "schwefel-5D"]),
    *(fresh_problem(*name, 2) for name in [("hills", 2), ("hills", 5), ("shubert", 2)]),
]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "hopscotch_study", __doc__, [OURS, *RIVALS], list(PROBLEMS.values()), add_flags=add_flags,
        argv=argv,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StagnationWarning)
        for part in experiment.arguments.part or PARTS:
            PARTS[part](experiment)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", action="append", choices=PARTS, help="only this; may be repeated")


def study_cec2013(experiment: Experiment) -> None:
    runs = experiment.perform(experiment.tasks([OURS], CEC))
    if not runs:
        return
    experiment.examine(runs)
    scores = score_frame(runs)
    ours = scores.groupby("problem", sort=False)[list(MEASURES)].mean()
    entries = read_published_by_problem("competitions")
    record = entries[entries.algorithm == RECORD].pivot_table("value", "problem", "measure")
    ratios = entries[entries.measure == "peak_ratio"]
    table = pd.DataFrame(index=ours.index)
    for measure, title in MEASURES.items():
        table[title], table[f"{title}, record"] = ours[measure], record[measure]
    table["peak ratio, best of any entry"] = ratios.groupby("problem").value.max()
    table.loc["Mean"] = table.mean()
    errors = scores.groupby("run")[list(MEASURES)].mean().sem().fillna(0)
    caption = (
        "Hopscotch on CEC 2013, averaged over the five accuracies. The record is the published "
        f"entry {RECORD}. Standard errors of our three means: "
        f"{', '.join(f'{error:.4f}' for error in errors)}."
    )
    experiment.table("cec2013", table.reset_index(), caption, runs=runs)


def study_86_problems(experiment: Experiment) -> None:
    runs = experiment.perform(suite_tasks(experiment, [OURS], SUITE))
    if not runs:
        return
    table = score(runs).groupby("problem", sort=False).peak_ratio.mean().to_frame(OURS)
    table = table.join(read_published("tdme").set_index("problem").add_suffix(", published"))
    sets = {f"Category {letter}": problems for letter, problems in CATEGORIES.items()}
    means = {
        name: table[table.index.isin([problem.name for problem in problems])].mean()
        for name, problems in (sets | {"All": SUITE}).items()
    }
    caption = "Mean peak ratio (%) on the problems of the TDME paper, counted as in that paper."
    summary = pd.DataFrame(means).T.reset_index(names="problems")
    experiment.table("86_problems", summary, caption, ".1f", runs)
    experiment.table("86_problems_each", table.reset_index(), caption, ".1f", runs)


def study_fresh_problems(experiment: Experiment) -> None:
    methods = experiment.algorithms if experiment.arguments.algorithms else [OURS, *CHAMPIONS]
    runs = experiment.perform(experiment.tasks(methods, FRESH, runs=20, stop_at=ACCURACY))
    if not runs:
        return
    rows = []
    for run in runs:
        problem = PROBLEMS[run.problem]
        family = FRESH[problem] + (" (held out)" if FRESH[problem] in HELD_OUT else "")
        rows.append((family, problem.dim, run.label, peak_ratio(problem, run["xs"])))
    scores = pd.DataFrame(rows, columns=["family", "D", "algorithm", "ratio"])
    caption = "Mean peak ratio at 1e-5 on four instances of each fresh problem, none tuned on."
    for name, index in (("fresh", ["family"]), ("fresh_by_dimension", ["family", "D"])):
        table = scores.pivot_table("ratio", index, "algorithm", sort=False).sort_index()
        experiment.table(
            name, table.reset_index(), caption, {"D": "d"} | dict.fromkeys(table, ".3f"), runs
        )


def study_parts(experiment: Experiment) -> None:
    group_of = {name: group for group, names in ABLATION_SETS.items() for name in names}
    problems = [PROBLEMS[name] for name in group_of]
    runs = experiment.perform(
        task
        for label, options in ABLATIONS.items()
        for task in experiment.tasks(
            [OURS], problems, runs=10, options=options, label=label, stop_at=ACCURACY
        )
    )
    if not runs:
        return
    scores = pd.DataFrame(
        {
            "variant": run.label,
            "set": group_of[run.problem],
            "ratio": peak_ratio(PROBLEMS[run.problem], run["xs"]),
            "dynamic": np.mean(run.scores.dynamic_f1),
        }
        for run in runs
    )
    table = scores.pivot_table("ratio", "variant", "set", sort=False)
    table["all"] = scores.groupby("variant").ratio.mean()
    table["all, dynamic F1"] = scores.groupby("variant").dynamic.mean()
    members = "; ".join(f"{group}: {', '.join(names)}" for group, names in ABLATION_SETS.items())
    caption = (
        f"Mean peak ratio at 1e-5 with one part of hopscotch left out. The sets are {members}."
    )
    experiment.table("ablation", table.reset_index(), caption, runs=runs)


def study_small_budgets(experiment: Experiment) -> None:
    """Through the public call, so that each algorithm has the same help from its final polish."""
    caption = "Peak ratio over the five accuracies, with 300 evaluations a dimension."
    _compare_calls(experiment, "small_budget", caption, CEC, "global", 300, mean_peak_ratio)
    for budget in (300, 3000):
        caption = f'Distinct local optima from find="all", with {budget} evaluations a dimension.'
        name = f"local_optima_{budget}"
        _compare_calls(experiment, name, caption, WITH_LOCAL_OPTIMA, "all", budget, count_peaks)


def _compare_calls(
    experiment: Experiment, name: str, caption: str, problems: Sequence[Problem], find: Any,
    per_dimension: int, measure: Callable[[Problem, Floats], float],
) -> None:  # fmt: skip
    tasks = _of_this_revision(experiment.tasks(problems=problems, runs=CALLS))
    if not tasks or experiment.arguments.redraw:
        return
    rows = []
    for task in tasks:
        result = _call(experiment, task, per_dimension, find=find)
        rows.append((task.problem.name, task.label, measure(task.problem, result.xl)))
    scores = pd.DataFrame(rows, columns=["problem", "algorithm", "value"])
    table = scores.pivot_table("value", "problem", "algorithm", sort=False)
    table.loc["Mean"] = table.mean()
    _table_of_calls(experiment, name, table, caption, ".3f" if find == "global" else ".1f")


def study_budgets(experiment: Experiment) -> None:
    """The default call at each budget, beside the bare search, and whether it warns of a miss."""
    tasks = _of_this_revision(experiment.tasks([OURS], CEC, runs=CALLS))
    if not tasks or experiment.arguments.redraw:
        return
    rows = []
    for budget, task in itertools.product((300, 1000, 3000, 7000, 20_000), tasks):
        cleaned, raw = _call(experiment, task, budget), _call(experiment, task, budget, raw=True)
        ratio, is_warned = mean_peak_ratio(task.problem, cleaned.xl), "raise it" in cleaned.message
        rows.append(
            {
                "evaluations a dimension": f"{budget:,}",
                "default call": ratio,
                "raw=True": mean_peak_ratio(task.problem, raw.xl),
                "warned, if some were missed": float(is_warned) if ratio < 1 else np.nan,
                "warned, if all were found": float(is_warned) if ratio == 1 else np.nan,
            }
        )
    caption = (
        "Hopscotch's peak ratio on CEC 2013 over the five accuracies, and the share of default "
        "calls whose message says that the budget fell short."
    )
    table = pd.DataFrame(rows).groupby("evaluations a dimension", sort=False).mean()
    _table_of_calls(experiment, "cleaning", table, caption, ".3f")


def _of_this_revision(tasks: Sequence[Task]) -> list[Task]:
    """The public calls cannot run a method of another commit."""
    return [task for task in tasks if "@" not in task.method]


def _call(experiment: Experiment, task: Task, per_dimension: int, **arguments: Any) -> Result:
    task = experiment.as_flagged(replace(task, budget=per_dimension * task.problem.dim))
    return niching.maximize(
        task.problem, task.problem.bounds, method=task.method, max_evals=task.budget,
        options=task.options, rng=task.rng(), **arguments,
    )  # fmt: skip


def _table_of_calls(
    experiment: Experiment, name: str, table: pd.DataFrame, caption: str, formats: str
) -> None:
    runs, seed = min(experiment.runs, CALLS), experiment.arguments.seed
    caption += f" Runs per problem: {runs}; seed {seed}."
    experiment.table(name, table.reset_index(), caption, formats, [])


def mean_peak_ratio(problem: Problem, xs: Floats) -> float:
    """Over the five accuracies."""
    return float(np.mean(count_optima(problem, xs))) / problem.n_optima


def peak_ratio(problem: Problem, xs: Floats) -> float:
    return count_distinct(problem, xs) / problem.n_optima


def count_peaks(problem: Problem, xs: Floats) -> int:
    """How many of the points are apart, and no lower than their neighbours along every axis."""
    steps = 1e-3 * np.ptp(problem.bounds, axis=1)
    around = xs[:, None] + np.vstack([np.diag(steps), -np.diag(steps)])
    heights = problem(around.clip(*problem.bounds.T).reshape(-1, problem.dim))
    peaks = xs[heights.reshape(around.shape[:2]).max(axis=1) <= problem(xs)] / steps
    is_near = np.linalg.norm(peaks[:, None] - peaks, axis=2) < 2
    return int(np.count_nonzero(~np.tril(is_near, -1).any(axis=1)))


PARTS = {
    "cec2013": study_cec2013,
    "86": study_86_problems,
    "fresh": study_fresh_problems,
    "small": study_small_budgets,
    "cleaning": study_budgets,
    "ablation": study_parts,
}

if __name__ == "__main__":
    main()
