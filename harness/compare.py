"""The tables and figures that set two or more algorithms, revisions or variants side by side."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from niching.analysis import comparison_figures as figures
from niching.analysis.comparison import against_baseline, can_tell_apart, marked_table
from niching.analysis.metrics import score_frame
from niching.analysis.ranks import ALPHA
from niching.harness.methods import split_revision
from niching.harness.store import Run
from niching.harness.tasks import Task

PROBLEMS_PER_FIGURE, MOST_FIGURES = 30, 4
RESPONSES = {"peak_ratio": "Mean peak ratio", "spent": "Share of the budget to hold all optima"}


class Measure(NamedTuple):
    title: str
    higher_is_better: bool
    spec: str
    meaning: str


MEASURES = {
    "peak_ratio": Measure("Peak ratio", True, ".3f", "Peak ratio"),
    "evaluations": Measure(
        "Evaluations", False, ",.0f",
        "Evaluations until all optima are held, or the budget if they never are",
    ),
}  # fmt: skip


class Comparison:
    """`tasks` has a task for each label. `peak_ratio` counts a run's optima in a paper's own way.

    The baseline is the first revision, or else the first variant, or else the first algorithm.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        tasks: Mapping[str, Task],
        peak_ratio: Callable[[Run], float] | None = None,
    ) -> None:
        self.runs, self.tasks = runs, tasks
        revisions = [label for label, task in tasks.items() if split_revision(task.method)[1]]
        variants = [label for label, task in tasks.items() if task.varied]
        self.labels = list(dict.fromkeys([*revisions, *variants, *tasks]))
        self.baseline = self.labels[0]
        by_run = score_frame(runs).groupby(["algorithm", "problem", "run"], sort=False)
        scores = by_run.agg(
            peak_ratio=("peak_ratio", "mean"), evaluations=("evals_to_converge", "mean")
        ).reset_index()
        if peak_ratio is not None:
            scores["peak_ratio"] = list(map(peak_ratio, runs))
        scores["spent"] = scores.evaluations / [run.budget for run in runs]
        self.scores = pd.concat(scores[scores.algorithm == label] for label in self.labels)
        self.tests = {
            name: against_baseline(self.scores, name, self.baseline, measure.higher_is_better)
            for name, measure in MEASURES.items()
        }
        self._is_paper_s_count = peak_ratio is not None

    def tables(self) -> Iterator[tuple[str, pd.DataFrame, str, dict[str, str]]]:
        """Each one's name, content, caption and formats."""
        accuracies = sorted({accuracy for run in self.runs for accuracy in run.accuracies})
        listed = ", ".join(f"{accuracy:g}" for accuracy in reversed(accuracies))
        for name, (_, _, spec, meaning) in MEASURES.items():
            tests = self.tests[name]
            scope = f"averaged over the runs' accuracies ({listed})"
            if name == "peak_ratio" and self._is_paper_s_count:
                scope = "counted as in this script's tables"
            test = (
                f"{self.baseline} by the two-sided Wilcoxon rank-sum test at {ALPHA:.0%}, with "
                f"Holm's correction over {tests.p.count()} tests."
            )
            if not can_tell_apart(tests):
                test += " These runs are too few to show a difference: raise --runs."
            caption = (
                f"{meaning}, {scope}: mean ± standard deviation. + is better than, − worse than, "
                f"and = not told apart from {test}"
            )
            yield name, marked_table(tests, spec), caption, {}
            caption = (
                f"{meaning}, {scope}. The effect size A (Vargha and Delaney) is the chance that a "
                f"run beats one of the baseline, with a tie counting half. Tests are against {test}"
            )
            formats = {"mean": spec, "s.d.": spec, "A": ".2f", "p": ".2g", "p (Holm)": ".2g"}
            yield f"{name}_tests", tests, caption, formats

    def figures(self) -> Iterator[tuple[str, Figure]]:
        yield "run_lengths", figures.draw_run_lengths(self.runs, self.labels)
        responses = self._responses()
        for option, scores in responses.items():
            yield f"response_{option}", figures.draw_response(scores, option, RESPONSES)
        for page, problems in self._pages():
            runs = [run for run in self.runs if run.problem in problems]
            yield f"curves{page}", figures.draw_curves(runs, self.labels)
            for name, tests in self.tests.items():
                if (tests := tests[tests.problem.isin(problems)]).p.count():
                    effects = figures.draw_effects(tests, self.baseline, MEASURES[name].title)
                    yield f"{name}_effects{page}", effects
            for option, scores in responses.items():
                if len(scores := scores[scores.problem.isin(problems)]):
                    figure = figures.draw_response_by_problem(scores, option)
                    yield f"response_{option}_by_problem{page}", figure

    def _pages(self) -> Iterator[tuple[str, list[str]]]:
        problems, most = list(self.scores.problem.unique()), PROBLEMS_PER_FIGURE * MOST_FIGURES
        if len(problems) > most:
            print(f"Only the first {most} problems get panels; choose others with --problems.")
        for page, first in enumerate(range(0, len(problems[:most]), PROBLEMS_PER_FIGURE), 1):
            yield f"_{page}" if page > 1 else "", problems[first : first + PROBLEMS_PER_FIGURE]

    def _responses(self) -> dict[str, pd.DataFrame]:
        """By varied option: its variants' scores, with its `value` taken out of their labels."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for label, task in self.tasks.items():
            rows = self.scores[self.scores.algorithm == label]
            for option, value in task.varied.items():
                rest = ",".join(f"{name}={v}" for name, v in task.varied.items() if name != option)
                stem = label[: label.rindex(f"[{next(iter(task.varied))}=")]
                part = rows.assign(algorithm=f"{stem}[{rest}]" if rest else stem)
                part["value"] = pd.Series([value] * len(rows), rows.index, dtype=object)
                parts.setdefault(option, []).append(part)
        responses = {option: pd.concat(frames) for option, frames in parts.items()}
        return {option: rows for option, rows in responses.items() if len(set(rows.value)) > 1}
