"""The look of all figures, and the drawings that several experiments share."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from PIL import Image

from niching.analysis.fonts import supply_fonts
from niching.problems.problem import Problem

PALETTE = sns.color_palette("colorblind")
DPI = 130
LETTER_INCHES = 0.075  # about, in a label


def panels(
    count: int = 1, columns: int = 4, size: tuple[float, float] = (2.6, 2.1), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure in the house style, and its `count` axes of `size` inches, row by row."""
    rc = {
        "pdf.fonttype": 42,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "figure.labelsize": "medium",
    }
    sns.set_theme("paper", "ticks", PALETTE, rc=rc)
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def plain(text: str) -> str:
    """`text` as a label that Matplotlib will neither read as a formula nor leave out of a key."""
    guard = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return guard + text.replace("$", r"\$")


def tick_counts(axis: Any) -> None:
    """Give an axis of counts whole numbers for ticks. Call it once the axis has its data."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def add_key(figure: Figure, entries: dict[str, Any]) -> None:
    """One key above all panels. `entries` holds a drawn example for each label."""
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=len(entries), frameon=False
    )


def save_figure(figure: Figure, stem: Path) -> None:
    """A PDF for print, and a PNG of 256 colours, which is a third of the size of a full one."""
    supply_fonts(figure)
    pixels = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said above, with the remedy
        figure.savefig(stem.with_name(f"{stem.name}.pdf"), dpi=DPI, bbox_inches="tight")
        figure.savefig(pixels, format="png", dpi=DPI, bbox_inches="tight")
    image = Image.open(pixels).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(stem.with_name(f"{stem.name}.png"))
    plt.close(figure)


def draw_landscape(axes: Any, problem: Problem, cmap: str = "Greys_r") -> None:
    """A problem's curve in one dimension. In two, its map, shaded by rank so that detail shows."""
    lower, upper = problem.bounds.T
    if problem.dim == 1:
        x = np.linspace(lower, upper, 1000)
        axes.plot(x, problem(x), color="0.4", linewidth=1)
        axes.set(xlabel="$x$", ylabel="$f(x)$")
        return
    grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 240).T), axis=-1)
    ranks = pd.Series(problem(grid.reshape(-1, 2))).rank(pct=True).to_numpy()
    shades = np.floor(ranks * 15.999).reshape(grid.shape[:2])
    extent = tuple(problem.bounds.ravel())
    axes.imshow(shades, cmap=cmap, vmin=-8, origin="lower", extent=extent, aspect="auto")
    axes.set(xlabel="$x_1$", ylabel="$x_2$")


def draw_solutions(axes: Any, problem: Problem, xs: Any, colour: str) -> tuple[Any, Any]:
    """Points on a problem's map, with its global optima ringed. Returns the dots and the rings."""
    draw_landscape(axes, problem)
    axes.images[-1].set_clim(vmin=-22)  # paler, so that the dots stand out
    rings = axes.scatter(*problem.optima.T, s=50, facecolors="none", edgecolors="black")
    return axes.scatter(*xs.T, s=5, color=colour, linewidths=0), rings


def draw_ours_against_published(
    axes: Any, frame: pd.DataFrame, measure: str, palette: dict[str, str] | None = None
) -> None:
    """One dot per problem and source. `frame` has the columns `problem`, `source` and `measure`."""
    ranges = frame.groupby("problem", sort=False)[measure].agg(["min", "max"])
    axes.vlines(ranges.index, ranges["min"], ranges["max"], color="0.8", zorder=0)
    sources = frame["source"].unique()
    sns.scatterplot(
        frame, x="problem", y=measure, hue="source", style="source", size="source", ax=axes,
        sizes=dict(zip(sources, np.linspace(70, 25, len(sources)))), palette=palette,
    )  # fmt: skip
    axes.set(xlabel=None, ylabel=measure.replace("_", " ").capitalize())
    axes.legend(title=None, frameon=False)
