"""`python -m niching.precompile` compiles what the public calls need, by making one of each kind.

Building a wheel does this. It also suits a container image, or a clone after an edit.
"""

import numpy as np

import niching
from niching.runtime.arrays import Floats

SQUARE = [(-2.0, 2.0)] * 2


def wells(x: Floats) -> Floats:
    return x * x - 1


def smooth(x: Floats) -> float:
    return float(wells(x) @ wells(x))


def rugged(x: Floats) -> float:
    return float(np.sum(x * x - np.cos(15 * x) + 0.1 * np.abs(np.sin(300 * x))))


def main() -> None:
    noise = np.random.default_rng(0)
    niching.minimize(smooth, SQUARE, rng=0)
    niching.minimize(rugged, SQUARE * 2, rng=0)
    niching.minimize(lambda x: smooth(x) + 0.01 * noise.normal(), SQUARE, rng=0)
    niching.minimize(lambda x: float(np.sum(np.sin(20 * x))), SQUARE, rng=0)
    niching.roots(wells, SQUARE, rng=0)
    niching.least_squares(wells, SQUARE, rng=0)
    niching.minimize(smooth, SQUARE, constraints={"type": "ineq", "fun": wells}, rng=0)
    on_line = {"type": "eq", "fun": lambda x: x[1] - 0.5}
    niching.minimize(lambda x: abs(x[0] - 0.3), SQUARE, constraints=on_line, max_evals=3000, rng=0)
    niching.minimize(lambda x: x.sum() if x @ x < 1 else np.nan, SQUARE, max_evals=3000, rng=0)
    niching.minimize(smooth, SQUARE, integrality=[True, False], x0=[0, 0], max_evals=2000, rng=0)
    niching.minimize(smooth, SQUARE, integrality=True, rng=0)


if __name__ == "__main__":
    main()
