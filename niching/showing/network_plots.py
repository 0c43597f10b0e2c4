"""The picture of a network: on its landscape, or as a disconnectivity graph."""

import itertools
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from niching.runtime.arrays import Floats, Ints
from niching.showing.landscape import Optima
from niching.showing.plots import MARK, plot_optima

if TYPE_CHECKING:
    from niching.network import Saddles

MAX_NUMBERED = 40  # minima
SADDLE = {"marker": "D", "edgecolors": "black", "linewidths": 0.8, "zorder": 3.5, "clip_on": False}
HALO = [withStroke(linewidth=2.5, foreground="white")]
HEADROOM = 0.08  # of the range of values, above the highest junction


def plot_network(result: "Saddles", ax: Any, evaluations: int | None, names: list[str]) -> Any:
    low, high = result._landscape.bounds.T
    free = np.flatnonzero(low < high)
    if len(free) in (1, 2):
        ax = _draw_on_landscape(result, ax, evaluations, names, free)
    else:
        ax = plt.figure(layout="constrained").add_subplot() if ax is None else ax
        _draw_disconnectivity(ax, result)
    minima, saddles = len(result.minima.xl), len(result.xl)
    ax.set_title(
        f"{minima} {'minimum' if minima == 1 else 'minima'}, "
        f"{saddles} {'saddle' if saddles == 1 else 'saddles'}, {result.nfev:,} evaluations"
    )
    return ax


def _draw_on_landscape(
    result: "Saddles", ax: Any, evaluations: int | None, names: list[str], free: Ints
) -> Any:
    minima, count = result.minima, len(result.minima.xl)
    # The saddles are marked with the rest, so that the view takes them in, and then covered.
    fields = ("xl", "funl", "isolated", "confirmed")
    xl, funl, *flags = (np.concatenate([minima[name], result[name]]) for name in fields)
    optima = Optima(xl, funl, flags[0], flags[1], None, result.nfev)
    ax = plot_optima(optima, result._landscape, ax, evaluations, names)
    points = np.column_stack([xl[:, free], funl])[:, :2]
    if len(free) == 2:
        lines = _links(result, points[count:], points[:count], free)
        links = LineCollection(lines, colors="k", linewidths=1.1, zorder=2.8, path_effects=HALO)
        ax.add_collection(links, autolim=False)
    size = 45 if len(points) <= 50 else 16
    colours = np.where(result.confirmed, "gold", "white").tolist()
    ax.scatter(*points[count:].T, size, c=colours or "gold", label="saddle", **SADDLE)
    ax.plot([], [], "o", color=MARK["color"], label="minimum")
    _number(ax, points[:count], (6, 5))
    ax.legend(fontsize="small")
    return ax


def _links(result: "Saddles", saddles: Floats, minima: Floats, free: Ints) -> list[Floats]:
    """A link across the seam of an angle leaves by one edge, and comes back by the other."""
    landscape, lines = result._landscape, []
    is_angle = landscape.flags("periodic")[free]
    periods = np.where(is_angle, np.diff(landscape.bounds[free])[:, 0], 0.0)
    for saddle, pair in zip(saddles, result.connects):
        for side, end in enumerate(minima[pair[pair >= 0]]):
            turns = np.divide(end - saddle, periods, out=np.zeros(2), where=is_angle)
            wraps = np.rint(turns)
            if side and pair[0] == pair[1] and is_angle.any():  # the other way round
                j = np.abs(turns - wraps).argmax()
                wraps[j] += np.sign(turns[j] - wraps[j])
            for shift in itertools.product(*({0.0, wrap} for wrap in wraps * periods)):
                lines.append(np.array([saddle, end - wraps * periods]) + shift)
    return lines


def _number(ax: Any, points: Floats, offset: tuple[int, int], **style: Any) -> None:
    for row, point in enumerate(points if len(points) <= MAX_NUMBERED else ()):
        place = {"xytext": offset, "textcoords": "offset points"}
        ax.annotate(str(row), point, size="small", path_effects=HALO, zorder=4, **place, **style)


def _draw_disconnectivity(ax: Any, result: "Saddles") -> None:
    """After Becker and Karplus (1997). Groups that no saddle joins end in a dotted line."""
    values = result.minima.funl
    ax.set(xticks=[], ylabel="fun")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    if not len(values):
        return
    junctions, groups = _join(result)
    places = np.argsort([row for group in groups.values() for row in group]).astype(float)
    # The top of each branch, by its lowest minimum. The trunk rises from the lower of two.
    tops, lines = dict(enumerate(values.tolist())), []
    for lower, higher, level in junctions:
        corners = [(lower, tops[lower]), (lower, level), (higher, level), (higher, tops[higher])]
        lines.append([(places[row], height) for row, height in corners])
        tops[lower] = level
    ceiling = max(tops.values())
    ceiling += HEADROOM * (ceiling - values.min() or abs(ceiling) or 1.0)
    trunks = [[(places[row], tops[row]), (places[row], ceiling)] for row in groups]
    width, size = (1.2, 30) if len(values) <= MAX_NUMBERED else (0.6, 6)
    ax.add_collection(LineCollection(lines, colors="0.2", linewidths=width))
    ax.add_collection(LineCollection(trunks, colors="0.2", linewidths=width, linestyles="dotted"))
    fills = [MARK["color"] if is_so else "white" for is_so in result.minima.confirmed]
    ax.scatter(places, values, size, c=fills, edgecolors=MARK["color"], zorder=3)
    passes = np.reshape([(places[row], level) for _, row, level in junctions], (-1, 2))
    ax.scatter(*passes.T, size / 2, c="gold", **SADDLE)
    _number(ax, np.column_stack([places, values]), (0, -13), ha="center")
    ax.margins(0.08)


def _join(result: "Saddles") -> tuple[list[tuple[int, int, float]], dict[int, list[int]]]:
    """Flood the landscape. Returns each meeting of two groups, named by their lowest minima, with
    its level; and the groups that are left, each in its order from left to right."""
    owners = np.arange(len(result.minima.xl))
    groups, junctions = {row: [row] for row in owners.tolist()}, []
    for level, pair in zip(result.funl.tolist(), result.connects):
        lower, higher = sorted(owners[pair].tolist())
        if pair.min() >= 0 and lower != higher:
            own, joining = groups[lower], groups.pop(higher)
            is_left = 2 * own.index(lower) < len(own) - 1  # keep the lowest near the middle
            groups[lower] = joining + own if is_left else own + joining
            owners[owners == higher] = lower
            junctions.append((lower, higher, level))
    return junctions, groups
