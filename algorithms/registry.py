"""The algorithms, by name. To add one, write its module and list it here.

A module defines `Options` (see `options.py`) and `search(gate, rng, options)` (see `gate.py`).
`search` returns `(xs, fs)`, and optionally a third item: a `NamedTuple` of numbers that it counted.
"""

import importlib
from types import ModuleType

METHODS = (
    "hopscotch",
    "nmmso",
    "mea",
    "msspso",
    "tdme",
    "rcde",
    "hillvallea",
    "jade",
    "sade",
    "lsea",
    "rpso_sp",
    "r3pso",
    "r3pso_lhc",
    "cpso",
    "gpso",
    "cgpso",
    "de_nrand",
    "crowding_de",
    "dade",
    "clearing",
    "modified_clearing",
    "clustering",
    "deterministic_crowding",
    "probabilistic_crowding",
    "rts",
    "sharing",
    "scga",
    "rs_cmsa_esii",
    "rs_cmsa",
    "nea2",
    "cma_es",
    "ipop_cma_es",
    "nea1",
    "n_vmo",
    "dels",
    "a_nsga2",
    "pna_nsga2",
)


def load(method: str) -> ModuleType:
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; the methods are: {', '.join(METHODS)}")
    return importlib.import_module(f"niching.algorithms.{method}")
