"""Every local minimum from tens of evaluations a variable, beside an RBF loop, APOSMM and DFO-LS.

With no flags: 10 runs on each of 20 functions and 8 fits, and what 8 workers gain in simulated
time. APOSMM and DFO-LS take part if the `rivals` extra is installed.
The rivals' runs are kept, and are made again only if their code or the problems change.
"""

import argparse
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from niching.harness import flags, frugal_rivals, measures
from niching.harness.contest import OURS
from niching.harness.experiment import Experiment
from niching.harness.frugal_rivals import RIVALS
from niching.harness.measures import SIMULATOR_SETTINGS
from niching.problems import simulator_suite
from niching.problems.application_suite import HALVES
from niching.problems.simulator_suite import Simulator, simulators

WORKERS, WORKERS_EVALS = 8, 50
PARTS = ("minima", "fits", "workers")
HALF_OF = {
    p.name: half for half in HALVES for fits in (False, True) for p in simulators(half, fits)
}
MEASURE = (
    "A minimum is located by a returned point within 0.1 of the box, and within 2% of the spread "
    "of values. Any other point is stray. Columns are evaluations a variable; the noise is 0.1%."
)


def main(argv: Sequence[str] | None = None) -> None:
    problems: list[Any] = simulators() + simulators(fits=True)
    experiment = Experiment.from_command_line(
        "simulators", __doc__, [], problems, runs=10, add_flags=add_flags, argv=argv
    )
    arguments = experiment.arguments
    if arguments.algorithms or arguments.scheduler or arguments.redraw:
        flags.fail("this script takes none of --algorithms, --scheduler and --redraw")
    names = {problem.name for problem in experiment.problems}
    for part in arguments.part or PARTS:
        chosen = [problem for problem in simulators(fits=part == "fits") if problem.name in names]
        if chosen and part == "workers":
            study_workers(experiment, chosen)
        elif chosen:
            study_solvers(experiment, part, chosen)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", action="append", choices=PARTS, help="only this; may be repeated")
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="for the rivals' runs; default: OUT/runs/rivals",
    )


def study_solvers(experiment: Experiment, name: str, problems: Sequence[Simulator]) -> None:
    arguments, solvers = experiment.arguments, [OURS]
    cache = arguments.cache or arguments.out / "runs" / "rivals"
    try:
        flags.make_writable(cache)
    except ValueError as error:
        flags.fail(error)
    for label, rival in RIVALS.items():
        if rival.is_for_fits == problems[0].is_fit and rival.is_installed:
            solvers.append(label)
        elif rival.is_for_fits == problems[0].is_fit:
            print(f"{label} is left out, as it needs {' and '.join(rival.needs)}.")
    settings = list(SIMULATOR_SETTINGS)[: 1 if experiment.quick else None]
    runs = pd.DataFrame(
        Parallel(arguments.jobs)(
            delayed(_scored)(solver, problem, setting, arguments.seed, run + 1, cache)
            for run in range(experiment.runs)
            for problem in problems
            for solver in solvers
            for setting in settings
        )
    )
    shares = runs.pivot_table("score", ["half", "solver"], "setting", sort=False)
    strays = runs.pivot_table("stray", ["half", "solver"], "setting", sort=False)
    table = pd.concat({"share located": shares, "stray points a run": strays}, axis=1)
    call = "least_squares" if problems[0].is_fit else "minimize"
    _table(experiment, name, table, f'{call} with find="all", on outputs of six digits. {MEASURE}')
    each = runs.pivot_table("score", ["problem", "D", "minima"], ["setting", "solver"], sort=False)
    each = each.sort_index(axis=1, level=0, sort_remaining=False)
    _table(experiment, f"{name}_each", each, "Share of the minima located, on each problem.")


def _scored(
    solver: str, problem: Simulator, setting: str, seed: int, run: int, cache: Path
) -> dict[str, Any]:
    with threadpool_limits(1):
        if solver == OURS:
            figures = measures.simulated(problem, setting, seed, run)
        else:
            figures = measures.located(problem, _rival(solver, problem, setting, seed, run, cache))
    sizes = {"D": problem.dim, "minima": len(problem.optima)}
    names = {"solver": solver, "problem": problem.name, "half": HALF_OF[problem.name]}
    return figures | sizes | names | {"setting": setting}


def _rival(solver: str, problem: Simulator, setting: str, seed: int, run: int, cache: Path) -> Any:
    """The points that a rival returns, from the cache if they are there."""
    evals, noise = SIMULATOR_SETTINGS[setting]
    code = b"".join(Path(str(m.__file__)).read_bytes() for m in (frugal_rivals, simulator_suite))
    key = repr((solver, problem.name, evals, noise, seed, run)).encode()
    path = cache / f"{hashlib.sha256(code + key).hexdigest()[:24]}.json"
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):  # not there yet, or cut short
        pass
    stream = measures.stream(problem.name, seed, run)
    function = problem.printed(noise, np.random.default_rng([*stream, 1]))
    lows, widths = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)
    points = lows + widths * RIVALS[solver].search(
        lambda u: function(lows + widths * u), problem.dim, evals * problem.dim,
        np.random.default_rng(stream),
    )  # fmt: skip
    path.write_text(json.dumps(points.tolist()), encoding="utf-8")
    return points


def study_workers(experiment: Experiment, problems: Sequence[Simulator]) -> None:
    ways = [(1, None), (WORKERS, None), (WORKERS, WORKERS), (WORKERS, 2 * WORKERS)]
    jobs = [(p, *way, run + 1) for run in range(experiment.runs) for p in problems for way in ways]
    seed, rows = experiment.arguments.seed, []
    outcomes = Parallel(experiment.arguments.jobs)(
        delayed(measures.simulated_together)(p, WORKERS_EVALS, workers, batch, seed, run)
        for p, workers, batch, run in jobs
    )
    for (problem, workers, batch, _), figures in zip(jobs, outcomes):
        rows.append(
            figures | {"half": HALF_OF[problem.name], "workers": workers, "batch": str(batch)}
        )
    names = {"busy": "times as fast", "score": "share located", "stray": "stray points a run"}
    means = pd.DataFrame(rows).groupby(["half", "workers", "batch"], sort=False)[list(names)].mean()
    caption = (
        f"Workers in simulated time, at {WORKERS_EVALS} evaluations a variable. Each evaluation "
        "takes between 0.5 and 1.5 times the mean."
    )
    _table(experiment, "workers", means.rename(columns=names), caption)


def _table(experiment: Experiment, name: str, table: pd.DataFrame, caption: str) -> None:
    caption += f" Runs per problem: {experiment.runs}; seed {experiment.arguments.seed}."
    experiment.table(name, table, caption, ".2f", [])


if __name__ == "__main__":
    main()
