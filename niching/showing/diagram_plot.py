"""A bifurcation diagram's picture."""

from collections.abc import Callable
from itertools import groupby
from numbers import Integral
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D

from niching.arguments.inputs import as_number, describe, name_of
from niching.runtime.arrays import Floats
from niching.showing.plots import MARK, _literal
from niching.showing.wording import counted

if TYPE_CHECKING:
    from niching.diagram import Branch, Diagram

SHARES = np.linspace(0, 1, 7)  # of each arc
COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")  # red is for events
MARKERS = {"fold": "o", "branch point": "s", "hopf": "^"}
STYLES: dict[bool, dict[str, Any]] = {
    True: {"linestyle": "-", "linewidth": 2.0},
    False: {"linestyle": "--", "linewidth": 1.3},
}
LABELS = {"roots": ("unstable", "stable"), "optima": ("saddle or maximum", "minimum")}
SLICES, CLEAR_GAP = 41, 0.05  # values of the parameter, and a share of a variable's range


def plot_diagram(diagram: "Diagram", ax: Any, y: Any) -> Any:
    height, label, variable = _ordinate(diagram, y)
    if ax is None:
        ax = plt.figure(layout="constrained").add_subplot()
    seen = set()
    for number, branch in enumerate(diagram.branches):
        points, first = _points(diagram, branch), 0
        for is_stable, run in groupby(branch._arcs.is_stable.tolist()):
            part = points[first : (first := first + len(list(run)))].reshape(-1, points.shape[2])
            ps, ys = part[:, -1], np.array([height(x) for x in part[:, :-1]])
            if variable is not None and diagram._kinds.periodic[variable]:
                seams = 1 + np.flatnonzero(abs(np.diff(ys)) > np.ptp(diagram._bounds[variable]) / 2)
                ps, ys = np.insert(ps, seams, np.nan), np.insert(ys, seams, np.nan)
            style = STYLES[is_stable or not branch._arcs.has_stability]
            ax.plot(ps, ys, color=COLOURS[number % len(COLOURS)], **style)
            if branch._arcs.has_stability:
                seen.add(is_stable)
    handles = [
        Line2D([], [], color="0.3", label=LABELS[diagram._goal][is_stable], **STYLES[is_stable])
        for is_stable in sorted(seen, reverse=True)
    ]
    for kind, marker in MARKERS.items():
        if places := [(one.p, height(one.x)) for one in diagram.events if one.kind == kind]:
            name = "Hopf point" if kind == "hopf" else kind
            handles.append(ax.scatter(*zip(*places), s=55, marker=marker, label=name, **MARK))
    if handles:
        ax.legend(handles=handles, frameon=False)
    log = diagram._kinds.log
    if log is not None and log[-1]:
        ax.set_xscale("log")
    if log is not None and variable is not None and log[variable]:
        ax.set_yscale("log")
    branches = counted(len(diagram.branches), "branch", "branches")
    ax.set(xlim=diagram._bounds[-1], xlabel=_literal(diagram.parameter), ylabel=_literal(label))
    ax.set_title(f"{branches}, {counted(diagram.nfev, 'evaluation')}")
    return ax


def _points(diagram: "Diagram", branch: "Branch") -> Floats:
    """(arcs, shares, variables and parameter), within the bounds."""
    low, high = diagram._bounds.T
    points = np.tile(low, (len(branch.p) - 1, len(SHARES), 1))
    points[..., diagram._free] = branch._arcs.points(SHARES)
    for j in np.flatnonzero(diagram._kinds.periodic & (low < high)):
        points[..., j] = low[j] + (points[..., j] - low[j]) % (high[j] - low[j])
    return np.clip(points, low, high)


def _ordinate(diagram: "Diagram", y: Any) -> tuple[Callable[[Floats], float], str, int | None]:
    """A function of `x`, its label, and the variable that it is, if it is one."""
    titles = diagram._titles
    if callable(y):
        return lambda x: as_number(y(x.copy())), name_of(y) or "", None
    if y is None:
        y = _most_telling(diagram)
    elif isinstance(y, str) and y in titles:
        y = titles.index(y)
    if not isinstance(y, Integral) or not -len(titles) <= int(y) < len(titles):
        raise ValueError(
            f"y must be the name or number of one of the {len(titles)} variables, or a function of "
            f"x, not {describe(y)}"
        )
    variable = int(y) % len(titles)
    return lambda x: x[variable], titles[variable], variable


def _most_telling(diagram: "Diagram") -> int:
    """Of the variables that vary, the first in which solutions most seldom overlap."""
    if not diagram.branches:
        return int(diagram._free[0])
    ranges = np.ptp(np.vstack([branch.x for branch in diagram.branches]), axis=0)[
        diagram._free[:-1]
    ]
    scales = np.vstack([branch._arcs.scales for branch in diagram.branches]).max(axis=0)[:-1]
    varies = ranges > 1e-6 * scales
    scores = 1.0 * varies
    low, high = diagram._bounds[-1]
    for p in np.linspace(low, high, SLICES):
        xs = [u[:-1] for one in diagram.branches for _, u in one._arcs.crossings(one.p, p)]
        gaps = np.diff(np.sort(np.reshape(xs, (-1, len(ranges))), axis=0), axis=0)
        scores += varies * (gaps > CLEAR_GAP * ranges).sum(axis=0)
    return int(diagram._free[scores.argmax()])
