"""Regenerate Tables II-V and Figures 2-3 of the NMMSO paper (Fieldsend, CEC 2014).

With no flags: NMMSO, dADE, N-VMO, MEA and MSSPSO, 50 runs on each of the 20 CEC 2013 problems.
Table V also shows the other entries whose runs are stored; --field makes them.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from niching.algorithms import nmmso
from niching.analysis.figures import (
    add_key,
    draw_ours_against_published,
    draw_solutions,
    panels,
    tick_counts,
)
from niching.analysis.metrics import count_optima, score_frame
from niching.analysis.ranks import half_interval
from niching.analysis.styles import (
    BLACK,
    BLUE,
    GREY,
    colour_of,
    display_name,
    styles,
    without_variant,
)
from niching.experiments.field_cec2013 import entry_tasks
from niching.experiments.fitted import fitted_note
from niching.experiments.published import read_published, read_published_by_problem
from niching.harness import flags
from niching.harness.entries import ENTRIES
from niching.harness.experiment import Experiment
from niching.harness.store import Run
from niching.harness.tasks import Task
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.problems import cec2013
from niching.runtime.arrays import Floats

PROBLEMS = {problem.name: problem for problem in map(cec2013, range(1, 21))}
PUBLISHED_NAMES = {
    "nmmso": "NMMSO", "dade": "dADE/nrand/1", "n_vmo": "N-VMO", "mea": "MEA", "msspso": "MSSPSO",
}  # fmt: skip
BASELINES = ("mea", "msspso")  # as in the paper, only in Table V, unless they are all there is
HEADINGS = {"as_paper": "as paper", "deviation": "s.d. as paper"}
COLOUR = colour_of("nmmso")
# Figure 3 has five problems, of which the text names four. F7 and the moments are our choice.
LANDSCAPES = ("F6", "F7", "F11", "F12", "F13")
MOMENTS = (0.005, 0.05, 1.0)  # as shares of the budget

# How the published figures were scored, where that differs from the suite's definition.
ROUNDED_F6_HEIGHT = 186.731  # Table I; 9e-5 too high, so nothing is found at 1e-5
F19_OPTIMA_ASSUMED = 6  # in the author's scoring script; there are 8

DADE_WARNING = "The dADE figures for F8-F10 disagree with that entry's competition files."


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--field", type=flags.whole(1, flags.MAX_RUNS), nargs="?", const=flags.MAX_RUNS,
        metavar="N", help="also run the other entries of Table V; with N, at most N runs each",
    )  # fmt: skip


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "nmmso_cec2013", __doc__, list(PUBLISHED_NAMES), list(PROBLEMS.values()),
        add_flags=add_flags, argv=argv,
    )  # fmt: skip
    runs = experiment.perform(experiment.tasks())
    scores = with_paper_s_scoring(score_frame(runs), runs)
    published = read_published_by_problem("nmmso")
    published = published[published.problem.isin(scores.problem)]
    detailed = [run for run in runs if run.method not in BASELINES] or runs
    write_tables(experiment, detailed, published)
    own = [run for run in runs if run.method == "nmmso"]
    drawn = scores[scores.algorithm.isin({run.label for run in own or detailed})]
    experiment.figure("ours_against_published", draw_comparison(drawn, published))

    # Of several variants, Figures 2 and 3 show the working copy's first.
    if label := next((run.label for run in own if run.task.method == "nmmso"), None):
        shown = [run for run in own if run.label == label]
        experiment.figure("figure2_swarm_counts", draw_swarm_counts(shown))
        if tasks := [run.task for run in shown if run.problem in LANDSCAPES and run.run == 1]:
            experiment.figure("figure3_swarms", draw_swarms(tasks))

    everyone = [*runs, *field_runs(experiment)]
    scores = with_paper_s_scoring(score_frame(everyone), everyone)
    table = overall(scores)
    formats = dict.fromkeys(table, ".4f") | {("ours", "runs"): ".0f"}
    caption = overall_caption(scores) + fitted_note(run.method for run in everyone)
    experiment.table("table5_overall", table, caption, formats, everyone)
    experiment.examine(runs)


def field_runs(experiment: Experiment) -> list[Run]:
    """The runs of Table V's other entries, for those that have some on every problem."""
    quoted = set(overall_published().index) - set(PUBLISHED_NAMES.values())
    tasks = entry_tasks(experiment, [entry for entry in ENTRIES if entry in quoted])
    if experiment.arguments.field:
        experiment.perform(task for task in tasks if task.run <= experiment.arguments.field)
    runs, wanted = experiment.stored(tasks), {problem.name for problem in experiment.problems}
    covered: dict[str, set[str]] = {task.label: set() for task in tasks}
    for run in runs:
        covered[run.label].add(run.problem)
    if lacking := [entry for entry, problems in covered.items() if problems != wanted]:
        print(f"Table V only quotes {', '.join(lacking)}: add --field to run them.")
    return [run for run in runs if run.label not in lacking]


def with_paper_s_scoring(scores: pd.DataFrame, runs: Sequence[Run]) -> pd.DataFrame:
    """Adds `as_paper`: the peak ratio under the two conventions above."""
    rounded = replace(PROBLEMS["F6"], height=ROUNDED_F6_HEIGHT)
    entries = read_published("competitions").query("f19_optima == 8")
    out_of_eight, ratios = set(entries.algorithm) & set(ENTRIES), []
    for run in runs:
        found = count_optima(rounded, run["xs"]) if run.problem == "F6" else run.scores.found
        name = without_variant(run.label)
        assumed = run.problem == "F19" and PUBLISHED_NAMES.get(name, name) not in out_of_eight
        total = F19_OPTIMA_ASSUMED if assumed else run.n_optima
        ratios += [min(count / total, 1) for count in found]
    return scores.assign(as_paper=ratios)


def write_tables(experiment: Experiment, runs: Sequence[Run], published: pd.DataFrame) -> None:
    scores = with_paper_s_scoring(score_frame(runs), runs)
    fitted = fitted_note(run.method for run in runs)
    mean_speed = {"evals_to_converge": "mean"}
    speeds = scores[scores.accuracy.isin([1e-1, 1e-4])]
    means = beside_published(speeds, published, "evals_to_converge", mean_speed)
    deviations = beside_published(
        speeds, published, "evals_to_converge_sd", {"evals_to_converge": "std"}
    )
    table = pd.concat({"mean": means, "s.d.": deviations}, axis=1).swaplevel(axis=1)[means.columns]
    caption = "Table II: evaluations until all optima are held; the budget if they never are."
    experiment.table("table2_convergence", table, caption + fitted, ",.0f", runs)

    table = beside_published(scores, published, "success", {"success": "mean"})
    caption = f"Table III: success rate. {DADE_WARNING}{fitted}"
    experiment.table("table3_success_rate", table, caption, runs=runs)

    ours = {"peak_ratio": "mean", "as_paper": "mean", "deviation": "std"}
    caption = (
        f"Table IV: peak ratio. 'As paper' scores our runs as the author did: F6 against a "
        f"height of {ROUNDED_F6_HEIGHT}, and NMMSO's F19 out of {F19_OPTIMA_ASSUMED} optima, not "
        f"8. {DADE_WARNING}{fitted}"
    )
    table = beside_published(
        scores.assign(deviation=scores.as_paper), published, "peak_ratio", ours
    )
    experiment.table("table4_peak_ratio", table, caption, runs=runs)


def beside_published(
    scores: pd.DataFrame, published: pd.DataFrame, measure: str, ours: dict[str, str]
) -> pd.DataFrame:
    """A row per problem and accuracy. `ours` names our columns, and how to reduce each's runs."""
    cells = ["problem", "accuracy"]
    columns = {
        f"{algorithm} ({HEADINGS.get(column, 'ours')})": values
        for algorithm, rows in scores.groupby("algorithm", sort=False)
        for column, values in rows.groupby(cells, sort=False).agg(ours).items()
    }
    table = pd.DataFrame(columns)
    for algorithm, rows in published[published.measure == measure].groupby("algorithm", sort=False):
        table[f"{algorithm} (published)"] = rows.set_index(cells).value
    order = pd.MultiIndex.from_frame(scores[cells].drop_duplicates())
    return table.reindex(order).rename(index="{:.0e}".format, level="accuracy")


def overall(scores: pd.DataFrame) -> pd.DataFrame:
    cells = scores.groupby(["algorithm", "problem", "accuracy"], sort=False).mean()
    ours = cells.groupby("algorithm", sort=False).agg(
        median=("peak_ratio", "median"),
        mean=("peak_ratio", "mean"),
        sd=("peak_ratio", "std"),
        **{"mean as paper": ("as_paper", "mean")},
    )
    by_run = scores.groupby(["algorithm", "problem", "run"]).as_paper.mean().reset_index()
    halves = {name: half_interval(rows, "as_paper") for name, rows in by_run.groupby("algorithm")}
    ours["± (95%)"] = pd.Series(halves)
    ours["runs"] = by_run.groupby(["algorithm", "problem"]).size().groupby("algorithm").min()
    ours, published = ours.rename(index=PUBLISHED_NAMES), overall_published()
    table = pd.concat({"ours": ours, "published": published}, axis=1)
    return table.reindex(published.index.union(ours.index, sort=False)).rename_axis("algorithm")


def overall_published() -> pd.DataFrame:
    table = read_published("nmmso_overall").set_index("algorithm")
    return table.rename(index={"CrowdingDE": "Crowding DE"})


def overall_caption(scores: pd.DataFrame) -> str:
    count = scores.problem.nunique()
    caption = (
        "Table V: peak ratio over all problems and accuracies. 'As paper' scores ours as that row "
        "was published: F6 against a rounded height, and F19 out of 6 optima, not 8, for NMMSO, "
        "NEA1, NEA2, CMA-ES and IPOP-CMA-ES, which raises their published means by up to 0.008."
    )
    if count < len(PROBLEMS):
        caption += f" Ours covers only {count} of the 20 problems, so the two do not compare."
    return caption


def draw_comparison(scores: pd.DataFrame, published: pd.DataFrame) -> Figure:
    author_s = published.query("measure == 'peak_ratio' and algorithm.str.startswith('NMMSO')")
    looks = styles(scores.algorithm)
    names = {method: f"{display_name(method)}, ours (scored as paper)" for method in looks}
    rows = [
        scores.assign(source=scores.algorithm.map(names), value=scores.as_paper),
        author_s.assign(source=author_s.algorithm + ", published"),
    ]
    means = pd.concat(rows).groupby(["source", "problem"], sort=False).value.mean()
    figure, (axes,) = panels(size=(7.2, 3))
    palette = {names[method]: look.colour for method, look in looks.items()}
    palette |= dict(zip(rows[1].source.unique(), (BLACK, GREY)))
    draw_ours_against_published(axes, means.reset_index(name="peak_ratio"), "peak_ratio", palette)
    axes.set(ylim=(0, 1.05), xlabel="Problem")
    sns.move_legend(axes, "lower left")
    return figure


def draw_swarm_counts(runs: Sequence[Run]) -> Figure:
    """Figure 2. As in the paper, a run's count is frozen once it holds all optima to 1e-5."""
    names = list(dict.fromkeys(run.problem for run in runs))
    figure, all_axes = panels(len(names), columns=5, size=(1.9, 1.55))
    for name, axes in zip(names, all_axes):
        counts = []
        for run in (run for run in runs if run.problem == name):
            evals, swarms = run["trace"][:, :2].T
            end = 1 + np.searchsorted(evals, run.scores.converged_at[-1] or run.budget)
            axes.plot(evals[:end], swarms[:end], color="0.7", linewidth=0.4)
            counts.append(pd.Series(swarms[:end], evals[:end]))
        mean = pd.concat(counts, axis=1, sort=True).ffill().mean(axis=1)
        axes.plot(mean, color=COLOUR)
        axes.set(title=name, xscale="log", xlim=(10, None), ylim=(0, None))
        tick_counts(axes.yaxis)
        axes.minorticks_off()
    figure.supxlabel("Evaluations")
    figure.supylabel("Swarms")
    lines = {"One run of NMMSO": "0.7", "Mean": COLOUR}
    add_key(figure, {label: Line2D([], [], color=colour) for label, colour in lines.items()})
    return figure


def draw_swarms(tasks: Sequence[Task]) -> Figure:
    """Figure 3: a column per problem, a row per moment. Lighter is higher."""
    figure, all_axes = panels(len(tasks) * len(MOMENTS), columns=len(tasks), size=(2.1, 2.1))
    for panel, axes in enumerate(all_axes):
        moment, column = divmod(panel, len(tasks))
        problem, evals = tasks[column].problem, math.ceil(MOMENTS[moment] * tasks[column].budget)
        gbests, particles = swarms_after(tasks[column], evals)
        bests, rings = draw_solutions(axes, problem, gbests, COLOUR)
        dots = axes.scatter(*particles.T, s=2.5, color=BLUE, linewidths=0, rasterized=True)
        bests.set_zorder(dots.get_zorder() + 1)
        title = f"{problem.name}, {evals:,} evaluations"
        axes.set(title=title, xticks=problem.bounds[0], yticks=problem.bounds[1])
        axes.set(xlabel="$x_1$" * (moment == len(MOMENTS) - 1), ylabel="$x_2$" * (column == 0))
    particle = Line2D([], [], color=BLUE, marker=".", markersize=3, linestyle="")
    add_key(figure, {"A swarm's best point": bests, "Particle": particle, "Global optimum": rings})
    return figure


def swarms_after(task: Task, evals: int) -> tuple[Floats, Floats]:
    """The gbests and the particles of the task's run, whose points do not depend on its budget."""
    keeper = Keeper(
        Compiled(task.problem.kernel, task.problem.data), Box(task.problem.bounds), evals
    )
    swarms = keeper.run(nmmso.evolve, task.rng(), task.all_options())
    count = swarms.tally[0]["swarms"]
    is_member = np.arange(swarms.members.shape[1]) < swarms.state["size"][:count, None]
    return swarms.gbest_x[:count], swarms.vectors[swarms.members[:count][is_member], nmmso.POSITION]


if __name__ == "__main__":
    main()
