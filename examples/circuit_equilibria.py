"""Every operating point of two tunnel diodes in series with a resistor and a battery.

An equilibrium is a root of the circuit's equations. Unlike a simulation, this finds the unstable
ones too.
"""

import numpy as np
from numpy.polynomial import Polynomial

import niching

BATTERY, RESISTANCE = 30.0, 13.3
DIODES = Polynomial([0, 11.8, -10.5, 2.5]), Polynomial([0, 4.56, -2.69, 0.43])  # current(voltage)
BOUNDS = {"v1": (0, 4), "v2": (0, 5)}


def residuals(voltages):
    """The currents that charge the two diodes. It takes one point, or one in each column."""
    supplied = (BATTERY - voltages[0] - voltages[1]) / RESISTANCE
    return np.array([supplied - DIODES[0](voltages[0]), supplied - DIODES[1](voltages[1])])


def main():
    result = niching.roots(residuals, BOUNDS, vectorized=True, rng=1)
    table = result.to_frame().assign(stable=(result.eigenvalues.real < 0).all(axis=1))
    print(result.message)
    print(table.sort_values(["v1", "v2"]).to_string(index=False))
    return result


if __name__ == "__main__":
    main()
