"""Where a run's values come from. It builds the run's keepers, and knows what their rows mean."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from niching.engine.evaluations import Evaluations
from niching.engine.scheduler import Announce
from niching.evaluation import Evaluator, Value
from niching.evaluation.journalled import Journalled
from niching.evaluation.model import Model
from niching.evaluation.outputs import Outputs
from niching.evaluation.pipeline import AllAtOnce, OneByOne, Pipeline, in_order
from niching.evaluation.streams import Amended, as_streaming
from niching.journal import Journal
from niching.kernels import interrupts
from niching.kernels.box import Box
from niching.kernels.gate import evaluate_rows
from niching.kernels.keeper import Compiled, Keeper, PythonObjective
from niching.kernels.ledger import Ledger
from niching.kernels.rows import outputs_width
from niching.running.plan import AUTO, Plan
from niching.runtime.arrays import Floats
from niching.showing.landscape import Landscape

LARGEST_PROBE = 1024  # points in a round
BARREN_PROBES = 20  # rounds with no new point, after which a space of integers is used up
OUTAGE, OUTAGE_RATIO = 20, 3  # failures in a row, and times as many as ever before


class Source:
    """Until a model has been evaluated once, nobody knows how wide its rows are. So `open` probes
    it, at `x0` or a uniform point, and from then on the probed points are free to evaluate.

    Parameters
    ----------
    values_at
        The objective's answers at some points, for plots.

    Attributes
    ----------
    starts
        Free variables (n, dim) for a search to try first: `x0`, and the defined probes.
    table
        The engine's evaluations, once it has begun. For plots, it continues the keepers' histories.
    """

    def __init__(
        self, plan: Plan, values_at: Callable[[Floats], list[Value]] | None = None
    ) -> None:
        self.plan, self._values_at = plan, values_at
        self.keepers: list[Keeper] = []
        self.outputs = Outputs()
        self.table: Evaluations | None = None
        self.starts = plan.space.nearest(plan.x0[:, plan.box.free])
        self._objective: Any = None
        self._pipeline: Callable[..., Pipeline] | None = None
        self._journal: Journal | None = None
        self._ledger: Ledger | None = None
        self._is_barren = False
        self._jac_calls = 0
        self._uncounted = 0  # prior rows for which the budget had no room

    @property
    def evals(self) -> int:
        return sum(keeper.evals for keeper in self.keepers) - self._uncounted

    @property
    def replayed(self) -> int:
        return 0 if self._journal is None else max(self.evals - self._journal.paid, 0)

    @property
    def remaining(self) -> int:
        return 0 if self._is_barren else self.plan.max_evals - self.evals

    def open(
        self,
        evaluator: Evaluator,
        journal: Journal | None,
        rng: np.random.Generator,
        go_on: Callable[[], bool],
        plain: PythonObjective | None = None,
        compile: Callable[[], Compiled | None] | None = None,
    ) -> None:
        """`plain` is a quicker form of the objective, and `compile` may give the quickest."""
        plan, model, self._journal = self.plan, self.plan.model, journal
        stream = as_streaming(evaluator) if model is None else Amended(evaluator, self._accept)
        stream = stream if journal is None else Journalled(stream, journal)
        if plain is None:
            self._objective = functools.partial(in_order, stream, go_on)
            self._pipeline = functools.partial(OneByOne, stream, go_on) if stream.overlaps else None
        else:
            self._objective = plain if model is None else lambda xs: map(self._accept, plain(xs))
            self._pipeline = (
                functools.partial(AllAtOnce, self._objective) if plan.vectorized else None
            )
        if model is None:
            self._open_ledger(0)
        elif journal is not None and journal.has_prior and plan.method == AUTO and not plan.raw:
            self._set_outputs(model, 0)
        else:
            self._probe(model, rng)
        if compile is not None and self.remaining:
            self._objective = compile() or self._objective

    def keeper(self, budget: int, box: Box, **hooks: Any) -> Keeper:
        """A keeper for a published method. It gets no more than is left of `max_evals`."""
        history = 0 if self._is_free else self._room_in_history
        return self._keeper(self._objective, min(budget, self.remaining), box, history, **hooks)

    @contextlib.contextmanager
    def engine_keeper(self, **hooks: Any) -> Iterator[tuple[Keeper, Announce | None]]:
        """A keeper for the rest of the budget, and where to announce points if that helps.
        It keeps no history, since the engine has a table."""
        box = self.plan.box
        if self._pipeline is None:
            yield self._keeper(self._objective, self.remaining, box, 0, **hooks), None
            return
        pipeline = self._pipeline(box, self._ledger, self.remaining)
        try:
            yield self._keeper(pipeline, self.remaining, box, 0, **hooks), pipeline.announce
        finally:
            with interrupts.muted():  # what was paid for counts, though no task took it
                self._take_in(*pipeline.close())

    def _take_in(self, points: Any, values: Sequence[Value] | Floats, history: int = 0) -> Floats:
        """Count values that came by another way than a keeper's. Returns the gate's rows."""
        box = self.plan.box
        xs = np.ascontiguousarray(np.reshape(points, (-1, len(box.bounds)))[:, box.free])
        rows = np.empty((len(xs), 1 + sum(self.outputs.layout)))
        known = zip(box.to_objective(xs), values)

        def recall(staged: Floats) -> Iterator[Value]:
            for point in staged:  # the ledger may have answered some in between
                yield next(value for one, value in known if one.tolist() == point.tolist())

        if len(xs):
            keeper = self._keeper(recall, len(xs), box, history)
            keeper.run(evaluate_rows, xs, np.empty(len(xs)), rows)
        return rows

    def prior(self) -> tuple[Floats, Floats]:
        """What the journal knew before this call: free variables, and rows as the gate gives them.

        They count in `evals` as far as the budget goes.
        """
        plan, journal = self.plan, self._journal
        points, values = np.empty((0, len(plan.box.bounds))), np.empty(0)
        if journal is not None and not self._is_barren:
            points, values = journal.prior(plan.kinds.integrality)
        rows = self._take_in(points, values, self._room_in_history)
        self._uncounted += max(self.evals - plan.max_evals, 0)
        return np.ascontiguousarray(points[:, plan.box.free]), rows

    @property
    def _room_in_history(self) -> int:
        return max(self.plan.history - self.evals, 0)

    @property
    def _is_free(self) -> bool:
        return type(self._objective) is Compiled  # only a built-in problem needs no adapter

    def _keeper(self, objective: Any, budget: int, box: Box, history: int, **hooks: Any) -> Keeper:
        plan = self.plan
        keeper = Keeper(
            objective,
            box,
            budget,
            maximize=plan.maximize,
            layout=self.outputs.layout,
            limits=self.outputs.limits,
            ledger=self._ledger,
            history=history,
            **hooks,
        )
        self.keepers.append(keeper)
        return keeper

    def _accept(self, answer: Value) -> Value:
        model: Any = self.plan.model
        outputs = model.accept(answer)
        if outputs is not answer:
            self._jac_calls += model.jac is not None and math.isfinite(outputs[0])
            if self._journal is not None and self._journal.columns is None:
                self._journal.columns = model.columns(model.sizes)
        return outputs

    def _probe(self, model: Model, rng: np.random.Generator) -> None:
        xs: list[Floats] = []
        answers: list[Value] = []
        try:
            for batch in self._probes(rng):
                for k, answer in enumerate(self._objective(self.plan.box.to_objective(batch))):
                    xs.append(batch[k])
                    answers.append(answer)
                is_cut_short = not xs or not np.array_equal(xs[-1], batch[-1])
                if is_cut_short or any(map(_is_informative, answers[-len(batch) :])):
                    break
        finally:
            with interrupts.muted():  # what was paid for counts, however the probing ended
                self._record_probes(model, xs, answers)

    def _probes(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Ever larger batches of new points, for as long as the budget lasts."""
        plan, waiting, size, barren = self.plan, self.starts, self.plan.batch or 1, 0
        seen: set[bytes] = set()
        while len(seen) < plan.max_evals and barren < BARREN_PROBES:
            xs = waiting[:size] if len(waiting) else plan.space.draw_points(rng, size)
            waiting, fresh = waiting[size:], []
            for x, point in zip(xs, plan.box.to_objective(xs)):
                if point.tobytes() not in seen and len(seen) < plan.max_evals:
                    seen.add(point.tobytes())
                    fresh.append(x)
            if fresh:
                yield np.array(fresh)
            size = plan.batch if plan.batch and fresh else min(2 * size, LARGEST_PROBE)
            barren = 0 if fresh else barren + 1

    def _record_probes(self, model: Model, xs: list[Floats], answers: list[Value]) -> None:
        plan, is_informative = self.plan, np.array([*map(_is_informative, answers)], bool)
        self._is_barren = not is_informative.any()
        self._set_outputs(model, len(xs))
        if xs:
            points = np.array(xs)
            self._take_in(plan.box.to_objective(points), answers, self._room_in_history)
            is_drawn = [not (self.starts == x).all(axis=1).any() for x in points[is_informative]]
            self.starts = np.vstack([self.starts, points[is_informative][is_drawn]])

    def _set_outputs(self, model: Model, probes: int) -> None:
        guess = [int(model.has_residuals), *(len(one.low) for one in model.constraints)]
        self.outputs = Outputs.of(model, model.sizes or guess, self.plan.box.dim)
        self._open_ledger(probes)

    def _open_ledger(self, probes: int) -> None:
        """It holds the probes. It holds every point under integers or `xtol`, or if a raw answer
        will need its rows."""
        plan, (layout, limits, _) = self.plan, self.outputs
        holds_all = plan.space.quantum.any() or (plan.raw and plan.model is not None)
        if holds_all or probes:
            variables = len(plan.box.bounds)
            width = outputs_width(layout, limits, variables)
            self._ledger = Ledger(variables, width, plan.max_evals if holds_all else probes)

    def recall_rows(self, xs: Floats) -> Floats:
        """The residuals and conditions at evaluated points, each in its column of a row.

        They are NaN unless the point is in the ledger, or the best of a keeper.
        """
        layout, outputs = self.outputs.layout, self.outputs
        first = 1 + layout.residuals
        rows = np.full((len(xs), first + len(outputs.names)), np.nan)
        if self._ledger is None or self.plan.model is None:
            return rows
        for row, point in zip(rows, self.plan.box.to_objective(xs)):
            if (held := self._ledger.recall(point)) is not None:
                row[1:first], row[first:] = held[1:first], outputs.conditions(held[None])[0]
        for keeper in self.keepers:
            if keeper.best[1] > -math.inf:
                rows[(xs == self.best_of(keeper)).all(axis=1)] = keeper.best_row[: rows.shape[1]]
        return rows

    def best_of(self, keeper: Keeper) -> Floats:
        """The free variables of a keeper's best point."""
        return keeper.box.to_objective(keeper.best[0][None])[0, self.plan.box.free]

    def details(self, rows: Floats) -> dict[str, Any]:
        """The keywords of `Result` that follow from the rows of its points."""
        return {
            "residuals": None if self.plan.goal == "optima" else self.outputs.residuals(rows),
            "violation": self.outputs.violations(rows).max(axis=1, initial=0.0),
            "njev": self._jac_calls + getattr(self._objective, "jac_calls", 0),
        }

    def remark(self) -> str:
        """What a result's message should say of the journal, and of an outage."""
        failures, earlier = 0, 0
        for keeper in self.keepers:
            if keeper.failures < keeper.evals:
                earlier, failures = max(earlier, failures, keeper.earlier_failures), 0
            failures += keeper.failures
        remarks = ["" if self._journal is None else self._journal.remark()]
        if self.evals > failures >= max(OUTAGE, OUTAGE_RATIO * earlier):
            remarks.append(
                f"The last {failures:,} evaluations all failed: if the function has stopped "
                "working, this answer rests on the earlier ones alone. Mend it, and run again."
            )
        return " ".join(filter(None, remarks))

    def landscape(self, is_ranked: bool) -> Landscape:
        plan, outputs = self.plan, self.outputs
        kept = [np.empty((0, len(plan.box.bounds) + 1 + len(outputs.names)))]
        kept += [keeper.history for keeper in self.keepers]
        if self.table is not None and plan.history and not self._is_free:
            xs, rows = self.table.kept
            first, values = (
                1 + outputs.layout.residuals,
                -rows[:, 0] if plan.maximize else rows[:, 0],
            )
            conditions = rows[:, first : first + len(outputs.names)]
            kept.append(np.column_stack([plan.box.to_objective(xs), values, conditions]))
        return Landscape(
            plan.box.bounds,
            np.concatenate(kept)[: plan.history],
            self._values_at and functools.partial(_drawn_values, self._values_at, outputs),
            is_free=self._is_free,
            is_ranked=is_ranked,
            limits=outputs.ranges,
            log=plan.kinds.log,
            integrality=plan.kinds.integrality,
            periodic=plan.kinds.periodic,
            categorical=plan.kinds.categorical,
        )


def _is_informative(answer: Value) -> bool:
    return isinstance(answer, np.ndarray) and bool(np.isfinite(answer).any())


def _drawn_values(
    values_at: Callable[[Floats], list[Value]], outputs: Outputs, points: Floats
) -> Floats:
    """The values at `points`, and beside them the conditions if there are any."""
    rows = np.empty((len(points), 1 + outputs.layout.residuals + outputs.limits.values))
    for row, answer in zip(rows, values_at(points)):
        row[:] = answer[: len(row)] if isinstance(answer, np.ndarray) else answer
    return np.column_stack([rows[:, 0], outputs.conditions(rows)]) if outputs.names else rows[:, 0]
