"""No false point is confirmed, in any units, box and precision, nor on NIST's regressions.

`python experiments/any_units.py --show N` describes a generated problem that fails here.
"""

from pathlib import Path

import numpy as np
import pytest

from niching.harness import measures
from niching.problems.any_units import disguised
from niching.problems.nist import nist_fits
from niching.problems.oracle import judge

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"
NUMBERS = range(2_000_000, 2_000_056)  # every call with every limit

# At a tenth of the default budget. Each is about two standard errors below the usual figure.
LEAST_RIGHT, MOST_OVERSTATED, LEAST_SOLVED = 46, 1, 22


def test_generated_problems_in_any_units():
    judgements = {n: judge(disguised(n), measures.solve_disguised(n)) for n in NUMBERS}
    faults = {n: judgement.faults for n, judgement in judgements.items() if judgement.faults}
    assert not [n for n in faults if "false" in faults[n]], faults
    overstated = [n for n in faults if {"wrongly_isolated", "beyond_xerr"} & faults[n].keys()]
    assert len(overstated) <= MOST_OVERSTATED, faults
    assert sum(judgement.is_right for judgement in judgements.values()) >= LEAST_RIGHT, faults
    assert sum(judgement.with_xerr for judgement in judgements.values()) >= len(NUMBERS) / 2


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the reference data")
def test_nists_fits_from_wide_boxes():
    grades = {fit.name: measures.certified(fit, 0, 0) for fit in nist_fits(REFERENCE)}
    solved = {name: grade for name, grade in grades.items() if grade["solved"]}
    digits = {name: grade["digits"] for name, grade in solved.items()}
    assert not [name for name, grade in grades.items() if grade["false"]]
    assert len(solved) >= LEAST_SOLVED, grades.keys() - solved.keys()
    assert np.median(list(digits.values())) >= 8, digits
    assert min(digits.values()) >= 6, digits
    # Lanczos1's residuals are themselves rounding errors, and so are its standard errors.
    rough = [name for name, grade in solved.items() if not grade["stderr_digits"] >= 3]
    assert set(rough) <= {"Lanczos1"}
