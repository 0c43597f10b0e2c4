"""Whether our figures agree with published ones, judged by the size of each gap and by chance.

`cells` is always a table with a row per figure, as `compared` makes it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from niching.analysis.ranks import ALPHA

PUBLISHED_RUNS = 50
# A gap's size is its share of the larger figure. So that two figures near zero do not seem far
# apart, the larger counts as at least this share of the most that they could be.
LEAST_SCALE = 0.25
SMALL, LARGE = 0.1, 1 / 3  # sizes
FEW = 0.2  # of the figures
VERDICTS = "agrees", "agrees trivially", "mostly agrees", "too few runs", "differs"
AGREES, TRIVIALLY, MOSTLY, UNDECIDED, DIFFERS = VERDICTS
RULE = (
    "A figure is off if it is beyond chance (the 95% interval of the difference between two sets "
    f"of runs, widened by the paper's rounding) and differs by over {SMALL:.0%} of the larger "
    f"figure, which counts as at least {LEAST_SCALE:.0%} of a bounded range. Figures at the same "
    "end of their range on both sides are trivial, and are set aside. A table agrees if none is "
    f"off. It mostly agrees if at most {FEW:.0%} are, and none by over {LARGE:.0%} and beyond "
    "the chance of the whole table (Bonferroni)."
)


class Verdict(NamedTuple):
    verdict: str
    figures: int  # that are not trivial
    trivial: int
    beyond_chance: int
    off: int
    largest_gap: str


def compared(
    ours: Any, published: Any, sd: Any, runs: Any, unit: float, whole: Any = 0.0
) -> pd.DataFrame:
    """Our deviation stands for the paper's too. `unit` is the paper's last printed digit.

    `whole` is the most that a figure can be, or 0 if it is to be judged by its ratio alone.
    """
    quantile = stats.t.ppf(1 - ALPHA / 2, np.maximum(runs - 1, 1))
    error = quantile * sd * np.sqrt(1 / runs + 1 / PUBLISHED_RUNS) + unit / 2
    cells = pd.DataFrame({"ours": ours, "published": published, "error": error, "whole": whole})
    cells = cells.dropna(subset=["ours", "published"]).fillna({"error": np.inf})
    is_equal = (cells.ours - cells.published).abs() <= unit / 2
    return cells.assign(
        trivial=is_equal & ((cells.published == 0) | (cells.published == cells.whole))
    )


def compared_rates(ours: Any, published: Any, runs: Any, whole: float = 1.0) -> pd.DataFrame:
    pooled = (ours * runs + published * PUBLISHED_RUNS) / (runs + PUBLISHED_RUNS)
    return compared(ours, published, np.sqrt(pooled * (whole - pooled)), runs, whole / 100, whole)


def judge(cells: pd.DataFrame) -> Verdict:
    """An infinite figure of ours stands for a count of evaluations that no run reached."""
    trivial, cells = int(cells.trivial.sum()), cells[~cells.trivial]
    if cells.empty:
        return Verdict(TRIVIALLY if trivial else UNDECIDED, 0, trivial, 0, 0, "")
    gap, never = (cells.ours - cells.published).abs(), np.isinf(cells.ours)
    scale = np.maximum(cells[["ours", "published"]].max(axis=1), LEAST_SCALE * cells.whole)
    size = (gap / scale).mask(never, 1.0).round(6)
    beyond_chance = never | ((gap / cells.error).round(6) > 1)
    off = beyond_chance & (size > SMALL)
    # Among many figures some are beyond chance by chance, so one alone must clear Bonferroni's bar.
    bar = stats.norm.isf(ALPHA / 2 / len(cells)) / stats.norm.isf(ALPHA / 2)
    if ((never | (gap > bar * cells.error)) & (size > LARGE)).any() or off.mean() > FEW:
        verdict = DIFFERS
    elif (cells.error > LARGE * scale).mean() > 0.5:  # even a large gap would have passed
        verdict = UNDECIDED
    else:
        verdict = MOSTLY if off.any() else AGREES
    worst = int((size + off).argmax())  # of those that are off, if any is
    key, cell = cells.index[worst], cells.iloc[worst]
    place = ", ".join(key) if isinstance(key, tuple) else key
    largest = f"{place}: {brief(cell.ours)} against {brief(cell.published)}"
    largest += "" if beyond_chance.iloc[worst] else ", within chance"
    return Verdict(verdict, len(cells), trivial, int(beyond_chance.sum()), int(off.sum()), largest)


def brief(number: float) -> str:
    return "never" if np.isinf(number) else f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
