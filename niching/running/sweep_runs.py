"""The two runs behind `sweep`: one makes the diagram, and one refines its points at one value."""

from typing import Any

import numpy as np

from niching.arguments.variables import Names
from niching.diagram import Branch, Diagram, Event, Refine
from niching.engine.continuation.atlas import Atlas
from niching.engine.continuation.branches import branches_of
from niching.engine.continuation.curve import CLOSED, Curve, Node
from niching.engine.continuation.refining import refine_all
from niching.engine.findings import Findings
from niching.engine.search import Search
from niching.engine.strategies.openings import Legacy
from niching.engine.verify.verdict import Verdict
from niching.result import Result
from niching.running.run import Run
from niching.running.sweep_messages import describe_sweep, is_complete
from niching.runtime.arrays import Floats
from niching.showing.wording import counted

PRIOR_GUESSES = 16  # of the rows that other calls left in the journal, the lowest


class Sweep(Run):
    """Its plan has the parameter as the last variable, and its result is a `Diagram`."""

    def __init__(self, *usual: Any, names: Names, refine: Refine, ends_when_quiet: bool) -> None:
        super().__init__(*usual)
        self._names, self._refine, self._ends_when_quiet = names, refine, ends_when_quiet

    def _forget(self) -> None:
        super()._forget()
        self._atlas: Atlas | None = None

    def _run_engine(self, seed: int) -> None:
        plan, source = self.plan, self._source
        residuals, variables = source.outputs.layout.residuals, plan.box.dim - 1
        if plan.goal == "roots" and residuals < variables and self._best() is not None:
            raise ValueError(
                f"fun gives {counted(residuals, 'residual')} for {variables} variables, so its "
                "roots form surfaces and not branches. Add equations or fix variables; or, to "
                'follow the minima of one number, pass goal="optima".'
            )
        super()._run_engine(seed)

    def _play(self, search: Search, legacy: Legacy | None) -> None:
        guesses = self._source.starts
        if legacy is not None:
            lowest = np.argsort(-legacy.rows[:, 0], kind="stable")[:PRIOR_GUESSES]
            guesses = np.vstack([guesses, legacy.xs[lowest]])
        self._atlas = Atlas(search)
        self._atlas.play(guesses, self._ends_when_quiet)

    def _summary(self) -> str:
        return "" if self._atlas is None else counted(len(self._atlas.curves), "curve")

    def result(self) -> Any:
        plan, atlas = self.plan, self._atlas
        is_late = any(keeper.stopped for keeper in self._keepers)
        with np.errstate(all="ignore"):
            curves, events = ([], []) if atlas is None else branches_of(atlas)
            message = describe_sweep(
                plan, atlas, curves, events, self.evals, self._stop_reason,
                "max_time" if is_late else "max_evals", self._best() is not None,
            )  # fmt: skip
        assert plan.names is not None
        return Diagram(
            [self._branch(curve) for curve in curves],
            [self._event(node) for node in events],
            self.evals,
            self._source.replayed,
            not self._stop_reason and is_complete(atlas, curves),
            " ".join(filter(None, [message, self._source.remark()])),
            self._names,
            plan.names[-1],
            _bounds=plan.box.bounds,
            _kinds=plan.kinds,
            _goal=plan.goal,
            _refine=self._refine,
        )

    def _points(self, nodes: list[Node]) -> Floats:
        return self.plan.box.to_objective(self.plan.space.nearest(np.array([n.u for n in nodes])))

    def _branch(self, curve: Curve) -> Branch:
        points, stable = self._points(curve.nodes), np.array([n.is_stable for n in curve.nodes])
        return Branch(points[:, -1], points[:, :-1], stable, CLOSED in curve.ends, curve.arcs())

    def _event(self, node: Node) -> Event:
        (point,) = self._points([node])
        return Event(node.event, float(point[-1]), point[:-1])


class Refinement(Run):
    """It verifies its guesses, and seeks nothing else."""

    def __init__(self, *usual: Any, guesses: Floats, scales: Floats) -> None:
        super().__init__(*usual)
        self._guesses, self._scales = guesses, scales

    def _forget(self) -> None:
        super()._forget()
        self._verdicts: list[Verdict] = []

    def _play(self, search: Search, legacy: Legacy | None) -> None:
        refine_all(search, self._guesses, self._scales, self._verdicts)

    def _findings(self) -> Findings:
        is_roots = self.plan.goal == "roots"
        verdicts = sorted(self._verdicts, key=lambda one: (0 if is_roots else one.row[0], *one.x))
        return Findings(verdicts, [*range(len(verdicts))], self._best())

    def result(self) -> Result:
        result = super().result()
        kind = ("root", "roots") if self.plan.goal == "roots" else ("minimum", "minima")
        doubtful, lost = int((~result.confirmed).sum()), len(self._guesses) - len(result.xl)
        sentences = {
            f"{self._stop_reason}.": self._stop_reason,
            f"The diagram's branches give {counted(len(result.xl), *kind)} here.": True,
            f"{doubtful} could not be confirmed.": doubtful,
            f"{counted(lost, 'further point')} on them proved a repeat, or no solution.": lost,
        }
        result.message = " ".join(filter(sentences.get, sentences))
        return result
