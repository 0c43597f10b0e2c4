"""Whether `confirmed` can be trusted in any units, box and precision, and on NIST's regressions.

With no flags: 10,000 generated problems with exact answers, and the numbers of those that failed.
`--show N` describes one of them, and what the call returns. With `--reference`, NIST's 27 fits too.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from niching.harness import flags, measures
from niching.harness.experiment import Experiment
from niching.problems.any_units import EVALS_PER_VARIABLE, Disguised, disguised
from niching.problems.nist import nist_fits
from niching.problems.oracle import NOWHERE, judge, owner

NIST_RUNS = 5
QUICK_PROBLEMS = 8
WIDTHS = {1e3: "up to 1e3", 1e6: "1e3 to 1e6", math.inf: "over 1e6"}
SHOWN_NUMBERS = 60


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "any_units", __doc__, [], [], runs=10_000, add_flags=add_flags, argv=argv
    )
    arguments = experiment.arguments
    if arguments.algorithms or arguments.scheduler or arguments.redraw:
        flags.fail("this script takes none of --algorithms, --scheduler and --redraw")
    if arguments.show is not None:
        show(arguments.show, arguments.evals)
        return
    parts = arguments.part or ["generated", *["nist"] * (arguments.reference is not None)]
    if "nist" in parts:
        study_nist(experiment)
    if "generated" in parts:
        study_generated(experiment)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, flags.whole(0, 2**62)
    add("--part", action="append", choices=["generated", "nist"], help="only this")
    add("--first", type=number, default=0, metavar="N", help="the first problem's number")
    add("--show", type=number, metavar="N", help="describe and solve this problem alone")
    add(
        "--evals",
        type=flags.whole(1, 10**7),
        default=EVALS_PER_VARIABLE,
        metavar="N",
        help="for each variable",
    )
    add("--reference", type=Path, metavar="FOLDER", help="holds nist.json")


def show(number: int, evals: int) -> None:
    problem = disguised(number)
    print(problem, end="\n\n", flush=True)
    result = measures.solve_disguised(number, evals)
    print(result.message)
    for row, x in enumerate(result.xl):
        solution, natural = owner(problem, x), problem.shape.coordinates(problem.natural(x))
        marks = [name for name in ("confirmed", "isolated") if result[name][row]]
        marks.append("at no solution" if solution == NOWHERE else f"at solution {solution + 1}")
        print(f"  {x.tolist()}: {', '.join(marks)}; along the profiles {np.round(natural, 6)}")
    print("Along the profiles, the solutions are at")
    for spots in problem.shape.solutions:
        print(f"  {np.round([spot.place for spot in spots], 6)}")
    print("Faults:", judge(problem, result).faults or "none")


def study_generated(experiment: Experiment) -> None:
    arguments = experiment.arguments
    count = arguments.runs or (QUICK_PROBLEMS if experiment.quick else experiment.runs)
    numbers = range(arguments.first, arguments.first + count)
    jobs = (delayed(_judged)(number, arguments.evals) for number in numbers)
    runs = pd.DataFrame(Parallel(arguments.jobs)(jobs), numbers)
    groups = [("all", "", runs)]
    for aspect in ("call", "limit", "precision", "box over features"):
        groups += [(aspect, str(kind), rows) for kind, rows in runs.groupby(aspect)]
    table = pd.DataFrame({"by": by, "kind": kind} | _totals(rows) for by, kind, rows in groups)
    caption = (
        f"Generated problems {numbers[0]:,} to {numbers[-1]:,}, at {arguments.evals:,} "
        "evaluations a variable. A run is wholly right if it returns each solution once, confirmed "
        "and rightly marked as isolated or not, and nothing else. The other columns count runs."
    )
    name = "generated" + f"_{arguments.evals}" * (arguments.evals != EVALS_PER_VARIABLE)
    experiment.table(name, table, caption, {"wholly right": ".3f"}, [])
    for fault in runs.loc[:, "false":"beyond_xerr"].columns.drop("with_xerr"):
        if failed := runs.index[runs[fault] > 0].tolist():
            listed = " ".join(map(str, failed[:SHOWN_NUMBERS])) + " ..." * (
                len(failed) > SHOWN_NUMBERS
            )
            print(f"{fault} ({len(failed)}): {listed}")


def _judged(number: int, evals: int) -> dict[str, Any]:
    try:
        return _aspects(disguised(number)) | measures.in_any_units(number, evals)
    except Exception as error:
        error.add_note(f"This was the generated problem {number}.")
        raise


def _aspects(problem: Disguised) -> dict[str, Any]:
    is_all = problem.find == "all"
    call = "minimize, maximize" if problem.goal == "optima" else problem.call
    return {
        "call": call + ', find="all"' * is_all,
        "limit": problem.limit,
        "precision": problem.precision.name,
        "box over features": next(name for top, name in WIDTHS.items() if problem.width <= top),
    }


def _totals(runs: pd.DataFrame) -> dict[str, Any]:
    return {
        "runs": len(runs),
        "wholly right": runs.score.mean(),
        "false point": (runs.false > 0).sum(),
        "miss": (runs.missed > 0).sum(),
        "repeat": (runs.repeated > 0).sum(),
        "wrong isolated": (runs.wrongly_isolated + runs.wrongly_ridge > 0).sum(),
        "error over xerr": (runs.beyond_xerr > 0).sum(),
    }


def study_nist(experiment: Experiment) -> None:
    arguments = experiment.arguments
    if arguments.reference is None:
        flags.fail("NIST's fits need --reference, a folder that holds nist.json")
    try:
        fits = nist_fits(arguments.reference)[: 2 if experiment.quick else None]
    except ValueError as error:
        flags.fail(error)
    count = min(experiment.runs, NIST_RUNS)
    jobs = [(fit, run + 1) for fit in fits for run in range(count)]
    grades = Parallel(arguments.jobs)(
        delayed(measures.certified)(fit, arguments.seed, run) for fit, run in jobs
    )
    runs = pd.DataFrame(grades).assign(problem=[fit.name for fit, _ in jobs])
    columns = {
        "solved": ("score", "mean"),
        "median digits": ("digits", "median"),
        "least digits": ("digits", "min"),
        "median digits of stderr": ("stderr_digits", "median"),
        "least digits of stderr": ("stderr_digits", "min"),
        "false fits": ("false", "sum"),
        "local fits": ("inferior", "sum"),
    }
    caption = (
        f"least_squares on NIST's certified regressions, each parameter from 0 to ten times its "
        f"size, at {measures.NIST_EVALS:,} evaluations a variable. Digits are those of the least "
        "accurate parameter, in the runs that solved it. From a false fit SciPy descends further; "
        f"a local one is a minimum, but not the lowest. Runs per problem: {count}."
    )
    formats = dict.fromkeys(columns, ".1f") | {
        "solved": ".3f",
        "false fits": "d",
        "local fits": "d",
    }
    for name, rows in {"nist": runs.assign(problem=f"all {len(fits)}"), "nist_each": runs}.items():
        experiment.table(name, rows.groupby("problem").agg(**columns), caption, formats, [])


if __name__ == "__main__":
    main()
