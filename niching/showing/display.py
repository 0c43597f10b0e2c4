"""A result as people read it: text for a terminal, and HTML for a notebook."""

import html
import math
import reprlib
import textwrap
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from niching.result import Result

ROWS, WIDTH, PROSE_WIDTH = 10, 99, 88  # of text
HTML_ROWS, HTML_VARIABLES, NARROW_VARIABLES = 20, 30, 5
TURNED_VARIABLES = 24  # a table that is too wide gives each variable a row, up to so many
DIGITS = (7, 10, 13, 17)  # the first that tells the solutions apart
NEGLIGIBLE = 1e-5  # of a value: a smaller `xerr` is not worth printing
SWAMPS = 10  # times a value: a standard error so large says nothing of its digits
LISTED_NAMES = 3

Column = list[str]  # a heading, and a cell for each solution that is shown


class _Table:
    """The cells of a result's first solutions and variables."""

    def __init__(
        self, result: "Result", rows: int, variables: int, are_solutions: bool = True
    ) -> None:
        self._result, self.rows = result, min(rows, len(result.xl))
        self._names = [printable(name) for name in result._names(None)]
        ranks, variables = range(self.rows), min(variables, len(self._names))
        self.first = [["", *map(str, ranks)], ["fun", *(f"{result.funl[i]:.7g}" for i in ranks)]]
        for digits in DIGITS if are_solutions else DIGITS[:1]:
            self.variables = [
                [self._names[j], *(self._cell(i, j, digits) for i in ranks)]
                for j in range(variables)
            ]
            points = result.xl[: self.rows, :variables]
            if len(set(list(zip(*self.variables))[1:])) >= len(set(map(tuple, points))):
                break
        self.last = [
            [name, *map(_detail, values[: self.rows])]
            for name, values in result._details().items()
            if name != "confirmed"
        ]
        self.notes = [self._note(i) if are_solutions else "" for i in ranks]

    def _cell(self, i: int, j: int, digits: int) -> str:
        result, landscape = self._result, self._result._landscape
        value = float(result.xl[i, j])
        if labels := landscape.labels_of(j):
            return printable(labels[int(value)])
        if landscape.flags("integrality")[j]:
            return f"{value + 0.0:.0f}"
        if result.stderr is not None:
            error = float(result.stderr[i, j])
            if error > SWAMPS * abs(value):  # rounding would hide where the fit is
                return f"{value:.4g} ± {error:.2g}"
            return with_error(value, error, digits) if error > 0 else f"{value:.{digits}g}"
        error, (low, high) = float(result.xerr[i, j]), landscape.bounds[j]
        if abs(value) <= error <= NEGLIGIBLE * min(high - low, 1):
            return "0"
        if NEGLIGIBLE * abs(value) < error < math.inf:
            return with_error(value, error, digits)
        return f"{value:.{digits}g}"

    def _note(self, i: int) -> str:
        result, notes = self._result, []
        if not result.confirmed[i]:
            notes.append("unconfirmed")
        elif not result.isolated[i]:
            sets = np.unique(result.group[result.confirmed & ~result.isolated])
            ridge = "on a ridge" if len(sets) == 1 else f"on ridge {result.group[i]}"
            along = self._listed(result.undetermined[i])
            notes.append(f"{ridge} ({along})" if along else ridge)
        for side, end in [(-1, "lower"), (1, "upper")]:
            if names := self._listed(result.active[i] == side):
                notes.append(f"{names} at {end} bound")
        return "; ".join(notes)

    def _listed(self, flags: np.ndarray) -> str:
        names = [self._names[j] for j in np.flatnonzero(flags)]
        return ", ".join(names) if len(names) <= LISTED_NAMES else f"{len(names)} variables"

    def columns(self, variables: int) -> list[Column]:
        gap = [["..."] * (self.rows + 1)] * (variables < len(self._names))
        return [*self.first, *self.variables[:variables], *gap, *self.last]

    def footnotes(self, rows: int) -> list[str]:
        hidden = len(self._result.xl) - rows
        has_errors = any("±" in cell for column in self.variables for cell in column[1 : rows + 1])
        meaning = "a bound on the error" if self._result.stderr is None else "one standard error"
        if self._result.stderr is None and not self._result.confirmed[:rows].all():
            meaning += ", or where unconfirmed an estimate of it"
        return [f"... and {hidden:,} more"] * (hidden > 0) + [f"± is {meaning}."] * has_errors


def _detail(value: Any) -> str:
    return f"{value:.2g}" if isinstance(value, float) else printable(str(value))


def with_error(value: float, error: float, digits: int = DIGITS[0]) -> str:
    """The error to two digits, and the value to the same decimal place."""
    if math.isinf(error) or not math.isfinite(value):
        return f"{value:.4g} ± {error:.2g}"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    size = max(abs(value), error)
    top = math.floor(math.log10(size))
    if top - place >= digits:
        return f"{value:.{digits}g} ± {error:.2g}"
    if -4 <= top < 6:
        rounded = (round(number, -place) + 0.0 for number in (value, error))
        return " ± ".join(f"{number:.{max(-place, 0)}f}" for number in rounded)
    shown = (f"{number / 10.0**top:.{max(top - place, 0)}f}" for number in (value, error))
    return f"({' ± '.join(shown)})e{top:+03d}"


def printable(text: str) -> str:
    """With line breaks and a terminal's control codes spelt out."""
    return "".join(c if c.isprintable() else reprlib.repr(c)[1:-1] for c in text)


def _facts(result: "Result") -> dict[str, str]:
    replayed = f" ({result.replayed} from the journal)" if result.replayed else ""
    facts = {"success": str(result.success), "method": result.method}
    facts["nfev"] = f"{result.nfev}{replayed}"
    if result.njev:
        facts["njev"] = str(result.njev)
    if result.coverage:
        facts["coverage"] = f"{np.floor(result.coverage * 1e4 + 1e-9) / 1e4:g}"  # a lower bound
    return facts


def as_text(result: "Result", rows: int = ROWS, width: int = WIDTH) -> str:
    facts = _facts(result)
    margin = max(map(len, facts))
    label = f"{'message':>{margin}}: "
    indents = {"initial_indent": label, "subsequent_indent": " " * len(label)}
    wrapper = textwrap.TextWrapper(PROSE_WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
    lines = wrapper.wrap(printable(" ".join(result.message.split())))
    lines += [f"{name:>{margin}}: {printable(fact)}" for name, fact in facts.items()]
    return "\n".join(lines + table_lines(result, rows, width))


def table_lines(result: "Result", rows: int, width: int, are_solutions: bool = True) -> list[str]:
    """Mere evaluations need no notes, nor the digits that would tell them apart."""
    if not len(result.xl):
        return []
    variables = result.xl.shape[1]
    table = _Table(result, rows, max(width // 4, TURNED_VARIABLES), are_solutions)
    for shown in range(len(table.variables), 0, -1):
        lines = _aligned(table.columns(shown), ["", *table.notes])
        if max(map(_width, lines)) <= width:
            break
        if variables <= TURNED_VARIABLES and (result.stderr is not None or table.rows <= 4):
            return _turned(table, width)
    return lines + table.footnotes(table.rows)


def _turned(table: _Table, width: int) -> list[str]:
    """A column for each solution, as fits of many parameters are usually shown."""
    names, *solutions = map(list, zip(*table.columns(len(table.variables))))
    for shown in range(table.rows, 0, -1):
        lines = _aligned([names, *solutions[:shown]], [""] * len(names))
        if max(map(_width, lines)) <= width:
            break
    notes = [f"{i}: {note}" for i, note in enumerate(table.notes[:shown]) if note]
    return lines + notes + table.footnotes(shown)


def _aligned(columns: list[Column], notes: list[str]) -> list[str]:
    widths = [max(map(_width, column)) for column in columns]
    padded = [[" " * (w - _width(c)) + c for c in column] for column, w in zip(columns, widths)]
    return ["  ".join(cells).rstrip() for cells in zip(*padded, notes)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)


def as_html(result: "Result") -> str:
    """It sets no colours, so that it suits a dark theme too."""
    facts = " &middot; ".join(_escaped(f"{name}: {fact}") for name, fact in _facts(result).items())
    parts = [f'<p style="max-width:48em">{_escaped(result.message)}</p>']
    remarks = [facts]
    if len(result.xl):
        table = _Table(result, HTML_ROWS, HTML_VARIABLES)
        parts.append(f'<div style="overflow-x:auto">{_html_table(table)}</div>')
        remarks[:0] = map(_escaped, table.footnotes(table.rows))
    parts.append(f'<p style="font-size:smaller;opacity:0.75">{"<br>".join(remarks)}</p>')
    # These classes keep MathJax from reading a name's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(table: _Table) -> str:
    def row(cells: tuple[str, ...], note: str, tag: str) -> str:
        line = [_html_cell("th", cells[0]), *(_html_cell(tag, cell) for cell in cells[1:])]
        if any(table.notes):  # at the end of a wide table they would be out of sight
            place = 1 if len(table.variables) > NARROW_VARIABLES else len(line)
            line.insert(place, _html_cell(tag, note, "text-align:left;font-style:italic"))
        return f"<tr>{''.join(line)}</tr>"

    head, *body = zip(*table.columns(len(table.variables)))
    rows = "".join(row(cells, note, "td") for cells, note in zip(body, table.notes))
    return (
        '<table style="border-collapse:collapse;color:inherit;font-variant-numeric:tabular-nums">'
        f'<thead style="border-bottom:1px solid">{row(head, "", "th")}</thead>'
        f"<tbody>{rows}</tbody></table>"
    )


def _html_cell(tag: str, text: str, style: str = "text-align:right") -> str:
    return (
        f'<{tag} style="padding:0.25em 0.7em;white-space:nowrap;{style}">{_escaped(text)}</{tag}>'
    )


def _escaped(text: str) -> str:
    return html.escape(printable(text))
