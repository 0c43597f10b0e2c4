"""The text of a journal: what we write, and all that people and their programs make of it.

It is CSV after four lines of comment::

    # niching journal, version 2
    # lower: -6.0 -6.0
    # upper: 6.0 6.0
    # seed: 1 call: 5d41402abc4b
    x0,x1,fun,evaluation
    0.25,-1.5,167.75,1

A row ends with its own number, which shows whether it was written in full. A typed row needs none.
Version 3 is for variables with names, and has a line `# names:` after the bounds. Version 1 has no
marks, and no value but `fun`.
"""

import itertools
import re
import warnings
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from niching.journal.dialect import SAMPLE_ROWS, Dialect, digits, encoding_of, lines_of
from niching.journal.names import NUMBER, Names, decoded, encoded, folded, labels, moved
from niching.runtime.arrays import Bools, Floats, Ints

UNNAMED_VERSION, VERSION = 2, 3
TITLE = "# niching journal, version "
MOST_HEADER_LINES = 1000  # with whatever a person has put above the columns' names
TYPED_DIGITS = 6  # of a coordinate; a search draws longer ones
_VERSION = re.compile(r"# niching journal\W+version (\d+)")
_NAMES = re.compile(rf"""(?![\s"']*#)(?=.*\bfun\b).*\b(x0|{NUMBER})\b""", re.IGNORECASE)
_COMMENT = re.compile(r"""[\s"']*#(?![A-Z/0]+[!?]|N/A)""")  # and no spreadsheet's error
_CALL = re.compile(r"\W*# seed: (\d+) (call|resumed): ([0-9a-f]{12})\b")
_TURNS = {  # from which on some of the rows above no longer count
    "change": "# The function changed after evaluation ",
    "retry": "# Failures are tried again up to evaluation ",
}
_TURN = re.compile(r"\W*# (?:(The function changed)|Failures are tried again)\D*(\d+)\.")


class Mark(NamedTuple):
    """A comment which says whose the rows below it are, or which of those above it are void."""

    kind: str  # "call" begins a call, "resumed" goes on with one; or one of `_TURNS`
    at: int  # the rows above it
    call: str = ""
    seed: int = 0
    after: int = 0  # of a turn: the last evaluation before it

    @property
    def line(self) -> str:
        if self.kind in _TURNS:
            return f"{_TURNS[self.kind]}{self.after}."
        return f"# seed: {self.seed} {self.kind}: {self.call}"


class Contents(NamedTuple):
    bounds: Floats
    names: Names
    seed: int
    columns: list[str]  # of the values
    records: Floats  # a row per evaluation: the point, then its values
    numbers: Ints  # of the evaluations; 0 for a row that was typed without one
    marks: list[Mark]
    dialect: Dialect
    unfinished: str  # a last line that may be a row cut short

    @property
    def stale(self) -> Bools:
        """Which rows are of a function that has changed since."""
        return self.is_before("change")

    def is_before(self, turn: str) -> Bools:
        """Which rows came before the last mark of that kind. Sorting the file does no harm."""
        marks = [(mark.after, mark.at) for mark in self.marks if mark.kind == turn]
        after, at = max(marks, default=(0, 0))
        is_before = (self.numbers > 0) & (self.numbers <= after)
        is_before[:at] |= self.numbers[:at] == 0
        return is_before


def header(bounds: Floats, names: Names, columns: list[str], first: str) -> str:
    """`first` is the line that holds the seed."""
    heads = ",".join([*labels(names, len(bounds)), *columns, NUMBER])
    return f"{_opening(bounds, names)}{first}\n{heads}\n"


def _opening(bounds: Floats, names: Names) -> str:
    """With no names it is of the earlier version, which more programs can read."""
    lower, upper = (" ".join(map(repr, ends)) for ends in bounds.T.tolist())
    box = f"# lower: {lower}\n# upper: {upper}\n"
    if names is None:
        return f"{TITLE}{UNNAMED_VERSION}\n{box}"
    return f"{TITLE}{VERSION}\n{box}# names: {encoded(names)}\n"


def is_unbegun(file: BinaryIO, bounds: Floats, names: Names) -> bool:
    """Whether the file is blank, or no more than the start of a header for these variables."""
    if not any(line.strip() for line, _ in lines_of(file)):
        return True
    fixed = _opening(bounds, names) + "# seed: "
    lines = itertools.islice(lines_of(file), fixed.count("\n") + 3)
    text = "\n".join(line for line, _ in lines).replace(f"{TITLE}1", f"{TITLE}{UNNAMED_VERSION}", 1)
    if not text.startswith(fixed):
        return fixed.startswith(text)
    seed, _, heads = text[len(fixed) :].rstrip("\ufffd").partition("\n")  # cut within a letter
    due = ",".join(labels(names, len(bounds)))
    is_heads = due.startswith(heads) or re.fullmatch(rf"{re.escape(due)}[\w,]*", heads)
    return bool(is_heads and re.fullmatch(r"\d*( c?a?l?l?:? ?[0-9a-f]*)?", seed))


def parse(path: Path, file: BinaryIO, forgiving: bool = False) -> Contents:
    """`forgiving` passes over damaged rows, where a run cannot stop to have them mended."""
    encoding, lines = encoding_of(file), lines_of(file)
    above, heads, newline = _split_header(lines)
    bounds, names, seed = _parse_comments(path, above)
    if heads is None:
        raise ValueError(f"the journal {path} has no line of column names")
    sample = list(itertools.islice(lines, SAMPLE_ROWS))
    dialect = Dialect.of(encoding, newline, heads, [line for line, _ in sample])
    cells = [folded(cell) for cell in dialect.cells(heads)]
    body = _Body(bounds, _value_columns(path, cells, names, len(bounds)), len(cells), dialect)
    for line in above:
        body.read_mark(line)
    for n, (line, end) in enumerate(itertools.chain(sample, lines), len(above) + 2):
        try:
            doubt = body.read(line, is_ended=bool(end))
        except ValueError as fault:
            if forgiving:
                continue
            raise ValueError(
                f"line {n} of the journal {path} {fault}: {line[:80]!r}. "
                "Mend that line, or put # before it to go on without it."
            ) from None
        if doubt and not forgiving:
            warnings.warn(f"line {n} of the journal {path} is not used: {doubt}", stacklevel=2)
    rows = (
        np.frombuffer(body.records).reshape(-1, body.width),
        np.frombuffer(body.numbers, np.int64),
    )
    return Contents(bounds, names, seed, body.columns, *rows, body.marks, dialect, body.unfinished)


def _split_header(lines: Iterator[tuple[str, str]]) -> tuple[list[str], str | None, str]:
    """The lines above the columns' names, the line of those if any, and the first break."""
    above: list[str] = []
    newline, is_titled = "", False
    for line, end in itertools.islice(lines, MOST_HEADER_LINES):
        newline, is_titled = newline or end, is_titled or bool(_VERSION.search(line))
        if is_titled and _NAMES.match(line):
            return above, line, newline
        above.append(line)
    return above, None, newline


def _parse_comments(path: Path, lines: list[str]) -> tuple[Floats, Names, int]:
    text = "\n".join(lines)
    version = _VERSION.search(text)
    if version is None:
        raise ValueError(f"{path} is not a journal: it does not start with {TITLE.strip()!r}")
    if int(version[1]) > VERSION:
        raise ValueError(
            f"the journal {path} is of version {version[1]}; upgrade niching to read it"
        )
    fields = dict(re.findall(r'# (lower|upper|names|seed): ([^,;\t|"\n]*)', text)[::-1])
    try:
        ends = [[float(end) for end in fields[name].split()] for name in ("lower", "upper")]
        names = decoded(fields["names"]) if int(version[1]) > UNNAMED_VERSION else None
        if names is not None and len(names) != len(ends[0]):
            raise ValueError
        return np.array(ends).T, names, int(fields["seed"].split()[0])
    except (KeyError, IndexError, ValueError):
        raise ValueError(f"the bounds, names or seed in the journal {path} are damaged") from None


def _value_columns(path: Path, cells: list[str], names: Names, variables: int) -> list[str]:
    """Another encoding may have spoilt a name's label, so it is enough that none has moved."""
    first = [*labels(names, variables), "fun"]
    due, values = [*map(folded, first)], cells[variables:]
    is_ordered = cells[:variables] == due[:-1] if names is None else not moved(cells, due)
    if not is_ordered or values[:1] != ["fun"] or NUMBER not in values:
        raise ValueError(
            f"the columns of the journal {path} must begin with {', '.join(first)}, in that "
            f"order. Put any of your own after the column {NUMBER!r}."
        )
    return values[: values.index(NUMBER)]


class _Body:
    """Sorts the lines below the column names into rows, marks and notes."""

    def __init__(self, bounds: Floats, columns: list[str], named: int, dialect: Dialect) -> None:
        self._bounds, self._named, self._dialect = bounds, named, dialect
        self.columns, self.width = columns, len(bounds) + len(columns)
        self.records, self.numbers = array("d"), array("q")
        self.marks: list[Mark] = []
        self.unfinished = ""

    def read_mark(self, line: str) -> None:
        if call := _CALL.match(line):
            self.marks.append(Mark(call[2], len(self.numbers), call[3], int(call[1])))
        elif turn := _TURN.match(line):
            kind = "change" if turn[1] else "retry"
            self.marks.append(Mark(kind, len(self.numbers), after=int(turn[2])))

    def read(self, line: str, is_ended: bool) -> str:
        """Returns the reason for leaving out a line that was meant as a row, if it is one."""
        if is_ended and self._read_untouched(line):
            return ""
        if _COMMENT.match(line):
            self.read_mark(line)
            return ""
        if not is_ended and self._may_be_cut(line):
            self.unfinished = line
            cells = self._dialect.cells(line)
            is_short = len(cells) == self.width and digits(float(cells[0].replace(",", "."))) < 9
            return (
                "it may have been cut short. If it is whole, end it with a line break." * is_short
            )
        return self._read_cells(self._dialect.cells(line))

    def _read_untouched(self, line: str) -> bool:
        """The quick way, for a line as we write it."""
        *cells, number = line.split(self._dialect.delimiter)
        if len(cells) != self.width or self._dialect.decimal != ".":
            return False
        try:
            self._add([float(cell) for cell in cells], int(number))
        except ValueError:
            return False
        return True

    def _read_cells(self, cells: list[str]) -> str:
        numbers = [self._dialect.number(cell) for cell in cells]
        variables, width = len(self._bounds), self.width
        count = sum(number is not None for number in numbers[: width + 1])
        begins_with_point = len(cells) >= variables and None not in numbers[:variables]
        if not begins_with_point and 2 * count <= min(len(cells), width + 1):
            return ""  # a note
        if len(cells) < width:
            return f"it has {len(cells)} of the {width} numbers of a row."
        if any(number is not None for number in numbers[self._named :]):
            hint = " (a decimal comma needs quotes around it)" * (self._dialect.delimiter == ",")
            raise ValueError(f"has more numbers than there are columns{hint}")
        record = []
        for column, (cell, number) in enumerate(zip(cells[:width], numbers)):
            if number is None and (column < variables or not self._dialect.is_missing(cell)):
                what = repr(cell[:40]) if cell else "an empty cell"
                raise ValueError(f"has {what} for a number in column {column + 1}")
            record.append(np.nan if number is None else number)
        number = numbers[width] if len(numbers) > width else None
        if number is not None and not number.is_integer():
            raise ValueError(f"has {cells[width]!r} for the number of its evaluation")
        self._add(record, int(number or 0))
        return ""

    def _add(self, record: list[float], number: int) -> None:
        self.records.extend(record)
        self.numbers.append(number if 0 < number < 2**53 else 0)

    def _may_be_cut(self, line: str) -> bool:
        """Whether we may have been writing this last line. Editors too leave off a line break."""
        *whole, last = line.split(self._dialect.delimiter)
        numbers = [self._dialect.number(cell) for cell in whole]
        is_ours = all(x is not None and self._dialect.cell(x) == c for x, c in zip(numbers, whole))
        if not (line and is_ours and re.fullmatch(r"-?([\d.,]*(e[-+]?\d*)?|na?n?|in?f?)", last)):
            return False
        if len(whole) >= self.width:
            is_next = last.isdigit() and int(last) > max(self.numbers, default=0)
            return len(whole) == self.width and not (is_next or self._is_sorted_last(last))
        return len(whole) < self.width - 1 or not self._is_typed(np.array(numbers))

    def _is_sorted_last(self, number: str) -> bool:
        """In a sorted file any row may be last. A cut number is the start of the next one."""
        return not str(max(self.numbers, default=0) + 1).startswith(number)

    def _is_typed(self, numbers: Floats) -> bool:
        """Whether a point is too round to follow the search's last, and is no landmark."""
        point, (low, high) = numbers[: len(self._bounds)], self._bounds.T
        rows = len(self.numbers)
        drawn = next((row for row in reversed(range(rows)) if self.numbers[row]), None)
        if drawn is None or (self.marks and self.marks[-1].at == rows):
            return False
        last = self.records[drawn * self.width :][: len(point)]
        is_long = np.array([digits(x) > 2 * TYPED_DIGITS for x in last])
        with np.errstate(invalid="ignore"):  # an open range has no middle, and is searched from 0
            is_landmark = (point == low) | (point == high) | (point == (low + high) / 2)
        is_landmark |= (point == 0) & ~np.isfinite(self._bounds).all(axis=1)
        is_round = all(digits(x) <= TYPED_DIGITS for x in point.tolist())
        return is_round and bool((is_long & ~is_landmark).any())
