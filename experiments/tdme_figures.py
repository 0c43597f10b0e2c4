"""The figures of `tdme_benchmark.py`."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from niching.algorithms import tdme
from niching.algorithms.tdme import Log
from niching.analysis.figures import PALETTE, draw_landscape, panels, tick_counts
from niching.analysis.styles import GREY, colour_of, display_name
from niching.kernels.box import Box
from niching.kernels.keeper import Compiled, Keeper
from niching.problems import cec2013
from niching.problems.problem import Problem
from niching.runtime.arrays import Floats

FACTOR_EDGES = (0.5, 0.75, 0.9, 0.98, 1.02, 1.1, 1.33, 2, 4)


def first_haunted_cohort(problem: Problem, seed: int) -> tuple[tdme.Seeding, Floats, Floats]:
    """From a run of TDME, the first cohort with several species and with seeds of that cohort
    turned into ghosts: its seeds, its individuals, and the global optima found twice by then."""
    options, snapshots = tdme.Options(), []

    def watch(seeding: tdme.Seeding, cohort: tdme.Cohort, log: Log) -> None:
        if 2 <= len(seeding.live) < seeding.potential and not seeding.by_evolution:
            xs, fs, _, lifetimes = (column[: log.size[0]] for column in log[:4])
            confirmed = xs[(fs >= fs.max() - options.tolerance) & (lifetimes > 0)]
            snapshots.append((seeding, cohort.xs.copy(), confirmed))

    keeper = Keeper(Compiled(problem.kernel, problem.data), Box(problem.bounds), problem.budget)
    keeper.search(tdme.search, np.random.default_rng(seed), options, watch)
    return snapshots[0]


def draw_seeding(seed: int) -> Figure:
    """Figure 1: a cohort on CF1 in two dimensions, just after seeding."""
    problem = cec2013(11)
    seeding, species, confirmed = first_haunted_cohort(problem, seed)
    figure, (axes,) = panels(size=(6.2, 4.2))
    draw_landscape(axes, problem)
    x, y = np.meshgrid(*(np.linspace(low, high, 400) for low, high in problem.bounds))
    seeds = np.vstack([seeding.live, seeding.ghosts])
    distances = cdist(np.column_stack([x.ravel(), y.ravel()]), seeds)
    for home, (members, colour) in enumerate(zip(species, itertools.cycle(PALETTE))):
        excess = distances[:, home] - np.delete(distances, home, axis=1).min(axis=1)
        axes.contour(x, y, excess.reshape(x.shape), [0], colors=[colour], linestyles="dashed")
        axes.scatter(*members.T, color=colour, edgecolor="white", s=30, label=f"Species {home + 1}")
    square = {"marker": "s", "facecolor": "none", "edgecolor": "black", "s": 80}
    axes.scatter(*seeding.live.T, **square, label="Live seed")
    axes.scatter(*seeding.ghosts.T, **square, linestyle="dotted", label="Ghost seed")
    label = "Global optimum\nfound twice"
    axes.scatter(*confirmed.T, marker="^", color="gold", edgecolor="black", s=40, label=label)
    axes.set(
        xlabel="$x_1$", ylabel="$x_2$", aspect="equal", title="TDME on CF1, just after seeding"
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def draw_factors(factors: pd.DataFrame) -> Figure:
    """Figure 2. `factors` has a row per problem and a column per source; 0/0 counts as 1."""
    inner = [f"{low:g}–{high:g}" for low, high in itertools.pairwise(FACTOR_EDGES)]
    labels = [f"< {FACTOR_EDGES[0]:g}", *inner, f"≥ {FACTOR_EDGES[-1]:g}", "∞"]
    bins = factors.fillna(1).melt(var_name="source", value_name="factor")
    bins["bin"] = np.array(labels)[np.digitize(bins.factor, [*FACTOR_EDGES, np.inf])]
    figure, (axes,) = panels(size=(7.5, 3))
    bins["source"] = bins["source"].str.capitalize()
    palette = {"Ours": colour_of("tdme"), "Published": GREY}
    sns.countplot(bins, x="bin", hue="source", order=labels, palette=palette, saturation=1, ax=axes)
    tick_counts(axes.yaxis)
    axes.set(xlabel="TDME's peak ratio over HillVallEA's", ylabel="Problems")
    axes.legend(title=None, frameon=False)
    return figure


def draw_agreement(
    ratios: pd.DataFrame, methods: Sequence[str], categories: Mapping[str, Sequence[Problem]]
) -> Figure:
    """Our peak ratio against the published one, a dot per problem."""
    letters = {p.name: letter for letter, problems in categories.items() for p in problems}
    figure, all_axes = panels(len(methods), size=(3.5, 3.4), sharey=True)
    for axes, method in zip(all_axes, methods):
        frame = ratios[method].assign(Category=ratios.index.map(letters))
        axes.axline((0, 0), (100, 100), color="0.8", linewidth=1, zorder=0)
        colour = colour_of(method)
        sns.scatterplot(frame, x="published", y="ours", style="Category", color=colour, ax=axes)
        axes.get_legend().set_frame_on(False)
        axes.set(title=display_name(method), xlabel="Published peak ratio (%)", ylabel="Ours (%)")
    return figure
