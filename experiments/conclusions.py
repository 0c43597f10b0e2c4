"""What each of the five papers concludes, and whether our own tables bear it out.

Each function takes the folder of a script's tables. No published figure enters a test.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from niching.analysis.agreement import SMALL
from niching.analysis.earlier_tables import read_table

LSEA_ROWS = {"LSEA": "lsea (compiled)", "LSEA as printed": "lsea (compiled, as printed)"}
GAS_BEST = {"clearing", "modified_clearing", "rts", "deterministic_crowding"}


class Claim(NamedTuple):
    text: str
    holds: bool
    ours: str


def of_nmmso(folder: Path) -> list[Claim]:
    overall = read_table(folder / "table5_overall.csv", ["algorithm"])
    means, medians = overall["ours mean"].dropna(), overall["ours median"].dropna()
    second = means.drop("NMMSO").idxmax()
    speeds = read_table(folder / "table2_convergence.csv", ["accuracy", "problem"]).loc["1e-04"]
    speeds = speeds[[f"{method} (ours) mean" for method in ("nmmso", "dade", "n_vmo")]]
    winners = speeds[speeds.nunique(axis=1) > 1].idxmin(axis=1)
    ratios = read_table(folder / "table4_peak_ratio.csv", ["problem", "accuracy"])
    ratios = ratios[[f"{method} (ours)" for method in ("nmmso", "dade", "n_vmo")]].round(3)
    shares = ratios.eq(ratios.max(axis=1), axis=0).mean()
    return [
        Claim(
            "NMMSO has the highest mean and median peak ratio of Table V",
            means.idxmax() == medians.idxmax() == "NMMSO",
            f"mean {means['NMMSO']:.3f}; the best other, {second}, has {means[second]:.3f}",
        ),
        Claim(
            "At 1e-4 it converges sooner than dADE and N-VMO, wherever any converges",
            (winners == speeds.columns[0]).all(),
            f"on {(winners == speeds.columns[0]).sum()} of {len(winners)} problems",
        ),
        Claim(
            "It has the best peak ratio more often than either",
            shares.iloc[0] > shares.iloc[1:].max(),
            "NMMSO {:.0%}, dADE {:.0%}, N-VMO {:.0%} of the cells".format(*shares),
        ),
    ]


def of_tdme(folder: Path) -> list[Claim]:
    factors = read_table(folder / "table9_summary.csv", ["set"])["factor ours"]
    names = ("table2_cec", "table3_original", "table3_expanded", "table4_crowded")
    tables = [folder / f"{name}.csv" for name in (*names, "table5_category_b", "table7_category_c")]
    each = pd.concat(read_table(path, ["problem"]).drop("Mean") for path in tables)["factor ours"]
    return [
        Claim(
            "TDME matches HillVallEA on CEC 2013 (read as within 1%)",
            round(abs(factors["CEC 2013"] - 1), 9) <= 0.01,
            f"{factors['CEC 2013']:.3f} times its peak ratio",
        ),
        Claim(
            "It is ahead in each of the three categories, and over all 86 problems",
            (factors.drop("CEC 2013") > 1).all(),
            ", ".join(f"{name} {factor:.2f}" for name, factor in factors.drop("CEC 2013").items()),
        ),
        Claim(
            "On no problem has it under 75% of HillVallEA's peak ratio",
            each.min() >= 0.75,
            f"the least is {each.min():.0%}, on {each.idxmin()}",
        ),
    ]


def of_lsea(folder: Path) -> list[Claim]:
    success, evals, ratios = (
        read_table(folder / f"table_{number}.csv", ["source", "algorithm"])
        .loc["ours"]
        .drop(columns="runs")
        for number in (3, 4, 5)
    )
    scores, claims = pd.concat([success, ratios], axis=1).round(2), []
    rivals = scores[~scores.index.str.startswith("lsea")].max()
    for name, row in LSEA_ROWS.items():
        factors = evals.loc[["de_nrand", "crowding_de"]].min() / evals.loc[row]
        behind = scores.columns[scores.loc[row] < rivals]
        claims += [
            Claim(
                f"{name} needs far fewer evaluations than either DE on f1-f4 (read as under half)",
                factors.min() > 2,
                f"{factors.min():.0f} to {factors.max():.0f} times fewer",
            ),
            Claim(
                f"{name} equals or beats every comparator on at least 11 of the 12 problems",
                len(behind) <= 1,
                f"behind on {', '.join(behind) or 'none'}",
            ),
        ]
    return claims


def of_rpso(folder: Path) -> list[Claim]:
    baselines = ["r3pso", "r3pso_lhc"]
    low = read_table(folder / "table_2.csv", ["problem"])["rpso_sp ours"]
    sizes = read_table(folder / "figure_4.csv", ["sub_swarm_size"])
    by_population = [read_table(folder / f"figure_{n}.csv", ["population"]) for n in (5, 6)]
    spans = pd.concat([table.max() - table.min() for table in by_population], axis=1)
    found = pd.concat(read_table(folder / f"figure_{n}.csv", ["dimension"]) for n in (9, 10))
    is_ahead, separate = found.rpso_sp > found[baselines].max(axis=1), sizes.separate
    return [
        Claim(
            "rpso-sp finds all optima of Table 2 with 50 particles",
            low.min().round() == 100,
            f"at least {low.min():.1f}%",
        ),
        Claim(
            "Its peak ratio depends far less on the population than the baselines' (read as half)",
            (2 * spans.loc["rpso_sp"] < spans.loc[baselines].min()).all(),
            f"it spans {spans.loc['rpso_sp'].max():.2f}, and theirs at least "
            f"{spans.loc[baselines].min(axis=None):.2f}",
        ),
        Claim(
            "It beats both baselines in 2 to 5 dimensions",
            is_ahead.all(),
            f"on {is_ahead.sum()} of {len(is_ahead)} problems",
        ),
        Claim(
            f"Overlapping sub-swarms do much worse at every size (read as by over {SMALL:.0%})",
            (sizes.overlapping < (1 - SMALL) * separate).all(),
            f"worse at {(sizes.overlapping < separate).sum()} of {len(sizes)} sizes, and much "
            f"worse at {(sizes.overlapping < (1 - SMALL) * separate).sum()}",
        ),
        Claim(
            f"Sub-swarms of 20 do much worse than those of three (read as by over {SMALL:.0%})",
            separate["20"] < (1 - SMALL) * separate["3"],
            f"{separate['20']:.2f} against {separate['3']:.2f}",
        ),
    ]


def of_gas(folder: Path) -> list[Claim]:
    five, ten, most = (
        read_table(folder / f"{name}.csv", ["peaks", "method"])["ours found"].unstack()
        for name in ("table3", "table4", "humps_25d")
    )
    shares = pd.concat(t.div(t.index.astype(int), axis=0) for t in (five, ten, most))
    perfect = shares.columns[(shares == 1).all()].tolist()
    leaders = shares.iloc[: len(five) + len(ten)].mean().nlargest(len(GAS_BEST))
    others = most.drop(columns=["clearing", "modified_clearing"]).max()
    return [
        Claim(
            "Modified clearing alone finds every hump in every run",
            perfect == ["modified_clearing"],
            f"true of {', '.join(perfect) or 'none'}",
        ),
        Claim(
            "The two clearings, RTS and deterministic crowding lead in 5 and 10 variables",
            set(leaders.index) == GAS_BEST,
            ", ".join(f"{method} {share:.0%}" for method, share in leaders.items()),
        ),
        Claim(
            "In 25 variables, no method but the two clearings finds a single hump",
            others.max() == 0,
            f"the best of them, {others.idxmax()}, finds {others.max():.1f} of 50",
        ),
    ]
