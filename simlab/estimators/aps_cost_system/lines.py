"""Integrates the hill that a line crosses. The stretch of the line on the hill is a *segment*."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.modes import along
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Vector, compiled, inlined

# A hill is thin below this width in w. The scores of a small nu are then differences of large
# terms, so the hill is followed THIN_DEPTH log points below its own crest, however low that is.
THIN, THIN_DEPTH = 0.15, 12.0
MAX_POINTS = 2000
# Columns of a segment's points: the place on the line, and the log integrand without and with A(a).
PLACE, OF_SHARES, HEIGHT = range(3)

_HERMITE_POINTS, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class Line(NamedTuple):
    """The points ``base + t * direction``, of which those from ``low`` to ``high`` are free."""

    base: Vector
    direction: Vector
    low: float
    high: float


class Limits(NamedTuple):
    """The widest spacing, the height at which a hill ends, and the relative error to reach."""

    widest: float
    floor: float
    tolerance: float


class Crest(NamedTuple):
    """A place near the top of a hill on a line, by the shares alone."""

    place: float
    rest: float  # of the way, were the hill normal
    height: float
    width: float


@inlined
def alias(second_difference: float) -> float:
    """The trapezoid rule's relative error on a normal curve, from the differences of its log."""
    return 2 * math.exp(-2 * math.pi**2 / -second_difference) if second_difference < -1 else 0.0


@inlined
def shrink(excess: float) -> float:
    """The factor on a spacing whose error is ``excess`` times what is allowed."""
    return 0.35 if excess > 50 else 0.5 if excess > 8 else 0.7 if excess > 1 else 1.0


@compiled
def slide(model: Model, firm: Firm, base: Vector, direction: Vector, place: float) -> Crest:
    """Go uphill along a line, to within about a width of a crest."""
    energy, step, curvature = along(model, firm, v.plus(base, place, direction), direction)
    reach = 0.7
    for _ in range(8):
        if step * step * curvature < 1:
            gain = 0.5 * step * step * curvature
            return Crest(place, step, gain - energy, 1 / math.sqrt(curvature))
        move = max(-reach, min(reach, step))
        there = along(model, firm, v.plus(base, place + move, direction), direction)
        if there[0] < energy:
            place += move
            energy, step, curvature = there
        else:
            reach = abs(move) / 4
    return Crest(place, 0.0, -energy, 1 / math.sqrt(curvature))


@compiled
def by_hermite(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    line: Line,
    crest: Crest,
    points: np.ndarray,
    nodes: np.ndarray,
    first: int,
) -> int:
    """Nodes for a thin hill that is nearly normal. Returns their count, or 0 if it is not.

    Here and below, nodes get the log of their weight.
    """
    centre, reach = crest.place + crest.rest, 5 * crest.width
    if not (crest.width < THIN and line.low < centre - reach < line.high - 2 * reach):
        return 0
    count, mass, squares = len(_HERMITE_POINTS), 0.0, 0.0
    for i in range(count):
        z, weight = _HERMITE_POINTS[i], _HERMITE_WEIGHTS[i]
        _evaluate(model, table, firm, line, centre + crest.width * z, points, i, nodes, first)
        exponent = points[i, HEIGHT] + 0.5 * z * z
        nodes[first + i, f.WEIGHT] = exponent + math.log(weight * crest.width)
        ratio = math.exp(exponent - points[0, HEIGHT])
        mass, squares = mass + weight * ratio, squares + weight * ratio * ratio
    points[0, PLACE], points[count - 1, PLACE] = centre - reach, centre + reach
    return count if squares / mass**2 * math.sqrt(2 * math.pi) < 1.02 else 0


@compiled
def by_trapezoid(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    line: Line,
    crest: Crest,
    limits: Limits,
    points: np.ndarray,
    nodes: np.ndarray,
    first: int,
) -> tuple[int, float]:
    """Nodes for any hill. Returns their count and the relative error."""
    widest, floor, tolerance = limits
    spacing, count, error = min(widest, 0.95 * crest.width), v.whole(0), 1.0
    floor = min(floor, crest.height - THIN_DEPTH) if crest.width < THIN else floor
    for _ in range(10):
        count, top = v.whole(0), -math.inf
        for side in (-1, 1):
            place, last = crest.place + (side > 0) * spacing, math.inf
            while count < MAX_POINTS and line.low < place < line.high:
                _evaluate(model, table, firm, line, place, points, count, nodes, first)
                here, top = points[count, OF_SHARES], max(top, points[count, HEIGHT])
                count, place = count + 1, place + side * spacing
                if not here > min(floor, last):
                    break
                last = here
            for i in range(count // 2 if side < 0 else 0):  # put the points in order
                for column in range(3):
                    j = count - 1 - i
                    points[i, column], points[j, column] = points[j, column], points[i, column]
            for i in range(count // 2 if side < 0 else 0):
                for column in range(nodes.shape[1]):
                    a, b = first + i, first + count - 1 - i
                    nodes[a, column], nodes[b, column] = nodes[b, column], nodes[a, column]
        mass, error = 0.0, 0.0
        for i in range(count):
            height = points[i, HEIGHT]
            if height > top - 20:
                weight = math.exp(height - top)
                mass += weight
                if 0 < i < count - 1:
                    bend = points[i - 1, HEIGHT] + points[i + 1, HEIGHT] - 2 * height
                    error += weight * alias(bend)
            nodes[first + i, f.WEIGHT] = height + math.log(spacing)
        error = 1.0 if count == MAX_POINTS else error / mass if mass > 0 else 0.0
        factor = shrink(error / (tolerance * math.exp(max(limits.floor + 7 - top, 0.0))))
        if factor == 1 or count > factor * MAX_POINTS / 2:
            break
        spacing *= factor
    return count, error


@compiled
def _evaluate(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    line: Line,
    place: float,
    points: np.ndarray,
    i: int,
    nodes: np.ndarray,
    first: int,
) -> None:
    w = v.plus(line.base, place, line.direction)
    xi = v.times(model.xi_root, w)
    shares, of_shares, of_cost = f.actual_shares(model, firm, xi), -math.inf, 0.0
    if 0 < shares.total < math.inf:
        of_noise, of_cost = f.fill_node(model, table, firm, xi, shares, nodes, first + i)
        of_shares = of_noise - 0.5 * v.dot(w, w)
    points[i, PLACE], points[i, OF_SHARES], points[i, HEIGHT] = (
        place,
        of_shares,
        of_shares + of_cost,
    )
