"""Standard errors against NIST's certified ones. Each run starts beside the answer."""

import niching
from niching.problems.nist import nist_fits

DIGITS = 5
EXEMPT = "Lanczos1"  # its residuals are rounding errors


def test_standard_errors_are_the_certified_ones(reference):
    digits = {}
    for fit in nist_fits(reference):
        x0, budget = 1.0001 * fit.certified, 150 * fit.dim
        result = niching.least_squares(fit.residuals, fit.bounds, x0=x0, max_evals=budget, rng=1)
        digits[fit.name] = fit.grade(result).stderr_digits
    assert len(digits) == 27
    assert {name: d for name, d in digits.items() if name != EXEMPT and not d >= DIGITS} == {}
