"""The noise of each output, from differences along a short line (Moré and Wild, 2011).

Unlike repeating a point, this also sees single precision, printed digits and a solver's tolerance.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from niching.engine.chart import EPSILON
from niching.engine.evaluations import Evaluations
from niching.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from niching.engine.verify.site import Site

# Where the line is sampled, in spacings. An even grid could be in step with a rounding.
_PLACES = np.array([1.0, 2.31, 3.14, 4.43, 5.27, 6.61, 7.39, 8.72, 9.57])
WIDEN = 100.0  # the spacing, until the values differ
WIDEST = 2e-3  # of the box. What is level for longer is a plateau, and not rounding.
OUTLIER = 6.0  # times a middling difference. One jump or kink on the line is not noise.
FAINT = 30.0  # times the rounding. Louder noise is measured on more lines, since much rests on it.
MORE_LINES = (1.7, 2.9)
EDGE_BISECTIONS = 7
SINGLE = 2.0**-23  # level ground may also come from inputs that are rounded to single precision
COARSEST = 1e-4  # of a value: the rounding of four digits
_CELL, ASIDE = np.array([-0.45, 0.45, -0.55, 0.55]), 1e-3  # in its last place; of each variable
JUMP_SPACINGS = (1e-8, 1e-6, 1e-4, 1e-3)  # of each length
STANDS_OUT = 10.0  # times the noise that is already known
SAME_AT_BOTH_ORDERS = 4.0
MATTERS = 1e-5  # of the change along the line: smaller jumps hold up no solver
SUBDIVISIONS = 6  # each into four: a jump outlasts them, but no ripple does, and no fractal
PERSISTS = 0.3  # of the scatter


def _filters(order: int) -> Floats:
    """Divided differences of that order, scaled to leave the size of white noise as it is."""
    filters = np.eye(len(_PLACES))
    for k in range(1, order + 1):
        filters = np.diff(filters, axis=0) / (_PLACES[k:] - _PLACES[:-k])[:, None]
    return filters / np.linalg.norm(filters, axis=1, keepdims=True)


_THIRD, _FIFTH = _filters(3), _filters(5)


def measure_noise(site: "Site") -> Floats:
    """Each output is measured at the finest spacing at which it changes at all."""
    noise, is_level = np.zeros(site.bench.outputs), np.ones(site.bench.outputs, bool)
    spacing, widest = site.resolution, np.maximum(WIDEST * site.spans, site.resolution)
    while is_level.any() and spacing.any():
        is_last = (spacing >= widest)[site.bench.reals].all()
        way = _defined_way(site, spacing * (_PLACES[-1] if is_last else 1), is_level)
        if way is not None:
            way = way / (_PLACES[-1] if is_last else 1)
            line = _sample(site, way)
            changes = (np.diff(line, axis=0) != 0).sum(axis=0)
            is_seen = is_level & (changes >= (2 if is_last else len(_PLACES) // 2))
            scatter = _scatter(line)
            if (is_seen & (scatter > FAINT * _own_rounding(site, line, way))).any():
                more = [_scatter(_sample(site, factor * way)) for factor in MORE_LINES]
                scatter = _size(np.array([scatter, *more]))
                if spacing is not site.resolution:
                    site.grain = np.minimum(spacing, SINGLE * np.abs(site.x))
                    scatter = np.fmin(scatter, _first_changes(site, _PLACES[-1] * way, is_seen))
            noise[is_seen], is_level = scatter[is_seen], is_level & ~is_seen
        if is_last:
            break
        if spacing is site.resolution and is_level[0] and _rounds_inputs(site):
            site.bench.rounds_inputs, site.resolution = (
                True,
                np.maximum(site.resolution, SINGLE * np.abs(site.x) * site.space.is_real),
            )
            return measure_noise(site)
        spacing = np.minimum(WIDEN * spacing, widest) * site.space.is_real
    noise[0] = max(noise[0], _rounding_of_squares(site, noise))
    return noise


def _rounding_of_squares(site: "Site", noise: Floats) -> float:
    """A small residual changes the sum long before the large ones show their rounding.

    That is taken from a middling one, since the tail of a peak is level too, and then steep.
    """
    residuals = site.bench.residuals[site.outputs[site.bench.residuals] != 0]
    if not len(residuals):
        return 0.0
    sizes = np.abs(site.outputs[residuals])
    order = np.argsort(shares := noise[residuals] / sizes)
    weights = np.cumsum(np.square(sizes / sizes.max())[order])
    share = shares[order[np.searchsorted(weights, weights[-1] / 2)]]
    return float(2 * share * np.hypot.reduce(sizes**2)) if share < COARSEST else 0.0


def _rounds_inputs(site: "Site") -> bool:
    """Whether the value is level across a cell of single precision, and changes just beyond.

    It is tried a little aside, since the bottom of a smooth minimum is level for about as far.
    """
    for oblique in () if site.bench.rounds_inputs else site.bench.obliques:
        centre = (site.x + site.inward(ASIDE * site.x * oblique)).astype(np.float32)
        way = np.abs(np.spacing(centre)) * np.sign(oblique) * (site.x != 0)
        points = np.where(way != 0, centre + _CELL[:, None] * way, site.x)
        if not np.isfinite(points).all() or np.ptp(inner := site.evaluate(points[:2])[:, 0]) != 0:
            return False
        if (site.evaluate(points[2:])[:, 0] == inner).any():
            return False
    return not site.bench.rounds_inputs


def measure_jumps(site: "Site", noise: Floats) -> Floats:
    """Raise the `noise` of outputs that are smooth only in short pieces, as an ODE solver's are.

    On a wider line, fine features of the function scatter too. But those are continuous.
    """
    for share in JUMP_SPACINGS if len(site.bench.reals) else ():
        spacing = np.maximum(share * site.lengths, site.resolution)
        way = site.inward(_PLACES[-1] * spacing * site.bench.obliques[0]) / _PLACES[-1]
        line = _sample(site, way)
        # Noise that grows with the values, as their rounding does, is no news of the site.
        growth = np.fmax(np.abs(line).max(axis=0) / np.abs(site.outputs), 1.0).clip(
            None, 1 / EPSILON
        )
        known = noise * growth + _own_rounding(site, line, way) + MATTERS * np.ptp(line, axis=0)
        scatter = _scatter(line)
        is_white = scatter < SAME_AT_BOTH_ORDERS * _size(_FIFTH @ (line - line[0]))
        is_suspect = is_white & (scatter > STANDS_OUT * known)
        if is_suspect.any():
            worst = int(np.where(is_suspect, scatter / known, 0.0).argmax())
            if _is_discontinuous(site, way, line[:, worst], worst, PERSISTS * scatter[worst]):
                noise, site.bench.has_jumps = np.where(is_suspect, scatter, noise), True
    return noise


def scatter_along(evaluations: Evaluations, x: Floats, step: Floats, output: int) -> float:
    """Of one output, and at least its rounding. 0 if most of the values are equal."""
    line = evaluations(x + _PLACES[:, None] * step)[1][:, output : output + 1]
    if not np.isfinite(line).all() or np.count_nonzero(np.diff(line, axis=0)) < len(_PLACES) // 2:
        return 0.0
    return float(max(_scatter(line)[0], EPSILON * abs(line[0, 0]), math.ulp(0.0)))


def _first_changes(site: "Site", way: Floats, is_wanted: Bools) -> Floats:
    """How much each output changes where level ground ends, or NaN. That is one unit of its
    rounding, or next to nothing at the edge of a true plateau."""
    least, near, far = np.full(site.bench.outputs, math.nan), 1 / (WIDEN * _PLACES[-1]), 1.0
    for _ in range(EDGE_BISECTIONS):
        middle = math.sqrt(near * far)
        changes = np.abs(site.outputs_at(site.x + middle * way[None])[0] - site.outputs)
        least = np.fmin(least, np.where(changes > 0, changes, math.nan))
        near, far = (near, middle) if changes[is_wanted].any() else (middle, far)
    return least


def _defined_way(site: "Site", spacing: Floats, is_wanted: Bools) -> Floats | None:
    """A step to a defined point, at which some wanted output differs."""
    for sign in (1, -1):
        way = site.inward(sign * _PLACES[-1] * spacing * site.bench.obliques[0]) / _PLACES[-1]
        outputs = site.outputs_at(site.x + way[None])[0]
        if outputs[0] < math.inf:
            return way if (outputs != site.outputs)[is_wanted].any() else None
    return None


def _sample(site: "Site", way: Floats) -> Floats:
    """The outputs (places, outputs) along a line. One that is not all defined shows nothing."""
    line = site.outputs_at(site.x + _PLACES[:, None] * way)
    return line if np.isfinite(line).all() else np.zeros(line.shape)


def _scatter(line: Floats) -> Floats:
    differences = np.abs(_THIRD @ (line - line[0]))
    middling = np.sort(differences, axis=0)[len(differences) // 2 - 1]
    return np.minimum(_size(differences), OUTLIER * middling)


def _size(columns: Floats) -> Floats:
    """The root mean square of each column, safe from overflow."""
    return np.hypot.reduce(columns, axis=0) / math.sqrt(len(columns))


def _own_rounding(site: "Site", line: Floats, way: Floats) -> Floats:
    """The scatter that rounding the outputs and the variables explains."""
    reals = site.bench.reals
    relative = EPSILON * (_PLACES[-1] + np.abs(site.x[reals] / way[reals]).max())
    return EPSILON * np.abs(line).max(axis=0) + relative * np.abs(np.diff(line, axis=0)).max(axis=0)


def _is_discontinuous(site: "Site", way: Floats, values: Floats, output: int, least: float) -> bool:
    """Close in on the interval whose change is most out of line, for as long as it stays so."""
    trend = np.polyval(np.polyfit(_PLACES, values - values[0], 2), _PLACES)
    k = int(np.abs(np.diff(values - trend)).argmax())
    places, ends = _PLACES[k : k + 2], values[k : k + 2]
    for _ in range(SUBDIVISIONS):
        places = np.linspace(places[0], places[1], 5)
        inner = site.outputs_at(site.x + places[1:-1, None] * way)[:, output]
        values = np.concatenate([ends[:1], inner, ends[1:]])
        deviations = np.abs(np.diff(values) - np.median(np.diff(values)))
        k = int(deviations.argmax())
        if not least < deviations[k] < math.inf:
            return False
        places, ends = places[k : k + 2], values[k : k + 2]
    return True
