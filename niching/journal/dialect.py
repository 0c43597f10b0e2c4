"""How a program saved a CSV file: its encoding, line ends, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import BinaryIO, NamedTuple, Self

import numpy as np

from niching.runtime.arrays import Floats

PIECE_BYTES = 8192
SAMPLE_ROWS = 200  # from which the decimal mark is told
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LINE_BREAK = re.compile(r"(\r\n|\r|\n)")
_MISSING = {"", "na", "n/a", "#n/a", "#num!", "#value!", "#div/0!", "null", "none", "<na>", "-"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}(\1\d{3})*")
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "’": "", "．": ".", "－": "-"}
)


def encoding_of(file: BinaryIO) -> str:
    file.seek(0)
    data = file.read(4)
    encoding = next((name for mark, name in _MARKED.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) == 4 and any(data):
        if data[1] == data[3] == 0 and data[2]:
            return "utf-16-le"
        if data[0] == data[2] == 0:
            return "utf-16-be"
    return encoding


def lines_of(file: BinaryIO) -> Iterator[tuple[str, str]]:
    """Each line, less the zeros that a power cut can leave, and its line break.

    Only the last has no break. The file is read piece by piece, as it may be large.
    """
    encoding = encoding_of(file)
    errors = "replace" if encoding == "utf-8" else "ignore"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), False)
    file.seek(0)
    rest, is_last = "", False
    while not is_last:
        data = file.read(max(PIECE_BYTES, len(rest)))
        is_last = not data
        text = decoder.decode(data, is_last)
        text = text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
        *pieces, rest = _LINE_BREAK.split(rest + text)
        yield from zip(pieces[::2], pieces[1::2])
    yield rest, ""


def digits(number: float) -> int:
    """The significant digits that it takes to write a number."""
    return len(repr(number).partition("e")[0].replace(".", "").strip("-0"))


def last_places(numbers: Floats) -> Floats:
    """A unit in the last significant place of each number. That of zero is 1."""
    places = (Decimal(repr(float(x))).normalize().as_tuple().exponent for x in numbers.flat)
    units = (10.0**place if isinstance(place, int) else 0.0 for place in places)
    return np.fromiter(units, float, numbers.size).reshape(numbers.shape)


class Dialect(NamedTuple):
    encoding: str = "utf-8"
    newline: str = "\n"
    delimiter: str = ","
    decimal: str = "."

    @classmethod
    def of(cls, encoding: str, newline: str, names: str, rows: list[str]) -> Self:
        dialect = cls(encoding, newline or "\n", max(",;\t| ", key=names.count))
        if dialect.delimiter == " " and (others := set(names) & set(",;\t|")):
            dialect = dialect._replace(delimiter=max(sorted(others), key=names.count))
        cells = " ".join(cell for row in rows for cell in dialect.cells(row))
        # No mark of thousands has these digits after it.
        marks = re.findall(r"\d([,.])(?:\d{1,2}|\d{4,})(?![\d,.])", cells)
        return dialect._replace(decimal=max(".,", key=marks.count))

    def cells(self, line: str) -> list[str]:
        """Up to the last that is not empty, or to a comment."""
        line = re.sub(r"(^|\s)#(\s.*|$)", "", line) if '"' not in line else line
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:  # a cell of enormous length
            cells = line.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """None if the cell is no number. A number that can be read in two ways is an error."""
        text = cell.translate(_SPELLINGS).removeprefix("=").strip('"')
        text = re.sub(r"(?<=\d) (?=\d{3}\b)", "", text)
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != self.decimal:
            if not grouped[2]:
                raise ValueError(
                    f"has {cell!r}, whose {grouped[1]!r} may mark decimals or thousands"
                )
            text = text.replace(grouped[1], "")
        elif "," in text and "." in text:
            text = text.replace(min(",.", key=text.rfind), "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return None

    @staticmethod
    def is_missing(cell: str) -> bool:
        """Whether the cell is some program's NaN."""
        return cell.lower() in _MISSING

    def cell(self, number: float) -> str:
        # A fourth decimal shows that the mark is not one of thousands, whichever the file has.
        text = repr(number) + "0" * bool(self.decimal == "," and _GROUPED.fullmatch(repr(number)))
        return text if self.delimiter == "," else text.replace(".", self.decimal)

    def row(self, record: list[float], number: int) -> str:
        """With no line break. A number of 0 is left out."""
        cells = map(repr if self.decimal == "." else self.cell, record)
        return f"{self.delimiter.join(cells)}{self.delimiter}{number or ''}"
