"""Entering guesses that are as low as a solution, with no descent."""

from functools import partial

from niching.engine.admission import admit
from niching.engine.descents import descend
from niching.engine.index import PENDING
from niching.engine.search import Search
from niching.engine.view import View
from niching.runtime.arrays import Floats

BLUR = 1e-7
FIRST_STEP = 1e-4


def accept(search: Search, view: View, zs: Floats, merits: Floats, rows: Floats) -> None:
    for z, x, merit, row in zip(zs, view.variables(zs), merits, rows):
        search.spawn(partial(_accept, search, view, z, x, merit, row))


def _accept(search: Search, view: View, z: Floats, x: Floats, merit: float, row: Floats) -> None:
    """Residuals and constraints need a descent all the same, to show that they are met."""
    if search.bench.outputs == 1:
        entry, is_new = admit(search, x, row, PENDING, view.calibration.precision, BLUR)
    else:
        descent, is_new = descend(search, view, z, FIRST_STEP, merit, row)
        entry = int(descent.state["entry"])
    if is_new:
        search.archive.guessed.add(entry)
