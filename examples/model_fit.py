"""A fit that the data cannot settle: the rates of the reactions A -> B -> C -> D.

Only D is measured, and its curve is the same whichever of the steps is the slow one. A local
fit returns one set of rates and no hint that five others match the data exactly as well.
"""

import numpy as np

import niching

TIMES = np.geomspace(0.1, 30, 40)
TRUE_RATES = np.array([0.2, 0.9, 4.0])
BOUNDS = dict.fromkeys(["k1", "k2", "k3"], (0.01, 100))


def product(rates):
    """The share of A that has become D. It is undefined where two rates are equal."""
    a, b, c = rates
    with np.errstate(all="ignore"):
        weights = [
            b * c / ((b - a) * (c - a)),
            a * c / ((a - b) * (c - b)),
            a * b / ((a - c) * (b - c)),
        ]
        return 1 - np.exp(-np.outer(TIMES, rates)) @ weights


MEASURED = product(TRUE_RATES) + np.random.default_rng(0).normal(0, 0.002, len(TIMES))


def residuals(rates):
    return product(rates) - MEASURED


def main():
    result = niching.least_squares(residuals, BOUNDS, log=True, max_evals=20_000, rng=1)
    print(result)
    return result


if __name__ == "__main__":
    main()
