"""Whether the tables that the five scripts wrote agree with the papers.

Each function here reads one of them, and gives its figures by method: see `agreement.compared`.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from niching.analysis.agreement import VERDICTS, compared, compared_rates, judge
from niching.analysis.earlier_tables import read_table
from niching.analysis.ranks import ALPHA
from niching.experiments import conclusions
from niching.experiments.conclusions import Claim
from niching.experiments.fitted import FITTED
from niching.experiments.nmmso_cec2013 import PROBLEMS, PUBLISHED_NAMES
from niching.experiments.tdme_benchmark import PAIR, SUMMARY_SETS
from niching.harness.entries import ENTRIES

Cells = dict[str, pd.DataFrame]
OWN, AS_PRINTED, COMPARATORS = "own method", "own method, as printed", "comparators"
LSEA_AS_PRINTED = "lsea as printed"
NMMSO_DETAILED = ("nmmso", "dade", "n_vmo")


class Item(NamedTuple):
    name: str  # in the paper
    compare: Callable[[Path], Cells] | None = None  # takes the script's folder


class Paper(NamedTuple):
    name: str
    script: str
    own: tuple[str, ...]  # the methods that it proposes
    items: list[Item]
    claims: Callable[[Path], list[Claim]]


def runs_of(table: Path, label: str) -> int:
    caption = table.with_suffix(".md").read_text(encoding="utf-8")
    if not (match := re.search(r"Our runs per problem: (\d+)([^;]*);", caption)):
        raise ValueError(f"the caption of {table.with_suffix('.md')} gives no number of runs")
    return int((re.search(rf"[( ]{re.escape(label)} (\d+)", match[2]) or match)[1])


def nmmso_speeds(folder: Path) -> Cells:
    table, cells = (
        read_table(path := folder / "table2_convergence.csv", ["problem", "accuracy"]),
        {},
    )
    budgets = [PROBLEMS[name].budget for name in table.index.get_level_values("problem")]
    for method in NMMSO_DETAILED:
        sides = f"{method} (ours)", f"{PUBLISHED_NAMES[method]} (published)"
        sd = np.sqrt(sum(table[f"{side} s.d."] ** 2 for side in sides) / 2)
        ours, published = (table[f"{side} mean"] for side in sides)
        part = compared(ours, published, sd, runs_of(path, method), 1)
        cells[method] = part.assign(trivial=(ours == budgets) & (published == budgets))
    return cells


def nmmso_successes(folder: Path) -> Cells:
    table = read_table(path := folder / "table3_success_rate.csv", ["problem", "accuracy"])
    table = table.drop(
        ("F6", "1e-05"), errors="ignore"
    )  # the paper's rounded height scores 0 there
    return {
        method: compared_rates(
            table[f"{method} (ours)"],
            table[f"{PUBLISHED_NAMES[method]} (published)"],
            runs_of(path, method),
        )
        for method in NMMSO_DETAILED
    }


def nmmso_ratios(folder: Path) -> Cells:
    table, cells = read_table(path := folder / "table4_peak_ratio.csv", ["problem", "accuracy"]), {}
    for method in NMMSO_DETAILED:
        means = table[f"{method} (as paper)"], table[f"{PUBLISHED_NAMES[method]} (published)"]
        sd = table[f"{method} (s.d. as paper)"]
        cells[method] = compared(*means, sd, runs_of(path, method), 0.001, 1)
    return cells


def nmmso_overall(folder: Path) -> Cells:
    table = read_table(folder / "table5_overall.csv", ["algorithm"])
    runs = table["ours runs"]
    sd = table["ours ± (95%)"] * np.sqrt(runs) / stats.norm.ppf(1 - ALPHA / 2)
    cells = compared(table["ours mean as paper"], table["published mean"], sd, runs, 0.0001, 1)
    methods = {entry: method for entry, (method, _) in ENTRIES.items()}
    methods |= {entry: method for method, entry in PUBLISHED_NAMES.items()}
    return dict(list(cells.groupby(methods, sort=False)))


def _tdme_deviations(folder: Path, part: str) -> pd.DataFrame:
    return read_table(folder / "deviations.csv", ["set", "problem", "algorithm"]).loc[part]


def tdme_ratios(name: str, unit: float, whole: float, folder: Path) -> Cells:
    table = read_table(path := folder / f"{name}.csv", ["problem"]).drop("Mean")
    sds = _tdme_deviations(folder, "suite")["peak ratio"].unstack().reindex(table.index)
    return {m: compared(*_sides(table, m), sds[m], runs_of(path, m), unit, whole) for m in PAIR}


def tdme_evaluations(folder: Path) -> Cells:
    table, cells = read_table(folder / "table6_evaluations.csv", ["problem"]), {}
    for method, rows in _tdme_deviations(folder, "Table 6").groupby("algorithm"):
        rows, (ours, published) = (
            rows.droplevel("algorithm").reindex(table.index),
            _sides(table, method),
        )
        ours = ours.mask(rows.successes == 0, np.inf)
        cells[method] = compared(ours, published, rows.evaluations, rows.successes, 1)
    return cells


def tdme_successes(folder: Path) -> Cells:
    table = read_table(path := folder / "table8_successes.csv", ["problem"])
    return {
        m: compared_rates(*_sides(table, f"{m} % of runs"), runs_of(path, m), 100) for m in PAIR
    }


def tdme_summary(folder: Path) -> Cells:
    table = read_table(path := folder / "table9_summary.csv", ["set"])
    variances = _tdme_deviations(folder, "suite")["peak ratio"].unstack() ** 2
    sums = {name: variances.reindex([p.name for p in SUMMARY_SETS[name]]) for name in table.index}
    sds = pd.DataFrame({name: part.sum() ** 0.5 / part.count() for name, part in sums.items()}).T
    return {m: compared(*_sides(table, m), sds[m], runs_of(path, m), 0.1, 100) for m in PAIR}


def _sides(table: pd.DataFrame, prefix: str) -> tuple[pd.Series, pd.Series]:
    return table[f"{prefix} ours"], table[f"{prefix} published"]


def lsea_table(name: str, unit: float | None, whole: float, folder: Path) -> Cells:
    """With no `unit`, of success rates."""
    table, cells = read_table(folder / f"{name}.csv", ["algorithm", "source"]), {}
    runs, table = table["runs"], table.drop(columns="runs")
    for label in table.xs("ours", level="source").index:
        method, _, kind = label.removesuffix(")").partition(" (")
        if (method, "paper") in table.index and kind not in ("sklearn", "no surrogate"):
            sides = table.loc[label, "ours"], table.loc[method, "paper"]
            count = int(str(runs[label, "ours"]).split()[0])
            cells[LSEA_AS_PRINTED if kind.endswith("as printed") else method] = (
                compared(*sides, table.loc[label, "ours, s.d."], count, unit, whole)
                if unit
                else compared_rates(*sides, count)
            )
    return cells


def rpso_ratios(folder: Path) -> Cells:
    table, cells = read_table(path := folder / "table_2.csv", ["problem"]), {}
    for method in ("r3pso", "r3pso_lhc", "rpso_sp"):
        ours, paper, sd = (table[f"{method} {side}"] for side in ("ours", "paper", "s.d."))
        cells[method] = compared(ours, paper, sd, runs_of(path, method), 1, 100)
    return cells


def rpso_counts(name: str, folder: Path) -> Cells:
    table = read_table(path := folder / f"{name}.csv", ["dimension"]).rename("{}-D".format)
    sides = table["rpso_sp"], table["rpso_sp, paper"]
    return {"rpso_sp": compared(*sides, table["rpso_sp, s.d."], runs_of(path, "rpso_sp"), 1)}


def gas_five_peaks(folder: Path) -> Cells:
    """The paper shows one run. We agree if most of ours end as that one did."""
    table = read_table(folder / "five_peaks.csv", ["method"])
    published = table["published all five, on both"].map({"yes": 1.0, "no": 0.0})
    ours = table[["P1 all five", "P2 all five"]].min(axis=1)
    cells = compared(ours.round(), published, 0, 1, 0.01, 1).assign(ours=ours)
    return {
        method: cells.loc[[method]].rename(index=lambda _: "all five") for method in cells.index
    }


def gas_humps(name: str, folder: Path) -> Cells:
    table = read_table(folder / f"{name}.csv", ["method", "peaks"])
    sides, peaks = (table["ours found"], table["published found"]), table.index.get_level_values(1)
    cells = compared(*sides, table["ours found_sd"], table["ours runs"], 0.1, peaks.astype(int))
    cells = cells.rename(index="{} humps".format, level="peaks")
    return {method: cells.loc[method] for method in cells.index.unique("method")}


def _drawn(*numbers: int) -> list[Item]:
    return [Item(f"Figure {number}") for number in numbers]


PAPERS = [
    Paper("NMMSO", "nmmso_cec2013", ("nmmso",), [
        Item("Table II", nmmso_speeds),
        Item("Table III", nmmso_successes),
        Item("Table IV", nmmso_ratios),
        Item("Table V", nmmso_overall),
        *_drawn(2, 3),
    ], conclusions.of_nmmso),
    Paper("TDME", "tdme_benchmark", ("tdme", "rcde"), [
        Item("Table 2", partial(tdme_ratios, "table2_cec", 1, 100)),
        Item("Table 3, left", partial(tdme_ratios, "table3_original", 1, 100)),
        Item("Table 3, right", partial(tdme_ratios, "table3_expanded", 1, 100)),
        Item("Table 4", partial(tdme_ratios, "table4_crowded", 0.1, 0)),  # all are small: by ratio
        Item("Table 5", partial(tdme_ratios, "table5_category_b", 1, 100)),
        Item("Table 6", tdme_evaluations),
        Item("Table 7", partial(tdme_ratios, "table7_category_c", 1, 100)),
        Item("Table 8", tdme_successes),
        Item("Table 9", tdme_summary),
        *_drawn(1, 2),
    ], conclusions.of_tdme),
    Paper("LSEA", "lsea_surrogates", ("lsea",), [
        Item("Table III", partial(lsea_table, "table_3", None, 1)),
        Item("Table IV", partial(lsea_table, "table_4", 1, 0)),
        Item("Table V", partial(lsea_table, "table_5", 0.01, 1)),
        *_drawn(1, 2, 9, 10, 11),
    ], conclusions.of_lsea),
    Paper("rpso-sp", "rpso_archive", ("rpso_sp",), [
        Item("Table 2", rpso_ratios),
        Item("Figure 9", partial(rpso_counts, "figure_9")),
        Item("Figure 10", partial(rpso_counts, "figure_10")),
        *_drawn(4, 5, 6, 7, 8),
    ], conclusions.of_rpso),
    Paper("Niching GAs", "niching_gas", ("modified_clearing",), [
        Item("Table 3", partial(gas_humps, "table3")),
        Item("Table 4", partial(gas_humps, "table4")),
        Item("Section 7.3.3", partial(gas_humps, "humps_25d")),
        Item("Figures 3 and 4", gas_five_peaks),
        Item("Table 1"),
        *_drawn(1),
    ], conclusions.of_gas),
]  # fmt: skip


def fidelity_table(folder: Path, suffix: str = "") -> pd.DataFrame:
    """`folder` holds a folder of tables for each script, whose name ends in `suffix`."""
    rows = [row for paper in PAPERS for row in _rows(paper, folder / f"{paper.script}{suffix}")]
    return pd.DataFrame(rows).fillna("")


def conclusions_table(folder: Path, suffix: str = "") -> pd.DataFrame:
    rows = [
        (paper.name, claim.text, "holds" if claim.holds else "does not hold", claim.ours)
        for paper in PAPERS
        for claim in _read(paper.claims, folder / f"{paper.script}{suffix}", paper.name)
    ]
    return pd.DataFrame(rows, columns=["paper", "conclusion", "verdict", "in our runs"])


def summary_table(fidelity: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
    """A row per paper, from the two tables above."""
    rows = {}
    for paper in PAPERS:
        own, row = fidelity[fidelity.paper == paper.name], {}
        for part in (OWN, AS_PRINTED, COMPARATORS):
            verdicts = own.verdict[own.of == part].value_counts()
            row[part] = "; ".join(f"{v} {verdicts[v]}" for v in VERDICTS if v in verdicts)
        held = claims.verdict[claims.paper == paper.name] == "holds"
        row["conclusions that hold"] = f"{held.sum()} of {len(held)}"
        row["own method fitted"] = "; ".join(FITTED[m] for m in paper.own if m in FITTED) or "no"
        rows[paper.name] = row
    return pd.DataFrame.from_dict(rows, "index").rename_axis("paper")


def _rows(paper: Paper, folder: Path) -> Iterator[dict[str, Any]]:
    for name, compare in paper.items:
        if compare is None:
            continue
        cells = _read(compare, folder, f"{paper.name}, {name}")
        parts = {m: OWN if m in paper.own else COMPARATORS for m in cells} | {
            LSEA_AS_PRINTED: AS_PRINTED
        }
        for part in (OWN, AS_PRINTED, COMPARATORS):
            if chosen := {m: cells[m] for m in cells if parts[m] == part and len(cells[m])}:
                verdict = judge(pd.concat(chosen))._asdict()
                yield (
                    {"paper": paper.name, "item": name, "of": part}
                    | {heading.replace("_", " "): str(value) for heading, value in verdict.items()}
                    | {"fitted": ", ".join(method for method in chosen if method in FITTED)}
                )
    unjudged = ", ".join(name for name, compare in paper.items if compare is None)
    yield {"paper": paper.name, "item": unjudged, "verdict": "no published numbers to compare"}


def _read(reader: Callable[[Path], Any], folder: Path, where: str) -> Any:
    try:
        return reader(folder)
    except KeyError as error:
        raise ValueError(f"{where}: our table lacks {error}") from error
    except TypeError as error:
        raise ValueError(f"{where}: our table has text for a number") from error
