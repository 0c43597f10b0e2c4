"""The suite of the CEC 2026 niching competition: 16 problems, 15 instances and 4 dimensions.

With no flags: one run of hopscotch on each of 960 unofficial cases of the same kind. With
`--tables`, on the official ones, beside the one entry whose files are public.
"""

import argparse
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

import pandas as pd

from niching.analysis.cec2026_files import read_entry, write_entry
from niching.analysis.submission_files import SubmissionError
from niching.experiments.published import read_published
from niching.harness import flags
from niching.harness.experiment import Experiment
from niching.harness.store import safe_name
from niching.problems.cec2026_layout import INSTANCES, PROBLEMS
from niching.problems.cec2026_suite import DIMS, TABLES_SOURCE, Case, Score, cec2026
from niching.runtime.arrays import Floats

ENTRY = "S-CARD-CMSA"
MEASURES = {"rpr": "robust peak ratio", "precision": "precision", "f1": "F1", "score": "score"}


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "cec2026", __doc__, ["hopscotch"], chosen_cases, runs=1, add_flags=add_flags, argv=argv
    )
    arguments = experiment.arguments
    cases = {case.name: cast(Case, case) for case in experiment.problems}
    if arguments.score is not None:
        report(experiment, entry_answers(arguments.score, cases.values()))
        return
    runs = experiment.perform(experiment.tasks())
    report(experiment, [(run.label, cases[run.problem], run["xs"]) for run in runs])
    experiment.examine(runs, lambda run: cases[run.problem].score(run["xs"]).rpr)
    for label in dict.fromkeys(run.label for run in runs if arguments.export):
        kind = "" if arguments.tables else "-unofficial"
        path = experiment.folder / f"{safe_name(label)}{kind}.zip"
        firsts = [run for run in runs if run.label == label and run.run == 1]
        write_entry(path, [(cases[run.problem], run["xs"]) for run in firsts])
        print(f"Entry: {path}")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--tables", metavar="FOLDER", help=f"the organisers' two tables, from {TABLES_SOURCE}")
    add("--dims", type=int, nargs="+", choices=DIMS, default=DIMS, metavar="D", help="default: all")
    add(
        "--instances", type=flags.whole(1, INSTANCES), nargs="+", metavar="N",
        help=f"from 1 to {INSTANCES}; default: all, or the first with --quick",
    )  # fmt: skip
    add("--export", action="store_true", help="write each algorithm's first runs as an entry")
    add("--score", type=Path, metavar="PATH", help="run nothing: score this entry's folder or zip")


def chosen_cases(arguments: argparse.Namespace) -> list[Case]:
    instances = arguments.instances or range(1, 2 if arguments.quick else INSTANCES + 1)
    keys = itertools.product(
        range(1, PROBLEMS + 1), sorted({*instances}), sorted({*arguments.dims})
    )
    return [cec2026(problem, instance, dim, arguments.tables) for problem, instance, dim in keys]


def entry_answers(path: Path, cases: Iterable[Case]) -> list[tuple[str, Case, Floats]]:
    try:
        points = read_entry(path)
    except SubmissionError as error:
        flags.fail(error, 1)
    answers = [(path.stem, case, points[case.key]) for case in cases if case.key in points]
    if not answers:
        flags.fail(f"{path} has none of the chosen cases", 1)
    if not answers[0][1].is_official:
        print("These are the unofficial cases. To score a real entry, give --tables.")
    return answers


def report(experiment: Experiment, answers: Sequence[tuple[str, Case, Floats]]) -> None:
    scores = pd.DataFrame(
        [(label, *case.key, len(xs), *case.score(xs)) for label, case, xs in answers],
        columns=["algorithm", "problem", "instance", "D", "points", *Score._fields],
    )
    scores["group"] = (scores.problem > PROBLEMS // 2).map({False: "A", True: "B"})
    count, is_official = len({case.key for _, case, _ in answers}), answers[0][1].is_official
    cases = f"{count} {'official cases' if is_official else 'unofficial cases like those'}"

    table = _means(scores, ["algorithm"], list(MEASURES)).rename(columns=MEASURES)
    caption = f"Means over {cases} of CEC 2026."
    if is_official and not experiment.quick:
        entry = _means(read_published("cec2026"), [], ["rpr", "score"]).rename(columns=MEASURES)
        table = table.merge(entry, "left", ["D", "group"], suffixes=("", f", {ENTRY}"))
        caption += f" {ENTRY}'s are recomputed from its files, for all 960."
    experiment.table("scores", table, caption)
    each = scores.pivot_table("score", ["algorithm", "problem"], "D").add_prefix("D = ")
    experiment.table("by_problem", each, f"Mean score on each problem, over {cases} of CEC 2026.")


def _means(scores: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    """By dimension and group, and over all of each."""
    scores = scores.astype({"D": str})
    parts = [scores, scores.assign(D="All"), scores.assign(D="All", group="All")]
    means = [part.groupby([*keys, "D", "group"], sort=False)[measures].mean() for part in parts]
    means[0] = means[0].sort_index(key=lambda level: level.str.zfill(2))
    return pd.concat(means).reset_index()


if __name__ == "__main__":
    main()
