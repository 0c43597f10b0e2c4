"""Find all the optima of a black-box function.

>>> import niching
>>> result = niching.minimize(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], rng=1)
>>> sorted(result.xl[:, 0].round(6).tolist())
[-1.0, 1.0]
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from niching.moved import MOVED, Forwarder

if TYPE_CHECKING:
    from niching import problems
    from niching.ask_tell import AskTell
    from niching.diagram import Diagram
    from niching.journal import read_journal
    from niching.optimize import maximize, minimize
    from niching.passes import saddles
    from niching.residuals import least_squares, roots
    from niching.result import Result
    from niching.saving import load
    from niching.sweeping import sweep

__all__ = [
    "AskTell",
    "Diagram",
    "Result",
    "least_squares",
    "load",
    "maximize",
    "minimize",
    "problems",
    "read_journal",
    "roots",
    "saddles",
    "sweep",
]

# Loaded on first use, so that a worker process or a journal's reader does not wait for Numba.
_HOMES = {
    "AskTell": "ask_tell",
    "Diagram": "diagram",
    "Result": "result",
    "least_squares": "residuals",
    "load": "saving",
    "maximize": "optimize",
    "minimize": "optimize",
    "read_journal": "journal",
    "roots": "residuals",
    "saddles": "passes",
    "sweep": "sweeping",
}

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name == "problems" or name in MOVED:
        return importlib.import_module(f"niching.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"niching.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'niching' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
