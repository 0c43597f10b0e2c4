"""The entries of the CEC 2013 competitions that we can run."""

from typing import Any

# The published entry: our method and options.
ENTRIES: dict[str, tuple[str, dict[str, Any]]] = {
    "RS-CMSA-ESII (CEC 2020)": ("rs_cmsa_esii", {}),
    "RS-CMSA (2017)": ("rs_cmsa", {}),
    "NEA2": ("nea2", {}),
    "dADE/nrand/1": ("dade", {}),
    "dADE/nrand/2": ("dade", {"differences": 2}),
    "DE/nrand/1": ("de_nrand", {}),
    "DE/nrand/2": ("de_nrand", {"differences": 2}),
    "Crowding DE": ("crowding_de", {}),
    "CMA-ES": ("cma_es", {}),
    "IPOP-CMA-ES": ("ipop_cma_es", {}),
    "N-VMO": ("n_vmo", {}),
    "NEA1": ("nea1", {}),
    "DELS-aj": ("dels", {}),
    "A-NSGA-II": ("a_nsga2", {}),
    "PNA-NSGA-II": ("pna_nsga2", {}),
}
