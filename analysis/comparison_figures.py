"""The figures of a comparison. `runs` are stored runs, and for `scores` see `comparison.py`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from niching.analysis.comparison import MARKS, mean_with_interval, peak_ratio_curve, run_lengths
from niching.analysis.figures import LETTER_INCHES, panels, plain
from niching.analysis.ranks import half_interval
from niching.analysis.styles import Style, contrasting_styles, display_name

PANEL = (2.3, 1.9)  # inches
COLUMNS = 5
LEAST_WIDTH = 6.0  # inches
LOG_SPAN = 4  # values that span this factor go on a log scale
SHARE_LIMITS = (-0.03, 1.03)


def draw_curves(runs: Sequence[Any], labels: Sequence[str]) -> Figure:
    """A panel per problem: the mean peak ratio against evaluations, in its 95% interval."""
    problems, looks = list(dict.fromkeys(run.problem for run in runs)), contrasting_styles(labels)
    figure, all_axes = _panels_for(problems)
    for problem, axes in zip(problems, all_axes):
        for label, look in looks.items():
            own = [run for run in runs if (run.problem, run.label) == (problem, label)]
            if curves := [peak_ratio_curve(run) for run in own]:
                means, errors = mean_with_interval(np.array([ratios for _, ratios in curves]))
                _draw_band(axes, curves[0][0], means, errors, look)
        axes.set(xscale="log", xlim=(10, None))
        axes.minorticks_off()
    return _finish(figure, looks, "Evaluations", "Peak ratio (95% band)")


def draw_run_lengths(runs: Sequence[Any], labels: Sequence[str]) -> Figure:
    """Empirical distributions over problems, accuracies and runs. A miss never counts."""
    figure, all_axes = panels(2, size=(3.9, 3.0), sharex=True, sharey=True)
    looks, end = contrasting_styles(labels), max(run.budget for run in runs)
    lengths = {
        "Holding 20%, 40%, ..., 100% of the optima": run_lengths,
        "Holding all optima": lambda run: run_lengths(run, [1.0]),
    }
    for axes, (title, lengths_of) in zip(all_axes, lengths.items()):
        for label, look in looks.items():
            hits = np.concatenate([lengths_of(run) for run in runs if run.label == label])
            sns.ecdfplot(
                x=np.minimum(hits, 2 * end), color=look.colour, linestyle=(0, look.dashes), ax=axes
            )
        axes.set(title=title, xscale="log", xlim=(10, max(end, 20)), ylim=SHARE_LIMITS, ylabel=None)
    return _finish(figure, looks, "Evaluations", "Share of targets reached")


def draw_effects(tests: pd.DataFrame, baseline: str, measure: str) -> Figure:
    """A cell per problem and algorithm, with its effect size and its mark."""
    tests = tests[tests.p.notna()]
    tests = tests.assign(text=[f"{a:.2f} {MARKS[v]}" for a, v in zip(tests.A, tests.verdict)])
    effects, texts = (
        tests.pivot(index="algorithm", columns="problem", values=values)
        .loc[tests.algorithm.unique(), tests.problem.unique()]
        .rename(index=display_name, columns=plain)
        for values in ("A", "text")
    )
    rows, columns = effects.shape
    beside, below = (LETTER_INCHES * names.str.len().max() for names in effects.axes)
    figure, (axes,) = panels(
        size=(max(LEAST_WIDTH, 1 + beside + 0.55 * columns), 1.2 + below + 0.3 * rows)
    )
    sns.heatmap(
        effects, vmin=0, vmax=1, cmap="vlag_r", annot=texts.fillna(""), fmt="", linewidths=1,
        annot_kws={"size": 7}, xticklabels=True, yticklabels=True, ax=axes,
        cbar_kws={"label": "A", "ticks": [0, 0.5, 1], "aspect": 8, "pad": 0.02},
    )  # fmt: skip
    axes.set(xlabel=None, ylabel=None)
    axes.set_title(f"{measure}: the chance of beating a run of\n{display_name(baseline)}")
    axes.tick_params(length=0)
    axes.tick_params(axis="y", rotation=0)
    return figure


def draw_response(scores: pd.DataFrame, option: str, measures: Mapping[str, str]) -> Figure:
    """Means over all problems against an option, a panel for each of the titled `measures`.

    `scores` also has the option's `value`. Its `algorithm` is what else tells the runs apart.
    """
    figure, all_axes = panels(len(measures), size=(3.9, 3.0))
    looks = contrasting_styles(scores.algorithm)
    for axes, (measure, title) in zip(all_axes, measures.items()):
        _draw_response(axes, scores, measure, looks)
        axes.set(title=title)
    return _finish(figure, looks, f"{plain(option)} (bands are 95% intervals)", "")


def draw_response_by_problem(scores: pd.DataFrame, option: str) -> Figure:
    looks = contrasting_styles(scores.algorithm)
    figure, all_axes = _panels_for(problems := scores.problem.unique())
    for problem, axes in zip(problems, all_axes):
        _draw_response(axes, scores[scores.problem == problem], "peak_ratio", looks)
    return _finish(figure, looks, plain(option), "Peak ratio (95% band)")


def _draw_response(axes: Any, scores: pd.DataFrame, measure: str, looks: dict[str, Style]) -> None:
    values = list(dict.fromkeys(scores.value))
    is_numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    places = {value: value if is_numeric else place for place, value in enumerate(values)}
    for label, rows in scores.groupby("algorithm", sort=False):
        groups = rows.groupby(np.array([places[value] for value in rows.value]))
        means = np.array([part.groupby("problem")[measure].mean().mean() for _, part in groups])
        errors = np.nan_to_num([half_interval(part, measure) for _, part in groups])
        _draw_band(axes, np.array([x for x, _ in groups]), means, errors, looks[label], marked=True)
    if is_numeric and 0 < LOG_SPAN * min(values) <= max(values):
        axes.set_xscale("log")
    axes.set_xticks(
        list(places.values()), [plain(f"{v:g}" if is_numeric else str(v)) for v in values]
    )
    axes.minorticks_off()


def _draw_band(
    axes: Any, x: Any, means: Any, errors: Any, look: Style, marked: bool = False
) -> None:
    low, high = np.maximum(means - errors, 0), np.minimum(means + errors, 1)  # all are shares
    axes.fill_between(x, low, high, color=look.colour, alpha=0.2, linewidth=0)
    sns.lineplot(
        x=x, y=means, estimator=None, color=look.colour, linestyle=(0, look.dashes), ax=axes,
        marker=look.marker if marked else None,
    )  # fmt: skip


def _panels_for(problems: Sequence[str]) -> tuple[Figure, list[Any]]:
    zoom = max(1, LEAST_WIDTH / (PANEL[0] * len(problems)))
    size = (PANEL[0] * zoom, PANEL[1] * zoom**0.5 + 0.8 / -(-len(problems) // COLUMNS))
    figure, all_axes = panels(len(problems), COLUMNS, size, sharey=True)
    for problem, axes in zip(problems, all_axes):
        axes.set(title=plain(problem), ylim=SHARE_LIMITS)
    return figure, all_axes


def _finish(figure: Figure, looks: dict[str, Style], xlabel: str, ylabel: str) -> Figure:
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    lines = [Line2D([], [], color=s.colour, linestyle=(0, s.dashes)) for s in looks.values()]
    names = [look.name for look in looks.values()]
    entry_inches = 0.7 + LETTER_INCHES * max(map(len, names))
    columns = max(1, int(figure.get_figwidth() / entry_inches))
    figure.set_figheight(figure.get_figheight() + 0.2 * (len(names) // columns))
    figure.legend(lines, names, loc="outside upper center", ncols=columns, frameon=False)
    return figure
