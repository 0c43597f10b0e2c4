"""For a seed, a published method evaluates the same points as it did in earlier releases.

The last bits of a point differ between processors. The objective here is blind to them, so a run
makes the same decisions anywhere, and sums over its points are compared within a tolerance. Two
budgets are short: later on, rounding decides between equal distances or equal predictions.

To change a method on purpose, replace its row of `seeded_results.csv` with the row that the failure
shows, and give the reason in the last column.
"""

import csv
from pathlib import Path

import numpy as np
import pytest

import niching
from niching.algorithms.registry import METHODS

GRID = 997  # the objective sees a coordinate to one part in this
TOLERANCE = 1e-6  # rounding moves a sum by far less, and one other decision by far more

with Path(__file__).with_name("seeded_results.csv").open() as file:
    ROWS = {row["method"]: row for row in csv.DictReader(file)}

pytestmark = pytest.mark.filterwarnings("ignore")


def wells(x):
    a, b = (round(GRID * coordinate + 0.3) / GRID for coordinate in x.tolist())
    return (a * a + b - 11) * (a * a + b - 11) + (a + b * b - 7) * (a + b * b - 7)


def checksum(points):
    """Depends on every coordinate, and on their order."""
    return float(np.ravel(points) @ np.cos(np.arange(np.size(points))))


def outcome(method, budget, stretch=1.0, **options):
    seen = []
    result = niching.minimize(
        lambda x: seen.append(x.copy()) or wells(x), stretch * np.array([(-6, 6), (-5, 5)]),
        method=method, options=options, max_evals=budget, rng=2024, raw=True,
    )  # fmt: skip
    return [result.nfev, len(result.xl), checksum(seen), checksum(result.xl)]


def recorded(method):
    expected = [float(ROWS[method][name]) for name in ("nfev", "solutions", "path", "answer")]
    return pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("method", ROWS)
def test_the_run_is_unchanged(method):
    budget = int(ROWS[method]["budget"])
    found = outcome(method, budget)
    row = ",".join(format(number, ".11g") for number in [budget, *found])
    assert found == recorded(method), f"the row is now {method},{row},<why>"


@pytest.mark.parametrize("method", ROWS)
def test_other_last_bits_make_no_difference(method):
    assert outcome(method, int(ROWS[method]["budget"]), stretch=1 + 1e-15) == recorded(method)


def test_a_small_change_of_a_constant_is_noticed():
    assert outcome("nmmso", int(ROWS["nmmso"]["budget"]), inertia=0.1001) != recorded("nmmso")


def test_the_first_version_of_rs_cmsa_esii_is_rs_cmsa():
    assert outcome("rs_cmsa_esii", int(ROWS["rs_cmsa"]["budget"]), version=1) == recorded("rs_cmsa")


def test_every_published_method_has_a_row():
    assert set(ROWS) == set(METHODS) - {"hopscotch"}
