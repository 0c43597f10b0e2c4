"""The settings with which Singh and Deb ran their eight GAs on the hump problems."""

from typing import Any, NamedTuple

from niching.algorithms.clustering import CENTROID_GAP
from niching.algorithms.registry import load
from niching.kernels.genetic import NICHE_RADIUS

METHODS = (  # the paper's A1 to A8
    "clearing", "clustering", "deterministic_crowding", "probabilistic_crowding", "rts", "sharing",
    "scga", "modified_clearing",
)  # fmt: skip
CLEARINGS = ("clearing", "modified_clearing")
CLUSTERS_PER_PEAK, WINDOW_PER_PEAK = 2, 4  # Table 2 has 10 and 20 for five peaks
TABLE_2_GENERATIONS = 200  # used where section 7.3 gives none
# The paper gives neither. They are fitted, on other instances, to its counts in five variables.
SHARING_REACH = 1.05  # σ_share, in radii of a hump
SCGA_GENERATIONS = 50


class Case(NamedTuple):
    """A family of hump instances, and the size of the GA that the paper sets on it."""

    dim: int
    peaks: int
    radius: float
    population: int
    generations: int = TABLE_2_GENERATIONS
    spacing: float = 1.0  # see `hump`


CASES = (
    *(Case(5, peaks, 0.29, 600 + 10 * peaks) for peaks in (20, 30, 40, 50)),
    *(Case(10, peaks, 0.6, 1000 + 10 * peaks) for peaks in (20, 30, 40, 50)),
    # Humps that do not overlap would fit only in the cube's corners, where no GA finds them.
    Case(25, 50, 1.45, 3000, 100, spacing=0.5),
)


def hump_options(method: str, case: Case) -> dict[str, Any]:
    """The paper gives no niche settings for the humps, so we follow two rules.

    Every niche radius is the humps' radius. Every count is to K as Table 2's is to five peaks.
    The two fitted settings above are the exceptions.
    """
    options: dict[str, Any] = {"population": case.population, "generations": case.generations}
    if method in CLEARINGS:  # Table 2's probability is for each variable
        options["mutation"] = case.dim * load(method).Options._field_defaults["mutation"]
        options["radius"] = case.radius
    elif method == "sharing":
        options["radius"] = SHARING_REACH * case.radius
    elif method == "clustering":
        options["clusters"] = CLUSTERS_PER_PEAK * case.peaks
        options["min_distance"] = CENTROID_GAP / NICHE_RADIUS * case.radius
        options["max_distance"] = case.radius
    elif method == "rts":
        options["window"] = WINDOW_PER_PEAK * case.peaks
    elif method == "scga":
        options["species_distance"] = 2 * case.radius
        if case.generations == TABLE_2_GENERATIONS:
            options["generations"] = SCGA_GENERATIONS
    elif method == "deterministic_crowding" and case.dim == 10:  # section 7.3.2
        options["population"], options["generations"] = 400, 250 + 5 * case.peaks // 2
    return options
