"""What an experiment script works with: its flags, its runs, and its tables and figures.

A script reads::

    def main() -> None:
        experiment = Experiment.from_command_line("name", __doc__, ["nmmso"], problems, runs=50)
        runs = experiment.perform(experiment.tasks())
        experiment.table("peak_ratio", summarise(score_frame(runs)), "Mean peak ratio.")
        experiment.examine(runs)

It names algorithms only. Revisions and `--vary` multiply its tasks, and show in the runs' labels.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from niching.analysis.provenance import code_note
from niching.harness import flags
from niching.harness.methods import declared_options, method_name, split_revision
from niching.harness.runner import Backend, local_backend, obtain_runs, stored_runs
from niching.harness.snapshots import take_snapshots
from niching.harness.store import NewerRunError, Run, Store, safe_name
from niching.harness.tasks import Task
from niching.harness.trial import CodeMismatchError
from niching.harness.variants import Lineup, Variant
from niching.problems.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from niching.analysis.tables import Formats

MOST_FILMED = 12  # side by side
MOST_LISTED = 5  # algorithms whose unequal numbers of runs a caption spells out


class Experiment:
    """
    Attributes
    ----------
    algorithms, problems, runs
        The script's own, or as the flags chose. An algorithm is listed once, with no revision.
    is_comparing
        Whether the flags ask for two or more algorithms, revisions or variants.
    arguments
        All flags, with any that the script added.
    folder
        Where tables and figures go.
    """

    def __init__(
        self,
        name: str,
        arguments: argparse.Namespace,
        algorithms: Sequence[str],
        problems: Sequence[Problem],
        runs: int,
    ) -> None:
        self.arguments, self.quick = arguments, bool(arguments.quick)
        self.runs: int = arguments.runs or (flags.QUICK_RUNS if self.quick else runs)
        self.algorithms, self.problems = list(algorithms), list(problems)
        if arguments.problems is not None:
            self.problems = flags.select_problems(arguments.problems, problems)
        self._name, self._suite = name, list(problems)
        self._lineup: Lineup | None = None  # it loads every algorithm, so only if the flags need it
        if arguments.algorithms is not None or arguments.option or arguments.vary:
            if arguments.algorithms is not None:
                algorithms = flags.split_algorithms(arguments.algorithms)
            bounds = self.problems[0].bounds
            self._lineup = Lineup(algorithms, arguments.option, arguments.vary, bounds)
            self.algorithms = list(self._lineup.variants)
        is_chosen = arguments.algorithms is not None or bool(arguments.vary)
        self.is_comparing = is_chosen and sum(map(len, map(self._variants, self.algorithms))) > 1
        code_note()  # now, before anything is edited under the running script
        self.folder: Path = arguments.out / (f"{name}-quick" if self.quick else name)
        self._store = Store(arguments.out / "runs")
        self._backend = self._choose_backend()
        for folder in (self.folder, *([self._store.folder] if self._backend else [])):
            flags.make_writable(folder)
        self._obtained: list[list[Run]] = []
        self._unknown_options: dict[str, None] = {}  # a note for each that a revision lacks

    @classmethod
    def from_command_line(
        cls,
        name: str,
        description: str | None,
        algorithms: Sequence[str],
        problems: Sequence[Problem] | Callable[[argparse.Namespace], Sequence[Problem]],
        runs: int = 50,
        add_flags: Callable[[argparse.ArgumentParser], Any] | None = None,
        argv: Sequence[str] | None = None,
    ) -> "Experiment":
        """Read and check the flags. A mistake ends the program with one line, before any work."""
        parser = flags.Parser(description)
        flags.add_shared_flags(parser)
        if add_flags is not None:
            add_flags(parser)
        arguments = parser.parse_args(argv)
        try:
            suite = problems(arguments) if callable(problems) else problems
            return cls(name, arguments, algorithms, suite, runs)
        except ValueError as error:
            flags.fail(error)

    def tasks(
        self,
        algorithms: Iterable[str] | None = None,
        problems: Iterable[Problem] | None = None,
        runs: int | None = None,
        **fields: Any,
    ) -> list[Task]:
        """Each run of each algorithm's variants on each problem, less what the flags leave out.

        `runs` caps the experiment's number of runs. `fields` are further fields of `Task`.
        """
        names = {problem.name for problem in self.problems}
        chosen = self.problems if problems is None else list(problems)
        label = fields.pop("label", "")
        return [
            Task(
                variant.method, problem, run, varied=variant.varied, **fields,
                label=(label or method_name(method)) + variant.suffix,
            )
            for method in (self.algorithms if algorithms is None else algorithms)
            if self.arguments.algorithms is None or method in self.algorithms
            for variant in self._variants(method)
            for problem in chosen
            if self.arguments.problems is None or problem.name in names
            for run in range(1, min(self.runs, runs or self.runs) + 1)
        ]  # fmt: skip

    def perform(self, tasks: Iterable[Task]) -> list[Run]:
        """The tasks' runs, under the flags' seed and options. `--redraw` may leave some out."""
        runs = self._obtain(tasks := list(tasks))
        if tasks and not runs and not any(self._obtained):
            flags.fail(f"{self._store.folder} holds none of these runs; leave out --redraw", 1)
        self._obtained.append(runs)
        return runs

    def stored(self, tasks: Iterable[Task]) -> list[Run]:
        """Those of the tasks' runs that are in the store. Captions do not count them."""
        try:
            prepared = [self.as_flagged(task) for task in tasks]
            return stored_runs(prepared, self._store, self.arguments.allow_stale)
        except (NewerRunError, OSError) as error:
            flags.fail(error, 1)

    def as_flagged(self, task: Task) -> Task:
        """The task under `--seed`, `--option`, `--vary` and `--quick`."""
        flagged = self._lineup.options_of(task.method) if self._lineup else {}
        options = {**task.options, **flagged, **task.varied}
        if split_revision(task.method)[1]:  # the script may set an option that was added since
            for name in sorted(options.keys() - declared_options(task.method)._fields):
                self._unknown_options[f"{task.label} has no option {name}."] = None
                del options[name]
        budget = min(task.budget, flags.QUICK_BUDGET) if self.quick else task.budget
        return replace(task, options=options, budget=budget, seed=self.arguments.seed)

    def table(
        self,
        name: str,
        frame: "pd.DataFrame",
        caption: str,
        formats: "Formats" = ".3f",
        runs: Sequence[Run] | None = None,
    ) -> None:
        """Print a table, and write it as CSV, Markdown and LaTeX.

        The caption is completed with how `runs` (by default, all so far) were made.
        """
        from niching.analysis.tables import publish_table

        groups = self._obtained if runs is None else [runs]
        publish_table(frame, self.folder / name, f"{caption} {self._provenance(groups)}", formats)

    def figure(self, name: str, figure: "Figure") -> None:
        """Write a figure as PNG and PDF, and close it."""
        from niching.analysis.figures import save_figure

        if any(run.stale for runs in self._obtained for run in runs):
            figure.text(0, 1, "Stale: from code that has since been edited", color="red")
        save_figure(figure, self.folder / name)
        print(f"Figure: {self.folder / name}.png")

    def examine(
        self, runs: Sequence[Run], peak_ratio: Callable[[Run], float] | None = None
    ) -> None:
        """Compare, export and animate a script's main runs, as far as the flags ask.

        `peak_ratio` counts a run's optima, where the script's paper does so in a way of its own.
        Of runs with the same label, problem and number, the first is taken.
        """
        firsts: dict[tuple[str, str, int], Run] = {}
        for run in runs:
            firsts.setdefault((run.label, run.problem, run.run), run)
        runs = list(firsts.values())
        if self.is_comparing and len({run.label for run in runs}) > 1:
            self._compare(runs, peak_ratio)
        if self.arguments.ioh and runs:
            from niching.analysis.ioh_files import write_ioh

            write_ioh(path := self.folder / "iohanalyzer.zip", runs, self._name, self._suite)
            print(f"For IOHanalyzer: {path}")
        if self.arguments.animate:
            self._animate(runs)

    def _variants(self, method: str) -> list[Variant]:
        chosen = self._lineup.variants if self._lineup else {}
        return chosen.get(method, [Variant(method, "", {})])

    def _compare(self, runs: Sequence[Run], peak_ratio: Callable[[Run], float] | None) -> None:
        from niching.harness.compare import Comparison

        comparison = Comparison(runs, {run.label: run.task for run in runs}, peak_ratio)
        folder = self.folder / "comparison"
        folder.mkdir(exist_ok=True)
        for name, table, caption, formats in comparison.tables():
            self.table(f"{folder.name}/{name}", table, caption, formats, runs)
        for name, figure in comparison.figures():
            self.figure(f"{folder.name}/{name}", figure)

    def _animate(self, runs: Sequence[Run]) -> None:
        from niching.analysis.animation import write_animation

        tasks = [run.task for run in runs if run.run == 1]
        planes = {task.problem.name: task.problem for task in tasks if task.problem.dim == 2}
        if not planes:
            print("--animate films 2-D problems, and none is among these.")
        for name, problem in planes.items():
            filmed = [replace(t, measure=take_snapshots) for t in tasks if t.problem.name == name]
            if len(filmed) > MOST_FILMED:
                print(f"Only the first {MOST_FILMED} algorithms are filmed on {name}.")
            if films := self._obtain(filmed[:MOST_FILMED]):
                path = self.folder / f"animation_{safe_name(name)}.gif"
                write_animation(path, problem, films)
                print(f"Animation: {path}")

    def _obtain(self, tasks: Iterable[Task]) -> list[Run]:
        try:
            prepared = [self.as_flagged(task) for task in tasks]
            runs = obtain_runs(prepared, self._store, self._backend, self.arguments.allow_stale)
        except KeyboardInterrupt:
            flags.fail("interrupted. Finished runs are stored; the same command goes on.", 130)
        except (CodeMismatchError, NewerRunError, OSError) as error:
            flags.fail(error, 1)
        return runs

    def _choose_backend(self) -> Backend | None:
        if self.arguments.redraw:
            return None
        if self.arguments.scheduler is None:
            return local_backend(self.arguments.jobs)
        from niching.harness.cluster import cluster_backend

        return cluster_backend(self.arguments.scheduler)

    def _provenance(self, groups: Sequence[Sequence[Run]]) -> str:
        counts: dict[str, set[int]] = {}
        for runs in groups:
            for (label, *_), count in Counter((r.label, r.problem, r.budget) for r in runs).items():
                counts.setdefault(label, set()).add(count)
        if not counts:
            return ""
        span = _span(set.union(*counts.values()))
        if len(counts) <= MOST_LISTED and len(set(map(_span, counts.values()))) > 1:
            span += f" ({', '.join(f'{label} {_span(own)}' for label, own in counts.items())})"
        notes = [f"Our runs per problem: {span}; seed {self.arguments.seed}."]
        if self.quick:
            notes.append(f"Quick mode: at most {flags.QUICK_BUDGET} evaluations a run.")
        notes += [*(self._lineup.notes if self._lineup else []), *self._unknown_options]
        if stale := sum(run.stale for runs in groups for run in runs):
            notes.append(f"STALE: {stale} runs were made by code that has since been edited.")
        return " ".join(notes)


def _span(counts: set[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)})))
