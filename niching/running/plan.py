"""A call's arguments, checked and with their defaults filled in, before anything is evaluated."""

import contextlib
import math
import os
import reprlib
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from niching.algorithms import registry
from niching.arguments.constraints import checked_constraints
from niching.arguments.inputs import (
    MAX_EVALS,
    as_generator,
    checked_amount,
    checked_between,
    checked_count,
    checked_flag,
    describe,
)
from niching.arguments.key import Key
from niching.arguments.keywords import with_defaults
from niching.arguments.variables import (
    checked_bounds,
    checked_kinds,
    checked_starts,
    checked_xtol,
    names_of,
)
from niching.engine.goal import Fits, Goal, Minima, Roots
from niching.engine.space import Space
from niching.evaluation import checked_workers
from niching.evaluation.model import Model, checked_jac
from niching.journal import Journal
from niching.kernels.box import Box, rounded_inwards
from niching.kernels.options import resolve_options

AUTO = "hopscotch"
HISTORY = 20_000
EVALS_PER_VARIABLE = 20_000
MAX_BATCH = 100_000
GOALS = {"optima": Minima, "fits": Fits, "roots": Roots}


class Plan:
    """The keywords are those of `keywords.py`.

    Attributes
    ----------
    goal
        "optima", or "fits" for `least_squares`, or "roots".
    tol
        Infinite when local optima are wanted. For roots, the size of a residual that counts as 0.
    box
        The user's free variables as they are. The engine evaluates through it.
    space
        The same, with their kinds.
    method_box
        What a method searches that runs as it was published.
    x0
        An array (n, variables), of which n may be 0.
    model
        None if an evaluation gives one number and nothing else.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        goal: str = "optima",
        maximize: bool = False,
        absolute_sigma: bool = False,
        **keywords: Any,
    ) -> None:
        given = SimpleNamespace(**with_defaults(keywords))
        self.maximize, self.raw = checked_flag(maximize, "maximize"), checked_flag(given.raw, "raw")
        self.absolute_sigma = checked_flag(absolute_sigma, "absolute_sigma")
        self._set_goal(goal, given.find, given.tol)
        self._set_variables(bounds, given)
        self._set_model(given.constraints, given.jac)
        self._set_limits(given.max_evals, given.max_time, given.timeout, given.coverage)
        self._set_calling(given)
        self._choose_method(given.method, given.options)
        if self.raw:
            self._check_raw()
        if not (given.journal is None or isinstance(given.journal, str | os.PathLike)):
            raise TypeError(f"journal must be a path, not {describe(given.journal)}")
        self._journal_path = given.journal
        self._set_seed(given.rng, given.seed)

    def _set_goal(self, goal: str, find: str, tol: float | None) -> None:
        if not isinstance(goal, str) or goal not in GOALS:
            raise ValueError(f'goal must be "optima", "fits" or "roots", not {goal!r}')
        if self.maximize and goal != "optima":
            raise ValueError(f"{goal} cannot be maximised: their residuals are to be small")
        if find not in ("global", "all"):
            raise ValueError(f'find must be "global" or "all", not {find!r}')
        tol = None if tol is None else checked_amount(tol, "tol")
        self.goal, self.tol = goal, math.inf if find == "all" and goal != "roots" else tol

    def _set_variables(self, given_bounds: Any, given: SimpleNamespace) -> None:
        self.names = names = names_of(given_bounds)
        bounds = checked_bounds(given_bounds, self.goal != "optima", allows_infinite=not self.raw)
        kinds = given.integrality, given.periodic, given.log, given.categorical
        self.kinds = checked_kinds(bounds, *kinds, names)
        whole, periodic, log, categorical = self.kinds
        self.xtol = checked_xtol(given.xtol, len(bounds), names)
        self.x0 = checked_starts(given.x0, bounds, periodic, names, given_bounds)
        self.box = box = Box(rounded_inwards(bounds, whole))
        free, key = box.free, None if given.key is None else Key(given.key, box)
        self.space = Space(
            box.lower, box.upper, whole[free], periodic[free], None if log is None else log[free],
            categorical[free], 0.0 if self.xtol is None else self.xtol[free], key,
        )  # fmt: skip
        window = bounds.copy()
        if self.space.is_open.any():
            window[free] = self.space.window
        self.method_box = Box(window, not self.raw, whole, periodic, log)
        if key is not None and box.dim:
            key(self.space.draw_points(np.random.default_rng(0), 1)[0])  # so that it fails early

    def _set_model(self, constraints: Any, jac: Any) -> None:
        variables, has_residuals = len(self.box.bounds), self.goal != "optima"
        constraints, jac = checked_constraints(constraints, variables), checked_jac(jac)
        is_plain = not has_residuals and not constraints and jac is None
        self.model = None if is_plain else Model(variables, has_residuals, constraints, jac)

    def _set_calling(self, given: SimpleNamespace) -> None:
        batch, progress = given.batch, given.progress
        self.batch = None if batch is None else checked_count(batch, "batch", MAX_BATCH)
        self.progress = None if progress is None else checked_flag(progress, "progress")
        self.workers, self.callback = checked_workers(given.workers), given.callback
        self.vectorized = checked_flag(given.vectorized, "vectorized")

    def _set_limits(self, max_evals: Any, max_time: Any, timeout: Any, coverage: Any) -> None:
        self.coverage = None if coverage is None else checked_between(coverage, "coverage", 0, 1)
        self.max_time = math.inf if max_time is None else checked_amount(max_time, "max_time")
        if max_evals is None:
            max_evals = EVALS_PER_VARIABLE * max(self.box.dim, 1)
        elif isinstance(max_evals, float) and max_evals == math.inf > self.max_time:
            max_evals = MAX_EVALS
        self.max_evals = checked_count(max_evals, "max_evals", MAX_EVALS)
        is_endless = timeout is None or (isinstance(timeout, float) and timeout == math.inf)
        self.timeout = None if is_endless else checked_between(timeout, "timeout", 0, math.inf)

    def _set_seed(self, rng: Any, seed: Any) -> None:
        if rng is not None and seed is not None:
            raise TypeError("seed is another name for rng: give only one of them")
        name, self._seed = ("rng", rng) if seed is None else ("seed", seed)
        try:
            self._rng = as_generator(self._seed)
        except (TypeError, ValueError) as error:
            rule = "must be None, a whole number that is not negative, or a NumPy Generator"
            raise type(error)(f"{name} {rule}, not {describe(self._seed)}") from None

    def _check_raw(self) -> None:
        """Refuse what an algorithm, run as it was published, would silently ignore."""
        ignored = {"x0": len(self.x0), "coverage": self.coverage, "batch": self.batch}
        ignored |= {"xtol": self.xtol is not None, "key": self.space.key is not None}
        if self.method != AUTO:
            ignored["jac"] = self.model is not None and self.model.jac is not None
        for name in filter(ignored.get, ignored):
            raise ValueError(f"with raw=True, {self.method} has no use for {name}: drop either")

    def _choose_method(self, method: str, options: Mapping[str, Any] | None) -> None:
        name = method.lower().replace("-", "_") if isinstance(method, str) else method
        self.method = AUTO if name == "auto" else name
        module = registry.load(self.method)
        if "local_optima" in module.Options._fields and isinstance(options, Mapping | None):
            options = {"local_optima": self.tol == math.inf, **(options or {})}
        # With every variable fixed no search runs, but the options are still checked.
        box = self.method_box if self.box.dim else Box(np.array([[0.0, 1.0]]))
        self.search = module.search
        self.options = resolve_options(module.Options, options, box, self.method)

    @property
    def search_share(self) -> float:
        """Of the budget, for a method other than the default. The engine finishes its answer."""
        least = 0.5 if self.tol == math.inf else 0.1
        return 1 - max(least, min(0.6, 2000 * (self.box.dim + 1) / self.max_evals))

    def engine_goal(self) -> Goal:
        tol = self.tol
        if self.method == AUTO and tol is None and self.goal != "roots":
            tol = self.options.tol or None
        return GOALS[self.goal](tol)

    @property
    def history(self) -> int:
        """How many evaluations to keep, from which a plot can draw the landscape."""
        return min(self.max_evals, HISTORY) if self.box.dim <= 2 else 0

    def generator(self, journal_seed: int | None) -> np.random.Generator:
        """An unseeded run takes its journal's seed, or it could not retrace its steps."""
        is_inherited = self._seed is None and journal_seed is not None
        return np.random.default_rng(journal_seed) if is_inherited else self._rng

    @contextlib.contextmanager
    def open_journal(self) -> Iterator[Journal | None]:
        if self._journal_path is None:
            yield None
            return
        journal = Journal(
            self._journal_path, self.box.bounds, self._seed, self._steering, self.names
        )
        with contextlib.closing(journal):
            self._check_columns(journal.columns)
            journal.may_restart = not self.raw
            yield journal

    @property
    def _steering(self) -> tuple:
        """All that decides which points are asked for, but for the box, the seed and the budget."""
        model = self.model
        given = model and (model.jac is not None, [(c.low, c.high) for c in model.constraints])
        search = self.method, self.options, self.tol, self.raw, self.x0, self.batch
        return (
            self.goal,
            self.maximize,
            *search,
            self.kinds,
            self.xtol,
            self.space.key is None,
            given,
        )

    def _check_columns(self, columns: list[str] | None) -> None:
        model = self.model
        if columns is None or (model.adopt_columns(columns) if model else columns == ["fun"]):
            return
        raise ValueError(
            f"the journal {self._journal_path} is of a call with other residuals, constraints or "
            f"jac: it has the columns {reprlib.repr(columns)}. Use a new file."
        )
