"""r3pso: each particle follows the best of itself and its two neighbours on a ring (Li, 2010)."""

from typing import NamedTuple

from numpy.random import Generator

from niching.kernels.gate import Gate
from niching.kernels.options import Count, NonNegative
from niching.kernels.ring_pso import CONSTRICTED, Ring, run_ring
from niching.runtime.arrays import Floats


class Options(NamedTuple):
    population: Count = 50
    sub_swarm_size: Count = 3
    reflecting: bool = False  # at a wall; else a move ends half-way to it
    first_speed: NonNegative = 1.0  # at most, as a share of the box's width


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    ring = Ring(overlapping=True, **options._asdict())
    return run_ring(gate, rng, ring, CONSTRICTED, 0.0)
