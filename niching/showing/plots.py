"""A result's picture."""

import contextlib
import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RBFInterpolator, griddata
from scipy.spatial import QhullError

from niching.arguments.inputs import checked_count
from niching.runtime.arrays import Floats, Ints
from niching.showing.display import printable
from niching.showing.landscape import Landscape, Optima
from niching.showing.view import Scale, view_of

FREE_EVALUATIONS = {1: 2000, 2: 200**2}
MAX_EVALUATIONS = 4_000_000
PIXELS, SHADES = 240, 14
MARK = {"color": "#d62728", "edgecolors": "white", "linewidths": 0.7, "zorder": 3, "clip_on": False}
ERROR_BARS = {"fmt": "none", "ecolor": MARK["color"], "elinewidth": 1.2, "zorder": 2.9}
VEIL = {"facecolor": (1, 1, 1, 0.6), "edgecolor": "0.6", "hatch": "//", "linewidth": 0}
EDGE = {"colors": "black", "linewidths": 1.2}
CORNERS = {"upper right": (1, 1), "upper left": (0, 1), "lower right": (1, 0), "lower left": (0, 0)}
SPLINE_POINTS, MAX_LABELS = 200, 20
SPARSE = 500  # evaluations: between fewer, straight facets would be all that one saw
WALL = 10  # a curve is cut off where it rises this many times higher than most of it


def plot_optima(
    optima: Optima, landscape: Landscape, ax: Any, evaluations: int | None, names: list[str]
) -> Any:
    low, high = landscape.bounds.T
    free = np.flatnonzero(low < high)
    if evaluations is not None and evaluations != 0:
        evaluations = checked_count(evaluations, "evaluations", MAX_EVALUATIONS)
        if landscape.values_at is None:
            raise ValueError("this result has no objective to evaluate; plot it without")
    if evaluations is None and landscape.is_free:
        evaluations = FREE_EVALUATIONS.get(len(free))
    if ax is None:
        ax = plt.figure(layout="constrained").add_subplot()
    names, view = [_literal(name) for name in names], view_of(landscape, optima.xl)
    if len(free) in (1, 2):
        _draw_landscape(ax, optima, landscape, view.of(free), free, evaluations or 0)
        ax.set(xlabel=names[free[0]], ylabel="fun" if len(free) == 1 else names[free[1]])
    else:
        _draw_profiles(ax, optima, landscape, view, names)
    count, is_part = len(optima.xl), (view.bounds[:, 0] > low) | (view.bounds[:, 1] < high)
    ax.set_title(
        f"{count} {'solution' if count == 1 else 'solutions'}, {optima.nfev:,} evaluations"
        + " (part of the box)" * bool((is_part & ~landscape.flags("categorical")).any())
    )
    return ax


def _literal(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as a formula."""
    return printable(text).replace("$", r"\$")


def _draw_landscape(
    ax: Any, optima: Optima, landscape: Landscape, scale: Scale, free: Ints, evaluations: int
) -> None:
    xs, values = _known_values(optima, landscape, scale, free, evaluations)
    limits = np.empty((0, 2)) if landscape.limits is None else landscape.limits
    _set_axes(ax, scale)
    if len(free) == 1:
        _draw_curve(ax, xs, values, scale, limits, optima.funl)
    else:
        _draw_map(ax, xs, values, scale, limits)
    across, up = optima.xl[:, free[0]], optima.funl if len(free) == 1 else optima.xl[:, free[1]]
    _mark(ax, optima, across, up)
    if optima.stderr is not None and np.isfinite(optima.stderr).any():
        errors = np.where(np.isfinite(optima.stderr), optima.stderr, np.nan).T[free]
        ax.errorbar(across, up, **dict(zip(["xerr", "yerr"], errors)), **ERROR_BARS)
    for axis, variable in zip([ax.xaxis, ax.yaxis], free):
        if labels := landscape.labels_of(variable):
            axis.set_ticks(range(len(labels)), map(_literal, labels))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=_free_corner(ax, across, up), fontsize="small")


def _known_values(
    optima: Optima, landscape: Landscape, scale: Scale, free: Ints, evaluations: int
) -> tuple[Floats, Floats]:
    """The run's evaluations in view, and a grid of at most `evaluations` new ones. Each has a row
    of values: the function's, then the constraints'."""
    unknown = landscape.history.shape[1] - len(landscape.bounds) - 1
    tops = [optima.xl, optima.funl, np.full((len(optima.xl), unknown), np.nan)]
    rows = [landscape.history, np.column_stack(tops)]
    if evaluations and landscape.values_at is not None:
        side = evaluations if len(free) == 1 else math.isqrt(evaluations)
        grid = _grid(np.linspace(0, 1, side), len(free))
        grid = np.unique(scale.allowed(grid), axis=0)
        points = np.tile(landscape.bounds[:, 0], (len(grid), 1))
        points[:, free] = grid
        rows.append(np.column_stack([points, landscape.values_at(points)]))
    known, (low, high) = np.vstack(rows), scale.bounds.T
    known = known[((low <= known[:, free]) & (known[:, free] <= high)).all(axis=1)]
    values = known[:, len(landscape.bounds) :]
    return known[:, free], np.where(np.isfinite(values), values, np.nan)


def _grid(ticks: Floats, dim: int) -> Floats:
    """The first variable changes fastest."""
    return np.reshape(np.meshgrid(*[ticks] * dim), (dim, -1)).T


def _set_axes(ax: Any, scale: Scale) -> None:
    for name, ends, is_log, is_whole in zip("xy", *scale):
        ax.set(**{f"{name}scale": "log" if is_log else "linear", f"{name}lim": ends})
        if is_whole and not is_log:
            getattr(ax, f"{name}axis").set_major_locator(MaxNLocator("auto", integer=True))


def _draw_curve(
    ax: Any, xs: Floats, values: Floats, scale: Scale, limits: Floats, marked: Floats
) -> None:
    order = xs[:, 0].argsort()
    xs, values = xs[order], values[order]
    marker = "." if len(xs) < 300 or scale.is_whole[0] else None
    ax.plot(xs[:, 0], values[:, 0], color="0.35", lw=0 if scale.is_whole[0] else 1, marker=marker)
    ticks, shares = np.linspace(0, 1, 4 * PIXELS), scale.shares(xs)[:, 0]
    even = np.full((len(ticks), values.shape[1]), np.nan)
    for column, is_known in enumerate(~np.isnan(values.T)):
        if is_known.any():
            even[:, column] = np.interp(ticks, shares[is_known], values[is_known, column])
    _cut_off_walls(ax, values[:, 0], even[:, 0], marked)
    if (is_out := _excess(even[:, 1:], limits) > 0).any():
        across, whole_height = scale.points(ticks[:, None])[:, 0], ax.get_xaxis_transform()
        style = VEIL | {"transform": whole_height, "label": "infeasible", "zorder": 2.5}
        ax.fill_between(across, 0, 1, where=is_out, **style)


def _cut_off_walls(ax: Any, values: Floats, even: Floats, marked: Floats) -> None:
    """Beside a pole or a penalty, the rest would be one flat line."""
    if np.isnan(values).all():
        return
    least, most = np.nanmin(values), np.nanmax(values)
    usual = marked.max(initial=np.quantile(even, 0.8))
    if most - least > WALL * (usual - least) > 0:
        ax.set_ylim(least - 0.1 * (usual - least), least + 2 * (usual - least))


def _excess(values: Floats, limits: Floats) -> Floats:
    """Positive where an inequality is broken. An equality would veil everything."""
    low, high = limits.T
    beyond = np.fmax(low - values, values - high)[..., low < high]
    return np.fmax.reduce(beyond, axis=-1, initial=-np.finfo(float).max)


def _draw_map(ax: Any, xs: Floats, values: Floats, scale: Scale, limits: Floats) -> None:
    if not np.isfinite(values).any():
        return
    centres = (np.arange(PIXELS) + 0.5) / PIXELS
    shares, pixels = scale.shares(xs), scale.shares(scale.allowed(_grid(centres, 2)))
    is_sparse = len(xs) < SPARSE and not scale.is_whole.any()
    _draw_heights(ax, (_smooth if is_sparse else _interpolate)(shares, values[:, 0], pixels), scale)
    if len(xs) < 2 * SPARSE:
        ax.plot(*xs.T, ".", color="white", markersize=2, alpha=0.7)
    if len(limits):
        known = [(column, ~np.isnan(column)) for column in values.T[1:]]
        images = [_interpolate(shares[kept], column[kept], pixels, True) for column, kept in known]
        across, up = scale.points(np.column_stack([centres, centres])).T
        _draw_constraints(ax, across, up, np.stack(images, axis=-1), limits)
    _set_axes(ax, scale)


def _draw_heights(ax: Any, image: Floats, scale: Scale) -> None:
    if not np.isfinite(image).any():
        return
    # Equal areas of each shade: on a linear scale, steep walls would hide every valley.
    levels = np.unique(np.nanquantile(image, np.linspace(0, 1, SHADES + 1)))
    norm = BoundaryNorm(levels, 256) if len(levels) > 2 else None
    if scale.is_log.any():  # an image's pixels are equal in the data, not on the axes
        edges = scale.points(np.linspace([0, 0], [1, 1], PIXELS + 1)).T
        drawn = ax.pcolormesh(*edges, image, cmap="viridis", norm=norm, rasterized=True)
    else:
        extent = tuple(scale.bounds.ravel())
        drawn = ax.imshow(image, "viridis", norm, origin="lower", extent=extent, aspect="auto")
    ax.figure.colorbar(
        drawn, ax=ax, label="fun", format="%.6g" if norm is None else _format(levels)
    )


def _draw_constraints(ax: Any, across: Floats, up: Floats, images: Floats, limits: Floats) -> None:
    """Veil what is infeasible, and draw each limit as a curve."""
    if (is_out := _excess(images, limits) > 0).any():
        style = {"colors": [VEIL["facecolor"]], "hatches": [VEIL["hatch"]]}
        ax.contourf(across, up, is_out * 1.0, [0.5, 2], **style).set_edgecolor(VEIL["edgecolor"])
        ax.fill([], [], label="infeasible", **VEIL)
    has_equality = False
    for image, (low, high) in zip(np.moveaxis(images, -1, 0), limits):
        for level in {low, high}:
            if (image < level).any() and (image > level).any():
                line = "dashed" if low == high else "solid"
                ax.contour(across, up, image, [level], linestyles=line, **EDGE)
                has_equality |= low == high
    if has_equality:
        ax.plot([], [], "k--", label="equality")


def _format(levels: Floats) -> str:
    """Enough digits to tell the levels apart."""
    closeness = (np.abs(levels[1:]) / np.diff(levels)).max()
    return f"%.{min(2 + max(math.ceil(math.log10(closeness + 1e-300)), 1), 15)}g"


def _interpolate(xs: Floats, values: Floats, pixels: Floats, extends: bool = False) -> Floats:
    """An image of the unit square, linear between the points. Beyond them it takes the nearest,
    or `extends` their trend, so that a contour runs on to the edge."""
    if not len(xs):
        return np.full((PIXELS, PIXELS), np.nan)
    # One point a pixel is enough, and spares the triangulation the crowds around optima.
    _, kept = np.unique(np.floor(xs * PIXELS) @ [1, PIXELS + 1], return_index=True)
    xs, values, pixels = xs[kept], values[kept], pixels.reshape(PIXELS, PIXELS, 2)
    nearest = griddata(xs, values, pixels, method="nearest")
    try:
        linear = griddata(xs, values, pixels)
    except QhullError:  # too few points, or all in a line
        return nearest
    if extends and (is_beyond := np.isnan(linear)).any():
        few = slice(None, None, math.ceil(len(xs) / SPLINE_POINTS))
        with contextlib.suppress(np.linalg.LinAlgError):
            linear[is_beyond] = RBFInterpolator(xs[few], values[few])(pixels[is_beyond])
    return np.where(np.isnan(linear), nearest, linear)


def _smooth(xs: Floats, values: Floats, pixels: Floats) -> Floats:
    """A thin-plate spline, with holes around the points that are undefined."""
    _, kept = np.unique(np.floor(xs * PIXELS / 4) @ [1, PIXELS], return_index=True)
    kept = kept[~np.isnan(values[kept])]
    if len(kept) < 3 or not np.ptp(values[kept]):
        return _interpolate(xs, values, pixels)
    # It would ring beside a steep wall, so the values far from the middle are pressed together.
    middle = np.median(values[kept])
    spread = np.median(np.abs(values[kept] - middle)) or np.ptp(values[kept])
    pressed = np.arcsinh((values[kept] - middle) / spread)
    try:
        image = RBFInterpolator(xs[kept], pressed)(pixels).clip(pressed.min(), pressed.max())
    except np.linalg.LinAlgError:  # they are all in a line
        return _interpolate(xs, values, pixels)
    is_hole = np.isnan(griddata(xs, values, pixels, method="nearest"))
    return np.where(is_hole, np.nan, middle + spread * np.sinh(image)).reshape(PIXELS, PIXELS)


def _free_corner(ax: Any, across: Floats, up: Floats) -> str:
    """The one that is furthest from any optimum."""
    ax.autoscale_view()
    marks = (ax.transScale + ax.transLimits).transform(np.column_stack([across, up]))
    return max(CORNERS, key=lambda name: np.hypot(*(marks - CORNERS[name]).T).min(initial=2))


def _mark(ax: Any, optima: Optima, across: Floats, up: Floats) -> None:
    """A point that is not confirmed is hollow, and one that is not isolated is square."""
    size, colour = 45 if len(across) <= 50 else 16, MARK["color"]
    is_in_set = optima.confirmed & ~optima.isolated
    for kept, marker in [(~is_in_set, "o"), (is_in_set, "s")]:
        if kept.any() or marker == "o":
            style = MARK | {
                "color": [colour if is_so else "white" for is_so in optima.confirmed[kept]],
                "edgecolors": ["white" if is_so else colour for is_so in optima.confirmed[kept]],
                "linewidths": np.where(optima.confirmed[kept], 0.7, 1.5),
            }
            ax.scatter(across[kept], up[kept], size, marker=marker, **style)
    if is_in_set.any():
        ax.plot([], [], "s", color=colour, label="not isolated")
    if not optima.confirmed.all():
        ax.plot([], [], "o", color=colour, markerfacecolor="white", label="unconfirmed")


def _draw_profiles(
    ax: Any, optima: Optima, landscape: Landscape, scale: Scale, names: list[str]
) -> None:
    """Parallel coordinates, with the best on top. Equal optima just get colours of their own."""
    places, shares = np.arange(len(names)), scale.shares(optima.xl)
    lines = LineCollection([np.column_stack([places, row]) for row in shares[::-1]], alpha=0.85)
    if landscape.is_ranked and len(shares) > 1:
        lines.set_array(optima.funl[::-1])
        ax.figure.colorbar(lines, ax=ax, label="fun")
    else:
        lines.set_color(plt.rcParams["axes.prop_cycle"].by_key()["color"])
    if optima.confirmed.any() and not optima.confirmed.all():
        lines.set_linestyle(["solid" if is_so else "dashed" for is_so in optima.confirmed[::-1]])
        ax.plot([], [], "k--", label="unconfirmed")
        ax.legend(fontsize="small")
    ax.add_collection(lines)
    ax.set(xlim=(-0.3, len(names) - 0.7), ylim=(-0.07, 1.07))
    ax.set_yticks([0, 1], ["low", "high"])
    ticks = places[:: math.ceil(len(places) / 16)]
    ax.set_xticks(ticks, [names[j] + "\n(log)" * int(scale.is_log[j]) for j in ticks])
    ax.vlines(ticks, 0, 1, color="0.8", lw=0.8, zorder=0)
    if len(names) <= 10:
        for place in range(len(names)):
            _label_range(ax, place, landscape, scale.of([place]))


def _label_range(ax: Any, place: int, landscape: Landscape, scale: Scale) -> None:
    style, (low, high) = {"ha": "center", "size": "small", "color": "0.4"}, scale.bounds[0]
    if landscape.flags("categorical")[place] and high - low <= MAX_LABELS:
        codes, labels = np.arange(math.ceil(low), high, dtype=int), landscape.labels_of(place)
        for code, share in zip(codes, scale.shares(codes[:, None])[:, 0]):
            text = _literal(labels[code]) if labels else str(code)
            ax.text(place, share + 0.01, text, va="bottom", **style)
    else:
        ax.text(place, -0.015, f"{low:.4g}", va="top", **style)
        ax.text(place, 1.01, f"{high:.4g}", va="bottom", **style)
