"""The part of the box that a picture shows, and the map between it and the axes."""

from typing import Any, NamedTuple

import numpy as np

from niching.runtime.arrays import Bools, Floats
from niching.showing.landscape import Landscape

CROWDED = 0.02  # of every range: solutions that span less would be drawn as one
FAR = 2000  # a range this many times the size of its solutions only stands for "no bound"
SAME = 1e-4  # of their size: coordinates that differ by less say nothing of a scale
DECADE = np.log(10)


class Scale(NamedTuple):
    """Of some variables: between their values, and shares of their axes."""

    bounds: Floats  # of the axes
    is_log: Bools
    is_whole: Bools

    def of(self, variables: Any) -> "Scale":
        return Scale(*(field[variables] for field in self))

    def shares(self, points: Floats) -> Floats:
        (low, high), points = self.warped(self.bounds.T), self.warped(points)
        return np.divide(points - low, high - low, np.full(points.shape, 0.5), where=high > low)

    def points(self, shares: Floats) -> Floats:
        low, high = self.warped(self.bounds.T)
        return np.clip(self.unwarped(low + shares * (high - low)), *self.bounds.T)

    def allowed(self, shares: Floats) -> Floats:
        """The nearest points at which the function may be called."""
        points, (low, high) = self.points(shares), self.bounds.T
        return np.where(self.is_whole, points.round().clip(np.ceil(low), np.floor(high)), points)

    def warped(self, points: Floats) -> Floats:
        return np.log(points, points.astype(float), where=self.is_log)

    def unwarped(self, points: Floats) -> Floats:
        return np.exp(points, points.astype(float), where=self.is_log)


def view_of(landscape: Landscape, xl: Floats) -> Scale:
    """The whole box, unless it is endless, or so wide that the solutions would be lost in it."""
    box = Scale(landscape.bounds, _is_log(landscape, xl), landscape.flags("integrality"))
    low, high = ends = box.warped(box.bounds.T)
    points = box.warped(xl if len(xl) else _stand_ins(landscape))
    least, most, width = points.min(axis=0), points.max(axis=0), high - low
    size, span, unit = np.maximum(-least, most), most - least, np.minimum(width, 1)
    is_cut = np.isinf(width) | ((width > FAR * np.maximum(size, 1)) & (len(xl) > 0))
    margin = np.where(box.is_log, DECADE, np.where(size > SAME**2 * unit, size, unit))
    share = np.divide(span, width, np.zeros_like(span), where=width > 0)[~is_cut].max(initial=0)
    has_spread = (span > SAME * size) & (size > SAME**2 * unit)
    if 0 < share < CROWDED and len(xl) > 1 and not (has_spread & is_cut).any():
        margin, is_cut = np.where(is_cut, margin, share * width / 2), np.ones_like(is_cut)
    margin = np.where(has_spread, span / 2, margin)
    margin = np.where(box.is_whole & ~box.is_log, np.ceil(np.maximum(margin, 2)), margin)
    near = np.array([least - margin, most + margin]).clip(*ends)
    is_cut &= ~landscape.flags("categorical") & (near[0] < near[1])
    bounds = np.where(is_cut, box.unwarped(near).clip(*box.bounds.T), box.bounds.T).T
    # Each label gets a band of the same width.
    bands = np.column_stack([np.ceil(bounds[:, 0]) - 0.499, np.floor(bounds[:, 1]) + 0.499])
    return box._replace(bounds=np.where(landscape.flags("categorical")[:, None], bands, bounds))


def _is_log(landscape: Landscape, xl: Floats) -> Bools:
    """Where the user left it to us: if a linear axis would press a solution against its foot."""
    if landscape.log is not None or not len(xl):
        return landscape.flags("log") & (landscape.bounds[:, 0] > 0)
    low, high = landscape.bounds.T
    top = np.where(np.isinf(high), xl.max(axis=0), high)
    is_wide = (low > 0) & (high / 1000 >= low) & ~landscape.flags("categorical")
    return is_wide & (xl.min(axis=0) < CROWDED * top)


def _stand_ins(landscape: Landscape) -> Floats:
    """With no solution: where most of the run looked, or failing that, near the origin."""
    variables = len(landscape.bounds)
    if len(landscape.history):
        return np.quantile(landscape.history[:, :variables], [0.25, 0.75], axis=0)
    return np.clip(np.zeros((1, variables)), *landscape.bounds.T)
