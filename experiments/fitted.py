"""The settings that we chose so as to meet a published figure.

Agreement with that figure is then no evidence that the authors used them, and every table says so.
"""

from collections.abc import Iterable

_OPERATORS = "SBX's exchange and the spread of mutation"
FITTED = {
    "lsea": "reach and crossover interval",
    **dict.fromkeys(["r3pso", "r3pso_lhc", "rpso_sp"], "reflection at the walls and first speed"),
    **dict.fromkeys(["clustering", "deterministic_crowding", "rts"], _OPERATORS),
    **dict.fromkeys(["clearing", "modified_clearing"], f"{_OPERATORS}; elitism"),
    "sharing": f"{_OPERATORS}; radius on the humps",
    "scga": "species distance and generations on the humps",
    "mea": "kind of selection",
    "de_nrand": "repair of stray coordinates",
    "nea1": "population and step size",
    "n_vmo": "number and length of local searches",
    "dels": "population and share of local mutations",
    "a_nsga2": "choice of parents",
}


def fitted_note(methods: Iterable[str]) -> str:
    """A sentence for a caption, with a space before it, or nothing if none of them is fitted."""
    users: dict[str, list[str]] = {}
    for method in dict.fromkeys(methods):
        if method in FITTED:
            users.setdefault(FITTED[method], []).append(method)
    parts = [f"{', '.join(names)} ({settings})" for settings, names in users.items()]
    return f" FITTED to published figures: {'; '.join(parts)}." if parts else ""
