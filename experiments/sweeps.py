"""`sweep` on diagrams with known answers, beside pycont-lite if that is installed.

`sweep` gets the function and the box. pycont-lite follows what is connected to one root, so it gets
a root near the lower end of the range as well.
"""

import contextlib
import importlib.util
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import root

from niching.harness import flags
from niching.harness.experiment import Experiment
from niching.problems.bifurcations import Family, families
from niching.runtime.arrays import Floats
from niching.sweeping import sweep

QUICK_FAMILIES = 2
MATCH = 1e-2  # of the parameter's range: an event this near to a true one is that one
DISTINCT = 0.02  # of the largest variable: roots that are nearer are one
RIVAL_STEPS = {"ds_min": 1e-6, "ds_max": 0.05, "ds_0": 0.01, "n_steps": 500}
RIVAL_KINDS = {"LP": "fold", "BP": "branch point", "HB": "hopf"}
RIVAL_EVALS = 300_000


class Drawn(NamedTuple):
    curves: list[tuple[Floats, Floats]]  # p (k,) and x (k, D)
    events: list[tuple[str, float, Floats]]


class OutOfBudget(BaseException):
    """The rival catches every ordinary exception."""


def by_sweep(family: Family, fun: Callable[..., Any], rng: list[int]) -> Drawn:
    diagram = sweep(
        fun, family.bounds, family.parameter, periodic=family.periodic,
        max_evals=family.max_evals, rng=np.random.default_rng(rng), progress=False,
    )  # fmt: skip
    return Drawn([(one.p, one.x) for one in diagram.branches], [*diagram.events])


def by_pycont(family: Family, fun: Callable[..., Any], rng: list[int]) -> Drawn:
    import pycont

    p, guess = family.start
    start = root(family.fun, guess, (p,), tol=1e-13).x
    settings = {
        "param_min": family.parameter[0],
        "param_max": family.parameter[1],
        "hopf_detection": bool(family.events.get("hopf")),
        "analyze_stability": False,  # in one variable it fails under recent NumPy
        "limit_cycle_continuation": False,
        "seed": rng[-1],
    }
    with contextlib.redirect_stdout(io.StringIO()):
        found = pycont.arclengthContinuation(
            fun, start, p, **RIVAL_STEPS, solver_parameters=settings, verbosity="off"
        )
    events = [(RIVAL_KINDS[e.kind], e.p, e.u) for e in found.events if e.kind in RIVAL_KINDS]
    return Drawn([(one.p_path, one.u_path) for one in found.branches], events)


def measure(method: Callable[..., Drawn], family: Family, rng: list[int]) -> dict[str, float]:
    evals, has_failed = 0, False

    def counted(x: Floats, p: float) -> Floats:
        nonlocal evals
        if evals == RIVAL_EVALS:
            raise OutOfBudget
        evals += 1
        return np.asarray(family.fun(x, p))

    try:
        with warnings.catch_warnings(action="ignore"):
            drawn = method(family, counted, rng)
    except (OutOfBudget, Exception):
        if method is by_sweep:
            raise
        drawn, has_failed = Drawn([], []), True
    roots = sum(min(_roots_at(family, drawn, p), count) for p, count in family.counts.items())
    shares = {"roots": roots / sum(family.counts.values()), "failed": has_failed}
    return {"evaluations": evals} | shares | _judge_events(family, drawn)


def _roots_at(family: Family, drawn: Drawn, p: float) -> int:
    """The distinct points in the box at which the curves pass that value."""
    (low, high), points = np.transpose(family.bounds), []
    for ps, xs in drawn.curves:
        xs = np.unwrap(xs, axis=0) if family.periodic else xs
        for k in np.flatnonzero((ps[:-1] > p) != (ps[1:] > p)):
            x = xs[k] + (p - ps[k]) / (ps[k + 1] - ps[k]) * (xs[k + 1] - xs[k])
            if family.periodic or ((low <= x) & (x <= high)).all():
                points.append(np.exp(1j * x) if family.periodic else x)
    return len(_distinct(points))


def _distinct(points: list[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for point in points:
        if all(abs(point - other).max() > DISTINCT * abs(np.array(points)).max() for other in kept):
            kept.append(point)
    return kept


def _judge_events(family: Family, drawn: Drawn) -> dict[str, float]:
    """Repeats of a true event are not held against a method."""
    errors, false, width = [], 0, float(np.ptp(family.parameter))
    for kind, true in family.events.items():
        told = [p for name, p, _ in drawn.events if name == kind]
        false += sum(all(abs(p - q) > MATCH * width for q in true) for p in told)
        for p in true:
            nearest = min(told, key=lambda q, p=p: abs(p - q), default=np.inf)  # type: ignore[misc]
            if abs(nearest - p) <= MATCH * width:
                errors.append(abs(nearest - p) / width)
                told.remove(nearest)
    count = sum(map(len, family.events.values()))
    share = len(errors) / count if count else np.nan
    return {"events": share, "false events": false, "error": max(errors, default=np.nan)}


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment.from_command_line("sweeps", __doc__, [], [], runs=3, argv=argv)
    arguments = experiment.arguments
    if arguments.algorithms or arguments.scheduler or arguments.redraw:
        flags.fail("this script takes none of --algorithms, --scheduler and --redraw")
    methods = {"sweep": (by_sweep, experiment.runs)}
    if importlib.util.find_spec("pycont") is not None and not experiment.quick:
        methods["pycont-lite"] = by_pycont, 1
    chosen = list(families().items())[: QUICK_FAMILIES if experiment.quick else None]
    runs = pd.DataFrame(
        {"problem": name, "method": label} | measure(method, family, [arguments.seed, run + 1])
        for name, family in chosen
        for label, (method, count) in methods.items()
        for run in range(count)
    )
    formats = {"evaluations": ",.0f", "roots": ".2f", "events": ".2f", "false events": ".1f"}
    summary = dict.fromkeys(formats, "mean") | {"error": "max", "failed": "sum"}
    caption = (
        "Diagrams with known answers. Roots: the share that the branches pass through, at two or "
        "three values of the parameter. Events: the share of folds, branch points and Hopf points "
        f"placed within {MATCH:g} of the parameter's range; error is the worst of those, as a "
        f"share of it. sweep spends the budget that it is given; runs: {experiment.runs}. "
        "pycont-lite runs once, from one root, with steps of up to "
        f"{RIVAL_STEPS['ds_max']} in the problem's own units, no stability analysis, and Hopf "
        "detection only where there is one. It has failed if it raises an error "
        f"or passes {RIVAL_EVALS:,} evaluations."
    )
    table = runs.groupby(["problem", "method"], sort=False).agg(summary)
    experiment.table("sweeps", table, caption, formats | {"error": ".0e", "failed": "d"}, [])


if __name__ == "__main__":
    main()
