"""`saddles`."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, Unpack, cast

import numpy as np

from niching.algorithms import hopscotch
from niching.arguments.inputs import MAX_EVALS
from niching.arguments.keywords import Keywords, spelled_out
from niching.engine.findings import QUIET
from niching.engine.network import Network
from niching.engine.search import Search
from niching.engine.strategies.climbing import Climbing
from niching.engine.strategies.openings import Legacy
from niching.engine.verify.saddle import modes_of
from niching.engine.verify.verdict import Verdict
from niching.network import Saddles, parts_of
from niching.running.plan import Plan
from niching.running.run import Run
from niching.running.solve import solve
from niching.runtime.arrays import Ints
from niching.showing.wording import counted

MAX_VARIABLES = 300  # every step of a climb takes a dense matrix apart


@spelled_out
def saddles(
    func: Callable[..., Any], bounds: Any, args: Any = (), **keywords: Unpack[Keywords]
) -> Saddles:
    """Find the minima of a smooth function, the saddles between them, and what each saddle joins.

    A saddle here has exactly one direction that leads downhill. The arguments are those of
    `minimize`, for up to 300 variables, but with no `constraints`, integers or `raw`. All are
    sought, unless `tol` keeps the search to what lies within that of the lowest minimum.

    Returns
    -------
    Saddles
        A `Result` of the saddles, lowest first, which also has `minima` and `connects`.

    Examples
    --------
    >>> result = saddles(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, [(-2, 2)] * 2, max_evals=1000)
    >>> result.funl.round(6).tolist(), result.connects.tolist()
    ([1.0], [[0, 1]])
    """
    if keywords.get("tol") is None:
        if keywords.get("find") == "global":
            raise ValueError('saddles has no use for find="global": give tol for the low ones only')
        keywords.setdefault("find", "all")
    return cast(Saddles, solve(saddles, func, bounds, args, keywords, new_run=_SaddleRun))


# `find` has another default here.
_signature = saddles.__signature__  # type: ignore[attr-defined]
saddles.__signature__ = _signature.replace(  # type: ignore[attr-defined]
    parameters=[
        one.replace(default="all") if one.name == "find" else one
        for one in _signature.parameters.values()
    ]
)


class _SaddleRun(Run):
    def __init__(self, plan: Plan, *rest: Any) -> None:
        _check(plan)
        super().__init__(plan, *rest)

    def _forget(self) -> None:
        super()._forget()
        self._network: Network | None = None

    def _play(self, search: Search, legacy: Legacy | None) -> None:
        # However small the budget, climbs need converged minima, and not a model's estimates.
        search.brief = search.brief._replace(budget=MAX_EVALS)
        climbing = Climbing(search)
        self._network = climbing.network
        hopscotch.play(search, legacy, climbing.accounts())

    def _summary(self) -> str:
        count = 0 if self._network is None else len(self._network.saddles)
        return ", ".join(filter(None, [counted(count, "saddle") * (count > 0), super()._summary()]))

    def _result(self, is_over: bool) -> Saddles:
        minima, network = super()._result(is_over), self._network
        verdicts, connects = [], np.zeros((0, 2), np.int64)
        with np.errstate(all="ignore"):
            if network is not None:
                found = network.saddles
                verdicts = [one.verdict for one in found]
                connects = network.connections(found, self._findings().verdicts)
            fields = self._fields(verdicts, is_over)
        for name in ("nfev", "replayed", "method", "nit", "njev", "names", "_landscape"):
            fields[name] = getattr(minima, name)
        result = Saddles(
            **fields, minima=minima, connects=connects, message=minima.message,
            success=minima.success and bool(verdicts),
        )  # fmt: skip
        if is_over and len(minima.xl):
            result.message = " ".join(filter(None, self._sentences(result, verdicts)))
        return result

    def _fields(self, verdicts: list[Verdict], is_over: bool) -> dict[str, Any]:
        box = self.plan.box
        xerr, eigenvalues = np.full((2, len(verdicts), len(box.bounds)), math.nan)
        for i, verdict in enumerate(verdicts):
            if verdict.xerr is not None:
                xerr[i], xerr[i, box.free] = 0.0, verdict.xerr
            if verdict.quadratic is not None and is_over:
                eigenvalues[i, : len(verdict.quadratic.basis)] = modes_of(verdict.quadratic)[0]
        is_confirmed = np.array([one.is_confirmed for one in verdicts], bool)
        return {
            "xl": box.to_objective(np.reshape([one.x for one in verdicts], (len(xerr), box.dim))),
            "funl": np.array([one.row[0] for one in verdicts], float),
            "isolated": is_confirmed.copy(),
            "confirmed": is_confirmed,
            "xerr": xerr,
            "eigenvalues": eigenvalues,
        }

    def _sentences(self, result: Saddles, verdicts: list[Verdict]) -> list[str]:
        minima, network = result.minima, self._network
        found = (
            f"{counted(len(verdicts), 'saddle')} and {counted(len(minima.xl), 'minimum', 'minima')}"
        )
        spent = counted(result.nfev, "evaluation")
        if self._stop_reason or network is None:
            return [f"{self._stop_reason or 'Ended'} after {spent}, with {found} so far."]
        limit = "max_time" if any(keeper.stopped for keeper in self._keepers) else "max_evals"
        sentences = [f"Found {found} in {spent}."]
        for doubt, count in Counter(one.doubt for one in verdicts if one.doubt).items():
            sentences += [f"Could not confirm {counted(count, 'saddle')}: {doubt}."]
        ties = np.isclose(minima.funl[1:], minima.funl[:-1], atol=0) & ~minima.isolated[1:]
        has_copies = (minima.confirmed & ~minima.isolated).any() or ties.sum() > len(ties) / 2 > 2
        if has_copies and self.plan.space.key is None:
            sentences += ["If some minima are only turned or shifted copies of others, give a key."]
        if loose := int((result.connects < 0).any(axis=1).sum()):
            sentences += [f"From {counted(loose, 'saddle')}, a descent reached no listed minimum."]
        parts = len(set(parts_of(len(minima.xl), _with_sets(result))))
        if parts > 1:
            too_high = ", or are higher than tol" * (self.plan.tol != math.inf)
            sentences += [
                f"The minima fall into {parts} groups that no saddle joins: the ways between them "
                f"were missed, or are not smooth{too_high}."
            ]
        idle = network.climbs - network.last_find
        if network.climbs < 2 * len(minima.xl):
            sentences += [
                f"There was room for only {counted(network.climbs, 'climb')}: raise {limit}."
            ]
        elif idle <= QUIET * network.climbs:
            sentences += [f"New saddles were still turning up: raise {limit} to find more."]
        else:
            sentences += [
                f"The last {idle:,} of {network.climbs:,} climbs found no new saddle; "
                "that does not rule one out."
            ]
        doubts = minima.message.partition(". ")[2]  # all but the count
        return [*sentences, doubts and f"As for the minima: {doubts[0].lower()}{doubts[1:]}"]


def _with_sets(result: Saddles) -> Ints:
    """Points of one ridge are joined without a saddle."""
    group = result.minima.group
    firsts = np.unique(group, return_index=True)[1][group]
    return np.vstack([result.connects, np.column_stack([firsts, np.arange(len(group))])])


def _check(plan: Plan) -> None:
    if plan.raw:
        raise ValueError("saddles has no use for raw=True: no published method here seeks saddles")
    if plan.model is not None and plan.model.constraints:
        raise ValueError("saddles takes no constraints: use variables in which they always hold")
    if plan.space.has_integers:
        raise ValueError("saddles needs real variables: fix each integer or label by equal bounds")
    if plan.box.dim > MAX_VARIABLES:
        raise ValueError(f"saddles takes up to {MAX_VARIABLES} free variables, not {plan.box.dim}")
