"""Near misses that the user's tolerance lets count as roots."""

import numpy as np

from niching.engine.verify.procedure import IsMinimum, verify
from niching.engine.verify.site import Site
from niching.engine.verify.stencil import linearise
from niching.engine.verify.verdict import Verdict

REWEIGHTINGS = 200


def within_tolerance(site: Site, tol: float) -> Verdict:
    """Verify the site as a minimum of the sum of squares.

    If its largest residual is too large, that of the minimax fit beside it may not be.
    """
    fit = verify(site, IsMinimum())
    assert fit is not None
    residuals, refuted = site.bench.residuals, Verdict(site.x, site.row)
    if not (fit.is_confirmed or fit.doubt) or fit.row[0] > len(residuals) * tol**2:
        return refuted
    if np.abs(fit.row[residuals]).max() <= tol:
        return fit._replace(quadratic=None)
    linear, weights = linearise(site, site.bench.reals, residuals), np.ones(len(residuals))
    jacobian, shift = linear.changes[:, residuals].T, np.zeros(len(site.x))
    for _ in range(REWEIGHTINGS):  # Lawson's algorithm, on the linear model
        roots = np.sqrt(weights / weights.sum())
        multiples = np.linalg.lstsq(roots[:, None] * jacobian, -roots * site.row[residuals])[0]
        weights = roots**2 * np.abs(site.row[residuals] + jacobian @ multiples) / tol
    shift[linear.variables] = multiples * linear.steps
    row = site.evaluate(point := (site.x + shift)[None])[0]
    if not (np.abs(row[residuals]).max() <= tol and site.is_feasible(row)):
        return refuted
    xerr = None if fit.xerr is None else fit.xerr + np.abs(shift)
    return fit._replace(x=point[0], row=row, xerr=xerr, quadratic=None)
