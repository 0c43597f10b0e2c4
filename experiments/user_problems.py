"""The default calls against SciPy, on applications, fits, systems of equations and constraints.

With no flags: 20 runs of each solver on each problem, at several budgets. Runs are not stored.
The part `hard` has six large systems, and with --reference eleven published ones too.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import seaborn as sns
from joblib import Parallel, delayed

from niching.analysis.figures import panels, tick_counts
from niching.analysis.styles import line_styles
from niching.analysis.tables import Formats
from niching.experiments.published import read_published
from niching.harness import contest, flags, measures
from niching.harness.ablations import ABLATIONS
from niching.harness.contest import OURS, SHGO
from niching.harness.experiment import Experiment
from niching.problems import applications, constrained_suite, root_suite
from niching.problems.application_suite import HALVES
from niching.problems.crowded import crowded_suite
from niching.problems.hard_systems import large_systems, published_systems

APPLICATION_BUDGETS = (50, 100, 200, 500, 1000, 2000, 5000)  # for each variable
FIT_BUDGETS = (20, 50, 100, 200, 500, 1000)
ROOT_BUDGETS = {"a hundredth": 100, "a tenth": 10, "full": 1}  # divisors of the published ones
DEFAULT_BUDGET = 20_000  # for each variable
HARD_BUDGETS = (200, 2000)
FEW_VARIABLES = "up to 6 variables"
HALF_OF = {problem.name: half for half in HALVES for problem in applications(half)}
BUDGET, SHARE = "evaluations a variable", "share of optima found"


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line(
        "user_problems", __doc__, [], all_problems, runs=20, add_flags=add_flags, argv=argv
    )
    arguments = experiment.arguments
    if arguments.algorithms or arguments.scheduler or arguments.redraw:
        flags.fail("this script takes none of --algorithms, --scheduler and --redraw")
    for part in arguments.part or PARTS:
        PARTS[part](experiment)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", action="append", choices=PARTS, help="only this; may be repeated")
    parser.add_argument(
        "--reference", type=Path, metavar="FOLDER", help="holds polynomial_systems.json"
    )


def all_problems(arguments: argparse.Namespace) -> list[Any]:
    return [
        *applications(),
        *root_suite(),
        *large_systems(),
        *crowded_suite(),
        *_published(arguments),
    ]


def _published(arguments: argparse.Namespace) -> Sequence[Any]:
    return () if arguments.reference is None else published_systems(arguments.reference)


def study_applications(experiment: Experiment) -> None:
    title = "minimize, against L-BFGS-B from uniform starts (default and tight tolerances) and shgo"
    _curves(experiment, "applications", title, contest.minima_of, APPLICATION_BUDGETS)


def study_fits(experiment: Experiment) -> None:
    title = "least_squares, against SciPy's from uniform starts"
    _curves(experiment, "fits", title, contest.fits_of, FIT_BUDGETS)


def _curves(
    experiment: Experiment, name: str, title: str, arrange: Any, budgets: Sequence[int]
) -> None:
    problems = [p for p in applications() if p.has_residuals or arrange is contest.minima_of]
    budgets = budgets[:2] if experiment.quick else budgets
    scores = _scores(experiment, arrange, problems, lambda p: {b: b * p.dim for b in budgets})
    if scores.empty:
        return
    scores = scores.rename(columns={"budget": BUDGET})
    with_shgo = scores[scores.problem.isin(scores.problem[scores.solver == SHGO])]
    halves = scores[scores.solver != SHGO]
    sets = pd.concat(
        [halves.assign(set=halves.problem.map(HALF_OF)), with_shgo.assign(set=FEW_VARIABLES)]
    )
    table = sets.pivot_table("share", ["set", BUDGET], "solver", sort=False)
    table["our wrong points"] = sets[sets.solver == OURS].groupby(["set", BUDGET]).wrong.mean()
    caption = f"Share of the optima found by {title}. Wrong points are false or repeated, per run."
    _table(experiment, name, table, caption)
    each = scores[scores[BUDGET].isin([budgets[1], 200, 1000, 5000])]
    table = each.pivot_table("share", ["problem", "D"], [BUDGET, "solver"], sort=False)
    table = table.sort_index(axis=1, level=0, sort_remaining=False)
    _table(experiment, f"{name}_each", table, f"Share of the optima found by {title}.", ".2f")

    figure, axes = panels(sets.set.nunique(), sharey=True, size=(2.9, 2.5))
    styles = line_styles(sets.solver)
    for axis, (group, rows) in zip(axes, sets.groupby("set", sort=False)):
        sns.lineplot(
            rows, x=BUDGET, y="share", hue="solver", style="solver", errorbar=None, ax=axis,
            legend=axis is axes[-1], **styles,
        )  # fmt: skip
        axis.set(xscale="log", ylim=(0, 1.03), xlabel=BUDGET.capitalize())
        axis.set(title=group.capitalize(), ylabel=SHARE.capitalize())
        tick_counts(axis.xaxis)
    axes[-1].legend(frameon=False, fontsize="small")
    experiment.figure(name, figure)


def study_roots(experiment: Experiment) -> None:
    budgets = dict(list(ROOT_BUDGETS.items())[: 1 if experiment.quick else None])
    scores = _scores(
        experiment, contest.roots_of, root_suite(),
        lambda p: {name: p.budget // divisor for name, divisor in budgets.items()},
        rival_budget=lambda p: p.budget // 10,
    )  # fmt: skip
    if scores.empty:
        return
    table = _summary(scores, ["budget", "solver"], "root ratio").reset_index()
    published = read_published("root_finders").assign(budget="full")
    published["solver"] += " (published)"
    caption = (
        "roots on the 30 systems, against SciPy's least_squares (multistart) and hybr from uniform "
        "starts; least_squares stands in for hybr where a system is not square. A point counts "
        "for its nearest root only; the published figures use a laxer rule."
    )
    _table(experiment, "roots", pd.concat([table, published]), caption)
    each = scores.pivot_table("share", ["problem", "D"], ["budget", "solver"], sort=False)
    _table(experiment, "roots_each", each, "Root ratio on each system.")


def study_hard_systems(experiment: Experiment) -> None:
    published, budgets = (
        _published(experiment.arguments),
        [50] if experiment.quick else HARD_BUDGETS,
    )
    systems = {system.name: system for system in (*published, *large_systems())}
    scores = _scores(
        experiment, contest.against_hybr, [*systems.values()],
        lambda p: {budget: budget * p.dim for budget in budgets},
    ).rename(columns={"budget": BUDGET})  # fmt: skip
    if scores.empty:
        return
    is_published = scores.problem.isin([system.name for system in published])
    scores["roots"] = [systems[name].count for name in scores.problem]
    sets = [scores.assign(set=is_published.map({True: "published", False: "large"}))]
    sets += [scores.assign(set="both")] if published else []
    table = _summary(pd.concat(sets), ["set", BUDGET, "solver"], "root ratio")
    caption = "roots on hard polynomial systems, against SciPy's hybr from uniform starts."
    _table(experiment, "hard_systems", table, caption)
    each = scores.pivot_table("share", ["problem", "D", "roots"], [BUDGET, "solver"], sort=False)
    _table(experiment, "hard_systems_each", each, "Root ratio on each hard system.", ".2f")


def study_crowded(experiment: Experiment) -> None:
    budgets = [50] if experiment.quick else [DEFAULT_BUDGET // 2, DEFAULT_BUDGET]
    scores = _scores(
        experiment, lambda p: contest.minima_of(p)._replace(shgo=None), crowded_suite(),
        lambda p: {budget: budget * p.dim for budget in budgets},
    ).rename(columns={"budget": BUDGET})  # fmt: skip
    if not scores.empty:
        caption = (
            "minimize on Hansen's function, with 527 local minima, and Griewank's, with 529, "
            "against L-BFGS-B from uniform starts."
        )
        table = _summary(scores, ["problem", BUDGET, "solver"], SHARE)
        _table(experiment, "crowded", table, caption)


def study_constraints(experiment: Experiment) -> None:
    divisors = {"a tenth": 10} | ({} if experiment.quick else {"small": 1})
    scores = _scores(
        experiment, contest.feasible_minima_of, constrained_suite(),
        lambda p: {name: p.budget // divisor for name, divisor in divisors.items()},
    )  # fmt: skip
    if scores.empty:
        return
    with_shgo = scores[scores.problem.isin(scores.problem[scores.solver == SHGO])]
    sets = [scores[scores.solver != SHGO].assign(set="all"), with_shgo.assign(set=FEW_VARIABLES)]
    caption = (
        "minimize on the 18 constrained problems, at their small budgets and a tenth of those, "
        "against SLSQP from uniform starts and shgo."
    )
    table = _summary(pd.concat(sets), ["set", "budget", "solver"], "peak ratio")
    _table(experiment, "constraints", table, caption)
    each = scores.pivot_table("share", ["problem", "D"], ["budget", "solver"], sort=False)
    _table(experiment, "constraints_each", each, "Peak ratio on each constrained problem.")


def study_ablation(experiment: Experiment) -> None:
    """On smooth problems and small budgets. `hopscotch_study.py` has the one on rugged ground."""
    tuning, seed = applications("tuning"), experiment.arguments.seed
    sets = {
        "applications, 200": (contest.minima_of, tuning, 200),
        "applications, 1,000": (contest.minima_of, tuning, 1000),
        "large systems, 200": (contest.roots_of, large_systems(), 200),
        "crowded, 5,000": (contest.minima_of, crowded_suite(), 5000),
    }
    chosen = {problem.name for problem in experiment.problems}
    jobs = [
        (variant, name, arrange, problem, (130 if experiment.quick else evals) * problem.dim, run)
        for variant in list(ABLATIONS)[: 2 if experiment.quick else None]
        for name, (arrange, problems, evals) in sets.items()
        for problem in problems
        for run in range(experiment.runs)
        if problem.name in chosen
    ]
    outcomes = Parallel(experiment.arguments.jobs)(
        delayed(measures.known)(*job, seed, run, ABLATIONS[variant])
        for variant, _, *job, run in jobs
    )
    if jobs:
        scores = pd.DataFrame(outcomes).assign(
            variant=[j[0] for j in jobs], set=[j[1] for j in jobs]
        )
        caption = (
            "Share of the solutions found with one part of hopscotch left out, at so many "
            "evaluations a variable."
        )
        table = scores.pivot_table("score", "variant", "set", sort=False)
        _table(experiment, "ablation", table, caption)


def _scores(
    experiment: Experiment, arrange: Any, problems: Sequence[Any],
    budgets: Callable[[Any], dict[Any, int]],
    rival_budget: Callable[[Any], float] = lambda _: math.inf,
) -> pd.DataFrame:  # fmt: skip
    """A row for each problem, run, solver and budget."""
    chosen, seed = {problem.name for problem in experiment.problems}, experiment.arguments.seed
    jobs = [(p, run + 1) for run in range(experiment.runs) for p in problems if p.name in chosen]
    if jobs:  # compile here, once
        contest.hold(arrange, jobs[0][0], [50], seed, 0, rival_budget=0)
    outcomes = Parallel(experiment.arguments.jobs)(
        delayed(contest.hold)(arrange, p, [*budgets(p).values()], seed, run, rival_budget(p))
        for p, run in jobs
    )
    rows = []
    for (problem, _), tallies in zip(jobs, outcomes):
        labels = {calls: label for label, calls in budgets(problem).items()}
        for solver, calls, (share, false, repeated) in tallies:
            wrong = false + repeated if solver == OURS else math.nan
            rows.append((problem.name, problem.dim, solver, labels[calls], share, wrong))
    return pd.DataFrame(rows, columns=["problem", "D", "solver", "budget", "share", "wrong"])


def _summary(scores: pd.DataFrame, keys: list[str], ratio: str) -> pd.DataFrame:
    means = scores.assign(success=scores.share == 1).groupby(keys, sort=False)
    names = {"share": ratio, "success": "success rate", "wrong": "wrong points a run"}
    return means[list(names)].mean().rename(columns=names)


def _table(
    experiment: Experiment, name: str, table: pd.DataFrame, caption: str, formats: Formats = ".3f"
) -> None:
    caption += f" Runs per problem: {experiment.runs}; seed {experiment.arguments.seed}."
    experiment.table(name, table, caption, formats, [])


PARTS = {
    "applications": study_applications,
    "fits": study_fits,
    "roots": study_roots,
    "hard": study_hard_systems,
    "crowded": study_crowded,
    "constraints": study_constraints,
    "ablation": study_ablation,
}

if __name__ == "__main__":
    main()
