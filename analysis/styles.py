"""How each method appears in every figure: one name, one colour, one marker and one dash.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. There are more methods
than colours, so methods of one paper differ in colour, and those of one colour differ in marker
and dash. To draw with seaborn::

    frame["method"] = frame["method"].map(display_name)
    sns.lineplot(frame, x="x", y="y", hue="method", style="method", **line_styles(methods))
"""

import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import seaborn as sns

from niching.analysis.figures import plain

BLACK, GREY, BLUE, SKY = "#000000", "#999999", "#0072B2", "#56B4E9"
GREEN, ORANGE, RED, PINK = "#009E73", "#E69F00", "#D55E00", "#CC79A7"
COLOURS = (RED, BLUE, GREEN, ORANGE, PINK, SKY, GREY, BLACK)

# Markers, and the lengths of a line's dashes and gaps. The last is kept for users' algorithms.
STROKES: tuple[tuple[str, tuple[float, ...]], ...] = (
    ("o", ()),
    ("s", (4, 1.5)),
    ("^", (1, 1)),
    ("D", (4, 1.2, 1, 1.2)),
    ("v", (8, 2)),
    ("P", (4, 1, 1, 1, 1, 1)),
    ("X", (2, 2)),
)

# The method: its name, its colour, and its place in STROKES.
_METHODS = {
    "hopscotch": ("Hopscotch", BLACK, 0),
    "rs_cmsa_esii": ("RS-CMSA-ESII", GREEN, 0),
    "hillvallea": ("HillVallEA", BLUE, 0),
    "tdme": ("TDME", ORANGE, 0),
    "nmmso": ("NMMSO", RED, 0),
    "nea2": ("NEA2", PINK, 0),
    "cma_es": ("CMA-ES", SKY, 0),
    "dade": ("dADE", GREY, 0),
    "clearing": ("Clearing", BLUE, 1),
    "modified_clearing": ("Modified clearing", SKY, 1),
    "clustering": ("Clustering", GREEN, 1),
    "deterministic_crowding": ("Deterministic crowding", RED, 1),
    "probabilistic_crowding": ("Probabilistic crowding", ORANGE, 1),
    "rts": ("RTS", PINK, 1),
    "sharing": ("Sharing", GREY, 1),
    "scga": ("SCGA", BLACK, 1),
    "lsea": ("LSEA", BLUE, 2),
    "cpso": ("CPSO", GREEN, 2),
    "gpso": ("GPSO", ORANGE, 2),
    "cgpso": ("CGPSO", PINK, 2),
    "de_nrand": ("DE/nrand", SKY, 2),
    "crowding_de": ("Crowding DE", GREY, 2),
    "r3pso": ("r3pso", BLACK, 2),
    "rpso_sp": ("rpso-sp", RED, 3),
    "r3pso_lhc": ("r3pso-lhc", SKY, 4),
    "mea": ("MEA", BLUE, 3),
    "msspso": ("MSSPSO", GREEN, 3),
    "rcde": ("rcDE", PINK, 3),
    "jade": ("JADE", SKY, 3),
    "sade": ("SaDE", GREY, 3),
    "ipop_cma_es": ("IPOP-CMA-ES", ORANGE, 3),
    "n_vmo": ("N-VMO", GREEN, 4),
    "nea1": ("NEA1", PINK, 4),
    "dels": ("DELS-aj", ORANGE, 4),
    "a_nsga2": ("A-NSGA-II", RED, 4),
    "pna_nsga2": ("PNA-NSGA-II", GREY, 4),
    "rs_cmsa": ("RS-CMSA", BLUE, 4),
    # The public calls, and SciPy's solvers as their rivals.
    "niching": ("niching", BLACK, 0),
    "multistart": ("multistart", BLUE, 5),
    "patient multistart": ("patient multistart", SKY, 5),
    "shgo": ("shgo", ORANGE, 5),
}


class Style(NamedTuple):
    name: str  # safe to hand to Matplotlib
    colour: str
    marker: str
    dashes: tuple[float, ...]


def without_variant(label: str) -> str:
    """The label less its revision and varied options, as in `nmmso@HEAD[swarm_size=20]`."""
    return re.split(r"[@\[]", label)[0]


def method_title(method: str) -> str:
    """The method's name in prose and tables, with any revision or varied option after it.

    Any other text stands for itself.
    """
    name = without_variant(method)
    return _METHODS[name][0] + method[len(name) :] if name in _METHODS else method


def display_name(method: str) -> str:
    """The method's name as a label in a figure."""
    return plain(method_title(method))


def styles(methods: Iterable[str]) -> dict[str, Style]:
    """The style of each. Names that are not registered take turns at the unused colours."""
    methods, chosen = list(dict.fromkeys(methods)), {}
    used = {_METHODS[method][1] for method in methods if method in _METHODS}
    spare = itertools.cycle(sorted(COLOURS, key=used.__contains__))
    for method in methods:
        colour, stroke = _METHODS[method][1:] if method in _METHODS else (next(spare), -1)
        chosen[method] = Style(display_name(method), colour, *STROKES[stroke])
    return chosen


def contrasting_styles(methods: Iterable[str]) -> dict[str, Style]:
    """As `styles`, but no two share a colour, as curves in bands must not. Strokes take turns."""
    usual, colours = styles(methods), []
    spare = [colour for colour in COLOURS if all(s.colour != colour for s in usual.values())]
    if len(usual) > len(COLOURS):
        colours = sns.color_palette("husl", len(usual)).as_hex()
    else:
        for style in usual.values():
            colours.append(spare.pop(0) if style.colour in colours else style.colour)
    return {
        method: Style(style.name, colour, *stroke)
        for (method, style), colour, stroke in zip(usual.items(), colours, itertools.cycle(STROKES))
    }


def colour_of(method: str) -> str:
    return styles([method])[method].colour


def line_styles(methods: Iterable[str], markers: bool = True) -> dict[str, Any]:
    """The keywords of `seaborn.lineplot`, where `hue` and `style` hold display names."""
    chosen = styles(methods).values()
    return {
        "palette": {style.name: style.colour for style in chosen},
        "dashes": {style.name: style.dashes or "" for style in chosen},
        "markers": markers and {style.name: style.marker for style in chosen},
    }
