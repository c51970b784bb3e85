"""Newton's step inside a box of limits.

It is compiled because, for so few coordinates, NumPy's overhead would take nearly all the time.
Lengths are measured in ``unit``, which holds the size of a moderate move in each coordinate.
"""

import math

import numpy as np
from numba.extending import register_jitable

from simlab.numerics import directions, long_vectors
from simlab.numerics.directions import EIGENVALUE_RIDGE
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import compiled, dot, exported

# A step that is this many times too long comes from a flat direction. Shortening it would stall
# every other direction, so it is damped instead.
FAR_TOO_LONG = 4.0
# A coordinate counts as on its limit if the step up to that limit would gain less than this many
# times ``enough``. A limit that is so close would otherwise end the search early.
BLOCKED_GAIN_FACTOR = 10
# The distance to a limit is taken to be at least this, so that it can be divided by.
LEAST_ROOM = 1e-300

direction_if_indefinite = register_jitable(directions.direction_if_indefinite)
longest_sensible_step = register_jitable(directions.longest_sensible_step)


@compiled
def _largest_in_units(values: np.ndarray, unit: np.ndarray) -> float:
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i] / unit[i]))
    return largest


@compiled
def _newton_direction(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Solve H d = -g by Gaussian elimination, whose pivots show whether H is negative definite."""
    size = len(gradient)
    matrix = hessian.copy()
    direction = gradient.copy()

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
def _damped_direction(
    gradient: np.ndarray, hessian: np.ndarray, unit: np.ndarray, longest_step: float
) -> np.ndarray:
    """Newton's direction, damped if it is far too long.

    The damped direction goes at most ``longest_step`` along each eigenvector of the Hessian.
    """
    direction = _newton_direction(gradient, hessian)
    if not _largest_in_units(direction, unit) > FAR_TOO_LONG * longest_step:
        return direction

    curvatures, axes = np.linalg.eigh(hessian * unit * unit[:, None])
    lengths = (gradient * unit) @ axes
    for i in range(len(lengths)):
        lengths[i] /= max(abs(curvatures[i]) + EIGENVALUE_RIDGE, abs(lengths[i]) / longest_step)
    return unit * (axes @ lengths)


@compiled
def _direction_of_free(
    is_free: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    unit: np.ndarray,
    longest_step: float,
) -> np.ndarray:
    """The damped direction when only the free coordinates may move. It is 0 in the others."""
    free = np.flatnonzero(is_free)
    direction = np.zeros(len(is_free))

    n_free = len(free)
    free_gradient = np.empty(n_free)
    free_unit = np.empty(n_free)
    free_hessian = np.empty((n_free, n_free))
    for i in range(n_free):
        free_gradient[i] = gradient[free[i]]
        free_unit[i] = unit[free[i]]
        for j in range(n_free):
            free_hessian[i, j] = hessian[free[i], free[j]]

    if n_free:
        moves = _damped_direction(free_gradient, free_hessian, free_unit, longest_step)
        for i in range(n_free):
            direction[free[i]] = moves[i]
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
    """Newton's direction in the coordinates that ``low`` and ``high`` leave free to move.

    Returns the direction, the factor by which it overshoots a sensible step or the box, and the
    objective's slope along it. The slope is NaN if a derivative is not finite. ``enough`` is the
    gain below which the search ends.
    """
    size = len(point)
    longest_step = longest_sensible_step(_largest_in_units(point, unit))

    # A coordinate is free unless the gradient pushes it against a limit that it is on.
    is_free = np.empty(size, np.bool_)
    for i in range(size):
        is_free[i] = high[i] > point[i] if gradient[i] > 0 else point[i] > low[i]
        if not math.isfinite(gradient[i] + dot(hessian[i], unit)):
            return np.zeros(size), 0.0, math.nan

    # Fix each coordinate that blocks the step, and solve again for the others.
    while True:
        direction = _direction_of_free(is_free, gradient, hessian, unit, longest_step)
        slope = dot(gradient, direction)
        largest_overshoot = _largest_in_units(direction, unit) / longest_step
        is_blocked = False
        for i in range(size):
            room = high[i] - point[i] if direction[i] > 0 else point[i] - low[i]
            overshoot = abs(direction[i]) / max(room, LEAST_ROOM)
            largest_overshoot = max(largest_overshoot, overshoot)
            if overshoot > max(1.0, slope / (BLOCKED_GAIN_FACTOR * enough)):
                is_free[i] = False
                is_blocked = True
        if not is_blocked:
            return direction, largest_overshoot, slope


inside_box = cached(exported(_inside_box), [directions.__file__, long_vectors.__file__])


def ensure_compiled() -> None:
    """Compile ``inside_box``, or read it from the cache, by calling it on a trivial problem."""
    ones = np.ones(1)
    inside_box(ones, ones, -np.eye(1), ones, ones, ones, 1.0)
