"""Table 2 and Figures 4-10 of the rpso-sp paper (Zhai and Li, 2011)."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import seaborn as sns

from niching.analysis.figures import panels, tick_counts
from niching.analysis.metrics import ACCURACIES, score_frame
from niching.analysis.styles import display_name, line_styles, method_title
from niching.experiments.fitted import fitted_note
from niching.experiments.published import read_published
from niching.harness.experiment import Experiment
from niching.harness.store import Run
from niching.harness.tasks import Task
from niching.problems.problem import Problem
from niching.problems.rpso_suite import rpso_problem

NAME = "rpso_archive"
ALGORITHMS = ("r3pso", "r3pso_lhc", "rpso_sp")
# The paper gives neither. They are fitted, on other seeds, to its two counts in four dimensions.
RING_OPTIONS = {"reflecting": True, "first_speed": 0.25}
ARCHIVE_OPTIONS = RING_OPTIONS | {"accuracy": 0.1}  # ε: the loosest that the paper scores
LONG_BUDGET = 1_000_000
SUB_SWARM_SIZES = (2, 3, 5, 10, 20)
POPULATIONS = (4, 10, 25, 50, 100, 250, 600, 1200, 1600)

TABLE_2 = [rpso_problem(number, dim) for number, dim in enumerate((1, 1, 2, 2, 1, 2, 2), start=1)]
SHUBERT = {dim: rpso_problem(4, dim) for dim in range(2, 6)}
VINCENT = {dim: rpso_problem(5, dim) for dim in range(2, 6)}
PROBLEMS = {p.name: p for p in [*TABLE_2, *SHUBERT.values(), *VINCENT.values()]}


def main(argv: Sequence[str] | None = None) -> None:
    problems = list(PROBLEMS.values())
    experiment = Experiment.from_command_line(NAME, __doc__, ALGORITHMS, problems, argv=argv)
    runs = [
        *low_dimensions(experiment),
        *vary_dimension(experiment, "figure_9", "Shubert", SHUBERT, 0.1),
        *vary_dimension(experiment, "figure_10", "Vincent", VINCENT, 1e-4),
    ]
    follow_progress(experiment, "figure_7", "Shubert 3-D", SHUBERT[3], 0.01)
    follow_progress(experiment, "figure_8", "Vincent 3-D", VINCENT[3], 1e-4)
    vary_population(experiment, "figure_5", "Shubert 2-D", SHUBERT[2], 200_000)
    vary_population(experiment, "figure_6", "Vincent 2-D", VINCENT[2], 500_000)
    vary_sub_swarms(experiment)
    experiment.examine(runs)


def tasks_for(
    experiment: Experiment,
    problems: Sequence[Problem],
    budget: int,
    algorithms: Sequence[str] | None = None,
    stop_at: float | None = None,
    **options: Any,
) -> list[Task]:
    """`options` are for the paper's algorithms, and `stop_at` for the one with an archive."""
    tasks = []
    for method in algorithms or experiment.algorithms:
        fields: dict[str, Any] = {"options": options | RING_OPTIONS} if method in ALGORITHMS else {}
        if method == "rpso_sp":
            fields = {"options": options | ARCHIVE_OPTIONS, "stop_at": stop_at}
        tasks += experiment.tasks([method], problems, budget=budget, **fields)
    return tasks


def note_on(runs: Sequence[Run]) -> str:
    return fitted_note(run.method for run in runs)


def scores_at(runs: Sequence[Run], accuracy: float) -> pd.DataFrame:
    scores = score_frame(runs)
    return scores[scores["accuracy"] == accuracy].reset_index(drop=True)


def low_dimensions(experiment: Experiment) -> list[Run]:
    if not (runs := experiment.perform(tasks_for(experiment, TABLE_2, 200_000))):
        return []
    ratios = scores_at(runs, 1e-4).groupby(["problem", "algorithm"], sort=False)["peak_ratio"]
    ours = ratios.mean()
    paper = read_published(NAME).set_index(["problem", "algorithm"])["peak_ratio"]
    both = pd.DataFrame({"ours": ours, "paper": paper.reindex(ours.index), "s.d.": ratios.std()})
    table = 100 * both.unstack().swaplevel(axis=1).sort_index(axis=1)
    caption = "Table 2: peak ratio in percent at accuracy 1e-4, with our s.d. over runs."
    experiment.table("table_2", table, caption + note_on(runs), ".0f", runs)
    return runs


def vary_dimension(
    experiment: Experiment, name: str, title: str, family: dict[int, Problem], accuracy: float
) -> list[Run]:
    if not (runs := experiment.perform(tasks_for(experiment, list(family.values()), LONG_BUDGET))):
        return []
    scores = scores_at(runs, accuracy)
    scores["dimension"] = [PROBLEMS[run.problem].dim for run in runs]
    table = scores.pivot_table("found", "dimension", "algorithm")
    paper = read_published(NAME).dropna(subset="found").set_index("problem")["found"]
    table["rpso_sp, s.d."] = scores[scores.algorithm == "rpso_sp"].groupby("dimension").found.std()
    table["rpso_sp, paper"] = [paper.get(family[dim].name) for dim in table.index]
    table.insert(0, "optima", [family[dim].n_optima for dim in table.index])
    caption = f"Optima found on {title} at accuracy {accuracy:g}, with 50 particles."
    formats = dict.fromkeys(table, ".1f") | {"optima": "d", "rpso_sp, paper": ".0f"}
    experiment.table(name, table, caption + note_on(runs), formats, runs)
    title = f"{title}, accuracy {accuracy:g}"
    draw(experiment, name, scores, "dimension", title, xticks=list(family))
    return runs


def follow_progress(
    experiment: Experiment, name: str, title: str, problem: Problem, accuracy: float
) -> None:
    if not (runs := experiment.perform(tasks_for(experiment, [problem], LONG_BUDGET))):
        return
    columns = [0, 2 + ACCURACIES.index(accuracy)]
    traces = pd.concat(
        pd.DataFrame(run["trace"][:, columns], columns=["evaluations", "found"]).assign(
            algorithm=run.label
        )
        for run in runs
    ).reset_index(drop=True)
    traces["peak_ratio"] = traces["found"] / problem.n_optima
    draw(experiment, name, traces, "evaluations", f"{title}, accuracy {accuracy:g}", markers=False)


def vary_population(
    experiment: Experiment, name: str, title: str, problem: Problem, budget: int
) -> None:
    rings = [method for method in experiment.algorithms if method in ALGORITHMS]
    groups = [
        experiment.perform(tasks_for(experiment, [problem], budget, rings, 1e-4, population=size))
        for size in (POPULATIONS if rings else ())
    ]
    if not (runs := [run for group in groups for run in group]):
        return
    scores = scores_at(runs, 1e-4).assign(population=[run.options["population"] for run in runs])
    caption = f"Peak ratio on {title} at accuracy 1e-4, by population size."
    table = scores.pivot_table("peak_ratio", "population", "algorithm")
    experiment.table(name, table, caption + note_on(runs), runs=min(filter(None, groups), key=len))
    draw(experiment, name, scores, "population", f"{title}, accuracy 0.0001", xscale="log")


def vary_sub_swarms(experiment: Experiment) -> None:
    groups = [
        experiment.perform(
            tasks_for(
                experiment, [SHUBERT[3]], LONG_BUDGET, ["rpso_sp"],
                population=100, sub_swarm_size=size, overlapping=overlapping,
            )
        )
        for overlapping in (False, True)
        for size in SUB_SWARM_SIZES
    ]  # fmt: skip
    if not (runs := [run for group in groups for run in group]):
        return
    scores = scores_at(runs, 0.1).assign(
        sub_swarm_size=[run.options["sub_swarm_size"] for run in runs],
        algorithm=[
            run.label.replace(
                "rpso_sp", "overlapping" if run.options["overlapping"] else "separate"
            )
            for run in runs
        ],
    )
    caption = "Peak ratio of rpso_sp on Shubert 3-D at accuracy 0.1, with 100 particles."
    table = scores.pivot_table("peak_ratio", "sub_swarm_size", "algorithm")
    experiment.table(
        "figure_4", table, caption + note_on(runs), runs=min(filter(None, groups), key=len)
    )
    title = f"{method_title('rpso_sp')} on Shubert 3-D, accuracy 0.1"
    draw(experiment, "figure_4", scores, "sub_swarm_size", title, xticks=SUB_SWARM_SIZES)


def draw(
    experiment: Experiment,
    name: str,
    scores: pd.DataFrame,
    x: str,
    title: str,
    markers: bool = True,
    **settings: Any,
) -> None:
    """Mean peak ratio against the column `x`, in a band of one standard deviation."""
    figure, (axes,) = panels(size=(4.2, 2.9))
    looks = line_styles(scores["algorithm"], markers)
    sns.lineplot(
        scores.assign(algorithm=scores["algorithm"].map(display_name)), x=x, y="peak_ratio",
        hue="algorithm", style="algorithm", errorbar="sd", ax=axes, **looks,
    )  # fmt: skip
    xlabel = x.replace("_swarm_", "-swarm ").capitalize()
    axes.set(title=title, xlabel=xlabel, ylabel="Peak ratio", ylim=(0, 1.03), **settings)
    if "xticks" not in settings:
        tick_counts(axes.xaxis)
    axes.legend(title=None, frameon=False)
    experiment.figure(name, figure)


if __name__ == "__main__":
    main()
