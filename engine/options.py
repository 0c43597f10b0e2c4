"""What steers the engine."""

from typing import Annotated, NamedTuple

from niching.engine.scheduler import Announce
from niching.kernels.options import NonNegative, Range

Share = Annotated[float, Range(0, 100)]


class Options(NamedTuple):
    local_optima: bool = False  # keep every optimum, not only the best
    tol: NonNegative = 0.0  # optima within this of the best are global; 0 follows the values
    # Each strategy's share of the budget, before its finds are counted. 0 leaves it out.
    survey: Annotated[float, Range(0.01, 100)] = 0.5
    explore: Share = 1.5
    scan: Share = 0.9
    blend: Share = 0.3
    hop: Share = 3.4
    uniform: Share = 0.6
    beside: Share = 1.0
    # Parts that can be switched off, to see what they are worth.
    remote_starts: bool = True
    focus: bool = True
    roughness: bool = True  # accepted, and has no effect
    mirrors: bool = True
    magnitudes: Share = 0.3  # further shares
    polynomials: Share = 0.8
    gaps: Share = 3.0


class Brief(NamedTuple):
    """What a call asks of the engine, besides its space, its goal and the options."""

    coverage: float | None = None  # end once this is reached
    ends_when_quiet: bool = False
    batch: int = 1
    announce: Announce | None = None  # see `Scheduler`
    budget: int = 0  # of the whole call. It chooses strategies, and no task sees it.
