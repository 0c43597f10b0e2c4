"""How a program saved a CSV file: its encoding, line ends, separator and decimal mark."""

import codecs
import csv
import re
from typing import NamedTuple, Self

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_MISSING = {"", "na", "n/a", "#n/a", "#num!", "#value!", "#div/0!", "null", "none", "<na>", "-"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}(\1\d{3})*")
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "’": ""})


def decode(data: bytes) -> tuple[str, str]:
    """The text, less the zeros that a power cut can leave, and its encoding."""
    encoding = next((name for mark, name in _MARKED.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) >= 4 and any(data[:4]):
        if data[1] == data[3] == 0 and data[2]:
            encoding = "utf-16-le"
        elif data[0] == data[2] == 0:
            encoding = "utf-16-be"
    text = data.decode(encoding, errors="replace" if encoding == "utf-8" else "ignore")
    return text.lstrip("\ufeff").replace("\0", "").replace("\x1a", ""), encoding


def digits(number: float) -> int:
    """The significant digits that it takes to write a number."""
    return len(repr(number).partition("e")[0].replace(".", "").strip("-0"))


class Dialect(NamedTuple):
    encoding: str = "utf-8"
    newline: str = "\n"
    delimiter: str = ","
    decimal: str = "."

    @classmethod
    def of(cls, text: str, encoding: str, names: str, rows: list[str]) -> Self:
        newline = re.search(r"\r\n|\r|\n", text)
        dialect = cls(encoding, newline[0] if newline else "\n", max(",;\t| ", key=names.count))
        if dialect.delimiter == " " and (others := set(names) & set(",;\t|")):
            dialect = dialect._replace(delimiter=max(sorted(others), key=names.count))
        cells = " ".join(cell for row in rows[:200] for cell in dialect.cells(row))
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
