"""A task: one run of one algorithm on one problem, and what identifies it."""

import functools
import hashlib
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from niching.analysis import tracker
from niching.analysis.metrics import ACCURACIES
from niching.harness.methods import load_code, method_name, options_for
from niching.problems.problem import Problem
from niching.runtime.fingerprint import fingerprint

# Takes a `trial.Trial`, calls its `search` once, and returns further arrays to store.
Measure = Callable[[Any], Mapping[str, ArrayLike]]

# A measure is known by its name, wherever it lives. Runs of these were first stored under others.
_STORED_NAMES = {
    "count_niches": "niching.experiments.niche_counts.count_niches",
    "record_changes": "niching.experiments.export.record_changes",
    "take_snapshots": "niching.experiments.snapshots.take_snapshots",
}


@dataclass(frozen=True, eq=False)
class Task:
    """
    Attributes
    ----------
    method
        A registered name, or the path of a `.py` file. Either may end in `@` and a commit.
    run
        Counts from 1.
    budget
        0 for the problem's own.
    label
        The name in tables; the method's by default. Stored runs are shared whatever their label.
    stop_at
        One of the accuracies: end the run once it holds all optima to that.
    measure
        A function from an importable module; see `Measure`.
    varied
        This variant's values from `--vary`, which `Experiment` adds to `options`.
    """

    method: str
    problem: Problem
    run: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)
    budget: int = 0
    label: str = ""
    accuracies: tuple[float, ...] = ACCURACIES
    stop_at: float | None = None
    measure: Measure | None = None
    seed: int = 0
    varied: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "budget", int(self.budget or self.problem.budget))
        object.__setattr__(self, "label", self.label or method_name(self.method))
        if self.stop_at is not None and self.stop_at not in self.accuracies:
            raise ValueError(f"stop_at must be one of {self.accuracies}, not {self.stop_at}")
        if self.measure is not None and self.measure.__module__ == "__main__":
            raise ValueError("a measure must live in a module that workers can import")

    def rng(self) -> np.random.Generator:
        """Follows from the seed, the problem and the run alone, whoever performs it and when."""
        return np.random.default_rng([self.seed, int(_digest(self.problem.name), 16), self.run])

    def all_options(self) -> Any:
        """The algorithm's `Options`, with defaults filled in."""
        return options_for(self.method, self.options, self.problem.bounds)

    def settings(self) -> dict[str, Any]:
        """Everything but the run's number and the code that decides its result."""
        measure = self.measure and self.measure.__qualname__
        settings = {
            "method": method_name(self.method),
            "problem": self.problem.name,
            "problem_digest": _problem_digest(self.problem),
            "options": self.all_options()._asdict(),
            "budget": self.budget,
            "seed": self.seed,
            "accuracies": [float(accuracy) for accuracy in self.accuracies],
            "stop_at": self.stop_at,
            "measure": _STORED_NAMES.get(str(measure), measure),
        }
        return json.loads(json.dumps(settings, default=repr))

    def code_digest(self) -> str:
        """Changes with the algorithm, the problem's kernel, the gate and the scoring."""
        code = load_code(self.method)
        modules = [code.algorithm.__name__, code.keeper.__name__, self.problem.kernel.__module__]
        modules += [tracker.__name__, *([self.measure.__module__] if self.measure else [])]
        with_source = [name for name in modules if getattr(sys.modules[name], "__file__", None)]
        return code_digest(*with_source)


def settings_digest(settings: Mapping[str, Any]) -> str:
    return _digest(json.dumps(settings, sort_keys=True))


def code_digest(*modules: str) -> str:
    return fingerprint(*modules)[:10]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


@functools.lru_cache(maxsize=1024)
def _problem_digest(problem: Problem) -> str:
    facts = [problem.n_optima, problem.height, problem.radius]
    numbers = np.concatenate([facts, problem.bounds.ravel(), problem.data])
    # Constants that are computed may differ in their last bits between processors.
    with np.errstate(over="ignore"):
        return _digest(problem.kernel.__name__ + numbers.astype(np.float32).tobytes().hex())
