"""Random generators, whose copies in several workers would all draw the same numbers."""

import contextlib
import random
from typing import Any

import numpy as np

KINDS = (np.random.Generator, np.random.RandomState, random.Random)


def reseed(generator: Any) -> None:
    """From the operating system's entropy."""
    with contextlib.suppress(TypeError):  # a kind that cannot seed itself
        if isinstance(generator, random.Random):
            generator.seed()
        elif isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)().state
        else:
            fresh = np.random.RandomState(type(generator._bit_generator)())
            generator.set_state(fresh.get_state(legacy=False))


def reseed_numpy() -> None:
    """Python's and Numba's global generators see to this themselves, after a fork."""
    np.random.seed()  # noqa: NPY002
