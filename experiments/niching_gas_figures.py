"""The figures of `niching_gas.py`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from niching.analysis.figures import LETTER_INCHES, add_key, draw_landscape, panels
from niching.analysis.styles import colour_of, display_name, line_styles, without_variant
from niching.harness.store import Run
from niching.problems.humps import PeakedProblem, hump

GRID = 161  # points along each side of Figure 1
ROW_OFFSET = 0.17  # between a method's row and its dots: ours above, the paper's below


def example() -> Figure:
    """Figure 1."""
    problem = hump(2, 20, radius=(0.06, 0.14), height=(0.3, 1.0), shape=(0.7, 3.0), seed=1)
    x, y = np.meshgrid(*np.linspace((0, 0), (1, 1), GRID).T)
    values = problem(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    figure, (axes,) = panels(size=(5.0, 3.8), subplot_kw={"projection": "3d"})
    axes.plot_surface(
        x, y, values, cmap="viridis", rstride=1, cstride=1, linewidth=0, antialiased=False,
        rasterized=True,
    )  # fmt: skip
    axes.set(xlabel="$x_1$", ylabel="$x_2$", title="20 humps of random radius, height and shape")
    axes.set_box_aspect((1, 1, 0.45))
    axes.set_zticks([0, 0.5, 1])
    axes.view_init(elev=38)
    return figure


def populations(problem: PeakedProblem, runs: Sequence[Run]) -> Figure:
    """Figures 3 and 4: each run's last population."""
    figure, all_axes = panels(len(runs), sharex=True, sharey=True)
    for axes, run in zip(all_axes, runs):
        draw_landscape(axes, problem)
        colour = colour_of(run.method)
        axes.scatter(run["xs"][:, 0], run["fs"], 18, color=colour, alpha=0.7, linewidth=0, zorder=3)
        held = f"{problem.peaks_found(run['xs'])} of {len(problem.peaks.radii)}"
        name = display_name(run.label).replace("[", "\n[")
        axes.set(title=f"{name}: {held}", xlabel=None, ylabel=None)
    figure.supxlabel("$x$")
    figure.supylabel(f"{problem.name}($x$)")
    return figure


def peaks_found(tables: Sequence[pd.DataFrame]) -> Figure:
    """`tables` have the columns dim, peaks, method, ours and published."""
    every = pd.concat(tables)
    width = max(3.2, 2 + LETTER_INCHES * every["method"].str.len().max() / len(tables))
    figure, all_axes = panels(len(tables), size=(width, 3.2), sharex=True, sharey=True)
    order = (every["ours"] / every["peaks"]).groupby(every["method"]).mean().sort_values().index
    for axes, table in zip(all_axes, tables):
        rows, colours = (
            order.get_indexer(table["method"]),
            [colour_of(without_variant(m)) for m in table["method"]],
        )
        ours, published = table["ours"] / table["peaks"], table["published"] / table["peaks"]
        axes.scatter(ours, rows + ROW_OFFSET, color=colours)
        axes.scatter(published, rows - ROW_OFFSET, facecolors="none", edgecolors=colours)
        axes.set(title=f"{table['dim'].iloc[0]} variables", xlim=(-0.05, 1.05))
        axes.set_yticks(range(len(order)), map(display_name, order))
        axes.grid(axis="y", color="0.92")
    figure.supxlabel("Share of peaks found, with a dot for each number of humps")
    dot = all_axes[0].scatter([], [], color="black")
    ring = all_axes[0].scatter([], [], facecolors="none", edgecolors="black")
    add_key(figure, {"Ours": dot, "Published": ring})
    return figure


def scaling(times: pd.DataFrame) -> Figure:
    """`times` has a row per method and a column per population size."""
    figure, (axes,) = panels(size=(6.0, 3.4))
    sns.lineplot(times.rename(index=display_name).T, ax=axes, **line_styles(times.index))
    axes.set(xscale="log", yscale="log", xlabel="Population", ylabel="CPU ms a generation")
    axes.set_xticks(times.columns, map("{:,}".format, times.columns))
    axes.minorticks_off()
    sns.move_legend(axes, "center left", bbox_to_anchor=(1, 0.5), title=None, frameon=False)
    return figure
