"""Small random problems with exact answers, in natural units: features are of size 1.

Most are a sum of one-dimensional profiles, each along a coordinate of a smooth and invertible map.
So their solutions are the combinations of those of the profiles. Beyond `REACH` every profile only
rises, and so no wall of a box that holds that cube makes a minimum of its own.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.runtime.arrays import Floats

REACH = 3.2  # the profiles' features lie within 2, and a bend moves them by less than 1.2
CLEARANCE = 0.25  # between a bound or a constraint, and any stationary point
LEAST_GAP = 0.02  # between values that do not tie, and from a minimum up to its barrier
TRIES = 200

Point = Sequence[float]


class Spot(NamedTuple):
    """A solution along one coordinate: the function changes as `gain * distance**order`.

    A `place` of NaN means that every place is one."""

    place: float
    order: int
    gain: float = 1.0


class Profile(NamedTuple):
    """Its `terms` are equations, or are squared and summed."""

    name: str
    terms: Callable[[float], tuple[float, ...]]
    spots: tuple[Spot, ...]
    turns: tuple[float, ...] = ()  # other stationary points, and poles
    margin: float = math.inf  # the least change of a term that would change the answer


class Shape(NamedTuple):
    name: str
    terms: Callable[[Point], list[float]]
    coordinates: Callable[[Point], Point]  # those in which `solutions` are given
    solutions: list[tuple[Spot, ...]]
    places: Floats  # (solutions, dim): a point of each
    slack: Callable[[Point], float] | None = None  # the constraint, feasible if not negative
    floor: float | None = None  # a lower bound on the first variable
    margin: float = math.inf


LEVEL = Profile("level", lambda w: (), (Spot(math.nan, 1),))


def _valley(name: str, rng: Generator, is_fit: bool) -> Profile:
    """A profile whose squared terms are least at its spots."""
    a, d = rng.uniform(-1.2, -0.6), rng.uniform(1.5, 2.5)
    if name == "bowl":
        return Profile(name, lambda w: (w - a,), (Spot(a, 2),))
    if name == "funnel":
        return Profile(name, lambda w: (math.asinh(w - a),), (Spot(a, 2),))
    if name == "quartic":
        return Profile(name, lambda w: ((w - a) * (w - a),), (Spot(a, 4),))
    if name in ("kink", "two kinks"):
        steep, b = rng.uniform(1, 3), a + d if name == "two kinks" else math.inf
        term = (lambda v: v + 0.5) if is_fit else math.sqrt
        spots = tuple(Spot(place, 1) for place in (a, b) if place < math.inf)
        turns = ((a + b) / 2,) if b < math.inf else ()
        return Profile(
            name, lambda w: (term(min(max(w - a, steep * (a - w)), abs(w - b))),), spots, turns
        )
    # u² ((u - d)² + (t d)²) is stationary at 0, and where 4 u / d = 3 ± sqrt(1 - 8 t²).
    tilt = {"tied wells": 0.0, "wells": rng.uniform(0.12, 0.25), "shoulder": math.sqrt(1 / 8)}[name]
    root = 0.0 if name == "shoulder" else math.sqrt(1 - 8 * tilt**2)
    barrier, second = a + d * (3 - root) / 4, a + d * (3 + root) / 4
    spots = (Spot(a, 2), Spot(second, 2, 0.5))[: 1 if name == "shoulder" else 2]
    return Profile(name, lambda w: ((w - a) * (w - a - d) / d, tilt * (w - a)), spots, (barrier,))


def _equation(name: str, rng: Generator) -> Profile:
    """A profile whose one term is zero at its spots."""
    a, s, b = rng.uniform(-1.5, -0.9), rng.uniform(-0.2, 0.2), rng.uniform(0.9, 1.5)
    miss, gap = 10 ** rng.uniform(-6, -1), 10 ** rng.uniform(-1.7, -0.5)
    first, middle, last = Spot(a, 1), Spot(s, 1, 0.5), Spot(b, 1)
    twins = Spot(a, 1, gap / 2), Spot(a + gap, 1, gap / 2)
    rows: dict[str, tuple[Callable[[float], float], tuple[Spot, ...], float]] = {
        "line": (lambda w: w - a, (first,), math.inf),
        "funnel": (lambda w: math.asinh(w - a), (first,), math.inf),
        "triple root": (lambda w: (w - a) * (w - a) * (w - a), (Spot(a, 3),), math.inf),
        "near miss": (lambda w: (w - a) * ((w - b) * (w - b) + miss), (first,), miss),
        "no root": (lambda w: (w - s) * (w - s) + miss, (), miss),
        "two roots": (lambda w: (w - a) * (w - b), (first, last), math.inf),
        "three roots": (lambda w: (w - a) * (w - s) * (w - b), (first, middle, last), 0.1),
        "twins": (lambda w: (w - a) * (w - a - gap), twins, gap * gap / 4),
        "double root": (lambda w: (w - a) * (w - a) * (w - b), (Spot(a, 2), last), 0.5),
        "kink": (lambda w: max(a - w, 2 * (w - b)), (first, last), math.inf),
        "pole": (lambda w: (w - a) * (w - b) / (w - s or math.nan), (first, last), math.inf),
    }
    term, spots, margin = rows[name]
    return Profile(name, lambda w: (term(w),), spots, (s,) if name == "pole" else (), margin)


# The first coordinate takes any profile, the second one of the common ones, and the rest are plain.
VALLEYS = ("bowl", "funnel", "quartic", "kink", "two kinks", "tied wells", "wells", "shoulder")
COMMON_VALLEYS = ("bowl", "bowl", "tied wells", "wells", "kink")
EQUATIONS = (
    "line", "funnel", "triple root", "near miss", "no root", "two roots", "three roots", "twins",
    "double root", "kink", "pole",
)  # fmt: skip
COMMON_EQUATIONS = ("line", "line", "two roots")


def draw_shape(rng: Generator, goal: str, dim: int, limit: str) -> Shape:
    """`goal` is "optima", "fits" or "roots". `limit` is "none", "bound", "inequality" or
    "equality", and the last needs two variables."""
    if limit in ("inequality", "equality") and goal != "roots" and dim > 1 and rng.random() < 0.3:
        return _beside_a_sphere(rng, dim, limit)
    menus = (EQUATIONS, COMMON_EQUATIONS) if goal == "roots" else (VALLEYS, COMMON_VALLEYS)
    plain = menus[1][0]
    names = [*(str(rng.choice(menu)) for menu in menus), *[plain] * dim][:dim]
    ridge = rng.choice(["", "ring", "level"], p=[0.8, 0.1, 0.1]) if dim > 1 else ""
    if limit != "none":
        ridge = ""
        names[:2] = names[1::-1] if limit == "equality" or rng.random() < 0.3 else names[:2]
    if ridge == "ring":
        names[2:3] = names[:1] if dim > 2 else []
    profiles = [
        _equation(name, rng) if goal == "roots" else _valley(name, rng, goal == "fits")
        for name in names
    ]
    if ridge:
        profiles[1] = LEVEL
    if ridge == "ring":
        profiles[0] = Profile("ring", lambda w: (w,), (Spot(0.0, 1 if goal == "roots" else 2),))
    cut = None
    if limit != "none":
        cut, profiles[0] = _cut(rng, profiles[0], goal, limit)
    bend = rng.uniform(-0.5, 0.5) if dim > 1 and not ridge and rng.random() < 0.6 else 0.0
    return _combine(profiles, bend, cut, limit)


def _cut(rng: Generator, profile: Profile, goal: str, limit: str) -> tuple[float, Profile]:
    """A lower limit or a fixed value for a profile's coordinate, and what is left of its spots."""
    landmarks = np.array([*(spot.place for spot in profile.spots), *profile.turns, math.inf])
    for _ in range(TRIES):
        cut = rng.uniform(-1.7, 1.7)
        if goal == "roots" and limit != "equality" and profile.spots and rng.random() < 0.3:
            cut = profile.spots[0].place  # a root on the limit itself
            return cut, profile
        if np.abs(landmarks - cut).min() < CLEARANCE:
            continue
        if limit == "equality":
            terms = (lambda w: ()) if goal == "roots" else profile.terms
            return cut, Profile(profile.name, terms, (Spot(cut, 1),))
        spots = tuple(spot for spot in profile.spots if spot.place > cut)
        if goal == "roots":
            return cut, profile._replace(spots=spots)
        here, near, far = (
            sum(term * term for term in profile.terms(cut + step)) for step in (0, 1e-6, CLEARANCE)
        )
        if near < here:
            return cut, profile._replace(spots=spots)
        if far > here + LEAST_GAP:
            return cut, profile._replace(spots=(Spot(cut, 1, 0.05), *spots))
    raise RuntimeError(f"there is no room for a limit on the profile {profile.name!r}")


def _combine(profiles: list[Profile], bend: float, cut: float | None, limit: str) -> Shape:
    # A bound needs its coordinate straight. A constraint is more of a test if it is bent.
    bent, along = (1, 0) if limit == "bound" else (0, 1)
    is_ring, functions = profiles[0].name == "ring", [profile.terms for profile in profiles]

    def coordinates(y: Point) -> Point:
        w = list(y)
        if is_ring:
            w[0] = (y[0] * y[0] + y[1] * y[1] - 1) / 2
        elif bend:
            w[bent] += bend * math.hypot(1, y[along])
        return w

    def terms(y: Point) -> list[float]:
        return [term for function, w in zip(functions, coordinates(y)) for term in function(w)]

    solutions = list(itertools.product(*(profile.spots for profile in profiles)))
    places = np.array([[spot.place for spot in spots] for spots in solutions])
    places = np.nan_to_num(places).reshape(-1, len(profiles))
    if is_ring:
        places[:, 0] = 1.0
    elif bend:
        places[:, bent] -= bend * np.hypot(1, places[:, along])
    name = " × ".join(profile.name for profile in profiles) + ", bent" * bool(bend)
    shape = Shape(name, terms, coordinates, solutions, places)
    shape = shape._replace(margin=min(profile.margin for profile in profiles))
    if cut is None or limit == "bound":
        return shape._replace(floor=cut)
    return shape._replace(slack=lambda y: coordinates(y)[0] - cut)


def _beside_a_sphere(rng: Generator, dim: int, limit: str) -> Shape:
    """The nearest point of a sphere. The farthest meets the first-order conditions too."""
    direction = rng.normal(size=dim)
    direction /= np.linalg.norm(direction)
    side = float(rng.choice([-1, 1]))  # 1 if the outside is feasible, and so the target is inside
    target = (direction * (rng.uniform(0.3, 0.7) if side > 0 else rng.uniform(1.3, 1.9))).tolist()
    return Shape(
        f"{'on' if limit == 'equality' else 'outside' if side > 0 else 'inside'} a sphere",
        lambda y: [a - b for a, b in zip(y, target)], list,
        [tuple(Spot(place, 2, 0.3) for place in direction)], direction[None],
        lambda y: side * (sum(a * a for a in y) - 1) / 2,
    )  # fmt: skip
