"""Writing a DataFrame for the terminal, and as CSV, Markdown and LaTeX. Text stays text."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from niching.analysis.provenance import code_note
from niching.runtime.files import write_atomically

# A format for all fractional numbers, such as ".3f", or one per column name (of any level).
Formats = str | Mapping[Any, str]

MISSING = "–"
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    "±": r"$\pm$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "µ": r"$\mu$",
    "²": r"$^2$", "–": "--", "−": "$-$", "∞": r"$\infty$", "†": r"\dag{}", "ς": r"$\varsigma$",
}  # fmt: skip
_GREEK = {
    "αβγδεζηθικλμνξπρστυφχψω": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi pi rho sigma tau upsilon phi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
for _letters, _names in _GREEK.items():
    _LATEX |= {letter: f"$\\{name}$" for letter, name in zip(_letters, _names.split())}
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))  # LaTeX has no commands for these
# Beyond ASCII, pdfLaTeX can be trusted with the accented letters of western Europe, and quotes.
_NEEDS_UNICODE_ENGINE = re.compile(r"[^\x00-\x7fÀ-ÏÑ-Ýß-ïñ-ýÿ‘’“”—]")
_UNICODE_ADVICE = (
    r"compile it with XeLaTeX, \usepackage{fontspec} and a font that has them; for Chinese, "
    r"Japanese or Korean, install Noto CJK and \usepackage{xeCJK}"
)


def publish_table(frame: pd.DataFrame, stem: Path, caption: str, formats: Formats = ".3f") -> None:
    """Print the table and write its three files. A named index is shown as columns.

    The caption is completed with the commit that made the table, and whether it was edited.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    caption = f"{caption.strip()} {code_note()}"
    headers = [column if isinstance(column, tuple) else (column,) for column in frame.columns]
    headers = [tuple(map(str, header)) for header in headers]
    specs = [_format_for(column, formats) for column in frame.columns]
    values = list(frame.itertuples(index=False))
    rows = [[_cell(value, spec) for value, spec in zip(row, specs)] for row in values]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    names = [" ".join(filter(None, header)) for header in headers]
    for suffix, text in [
        ("csv", _as_csv(names, values)),
        ("md", _as_markdown(names, rows, numeric, caption)),
        ("tex", _as_latex(headers, rows, numeric, caption)),
    ]:
        write_atomically(stem.with_name(f"{stem.name}.{suffix}"), text.encode())
    _print(f"\n{caption}\n\n{_as_text(headers, rows, numeric)}\n")


def _format_for(column: Any, formats: Formats) -> str:
    if isinstance(formats, str):
        return formats
    keys = [column, *(reversed(column) if isinstance(column, tuple) else ())]
    return next((formats[key] for key in keys if key in formats), ".3f")


def _cell(value: Any, spec: str) -> str:
    if pd.isna(value):
        return MISSING
    if isinstance(value, Real) and not isinstance(value, Integral):
        return format(value, spec)
    return " ".join(str(value).split())


def _as_text(headers: list[tuple[str, ...]], rows: list[list[str]], numeric: list[bool]) -> str:
    lines = [*map(list, zip(*headers)), *rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric)
        ).rstrip()
        for line in lines
    )


def _print(text: str) -> None:
    try:
        print(text)
    except UnicodeEncodeError:  # a terminal that is not UTF-8
        print(text.encode("ascii", "replace").decode())


def _as_csv(names: list[str], values: list[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in [names, *values])
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run these as formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if pd.isna(value):
        return ""
    return format(value, ".10g") if isinstance(value, float) else value


def _as_markdown(names: list[str], rows: list[list[str]], numeric: list[bool], caption: str) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(_escape_markdown, cells))} |\n"

    rule = line(["---:" if right else "---" for right in numeric])
    return f"{_escape_markdown(caption)}\n\n{line(names)}{rule}{''.join(map(line, rows))}"


def _escape_markdown(text: str) -> str:
    # An underscore inside a word is not emphasis, and reads better bare.
    markup = r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(markup, r"\\\g<0>", " ".join(text.split()))


def _as_latex(
    headers: list[tuple[str, ...]], rows: list[list[str]], numeric: list[bool], caption: str
) -> str:
    head = [
        " & ".join(
            rf"\multicolumn{{{len(list(group))}}}{{c}}{{{_escape_latex(prefix[-1])}}}"
            for prefix, group in itertools.groupby(header[:depth] for header in headers)
        )
        for depth in range(1, len(headers[0]))
    ]
    last, *body = (" & ".join(map(_escape_latex, r)) for r in [[h[-1] for h in headers], *rows])
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_escape_latex(caption)}}}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
        r"\toprule",
        *(rf"{line} \\" for line in [*head, last]),
        r"\midrule",
        *(rf"{line} \\" for line in body),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    needs = [r"% Needs \usepackage{booktabs}."]
    if letters := "".join(sorted(set(_NEEDS_UNICODE_ENGINE.findall("".join(lines))))):
        needs.append(f"% For the letters {letters}, {_UNICODE_ADVICE}.")
        warnings.warn(
            f"a .tex table has the letters {letters!r}, which pdfLaTeX may lack: {_UNICODE_ADVICE}",
            stacklevel=3,
        )
    return "\n".join([*needs, *lines]) + "\n"


def _escape_latex(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))  # macOS parts accents from letters
    return "".join(_LATEX.get(character, character) for character in text)
