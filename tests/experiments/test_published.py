"""The figures in `experiments/published` are those of their sources, where these are at hand."""

import re

import numpy as np
import pandas as pd
import pytest

from niching.experiments.published import read_published, read_published_by_problem
from niching.harness.hump_protocol import METHODS

CEC = [f"F{number}" for number in range(1, 21)]
FILES = {
    "NMMSO (2015)": "NMMSO", "NEA2": "nea2", "LSEA-EA": "LSEA_EA", "dADE/nrand/1": "dade1",
    "LSEA-GP": "LSEA_GP", "CMA-ES": "cma1", "N-VMO": "Molina", "dADE/nrand/2": "dade2",
    "ALNM": "ALNM", "PNA-NSGA-II": "PNANSGAII", "NEA1": "nea1", "DE/nrand/2": "denrand2",
    "DE/nrand/1": "denrand1", "DELS-aj": "dels_ajitter", "Crowding DE": "CDE", "DELG": "delg",
    "DECG": "decg", "IPOP-CMA-ES": "ipop1", "MEA": "MEA", "A-NSGA-II": "ANSGAII",
    "MSSPSO": "MSSPSO",
}  # fmt: skip


@pytest.fixture
def table(reference):
    """The rows of numbers between two phrases of a paper. A dash or a blank is NaN."""

    def number(cell):
        match = re.fullmatch(r"(\d[\d,]*\.?\d*)[%*]*", re.sub(r"</?[bu]>", "", cell).strip())
        return float(match[1].replace(",", "")) if match else np.nan

    def read(paper, start, end, width):
        text = (reference.parent / "papers" / f"{paper}.txt").read_text(encoding="utf-8")
        lines = text.partition(start)[2].partition(end)[0].splitlines()
        rows = [list(map(number, line.split("\t"))) for line in lines if line.count("\t") >= width]
        return np.array([row[-width:] for row in rows if not np.isnan(row[-width:]).all()])

    return read


def assert_same(ours, source):
    np.testing.assert_allclose(np.asarray(ours, dtype=float), source, rtol=0, atol=1e-9)


def test_nmmso(table):
    published = read_published("nmmso").set_index(["measure", "algorithm", "accuracy"]).sort_index()
    for measure, start, end in [
        ("success", "TABLE III", "peaks found"),
        ("peak_ratio", "TABLE IV", "value on"),
    ]:
        blocks = table("nmmso", start, end, 15).reshape(
            4, 5, 5, 3
        )  # then accuracy, problem, method
        for place, name in enumerate(["NMMSO", "N-VMO", "dADE/nrand/1"]):
            assert_same(published.loc[measure, name][::-1], np.hstack(blocks[..., place]))
    speeds = table("nmmso", "TABLE II\n", "TABLE III", 10)
    for accuracy, names, rows in [
        (0.1, ["dADE/nrand/1", "NMMSO"], speeds[:8]),
        (1e-4, ["dADE/nrand/1", "N-VMO", "NMMSO"], speeds[8:]),
    ]:
        keys = [(f"evals_to_converge{sd}", name, accuracy) for name in names for sd in ("", "_sd")]
        assert_same(published.loc[keys], np.hstack(np.split(rows, 2)))
    assert_same(
        read_published("nmmso_overall").iloc[:, 1:], table("nmmso", "TABLE V\n", "This is", 3)
    )


def test_lsea(table):
    published = read_published("lsea_surrogates").drop(columns="problem").set_index("measure")
    assert_same(published.loc["success"], table("lsea", "TABLE III.", "TABLE IV.", 6))
    assert_same(
        published.loc["evals_to_converge"].iloc[:, 3:], table("lsea", "TABLE IV.", "TABLE V.", 3)
    )
    assert_same(published.loc["peak_ratio"], table("lsea", "TABLE V.", "For the more", 6))


def test_rpso(table):
    ratios = read_published("rpso_archive").peak_ratio.dropna()
    assert_same(100 * ratios, table("rpso-sp", "Table 2:", "Figure 6:", 7).ravel())


@pytest.mark.parametrize(
    ("dim", "start", "end"), [(5, "Table 3:", "30, 40"), (10, "Table 4:", "7.3.3")]
)
def test_niching_gas(table, dim, start, end):
    published = read_published("niching_gas").set_index(["dim", "peaks", "method"]).loc[dim]
    rows = [published.loc[peaks].loc[list(METHODS)].T for peaks in (20, 30, 40, 50)]
    assert_same(pd.concat(rows), table("niching-gas", start, end, 8))


def test_tdme(table, reference):
    ratios = read_published("tdme").set_index("problem")
    text = (reference.parent / "papers" / "tdme.txt").read_text(encoding="utf-8")
    sides = table("tdme", "Table 3:", "\tMean", 7)
    names = [f"CF{n}-{dim}D" for n in range(1, 5) for dim in (2, 3, 5, 10, 20)]
    in_cec = ["CF1-2D", "CF2-2D", "CF3-2D", "CF3-3D", "CF4-3D", "CF3-5D", "CF4-5D", "CF3-10D"]
    aliases = dict(zip([*in_cec, "CF4-10D", "CF4-20D"], CEC[10:]))
    assert_same(ratios.loc[[aliases.get(name, name) for name in names]], sides[:, :2])
    assert_same(ratios.loc[[f"{name}-expanded" for name in names]], sides[:, 3:5])
    rest = [("Table 4:", "\tMean"), ("Table 5:", "N\t"), ("73.6\n", "Table 7:")]
    assert_same(ratios[50:], np.vstack([table("tdme", *span, 3)[:, :2] for span in rest]))
    assert "Shubert 3 97 88 0.91 9 3 Vincent 97 96" in text  # Table 2 is one line of our copy
    assert_same(ratios[:10], [[100, 100]] * 7 + [[97, 88], [97, 96], [100, 100]])

    evaluations = table("tdme", "Table 6:", "^{*}", 6)
    assert_same(read_published("tdme_evaluations").iloc[:, 1:], evaluations[:, :5])
    printed = {
        tuple(pair) for pair in np.nan_to_num(table("tdme", "Table 8:", "¹The", 4)).reshape(-1, 2)
    }
    successes = read_published("tdme_successes")[["success", "median"]].fillna(0)
    assert set(successes.itertuples(index=False)) <= printed


def test_the_entries_of_2013_to_2015(reference):
    def ratios(entry):
        return np.loadtxt(reference / "competition-2013-2015" / f"{FILES[entry]}_PR.dat")

    entries = read_published("competitions").query("years == '2013-2015'").set_index("algorithm")
    for entry, row in entries[CEC].iterrows():
        np.testing.assert_allclose(row, ratios(entry).mean(axis=1), atol=6e-5, err_msg=entry)
    later = read_published("nmmso").query("algorithm == 'NMMSO 2015' and measure == 'peak_ratio'")
    rows = [
        *read_published("reconstructed_entries").iterrows(),
        *later.assign(algorithm="NMMSO (2015)").iterrows(),
    ]
    for _, row in rows:
        source = ratios(row.algorithm)[:, round(-np.log10(row.accuracy)) - 1]
        np.testing.assert_allclose(row[CEC].astype(float), source, atol=6e-4, err_msg=row.algorithm)


def test_the_entries_of_2016_to_2020(reference):
    source = pd.read_csv(reference / "competition_scores.csv").pivot(
        index="entry", columns="problem"
    )
    entries = read_published_by_problem("competitions").query("years == '2016-2020'")
    for (entry, measure), rows in entries.groupby(["algorithm", "measure"]):
        gaps = (source[measure] - rows.value.to_numpy()).abs().max(axis=1)
        assert gaps.min() < 1e-4, (entry, measure)  # the source names entries by their folders
