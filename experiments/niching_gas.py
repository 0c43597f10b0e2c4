"""Singh and Deb's comparison of eight niching GAs (GECCO 2006): Figures 1, 3 and 4, Tables 3 and 4,
the 25-variable humps, and time against population size.

--runs is the number of runs on P1 and P2. Each hump instance gets at most five.
"""

import argparse
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from niching.experiments import niching_gas_figures as figures
from niching.experiments.fitted import fitted_note
from niching.experiments.published import read_published
from niching.harness.experiment import Experiment
from niching.harness.flags import whole
from niching.harness.hump_protocol import CASES, METHODS, Case, hump_options
from niching.harness.store import Run
from niching.harness.tasks import Task
from niching.problems.humps import FOUND_WITHIN, PeakedProblem, decreasing_peaks, equal_peaks, hump

INSTANCES, STARTS = 10, 5
HUMP_TABLES = {5: "table3", 10: "table4", 25: "humps_25d"}
SCALING_SIZES, SCALING_GENERATIONS, SCALING_RUNS = (200, 400, 800, 1600, 3200, 6400), 30, 3


SCALING_CASE = CASES[4]
_5D, _10D, _25D = (case for case in CASES if case.peaks == 50)
_25D_APART = _25D._replace(spacing=1.0)

CONFINED = {"confined_mutation": True}  # as in Deb's real-coded GA of 2001
CROWDING_READINGS: dict[str, dict[str, Any]] = {"confined": CONFINED, "no": {"mutation": 0.0}}
# Other ways to read the paper: a name, a case, a method and the change to its options.
READINGS: tuple[tuple[str, Case, str, dict[str, Any]], ...] = (
    ("SBX with exchange", _5D, "clustering", {"exchange": 0.5}),
    ("SBX with exchange", _5D, "sharing", {"exchange": 0.5}),
    ("SBX without exchange", _10D, "clearing", {"exchange": 0.0}),
    ("SBX without exchange", _10D, "deterministic_crowding", {"exchange": 0.0}),
    ("SBX without exchange", _10D, "rts", {"exchange": 0.0}),
    ("mutation probability per variable", _10D, "deterministic_crowding", {"mutation": 10.0}),
    ("mutation probability per variable", _10D, "rts", {"mutation": 8.0}),
    ("no elitism", _10D, "clearing", {"elitist": False}),
    ("mutation confined by the nearer bound", _10D, "deterministic_crowding", CONFINED),
    ("the humps' radius", _5D, "sharing", {"radius": _5D.radius}),
    ("Table 2's 200 generations", _5D, "scga", {"generations": 200}),
    ("species distance three radii", _5D, "scga", {"species_distance": 3 * _5D.radius}),
    ("species distance a tenth of the radius", _5D, "scga", {"species_distance": _5D.radius / 10}),
    ("mutation probability per child", _25D, "clearing", {"mutation": 0.1}),
    ("mutation probability per child", _25D, "modified_clearing", {"mutation": 0.09}),
    ("humps that do not overlap", _25D_APART, "clearing", {}),
    ("humps that do not overlap", _25D_APART, "modified_clearing", {}),
)


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "niching_gas", __doc__, METHODS, suite, runs=50, add_flags=add_flags, argv=argv
    )
    experiment.figure("figure1", figures.example())
    runs = compare_on_five_peaks(experiment)
    humps = [compare_on_humps(experiment, dim) for dim in HUMP_TABLES]
    if tables := [table for table in humps if table is not None]:
        experiment.figure("peaks_found", figures.peaks_found(tables))
    compare_readings(experiment)
    measure_scaling(experiment)
    if experiment.is_comparing or experiment.arguments.ioh or experiment.arguments.animate:
        # The runs above are timed, and so keep no useful trace. These are scored as they go.
        tasks = [replace(run.task, accuracies=(FOUND_WITHIN,)) for run in runs]
        for dim in HUMP_TABLES:
            tasks += [replace(t, accuracies=(FOUND_WITHIN,)) for t in hump_tasks(experiment, dim)]
        experiment.examine(experiment.perform(tasks), share_of_peaks)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--instances", type=whole(1, 1000), metavar="N",
        help=f"hump instances per case (default: {INSTANCES}, or 1 with --quick)",
    )  # fmt: skip


def suite(arguments: argparse.Namespace) -> list[PeakedProblem]:
    humps = [problem for case in (*CASES, _25D_APART) for problem in instances(case, arguments)]
    return [equal_peaks(), decreasing_peaks(), *humps]


def instances(case: Case, arguments: argparse.Namespace) -> list[PeakedProblem]:
    count = arguments.instances or (1 if arguments.quick else INSTANCES)
    return [_instance(case, seed) for seed in range(1, count + 1)]


@functools.cache
def _instance(case: Case, seed: int) -> PeakedProblem:
    return hump(case.dim, case.peaks, case.radius, seed=seed, spacing=case.spacing)


def ga_tasks(
    experiment: Experiment,
    method: str,
    problems: Sequence[PeakedProblem],
    options: dict[str, Any],
    runs: int | None = None,
) -> list[Task]:
    """The eight GAs stop on their generations. Any other algorithm gets a plain GA's budget."""
    budget = options["population"] * (options["generations"] + 1)
    if method not in METHODS:
        return experiment.tasks([method], problems, runs, budget=budget)
    # One strict accuracy keeps the runner's own scoring out of the times.
    return experiment.tasks(
        [method], problems, runs, options=options, budget=2 * budget, accuracies=(1e-12,)
    )


def share_of_peaks(run: Run) -> float:
    return run.task.problem.peaks_found(run["xs"]) / len(run.task.problem.peaks.radii)


def score(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "method": run.label,
            "problem": run.problem,
            "peaks": len(run.task.problem.peaks.radii),
            "found": run.task.problem.peaks_found(run["xs"]),
            "seconds": run.seconds,
            "evals": run.evals,
        }
        for run in runs
    )


def compare_on_five_peaks(experiment: Experiment) -> list[Run]:
    problems, runs, others = [equal_peaks(), decreasing_peaks()], [], []
    for figure, problem, species_distance in zip(("figure3", "figure4"), problems, (0.01, 0.02)):
        tasks = []
        for method in experiment.algorithms:
            # In one dimension the other defaults are Table 2's.
            options: dict[str, Any] = {"population": 50, "generations": 200}
            if method == "scga":
                options["species_distance"] = species_distance
            tasks += (own := ga_tasks(experiment, method, [problem], options))
            for name, change in CROWDING_READINGS.items():
                others += experiment.perform(
                    replace(task, options=options | change, label=f"{task.label}, {name} mutation")
                    for task in own
                    if method == "deterministic_crowding" and not change.keys() & task.varied
                )
        performed = experiment.perform(tasks)
        if firsts := [run for run in performed if run.run == 1]:
            experiment.figure(figure, figures.populations(problem, firsts))
        runs += performed
    if not runs:
        return []
    found = score(runs + others).groupby(["problem", "method"], sort=False)["found"]
    measures = found.agg(**{"peaks held": "mean", "all five": lambda held: (held == 5).mean()})
    table = pd.concat({name: measures.loc[name] for name in measures.index.unique(0)}, axis=1)
    table["published", "all five, on both"] = _published_by_method()["holds_all"]
    caption = (
        "P1 and P2 with Table 2's settings: the mean number of peaks that have an individual "
        "within 0.015 after 200 generations, and the share of runs in which all five do. The "
        "clearings' elitism is FITTED to the published column."
    )
    experiment.table("five_peaks", table.rename_axis("method"), caption, ".2f", runs)
    return runs


def hump_tasks(experiment: Experiment, dim: int) -> list[Task]:
    tasks = []
    for case in (case for case in CASES if case.dim == dim):
        family = instances(case, experiment.arguments)
        for method in experiment.algorithms:
            tasks += ga_tasks(experiment, method, family, hump_options(method, case), STARTS)
    return tasks


def compare_on_humps(experiment: Experiment, dim: int) -> pd.DataFrame | None:
    runs = experiment.perform(hump_tasks(experiment, dim))
    if not runs:
        return None
    groups = score(runs).groupby(["peaks", "method"], sort=False)
    ours = groups.agg(
        runs=("found", "size"), found=("found", "mean"), found_sd=("found", "std"),
        seconds=("seconds", "mean"), seconds_sd=("seconds", "std"), evals=("evals", "mean"),
    )  # fmt: skip
    published = read_published("niching_gas").set_index(["dim", "peaks", "method"]).loc[dim]
    published = published.dropna(axis=1, how="all").reindex(ours.index)
    table = pd.concat({"ours": ours, "published": published}, axis=1)
    overlap = "These humps overlap: their centres need be only a radius apart. " * (dim == _25D.dim)
    caption = (
        f"Peaks found on the {dim}-variable humps: mean and standard deviation over instances and "
        f"starts. {overlap}Our times are CPU seconds a run; the paper's are from a 1.8 GHz "
        f"Pentium IV.{fitted_note(run.method for run in runs)}"
    )
    formats = dict.fromkeys(["found", "found_sd", "time", "time_sd"], ".2f") | {"evals": ",.0f"}
    experiment.table(HUMP_TABLES[dim], table, caption, formats, runs)
    return table.xs("found", axis=1, level=1).reset_index().assign(dim=dim)


def compare_readings(experiment: Experiment) -> None:
    published = read_published("niching_gas").set_index(["dim", "peaks", "method"])["found"]
    runs, rows = [], []
    for reading, case, method, change in READINGS:
        usual = instances(_25D if case == _25D_APART else case, experiment.arguments)
        problems, options = instances(case, experiment.arguments), hump_options(method, case)
        ours = experiment.perform(ga_tasks(experiment, method, usual, options, runs=1))
        other = experiment.perform(ga_tasks(experiment, method, problems, options | change, runs=1))
        if ours and other and not any(change.keys() & run.task.varied for run in other):
            means = [
                score(some).groupby("method", sort=False).found.mean() for some in (ours, other)
            ]
            for label, *found in pd.concat(means, axis=1).itertuples():
                rows.append([reading, case.dim, label, *found, published[case.dim, 50, method]])
            runs += [replace(run, label=f"{reading} {run.label}") for run in other]
    if rows:
        columns = ["reading", "variables", "method", "our reading", "this reading", "published"]
        count = len(instances(_5D, experiment.arguments))
        caption = f"Mean peaks found of 50 under other readings of the paper, on {count} instances."
        caption += (
            " Our reading is FITTED: it is the one that comes nearest to the paper's figures."
        )
        experiment.table("readings", pd.DataFrame(rows, columns=columns), caption, ".1f", runs)


def measure_scaling(experiment: Experiment) -> None:
    problems, runs, rows = instances(SCALING_CASE, experiment.arguments)[:1], [], []
    for method in (method for method in experiment.algorithms if method in METHODS):
        for size in SCALING_SIZES[:2] if experiment.quick else SCALING_SIZES:
            generations = 5 if experiment.quick else SCALING_GENERATIONS
            options = hump_options(method, SCALING_CASE)
            options |= {"population": size, "generations": generations}
            for run in experiment.perform(
                ga_tasks(experiment, method, problems, options, SCALING_RUNS)
            ):
                milliseconds = 1000 * run.seconds / (run.options["generations"] or np.nan)
                rows.append(
                    {"method": run.label, "N": run.options["population"], "ms": milliseconds}
                )
                runs.append(run)
    if not runs:
        return
    times = pd.DataFrame(rows).pivot_table("ms", "method", "N", aggfunc="min", sort=False)
    if len(times.columns) < 2 or times.isna().any(axis=None):  # --redraw found too few runs
        return
    experiment.figure("scaling", figures.scaling(times))
    largest = times.iloc[:, -4:]
    table = times.rename(columns="N = {}".format).rename_axis(columns=None)
    table["exponent"] = np.polyfit(np.log(largest.columns), np.log(largest.T), 1)[0]
    table["Table 1"] = _published_by_method()["complexity"]
    caption = (
        "CPU milliseconds a generation against population size N, on 20 humps in 10 variables "
        f"(the fastest run). The exponent of N is fitted to the last {largest.shape[1]} sizes."
    )
    experiment.table("scaling", table, caption, ".2f", runs)


def _published_by_method() -> pd.DataFrame:
    return read_published("niching_gas_methods").set_index("method")


if __name__ == "__main__":
    main()
