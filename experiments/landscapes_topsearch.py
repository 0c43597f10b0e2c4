"""Müller-Brown by topsearch, from values alone. `landscapes.py` runs this in another Python.

Prints, for each run, the values of its minima and saddles, and its number of evaluations. The
settings are our choice, and are not tuned.
"""

import json
import random
import sys

import numpy as np

# For each term: its height, its three coefficients, and its centre.
TERMS = np.array(
    [
        [-200, -1, 0, -10, 1, 0],
        [-100, -1, 0, -10, 0, 0.5],
        [-170, -6.5, 11, -6.5, -0.5, 1.5],
        [15, 0.7, 0.6, 0.7, -1, 1],
    ]
)


def run(seed: int) -> tuple[list[float], int]:
    from topsearch.data.coordinates import StandardCoordinates
    from topsearch.data.kinetic_transition_network import KineticTransitionNetwork
    from topsearch.global_optimisation.basin_hopping import BasinHopping
    from topsearch.global_optimisation.perturbations import StandardPerturbation
    from topsearch.potentials.potential import Potential
    from topsearch.sampling.exploration import NetworkSampling
    from topsearch.similarity.similarity import StandardSimilarity
    from topsearch.transition_states.hybrid_eigenvector_following import HybridEigenvectorFollowing
    from topsearch.transition_states.nudged_elastic_band import NudgedElasticBand

    class MullerBrown(Potential):
        calls = 0

        def function(self, position: np.ndarray) -> float:
            self.calls += 1
            (height, a, b, c), (u, v) = TERMS.T[:4], (position - TERMS[:, 4:]).T
            return float(height @ np.exp(a * u * u + b * u * v + c * v * v))

    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    surface, network, same = (
        MullerBrown(),
        KineticTransitionNetwork(),
        StandardSimilarity(0.05, 0.1),
    )
    place = StandardCoordinates(2, [(-1.5, 1.2), (-0.5, 2.0)])
    hopping = BasinHopping(network, surface, same, StandardPerturbation(1.0, True))
    follower = HybridEigenvectorFollowing(surface, 1e-4, 75, 0.05)
    band = NudgedElasticBand(surface, 50.0, 10.0, 20, 1e-2)
    sampling = NetworkSampling(network, place, hopping, follower, band, same)
    sampling.get_minima(place, 30, 1e-5, 100.0)
    sampling.get_transition_states("ClosestEnumeration", 2)
    values = [value for _, value in network.G.nodes(data="energy")]
    values += [value for *_, value in network.G.edges(data="energy")]
    return [float(value) for value in values], surface.calls


if __name__ == "__main__":
    print(json.dumps([run(seed) for seed in range(int(sys.argv[1]))]))
