"""Levenberg-Marquardt on the logarithms of the variables.

An amplitude beside an exponent, as in a exp(b t), makes a valley that curves through decades. Steps
crawl along it, but in logarithms it is nearly straight.
"""

import math

import numpy as np

from niching.engine import chart as column
from niching.engine.local.descent import KNOWN, Descent
from niching.engine.local.levenberg_marquardt import fit
from niching.runtime.arrays import Floats

DEPTH = 1e-40  # of each variable: how near to zero it may go
FIRST_STEP = 0.3


def fit_logarithms(descent: Descent) -> None:
    view, state, x = descent.objective, descent.state, descent.x
    own = view._replace(chart=_logarithmic(view.chart, x))
    inner = descent._replace(
        objective=own, z=own.coordinates(x), row=descent.row.copy(), state=np.array([state])[0]
    )
    inner.state["step"], inner.state["is_patient"] = FIRST_STEP, True
    view.evaluations.run(fit, inner)
    if inner.state["merit"] < state["merit"] and inner.outcome != KNOWN:
        zs = view.coordinates(inner.x)[None]  # rounding moves it, so it is evaluated again
        (merit,), (row,) = view.rows(zs)
        if not merit < state["merit"]:
            return
        descent.z[:], descent.row[:], state["merit"] = zs[0], row, merit
    for name in ("outcome", "entry", "is_regular", "is_stationary", "slack"):
        state[name] = inner.state[name]


def _logarithmic(chart: Floats, x: Floats) -> Floats:
    """With its origin at `x`. Zeros, integers, angles and pinned variables stay as they are."""
    is_plain = (chart[:, column.IS_INTEGER] + chart[:, column.PERIOD] == 0) & (DEPTH * x != 0)
    is_plain &= chart[:, column.LOWER] < chart[:, column.UPPER]
    own, unit, origin = chart.copy(), DEPTH * np.abs(x), np.sign(x) * math.asinh(1 / DEPTH)
    own[:, column.CURVE], own[:, column.UNIT] = column.BY_MAGNITUDE, unit
    own[:, column.ORIGIN], own[:, column.SCALE] = origin, 1.0
    limits = np.arcsinh(chart[:, [column.LOW, column.HIGH]].T / unit) - origin
    own[:, column.LOWER], own[:, column.UPPER] = limits
    return np.where(is_plain[:, None], own, chart)
