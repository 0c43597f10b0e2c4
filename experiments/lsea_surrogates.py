"""Tables III-V and Figures 1, 2 and 9-11 of the LSEA paper (Fieldsend, UKCI 2013).

Tables III and IV use scikit-learn's Kriging model, and the long runs its compiled twin.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import pandas as pd

from niching.algorithms.lsea import AS_PRINTED
from niching.analysis.metrics import score_frame
from niching.experiments import lsea_figures
from niching.experiments.fitted import fitted_note
from niching.experiments.published import read_published
from niching.harness.experiment import Experiment
from niching.harness.niche_counts import count_niches
from niching.harness.store import Run
from niching.harness.tasks import Task
from niching.problems.lsea_suite import TABLE_II, lsea_problem

NAME = "lsea_surrogates"
RINGS = ("cpso", "gpso", "cgpso")
ALGORITHMS = ("lsea", *RINGS, "de_nrand", "crowding_de")
PROBLEMS = {label: lsea_problem(label) for label in TABLE_II}
EASY, HARD = list(PROBLEMS)[:5], list(PROBLEMS)[5:]  # of Tables III and V
CROSS_CHECKED, CROSS_CHECK_RUNS = ["f6 2D", "f6 3D"], 3  # of Table V, with both models
AS_PRINTED_NOTE = " LSEA 'as printed' has the settings of the paper's text, and is not fitted."
RING_POPULATIONS = {"easy": 50, "4-D": 1000, "other": 500}  # not given; "easy" is f1 to f4


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        NAME, __doc__, ALGORITHMS, list(PROBLEMS.values()), add_flags=add_flags, argv=argv
    )
    short_model = experiment.arguments.surrogate or "sklearn"
    long_model = experiment.arguments.surrogate or "compiled"
    long_runs = experiment.perform(lsea_tasks(experiment, [*EASY, *HARD], long_model))
    tasks = lsea_tasks(experiment, [*EASY, *HARD], long_model, None, **AS_PRINTED)
    if long_model != "none":
        tasks += lsea_tasks(experiment, [*EASY, *HARD], "none")
    if short_model != long_model:
        tasks += lsea_tasks(experiment, EASY, short_model)
    runs = long_runs + experiment.perform(tasks)
    runs += (comparators := experiment.perform(comparator_tasks(experiment)))
    write_paper_tables(experiment, runs)
    if short_model != long_model:
        checks = lsea_tasks(experiment, CROSS_CHECKED, short_model, CROSS_CHECK_RUNS)
        write_agreement(experiment, runs + experiment.perform(checks))

    experiment.figure("figure_1", lsea_figures.surfaces())
    experiment.figure("figure_2", lsea_figures.kriging_fits())
    experiment.figure("figure_9", lsea_figures.landscapes())
    if long_runs:  # of several variants, the first is drawn
        drawn = [run for run in long_runs if run.label == long_runs[0].label]
        experiment.figure("figure_10", lsea_figures.niche_counts(drawn))
    mapped = [PROBLEMS["f5 2D"], PROBLEMS["f7"]]
    tasks = experiment.tasks(["lsea"], mapped, runs=1, options={"surrogate": long_model})
    if whole_runs := experiment.perform(t for t in tasks if t.label == tasks[0].label):
        experiment.figure("figure_11", lsea_figures.peak_locations(whole_runs))
    experiment.examine(long_runs + comparators)


def add_flags(parser: argparse.ArgumentParser) -> None:
    choices = ("sklearn", "compiled", "none")
    parser.add_argument("--surrogate", choices=choices, help="use this model for every table")


def lsea_tasks(
    experiment: Experiment, labels: list[str], model: str, runs: int | None = None, **options: Any
) -> list[Task]:
    """Runs end once they hold all optima, as in Figure 10."""
    variant = "no surrogate" if model == "none" else model
    name = f"lsea ({variant}, as printed)" if options else f"lsea ({variant})"
    return [
        task
        for label in labels
        for task in experiment.tasks(
            ["lsea"], [PROBLEMS[label]], runs, label=name, options={"surrogate": model} | options,
            accuracies=TABLE_II[label][:1], stop_at=TABLE_II[label][0], measure=count_niches,
        )
        if not options.keys() & task.varied  # or it would not be as printed
    ]  # fmt: skip


def comparator_tasks(experiment: Experiment) -> list[Task]:
    """These run to the end, because a population can lose an optimum that it once held."""
    tasks = []
    for method in experiment.algorithms:
        for label, problem in PROBLEMS.items() if method != "lsea" else ():
            fields: dict[str, Any] = {"accuracies": TABLE_II[label][:1]}
            if method in RINGS:
                kind = "easy" if label in EASY[:4] else "4-D" if problem.dim == 4 else "other"
                size = RING_POPULATIONS[kind]
                fields |= {"label": f"{method} (reconstruction)", "options": {"population": size}}
            tasks += experiment.tasks([method], [problem], **fields)
    return tasks


def write_paper_tables(experiment: Experiment, runs: list[Run]) -> None:
    for name, measure, labels, caption, formats in [
        ("table_3", "success", EASY, "Table III: success rate.", ".2f"),
        (
            "table_4",
            "evals_to_converge",
            EASY[:4],
            "Table IV: mean evaluations to hold all optima, or the budget if a run never does.",
            ",.0f",
        ),
        ("table_5", "peak_ratio", HARD, "Table V: mean peak ratio.", ".2f"),
    ]:
        names = {PROBLEMS[label].name for label in labels}
        if chosen := [run for run in runs if run.problem in names]:
            caption += fitted_note(run.method for run in chosen) + AS_PRINTED_NOTE
            experiment.table(name, beside_published(chosen, measure), caption, formats, chosen)


def labelled_scores(runs: list[Run]) -> pd.DataFrame:
    scores = score_frame(runs)
    return scores.assign(problem=scores["problem"].str.removeprefix("lsea "))


def beside_published(runs: list[Run], measure: str) -> pd.DataFrame:
    """A row for each of our variants of an algorithm, and then the paper's. A column a problem."""
    scores = labelled_scores(runs).assign(method=[run.method for run in runs])
    published = read_published(NAME).query("measure == @measure").set_index("problem")
    rows = []
    for method, variants in scores.groupby("method", sort=False):
        for label, variant in variants.groupby("algorithm"):
            by_problem = variant.groupby("problem")[measure]
            count = " to ".join(
                map(str, sorted({by_problem.size().min(), by_problem.size().max()}))
            )
            rows.append({"algorithm": label, "source": "ours", "runs": count, **by_problem.mean()})
            if measure != "success":  # whose spread follows from the rate
                rows.append(rows[-1] | {"source": "ours, s.d.", **by_problem.std()})
        if method in published and published[method].notna().any():
            rows.append({"algorithm": method, "source": "paper", "runs": "50", **published[method]})
    problems = [label for label in PROBLEMS if label in set(scores["problem"])]
    return pd.DataFrame(rows)[["algorithm", "source", "runs", *problems]]


def write_agreement(experiment: Experiment, runs: list[Run]) -> None:
    """Both models on the same seeds. They part only where rounding decides between candidates."""
    models = ("sklearn", "compiled")
    runs = [run for run in runs if run.label in [f"lsea ({model})" for model in models]]
    if len({run.label for run in runs}) < len(models):
        return
    scores = labelled_scores(runs).set_index(["problem", "run"])
    a, b = (scores[scores["algorithm"] == f"lsea ({model})"] for model in models)
    a, b = a.align(b, join="inner", axis=0)
    paired = pd.DataFrame(
        {("runs", "in all"): 1, ("runs", "same length"): a["evals"] == b["evals"]}
        | {
            (heading, model): side[column]
            for heading, column in [
                ("peak ratio", "peak_ratio"),
                ("evaluations", "evals"),
                ("fits", "fits"),
                ("failed fits", "failed_fits"),
            ]
            for model, side in zip(models, (a, b))
        }
    ).groupby("problem")
    table = paired.mean()
    table["runs"] = paired.sum()["runs"]
    shown = [run for run in runs if (run.problem.removeprefix("lsea "), run.run) in a.index]
    formats = dict.fromkeys(["runs", "evaluations", "fits", "failed fits"], ",.0f")
    experiment.table(
        "agreement",
        table,
        "LSEA with each Kriging model: means over the same seeds.",
        formats,
        shown,
    )


if __name__ == "__main__":
    main()
