"""A journal as a table."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from niching.journal.format import parse
from niching.journal.names import variable_names

if TYPE_CHECKING:
    import pandas as pd


def read_journal(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """The evaluations in a journal, in the order in which they finished.

    The columns are the variables' names or `x0`, `x1`, ..., then `fun`, and any residuals,
    constraints and derivatives. If the function was found to have changed, a last column `stale`
    marks the old one's rows. A run may still be writing to the file.
    """
    import pandas as pd

    path = Path(path).expanduser()
    with path.open("rb") as file:
        stored = parse(path, file)
    names = variable_names(stored.names, len(stored.bounds), taken=[*stored.columns, "stale"])
    frame = pd.DataFrame(stored.records, columns=names + stored.columns)
    return frame.assign(stale=stored.stale) if stored.stale.any() else frame
