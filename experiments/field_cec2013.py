"""Our versions of the competition entries beside their published peak ratios on CEC 2013.

With no flags: every entry that we can run, 50 runs on each of the 20 problems.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from niching.analysis.metrics import score_frame
from niching.analysis.ranks import half_interval
from niching.analysis.styles import without_variant
from niching.experiments.fitted import fitted_note
from niching.experiments.published import read_published_by_problem
from niching.harness.entries import ENTRIES
from niching.harness.experiment import Experiment
from niching.harness.flags import fail
from niching.harness.tasks import Task
from niching.problems import cec2013

PROBLEMS = [cec2013(number) for number in range(1, 21)]
SOURCES = ["ours", "like for like", "published"]
LIKE_FOR_LIKE = (
    "'Like for like' scores ours as the entry was scored: the tables of 2013 round F6's height, so "
    "that nothing counts there at 1e-5, and NEA1, NEA2, CMA-ES and IPOP-CMA-ES have F19 out of 6 "
    "optima, not 8."
)


def main(argv: Sequence[str] | None = None) -> None:
    methods = list(dict.fromkeys(method for method, _ in ENTRIES.values()))
    experiment = Experiment.from_command_line(
        "field_cec2013", __doc__, methods, PROBLEMS, argv=argv
    )
    tasks = entry_tasks(experiment, ENTRIES)
    if not tasks:
        fail(f"this script runs only {', '.join(methods)}; leaderboard.py runs any algorithm")
    runs = experiment.perform(tasks)
    scores, fitted = like_for_like(score_frame(runs)), fitted_note(run.method for run in runs)
    by_run = scores.groupby(["algorithm", "problem", "run"], sort=False)[SOURCES].mean()
    experiment.table(
        "peak_ratio", overall(by_run.reset_index()), f"Mean peak ratio. {LIKE_FOR_LIKE}{fitted}"
    )
    experiment.table(
        "by_problem", by_problem(by_run.reset_index()), f"Peak ratio, like for like.{fitted}", ".2f"
    )

    if not (table := reconstructions(scores)).empty:
        caption = (
            "The reconstructions beside their entries' own tables: mean peak ratio, like for like. "
            "The last column is the mean size of the difference on one problem."
        )
        caption += fitted_note(run.method for run in runs if run.label in set(table.entry))
        experiment.table("reconstructions", table, caption)
    experiment.examine(runs)


def entry_tasks(experiment: Experiment, entries: Iterable[str]) -> list[Task]:
    return [
        task
        for entry in entries
        for task in experiment.tasks([ENTRIES[entry][0]], label=entry, options=ENTRIES[entry][1])
    ]


def like_for_like(scores: pd.DataFrame) -> pd.DataFrame:
    """Adds SOURCES. `published` is the entry's mean over the five accuracies."""
    published = read_published_by_problem("competitions").query("measure == 'peak_ratio'")
    scores = scores.assign(entry=scores.algorithm.map(without_variant)).merge(
        published.rename(columns={"algorithm": "entry"}), on=["entry", "problem"]
    )
    lost = (scores.years == "2013-2015") & (scores.problem == "F6") & (scores.accuracy == 1e-5)
    on_f19 = (scores.found / scores.f19_optima).clip(upper=1)
    alike = scores.peak_ratio.mask(lost, 0.0).mask(scores.problem == "F19", on_f19)
    return scores.assign(**dict(zip(SOURCES, [scores.peak_ratio, alike, scores.value])))


def comparison(runs: pd.DataFrame) -> dict[str, float]:
    """One entry's means, from a row per run."""
    means = runs.groupby("problem")[SOURCES].mean().mean()
    return {"runs": runs.groupby("problem").size().min(), **means} | {
        "difference": means["like for like"] - means["published"],
        "± (95%)": half_interval(runs, "like for like"),
    }


def overall(scores: pd.DataFrame) -> pd.DataFrame:
    entries = scores.groupby("algorithm", sort=False)
    rows = [{"entry": entry, **comparison(runs)} for entry, runs in entries]
    return pd.DataFrame(rows).set_index("entry")


def by_problem(scores: pd.DataFrame) -> pd.DataFrame:
    means = scores.groupby(["algorithm", "problem"])[["like for like", "published"]].mean()
    means = means.set_axis(["ours", "published"], axis=1).rename_axis(columns="source")
    table = means.stack().unstack("problem").rename_axis(["entry", "source"])
    return table.loc[scores.algorithm.unique(), scores.problem.unique()]


def reconstructions(scores: pd.DataFrame) -> pd.DataFrame:
    published = read_published_by_problem("reconstructed_entries")
    scores = scores.drop(columns=["value", "published"]).merge(
        published.rename(columns={"value": "published", "algorithm": "entry"}),
        on=["entry", "accuracy", "problem"],
    )
    rows = []
    for (entry, accuracy), runs in scores.groupby(["algorithm", "accuracy"], sort=False):
        means = runs.groupby("problem")[SOURCES].mean()
        gap = (means["like for like"] - means["published"]).abs().mean()
        rows.append(
            {"entry": entry, "accuracy": f"{accuracy:.0e}", **comparison(runs), "by problem": gap}
        )
    return pd.DataFrame(rows).drop(columns="ours", errors="ignore")


if __name__ == "__main__":
    main()
