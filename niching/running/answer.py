"""From what a run has found to its `Result`, in the user's own terms."""

import math
from typing import Any

import numpy as np

from niching.engine.findings import UNREFINED, Findings
from niching.engine.verify.statistics import unit_covariance
from niching.engine.verify.verdict import RUNS_OFF, Verdict
from niching.result import Result
from niching.running.messages import Ending, describe
from niching.running.source import Source
from niching.runtime.arrays import Floats


def as_result(source: Source, found: Findings, ending: Ending) -> Result:
    plan, verdicts, layout = source.plan, found.verdicts, source.outputs.layout
    count, width = len(verdicts), 1 + sum(layout) - layout.derivatives
    rows = np.reshape([verdict.row[:width] for verdict in verdicts], (count, width))
    is_refined = any(verdict.doubt not in (UNREFINED, RUNS_OFF) for verdict in verdicts)
    success = ending.is_over and not ending.stop and (count > 0 if plan.raw else is_refined)
    return Result(
        plan.box.to_objective(np.reshape([one.x for one in verdicts], (count, plan.box.dim))),
        -rows[:, 0] if plan.maximize else rows[:, 0].copy(),
        np.array([plan.raw or verdict.is_isolated for verdict in verdicts], bool),
        ending.evals,
        ending.replayed,
        success,
        describe(plan, source.outputs, found, ending),
        plan.method,
        confirmed=np.array([verdict.is_confirmed for verdict in verdicts], bool),
        coverage=found.coverage,
        nit=ending.turns,
        names=plan.names,
        group=np.array(found.groups, np.int64),
        **_local_models(
            source,
            verdicts
            if ending.is_over
            else [one._replace(quadratic=None, linear=None) for one in verdicts],
        ),
        **source.details(rows),
        _landscape=source.landscape(plan.raw or plan.tol is not None or not success),
    )


def _local_models(source: Source, verdicts: list[Verdict]) -> dict[str, Any]:
    """The keywords of `Result` that verification has measured."""
    plan, goal, layout = source.plan, source.plan.engine_goal(), source.outputs.layout
    shape, free = (len(verdicts), len(plan.box.bounds)), plan.box.free
    xerr, undetermined = np.full(shape, math.nan), np.zeros(shape, bool)
    eigenvalues = np.full(shape, math.nan, complex if plan.goal == "roots" else float)
    for i, verdict in enumerate(verdicts):
        if verdict.xerr is not None:
            xerr[i], xerr[i, free] = 0.0, verdict.xerr
        if verdict.undetermined is not None:
            undetermined[i, free] = verdict.undetermined
        known = goal.eigenvalues(verdict, layout)
        eigenvalues[i, : len(known)] = -known[::-1] if plan.maximize else known
    fields = {"xerr": xerr, "undetermined": undetermined, "eigenvalues": eigenvalues}
    if plan.goal == "fits":
        covariances = [_covariance(source, verdict) for verdict in verdicts]
        fields["cov"] = np.reshape(covariances, (*shape, shape[1]))
    return fields


def _covariance(source: Source, verdict: Verdict) -> Floats:
    """As SciPy's `curve_fit` defines it."""
    plan, layout, variables = source.plan, source.outputs.layout, len(source.plan.box.bounds)
    if verdict.linear is None:
        return np.full((variables, variables), math.nan)
    residuals = np.arange(1, 1 + layout.residuals)
    equalities = 1 + layout.residuals + layout.inequalities + np.arange(layout.equalities)
    undetermined = np.zeros(plan.box.dim, bool)
    for flags in (verdict.undetermined, verdict.neutral):  # along a ridge, or under a key
        undetermined |= False if flags is None else flags
    inner, parameters = unit_covariance(verdict.linear, residuals, equalities, undetermined)
    if not plan.absolute_sigma:
        freedom = layout.residuals - parameters
        scaled = inner * verdict.row[0] / freedom if freedom > 0 else inner * 0 + math.inf
        inner = np.where(np.isinf(inner), inner, scaled)
    covariance = np.zeros((variables, variables))
    covariance[np.ix_(plan.box.free, plan.box.free)] = inner
    return covariance
