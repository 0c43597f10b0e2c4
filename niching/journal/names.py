"""The variables' names in a journal: exactly in a comment, and as harmless labels of columns."""

import re
from collections.abc import Collection, Sequence
from urllib.parse import quote, unquote

Names = Sequence[str] | None

NUMBER = "evaluation"  # the last column
# Any of these may end a cell or a line, depending on the program and the country.
_BREAKS = re.compile(r"""[,;|"#\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]""")
# A spreadsheet takes what begins with a letter for text, but for truth values and dates.
_CONVERTED = re.compile(
    r"(?![^\W\d])|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d",
    re.IGNORECASE,
)


def encoded(names: Sequence[str]) -> str:
    """In ASCII with no separators, which comes through any program's saving unchanged."""
    words = (quote(name, safe="", errors="surrogatepass") for name in names)
    return " ".join(words).replace("-", "%2D")  # a minus would begin a formula


def decoded(text: str) -> tuple[str, ...]:
    return tuple(unquote(word, errors="surrogatepass") for word in text.split())


def variable_names(names: Names, variables: int, taken: Collection[str] = ()) -> list[str]:
    """`names` or x0, x1, and so on. Underscores set one apart from those that are `taken`."""
    distinct: dict[str, None] = {}
    for name in names or (f"x{j}" for j in range(variables)):
        while name in distinct or name in taken:
            name += "_"
        distinct[name] = None
    return list(distinct)


def labels(names: Names, variables: int) -> list[str]:
    """What heads the variables' columns. Each stays one cell of text in a spreadsheet."""
    cells = [_BREAKS.sub("_", name).strip() for name in names or ()]
    cells = ["'" * bool(_CONVERTED.match(cell)) + cell for cell in cells]
    return variable_names(cells, variables, taken=("fun", NUMBER))


def folded(label: str) -> str:
    """Less what programs change in the head of a column."""
    return label.lstrip("'").lower().replace(" ", "_")


def moved(found: Sequence[str], expected: Sequence[str]) -> str | None:
    """A name that is in both lists, but not in the same place."""
    known = set(expected)
    return next((one for one, due in zip(found, expected) if one != due and one in known), None)
