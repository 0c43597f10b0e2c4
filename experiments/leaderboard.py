"""Rank algorithms, yours too, among the published entries of the niching competitions.

    python experiments/leaderboard.py --algorithms nmmso,my_idea.py --runs 10

With no flags: every registered algorithm, 50 runs on each of the 20 CEC 2013 problems.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from niching.algorithms.registry import METHODS
from niching.analysis import ranks
from niching.analysis.distinct import ACCURACY, count_distinct
from niching.analysis.leaderboard_figures import (
    draw_critical_difference,
    draw_heat_map,
    draw_progress,
    with_footnote,
)
from niching.analysis.metrics import score_frame
from niching.analysis.styles import method_title, without_variant
from niching.experiments.published import read_published, read_published_by_problem
from niching.experiments.tdme_benchmark import peak_ratio_by_valleys, published_peak_ratios
from niching.harness import flags
from niching.harness.experiment import Experiment
from niching.harness.export import record_changes, write_submission
from niching.harness.methods import is_file, method_name
from niching.harness.store import Run, safe_name
from niching.problems import Problem, cec2013, tdme_suite

MEASURES = {"peak_ratio": "peak ratio", "static_f1": "static F1", "dynamic_f1": "dynamic F1"}
# A pass with scikit-learn's Kriging would take hours.
OPTIONS = {"lsea": {"surrogate": "compiled"}}
# How many of ours, and of the published entries, go on to the rank tests and the curves.
CONTENDERS = {"ours": 8, "published": 5}
SHARES = np.union1d(np.geomspace(1e-3, 1, 60).round(5), np.linspace(0.02, 1, 50).round(5))
SHARE_NAMES = [f"{share:g}" for share in SHARES]
F19_NOTE = "F19 out of 6 optima, not 8"
F19_CAPTION = " Scoring F19 out of 6 raises a mean over 20 problems by up to 0.008."


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--suite", choices=["cec2013", "tdme"], default="cec2013", help="tdme: the 86 problems")
    add("--rank-by", choices=list(MEASURES), default="peak_ratio", help="default: peak_ratio")
    add("--export", action="store_true", help="also write each algorithm's competition entry")


def suite_of(arguments: argparse.Namespace) -> list[Problem]:
    if arguments.export and arguments.suite != "cec2013":
        flags.fail("--export is for the cec2013 suite, which the competitions use")
    return tdme_suite() if arguments.suite == "tdme" else [cec2013(n) for n in range(1, 21)]


class Standings(NamedTuple):
    """All that the tables and figures need to know of our runs."""

    means: pd.DataFrame  # by algorithm: `runs`, and each measure with its ±
    by_problem: pd.DataFrame  # by algorithm and measure: `runs`, and a column per problem
    progress: pd.DataFrame  # by algorithm: a column per share of the budget


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "leaderboard", __doc__, METHODS, suite_of, add_flags=add_flags, argv=argv
    )
    arguments, names = experiment.arguments, [problem.name for problem in experiment.problems]
    suite = arguments.suite
    tasks = experiment.tasks(measure=record_changes if arguments.export else None)
    runs = experiment.perform(
        replace(t, options=OPTIONS.get(method_name(t.method), {})) for t in tasks
    )
    runs = on_every_problem(runs, names)
    ours = standings(run_scores(runs, experiment.problems, suite), runs, names)

    published = published_scores(suite, names)
    board = leaderboard(ours.means, published_means(published, suite, names), arguments.rank_by)
    caption = (
        f"Means over {len(names)} problems of the {suite} suite, with half the 95% confidence "
        "interval (±) and the place by each measure. Rows that are not ours are published."
        f"{F19_CAPTION if 'note' in board else ''}"
    )
    formats = {"runs": ".0f"} | {f"{name} place": ".0f" for name in MEASURES.values()}
    formats |= {column: ".4f" for column in board if column not in formats}
    experiment.table(f"{suite}_leaderboard", board, caption, formats)
    experiment.table(f"{suite}_by_problem", ours.by_problem, "Our means by problem.", ".2f")

    compare(experiment, ours, published)
    if arguments.export:
        for label in ours.means.index:
            path = experiment.folder / f"{safe_name(label)}.zip"
            write_submission(path, [run for run in runs if run.label == label])
            print(f"Competition entry: {path}")
    experiment.examine(runs, peak_ratio_by_valleys if suite == "tdme" else None)


def on_every_problem(runs: Sequence[Run], names: list[str]) -> list[Run]:
    """An algorithm that lacks a problem is named and dropped."""
    counts = Counter(label for label, _ in dict.fromkeys((run.label, run.problem) for run in runs))
    for label in (label for label, count in counts.items() if count < len(names)):
        print(f"{label} is left out: it has no run on some of the problems.")
    if len(names) not in counts.values():
        flags.fail("no algorithm has a stored run on every problem; narrow --problems", 1)
    return [run for run in runs if counts[run.label] == len(names)]


def run_scores(runs: Sequence[Run], problems: Sequence[Problem], suite: str) -> pd.DataFrame:
    """A row per run. The 86 problems are counted as their paper does: by valleys, at 1e-5."""
    scores = score_frame(runs)
    if suite == "tdme":
        named = {problem.name: problem for problem in problems}
        scores = scores[scores.accuracy == ACCURACY]
        found = np.array([count_distinct(named[run.problem], run["xs"]) for run in runs])
        total = np.array([run.n_optima for run in runs])
        scores = scores.assign(
            peak_ratio=found / total, static_f1=2 * found / (scores["size"] + total)
        )
    by_run = scores.groupby(["algorithm", "problem", "run"], sort=False)
    return by_run[list(MEASURES)].mean().reset_index()


def standings(scores: pd.DataFrame, runs: Sequence[Run], names: list[str]) -> Standings:
    means, by_problem = {}, {}
    for algorithm, rows in scores.groupby("algorithm", sort=False):
        count = {"runs": rows.groupby("problem").size().min()}
        means[algorithm] = dict(count)
        for measure, name in MEASURES.items():
            each = rows.groupby("problem")[measure].mean()[names]
            means[algorithm] |= {name: each.mean(), f"{name} ±": ranks.half_interval(rows, measure)}
            by_problem[algorithm, name] = count | each.to_dict()
    return Standings(
        pd.DataFrame.from_dict(means, "index").rename_axis("algorithm"),
        pd.DataFrame.from_dict(by_problem, "index").rename_axis(["algorithm", "measure"]),
        progress(runs).rename_axis("algorithm"),
    )


def progress(runs: Sequence[Run]) -> pd.DataFrame:
    """Each algorithm's peak ratio, over problems and accuracies, at shares of the budget."""
    curves = []
    for run in runs:
        trace = run["trace"]
        row = np.searchsorted(trace[:, 0], np.maximum(SHARES * run.budget, 1), side="right") - 1
        curves.append(trace[row, 2:].mean(axis=1) / run.n_optima)
    index = pd.MultiIndex.from_tuples([(run.label, run.problem) for run in runs])
    by_problem = pd.DataFrame(curves, index, SHARE_NAMES).groupby(level=[0, 1]).mean()
    return by_problem.groupby(level=0).mean()


def published_scores(suite: str, names: list[str]) -> pd.DataFrame:
    """By algorithm, source, note and measure: a column per problem."""
    if suite == "tdme":
        entries = published_peak_ratios().assign(source="TDME paper", measure="peak_ratio", note="")
    else:
        entries = read_published_by_problem("competitions")
        inflated = (entries.f19_optima == 6) & ("F19" in names)
        entries = entries.assign(source=entries.years, note=np.where(inflated, F19_NOTE, ""))
    entries["measure"] = entries.measure.map(MEASURES)
    table = entries.pivot_table("value", ["algorithm", "source", "note", "measure"], "problem")
    return table.reindex(columns=names).dropna()


def published_means(published: pd.DataFrame, suite: str, names: list[str]) -> pd.DataFrame:
    """By algorithm and source. Some entries are known only by their means over the whole suite."""
    means = published.mean(axis=1).unstack("measure").reset_index("note")
    if suite == "cec2013" and len(names) == 20:
        rest = read_published("competitions_overall").rename(columns=MEASURES)
        rest = rest[~rest.algorithm.isin(means.index.unique(0))].assign(source="2016-2020", note="")
        means = pd.concat([means, rest.set_index(["algorithm", "source"])])
    return means


def leaderboard(ours: pd.DataFrame, published: pd.DataFrame, rank_by: str) -> pd.DataFrame:
    means = pd.concat([ours.assign(source="ours").set_index("source", append=True), published])
    board = means[["runs"]].astype(float)
    for name in MEASURES.values():
        board[name], board[f"{name} ±"] = means[name], means[f"{name} ±"]
        board[f"{name} place"] = means[name].round(4).rank(method="min", ascending=False)
    if (means.note == F19_NOTE).any():
        board["note"] = means.note.fillna("")
    return board.sort_values([MEASURES[rank_by], "peak ratio"], ascending=False, kind="stable")


def compare(experiment: Experiment, standing: Standings, published: pd.DataFrame) -> None:
    """The figures and rank tests, over the entries whose score on each problem is known."""
    suite, measure = experiment.arguments.suite, MEASURES[experiment.arguments.rank_by]
    each = standing.by_problem.xs(measure, level="measure")
    span = " to ".join(map(str, sorted({each.runs.min(), each.runs.max()})))
    quoted = {
        f"{method_title(name)} [{source}]{' †' * bool(note)}": row
        for (name, source, note, its_measure), row in published.iterrows()
        if its_measure == measure
    }
    scores = pd.concat([each.drop(columns="runs").T, pd.DataFrame(quoted)], axis=1)
    scores = scores[scores.mean().sort_values(ascending=False, kind="stable").index]

    def draw(name: str, figure: Figure, shown: Iterable[str]) -> None:
        notes = [f"Our runs per problem: {span}."]
        notes += ["[In brackets]: published."] * any(entry in quoted for entry in shown)
        notes += [f"† {F19_NOTE}."] * any(entry.endswith("†") for entry in shown)
        experiment.figure(f"{suite}_{name}", with_footnote(figure, " ".join(notes)))

    draw("heat_map", draw_heat_map(scores.rename(columns=method_title), measure), scores)
    users = [method_name(method) for method in experiment.algorithms if is_file(method)]
    ours = [name for name in scores if name not in quoted]
    ours = list(
        dict.fromkeys([n for n in ours if without_variant(n) in users] + ours[: CONTENDERS["ours"]])
    )
    draw("progress", draw_progress(standing.progress.loc[ours].T.set_axis(SHARES)), ours)

    scores = scores[ours + [name for name in scores if name in quoted][: CONTENDERS["published"]]]
    if min(scores.shape) < 2:
        print("Rank tests need at least two problems and two entries.")
        return
    draw(
        "critical_difference", draw_critical_difference(scores.rename(columns=method_title)), scores
    )
    caption = (
        f"Wilcoxon signed-rank tests of {measure} over {len(scores)} problems, with Holm's "
        f"correction. Friedman's test over these entries: p = {ranks.friedman_p(scores):.2g}."
    )
    if any(name.endswith("†") for name in scores):
        caption += f" † {F19_NOTE}."
    tests = ranks.pairwise_tests(scores, ours[0])
    experiment.table(f"{suite}_rank_tests", tests, caption, ".2g")


if __name__ == "__main__":
    main()
