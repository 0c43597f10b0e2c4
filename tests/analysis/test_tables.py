import csv

import numpy as np
import pandas as pd
import pytest

from niching.analysis.earlier_tables import read_table
from niching.analysis.tables import publish_table

AWKWARD = ["=SUM(A1)", "a|b *c* <i>", "50% of x_1 & {y}\\", "two\nlines"]


def write(tmp_path, frame, **options):
    publish_table(frame, tmp_path / "t", "Cost in $.", **options)
    return [(tmp_path / f"t.{kind}").read_text(encoding="utf-8") for kind in ("csv", "md", "tex")]


def test_text_stays_text(tmp_path):
    as_csv, markdown, latex = write(tmp_path, pd.DataFrame({"@name": AWKWARD, "v": -1.0}))
    rows = list(csv.reader(as_csv.splitlines(keepends=True)))
    assert [row[0] for row in rows] == ["'@name", "'=SUM(A1)", *AWKWARD[1:]]
    assert rows[1][1] == "-1"
    assert r"| a\|b \*c\* \<i\> | -1.000 |" in markdown
    assert "| two lines |" in markdown
    assert r"50\% of x\_1 \& \{y\}\textbackslash{} & -1.000 \\" in latex
    assert r"\caption{Cost in \$. Code: " in latex


def test_grouped_columns_formats_and_gaps(tmp_path, capsys):
    columns = pd.MultiIndex.from_product([["ours"], ["mean", "evals"]])
    frame = pd.DataFrame(
        [[0.12345, 1234.5], [np.nan, 7]], pd.Index(["F1", "F2"], name="id"), columns
    )
    as_csv, markdown, latex = write(tmp_path, frame, formats={"evals": ",.0f"})
    assert as_csv == "id,ours mean,ours evals\nF1,0.12345,1234.5\nF2,,7\n"
    assert "| F1 | 0.123 | 1,234 |\n| F2 | – | 7 |" in markdown
    assert r"\multicolumn{2}{c}{ours}" in latex
    assert "1,234" in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_greek_letters_and_accents_suit_any_latex(tmp_path):
    latex = write(tmp_path, pd.DataFrame({"name": ["(μ,λ)-ΔΕ", "Ro\u0308nkko\u0308nen"]}))[2]
    assert r"($\mu$,$\lambda$)-$\Delta$E" in latex
    assert "Rönkkönen" in latex


def test_other_scripts_are_kept_and_the_user_is_told_how_to_compile(tmp_path):
    with pytest.warns(UserWarning, match="XeLaTeX"):
        files = write(tmp_path, pd.DataFrame({"name": ["算法"]}))
    assert all("算法" in text for text in files)
    assert "xeCJK" in files[2].splitlines()[1]


@pytest.mark.parametrize(
    "text", ['a,"b, c"\n2,0.5\n', "\ufeffa ; b, c\r\n2;0,5\r\n", "a\tb, c\n2\t0.5"]
)
def test_a_table_reads_back_however_it_was_saved(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert read_table(tmp_path / "t.csv", ["a"]).to_dict() == {"b, c": {"2": 0.5}}
