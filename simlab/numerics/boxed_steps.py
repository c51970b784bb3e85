"""Newton's step inside a box, compiled. For so few coordinates, numpy's overhead would be all."""

import math

import numpy as np
from numba.extending import register_jitable

from simlab.numerics import directions, long_vectors
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import compiled, dot, exported

# A step that is this many times too long comes from a flat direction. Shortening it would stall
# every other direction, so it is damped instead.
FAR_TOO_LONG = 4.0

direction_if_indefinite = register_jitable(directions.direction_if_indefinite)
reach_from = register_jitable(directions.reach_from)


@compiled
def _largest(values: np.ndarray, units: np.ndarray) -> float:
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i] / units[i]))
    return largest


@compiled
def _newton_direction(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """By elimination, whose pivots show whether the Hessian is negative definite."""
    size, matrix, direction = len(gradient), hessian.copy(), gradient.copy()
    for i in range(size):
        if not matrix[i, i] < 0:
            return direction_if_indefinite(gradient, hessian)
        for j in range(i + 1, size):
            factor = matrix[i, j] / matrix[i, i]
            direction[j] -= factor * direction[i]
            for k in range(j, size):
                matrix[j, k] -= factor * matrix[i, k]
    for i in range(size - 1, -1, -1):
        direction[i] = -(direction[i] + dot(matrix[i][i + 1 :], direction[i + 1 :])) / matrix[i, i]
    return direction


@compiled
def _bounded_direction(
    gradient: np.ndarray, hessian: np.ndarray, unit: np.ndarray, reach: float
) -> np.ndarray:
    """Newton's or, if that is far too long, one that goes at most ``reach`` along each axis."""
    direction = _newton_direction(gradient, hessian)
    if not _largest(direction, unit) > FAR_TOO_LONG * reach:
        return direction
    curvatures, axes = np.linalg.eigh(hessian * unit * unit[:, None])
    lengths = (gradient * unit) @ axes
    for i in range(len(lengths)):
        lengths[i] /= max(abs(curvatures[i]) + 1e-13, abs(lengths[i]) / reach)
    return unit * (axes @ lengths)


@compiled
def _direction_in(
    free: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, unit: np.ndarray, reach: float
) -> np.ndarray:
    """With the coordinates that are not ``free`` held."""
    places, direction = np.flatnonzero(free), np.zeros(len(free))
    size = len(places)
    slopes, units, bends = np.empty(size), np.empty(size), np.empty((size, size))
    for i in range(size):
        slopes[i], units[i] = gradient[places[i]], unit[places[i]]
        for j in range(size):
            bends[i, j] = hessian[places[i], places[j]]
    if size:
        moves = _bounded_direction(slopes, bends, units, reach)
        for i in range(size):
            direction[places[i]] = moves[i]
    return direction


def _inside_box(
    point: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    unit: np.ndarray,
    enough: float,
) -> tuple[np.ndarray, float, float]:
    """The direction, the factor by which it overshoots a sensible step or the box, and its slope.

    The slope is NaN if a derivative is not finite.
    """
    size, reach = len(point), reach_from(_largest(point, unit))
    free = np.empty(size, np.bool_)
    for i in range(size):
        free[i] = high[i] > point[i] if gradient[i] > 0 else point[i] > low[i]
        if not math.isfinite(gradient[i] + dot(hessian[i], unit)):
            return np.zeros(size), 0.0, math.nan
    while True:
        direction = _direction_in(free, gradient, hessian, unit, reach)
        slope, too_long = dot(gradient, direction), _largest(direction, unit) / reach
        is_blocked = False
        for i in range(size):
            room = high[i] - point[i] if direction[i] > 0 else point[i] - low[i]
            overshoot = abs(direction[i]) / max(room, 1e-300)
            too_long = max(too_long, overshoot)
            # A limit that is this close would end the search early, so the point counts as on it.
            if overshoot > max(1.0, slope / (10 * enough)):
                free[i], is_blocked = False, True
        if not is_blocked:
            return direction, too_long, slope


inside_box = cached(exported(_inside_box), [directions.__file__, long_vectors.__file__])


def load() -> None:
    """Compile it, or read it from the cache."""
    ones = np.ones(1)
    inside_box(ones, ones, -np.eye(1), ones, ones, ones, 1.0)
