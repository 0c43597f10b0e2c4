"""Whether a change to the engine helped: one table, from the public calls, in a few minutes.

Save a run before the change, and set the next beside it:

    python experiments/scoreboard.py --save ../before.json
    python experiments/scoreboard.py --beside ../before.json --rows apps,systems --each

± is one standard error. A change is taken over the runs that both have, and * marks one of over
two standard errors. False points are confirmed and not in the answer, stray ones are neither, and
both are totals. A run that crashes scores 0. Seeds differ from those of the manual's tables, and
the held-out problems are left out.
"""

import argparse
import json
import math
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from niching.harness import contest, flags, measures
from niching.harness.guarded import Job, Outcome, perform_all
from niching.problems import applications, constrained_suite, root_suite
from niching.problems.crowded import crowded_suite
from niching.problems.hard_systems import large_systems, published_systems
from niching.problems.nist import nist_fits
from niching.problems.simulator_suite import simulators

FORMAT = 1
SEED = 20
FIRST_DISGUISED = 1_000_000  # the manual's table counts from 0
WORKERS_BUDGET = 8000
SMOOTH = ("heptane", "grid-4", "gaussian-mixture", "arm")
KINKED = ("planar-platform", "grid-4", "reactors")
ERRORS = ("false", "stray", "repeated")
FAULTS = ("missed", "inferior", "unconfirmed", "wrongly_isolated", "wrongly_ridge", "beyond_xerr")
SHOWN_CRASHES, SHOWN_PROBLEMS = 3, 12

# A row's name, then a problem's and a run's number, then that run's figures.
Runs = dict[tuple[str, int], dict[str, Any]]
Board = dict[str, Runs]


class Row(NamedTuple):
    """`jobs(run)` gives each problem's name and job. Rows that have the same job share its run."""

    name: str
    runs: int
    jobs: Callable[[int], dict[str, Job]]
    figure: str = "score"
    weight: str = ""  # the figure by which its mean is weighted
    notes: tuple[str, ...] = ()  # further figures, to be shown as totals or means


def rows(seed: int, reference: Path) -> Iterator[Row]:
    def known(name: str, runs: int, arrange: Any, problems: Any, budget: Any) -> Row:
        def jobs(run: int) -> dict[str, Job]:
            return {
                p.name: Job(measures.known, (arrange, p, budget(p), seed, run)) for p in problems
            }

        return Row(name, runs, jobs)

    def cec2013(divisor: int) -> Callable[[int], dict[str, Job]]:
        return lambda run: {
            f"F{n}": Job(measures.peak_ratio, (n, divisor, seed, run)) for n in range(1, 21)
        }

    def cec2026(run: int) -> dict[str, Job]:
        dims = {n: (2, 5, 10, 20)[(n + n // 9 * 2 + run) % 4] for n in range(1, 17)}
        return {
            f"P{n}-{d}D": Job(measures.robust_score, (n, d, seed, run)) for n, d in dims.items()
        }

    def workers(names: Sequence[str], is_kinked: bool) -> Callable[[int], dict[str, Job]]:
        return lambda run: {
            p.name: Job(measures.many_workers, (p, is_kinked, WORKERS_BUDGET, seed, run))
            for p in tuning
            if p.name in names
        }

    def any_units(run: int) -> dict[str, Job]:
        return {str(FIRST_DISGUISED + run): Job(measures.in_any_units, (FIRST_DISGUISED + run,))}

    def simulated(setting: str, fits: bool) -> Callable[[int], dict[str, Job]]:
        return lambda run: {
            p.name: Job(measures.simulated, (p, setting, seed, run))
            for p in simulators("tuning", fits)
        }

    def together(run: int) -> dict[str, Job]:
        return {
            p.name: Job(measures.simulated_together, (p, 50, 8, 8, seed, run))
            for p in simulators("tuning")
        }

    def nist(run: int) -> dict[str, Job]:
        return {fit.name: Job(measures.certified, (fit, seed, run)) for fit in nist_fits(reference)}

    tuning = applications("tuning")
    fits = [problem for problem in tuning if problem.has_residuals]
    yield known("apps-50", 3, contest.minima_of, tuning, lambda p: 50 * p.dim)
    yield known("apps-100", 3, contest.minima_of, tuning, lambda p: 100 * p.dim)
    yield known("apps-200", 10, contest.minima_of, tuning, lambda p: 200 * p.dim)
    yield known("apps-1000", 6, contest.minima_of, tuning, lambda p: 1000 * p.dim)
    yield known("fits-50", 10, contest.fits_of, fits, lambda p: 50 * p.dim)
    yield known("fits-200", 8, contest.fits_of, fits, lambda p: 200 * p.dim)
    yield known("systems-100th", 4, contest.roots_of, root_suite(), lambda p: p.budget // 100)
    yield known("systems-10th", 2, contest.roots_of, root_suite(), lambda p: p.budget // 10)
    yield known(
        "constraints", 4, contest.feasible_minima_of, constrained_suite(), lambda p: p.budget // 10
    )
    yield Row("cec2013-10th", 4, cec2013(10))
    yield Row("cec2013-full", 2, cec2013(1))
    yield Row("overhead", 2, cec2013(1), "overhead", weight="bare")
    yield Row("cec2026", 2, cec2026, notes=("precision",))
    for kind, names in {"smooth": SMOOTH, "kinked": KINKED}.items():
        yield Row(f"workers-{kind}-busy", 2, workers(names, kind == "kinked"), "busy")
        yield Row(f"workers-{kind}-found", 2, workers(names, kind == "kinked"), notes=("lead",))
    yield Row("units", 280, any_units, notes=(*FAULTS, "with_xerr"))
    for setting in measures.SIMULATOR_SETTINGS:
        yield Row(f"sim-{setting}", 5, simulated(setting, fits=False))
    for setting in ("20", "50-noisy"):
        yield Row(f"sim-fits-{setting}", 5, simulated(setting, fits=True))
    yield Row("sim-8-workers", 3, together, notes=("busy",))
    yield known("crowded", 2, contest.minima_of, crowded_suite(), lambda p: 20_000 * p.dim)
    yield known("hard-large", 2, contest.roots_of, large_systems(), lambda p: 2000 * p.dim)
    if reference.is_dir():
        systems = published_systems(reference)
        yield known("hard-published", 3, contest.roots_of, systems, lambda p: 2000 * p.dim)
        yield Row("nist", 1, nist, notes=("digits", "stderr_digits", "inferior"))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser().parse_args(argv)
    try:
        earlier = {} if arguments.beside is None else load(arguments.beside)
        chosen = choose(list(rows(arguments.seed, arguments.reference)), arguments.rows)
    except ValueError as error:
        flags.fail(error)
    if arguments.save is not None:
        flags.make_writable(arguments.save.parent)
    if arguments.show is not None:
        board = load(arguments.show)
        chosen = [row for row in chosen if row.name in board]
    else:
        board = perform(chosen, arguments)
    if arguments.save is not None:
        save(arguments.save, board)
    for row in chosen if arguments.each else ():
        print(each_problem(row, board[row.name], earlier.get(row.name, {})), end="\n\n")
    lines = [summary(row, board[row.name], earlier.get(row.name, {})) for row in chosen]
    print(aligned(lines))
    for line in dict.fromkeys(line for row in chosen for line in troubles(row, board[row.name])):
        print(line)


def parser() -> argparse.ArgumentParser:
    parser = flags.Parser(__doc__)
    add = parser.add_argument
    add("--rows", metavar="LIST", help="names of rows, or their beginnings, separated by commas")
    add("--scale", type=positive, default=1.0, metavar="X", help="multiplies each row's runs")
    add("--jobs", type=flags.whole(1, 1024), default=os.cpu_count() or 1, metavar="N")
    add("--seed", type=flags.whole(0, 2**32 - 1), default=SEED, metavar="N")
    add("--timeout", type=positive, default=300.0, metavar="SECONDS", help="for one run")
    add("--save", type=Path, metavar="FILE", help="write every run's figures there")
    add("--beside", type=Path, metavar="FILE", help="compare with what was saved there")
    add("--show", type=Path, metavar="FILE", help="run nothing: show what was saved there")
    add("--each", action="store_true", help="show each problem's own figures too")
    add(
        "--reference", type=Path, default=Path("../shared/reference"), metavar="FOLDER",
        help="holds nist.json and polynomial_systems.json; their rows are left out without it",
    )  # fmt: skip
    return parser


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number, not {text}")
    return float(text)


def choose(rows: list[Row], text: str | None) -> list[Row]:
    starts = ("",) if text is None else tuple(flags.split_list(text, "--rows"))
    for start in starts:
        if not any(row.name.startswith(start) for row in rows):
            raise ValueError(f"no row begins with {start!r}: {', '.join(r.name for r in rows)}")
    return [row for row in rows if row.name.startswith(starts)]


def perform(rows: Sequence[Row], arguments: argparse.Namespace) -> Board:
    plans = {
        row.name: {
            (problem, run): job
            for run in range(math.ceil(row.runs * arguments.scale))
            for problem, job in row.jobs(run).items()
        }
        for row in rows
    }
    jobs = list(dict.fromkeys(job for plan in plans.values() for job in plan.values()))
    finishing = perform_all(jobs, arguments.jobs, arguments.timeout)
    outcomes = dict(tqdm(finishing, total=len(jobs), leave=False, disable=not sys.stderr.isatty()))
    return {
        name: {key: _figures(outcomes[job]) for key, job in plan.items()}
        for name, plan in plans.items()
    }


def _figures(outcome: Outcome) -> dict[str, Any]:
    if outcome.error:
        return {"score": 0.0, "error": outcome.error, "seconds": outcome.seconds}
    return _typed(outcome.value) | {"seconds": outcome.seconds}


def _typed(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: str(n) if name == "error" else float(n) for name, n in figures.items()}


def save(path: Path, board: Board) -> None:
    rows = {
        name: [[*key, figures] for key, figures in runs.items()] for name, runs in board.items()
    }
    path.write_text(json.dumps({"format": FORMAT, "rows": rows}), encoding="utf-8")


def load(path: Path) -> Board:
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            flags.fail(f"{path} was saved by a later version of this script")
        return {
            name: {(problem, run): _typed(figures) for problem, run, figures in runs}
            for name, runs in content["rows"].items()
        }
    except OSError as error:
        flags.fail(f"cannot read {path}: {error.strerror}")
    except (ValueError, KeyError, TypeError, AttributeError):
        flags.fail(f"{path} was not written by --save")


def estimate(row: Row, runs: Runs) -> tuple[float, float]:
    """The mean of the row's figure, and its standard error. If every problem has several runs,
    that is the error for these very problems, and otherwise for problems of their kind."""
    runs = {key: figures for key, figures in runs.items() if row.figure in figures}
    if not runs:
        return math.nan, math.nan
    values = pd.Series([figures[row.figure] for figures in runs.values()])
    weights = np.array([figures.get(row.weight, 1.0) for figures in runs.values()])
    mean, problems = np.average(values, weights=weights), [problem for problem, _ in runs]
    variances = values.groupby(np.array(problems)).transform("var")
    if variances.isna().any():
        variances[:] = values.var()
    return mean, math.sqrt(variances.to_numpy() @ weights**2) / weights.sum()


def change(row: Row, runs: Runs, earlier: Runs) -> str:
    both = [k for k in runs if row.figure in runs[k] and row.figure in earlier.get(k, {})]
    if not both:
        return ""
    differences = {
        key: runs[key] | {row.figure: runs[key][row.figure] - earlier[key][row.figure]}
        for key in both
    }
    mean, error = estimate(row, differences)
    return _with_error(row, mean, error, "+") + " *" * bool(abs(mean) > 2 * error)


def summary(row: Row, runs: Runs, earlier: Runs, name: str = "") -> dict[str, str]:
    earlier = {key: figures for key, figures in earlier.items() if key in runs}

    def total(figure: str, is_mean: bool = False) -> str:
        def of(runs: Runs) -> str:
            values = [figures.get(figure, math.nan) for figures in runs.values()]
            values = [value for value in values if not math.isnan(value)]
            return (
                "" if not values else f"{np.mean(values):.3f}" if is_mean else f"{sum(values):.0f}"
            )

        return of(runs) + (f" ({of(earlier)})" if of(earlier) else "")

    line = {"row": name or row.name, "runs": str(len(runs))}
    line["now"] = _with_error(row, *estimate(row, runs))
    if earlier:
        line["before"] = _with_error(row, *estimate(row, earlier))
        line["change"] = change(row, runs, earlier)
    line["crashed"] = str(sum("error" in figures for figures in runs.values()) or "")
    if row.figure == "score":
        line |= {figure: total(figure) for figure in ERRORS} | {"CPU s": total("seconds")}
    notes = {note: total(note, note not in (*FAULTS, "with_xerr")) for note in row.notes}
    return line | {"notes": ", ".join(f"{note} {text}" for note, text in notes.items() if text)}


def each_problem(row: Row, runs: Runs, earlier: Runs) -> str:
    groups: dict[str, Runs] = defaultdict(dict)
    for key, figures in runs.items():
        groups[key[0]][key] = figures
    if row.name != "units":
        return f"{row.name}\n" + aligned([summary(row, g, earlier, n) for n, g in groups.items()])
    lines = [row.name]  # too many to show those that are right
    for key, figures in runs.items():
        if not figures["score"] or figures.get("beyond_xerr"):
            faults = [name for name in (*ERRORS, *FAULTS, "error") if figures.get(name)]
            was_right = earlier.get(key, {}).get("score")
            lines.append(f"{key[0]}  {', '.join(faults)}" + "  (was right)" * bool(was_right))
    return "\n".join(lines)


def troubles(row: Row, runs: Runs) -> Iterator[str]:
    crashes: dict[str, list[str]] = defaultdict(list)
    for (problem, run), figures in runs.items():
        if "error" in figures:
            crashes[figures["error"]].append(f"{problem} (run {run})")
    for error, names in list(crashes.items())[:SHOWN_CRASHES]:
        yield f"{row.name}: {len(names)} crashed, first {names[0]}: {error}"
    false = list(dict.fromkeys(key[0] for key, figures in runs.items() if figures.get("false")))
    if false and row.figure == "score":
        more = ", ..." * (len(false) > SHOWN_PROBLEMS)
        yield f"{row.name}: false points on {', '.join(false[:SHOWN_PROBLEMS])}{more}"


def aligned(lines: Sequence[dict[str, str]]) -> str:
    order = ("row", "runs", "now", "before", "change", *ERRORS, "crashed", "CPU s", "notes")
    columns = [name for name in order if any(line.get(name) for line in lines)]
    cells = [columns, *([line.get(name, "") for name in columns] for line in lines)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _with_error(row: Row, mean: float, error: float, sign: str = "") -> str:
    digits = 3 if row.figure == "score" else 1
    return f"{mean:{sign}.{digits}f}" + (f" ±{error:.{digits}f}" if math.isfinite(error) else "")


if __name__ == "__main__":
    main()
