"""Integrates a firm's integrand along one line in w, over one *hill* that the line crosses.

A *place* is a distance along the line. A *height* is the log integrand, without the copula's
factor, and the *share height* is that without A(a) too. The top of a hill is its *crest*, and the
stretch of the line that the hill covers is a *segment*.

Each rule here appends to the firm's nodes from row ``first`` on, and gives them the log of their
weight. It also describes them in ``points``, from row 0 on and in the order of their places.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system import integrand
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.modes import linearize_along
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Vector, compiled, inlined

# The columns of a segment's points.
PLACE, SHARE_HEIGHT, HEIGHT = range(3)
N_POINT_COLUMNS = 3
# This bounds the memory and the work for one segment.
MAX_POINTS = 2000

# A hill is thin below this width in w. The scores of a small nu are then differences of large
# terms, so the hill is followed THIN_DEPTH log points below its own crest, however low that is.
THIN = 0.15
THIN_DEPTH = 12.0

# The search for a crest takes few steps, and short ones in w so that it stays on its hill.
MAX_CREST_STEPS = 8
LONGEST_CREST_STEP = 0.7

_HERMITE_POINTS, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# A normal hill is negligible this many widths from its crest, so its segment ends there.
NORMAL_HALF_LENGTH = 5
# A hill is nearly normal if its ratio to the normal has a mean square below this, over its squared
# mean.
NEARLY_NORMAL = 1.02

# The trapezoid rule starts with a spacing of this many widths, at which ``_aliasing_error`` is 0
# for a normal hill.
FIRST_SPACING = 0.95
MAX_SPACINGS = 10
# Points this many log points below a segment's highest are left out of its estimated error.
NEGLIGIBLE_FOR_ERROR = 20
# A hill that rises less than this above the floor adds little, so it is allowed a larger error.
LOW_HILL = 7
# An error this many times too large needs a deeper cut in the spacing; see ``refinement_factor``.
LARGE_EXCESS = 8
HUGE_EXCESS = 50


class Line(NamedTuple):
    """The points ``base + place * direction``. No other segment lies from ``low`` to ``high``."""

    base: Vector
    direction: Vector
    low: float
    high: float


class Limits(NamedTuple):
    """What the trapezoid rule must achieve on a hill."""

    widest_spacing: float
    floor: float  # the share height at which a hill ends
    tolerance: float  # of the relative error


class Crest(NamedTuple):
    """A place near the top of a hill on a line, judged by the share height."""

    place: float
    remaining_step: float  # to the top, were the hill normal
    height: float  # at that top
    width: float


@inlined
def refinement_factor(excess: float) -> float:
    """The factor on a spacing whose error is ``excess`` times what is allowed."""
    if excess > HUGE_EXCESS:
        return 0.35
    if excess > LARGE_EXCESS:
        return 0.5
    if excess > 1:
        return 0.7
    return 1.0


@compiled
def find_crest(model: Model, firm: Firm, base: Vector, direction: Vector, place: float) -> Crest:
    """Go uphill along a line from a place, to within about a width of a crest."""
    w = vec.plus(base, place, direction)
    energy, step, curvature = linearize_along(model, firm, w, direction)
    longest_move = LONGEST_CREST_STEP
    for _ in range(MAX_CREST_STEPS):
        if step * step * curvature < 1:
            gain = 0.5 * step * step * curvature
            return Crest(place, step, gain - energy, 1 / math.sqrt(curvature))

        move = max(-longest_move, min(longest_move, step))
        w = vec.plus(base, place + move, direction)
        new_energy, new_step, new_curvature = linearize_along(model, firm, w, direction)
        if new_energy < energy:
            place += move
            energy, step, curvature = new_energy, new_step, new_curvature
        else:
            longest_move = abs(move) / 4
    return Crest(place, 0.0, -energy, 1 / math.sqrt(curvature))


@compiled
def hermite_nodes(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    line: Line,
    crest: Crest,
    points: np.ndarray,
    nodes: np.ndarray,
    first: int,
) -> int:
    """Gauss-Hermite nodes for a thin, nearly normal hill. Returns their count, or 0 for others."""
    centre = crest.place + crest.remaining_step
    half_length = NORMAL_HALF_LENGTH * crest.width
    if not (crest.width < THIN and line.low < centre - half_length < line.high - 2 * half_length):
        return 0

    count = len(_HERMITE_POINTS)
    mass = squares = 0.0
    for i in range(count):
        z = _HERMITE_POINTS[i]
        weight = _HERMITE_WEIGHTS[i]
        _add_point(model, cost_table, firm, line, centre + crest.width * z, points, i, nodes, first)
        log_ratio_to_normal = points[i, HEIGHT] + 0.5 * z * z
        nodes[first + i, integrand.WEIGHT] = log_ratio_to_normal + math.log(weight * crest.width)
        ratio = math.exp(log_ratio_to_normal - points[0, HEIGHT])
        mass += weight * ratio
        squares += weight * ratio * ratio

    # The outer points mark the ends of the segment, which reaches beyond the nodes.
    points[0, PLACE] = centre - half_length
    points[count - 1, PLACE] = centre + half_length
    relative_mean_square = squares / mass**2 * math.sqrt(2 * math.pi)  # the weights' own sum
    return count if relative_mean_square < NEARLY_NORMAL else 0


@compiled
def trapezoid_nodes(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    line: Line,
    crest: Crest,
    limits: Limits,
    points: np.ndarray,
    nodes: np.ndarray,
    first: int,
) -> tuple[int, float]:
    """Evenly spaced nodes for any hill. Returns their count and the estimated relative error.

    The spacing is cut until that error is small enough, or the points would be too many.
    """
    spacing = min(limits.widest_spacing, FIRST_SPACING * crest.width)
    floor = min(limits.floor, crest.height - THIN_DEPTH) if crest.width < THIN else limits.floor
    count = vec.non_literal(0)
    error = 1.0
    for _ in range(MAX_SPACINGS):
        # Walk down each side of the hill, until it is below the floor and still falling.
        count = vec.non_literal(0)
        highest = -math.inf
        for side in (-1, 1):
            place = crest.place + spacing if side > 0 else crest.place
            previous_height = math.inf
            while count < MAX_POINTS and line.low < place < line.high:
                _add_point(model, cost_table, firm, line, place, points, count, nodes, first)
                share_height = points[count, SHARE_HEIGHT]
                highest = max(highest, points[count, HEIGHT])
                count += 1
                place += side * spacing
                if not share_height > min(floor, previous_height):
                    break
                previous_height = share_height
            if side < 0:  # that walk went backwards
                _reverse_rows(points, 0, count, N_POINT_COLUMNS)
                _reverse_rows(nodes, first, count, nodes.shape[1])

        # Weigh the nodes, and average the error that the curvature at each of them implies.
        mass = weighted_error = 0.0
        for i in range(count):
            height = points[i, HEIGHT]
            if height > highest - NEGLIGIBLE_FOR_ERROR:
                weight = math.exp(height - highest)
                mass += weight
                if 0 < i < count - 1:
                    second_difference = points[i - 1, HEIGHT] + points[i + 1, HEIGHT] - 2 * height
                    weighted_error += weight * _aliasing_error(second_difference)
            nodes[first + i, integrand.WEIGHT] = height + math.log(spacing)
        if count == MAX_POINTS:  # the hill was cut off
            error = 1.0
        elif mass > 0:
            error = weighted_error / mass
        else:
            error = 0.0

        allowed_error = limits.tolerance * math.exp(max(limits.floor + LOW_HILL - highest, 0.0))
        factor = refinement_factor(error / allowed_error)
        if factor == 1 or count > factor * MAX_POINTS / 2:
            break
        spacing *= factor
    return count, error


@inlined
def _aliasing_error(second_difference: float) -> float:
    """The trapezoid rule's relative error on a normal curve, from the differences of its log."""
    if second_difference < -1:
        return 2 * math.exp(-2 * math.pi**2 / -second_difference)
    return 0.0


@inlined
def _reverse_rows(array: np.ndarray, first: int, count: int, n_columns: int) -> None:
    """Reverse the order of ``count`` rows, from row ``first`` on."""
    for i in range(count // 2):
        upper = first + i
        lower = first + count - 1 - i
        for column in range(n_columns):
            array[upper, column], array[lower, column] = array[lower, column], array[upper, column]


@compiled
def _add_point(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    line: Line,
    place: float,
    points: np.ndarray,
    i: int,
    nodes: np.ndarray,
    first: int,
) -> None:
    """Evaluate the integrand at a place, and write point i and its node, but for the weight."""
    w = vec.plus(line.base, place, line.direction)
    xi = vec.times(model.xi_root, w)
    shares = integrand.actual_shares(model, firm, xi)

    share_height = -math.inf  # where g is undefined
    log_cost_density = 0.0
    if 0 < shares.total_spending < math.inf:
        log_noise_density, log_cost_density = integrand.fill_node(
            model, cost_table, firm, xi, shares, nodes, first + i
        )
        share_height = log_noise_density - 0.5 * vec.dot(w, w)

    points[i, PLACE] = place
    points[i, SHARE_HEIGHT] = share_height
    points[i, HEIGHT] = share_height + log_cost_density
