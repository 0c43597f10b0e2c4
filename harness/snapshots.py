"""A measure that keeps the solutions which a run held at some moments, for an animation."""

from typing import TYPE_CHECKING

import numpy as np

from niching.runtime.arrays import Floats

if TYPE_CHECKING:  # a real import would outdate these runs whenever the runner is edited
    from niching.harness.trial import Trial

SNAPSHOTS = 48  # at most, evenly spaced on a log scale
FIRST_SNAPSHOT = 20  # evaluations


def take_snapshots(trial: "Trial") -> dict[str, Floats]:
    """Stores `snapshot0`, `snapshot1`, ... and their `snapshot_evals`. The last is the answer."""
    moments = np.geomspace(min(FIRST_SNAPSHOT, trial.budget), trial.budget, SNAPSHOTS)[:-1]
    taken: dict[int, Floats] = {}
    passed = 0

    def look(xs: Floats, fs: Floats) -> None:
        nonlocal passed
        if passed < len(moments) and trial.evals >= moments[passed]:
            taken[trial.evals] = xs[fs > -np.inf]
            passed = int(np.searchsorted(moments, trial.evals, side="right"))

    final = trial.search(look).xs
    taken[trial.evals] = final
    snapshots = {f"snapshot{i}": xs for i, xs in enumerate(taken.values())}
    return snapshots | {"snapshot_evals": np.array(list(taken))}
