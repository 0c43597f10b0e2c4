"""One run: its stages, the ways to watch or stop it, and its result."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from niching.algorithms import hopscotch
from niching.engine.findings import UNREFINED, Findings, findings_of, spread_out
from niching.engine.options import Brief
from niching.engine.search import Search
from niching.engine.strategies.openings import Legacy
from niching.engine.verify.verdict import Verdict
from niching.evaluation import Evaluator, Value
from niching.journal import Diverged, Journal
from niching.kernels import interrupts
from niching.kernels.box import Box
from niching.kernels.gate import LEAST_FEASIBLE, WORST, Gate, evaluate_batch
from niching.kernels.keeper import Compiled, Keeper, PythonObjective
from niching.result import Result
from niching.running.answer import as_result
from niching.running.clock import Clock
from niching.running.messages import Ending
from niching.running.plan import AUTO, Plan
from niching.running.progress import Progress
from niching.running.source import Source
from niching.runtime.arrays import Floats


class Run:
    """A published method runs alone, or first; then the engine has the rest of the budget.

    Parameters
    ----------
    watch
        Called once an iteration with this run. Returning true stops it.
    values_at
        The objective, for plots.
    """

    def __init__(
        self,
        plan: Plan,
        watch: Callable[["Run"], bool] | None = None,
        values_at: Callable[[Floats], list[Value]] | None = None,
    ) -> None:
        self.plan, self._watch, self._values_at = plan, watch, values_at
        self._forget()
        self._progress = Progress(plan.progress, plan.max_evals, plan.method, plan.max_time)
        self._clock, self._stop_reason = Clock(), ""

    def _forget(self) -> None:
        self._source = Source(self.plan, self._values_at)
        self._keepers = self._source.keepers  # one for each stage
        self._xs, self._fs = np.empty((0, self.plan.box.dim)), np.empty(0)
        self._search: Search | None = None

    @property
    def evals(self) -> int:
        return self._source.evals

    def perform(
        self,
        evaluator: Evaluator,
        journal: Journal | None,
        plain: PythonObjective | None = None,
        compile: Callable[[], Compiled | None] | None = None,
    ) -> Result:
        """`plain` is a quicker form of the objective, for when nothing has to watch each value.
        `compile` may give a form that needs no Python.

        An exception, Ctrl-C included, leaves with the result so far as its `result`.
        """
        plan, clock = self.plan, self._clock
        is_watched = journal is not None or plan.max_time < math.inf
        with self.guarded():
            # Arithmetic on infinite costs is routine. The user's code keeps its own settings.
            with self._progress, clock.running(), np.errstate(all="ignore"):
                rng = plan.generator(None if journal is None else journal.seed)
                shortcut = None if is_watched else plain
                for stream in (rng, copy.deepcopy(rng)):
                    try:
                        self._forget()
                        clock.deadline = plan.max_time if plan.model else math.inf
                        self._source.open(
                            evaluator, journal, stream, clock.is_in_time, shortcut, compile
                        )
                        self._perform(stream)
                        break
                    except Diverged:  # its own rows are now prior knowledge
                        assert journal is not None
                        journal.start_over()
                    except RuntimeError as error:
                        raise _unwrapped(error) from _unwrapped(error).__cause__
                self._show_progress()
            return self.result()

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Whatever ends the block, Ctrl-C included, has the result so far as its `result`."""
        with interrupts.held():
            try:
                interrupts.raise_held()
                yield
                interrupts.raise_held()
            except BaseException as caught:
                error = interrupts.held_error() or caught
                self.attach_result(error)
                if error is caught:
                    raise
                raise error from None

    def attach_result(self, error: BaseException) -> None:
        is_interrupt = isinstance(error, KeyboardInterrupt)
        self.stop("Interrupted" if is_interrupt else f"Stopped by {type(error).__name__}")
        # An inner run's result gives way to ours. An attribute of the user's own does not.
        if "result" not in vars(error) or isinstance(vars(error)["result"], Result):
            with interrupts.muted():
                vars(error)["result"] = self.result()

    def _perform(self, rng: np.random.Generator) -> None:
        plan = self.plan
        self._clock.deadline = plan.max_time
        if plan.box.dim == 0:
            self._keeper(1, plan.box).run(evaluate_batch, np.empty((1, 0)), np.empty(1))
        elif plan.raw:
            self._run_method(plan.max_evals, rng)
        else:
            # Streams of their own keep the points of each stage from depending on the budget.
            method_seed, engine_seed = rng.integers(2**63, size=2)
            if plan.method != AUTO:
                self._clock.deadline = min(plan.search_share, 0.6) * plan.max_time
                budget = max(1, int(plan.search_share * plan.max_evals) - self.evals)
                self._run_method(budget, np.random.default_rng(method_seed))
                self._clock.deadline = plan.max_time
            if not self._stop_reason:
                self._run_engine(engine_seed)

    def _run_method(self, budget: int, rng: np.random.Generator) -> None:
        keeper = self._keeper(budget, self.plan.method_box)
        try:
            keeper.search(self.plan.search, rng, self.plan.options)
        finally:
            if len(keeper.solutions.fs):
                self._xs, self._fs, _ = keeper.solutions

    def _run_engine(self, seed: int) -> None:
        """From `x0`, the journal's rows, and another method's solutions."""
        plan, source = self.plan, self._source
        best = self._best() if plan.method != AUTO else None
        xs, rows = source.prior()
        # With the same stream, a journal's run would only be made all over again.
        rng = np.random.default_rng([seed, len(xs)])
        if best is not None:
            row = np.full(rows.shape[1], math.nan)
            row[: len(best.row)], row[0] = best.row, -best.row[0]
            xs, rows = np.vstack([xs, best.x]), np.vstack([rows, row])
        is_usable = self._fs >= LEAST_FEASIBLE if source.outputs.names else self._fs > WORST
        legacy = Legacy(
            source.starts, xs, rows, self._method_points()[is_usable], self._fs[is_usable]
        )
        options = plan.options if plan.method == AUTO else hopscotch.Options()
        on_report = None if self._watch is None else lambda *_: self._is_told_to_stop()
        with source.engine_keeper(on_poll=self._on_poll, on_report=on_report) as (keeper, announce):
            brief = Brief(
                plan.coverage, plan.method != AUTO, plan.batch or 1, announce, plan.max_evals
            )

            def play(gate: Gate) -> None:
                self._search = Search(gate, rng, plan.space, plan.engine_goal(), options, brief)
                source.table = self._search.evaluations
                self._play(self._search, legacy if len(plan.x0) + len(xs) else None)

            keeper.run(play)

    def _play(self, search: Search, legacy: Legacy | None) -> None:
        hopscotch.play(search, legacy)

    def _keeper(self, budget: int, box: Box) -> Keeper:
        on_report = None if self._watch is None else self._on_report
        return self._source.keeper(budget, box, on_poll=self._on_poll, on_report=on_report)

    def _on_poll(self) -> bool:
        self._show_progress()
        return not self._clock.is_in_time()

    def _on_report(self, xs: Floats, fs: Floats) -> bool:
        self._xs, self._fs = xs.copy(), fs.copy()
        return self._is_told_to_stop()

    def _is_told_to_stop(self) -> bool:
        if not self._stop_reason and self._watch is not None and self._watch(self):
            self.stop("Stopped by the callback")
        return bool(self._stop_reason)

    def stop(self, reason: str) -> None:
        """Start no further stage, and say why in the result."""
        self._stop_reason = reason

    def _show_progress(self) -> None:
        self._progress.update(self.evals, self._summary)

    def _summary(self) -> str:
        best, count = self._best(), 0 if self._search is None else self._search.archive.count
        value = (
            ""
            if best is None
            else f"best {-best.row[0] if self.plan.maximize else best.row[0]:.6g}"
        )
        return ", ".join(filter(None, [f"{count:,} found" * (count > 0), value]))

    def _best(self) -> Verdict | None:
        """The best point that any keeper has seen. Its row is the engine's, less derivatives."""
        keeper = max(self._keepers, key=lambda keeper: keeper.best[1], default=None)
        if keeper is None or keeper.best[1] == WORST:
            return None
        row = keeper.best_row[: 1 + sum(keeper.layout) - keeper.layout.derivatives]
        return Verdict(self._source.best_of(keeper), np.append(-row[0], row[1:]), doubt=UNREFINED)

    def _method_points(self) -> Floats:
        return np.ascontiguousarray(
            self.plan.method_box.to_objective(self._xs)[:, self.plan.box.free]
        )

    def _findings(self) -> Findings:
        plan, best = self.plan, self._best()
        if self._search is not None:
            return findings_of(self._search, best)
        xs, fs = self._method_points(), self._fs
        is_final = plan.raw and len(fs) and not self._stop_reason
        if best is not None and not is_final:
            value = max(keeper.best[1] for keeper in self._keepers)
            xs, fs = (
                (np.vstack([xs, best.x]), np.append(fs, value))
                if value > fs.max(initial=WORST)
                else (xs, fs)
            )
        kept = np.argsort(-fs, kind="stable")
        kept = kept[fs[kept] >= LEAST_FEASIBLE if self._source.outputs.names else fs[kept] > WORST]
        if self._stop_reason and not plan.raw and plan.box.dim:
            kept = kept[spread_out(plan.space, xs[kept])]
        rows = self._source.recall_rows(xs[kept])
        rows[:, 0] = -fs[kept]
        verdicts = [Verdict(x, row, doubt=UNREFINED) for x, row in zip(xs[kept], rows)]
        if plan.box.dim == 0:
            verdicts = [
                one
                for verdict in verdicts
                if (one := plan.engine_goal().alone(verdict, self._source.outputs.layout))
            ]
        return Findings(verdicts, [*range(len(verdicts))], best, coverage=float(plan.box.dim == 0))

    def current(self) -> Result:
        """The solutions of a run that is still going."""
        return self._result(is_over=False)

    def result(self) -> Result:
        return self._result(is_over=True)

    def _result(self, is_over: bool) -> Result:
        search = self._search
        ending = Ending(
            is_over,
            self.evals,
            self._source.replayed,
            0 if search is None else search.turns,
            "max_time" if any(keeper.stopped for keeper in self._keepers) else "max_evals",
            self._stop_reason,
            None if search is None else search.calibrator.wrong_derivative,
            self._source.remark() if is_over else "",
        )
        with np.errstate(all="ignore"):
            return as_result(self._source, self._findings(), ending)


def _unwrapped(error: BaseException) -> BaseException:
    """The objective runs inside generators, which turn its StopIteration into another error."""
    is_wrapped = isinstance(error, RuntimeError) and str(error) == "generator raised StopIteration"
    return error.__cause__ if is_wrapped and error.__cause__ is not None else error
