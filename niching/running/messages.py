"""A result's message: what was found, every reason to doubt it, and what to do next."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from niching.engine.findings import LOCATED, UNREFINED, Findings
from niching.evaluation.outputs import Outputs
from niching.running.plan import Plan
from niching.showing.wording import counted

WELL_COVERED = 0.9
LISTED = 6  # variables
MANY_STARTS = 300  # that all led nowhere: evidence that a larger budget would not help


class Ending(NamedTuple):
    is_over: bool
    evals: int
    replayed: int
    turns: int
    limit: str  # the argument that ended the run, unless `stop` says what did
    stop: str
    wrong_derivative: tuple[float, float] | None
    journal_remark: str


def describe(plan: Plan, outputs: Outputs, found: Findings, ending: Ending) -> str:
    spent, count = counted(ending.evals, "evaluation", "evaluations"), len(found.verdicts)
    if not ending.is_over:
        return "In progress: these are the current solutions."
    if not count:
        sentences = [
            ending.stop and f"{ending.stop}.",
            _why_none(plan, outputs, found, ending, spent),
        ]
    elif plan.raw:
        held = f"{counted(count, 'solution', 'solutions')} as {plan.method} holds them"
        how = ending.stop or ("Reached max_time" if ending.limit == "max_time" else "Finished")
        sentences = [f"{how} after {spent}: {held}, neither merged nor refined."]
    elif ending.stop:
        points = counted(count, "point", "points")
        sentences = [
            f"{ending.stop} after {spent}. The best {points} so far may be unrefined, or repeat."
        ]
    else:
        sentences = [_what_was_found(plan, found, spent), *_doubts(plan, found, ending.limit)]
    if ending.wrong_derivative:
        sentences += [
            "jac disagrees with the function, and was not used: along one direction it gave a "
            "slope of {:.6g}, and differences gave {:.6g}.".format(*ending.wrong_derivative)
        ]
    return " ".join(filter(None, [*sentences, ending.journal_remark]))


def _why_none(plan: Plan, outputs: Outputs, found: Findings, ending: Ending, spent: str) -> str:
    best, thing = found.best, "root" if plan.goal == "roots" else "optimum"
    if not ending.evals:
        return f"No {thing}: nothing was evaluated."
    if best is None:
        culprit = "the objective or a constraint" if outputs.names else "the objective"
        return f"No {thing}: {culprit} was NaN or infinite at every point tried ({spent})."
    values = [f"{value:.6g}" for value in plan.box.to_objective(best.x[None])[0]]
    if plan.names is not None:
        values = [f"{name}={value}" for name, value in zip(plan.names, values)]
    point = f"[{', '.join(values[:LISTED] + ['...'] * (len(values) > LISTED))}]"
    is_thorough = found.coverage == 1 or (found.starts >= MANY_STARTS and not found.withheld)
    more = "" if is_thorough else f"Raise {ending.limit}, "
    if outputs.names and outputs.violations(best.row).max() > 0:
        name, miss = outputs.furthest_off(best.row)
        advice = f"{more}check the constraints, or widen the bounds."
        return (
            f"No feasible point in {spent}: at best, {name} is off by {miss:.3g}, at {point}. "
            f"{_capital(advice)}"
        )
    size = np.abs(outputs.residuals(best.row)).max()
    advice = f"{more}widen the bounds, or call least_squares for the best fit."
    untested = f" {counted(found.withheld, 'near miss was', 'near misses were')} left untested."
    return (
        f"No root in {spent}: the smallest residual was {size:.3g}, at {point}."
        f"{untested * (found.withheld > 0)} {_capital(advice)}"
    )


def _names(plan: Plan) -> tuple[str, str]:
    if plan.goal != "optima":
        return plan.goal[:-1], plan.goal
    return ("maximum", "maxima") if plan.maximize else ("minimum", "minima")


def _what_was_found(plan: Plan, found: Findings, spent: str) -> str:
    (one, many), verdicts = _names(plan), found.verdicts
    in_sets = [k for k, verdict in enumerate(verdicts) if verdict.undetermined is not None]
    single, sets = len(verdicts) - len(in_sets), len({found.groups[k] for k in in_sets})
    kind = {"optima": "global ", "fits": "best ", "roots": ""}[plan.goal] * (plan.tol != math.inf)
    parts, remarks = [counted(single, kind + one, kind + many)] * (single > 0), []
    if in_sets:
        points, is_root = counted(len(in_sets), "point", "points"), plan.goal == "roots"
        if sets == 1:
            shape = "curve or region of roots" if is_root else "ridge or plateau"
            parts += [f"a {one} that is not isolated (a {shape}, shown by {points})"]
        else:
            shapes = "curves or regions" if is_root else "ridges or plateaus"
            parts += [
                f"{sets} separate sets of {many} that are not isolated "
                f"({shapes}, shown by {points})"
            ]
        is_open = np.array([verdicts[k].undetermined for k in in_sets]).any(axis=0)
        names = [plan.names[j] if plan.names else f"x{j}" for j in plan.box.free[is_open]]
        listed = ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (
            len(names) > LISTED
        )
        remarks += [f" Not determined: {listed}."] * bool(names)
    noise = (
        f"; the objective is noisy (standard deviation about {found.noise:.1g}), and {many} that "
        "the noise hides are left out"
    )
    return f"Found {' and '.join(parts)} in {spent}{noise * (found.noise > 0)}.{''.join(remarks)}"


def _doubts(plan: Plan, found: Findings, limit: str) -> list[str]:
    budget = "The time (max_time)" if limit == "max_time" else "The budget (max_evals)"
    count, things = len(found.verdicts), _names(plan)[1]
    reasons = Counter(verdict.doubt for verdict in found.verdicts if not verdict.is_confirmed)
    unrefined, untested = reasons.pop(UNREFINED, 0), reasons.pop("", 0)
    located = reasons.pop(LOCATED, 0)

    def some(number: int) -> str:
        return f"{number:,} of them" if number < count else "it" if count == 1 else "them"

    sentences = [f"Could not confirm {some(n)}: {reason}." for reason, n in reasons.items()]
    if located:
        sentences += [
            f"A model of the evaluations located {some(located)}, to within about xerr, as is "
            "normal on a small budget: more evaluations would refine and confirm "
            f"{'it' if located == 1 else 'them'}."
        ]
    if unrefined == count:
        return [f"{budget} was too small to refine and confirm {some(count)}: raise it."]
    if unrefined + untested:
        sentences += [
            f"{budget} was too small to confirm {some(unrefined + untested)}: "
            "raise it, or see confirmed."
        ]
    if found.withheld:
        candidates = counted(found.withheld, "further candidate was", "further candidates were")
        sentences += [f"{candidates} left untested, and left out."]
    if found.runners_up:
        others = counted(len(found.runners_up), f"further {_names(plan)[0]}", f"further {things}")
        sentences += [
            f"Left out {others}, worse by only {max(found.runners_up):.2g}: "
            "a larger tol= counts such a difference as a tie."
        ]
    if found.coverage == 1:
        return [*sentences, "Every point was tried."]
    if found.are_still_coming:
        sentences += [
            f"{budget} ran out while new {things} were still turning up: raise it to find more."
        ]
    elif found.coverage < min(WELL_COVERED, plan.coverage or 1):
        if not (reasons and sum(reasons.values()) == count):
            sentences += [
                f"{budget} ran out before missed {things} could be ruled out: "
                "raise it to look further."
            ]
    else:
        unseen = math.ceil(1e4 * (1 - found.coverage)) / 100
        lever = "coverage" if found.coverage >= (plan.coverage or 1) else limit
        sentences += [
            f"Any that were missed draw at most {unseen:.3g}% of random starts (95% confidence): "
            f"raise {lever} to look for smaller basins."
        ]
    return sentences


def _capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
